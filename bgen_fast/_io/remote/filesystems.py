"""An object in any other fsspec file system, or chain of them."""

import asyncio
import errno
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import fsspec

from bgen_fast._io.remote import store
from bgen_fast._io.remote.event_loop import EventLoop, in_thread
from bgen_fast._io.remote.store import Identity, RequestError, Store, check_encoding, wrong_length
from bgen_fast._io.urls import protocols

_Opened: TypeAlias = tuple[Any, str]  # a file system, and the object's path in it

# These calls show no progress, so each gets the time that its bytes would take at this rate.
SLOWEST_BYTES_A_SECOND = 1 << 16
_VERSION_FIELDS = ("generation", "ETag", "etag", "mtime", "last_modified", "modify", "created")
# Their first read fetches the whole file.
_CACHES = ("simplecache", "filecache")


class FilesystemStore(Store):
    """Coroutines are awaited on the loop. Blocking calls get threads that nothing else needs."""

    def __init__(self, url: str, options: Mapping[str, Any], loop: EventLoop) -> None:
        self._url, self._options, self._loop = url, options, loop
        protocol, *inner = protocols(url)
        self._kind = fsspec.get_filesystem_class(protocol)
        self._is_async = bool(self._kind.async_impl and not inner)
        self._fetches_whole = any(link in _CACHES for link in (protocol, *inner))
        self._idle: _Opened | None = None
        self._turn = asyncio.Lock()
        self._last_answer = 0.0

    async def identify(self) -> Identity:
        info = await self._call("info", 0)
        if info.get("type") == "directory":
            raise RequestError(errno.EISDIR, "this is a folder, not a file")
        if info.get("size") is None:
            raise RequestError(
                errno.EIO,
                "the storage service does not report the file's size. Download the file and open "
                "the copy",
            )
        check_encoding(info.get("contentEncoding"))
        version = next((str(info[field]) for field in _VERSION_FIELDS if info.get(field)), "")
        identity = Identity(int(info["size"]), version)
        if self.recognise and self.version is None:
            size = min(store.START_BYTES, identity.size)
            self._check_start(await self._read(0, size, identity) if size else b"")
        return identity

    async def read_into(self, out: memoryview, start: int, opened: Identity) -> None:
        data = await self._read(start, len(out), opened)
        if len(data) != len(out):
            await self.confirm(opened)
            raise wrong_length(len(data), len(out))
        out[:] = data

    async def _read(self, start: int, size: int, opened: Identity) -> bytes:
        fetched = opened.size if self._fetches_whole else size
        return bytes(await self._call("cat_file", fetched, start=start, end=start + size))

    async def _call(self, method: str, size: int, **arguments: int) -> Any:
        def invoke(opened: _Opened, prefix: str = "") -> Any:
            files, path = opened
            if method == "info":
                files.invalidate_cache()
            return getattr(files, prefix + method)(path, **arguments)

        # A blocking file system, such as FTP, has one connection that threads must not share.
        async with self._turn:
            is_new = self._idle is None
            self._idle = opened = self._idle or await self._answer(in_thread(self._connect), 0)
            if not opened[0].async_impl:
                self._idle = None
                return await self._answer(
                    in_thread(partial(self._use, invoke, opened, is_new)), size
                )
        call = invoke(opened, "_") if self._is_async else in_thread(partial(invoke, opened))
        return await self._answer(call, size)

    def _use(self, invoke: Callable[[_Opened], Any], opened: _Opened, is_new: bool) -> Any:
        """Only a connection that works is kept. One that has lain idle may have been closed."""
        if not is_new:
            with suppress(Exception):
                result, self._idle = invoke(opened), opened
                return result
            opened = self._connect()
        result, self._idle = invoke(opened), opened
        return result

    async def _answer(self, call: Awaitable[Any], size: int) -> Any:
        """Waits for as long as this call, or another that shares the line, may be under way."""
        seconds = store.SILENCE_SECONDS + size / SLOWEST_BYTES_A_SECOND
        task, left = asyncio.ensure_future(call), seconds
        try:
            while not (await asyncio.wait([task], timeout=left))[0]:
                left = self._last_answer + seconds - time.monotonic()
                if left <= 0:
                    raise RequestError(
                        errno.EAGAIN, f"there was no answer for {seconds:.0f} seconds"
                    )
        finally:
            task.cancel()
        result, self._last_answer = task.result(), time.monotonic()
        return result

    def _connect(self) -> _Opened:
        if not self._is_async:
            files, path = fsspec.url_to_fs(self._url, skip_instance_cache=True, **self._options)
            return files, path
        kind, shared = self._kind, self._loop.clients
        options = {**kind._get_kwargs_from_urls(self._url), **self._options}
        key = fsspec.utils.tokenize(kind, options)
        if key not in shared:
            options |= {"loop": self._loop.loop, "skip_instance_cache": True}
            shared.setdefault(key, kind(**options))
        return shared[key], kind._strip_protocol(self._url)
