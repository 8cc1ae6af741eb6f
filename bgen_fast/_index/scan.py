"""The table of a file without an index, found by following its records."""

import warnings
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bgen_fast._format.data import DataFile
from bgen_fast._format.faults import Fault, Place, fault_error, too_few_variants
from bgen_fast._format.records import Locators, walk_records
from bgen_fast._index.table import ColumnTable, VariantTable
from bgen_fast._native.core.status import Status
from bgen_fast._util.errors import BgenWarning
from bgen_fast._util.rows import Rows, as_array, group
from bgen_fast._util.string_column import Texts

PAGE_ROWS = 2048
WIDE_PAGE_ROWS = 128
CACHED_ROWS = 1 << 16
FEW_ROWS = 16


class Page(NamedTuple):
    locators: Locators
    end: int
    fault: Fault | None


class ScanTable(VariantTable):
    """The `count` records from the offset `start` on.

    It scans only as far as it is asked, and keeps each page's offset but only the recent pages,
    so one pass over a file takes the same memory whatever the file's length. A page that is
    scanned again for a few rows is kept for good, as that is random access. A search, or a request
    for most of the names, makes it load everything.
    """

    def __init__(self, data: DataFile, start: int, count: int, first_row: int | None = 0) -> None:
        super().__init__(data, count, None, first_row)
        self.start = start
        self._page_rows = WIDE_PAGE_ROWS if data.is_wide else PAGE_ROWS
        # Threads may race on these; they then only store the same thing twice.
        self._page_starts = {0: start}
        self._pages: dict[int, Page] = {}
        self._passing: deque[int] = deque()  # the pages that may be dropped, oldest first
        self._loaded: ColumnTable | None = None

    def locate(self, rows: Rows) -> Locators:
        if self._loaded or self.data.source.is_remote:
            return self.columns().locate(rows)
        size = self._page_rows
        if not len(rows):
            return walk_records(self.data, self.start, 0, False)[0].locators
        number = int(rows[0]) // size
        if len(rows) <= FEW_ROWS and number not in self._pages and number + 1 in self._page_starts:
            self._scan_page(number, keep=True)
        if isinstance(rows, range) and rows.step == 1:
            return Locators.joined(
                [
                    self._on_page(first // size, range(max(rows.start - first, 0), stop), stop)
                    for first in range(rows.start - rows.start % size, rows.stop, size)
                    for stop in [min(rows.stop - first, size)]
                ]
            )
        pages, within = np.divmod(as_array(rows), size)
        groups = group(pages)
        parts = [self._on_page(page, within[at], within[at].max() + 1) for page, at in groups]
        return Locators.joined(parts).take(np.argsort(np.concatenate([at for _, at in groups])))

    def texts(self, column: str, rows: Rows) -> Texts:
        if self._loaded or self.data.source.is_remote or 2 * len(rows) > self.count:
            return self.columns().texts(column, rows)
        return self.read_records(rows).names[column]

    def columns(self, advance: Callable[[int], object] | None = None) -> ColumnTable:
        if self._loaded is None:
            warn_of_remote_scan(self.data, self.start, self.count)
            records, end = walk_records(self.data, self.start, self.count, True, advance)
            if records.fault:
                raise self._failure(len(records.locators.offset), end, records.fault)
            self._check_end(end)
            arrays = ColumnTable.arrays_of(records.locators, records.names)
            self._loaded = ColumnTable(self.data, arrays, None, self.first_row)
        return self._loaded

    def reach(self) -> int:
        """The number of rows that can be located without reading far ahead."""
        return (len(self._page_starts) + 1) * self._page_rows

    def _on_page(self, number: int, within: Rows, needed: int) -> Locators:
        page = self._pages.get(number)
        if page is None:
            while (known := len(self._page_starts) - 1) < number:
                self._on_page(known, range(0), self._page_rows)
            page = self._scan_page(number)
        present = len(page.locators.offset)
        if page.fault and needed > present:
            # The fault may pass, as that of a network mount does.
            self._pages.pop(number, None)
            raise self._failure(number * self._page_rows + present, page.end, page.fault)
        return page.locators.take(within)

    def _scan_page(self, number: int, keep: bool = False) -> Page:
        remaining = self.count - number * self._page_rows
        count = min(self._page_rows, remaining)
        records, end = walk_records(self.data, self._page_starts[number], count, False)
        if not records.fault:
            if count == remaining and number + 1 not in self._page_starts:
                self._check_end(end)
            self._page_starts[number + 1] = end
        if not keep:
            self._passing.append(number)
            if (len(self._passing) - 1) * self._page_rows >= CACHED_ROWS:
                self._pages.pop(self._passing.popleft(), None)
        self._pages[number] = page = Page(records.locators, end, records.fault)
        return page

    def _failure(self, row: int, offset: int, fault: Fault) -> Exception:
        number = None if self.first_row is None else self.first_row + row
        if offset == self.data.source.size and number is not None:
            return too_few_variants(self.data.name, self.data.header.n_variants, number)
        return fault_error(fault, Place(self.data.name, offset, number))

    def _check_end(self, end: int) -> None:
        if self.first_row == 0 and self.count == self.data.header.n_variants:
            warn_of_unread_end(self.data, end)


def warn_of_unread_end(data: DataFile, end: int) -> None:
    if end < data.source.size:
        warnings.warn(
            f"{data.name} has {data.source.size - end:,} more bytes after the "
            f"{data.header.n_variants:,} variants that its header counts. These bytes are not "
            "read. If they are variants, the program that wrote the file did not finish.",
            BgenWarning,
            stacklevel=2,
        )


def warn_of_remote_scan(data: DataFile, start: int, count: int) -> None:
    if data.source.is_remote and count:
        warnings.warn(
            f"{data.name} has no index, so the whole file will be read to find its variants "
            f"({data.source.size - start:,} bytes). Put a .bfi or .bgi index next to the file, or "
            "pass index_path.",
            BgenWarning,
            stacklevel=2,
        )


def whole_variants(data: DataFile) -> VariantTable:
    """The table of the variants before the point where a file ends early."""
    stated = data.header.n_variants
    is_remote = data.source.is_remote
    warn_of_remote_scan(data, data.first_variant, stated)
    count, end = 0, data.first_variant
    while True:
        # A remote file is read once, so its names are kept.
        step = stated if is_remote else min(CACHED_ROWS, stated - count)
        records, end = walk_records(data, end, step, is_remote)
        count += len(records.locators.offset)
        if records.fault or count == stated:
            break
    if records.fault and records.fault[0] != Status.CUT_SHORT:
        raise fault_error(records.fault, Place(data.name, end, count))
    if is_remote:
        return ColumnTable(data, ColumnTable.arrays_of(records.locators, records.names), None, 0)
    return ScanTable(data, data.first_variant, count)
