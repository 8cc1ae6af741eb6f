"""Which variants and samples of which files a view stands for."""

from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from bgen_fast._dataset.file import BgenFile
from bgen_fast._dataset.sample_ids import SampleIds
from bgen_fast._index.table import VariantTable
from bgen_fast._native.core.runs import Samples
from bgen_fast._util.rows import Integers, Rows, as_array, compose, extremes, group, shifted
from bgen_fast._util.string_column import Texts


class Part(NamedTuple):
    """One file's variants: all of them, or those of a smaller table."""

    file: BgenFile
    excerpt: VariantTable | None = None

    @property
    def table(self) -> VariantTable:
        return self.excerpt or self.file.table

    @property
    def n_variants(self) -> int:
        return self.excerpt.count if self.excerpt else self.file.n_variants


class FileRows(NamedTuple):
    """Rows of one table, and their rising positions in the selection."""

    part: Part
    rows: Rows
    positions: Rows


class Selection(NamedTuple):
    parts: tuple[Part, ...]
    starts: tuple[int, ...]  # of each part among `rows`, then the total
    rows: Rows
    sample_rows: Rows
    samples: Samples  # `sample_rows` as the kernels take them
    threads: int
    threads_given: bool = False  # if not, another process works out its own default

    @classmethod
    def of_files(cls, files: list[BgenFile], threads: int) -> "Selection":
        n_samples = files[0].data.header.n_samples
        empty = cls((), (), range(0), range(n_samples), Samples(n_samples, None), threads)
        return empty.with_parts([Part(file) for file in files])

    def with_parts(self, parts: list[Part]) -> "Selection":
        """All the variants of these parts."""
        starts = (0, *accumulate(part.n_variants for part in parts))
        return self._replace(parts=tuple(parts), starts=starts, rows=range(starts[-1]))

    def with_variants(self, positions: Rows) -> "Selection":
        return Selection(self.parts, self.starts, compose(self.rows, positions), *self[3:])

    def with_samples(self, positions: Rows) -> "Selection":
        if isinstance(positions, range) and positions == range(len(self.sample_rows)):
            return self
        rows = compose(self.sample_rows, positions)
        samples = Samples(self.samples.n_in_file, as_array(rows))
        return self._replace(sample_rows=rows, samples=samples)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.sample_rows)

    @property
    def is_whole(self) -> bool:
        return isinstance(self.rows, range) and self.rows == range(self.starts[-1])

    @property
    def sample_ids(self) -> SampleIds:
        """Those of the first file that has any."""
        named = (part.file.sample_ids for part in self.parts)
        return next((ids for ids in named if ids.kind != "none"), self.parts[0].file.sample_ids)

    def check_open(self) -> None:
        self.parts[0].file.data.source.check_open()

    def by_file(self, start: int = 0, stop: int | None = None) -> list[FileRows]:
        """The variants at these positions, file by file."""
        rows = self.rows[start:stop]
        positions = range(start, start + len(rows))
        if not positions:
            return []
        if len(self.parts) == 1:
            return [FileRows(self.parts[0], rows, positions)]
        first, last = (bisect_right(self.starts, row) - 1 for row in extremes(rows))
        if first == last:
            return [FileRows(self.parts[first], shifted(rows, -self.starts[first]), positions)]
        if isinstance(rows, range) and rows.step == 1:
            cuts = [rows.start, *self.starts[first + 1 : last + 1], rows.stop]
            return [
                FileRows(
                    self.parts[i],
                    shifted(stretch, -self.starts[i]),
                    shifted(stretch, start - rows.start),
                )
                for i, stretch in enumerate(map(range, cuts, cuts[1:]), first)
                if stretch
            ]
        array = as_array(rows)
        return [
            FileRows(self.parts[i], array[at] - self.starts[i], at + start)
            for i, at in group(np.searchsorted(self.starts, array, "right") - 1)
        ]

    def numbers(self, column: str) -> Integers:
        """A field of `Locators` for every variant."""
        values = np.empty(len(self.rows), np.int64)
        for part, rows, positions in self.by_file():
            values[as_array(positions)] = getattr(part.table.locate(rows), column)
        return values

    def layouts(self) -> Integers:
        values = np.empty(len(self.rows), np.int64)
        for part, _, positions in self.by_file():
            values[as_array(positions)] = part.file.data.header.layout
        return values

    def texts(self, column: str) -> Texts:
        by_file = self.by_file()
        texts = Texts.joined([part.table.texts(column, rows) for part, rows, _ in by_file])
        if all(isinstance(own.positions, range) for own in by_file):
            return texts
        return texts.take(np.argsort(np.concatenate([own.positions for own in by_file])))
