"""Cuts a BGEN stream into its header and runs of whole records."""

import io
import math
import os
import select
from typing import BinaryIO, NamedTuple

import numpy as np

from bgen_fast._format.data import DataFile
from bgen_fast._format.faults import Fault, Place, fault_error
from bgen_fast._format.header import DAMAGED, ends_in_header, read_start
from bgen_fast._format.records import Records, finished
from bgen_fast._io.held import HeldSource
from bgen_fast._io.urls import is_url, redact
from bgen_fast._native.core.record_walker import Walker
from bgen_fast._native.core.status import Status
from bgen_fast._native.core.window import Window
from bgen_fast._util.errors import BgenError, printable

READ_SIZE = 1 << 20
# A file's size shows up a damaged length at once. A stream's is unknown, so lengths are judged.
TRUSTED_RECORD = 1 << 22
LARGEST_RECORD = 1 << 30
TRUSTED_SAMPLE_BLOCK = 1 << 24
ID_BYTES = 256
MOST_PLOIDY = 63
BLOCK_HEAD = 8


class Received(NamedTuple):
    """Whole records, and the fault of the one after them, if it has one."""

    records: Records
    source: HeldSource


class Pipe:
    """Reads a binary file forwards, keeping only the bytes that have not been handed out."""

    def __init__(self, file: BinaryIO) -> None:
        if isinstance(file, str | bytes | os.PathLike) or not hasattr(file, "read"):
            raise TypeError(
                f"stream() takes a binary file object, not {type(file).__name__}; "
                "bgen_fast.open() takes a path or a URL"
            )
        if isinstance(file, io.TextIOBase):
            raise _text_mode()
        name = getattr(file, "name", None)
        name = name if isinstance(name, str) else "<stream>"
        self.name = redact(name) if is_url(name) else printable(name)
        self._file = file
        # `read1` gives what has arrived, where `read` would wait for all that is asked for.
        self._read = file.read1 if isinstance(file, io.BufferedReader) else file.read
        self._buffer = bytearray()
        self.offset = 0  # of the buffer's first byte
        self.n_read = 0  # variants
        self.data = self._read_start()

    def at_end(self) -> bool:
        return not self._fill(1)

    def take(self, count: int, enough_bytes: float) -> Received:
        """The next `count` records, or fewer once they fill `enough_bytes` or one has a fault."""
        walker = Walker(self.data.encoding, True, 0)
        place, fault = 0, None
        while walker.count < count and place < enough_bytes and fault is None:
            place, fault = walker.walk(Window.of_buffer(self._buffer), place, self.offset, count)
            if fault and fault[0] == Status.CUT_SHORT:
                fault = self._receive(place, fault[1])
        origin, content = self.offset, self._hand_out(place)
        self.n_read += walker.count
        source = HeldSource(self.name, origin, self.offset, lambda: content)
        return Received(finished(walker, fault), source)

    def error(self, fault: Fault) -> Exception:
        """The error for the fault of the next record."""
        place = Place(self.name, self.offset, self.n_read)
        if fault[0] != Status.BEYOND_NEED:
            return fault_error(fault, place)
        return BgenError(
            f"{place}: expected a record of at most {fault[1]:,} bytes, found a length of "
            f"{fault[2]:,}. {DAMAGED} If you know that the data is valid, save the stream to a "
            "file and open that file."
        )

    def _receive(self, place: int, needed: int) -> Fault | None:
        """Wait for `needed` bytes of the record at `place`, unless it cannot be so long."""
        if needed > TRUSTED_RECORD and needed > (longest := self._longest(place)):
            return Status.BEYOND_NEED, longest, needed
        if not self._fill(place + needed):
            return Status.CUT_SHORT, needed, len(self._buffer) - place
        return None

    def _longest(self, place: int) -> int:
        """The most bytes that the record at `place` can have, by what else it says."""
        header = self.data.header
        walker = Walker(self.data.encoding, False, 0)

        def visit(size: int) -> Fault | None:
            return walker.visit(Window.of_buffer(self._buffer), np.array([place]), np.array([size]))

        # With no room, the parser answers with the length of what comes before the block.
        _, names_size, _ = visit(0) or (0, 0, 0)
        block = place + names_size
        if visit(names_size) or not self._fill(block + BLOCK_HEAD):
            return LARGEST_RECORD  # the names are incomplete, and have a limit of their own
        most = 6 * header.n_samples
        if header.layout == 2:
            n_alleles = int(walker.finish()[0]["n_alleles"][0])
            is_plain = header.compression == "none"
            ploidy = min(self._buffer[block + 7], MOST_PLOIDY) if is_plain else MOST_PLOIDY
            values = max(math.comb(ploidy + n_alleles - 1, ploidy), ploidy * n_alleles)
            most = 10 + header.n_samples * (1 + 4 * values)
            if not is_plain:
                most = min(most, int.from_bytes(self._buffer[block : block + 4], "little"))
        # Compression can make data a little longer.
        return min(names_size + most + most // 4 + TRUSTED_RECORD, LARGEST_RECORD)

    def _read_start(self) -> DataFile:
        def read(offset: int, size: int) -> bytes:
            self._fill(offset + size)
            return bytes(self._buffer[offset : offset + size])

        start = read_start(self.name, read)
        header = start.header
        id_bytes = min(TRUSTED_SAMPLE_BLOCK + ID_BYTES * header.n_samples, LARGEST_RECORD)
        kept = min(start.first_variant, start.sample_block + id_bytes * header.has_sample_ids)
        self._fill(kept)
        content = self._hand_out(kept)
        while self.offset < start.first_variant:
            if self.at_end():
                raise ends_in_header(self.name, start.first_variant, self.offset)
            self._hand_out(start.first_variant - self.offset)
        source = HeldSource(self.name, 0, kept, lambda: content)
        return DataFile(source, start._replace(first_variant=kept))

    def _hand_out(self, size: int) -> bytes:
        content = bytes(memoryview(self._buffer)[:size])
        del self._buffer[:size]
        self.offset += len(content)
        return content

    def _fill(self, size: int) -> bool:
        """Whether the stream lasted until the buffer had `size` bytes."""
        while len(self._buffer) < size:
            # `read1` does not tell the end from a file that has nothing yet, but `read` does.
            more: bytes | str | None = self._read(READ_SIZE) or self._file.read(1)
            if isinstance(more, str):
                raise _text_mode()
            if more is None:  # the file does not block
                select.select([self._file], [], [])
            elif more:
                self._buffer += more
            else:
                return False
        return True


def _text_mode() -> TypeError:
    return TypeError(
        'stream() needs bytes, and this file is in text mode. Open it with "rb", or pass '
        "sys.stdin.buffer for standard input"
    )
