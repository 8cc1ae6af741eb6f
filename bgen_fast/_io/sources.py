"""Where a file's bytes come from."""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from bgen_fast._native.core.window import Window
from bgen_fast._util.rows import Integers

if TYPE_CHECKING:
    from bgen_fast._io.local import LocalSource

# Called with rising offsets: sweep(offset, size) gives a window that holds those bytes, and the
# window's own offset in the file.
Sweep: TypeAlias = Callable[[int, int], tuple[Window, int]]

IN_ORDER_BYTES = 1 << 24


class Source(ABC):
    name: str  # safe to show
    size: int
    version: int | str = ""  # with the size, it tells the file from one that replaces it
    is_remote = False

    @abstractmethod
    def read(self, start: int, size: int) -> bytes:
        """Exactly these bytes, which lie within `size`."""

    def read_each(self, offsets: Integers, sizes: Integers) -> list[bytes]:
        return list(map(self.read, offsets.tolist(), sizes.tolist()))

    @abstractmethod
    def windows(self, offsets: Integers, sizes: Integers) -> Iterator[tuple[Window, Integers]]:
        """Cover the ranges in order: each window comes with the places of the next few in it."""

    def sparse_windows(
        self, offsets: Integers, sizes: Integers
    ) -> Iterator[tuple[Window, Integers]]:
        """`windows` for a reader that wants only a little of each range."""
        return self.windows(offsets, sizes)

    @abstractmethod
    def sweep(self, start: int) -> Sweep:
        """For following the records from `start` on."""

    def local_source(self) -> "LocalSource":
        """An open file on this machine with the same bytes."""
        raise ValueError(f"{self.name} is not a file on this machine")

    @abstractmethod
    def check_open(self) -> None:
        """Raise unless the bytes can still be read."""

    @abstractmethod
    def close(self) -> None: ...

    def as_file(self) -> BinaryIO:
        """For reading from start to end. Closing it leaves the source open."""
        return io.BufferedReader(_InOrder(self), IN_ORDER_BYTES if self.is_remote else 1 << 16)

    def check_unchanged(self) -> None:  # noqa: B027
        """Raise if the bytes have been written over since they were opened."""

    def check_answers(self) -> None:  # noqa: B027
        """Raise unless a server still gives these bytes."""

    def expect_records(self, mean_size: int, is_wide: bool) -> None:  # noqa: B027
        """If the records are wide, readers of names may skip most of the bytes."""

    def expect(self, offsets: Integers, sizes: Integers) -> None:  # noqa: B027
        """These ranges will soon be read from a window that is already at hand."""

    def closed_error(self) -> ValueError:
        return ValueError(f"{self.name} has been closed")


class _InOrder(io.RawIOBase):
    def __init__(self, source: Source) -> None:
        self._source = source
        self._at = 0

    def readable(self) -> bool:
        return True

    def readinto(self, out: Any, /) -> int:
        size = min(len(out), self._source.size - self._at)
        out[:size] = self._source.read(self._at, size) if size else b""
        self._at += size
        return size
