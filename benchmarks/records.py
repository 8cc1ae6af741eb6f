"""Reads and rewrites the records of a BGEN file, without the library under test."""

import mmap
import os
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import deflate
import numpy as np
import zstandard

NONE, ZLIB, ZSTD = range(3)
HAS_SAMPLE_IDS = 1 << 31
MISSING = 0x80
SMALLEST_HEADER = 24
RSID_PRIME, SCRAMBLER = 999_999_937, 618_033_988


class Record(NamedTuple):
    """Where a variant's parts begin in the file. `inflated` is its block's size once inflated."""

    start: int
    chrom: int
    alleles: int
    lengths: int
    block: int
    end: int
    inflated: int


class RecordFile:
    """A file of layout 1 or 2."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if path.stat().st_size < SMALLEST_HEADER:
            raise ValueError(f"{path} is too short to be a BGEN file")
        with path.open("rb") as file:
            self.data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        offset, header_size, self.n_variants, self.n_samples = struct.unpack_from("<4I", self.data)
        self.first = offset + 4
        self.flags = self._number(header_size, 4)
        self.compression, self.layout = self.flags & 3, self.flags >> 2 & 15
        if self.data[16:20] not in (b"bgen", bytes(4)) or self.layout not in (1, 2):
            raise ValueError(f"{path} is not a BGEN file of layout 1 or 2")

    def records(self, limit: int | None = None) -> list[Record]:
        """Every record, or the first `limit`."""
        return list(islice(self._walk(), limit))

    def whole(self, record: Record) -> bytes:
        """A record's bytes."""
        return self.data[record.start : record.end]

    def block(self, record: Record) -> bytes:
        """A record's genotype block, still compressed."""
        return self.data[record.block : record.end]

    def write(
        self, path: Path, records: Iterable[bytes], count: int, n_samples: int | None = None
    ) -> None:
        """Write records under this file's header, or one without ids for other samples."""
        if n_samples in (None, self.n_samples):
            head = self.data[:8] + struct.pack("<I", count) + self.data[12 : self.first]
        else:
            flags = self.flags & ~HAS_SAMPLE_IDS
            head = struct.pack("<4I4sI", 20, 20, count, n_samples, b"bgen", flags)
        with path.open("wb") as file:
            file.write(head)
            file.writelines(records)

    def _number(self, at: int, width: int) -> int:
        return int.from_bytes(self.data[at : at + width], "little")

    def _after_text(self, at: int, width: int) -> int:
        return at + width + self._number(at, width)

    def _walk(self) -> Iterator[Record]:
        start = self.first
        for _ in range(self.n_variants):
            chrom = self._after_text(self._after_text(start + 4 * (self.layout == 1), 2), 2)
            alleles = self._after_text(chrom, 2) + 4
            count, at = (
                (2, alleles) if self.layout == 1 else (self._number(alleles, 2), alleles + 2)
            )
            for _ in range(count):
                at = self._after_text(at, 4)
            block, end, inflated = at + 4, self._after_text(at, 4), 6 * self.n_samples
            if self.layout == 1 and self.compression == NONE:
                block, end = at, at + inflated
            elif self.compression == NONE:
                inflated = end - block
            elif self.layout == 2:
                block, inflated = block + 4, self._number(block, 4)
            if end > len(self.data):
                raise ValueError(f"{self.path} ends inside the variant at byte {start}")
            yield Record(start, chrom, alleles, at, block, end, inflated)
            start = end


def write_first(source: Path, count: int, path: Path) -> None:
    """The first `count` variants."""
    file = RecordFile(source)
    kept = file.records(count)
    file.write(path, map(file.whole, kept), len(kept))


def write_excerpt(source: Path, count: int, path: Path) -> None:
    """`count` variants, evenly spread over the block sizes so that they cost what the file does."""
    file = RecordFile(source)
    by_size = sorted(file.records(), key=lambda record: record.end - record.block)
    count = min(count, len(by_size))
    kept = sorted(by_size[(2 * i + 1) * len(by_size) // (2 * count)] for i in range(count))
    file.write(path, map(file.whole, kept), count)


def write_repeated(source: Path, times: int, path: Path) -> None:
    """The variants `times` over, with new ids and rising positions."""
    file = RecordFile(source)
    lead = struct.pack("<I", file.n_samples) if file.layout == 1 else b""
    parts = [
        (file.data[record.chrom : record.alleles - 4], file.data[record.alleles : record.end])
        for record in file.records()
    ]
    lengths = [struct.pack("<H", length) for length in range(16)]

    def renamed() -> Iterator[bytes]:
        for number, (chrom, rest) in enumerate(parts * times):
            # Real rsids are in no order, which matters to whatever sorts them.
            varid, rsid = b"v%d" % number, b"rs%d" % ((number + 1) * SCRAMBLER % RSID_PRIME)
            names = (lead, lengths[len(varid)], varid, lengths[len(rsid)], rsid, chrom)
            yield b"".join((*names, (1000 + 50 * number).to_bytes(4, "little"), rest))

    file.write(path, renamed(), len(parts) * times)


def write_recompressed(source: Path, codec: str, level: int, path: Path) -> None:
    """The same blocks of layout 2, through "zlib", "libdeflate" or "zstd"."""
    file = RecordFile(source)
    inflate = {NONE: bytes, ZLIB: zlib.decompress, ZSTD: zstandard.decompress}[file.compression]
    compressors = {"zlib": zlib.compress, "libdeflate": deflate.zlib_compress}

    def again(record: Record) -> bytes:
        block = inflate(file.block(record))
        packed = compressors.get(codec, zstandard.compress)(block, level)
        lengths = struct.pack("<II", len(packed) + 4, len(block))
        return file.data[record.start : record.lengths] + lengths + packed

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        blocks = list(pool.map(again, file.records()))
    flags = file.flags & ~(3 | HAS_SAMPLE_IDS) | (ZLIB if codec in compressors else ZSTD)
    head = struct.pack("<4I4sI", 20, 20, len(blocks), file.n_samples, b"bgen", flags)
    path.write_bytes(b"".join([head, *blocks]))


def write_with_missing(source: Path, rate: float, path: Path) -> None:
    """The same variants, each sample missing with chance `rate`."""

    def edit(number: int, ploidy: np.ndarray, pairs: np.ndarray) -> Sequence[np.ndarray]:
        rng = np.random.default_rng(number)
        lost = rng.choice(len(ploidy), rng.binomial(len(ploidy), rate), replace=False)
        ploidy[lost] |= MISSING
        pairs[lost] = 0
        return ploidy, pairs

    _write_edited(RecordFile(source), edit, path)


def write_half_haploid(source: Path, path: Path) -> None:
    """The same variants, with a random half of the samples haploid, as on chromosome X."""
    file = RecordFile(source)
    is_haploid = np.random.default_rng(0).permutation(file.n_samples) < file.n_samples // 2
    haploids = np.flatnonzero(is_haploid)
    stored = np.flatnonzero(np.column_stack([np.ones_like(is_haploid), ~is_haploid]))

    def edit(_: int, ploidy: np.ndarray, pairs: np.ndarray) -> Sequence[np.ndarray]:
        pairs[haploids, 0] += pairs[haploids, 1] // 2
        return ploidy - is_haploid, pairs.ravel()[stored]

    _write_edited(file, edit, path)


def _write_edited(
    file: RecordFile,
    edit: Callable[[int, np.ndarray, np.ndarray], Sequence[np.ndarray]],
    path: Path,
) -> None:
    """Compresses with stock zlib, as the producers of real files do."""
    n = file.n_samples
    refusal = f"{file.path} must be layout 2, zlib, 8 bits, diploid, unphased and biallelic"
    if (file.layout, file.compression) != (2, ZLIB):
        raise ValueError(refusal)

    def edited(number: int, record: Record) -> bytes:
        raw = bytearray(zlib.decompress(file.block(record)))
        if raw[4:8] + raw[8 + n : 10 + n] != bytes([2, 0, 2, 2, 0, 8]):
            raise ValueError(refusal)
        cells = np.frombuffer(raw, np.uint8)
        ploidy, values = edit(number, cells[8 : 8 + n], cells[10 + n : 10 + 3 * n].reshape(n, 2))
        head = struct.pack("<IHBB", len(ploidy), 2, (ploidy & 63).min(), 2)
        block = head + ploidy.tobytes() + bytes([0, 8]) + values.tobytes()
        packed = zlib.compress(block)
        lengths = struct.pack("<II", len(packed) + 4, len(block))
        return file.data[record.start : record.lengths] + lengths + packed

    records = file.records()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        file.write(path, pool.map(edited, range(len(records)), records), len(records), n)
