"""Guards the generators that users get.

Before Python 3.15, a free-threaded interpreter crashes if two threads resume one generator at
once: https://github.com/python/cpython/issues/120321. With the GIL, that is a ValueError.
"""

import sys
import threading
from collections.abc import Callable, Generator
from functools import wraps
from typing import Any, ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")

NEEDS_GUARD = "t" in sys.abiflags and sys.version_info < (3, 15)


def guarded(
    function: Callable[P, Generator[T, None, None]],
) -> Callable[P, Generator[T, None, None]]:
    """Make a generator function's results raise that ValueError on every Python."""
    if not NEEDS_GUARD:
        return function

    @wraps(function)
    def start(*args: P.args, **kwargs: P.kwargs) -> Generator[T, None, None]:
        return _Guarded(function(*args, **kwargs))

    return start


class _Guarded(Generator[T, None, None]):
    def __init__(self, generator: Generator[T, None, None]) -> None:
        self._generator = generator
        self._running = threading.Lock()

    def __next__(self) -> T:
        # The inherited method is outside this package, so `warn` would take it for the user's code.
        return self.send(None)

    def send(self, value: None) -> T:
        return self._resume(self._generator.send, value)

    def throw(self, *error: Any) -> T:
        return self._resume(self._generator.throw, *error)

    def _resume(self, method: Callable[..., T], *arguments: object) -> T:
        if not self._running.acquire(blocking=False):
            raise ValueError("generator already executing")
        try:
            return method(*arguments)
        finally:
            self._running.release()
