"""Compresses genotype blocks and frames them as the file stores them."""

import struct
import threading
from functools import lru_cache

import deflate
import zstandard
from zlib_ng import zlib_ng

from bgen_fast._native.core.tokens import largest_zstd_frame
from bgen_fast._write.encode import U32_MAX, whole_number

# Each compression's lowest, default and highest level.
LEVELS = {"zlib": (0, 6, 9), "zstd": (1, 3, 22)}

# libdeflate compresses large blocks as tightly as stock zlib, and zlib-ng does not when
# they are sparse. On small ones zlib-ng is quicker.
LIBDEFLATE_FROM_BYTES = 1 << 15

ZLIB_HEADER = b"\x78\x9c"
# The byte of a Zstandard frame that says whether it ends in a checksum, and the bit.
ZSTD_FLAGS, ZSTD_HAS_CHECKSUM = 4, 4
# At this level, zstd does little but copy a block and work out its checksum.
ZSTD_CHECKSUM_ONLY = -(1 << 16)


class BlockCompressor:
    """Turns an uncompressed block into what follows a variant's identifying data.

    One object serves any number of threads, and releases the GIL while it compresses.
    A zlib block always has a checksum. Unless `always_checksum`, a zstd block has none if it is
    small enough for the token readers, which cannot verify one.
    """

    def __init__(
        self, layout: int, compression: str, level: int | None = None, always_checksum: bool = False
    ) -> None:
        if compression not in ("none", *LEVELS):
            raise ValueError(f"compression must be 'none', 'zlib' or 'zstd', not {compression!r}")
        if compression == "zstd" and layout != 2:
            raise ValueError(f"zstd needs layout 2; layout {layout} takes 'zlib' or 'none'")
        if compression == "none" and level is not None:
            raise ValueError("level has no meaning with compression='none'")
        lowest, default, highest = LEVELS.get(compression, (0, 0, 0))
        self.layout = layout
        self.compression = compression
        self._level = whole_number(
            default if level is None else level, f"the {compression} level", lowest, highest
        )
        self.adds_checksums = always_checksum and compression == "zstd"
        self._per_thread = threading.local()

    def at_level(self, level: int | None) -> "BlockCompressor":
        return BlockCompressor(self.layout, self.compression, level, self.adds_checksums)

    def __call__(self, block: bytes | memoryview) -> bytes:
        """The block's length fields, then its compressed bytes."""
        if self.compression == "none":
            return _lengths(len(block)) + block if self.layout == 2 else bytes(block)
        body = self._zlib(block) if self.compression == "zlib" else self._zstd(block)
        if self.layout == 2:
            return _lengths(len(body) + 4, len(block)) + body
        return _lengths(len(body)) + body

    def _zlib(self, block: bytes | memoryview) -> bytes | bytearray:
        if len(block) < LIBDEFLATE_FROM_BYTES or self._level == 0:
            return zlib_ng.compress(block, self._level)
        # The ploidy bytes take a fifth of the time, and are the same in most blocks.
        if self.layout == 2 and _n_samples(block) >= LIBDEFLATE_FROM_BYTES:
            start, deflated = _diploid_start(_n_samples(block))
            if start.startswith(memoryview(block)[: len(start)]):
                rest = deflate.deflate_compress(memoryview(block)[len(start) :], self._level)
                return b"".join([deflated, rest, zlib_ng.adler32(block).to_bytes(4, "big")])
        return deflate.zlib_compress(block, self._level)

    def _zstd(self, block: bytes | memoryview) -> bytes | bytearray:
        frame = self._zstd_context(self._level, self.adds_checksums).compress(block)
        if self.adds_checksums or len(frame) <= largest_zstd_frame(_n_samples(block)):
            return frame
        # Working the checksum out for every block would add half to the time of a small one.
        checked = bytearray(frame)
        checked[ZSTD_FLAGS] |= ZSTD_HAS_CHECKSUM
        return checked + self._zstd_context(ZSTD_CHECKSUM_ONLY, True).compress(block)[-4:]

    def _zstd_context(self, level: int, checksum: bool) -> zstandard.ZstdCompressor:
        contexts: dict[str, zstandard.ZstdCompressor] = vars(self._per_thread)
        if str(level) not in contexts:
            contexts[str(level)] = zstandard.ZstdCompressor(level=level, write_checksum=checksum)
        return contexts[str(level)]


def _n_samples(block: bytes | memoryview) -> int:
    return int.from_bytes(block[:4], "little")


@lru_cache(maxsize=2)
def _diploid_start(n_samples: int) -> tuple[bytes, bytes]:
    """How a block of two alleles and called diploids starts, and a zlib stream up to there."""
    start = struct.pack("<IHBB", n_samples, 2, 2, 2) + b"\2" * n_samples
    stream = zlib_ng.compressobj(9, wbits=-15)
    return start, ZLIB_HEADER + stream.compress(start) + stream.flush(zlib_ng.Z_SYNC_FLUSH)


def _lengths(*lengths: int) -> bytes:
    if max(lengths) > U32_MAX:
        raise ValueError(f"a block of {max(lengths):,} bytes is over BGEN's limit of 4 GiB")
    return struct.pack(f"<{len(lengths)}I", *lengths)
