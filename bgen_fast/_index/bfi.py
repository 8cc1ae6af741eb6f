"""The .bfi index: columns that are used in place. docs/formats.md describes it byte by byte."""

import mmap
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._format.codecs import zlib_module
from bgen_fast._format.data import DataFile
from bgen_fast._format.faults import index_error, size_mismatch
from bgen_fast._index.alleles import ALLELES
from bgen_fast._index.table import ColumnTable
from bgen_fast._io.local import LocalSource
from bgen_fast._util.errors import BgenError
from bgen_fast._util.rows import Integers, Rows, as_array, distinct, expand, extremes, pick, shifted
from bgen_fast._util.string_column import ROW_MASK, Keys, Texts

crc32 = zlib_module().crc32

MAGIC = b"\x89BFI\r\n\x1a\n"
VERSION = 1
TEXT_COLUMNS = ("chromosomes", "varid", "rsid", "allele0", "allele1")
ROW_ARRAYS = {
    "offset": "<i8",
    "size": "<i8",
    "pos": "<u4",
    "n_alleles": "<u2",
    "digest": "<u4",
    "chrom": "<u4",
    "site_keys": "<u8",
    "site_rows": "<u4",
    "rsid_keys": "<u8",
}
ARRAYS = ROW_ARRAYS | {
    f"{column}.{part}": dtype
    for column in TEXT_COLUMNS
    for part, dtype in (("bounds", "<i8"), ("bytes", "u1"))
}
# Magic, version, checksum of the rest of the header, the data file's size and fingerprint, and
# the length of each array.
HEADER = struct.Struct(f"<8sIIQ16s{len(ARRAYS)}Q")
CHECKED_FROM = 16
ALIGNMENT = 64
PAGE = 1 << 14
FEW_PAGES = 4


def _array_starts(lengths: list[int]) -> list[int]:
    """The offset of each array, then that of the pages' checksums."""
    starts = [HEADER.size + -HEADER.size % ALIGNMENT]
    for length, dtype in zip(lengths, ARRAYS.values(), strict=True):
        size = length * np.dtype(dtype).itemsize
        starts.append(starts[-1] + size + -size % ALIGNMENT)
    return starts


def write_bfi(table: ColumnTable, path: Path) -> None:
    arrays = [np.ascontiguousarray(table.array(name), dtype) for name, dtype in ARRAYS.items()]
    lengths = [len(array) for array in arrays]
    facts = (table.data.source.size, table.data.fingerprint(), *lengths)
    checksum = crc32(HEADER.pack(MAGIC, VERSION, 0, *facts)[CHECKED_FROM:])
    checksums, written = [], 0
    with path.open("wb") as file:
        header = memoryview(HEADER.pack(MAGIC, VERSION, checksum, *facts))
        for content in (header, *(array.view(np.uint8).data for array in arrays)):
            for piece in (content, memoryview(bytes(-len(content) % ALIGNMENT))):
                file.write(piece)
                while piece:
                    if written % PAGE == 0:
                        checksums.append(0)
                    room = min(len(piece), PAGE - written % PAGE)
                    checksums[-1] = crc32(piece[:room], checksums[-1])
                    piece, written = piece[room:], written + room
        file.write(np.array(checksums, "<u4").tobytes())


class BfiTable(ColumnTable):
    """Each page's checksum is verified when the page is first used, so a look-up reads little."""

    def __init__(self, data: DataFile, source: LocalSource, name: str, mapped: bool) -> None:
        self.data = data
        self.index = name
        self._source = source
        lengths = self._read_header()
        starts = _array_starts(lengths)
        self._end = starts[-1]
        n_pages = -(-self._end // PAGE)
        if source.size != self._end + 4 * n_pages:
            raise self._error(
                f"it is damaged or incomplete: expected {self._end + 4 * n_pages:,} bytes, "
                f"found {source.size:,}"
            )
        mapping = source.mapping() if mapped else None
        self._is_mapped = mapping is not None
        # Without a mapping, pages are read into untouched memory as they are needed.
        self._bytes = mapping or mmap.mmap(-1, self._end, flags=mmap.MAP_PRIVATE)
        self._is_spot_checked = data.source.is_remote
        self._is_verified = np.zeros(n_pages, bool)
        self._starts = dict(zip(ARRAYS, starts, strict=False))
        arrays = {
            name: np.frombuffer(self._bytes, dtype, length, self._starts[name])
            for (name, dtype), length in zip(ARRAYS.items(), lengths, strict=True)
        }
        super().__init__(data, arrays, name, 0)
        n_chromosomes = len(arrays["chromosomes.bounds"]) - 1
        if (
            n_chromosomes < 0
            or any(len(arrays[name]) != self.count for name in ROW_ARRAYS)
            or any(len(arrays[f"{name}.bounds"]) != self.count + 1 for name in TEXT_COLUMNS[1:])
        ):
            raise self._error("it is damaged: its columns differ in length")
        self._limits = {
            "offset": data.source.size + 1,
            "size": data.source.size + 1,
            "chrom": n_chromosomes,
            "site_rows": self.count,
            "rsid_keys": self.count,
        }

    def array(self, name: str) -> NDArray[Any]:
        return self._take(name, range(len(self._arrays[name])))

    def texts(self, column: str, rows: Rows) -> Texts:
        # A .bfi of the first release kept whatever alleles a .bgi had.
        if column in ALLELES and len(rows) and not self._is_spot_checked:
            self.confirm_alleles(rows[:1])
            self._is_spot_checked = True
        return super().texts(column, rows)

    def _unconfirmed_texts(self, column: str, rows: Rows) -> Texts:
        return super().texts(column, rows)

    def _read_header(self) -> list[int]:
        header = self._source.read(0, min(HEADER.size, self._source.size))
        version = int.from_bytes(header[8:12], "little")
        if len(header) >= 12 and version != VERSION:
            raise self._error(
                f"it has format version {version} and this release reads version {VERSION}, so "
                "upgrade bgen-fast or rebuild the index"
            )
        if len(header) < HEADER.size:
            raise self._error(f"it is incomplete: it ends at byte {len(header)}, in its header")
        _, _, checksum, size, fingerprint, *lengths = HEADER.unpack(header)
        if checksum != crc32(header[CHECKED_FROM:]):
            raise self._error("it is damaged: the checksum of its header does not match")
        if size != self.data.source.size:
            raise self._error(size_mismatch(size, self.data.source.size))
        if fingerprint != self.data.fingerprint():
            raise self._error(
                "it is stale or belongs to another file: the content differs from what was indexed"
            )
        return lengths

    def _take(self, name: str, rows: Rows) -> NDArray[Any]:
        self._verify_rows(name, rows)
        values = pick(self._arrays[name], rows)
        # Checksums do not stop a faulty writer.
        if name in self._limits and len(values):
            numbers = values & ROW_MASK if name == "rsid_keys" else values
            lowest, highest = (numbers[0],) * 2 if len(values) == 1 else extremes(numbers)
            if lowest < 0 or highest >= self._limits[name]:
                raise self._error(f"it is damaged: its column {name} is out of range")
        return values

    def _search(self, name: str, low: Keys, high: Keys) -> tuple[Integers, Integers]:
        keys = self._arrays[name] if self._is_mapped else self.array(name)
        self._source.check_open()
        starts, stops = keys.searchsorted(low), keys.searchsorted(high, "right")
        # A search is right if the keys on either side of its answer are, whatever else it met.
        self._verify(name, np.maximum(starts - 1, 0), np.minimum(starts + 1, len(keys)))
        self._verify(name, np.maximum(stops - 1, 0), np.minimum(stops + 1, len(keys)))
        if (starts > stops).any():
            raise self._error(f"it is damaged: its column {name} is out of order")
        return starts, stops

    def _stored_texts(self, name: str, rows: Rows) -> Texts:
        starts = self._take(f"{name}.bounds", rows)
        ends = self._take(f"{name}.bounds", shifted(rows, 1))
        content = self._arrays[f"{name}.bytes"]
        if not ((starts >= 0) & (starts <= ends) & (ends <= len(content))).all():
            raise self._error(f"it is damaged: its column {name} is out of range")
        if isinstance(rows, range) and rows.step == 1 and rows:
            self._verify_rows(f"{name}.bytes", range(starts[0], ends[-1]))
        else:
            self._verify(f"{name}.bytes", starts, ends)
        return Texts(content, starts, ends)

    def _verify_rows(self, name: str, rows: Rows) -> None:
        if isinstance(rows, range) and rows.step == 1:
            base, size = self._starts[name], self._arrays[name].itemsize
            first, last = base + rows.start * size, base + rows.stop * size - 1
            self._verify_pages(range(first // PAGE, last // PAGE + 1) if rows else range(0))
        else:
            self._verify(name, as_array(rows), as_array(rows) + 1)

    def _verify(self, name: str, starts: Integers, stops: Integers) -> None:
        base, size = self._starts[name], self._arrays[name].itemsize
        filled = starts < stops
        first, last = base + starts[filled] * size, base + stops[filled] * size - 1
        pages = expand(first // PAGE, last // PAGE + 1)[1]
        self._verify_pages(distinct(pages[~self._is_verified[pages]]).tolist())

    def _verify_pages(self, pages: range | list[int]) -> None:
        self._source.check_open()
        if len(pages) > FEW_PAGES:
            unread = np.array(pages)[~self._is_verified[pages]]
            self._source.expect(unread * PAGE, np.full(len(unread), PAGE))
        for page in pages:
            if self._is_verified[page]:
                continue
            start, stop = page * PAGE, min((page + 1) * PAGE, self._end)
            stored = self._end + 4 * page
            if self._is_mapped:
                checksum = self._bytes[stored : stored + 4]
            else:
                checksum = self._source.read(stored, 4)
                self._bytes[start:stop] = self._source.read(start, stop - start)
            if crc32(memoryview(self._bytes)[start:stop]) != int.from_bytes(checksum, "little"):
                raise self._error(f"it is damaged: the checksum of bytes {start}-{stop} fails")
            self._is_verified[page] = True

    def _error(self, problem: str) -> BgenError:
        return index_error(str(self.index), self.data.name, problem)
