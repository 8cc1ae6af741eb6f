"""A file behind a URL as a source of bytes."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from bgen_fast._io.local import LocalSource
from bgen_fast._io.remote.file import RemoteFile
from bgen_fast._io.sources import Source, Sweep
from bgen_fast._native.core.window import Window
from bgen_fast._util.errors import BgenError
from bgen_fast._util.rows import Integers

SWEEP_STEP = 1 << 22


class RemoteSource(Source):
    is_remote = True

    def __init__(self, file: RemoteFile) -> None:
        self.file = file
        self.name = file.name
        self.size = file.size
        self.version = file.version
        self._is_open = True
        self._copy: LocalSource | None = None

    def read(self, start: int, size: int) -> bytes:
        with self._reading():
            return self.file.read(start, size)

    def read_each(self, offsets: Integers, sizes: Integers) -> list[bytes]:
        return [bytes(piece) for piece in self._pieces(offsets, sizes)]

    def windows(self, offsets: Integers, sizes: Integers) -> Iterator[tuple[Window, Integers]]:
        with self._reading():
            for data, places in self.file.fetch(offsets, sizes):
                yield Window.of_buffer(data), places

    def sweep(self, start: int) -> Sweep:
        offsets = np.arange(start, self.size, SWEEP_STEP)
        steps = self._pieces(offsets, np.minimum(SWEEP_STEP, self.size - offsets))
        held, origin = b"", start

        def window_at(offset: int, size: int) -> tuple[Window, int]:
            nonlocal held, origin
            self.check_open()
            end = origin + len(held)
            if offset + size > end:
                parts = [memoryview(held)[offset - origin :]]
                while end < offset + size:
                    parts.append(next(steps))
                    end += len(parts[-1])
                held, origin = b"".join(parts), offset
            return Window.of_buffer(held), origin

        return window_at

    def local_source(self) -> LocalSource:
        """It stays open, as the cache drops a copy once there is a later version."""
        with self._reading():
            self._copy = self._copy or LocalSource(str(self.file.cached_copy()))
        return self._copy

    def check_answers(self) -> None:
        with self._reading():
            self.file.confirm()

    def check_open(self) -> None:
        if not self._is_open:
            raise self.closed_error()

    def close(self) -> None:
        self._is_open, self._copy = False, None

    def _pieces(self, offsets: Integers, sizes: Integers) -> Iterator[memoryview]:
        lengths = iter(sizes.tolist())
        with self._reading():
            for data, places in self.file.fetch(offsets, sizes):
                for place in places.tolist():
                    yield data.data[place : place + next(lengths)]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """A file that has changed is a BgenError, as it is on a disk."""
        self.check_open()
        try:
            yield
        except OSError as error:
            if error.errno == errno.ESTALE:
                raise BgenError(f"{self.name}: {error.strerror}.") from None
            raise
