"""A file on a disk or a network mount as a source of bytes."""

import io
import mmap
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np

from bgen_fast._io.read_ahead import (
    LEAD,
    SLOW_READ_SECONDS,
    SMALL_GAP,
    SMALL_REQUEST,
    ReadAhead,
    StorageSpeed,
    ask_for,
    time_a_read,
)
from bgen_fast._io.sources import Source, Sweep
from bgen_fast._native.core.window import Window
from bgen_fast._util.errors import BgenError, printable
from bgen_fast._util.rows import Integers
from bgen_fast._util.wording import either

# A scan reads through this many bytes at a time.
SCAN_STEP = 1 << 21
# While it skips, it times a read after at most this many records.
MOST_SKIPS = 1024
NAMES_BYTES = 512
# A read that takes longer did not come from the cache.
CACHED_READ_SECONDS = 5e-5
LARGEST_FETCHED_WHOLE = 1 << 30


class _OpenFile(io.FileIO):
    """Closes without a warning when the last window lets go of it."""

    def __del__(self) -> None:
        self.close()


class LocalSource(Source):
    def __init__(self, path: str, mapped: bool = False) -> None:
        self.name = printable(path)
        self.path = Path(os.path.abspath(path))
        # Opening a pipe would block.
        mode = os.stat(path).st_mode
        if stat.S_ISDIR(mode):
            raise BgenError(f"{self.name} is a folder, not a file. Give the path of a file in it.")
        if not stat.S_ISREG(mode):
            raise BgenError(
                f"{self.name} is a pipe or a device, not a regular file. "
                + either(
                    "Use bgen_fast.stream() to read BGEN data from a source that is not seekable.",
                    "To read BGEN data from a pipe, send it to standard input and give - as FILE.",
                )
            )
        file = _OpenFile(path)
        self.facts = os.fstat(file.fileno())
        self.size = self.facts.st_size
        self.version = self.facts.st_mtime_ns
        self._ahead = ReadAhead(self.size)
        self._speed = StorageSpeed()
        self._record_size, self._is_wide = 1, False
        self._skips = 0
        window = Window.of_file(file, self.size, mapped)
        # The file, the window for blocks, and the window for names.
        self._open: tuple[_OpenFile, Window, Window] | None = (file, window, window)

    def read(self, start: int, size: int) -> bytes:
        file = self._checked()[0]
        if size >= SMALL_REQUEST // 2:
            self._ahead.expect_range(file.fileno(), start, start + size)
        data = b""
        while len(data) < size:
            more = os.pread(file.fileno(), size - len(data), start + len(data))
            if not more:
                raise self._shrunk(start + len(data))
            data += more
        return data

    def read_each(self, offsets: Integers, sizes: Integers) -> list[bytes]:
        self.expect(offsets, sizes)
        return super().read_each(offsets, sizes)

    def windows(self, offsets: Integers, sizes: Integers) -> Iterator[tuple[Window, Integers]]:
        self.expect(offsets, sizes)
        yield self._checked()[1], offsets

    def sparse_windows(
        self, offsets: Integers, sizes: Integers
    ) -> Iterator[tuple[Window, Integers]]:
        step = LEAD // 2 // min(self._record_size, SMALL_REQUEST)
        for start in range(0, len(offsets), step):
            file, _, window = self._checked()
            some, lengths = offsets[start : start + step], sizes[start : start + step]
            if len(some) > 1:
                latency = time_a_read(file.fileno(), int(some[-1]))
                if latency > CACHED_READ_SECONDS or not self._is_wide:
                    gap = min(max(self._speed.bytes_in(latency), SMALL_GAP), 2 * SMALL_REQUEST)
                    heads = np.minimum(lengths, NAMES_BYTES)
                    self._ahead.expect_ranges(file.fileno(), some, heads, gap)
            yield window, some

    def sweep(self, start: int) -> Sweep:
        if not self._ahead.is_in_stream(start):
            self._speed.forget_latency()
        return self._wide_records_at if self._is_wide else self._narrow_records_at

    def _narrow_records_at(self, offset: int, size: int) -> tuple[Window, int]:
        file, window, _ = self._checked()
        stop = offset + max(size, SCAN_STEP)
        self._ahead.expect_range(file.fileno(), offset, stop)
        return window.up_to(stop), 0

    def _wide_records_at(self, offset: int, size: int) -> tuple[Window, int]:
        """Skips from one record's names to the next's, unless reading through is quicker."""
        file, _, window = self._checked()
        if self._speed.bytes_a_wait() > self._record_size and offset < self.size:
            began = perf_counter()
            content = self.read(offset, min(size + SCAN_STEP, self.size - offset))
            self._speed.note_transfer(len(content), perf_counter() - began)
            return Window.of_buffer(content), offset
        # This is where the next record starts, so the read is not wasted.
        latency = time_a_read(file.fileno(), offset + size)
        self._speed.note_latency(latency)
        is_slow = self._speed.bytes_in(latency) > self._record_size
        self._skips = 0 if is_slow else min(2 * self._skips + 1, MOST_SKIPS)
        return window.up_to(offset + size + NAMES_BYTES + self._skips * self._record_size), 0

    def expect(self, offsets: Integers, sizes: Integers) -> None:
        if len(offsets) > 1:
            self._ahead.expect_ranges(self._checked()[0].fileno(), offsets, sizes)
        elif len(offsets) and sizes[0] >= SMALL_GAP:
            start = int(offsets[0])
            self._ahead.expect_range(self._checked()[0].fileno(), start, start + int(sizes[0]))

    def expect_whole(self) -> None:
        """All of the file is about to be read, in any order and by any means."""
        descriptor = self._checked()[0].fileno()
        if time_a_read(descriptor, self.size // 2) > SLOW_READ_SECONDS:
            ask_for(descriptor, 0, min(self.size, LARGEST_FETCHED_WHOLE))

    def local_source(self) -> "LocalSource":
        return self

    def is_at_path(self) -> bool:
        """Whether the path still leads to this very file, as it was."""
        try:
            now = os.stat(self.path)
        except OSError:
            return False
        return os.path.samestat(now, self.facts) and self._is_as_opened(now)

    def check_unchanged(self) -> None:
        if not self._is_as_opened(os.fstat(self._checked()[0].fileno())):
            raise BgenError(
                f"{self.name} has been changed since it was opened. Open the BGEN file again."
            )

    def _is_as_opened(self, now: os.stat_result) -> bool:
        return (now.st_size, now.st_mtime_ns) == (self.size, self.version)

    def mapping(self) -> mmap.mmap | None:
        """None where the file system cannot map files."""
        try:
            return mmap.mmap(self._checked()[0].fileno(), self.size, access=mmap.ACCESS_READ)
        except OSError:
            return None

    def expect_records(self, mean_size: int, is_wide: bool) -> None:
        self._record_size, self._is_wide = max(mean_size, 1), is_wide
        self._ahead.is_needed = is_wide
        if is_wide:
            # A fault in a mapping would pull in the blocks around each name.
            file, window, _ = self._checked()
            self._open = (file, window, Window.of_file(file, self.size, False))

    def check_open(self) -> None:
        self._checked()

    def close(self) -> None:
        self._open = None

    def _checked(self) -> tuple[_OpenFile, Window, Window]:
        opened = self._open
        if opened is None:
            raise self.closed_error()
        if (size := opened[1].size_now()) < self.size:
            raise self._shrunk(size)
        return opened

    def _shrunk(self, size: int) -> BgenError:
        return BgenError(
            f"{self.name} has shrunk from {self.size:,} to {size:,} bytes since it was opened. "
            "Wait until nothing is writing to it, then open it again."
        )
