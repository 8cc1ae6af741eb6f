"""Checked requests to a store that speaks HTTP.

fsspec's `cat_file` drops a reply's status and headers, which are the only proof that its bytes
are the ones asked for. So HTTP and S3 are asked through their own clients.
"""

import asyncio
import errno
import os
import re
import tempfile
import time
import weakref
from abc import abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager, suppress
from email.utils import parsedate_to_datetime
from typing import NamedTuple

from bgen_fast._io.remote.store import (
    START_BYTES,
    Identity,
    RequestError,
    Store,
    check_encoding,
    is_encoded,
    replaced,
    status_fault,
    wrong_length,
)

_CONTENT_RANGE = re.compile(r"(?i)bytes[ =]([0-9]+)-([0-9]+)/([0-9]+)")


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]  # looked up in lower case
    read: Callable[[int], Awaitable[bytes]]
    detail: str = ""

    @property
    def version(self) -> str:
        tag = self.headers.get("etag", "").removeprefix("W/")
        return tag or self.headers.get("last-modified", "")

    @property
    def size(self) -> int | None:
        """That of the body, where it is stated and is not compressed."""
        stated = self.headers.get("content-length", "")
        is_known = stated.isdecimal() and not is_encoded(self.headers.get("content-encoding"))
        return int(stated) if is_known else None

    def fault(self) -> RequestError:
        asked, pause = self.headers.get("retry-after", ""), 0.0
        with suppress(ValueError, OverflowError):
            is_date = not asked.strip().isdecimal()
            pause = (
                parsedate_to_datetime(asked).timestamp() - time.time() if is_date else int(asked)
            )
        return status_fault(self.status, self.detail, pause)


class RangeStore(Store):
    """Every reply says what it holds. A file that is read whole needs no ranges."""

    def __init__(self) -> None:
        self._ignores_ranges = False
        self._whole: tuple[int, Identity] | None = None  # a descriptor of the download
        self._downloading = asyncio.Lock()

    @abstractmethod
    def _get(self, headers: dict[str, str]) -> AbstractAsyncContextManager[Reply]:
        """Send a GET. Leaving the block drops any of the body that is unread."""

    async def identify(self) -> Identity:
        size = START_BYTES if self.recognise else 1
        # A GET, as a URL that is signed for GET refuses HEAD.
        async with self._get(_range(0, size)) as reply:
            if reply.status == 416 or (reply.status, reply.size) == (200, 0):
                self._check_start(b"")
                return Identity(0, reply.version)
            if reply.status != 200 or not self.recognise:
                identity, count = _checked(reply, 0, size)
                start = bytearray(count)
                await _read_body(reply, memoryview(start))
                if count < min(size, identity.size):
                    start += bytes(min(size, identity.size) - count)
                    await self.read_into(memoryview(start)[count:], count, identity)
                self._check_start(bytes(start))
                return identity
            start = bytearray()
            while len(start) < size and (data := await reply.read(size - len(start))):
                start += data
            self._check_start(bytes(start))
            self._ignores_ranges = True
            # A faulty server gives this status to the range alone.
            if reply.size not in (None, size):
                return Identity(reply.size or 0, reply.version)
        return (await self._downloaded())[1]

    async def read_into(self, out: memoryview, start: int, opened: Identity) -> None:
        while out and not self._ignores_ranges:
            async with self._get(_range(start, len(out))) as reply:
                if reply.status == 200 and self.recognise:
                    self._ignores_ranges = True
                    break
                identity, count = _checked(reply, start, len(out), opened)
                if identity != opened:
                    raise replaced()
                await _read_body(reply, out[:count])
            # A server may send less than was asked, if it says so.
            out, start = out[count:], start + count
        if out:
            descriptor, identity = await self._downloaded()
            if identity != opened:
                raise replaced()
            out[:] = os.pread(descriptor, len(out), start)

    async def confirm_reads(self, opened: Identity) -> None:
        """Each reply was checked as it came."""

    async def _downloaded(self) -> tuple[int, Identity]:
        async with self._downloading:
            if self._whole is None:
                with tempfile.TemporaryFile() as file:
                    async with self._get({}) as reply:
                        if reply.status != 200:
                            raise reply.fault()
                        while data := await reply.read(1 << 20):
                            file.write(data)
                    file.flush()
                    self._whole = os.dup(file.fileno()), Identity(file.tell(), reply.version)
                weakref.finalize(self, os.close, self._whole[0])
            return self._whole


def _range(start: int, size: int) -> dict[str, str]:
    return {"range": f"bytes={start}-{start + size - 1}"}


def _checked(
    reply: Reply, start: int, size: int, opened: Identity | None = None
) -> tuple[Identity, int]:
    """The object that a reply is from, and how much it holds of the range that was asked for."""
    if reply.status == 416:
        raise replaced()
    if reply.status not in (200, 206):
        raise reply.fault()
    check_encoding(reply.headers.get("content-encoding"))
    if reply.status == 200:
        # A server may answer a request for the whole file as if no range had been given.
        if opened and opened.size == size == reply.size:
            return Identity(size, reply.version), size
        raise RequestError(
            errno.EIO,
            "the server ignores requests for a range of bytes. Download the file and open the copy",
        )
    match = _CONTENT_RANGE.fullmatch(reply.headers.get("content-range", "").strip())
    if match and opened and int(match[3]) != opened.size:
        raise replaced()
    if not match or not start == int(match[1]) <= int(match[2]) < start + size:
        raise RequestError(
            errno.EIO,
            f"asked for the range {start}-{start + size - 1}, but the server answered with "
            f"{match[0] if match else 'no range and size'}. Download the file and open the copy",
        )
    return Identity(int(match[3]), reply.version), int(match[2]) - start + 1


async def _read_body(reply: Reply, out: memoryview) -> None:
    filled = 0
    # Asking for a byte too many shows a body that is too long, and frees the connection.
    while data := await reply.read(len(out) - filled + 1):
        if filled + len(data) > len(out):
            raise wrong_length(filled + len(data), len(out))
        out[filled : filled + len(data)] = data
        filled += len(data)
    if filled < len(out):
        raise wrong_length(filled, len(out))
