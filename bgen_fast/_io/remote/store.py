"""What every kind of store offers, and how its failures are told apart."""

import errno
import ssl
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

CONNECT_SECONDS = 15
SILENCE_SECONDS = 30
START_BYTES = 4096
# Those from 520 on are Cloudflare's, for a server behind it that is away.
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504, 520, 521, 522, 523, 524)

Recognise: TypeAlias = Callable[[bytes], bool]


class Identity(NamedTuple):
    """What tells an object from its replacement. `version` is "" if the store has none."""

    size: int
    version: str


class RequestError(Exception):
    """A failed request, in words that hold no secret. EAGAIN marks one that may pass."""

    def __init__(self, code: int, text: str, pause: float = 0) -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text
        self.pause = pause  # seconds that the server asked for


class Store(ABC):
    """The way to one object from one process."""

    # For an index or a text file, which is read whole: it judges their first bytes.
    recognise: Recognise | None = None
    version: str | None = None  # the one that is wanted, where mirrors offer several
    is_reached = False

    @abstractmethod
    async def identify(self) -> Identity:
        """The object's present size and version."""

    @abstractmethod
    async def read_into(self, out: memoryview, start: int, opened: Identity) -> None:
        """Fill `out` with the bytes from `start`."""

    async def confirm(self, opened: Identity) -> None:
        """Check that the object is still the one that was opened."""
        if await self.identify() != opened:
            raise replaced()

    async def confirm_reads(self, opened: Identity) -> None:
        """Check that the reads so far were of the object that was opened."""
        await self.confirm(opened)

    def _check_start(self, start: bytes) -> None:
        if self.recognise and not self.recognise(start):
            raise RequestError(errno.ENOMSG, "the server answered with another kind of file")


def error_code(error: BaseException) -> int:
    """The errno that describes another package's exception: EAGAIN if a retry may help."""
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if isinstance(error, FileNotFoundError):
        return errno.ENOENT
    # gcsfs reports status 403 as a plain OSError, and others with a code.
    if "HttpError" in kinds and isinstance(status := getattr(error, "code", None), int):
        return status_fault(status).code
    if isinstance(error, PermissionError) or str(error).startswith("Forbidden"):
        return errno.EACCES
    if kinds & {"NoCredentialsError", "PartialCredentialsError", "ProfileNotFound"}:
        return errno.EPERM
    if isinstance(
        error, ValueError | TypeError | LookupError | ImportError | ssl.SSLCertVerificationError
    ):
        return errno.EIO
    if kinds & {"ParamValidationError", "NotImplementedError"}:
        return errno.EIO
    return errno.EAGAIN


def status_fault(status: int, detail: str = "", pause: float = 0) -> RequestError:
    answer = f"the server answered with status {status}{detail}"
    if status in (404, 410):
        return RequestError(errno.ENOENT, f"no such file: {answer}")
    if status in (401, 403):
        advice = "Check the credentials in storage_options, or whether a signed URL has expired"
        code = errno.EPERM if status == 401 else errno.EACCES
        return RequestError(code, f"access is refused: {answer}. {advice}")
    if status == 400:
        return RequestError(errno.EINVAL, answer)
    return RequestError(errno.EAGAIN if status in PASSING_STATUSES else errno.EIO, answer, pause)


def check_encoding(encoding: str | None) -> None:
    if is_encoded(encoding):
        raise RequestError(
            errno.EIO,
            "the reply has a Content-Encoding, so its byte ranges do not match those of the file. "
            "Serve the file without a Content-Encoding, or download it and open the copy",
        )


def is_encoded(encoding: str | None) -> bool:
    return (encoding or "").lower() not in ("", "identity", "aws-chunked")


def wrong_length(found: int, expected: int) -> RequestError:
    amount = f"only {found}" if found < expected else "more"
    return RequestError(errno.EAGAIN, f"asked for {expected} bytes, but the reply held {amount}")


def replaced() -> RequestError:
    return RequestError(
        errno.ESTALE, "the file has changed since it was opened. Open the file again"
    )
