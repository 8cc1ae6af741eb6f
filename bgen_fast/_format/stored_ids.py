"""The ids of a file's sample block, byte for byte."""

import struct

import numpy as np

from bgen_fast._format.data import DataFile
from bgen_fast._format.header import DAMAGED
from bgen_fast._native.text.string_column import split_prefixed
from bgen_fast._util.errors import BgenError
from bgen_fast._util.string_column import Texts
from bgen_fast._util.wording import option

FIRST_IDS_BYTES = 256


def first_stored_ids(data: DataFile) -> list[str]:
    """The first few, for the price of a small read."""
    start = data.start.sample_block + 8
    size = min(FIRST_IDS_BYTES, data.first_variant - start)
    if size <= 0:
        return []
    content = np.frombuffer(data.read_up_to(start, size), np.uint8)
    return Texts(content, *split_prefixed(content, min(data.header.n_samples, size))).tolist()


def stored_ids(data: DataFile) -> Texts:
    """Not recoded as UTF-8."""
    start, n_samples = data.start.sample_block, data.header.n_samples
    room = data.first_variant - start

    def damaged(problem: str) -> BgenError:
        return BgenError(
            f"{data.name}, sample block at byte {start}: {problem}. {DAMAGED} To replace these "
            f"ids, give a sample file with {option('sample_path')}."
        )

    if room < 8:
        raise damaged(f"expected at least 8 bytes before the first variant, found {room}")
    length, count = struct.unpack("<II", data.source.read(start, 8))
    if count != n_samples:
        raise damaged(f"expected the header's {n_samples:,} samples, found {count:,}")
    # The ids' own lengths say where they end, and some producers miscount the block's.
    content = np.frombuffer(data.source.read(start + 8, room - 8), np.uint8)
    starts, ends = split_prefixed(content, count)
    if len(starts) < count:
        raise damaged(f"expected {count:,} ids before the first variant, found {len(starts):,}")
    used = 8 + int(ends[-1] if count else 0)
    if used not in (length, room):
        raise damaged(f"expected ids of {length:,} bytes in all, found {used:,}")
    return Texts(content, starts, ends)
