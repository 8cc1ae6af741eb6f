"""A file behind a URL, read by ranges: in parallel, with retries, and never wrongly."""

import asyncio
import errno
import os
import random
from collections import deque
from collections.abc import Awaitable, Callable, Generator, Mapping
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bgen_fast._io.remote import ranges
from bgen_fast._io.remote.cache import cached_file
from bgen_fast._io.remote.event_loop import EventLoop, event_loop
from bgen_fast._io.remote.store import Recognise, RequestError, Store, error_code
from bgen_fast._io.urls import WEB_PROTOCOLS, protocols, redact, scrubbed, unsigned
from bgen_fast._util.optional import optional_module

T = TypeVar("T")

FIRST_PAUSE_SECONDS = 0.05  # doubled after each attempt
LONGEST_PAUSE_SECONDS = 4
PATIENCE_SECONDS = 120  # no attempt starts later than this after the first failure
# For a server that has never answered, and a file that need not be there.
BRIEF_ATTEMPTS = 4
BRIEF_SECONDS = 5
BYTES_AHEAD = 48 << 20
DOWNLOADS_AHEAD = 16

_PACKAGES = {
    **dict.fromkeys(WEB_PROTOCOLS, ("aiohttp", "remote")),
    **dict.fromkeys(("s3", "s3a"), ("s3fs", "s3")),
    **dict.fromkeys(("gs", "gcs"), ("gcsfs", "gcs")),
}


class Fetched(NamedTuple):
    """The next `len(positions)` ranges asked for. Range i starts at `data[positions[i]]`."""

    data: NDArray[np.uint8]
    positions: NDArray[np.int64]


class _Transfer:
    """What the downloads of one fetch share. It is used on the loop's thread only."""

    def __init__(self, in_flight: int) -> None:
        self.slots = asyncio.Semaphore(in_flight)
        self.turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[Any]] = set()
        self._stopped = False

    def join(self) -> None:
        """Make the running task end with the transfer.

        A task enrols itself, as Ctrl-C can strike its starter before that has a handle on it.
        """
        task = asyncio.current_task()
        if self._stopped or task is None:
            raise asyncio.CancelledError
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def stop(self) -> None:
        self._stopped = True
        for task in self._tasks:
            task.cancel()


class RemoteFile:
    """One version of the object at an fsspec URL. Safe in threads and in a forked child.

    Every failure is an OSError that names the file by `name`, its URL without secrets.
    `version` is the ETag, generation or modification time, or "" if the server gives none; one
    that is passed picks among mirrors. A file with `recognise` is to be read whole, and is refused
    with ENOMSG unless that accepts its first bytes.
    """

    def __init__(
        self,
        url: str,
        storage_options: Mapping[str, Any] | None = None,
        recognise: Recognise | None = None,
        *,
        version: str | None = None,
        is_optional: bool = False,
    ) -> None:
        self.name = redact(url)
        self._url = url
        self._options = dict(storage_options or {})
        self._stores: dict[EventLoop, Store] = {}
        self._recognise, self._wanted = recognise, version
        loop, store = self._connection()
        self._identity = loop.complete(
            self._retried(store.identify, is_brief=lambda: is_optional or not store.is_reached)
        )
        self.size, self.version = self._identity
        self._wanted = store.version = self.version

    def __repr__(self) -> str:
        return f"RemoteFile({self.name!r})"

    def confirm(self) -> None:
        """Check that the server still gives this version."""
        loop, store = self._connection()
        loop.complete(self._retried(partial(store.confirm, self._identity)))

    def read(self, start: int, size: int) -> bytes:
        """Exactly `size` bytes from `start`. A range outside the file is a ValueError."""
        (fetched,) = self.fetch(np.array([start], np.int64), np.array([size], np.int64))
        return fetched.data.tobytes()

    def fetch(
        self, offsets: NDArray[np.int64], sizes: NDArray[np.int64], *, in_flight: int = 32
    ) -> Generator[Fetched, None, None]:
        """Yield the ranges in request order, in parts of some megabytes.

        Later parts download while the caller works, until the iterator is closed or dropped.
        """
        if in_flight < 1:
            raise ValueError(f"in_flight must be at least 1, not {in_flight}")
        loop, store = self._connection()
        transfer = _Transfer(in_flight)
        downloads = ranges.plan(offsets, sizes, self.size)
        upcoming = next(downloads, None)
        started: deque[tuple[Future[Fetched], int]] = deque()

        def start_more() -> None:
            nonlocal upcoming
            while upcoming is not None and len(started) < DOWNLOADS_AHEAD:
                if started and sum(size for _, size in started) + upcoming.size > BYTES_AHEAD:
                    break
                future = loop.start(self._download(store, upcoming, transfer))
                started.append((future, upcoming.size))
                upcoming = next(downloads, None)

        try:
            start_more()
            while started:
                fetched = loop.result(started.popleft()[0])
                start_more()
                yield fetched
                del fetched
        finally:
            loop.call_soon(transfer.stop)

    def cached_copy(self) -> Path:
        """A local copy in the user's cache folder, downloaded only if this version is not there."""
        client = self._options.get("client_kwargs") or {}
        endpoint = self._options.get("endpoint_url") or client.get("endpoint_url") or ""
        source = f"{unsigned(self._url)} {redact(endpoint)}"
        suffix = os.path.splitext(self.name)[1]
        return cached_file(source, suffix, self.version, self.size, self._copy_to)

    def _copy_to(self, file: BinaryIO) -> None:
        offsets = np.arange(0, self.size, ranges.DOWNLOAD_BYTES, dtype=np.int64)
        sizes = np.minimum(self.size - offsets, ranges.DOWNLOAD_BYTES)
        with closing(self.fetch(offsets, sizes)) as downloads:
            for download in downloads:
                file.write(download.data.data)

    def _connection(self) -> tuple[EventLoop, Store]:
        loop = event_loop()
        if loop not in self._stores:
            store = _open_store(self._url, self._options, loop)
            store.recognise, store.version = self._recognise, self._wanted
            self._stores.setdefault(loop, store)
        return loop, self._stores[loop]

    async def _download(
        self, store: Store, download: ranges.Download, transfer: _Transfer
    ) -> Fetched:
        transfer.join()
        data = np.empty(download.size, np.uint8)
        try:
            # Pieces take turns to send, so that the one needed first arrives first.
            async with asyncio.TaskGroup() as requests, transfer.turn:
                for start, position, length in download.requests():
                    out = data.data[position : position + length]
                    request = partial(store.read_into, out, start, self._identity)
                    await transfer.slots.acquire()
                    task = requests.create_task(self._retried(request, f" at byte {start}"))
                    task.add_done_callback(lambda _: transfer.slots.release())
        except ExceptionGroup as group:
            first = group.exceptions[0]
        else:
            await self._retried(partial(store.confirm_reads, self._identity))
            return Fetched(data, download.positions)
        raise first

    async def _retried(
        self,
        request: Callable[[], Awaitable[T]],
        place: str = "",
        is_brief: Callable[[], bool] = bool,
    ) -> T:
        clock = asyncio.get_running_loop().time
        began, failed, longest = clock(), None, FIRST_PAUSE_SECONDS
        for attempt in count(1):
            try:
                return await request()
            except RequestError as failure:
                code, text, asked = failure.code, failure.text, failure.pause
            except Exception as error:
                code, asked = error_code(error), 0
                text = scrubbed(f"{type(error).__name__}: {error}", self._url, self._options)
            if code != errno.EAGAIN:
                break
            failed = failed or clock()
            left = (began + BRIEF_SECONDS if is_brief() else failed + PATIENCE_SECONDS) - clock()
            if left <= max(asked, 0) or (is_brief() and attempt >= BRIEF_ATTEMPTS):
                code, text = errno.EIO, f"gave up{place} after {attempt} attempts: {text}"
                text += f", and the server asked for a pause of {asked:.0f} seconds" * (asked > 0)
                break
            pause = random.SystemRandom().uniform(longest / 2, longest)
            await asyncio.sleep(min(max(pause, asked), left))
            longest = min(2 * longest, LONGEST_PAUSE_SECONDS)
        # Raised outside the handlers, so that the original, with its URL, is not chained to it.
        raise OSError(code, text, self.name)


def _open_store(url: str, options: Mapping[str, Any], loop: EventLoop) -> Store:
    """It sends no request."""
    chain = protocols(url)
    for package, extra in (_PACKAGES[protocol] for protocol in chain if protocol in _PACKAGES):
        optional_module("fsspec", extra)
        optional_module(package, extra)
    fsspec = optional_module("fsspec", "remote")
    for protocol in chain:
        fsspec.get_filesystem_class(protocol)  # names an unknown protocol or a missing package
    if len(chain) == 1 and chain[0] in WEB_PROTOCOLS:
        from bgen_fast._io.remote.web import WebStore

        return WebStore(url, options, loop)
    if chain in (["s3"], ["s3a"]):
        from bgen_fast._io.remote.s3 import S3Store

        return S3Store(url, options, loop)
    from bgen_fast._io.remote.filesystems import FilesystemStore

    return FilesystemStore(url, options, loop)
