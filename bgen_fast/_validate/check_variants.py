"""Validation of a file's variants, in one pass that follows the records and opens each block."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bgen_fast._decode.driver import CHUNK_GENOTYPES, CHUNK_VARIANTS, run_jobs
from bgen_fast._format.data import DataFile
from bgen_fast._format.faults import BLOCK_FAULTS, RECORD_FAULTS, Fault, Place, fault_error
from bgen_fast._format.records import (
    NAMES_READ,
    SEQUENTIAL_READ,
    Locators,
    Records,
    finished,
    visit_records,
    walk_records,
)
from bgen_fast._native.core.job import Job
from bgen_fast._native.core.record_walker import Walker
from bgen_fast._native.core.runs import Samples
from bgen_fast._native.core.status import Status
from bgen_fast._native.core.window import Window
from bgen_fast._native.sinks.block_survey import SURVEY_COLUMNS, Survey
from bgen_fast._util.progress import progress_bar
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import Texts
from bgen_fast._validate.check_index import IndexCheck
from bgen_fast._validate.problems import Problems

# What reading tolerates: for each of the survey's columns, the kind of problem and its wording.
IRREGULARITIES = {
    "surplus": (
        "bytes after the last value",
        "expected the block to end after its last value, found {:,} more byte(s)",
    ),
    "overstated": (
        "an overstated length",
        "expected the block to decompress to its stated length, found {:,} byte(s) fewer",
    ),
    "n_above_one": (
        "probabilities that add up to more than 1",
        "expected probabilities that add up to at most 1, found more in {:,} sample(s)",
    ),
    "n_short": (
        "probabilities that add up to well below 1",
        "expected probabilities that add up to 1, found well below 1 in {:,} sample(s)",
    ),
    "unnamed_allele": (
        "values for an allele that has no name",
        "expected the variant's 1 allele in the block, found values for 2",
    ),
}


class _Stretch(NamedTuple):
    """Consecutive records, the bytes that hold them, and any fault in the record after them."""

    found: Locators
    names: dict[str, Texts]
    window: Window
    origin: int  # the window's offset in the file
    fault: Fault | None


class _Records:
    """Follows the records from any offset, and fetches a remote file only once."""

    def __init__(self, data: DataFile) -> None:
        self._data = data
        self._sweep = data.source.sweep(data.first_variant)
        self._swept_to = data.first_variant

    def follow(self, offset: int, most: int, read_size: int) -> _Stretch:
        """Up to `most` records, and at least one unless there is a fault."""
        source, needed = self._data.source, 0
        if offset > self._swept_to:
            self._sweep = source.sweep(offset)
        while True:
            window, origin = self._sweep(offset, needed)
            self._swept_to = origin + len(window)
            walker = Walker(self._data.encoding, True, read_size)
            _, fault = walker.walk(window, offset - origin, origin, most)
            if fault and fault[0] == Status.CUT_SHORT and self._swept_to < source.size:
                needed, remaining = fault[1], source.size - offset
                if not walker.count and needed <= remaining:
                    continue
                fault = None if walker.count else (fault[0], needed, remaining)
            return _Stretch(*finished(walker, fault)[:2], window, origin, fault)


def check_variants(
    data: DataFile, indexes: list[IndexCheck], problems: Problems, threads: int, progress: bool
) -> None:
    with progress_bar(progress, data.header.n_variants) as advance:
        _Pass(data, indexes, problems, threads, advance).check()


class _Pass:
    def __init__(
        self,
        data: DataFile,
        indexes: list[IndexCheck],
        problems: Problems,
        threads: int,
        advance: Callable[[int], object],
    ) -> None:
        self._data = data
        self._indexes = indexes
        self._problems = problems
        self._threads = threads
        self._advance = advance
        # The indexes that have been right so far about where each record starts.
        self._guides = [index for index in indexes if index.can_guide(data)]
        self._row = 0
        self._offset = data.first_variant

    def check(self) -> None:
        data, header = self._data, self._data.header
        records = _Records(data)
        chunk = max(1, min(CHUNK_VARIANTS, CHUNK_GENOTYPES // (header.n_samples + 1)))
        fault = None
        while self._row < header.n_variants:
            if self._offset == data.source.size:
                self._problems.add(
                    f"{data.name}, byte 8: expected the header's {header.n_variants:,} variants, "
                    f"found {self._row:,} before the end of the file"
                )
                return
            # Faults come in runs, where reading far ahead would be wasted.
            read_size = NAMES_READ if data.is_wide or fault else SEQUENTIAL_READ
            most = min(chunk, header.n_variants - self._row)
            fault = self._check(records.follow(self._offset, most, read_size))
            if fault and self._offset < data.source.size and not self._get_past(fault):
                return
        self._check_end()

    def _check(self, stretch: _Stretch) -> Fault | None:
        """Note the problems of these variants, and move on to the record with a fault, if any."""
        found, fault = stretch.found, stretch.fault
        if not len(found.offset):
            return fault
        faults, survey = self._open_blocks(stretch)
        if misfit := self._misstated_length(found, faults):
            count, fault = misfit
            self._advance(count - len(found.offset))
            found, faults, survey = found.take(range(count)), faults[:count], survey[:count]

        def place(i: int) -> Place:
            where = found.take(range(i, i + 1))
            rsid = visit_records(self._data, where.offset, where.size).names["rsid"].tolist()
            return Place(self._data.name, int(where.offset[0]), self._row + i, "".join(rsid))

        def note(kind: str, marks: Integers, word: Callable[[int], str]) -> None:
            cases = np.flatnonzero(marks)
            self._problems.add_each(
                self._data.name, kind, cases, lambda i: f"{place(i)}: {word(i)}"
            )

        def note_irregular(counts: Integers, kind: str, template: str) -> None:
            note(kind, counts, lambda i: template.format(counts[i]))

        statuses = faults[:, 0]
        for i in np.flatnonzero((statuses == Status.NO_MEMORY) | (statuses == Status.READ_FAILED)):
            raise fault_error(tuple(faults[i].tolist()), place(int(i)))
        note("a damaged block", statuses, lambda i: _worded(tuple(faults[i].tolist())))
        for column, wording in IRREGULARITIES.items():
            note_irregular(survey[:, SURVEY_COLUMNS.index(column)], *wording)
        for index in self._indexes:
            index.compare(
                self._data.name,
                self._row,
                Records(found, stretch.names, None),
                place,
                self._problems,
            )
        self._row += len(found.offset)
        self._offset += int(found.size.sum())
        return fault

    def _open_blocks(self, stretch: _Stretch) -> tuple[Integers, Integers]:
        """Each variant's fault and its survey."""
        found, _, window, origin, _ = stretch
        count = len(found.offset)
        faults = np.zeros((count, 3), np.int64)
        survey = np.zeros((count, len(SURVEY_COLUMNS)), np.int64)
        sink = Survey(Samples(self._data.header.n_samples, None), survey, True)
        places = found.offset - origin
        self._data.source.expect(found.offset, found.size)
        job = Job(window, self._data.encoding, sink, places, found.size, found.pos, None, 0, faults)
        run_jobs([(job, None)], self._threads, self._advance)
        return faults, survey

    def _misstated_length(self, found: Locators, faults: Integers) -> tuple[int, Fault] | None:
        """The first record that a guide measures better than it does itself. Drops wrong guides."""
        while self._guides:
            stated = self._guides[0].locators
            sizes = stated.size[self._row : self._row + len(found.size)]
            differing = np.flatnonzero(sizes != found.size[: len(sizes)])
            if not len(differing):
                return None
            i = int(differing[0])
            row = self._row + i
            if stated.offset[row] == found.offset[i] and (
                faults[i, 0] or self._is_borne_out(stated, row + 1)
            ):
                return i, (Status.OTHER_SIZE, int(sizes[i]), int(found.size[i]))
            del self._guides[0]
        return None

    def _is_borne_out(self, stated: Locators, row: int) -> bool:
        """Whether the file has the record, or past the last one its end, where an index says."""
        if row == len(stated.offset):
            ends_there = stated.offset[-1] + stated.size[-1] == self._data.source.size
            return bool(ends_there)
        entry = stated.take(range(row, row + 1))
        read = visit_records(self._data, entry.offset, entry.size).locators
        return np.array_equal(read.size, entry.size) and np.array_equal(read.pos, entry.pos)

    def _get_past(self, fault: Fault) -> bool:
        """Note a bad record. Returns whether a guide has told where the next one is."""
        data, row = self._data, self._row
        place = Place(data.name, self._offset, row)
        if fault[0] in (Status.NO_MEMORY, Status.READ_FAILED):
            raise fault_error(fault, place)
        here = [g for g in self._guides if self._offset in g.locators.offset[row : row + 1]]
        if not here:
            later = data.header.n_variants - row - 1
            cause = "; the file is truncated, or a length in it is damaged" * (
                fault[0] == Status.CUT_SHORT
            )
            unchecked = f". The {later:,} variant(s) after it could not be checked" * (later > 0)
            self._problems.add(f"{place}: {_worded(fault)}{cause}{unchecked}")
            return False
        size = int(here[0].locators.size[row])
        wording = _worded(fault)
        if fault[0] in (Status.CUT_SHORT, Status.OTHER_SIZE):
            found = f"at least {fault[1]:,}" if fault[0] == Status.CUT_SHORT else f"{fault[2]:,}"
            wording = (
                f"expected a record of {size:,} bytes, as the index {here[0].name} says, found "
                f"lengths that make it {found}"
            )
        self._problems.add_each(
            data.name, "a damaged record", [row], lambda _: f"{place}: {wording}"
        )
        self._row += 1
        self._offset += size
        self._advance(1)
        return True

    def _check_end(self) -> None:
        data, stated = self._data, self._data.header.n_variants
        count, end, fault = stated, self._offset, None
        while end < data.source.size and not fault:
            records, end = walk_records(data, end, CHUNK_VARIANTS, False)
            count, fault = count + len(records.locators.offset), records.fault
        if count > stated:
            self._problems.add(
                f"{data.name}, byte 8: expected the header's {stated:,} variants, found {count:,}. "
                f"The variants from byte {self._offset} onwards are not read, and were not checked"
            )
        if end < data.source.size:
            self._problems.add(
                f"{data.name}, byte {end}: expected the file to end after its last variant, found "
                f"{data.source.size - end:,} more byte(s)"
            )


def _worded(fault: Fault) -> str:
    status, expected, found = Status(fault[0]), fault[1], fault[2]
    if status == Status.TOO_MANY_GENOTYPES:
        return f"ploidy {expected} with {found:,} alleles gives more genotypes than can be read"
    return (RECORD_FAULTS | BLOCK_FAULTS)[status].format(expected=expected, found=found)
