"""The thread that runs a process's network requests.

fsspec's own loop will not do: a forked child shares its epoll set with the parent, and by
cleaning up the sessions that it inherited would unhook the parent's sockets.
"""

import asyncio
import atexit
import concurrent.futures
import ctypes
import os
import selectors
import threading
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")

POLL_SECONDS = 0.1
CLOSING_SECONDS = 2


class EventLoop:
    """An asyncio loop on a daemon thread, and the clients whose sessions live on it."""

    def __init__(self) -> None:
        self.pid = os.getpid()
        self.clients: dict[str, Any] = {}
        self.closers: list[Callable[[], Awaitable[None]]] = []
        self.loop = asyncio.SelectorEventLoop(selectors.PollSelector())
        # Faults reach callers through futures. The default handler would also log signed URLs.
        self.loop.set_exception_handler(lambda loop, context: None)
        threading.Thread(target=self.loop.run_forever, name="bgen-fast-io", daemon=True).start()
        atexit.register(self._close_sessions)

    def start(self, work: Coroutine[Any, Any, T]) -> concurrent.futures.Future[T]:
        """Begin `work` in the background."""
        return asyncio.run_coroutine_threadsafe(work, self.loop)

    def result(self, future: concurrent.futures.Future[T]) -> T:
        """Wait for started work. Ctrl-C ends the wait and the work."""
        if self.pid != os.getpid():
            raise RuntimeError(
                "a remote read that began before a fork cannot continue in the child process"
            )
        try:
            # A signal that lands on another thread does not wake an endless wait.
            while not future.done():
                with suppress(TimeoutError):
                    future.exception(POLL_SECONDS)
            return future.result()
        finally:
            future.cancel()

    def call_soon(self, callback: Callable[[], None]) -> None:
        """Run `callback` on the loop's thread, unless that thread is the parent process's."""
        if self.pid == os.getpid():
            self.loop.call_soon_threadsafe(callback)

    def complete(self, work: Coroutine[Any, Any, T]) -> T:
        """Do `work` and return its result."""
        return self.result(self.start(work))

    def _close_sessions(self) -> None:
        async def close() -> None:
            await asyncio.gather(*(closer() for closer in self.closers), return_exceptions=True)

        if self.pid == os.getpid():
            with suppress(TimeoutError):
                self.start(close()).result(CLOSING_SECONDS)


def in_thread(call: Callable[[], T]) -> "asyncio.Future[T]":
    """A blocking call on a thread of its own, which may be left behind if it never returns.

    The loop's executor is for looking up host names, which such a call may be waiting for.
    """
    future: concurrent.futures.Future[T] = concurrent.futures.Future()

    def finish() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)

    threading.Thread(target=finish, name="bgen-fast-io-call", daemon=True).start()
    return asyncio.wrap_future(future)


_loops: dict[int, EventLoop] = {}
_lock = threading.Lock()


def event_loop() -> EventLoop:
    """This process's loop, started on first use."""
    with _lock:
        if os.getpid() not in _loops:
            _loops[os.getpid()] = EventLoop()
        return _loops[os.getpid()]


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()
    # The parent's sessions must never be finalised here, not even as the interpreter ends.
    for loop in _loops.values():
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(loop))


os.register_at_fork(after_in_child=_after_fork)
