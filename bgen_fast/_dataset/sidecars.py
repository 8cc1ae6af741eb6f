"""The index and the sample file that go with a BGEN file: named by the user, or found beside it."""

import errno
import os
import re
from collections.abc import Callable, Iterator

from bgen_fast._format.faults import index_error
from bgen_fast._index.opening import NO_INDEX, is_index
from bgen_fast._io.local import LocalSource
from bgen_fast._io.locations import is_anything, open_source, usual_indexes, usual_sample_file
from bgen_fast._io.sources import Source
from bgen_fast._io.storage_options import StorageOptions
from bgen_fast._io.urls import is_url, redact
from bgen_fast._util.errors import warn

# S3 answers so for an absent key, as does a signature that was made for its neighbour.
REFUSED = (errno.EACCES, errno.EINVAL)
OTHER_CONTENT = errno.ENOMSG
_PAGE = re.compile(rb"(?:\xef\xbb\xbf)?\s*(?:[<{\[]|[^\r\n]{0,999}\s*\Z)")


class Sidecars:
    """Holds what it has opened. It refers to no view, so that no cycle keeps a file open."""

    def __init__(self, location: str, data: Source, options: StorageOptions) -> None:
        self._location = location
        self._data = data
        self._options = options
        self._held: dict[str, Source] = {}
        self._failures: dict[str, OSError] = {}

    def named_index(self, location: str, version: str | None = None) -> Source:
        try:
            return self._open(location, is_index, version=version)
        except OSError as error:
            if error.errno != OTHER_CONTENT:
                raise
        raise index_error(redact(location), self._data.name, NO_INDEX)

    def named_sample_file(self, location: str, version: str | None = None) -> Source:
        return self._open(location, is_anything, version=version)

    def indexes(self, skipped: int = 0) -> Iterator[tuple[str, Source]]:
        """Those beside the file, best first. Any that was found before stays the best."""
        usual = list(dict.fromkeys(usual_indexes(self._location)))[skipped:]
        found = False
        for location in sorted(usual, key=lambda location: location not in self._held):
            if source := self._beside(location, is_index):
                found = True
                yield location, source
        for failure in (self._failures.get(location) for location in usual if not found):
            if failure and failure.errno not in (*REFUSED, OTHER_CONTENT):
                warn(f"{failure.filename} may be an index, but cannot be read: {failure.strerror}")
                return

    def sample_file(self) -> Source | None:
        if not self._location:
            return None
        location = usual_sample_file(self._location)
        if source := self._beside(location, _may_be_sample_file):
            return source
        if (failure := self._failures.get(location)) and failure.errno == errno.EPERM:
            raise self._failures.pop(location, failure)
        return None

    def sample_file_doubt(self) -> str:
        """Why there may be a sample file, though none was found; "" if there plainly is none."""
        failure = self._location and self._failures.get(usual_sample_file(self._location))
        if not failure:
            return ""
        outcome = "was refused" if failure.errno in REFUSED else "could not be read"
        return (
            f"the sample file {failure.filename}, if there is one, {outcome} ({failure.strerror})"
        )

    def close(self) -> None:
        for source in self._held.copy().values():
            source.close()

    def _open(self, location: str, recognise: Callable[[bytes], bool], **remote: object) -> Source:
        source = open_source(location, self._options, False, recognise, **remote)
        self._held[location] = source
        return source

    def _beside(self, location: str, recognise: Callable[[bytes], bool]) -> Source | None:
        # What turns up beside a file that has been replaced belongs to its successor.
        if location in self._held or is_replaced(self._data):
            return self._held.get(location)
        self._data.check_open()
        if not is_url(location):
            return self._open(location, recognise) if os.path.exists(location) else None
        for is_last in (False, True):
            try:
                return self._open(location, recognise, is_optional=True)
            except OSError as error:
                failure = error
            if failure.errno in (errno.ENOENT, errno.EISDIR):
                self._failures.pop(location, None)
                return None
            if failure.errno == OTHER_CONTENT or is_last:
                break
            # This raises if the credentials have expired, and waits if the server is away.
            self._data.check_answers()
            if failure.errno != errno.EIO:
                break
        self._failures[location] = failure.with_traceback(None)
        return None


def is_replaced(source: Source) -> bool:
    return isinstance(source, LocalSource) and not source.is_at_path()


def _may_be_sample_file(start: bytes) -> bool:
    """Some servers answer for any name with the BGEN file, a web page or a line of regret."""
    is_gzip = start.startswith(b"\x1f\x8b")
    return is_gzip or not (start[16:20] in (b"bgen", bytes(4)) or _PAGE.match(start))
