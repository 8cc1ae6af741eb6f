"""Tells another process where some of a file's variants are, so that it need not search."""

from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.file import LentFile
from bgen_fast._dataset.selection import Part
from bgen_fast._format.faults import Place, index_error
from bgen_fast._format.records import Locators, allele_digests
from bgen_fast._index.alleles import ALLELES
from bgen_fast._index.bfi import BfiTable
from bgen_fast._index.bgi import BgiTable
from bgen_fast._index.scan import CACHED_ROWS, ScanTable
from bgen_fast._index.table import ColumnTable, VariantTable
from bgen_fast._io.held import HeldSource
from bgen_fast._util.lazy import lazy
from bgen_fast._util.rows import Integers, Rows, as_array, compose, extremes, shifted
from bgen_fast._util.string_column import Texts

# Records are followed from one offset if at least one in this many is wanted.
SPARSEST_SPAN = 16
# A remote span is fetched once and kept, so that following it costs no second transfer.
LARGEST_HELD_SPAN = 1 << 26
INDEXED_NAMES = ("chrom", "rsid", "allele0", "allele1")


class Span(NamedTuple):
    """Consecutive records."""

    start: int
    n_variants: int
    first_row: int | None  # in the file, if known
    end: int | None = None  # for a remote file
    checksum: int | None = None  # of the positions that an index gives them
    allele_checksum: int | None = None


class Scattered(NamedTuple):
    """Single records, in file order."""

    locators: Locators
    file_rows: NDArray[np.uint32] | None


# None stands for all of the file's own table.
Excerpt: TypeAlias = Span | Scattered | None


def pack_excerpt(excerpt: Excerpt) -> tuple[Any, ...] | None:
    if isinstance(excerpt, Scattered):
        return tuple(excerpt.locators), excerpt.file_rows
    return excerpt and tuple(excerpt)


def unpack_excerpt(packed: tuple[Any, ...] | None) -> Excerpt:
    if packed and isinstance(packed[0], tuple):
        return Scattered(Locators(*packed[0]), packed[1])
    return Span(*packed) if packed else None


def excerpt_of(part: Part, rows: Rows) -> tuple[Excerpt, int, Rows]:
    """An excerpt with these rows of a part, its number of variants, and the rows within it."""
    data = part.file.data
    is_remote = data.source.is_remote
    if not len(rows):
        return Span(data.first_variant, 0, 0), 0, rows
    low, high = extremes(rows)
    count = high - low + 1
    is_dense = count <= SPARSEST_SPAN * len(rows)
    is_whole = part.excerpt is None and count == part.n_variants
    if is_whole and is_dense and (not is_remote or part.file.index):
        return None, count, rows
    table = part.table
    if isinstance(table, BfiTable) and not is_remote:
        return None, table.count, rows

    is_run = isinstance(rows, range) and (abs(rows.step) == 1 or count == 1)
    if is_run if is_remote else is_dense:
        if span := _span(table, low, count, is_remote):
            return span, count, shifted(rows, -low)
        if part.excerpt is None and part.file.index:
            return None, table.count, rows
    distinct, within = np.unique(as_array(rows), return_inverse=True)
    numbers = _file_rows(table, distinct)
    locators = table.locate(distinct)
    scattered = Scattered(locators, None if numbers is None else numbers.astype(np.uint32))
    return scattered, len(distinct), within


def _span(table: VariantTable, low: int, count: int, is_remote: bool) -> Span | None:
    if table.first_row is None:
        where = table.locate(range(low, low + count))
        if (where.offset[1:] != (where.offset + where.size)[:-1]).any():
            return None
    numbers = _file_rows(table, np.array([low]))
    first_row = None if numbers is None else int(numbers[0])
    start = table.data.first_variant if first_row == 0 else _bounds(table, low)[0]
    end = _bounds(table, low + count - 1)[1] if is_remote else None
    if end and end - start > LARGEST_HELD_SPAN:
        return None
    sums = checksums(table, np.array([low, low + count]))[:, 0].tolist() if table.index else []
    return Span(start, count, first_row, end, *sums)


def checksums(table: VariantTable, cuts: Integers) -> Integers:
    """Between each two rising cuts, one number that ties positions to offsets, and one alleles.

    A worker finds a span's records without the index, and so would not notice a stale one.
    """
    table = table.columns() if isinstance(table, BgiTable) else table
    totals = np.zeros((2, len(cuts)), np.int64)
    total = np.zeros((2, 1), np.int64)
    for start in range(cuts[0], cuts[-1], CACHED_ROWS):
        stop = min(start + CACHED_ROWS, cuts[-1])
        rows = range(start, stop)
        where = table.locate(rows)
        names = {name: table.texts(name, rows) for name in ALLELES} if table.index else None
        names = names or table.read_records(rows).names
        facts = np.array([where.pos, allele_digests(names["allele0"], names["allele1"])])
        running = total + np.cumsum(where.offset * facts, axis=1)  # it may wrap around
        within = slice(*cuts.searchsorted([start, stop], "right"))
        totals[:, within], total = running[:, cuts[within] - start - 1], running[:, -1:]
    return np.diff(totals)


def _bounds(table: VariantTable, row: int) -> tuple[int, int]:
    where = table.locate(range(row, row + 1))
    return int(where.offset[0]), int(where.offset[0] + where.size[0])


def _file_rows(table: VariantTable, rows: Integers) -> Integers | None:
    if isinstance(table, _ExcerptTable) and table.file_rows is not None:
        return as_array(compose(table.file_rows, rows))
    return None if table.first_row is None else rows + table.first_row


def part_of(file: LentFile, excerpt: Excerpt, index: str | None) -> Part:
    """`index` names the file's index, if it has one."""
    if excerpt is None:
        return Part(file)
    data = file.data
    records: VariantTable
    file_rows: Rows | None
    sums: list[int | None] = []
    if isinstance(excerpt, Span):
        start, count, first_row, end, *sums = excerpt
        if end is not None:
            held = HeldSource(data.name, start, end, partial(data.source.read, start, end - start))
            file.held.append(held)
            data = data.with_source(held)
        records = ScanTable(data, start, count, first_row)
        file_rows = None if first_row is None else range(first_row, first_row + count)
    else:
        records = ColumnTable(data, ColumnTable.arrays_of(excerpt.locators, {}), index, None)
        file_rows = None if excerpt.file_rows is None else excerpt.file_rows.astype(np.int64)
    return Part(file, _ExcerptTable(file, records, file_rows, index, sums))


class _ExcerptTable(VariantTable):
    """Variants whose places came with them. Their names are the index's, if there is one."""

    def __init__(
        self,
        file: LentFile,
        records: VariantTable,
        file_rows: Rows | None,
        index: str | None,
        sums: list[int | None],
    ) -> None:
        super().__init__(records.data, records.count, index, records.first_row)
        self.file_rows = file_rows
        self._file = file
        self._records = records
        self._unconfirmed = sums if sums and sums[0] is not None else None

    def locate(self, rows: Rows) -> Locators:
        if expected := self._unconfirmed:
            positions, alleles = checksums(self._records, np.array([0, self.count]))[:, 0]
            if positions != expected[0]:
                raise index_error(
                    str(self.index),
                    self.data.name,
                    f"it is stale or belongs to another file: the {self.count:,} variants from "
                    f"byte {self._records.place(0).offset} on do not have the positions recorded "
                    "in the index",
                )
            if expected[1] not in (None, alleles):
                self.confirm_alleles(
                    range(self.count), self._records.read_records(range(self.count)).names
                )
            self._unconfirmed = None
        return self._records.locate(rows)

    def texts(self, column: str, rows: Rows) -> Texts:
        if self.index is None or column not in INDEXED_NAMES:
            return self._records.texts(column, rows)
        return self._file.table.texts(column, compose(self._indexed_rows, rows))

    def columns(self) -> ColumnTable:
        return self._columns

    def place(self, row: int) -> Place:
        place = self._records.place(row)
        return place if self.file_rows is None else place._replace(row=int(self.file_rows[row]))

    @lazy
    def _columns(self) -> ColumnTable:
        if self.index is None or not self.count:
            return self._records.columns()
        names = {name: self.texts(name, range(self.count)) for name in INDEXED_NAMES}
        arrays = ColumnTable.arrays_of(self._file.table.locate(self._indexed_rows), names)
        return ColumnTable(self.data, arrays, self.index, self.first_row)

    @lazy
    def _indexed_rows(self) -> Rows:
        if self.file_rows is not None:
            return self.file_rows
        offsets: NDArray[Any] = self._file.table.columns().array("offset")
        wanted = self._records.locate(range(self.count)).offset
        rows = offsets.searchsorted(wanted).clip(max=len(offsets) - 1)
        if (offsets[rows] != wanted).any():
            raise index_error(str(self.index), self.data.name, "it lacks some of the records")
        return rows
