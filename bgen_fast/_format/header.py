"""Parses the start of a BGEN file."""

import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from bgen_fast._docstrings import documented
from bgen_fast._util.errors import BgenError
from bgen_fast._util.wording import option

FIXED_SIZE = 20
COMPRESSIONS = ("none", "zlib", "zstd")
MAGIC_NUMBERS = (b"bgen", bytes(4))
# It keeps the size of a layout-1 block, and the sums over samples, from overflowing.
MOST_SAMPLES = 1 << 28
MOST_FREE_DATA = 1 << 28

INCOMPLETE = "It looks like an incomplete download or copy: fetch it again."
DAMAGED = "The file is damaged: fetch it again, or write it again with the program that made it."
LOOKALIKES = {
    b"\x1f\x8b": "a gzip file. If it holds a BGEN file, gunzip it; convert a .vcf.gz with plink2",
    b"\x28\xb5\x2f\xfd": "a zstd file. If it holds a BGEN file, decompress it first",
    b"PK\x03\x04": "a zip archive. Unpack it first",
    b"##fileformat=VCF": "a VCF file. Convert it with plink2 or qctool",
    b"BCF": "a BCF file. Convert it with plink2",
    b"\x6c\x1b\x00": "a PLINK .bed file. Convert it with plink2 --export bgen-1.2",
    b"\x6c\x1b\x01": "a PLINK .bed file. Convert it with plink2 --export bgen-1.2",
    b"\x6c\x1b": "a PLINK 2 PGEN file. Convert it with plink2 --export bgen-1.2",
    b"SQLite format 3": "an SQLite database, such as a .bgi index. Open the .bgen file beside it",
    b"\x89BFI": "a .bfi index. Open the .bgen file beside it",
    b"version https://git-lfs": "a Git LFS pointer. Run git lfs pull",
    b"<": "an HTML or XML page, perhaps the error of a failed download. Fetch the file again",
}


@documented
@dataclass(frozen=True)
class Header:
    """What the start of a BGEN file says about it.

    Attributes
    ----------
    layout : int
        0, 1 or 2.
    compression : {"none", "zlib", "zstd"}
        The codec of the genotype blocks.
    n_variants, n_samples : int
        The counts that the header states.
    has_sample_ids : bool
        Whether the file holds sample IDs.
    free_data : bytes
        Any extra bytes that the writing program put in the header.

    Examples
    --------
    {example_file}
    >>> bgen.header
    Header(layout=2, compression='zlib', n_variants=2, n_samples=3, has_sample_ids=True)
    """

    __module__ = "bgen_fast"

    layout: int
    compression: str
    n_variants: int
    n_samples: int
    has_sample_ids: bool
    free_data: bytes = field(repr=False)


class Start(NamedTuple):
    header: Header
    sample_block: int  # its offset, if there is one
    first_variant: int
    sized_alleles: bool


def read_start(name: str, read: Callable[[int, int], bytes]) -> Start:
    """`read(offset, size)` gives fewer bytes than asked for only where the file ends."""
    fixed = read(0, FIXED_SIZE + 4)
    if len(fixed) < FIXED_SIZE or fixed[16:20] not in MAGIC_NUMBERS:
        raise _not_bgen(name, fixed)
    if fixed[16:20] == b"bgen" or not _lookalike(fixed):
        return _parse(name, fixed, read)
    # Old files have zeros for a magic number, but other formats can have zeros there too.
    with suppress(BgenError):
        start = _parse(name, fixed, read)
        if start.header.has_sample_ids or start.first_variant == start.sample_block:
            return start
    raise _not_bgen(name, fixed)


def _parse(name: str, fixed: bytes, read: Callable[[int, int], bytes]) -> Start:
    offset, length, n_variants, n_samples = struct.unpack_from("<4I", fixed)
    if not FIXED_SIZE <= length <= min(offset, FIXED_SIZE + MOST_FREE_DATA):
        if fixed[16:20] != b"bgen":
            raise _not_bgen(name, fixed)
        raise BgenError(
            f"{name}, byte 4: expected a header length from {FIXED_SIZE} to "
            f"{min(offset, FIXED_SIZE + MOST_FREE_DATA):,}, found {length:,}. {DAMAGED}"
        )
    rest = fixed[FIXED_SIZE:] if length == FIXED_SIZE else read(FIXED_SIZE, length + 4 - FIXED_SIZE)
    if FIXED_SIZE + len(rest) < length + 4:
        raise ends_in_header(name, length + 4, FIXED_SIZE + len(rest))
    if n_samples > MOST_SAMPLES:
        raise BgenError(
            f"{name}, byte 12: expected at most {MOST_SAMPLES:,} samples, found {n_samples:,}. "
            f"{DAMAGED}"
        )

    flags = int.from_bytes(rest[-4:], "little")
    layout, compression = flags >> 2 & 15, flags & 3
    # Layout 0 is older than zstd. There, the same bit says that alleles have a length.
    sized_alleles = layout == 0 and compression >= 2
    if layout == 0:
        compression &= 1
    if layout > 2 or compression > layout + (layout == 0):
        raise BgenError(
            f"{name}, byte {length:,}: expected layout 0, 1 or 2 with no compression (0), zlib (1) "
            f"or in layout 2 zstd (2), found layout {layout} with compression {compression}. "
            "The file is damaged, or uses a newer BGEN version than 1.3."
        )
    header = Header(
        layout, COMPRESSIONS[compression], n_variants, n_samples, bool(flags >> 31), rest[:-4]
    )
    return Start(header, length + 4, offset + 4, sized_alleles)


def ends_in_header(name: str, needed: int, size: int) -> BgenError:
    return BgenError(
        f"{name} ends at byte {size:,}, before its first variant: expected at least "
        f"{needed:,} bytes. {INCOMPLETE}"
    )


def _not_bgen(name: str, start: bytes) -> BgenError:
    if not start:
        return BgenError(f"{name} is empty, not a BGEN file. {INCOMPLETE}")
    if kind := _lookalike(start):
        return BgenError(f"{name} is not a BGEN file but {kind}.")
    if len(start) > 4 and _is_text(start):
        return BgenError(
            f"{name} is not a BGEN file but text, which starts {start!r}. "
            f"A .sample file goes in {option('sample_path')}."
        )
    if len(start) < FIXED_SIZE:
        return ends_in_header(name, FIXED_SIZE + 4, len(start))
    if not any(start):
        return BgenError(f"{name} starts with zeros, not with a BGEN header. {INCOMPLETE}")
    return BgenError(
        f"{name} is not a BGEN file, or its header is damaged: expected a header length of at "
        f"least 20 at byte 4 and b'bgen' or zeros at byte 16, found {start[4:8]!r} and "
        f"{start[16:20]!r}. Check the path, or fetch the file again."
    )


def _lookalike(start: bytes) -> str | None:
    for signature, kind in LOOKALIKES.items():
        if start.startswith(signature) and (len(signature) > 1 or _is_text(start)):
            return kind
    return None


def _is_text(data: bytes) -> bool:
    return all(32 <= byte < 127 or byte in b"\t\r\n" for byte in data)
