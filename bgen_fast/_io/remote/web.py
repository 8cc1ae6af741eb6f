"""An object on a web server, with the options of fsspec's HTTP file system."""

import errno
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import quote

import aiohttp
import fsspec
from fsspec.config import apply_config
from yarl import URL

from bgen_fast._io.remote.event_loop import EventLoop
from bgen_fast._io.remote.range_store import RangeStore, Reply
from bgen_fast._io.remote.store import (
    CONNECT_SECONDS,
    PASSING_STATUSES,
    SILENCE_SECONDS,
    RequestError,
)
from bgen_fast._io.storage_options import without_credentials
from bgen_fast._io.urls import WEB_PROTOCOLS

REDIRECTS = (301, 302, 303, 307, 308)
MOST_REDIRECTS = 10
# Each may lead to another mirror, and mirrors have ETags of their own.
MOST_RESOLUTIONS = 20


class WebStore(RangeStore):
    """Redirects are followed here, as aiohttp would take most credentials to other servers."""

    def __init__(self, url: str, options: Mapping[str, Any], loop: EventLoop) -> None:
        super().__init__()
        kind = fsspec.get_filesystem_class("http")
        # A signature covers the URL as written, so its escapes must not be normalised.
        options = {"encoded": "?" in url, **apply_config(kind, options)}
        files = kind(**options | {"asynchronous": True, "skip_instance_cache": True})
        self._url = _as_written(url) if files.encoded else URL(url)
        self._resolved: URL | None = None
        self._loop = loop
        self._get_client = files.get_client
        self._options = {**files.kwargs, "client_kwargs": files.client_kwargs}

    @asynccontextmanager
    async def _get(self, headers: dict[str, str]) -> AsyncIterator[Reply]:
        async with await self._response(headers) as response:
            yield _reply(response)

    async def _response(self, headers: dict[str, str]) -> aiohttp.ClientResponse:
        good = 206 if headers else 200
        if resolved := self._resolved:
            try:
                response = await self._send(resolved, headers)
            except Exception:
                self._resolved = None
                raise
            if response.status == good:
                return response
            self._resolved = None
            if response.status in PASSING_STATUSES:
                return response
            response.release()  # It has expired.
        for left in reversed(range(MOST_RESOLUTIONS)):
            url, response = await self._followed(headers)
            if url is self._url or response.status not in (200, 206):
                break
            if self.version in (None, _reply(response).version):
                self._resolved = url
                break
            if left:
                response.release()
        return response

    async def _followed(self, headers: dict[str, str]) -> tuple[URL, aiohttp.ClientResponse]:
        url = self._url
        for _ in range(MOST_REDIRECTS + 1):
            response = await self._send(url, headers)
            if response.status not in REDIRECTS or "location" not in response.headers:
                return url, response
            response.release()
            url = url.join(_as_written(response.headers["location"]))
            if url.scheme not in WEB_PROTOCOLS:
                raise RequestError(
                    errno.EIO, "the server redirects to something other than a web address"
                )
            if self._is_own(url) and not url.raw_user and self._url.raw_user:
                url = url.with_user(self._url.user).with_password(self._url.password)
        raise RequestError(errno.EIO, f"the server redirects more than {MOST_REDIRECTS} times")

    async def _send(self, url: URL, headers: dict[str, str]) -> aiohttp.ClientResponse:
        options = dict(self._options) if self._is_own(url) else without_credentials(self._options)
        session = await self._session(options.pop("client_kwargs"))
        if url is not self._url:
            options.pop("params", None)
        given = {name.lower(): value for name, value in (options.get("headers") or {}).items()}
        options["headers"] = given | headers | {"accept-encoding": "identity"}
        options |= {"raise_for_status": False, "allow_redirects": False}
        response = await session.get(url, **options)
        self.is_reached = True
        return response

    def _is_own(self, url: URL) -> bool:
        own = self._url
        is_upgrade = (own.scheme, own.port, url.scheme, url.port) == ("http", 80, "https", 443)
        is_same = (url.scheme, url.port) == (own.scheme, own.port)
        return url.host == own.host and (is_same or is_upgrade)

    async def _session(self, options: dict[str, Any]) -> aiohttp.ClientSession:
        """One for each set of options, so that files share connections."""
        key, shared = repr((self._get_client, options)), self._loop.clients
        if key not in shared:
            timeout = aiohttp.ClientTimeout(sock_connect=CONNECT_SECONDS, sock_read=SILENCE_SECONDS)
            defaults = {"timeout": timeout, "loop": self._loop.loop}
            session = await self._get_client(**defaults | options)
            self._loop.closers.append(session.close)
            shared.setdefault(key, session)
        found: aiohttp.ClientSession = shared[key]
        return found


def _as_written(url: str) -> URL:
    """Only what no URL may hold, such as a space, is escaped."""
    return URL(quote(url, "%/:?#[]@!$&'()*+,;=", errors="surrogateescape"), encoded=True)


def _reply(response: aiohttp.ClientResponse) -> Reply:
    return Reply(response.status, response.headers, response.content.read)
