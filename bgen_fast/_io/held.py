"""A stretch of a file, held in memory, as a source of bytes."""

from collections.abc import Callable, Iterator

from bgen_fast._io.sources import Source, Sweep
from bgen_fast._native.core.window import Window
from bgen_fast._util.lazy import lazy
from bgen_fast._util.rows import Integers


class HeldSource(Source):
    """The bytes from `origin` to `end`, at their offsets in the file. `load` runs on first need."""

    def __init__(self, name: str, origin: int, end: int, load: Callable[[], bytes]) -> None:
        self.name = name
        self.size = end
        self._origin = origin
        self._load: Callable[[], bytes] | None = load

    def read(self, start: int, size: int) -> bytes:
        if start < self._origin or start + size > self.size:
            raise ValueError(f"only bytes {self._origin}-{self.size} of {self.name} are available")
        return self._content[start - self._origin :][:size].tobytes()

    def windows(self, offsets: Integers, sizes: Integers) -> Iterator[tuple[Window, Integers]]:
        yield Window.of_buffer(self._content), offsets - self._origin

    def sweep(self, start: int) -> Sweep:
        return lambda offset, size: (Window.of_buffer(self._content), self._origin)

    def check_open(self) -> None:
        if self._load is None:
            raise self.closed_error()

    def close(self) -> None:
        self._load = None
        vars(self).pop("_content", None)

    @lazy
    def _content(self) -> memoryview:
        if self._load is None:
            raise self.closed_error()
        return memoryview(self._load())
