"""Opens what the shared options name, and selects from it."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import click

import bgen_fast
from bgen_fast._api.stream import Stream
from bgen_fast._api.view import Bgen
from bgen_fast._cli.common.choosing import OPTIONS, Choice
from bgen_fast._cli.common.ids import STANDARD_INPUT
from bgen_fast._cli.common.measuring import Measurer
from bgen_fast._cli.common.reporting import progress, say
from bgen_fast._genetics.filters import Filters
from bgen_fast._io.locations import usual_indexes, usual_sample_file
from bgen_fast._io.urls import is_url, redact


class Selected(NamedTuple):
    """A file is one view. A pipe is a view for each batch, and is read as `views` is."""

    first: Bgen
    views: Iterator[Bgen]
    n_variants: int | None
    measurer: Measurer


@dataclass(frozen=True)
class Input:
    """The values of the shared options."""

    files: tuple[str, ...]
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by option
    filters: Filters = field(default_factory=Filters)
    haploid_samples: tuple[str, ...] = ()
    build: str | None = None
    threshold: float = 0.9
    skip_absent: bool = False
    sample_file: str | None = None
    indexes: tuple[str, ...] = ()
    no_index: bool = False
    no_strict: bool = False
    threads: int | None = None

    @classmethod
    def of(cls, options: dict[str, Any], threshold: float = 0.9) -> "Input":
        names = {name: options.pop(name) for name in OPTIONS if name in options}
        filters = Filters(*(options.pop(name, None) for name in Filters._fields))
        return cls(names=names, filters=filters, threshold=threshold, **options)

    def __post_init__(self) -> None:
        if self.is_pipe and len(self.files) > 1:
            raise click.UsageError(
                "standard input (-) cannot be joined with other files. Give - as the only FILE"
            )
        if [*self.files, *self._lists].count(STANDARD_INPUT) > 1:
            raise click.UsageError(
                "only one of FILE and the ID or region lists can be read from standard input (-)"
            )
        if self.indexes and (self.no_index or self.is_pipe):
            raise click.UsageError(
                f"--index does not go with {'-' if self.is_pipe else '--no-index'}. Leave out "
                "--index"
            )
        if self.indexes and len(self.indexes) != len(self.files):
            raise click.UsageError("give --index once for each FILE")

    @property
    def is_pipe(self) -> bool:
        return STANDARD_INPUT in self.files

    @property
    def _lists(self) -> list[str]:
        return [*chain(*self.names.values()), *self.haploid_samples]

    @property
    def names_variants(self) -> bool:
        return any(values for name, values in self.names.items() if not name.endswith("samples"))

    def require_file(self, job: str) -> None:
        if self.is_pipe:
            raise click.UsageError(
                f"{job} cannot read standard input. Save the input to a file first"
            )

    def require_distinct(self) -> None:
        """A file that is given twice would be counted twice."""
        places = [os.path.realpath(path) for path in self.files]
        for path, place in zip(self.files, places, strict=True):
            if places.count(place) > 1:
                raise ValueError(
                    f"{redact(path) if is_url(path) else path} is given more than once. Give each "
                    "file only once"
                )

    def identities(self, *others: str | None) -> list[os.stat_result]:
        """Every local file that is read, or that belongs to one."""
        paths = [
            *self.files,
            *self.indexes,
            *self._lists,
            *filter(None, (self.sample_file, *others)),
        ]
        for file in () if self.is_pipe else self.files:
            paths += [usual_sample_file(file), *usual_indexes(file)]
        found = []
        for path in paths:
            with suppress(OSError, ValueError):
                is_pipe = path == STANDARD_INPUT
                local = os.path.expanduser(path.removeprefix("file://"))
                found.append(os.stat(sys.stdin.fileno() if is_pipe else local))
        return found

    def open(self, mmap: bool = False) -> Bgen:
        """Without a mapping, a pass over the files does not show as memory in use."""
        bgen = bgen_fast.open(
            self.files,
            sample_path=self.sample_file,
            index_path=False if self.no_index else self.indexes or None,
            threads=self.threads,
            mmap=mmap,
            strict=not self.no_strict,
        )
        # An index is mapped all the same: a search then reads only a few of its pages.
        for part in bgen._selection.parts:
            part.file.options = part.file.options._replace(mmap=True)
        return bgen

    @contextmanager
    def selected(self, is_filtered: bool = True) -> Iterator[Selected]:
        """Unless `is_filtered`, the caller applies the filters as it goes, through the measurer."""
        choice = Choice(self.names, self.skip_absent)
        if self.is_pipe:
            batches = self._stream()
            chosen = choice.samples_of(batches.empty)
            measurer = self._measurer(chosen)
            views = _piped_views(
                batches, chosen, choice, measurer.filtered if is_filtered else None
            )
            first = next(views)
            yield Selected(first, chain([first], views), None, measurer)
            measurer.finish()
            return
        with self.open() as bgen:
            view = choice.variants_of(choice.samples_of(bgen))
            choice.finish(False)
            measurer = self._measurer(view)
            if is_filtered and self.filters.given:
                with progress(len(view), False) as advance:
                    view = measurer.filtered(view, advance)
            if len(bgen) and not len(view):
                say("warning: no variant is selected")
            yield Selected(view, iter([view]), len(view), measurer)
            measurer.finish()

    def _measurer(self, view: Bgen) -> Measurer:
        return Measurer(view, self.filters, self.haploid_samples, self.build, self.threshold)

    def _stream(self) -> Stream:
        if sys.stdin.isatty():
            raise click.UsageError("FILE is -, but nothing is piped to standard input")
        return bgen_fast.stream(
            sys.stdin.buffer,
            sample_path=self.sample_file,
            threads=self.threads,
            strict=not self.no_strict,
        )


def _piped_views(
    batches: Stream, chosen: Bgen, choice: Choice, filtered: Callable[[Bgen], Bgen] | None
) -> Iterator[Bgen]:
    samples = chosen._selection
    for batch in batches:
        kept = batch._selection._replace(sample_rows=samples.sample_rows, samples=samples.samples)
        view = choice.variants_of(Bgen(kept), is_batch=True)
        if len(view := filtered(view) if filtered else view):
            yield view
    choice.finish(True)
    yield chosen  # so that there is always a view
