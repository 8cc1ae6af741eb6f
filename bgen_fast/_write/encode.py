"""Encodes a file's header, its sample ids and its variants' identifying data."""

import operator
import struct
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from bgen_fast._util.errors import quoted
from bgen_fast._util.string_column import Texts
from bgen_fast._util.wording import with_marks

U16_MAX = 2**16 - 1
U32_MAX = 2**32 - 1
COMPRESSION_FLAGS = {"none": 0, "zlib": 1, "zstd": 2}
SIZED_ALLELES = 2
HAS_SAMPLE_IDS = 1 << 31
FIXED_HEADER_BYTES = 20
VARIANT_COUNT_OFFSET = 8

Name = str | bytes | int | np.integer[Any]

_u16 = struct.Struct("<H").pack
_u32 = struct.Struct("<I").pack


def whole_number(value: Any, what: str, lowest: int, highest: int) -> int:
    """`value` as an int, or a ValueError that says what is allowed."""
    try:
        number = operator.index(value)
    except TypeError:
        number = None
    if number is None or isinstance(value, bool) or not lowest <= number <= highest:
        allowed = f"a whole number from {lowest:,} to {highest:,}"
        raise with_marks(ValueError(f"{what} must be {allowed}, not {value!r:.80}"))
    return number


def ordered(items: Any, what: str) -> list[Any]:
    """The items of a list, array or iterator. A lone string or a set is a caller's slip."""
    if isinstance(items, list | tuple):
        return list(items)
    if isinstance(items, np.ndarray) and items.ndim == 1:
        return list(items.tolist())
    if isinstance(items, str | bytes | Set | Mapping) or not isinstance(items, Iterable):
        raise ValueError(f"{what} must be a list of names in order, not {items!r:.80}")
    return list(items)


def name_bytes(name: Name, what: str, limit: int = U16_MAX) -> bytes:
    """A name as stored: UTF-8 for text, digits for a whole number, bytes as they are."""
    if isinstance(name, str):
        try:
            stored = name.encode("utf-8", "surrogateescape")
        except UnicodeEncodeError:
            raise ValueError(f"{what} is not valid Unicode: {quoted(name)}") from None
    elif isinstance(name, bytes):
        stored = name
    elif isinstance(name, int | np.integer) and not isinstance(name, bool):
        stored = b"%d" % name
    else:
        raise ValueError(f"{what} must be text, not {name!r:.80}")
    if len(stored) > limit:
        raise ValueError(
            f"{what} takes {len(stored):,} bytes, but BGEN allows {limit:,}: {quoted(str(name))}"
        )
    return stored


def encode_header(
    samples: int | Sequence[Name] | Texts,
    layout: int,
    compression: str,
    free_data: bytes = b"",
    sized_alleles: bool = False,
) -> bytes:
    """Everything before the first variant, with a variant count of 0.

    `samples` is the ids to embed, or their count for a file without ids. `sized_alleles` marks the
    form of layout 0 in which alleles have a length.
    """
    flags = COMPRESSION_FLAGS[compression] | layout << 2 | SIZED_ALLELES * sized_alleles
    if isinstance(samples, int):
        n_samples, ids = samples, b""
    else:
        n_samples = len(samples)
        ids = _prefixed(samples) if isinstance(samples, Texts) else _encode_ids(samples)
        flags |= HAS_SAMPLE_IDS
    header_length = FIXED_HEADER_BYTES + len(free_data)
    offset = header_length + (8 + len(ids) if flags & HAS_SAMPLE_IDS else 0)
    if offset > U32_MAX:
        raise ValueError(f"the sample ids and free data take {offset:,} bytes; BGEN allows 4 GiB")
    parts = [struct.pack("<4I4s", offset, header_length, 0, n_samples, b"bgen"), free_data]
    parts.append(_u32(flags))
    if flags & HAS_SAMPLE_IDS:
        parts += [_u32(8 + len(ids)), _u32(n_samples), ids]
    return b"".join(parts)


def _prefixed(ids: Texts) -> bytes:
    content, bounds = ids.pack()
    lengths = np.diff(bounds)
    for number in np.flatnonzero(lengths > U16_MAX)[:1]:
        raise ValueError(
            f"sample {number}: the id takes {lengths[number]:,} bytes, but BGEN allows {U16_MAX:,}"
        )
    return np.insert(content, bounds[:-1].repeat(2), lengths.astype("<u2").view(np.uint8)).tobytes()


def _encode_ids(ids: Sequence[Name]) -> bytes:
    encoded = bytearray()
    for number, name in enumerate(ids):
        try:
            stored = name_bytes(name, "the id")
        except ValueError as error:
            raise ValueError(f"sample {number}: {error}") from None
        encoded += _u16(len(stored)) + stored
    return bytes(encoded)


def encode_identity(
    layout: int,
    n_samples: int,
    chrom: Name,
    pos: int,
    alleles: Sequence[Name],
    rsid: Name,
    varid: Name,
) -> bytes:
    """A variant's identifying data in layout 1 or 2. A ValueError says what does not fit."""
    if layout == 1 and len(alleles) != 2:
        raise ValueError(f"layout 1 holds exactly 2 alleles, not {len(alleles)}; use layout=2")
    if not 1 <= len(alleles) <= U16_MAX:
        raise ValueError(f"a variant has 1 to {U16_MAX:,} alleles, not {len(alleles):,}")
    parts = [_u32(n_samples)] if layout == 1 else []
    for name, what in ((varid, "varid"), (rsid, "rsid"), (chrom, "chrom")):
        stored = name_bytes(name, what)
        parts += _u16(len(stored)), stored
    parts.append(_u32(whole_number(pos, "pos", 0, U32_MAX)))
    if layout == 2:
        parts.append(_u16(len(alleles)))
    for allele in alleles:
        stored = name_bytes(allele, "an allele", U32_MAX)
        parts += _u32(len(stored)), stored
    return b"".join(parts)
