"""Opens paths and URLs alike, and names the files that lie beside them."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any, BinaryIO, TypeAlias

from bgen_fast._io.local import LocalSource
from bgen_fast._io.sources import Source
from bgen_fast._io.storage_options import StorageOptions, options_for
from bgen_fast._io.urls import is_url, sibling
from bgen_fast._util.errors import printable

PathLike: TypeAlias = str | os.PathLike[str]


def as_location(path: PathLike, argument: str) -> str:
    """A URL, or a path that stays right when the working folder changes."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"{argument} must be a path or a URL, not {type(path).__name__}")
    text = os.fsdecode(path)
    return text if is_url(text) else os.path.join(os.getcwd(), os.path.expanduser(text))


def open_source(
    location: str,
    options: StorageOptions,
    mapped: bool = False,
    recognise: Callable[[bytes], bool] | None = None,
    **remote: Any,
) -> Source:
    """`options` are `scoped`. `recognise` and the rest are for a `RemoteFile`."""
    if not is_url(location):
        return LocalSource(location, mapped)
    from bgen_fast._io.remote.file import RemoteFile
    from bgen_fast._io.remote.source import RemoteSource

    return RemoteSource(RemoteFile(location, options_for(location, options), recognise, **remote))


def is_anything(start: bytes) -> bool:
    return True


@contextmanager
def open_text(location: str) -> Iterator[tuple[BinaryIO, str]]:
    """A file, a pipe or a URL for reading from start to end, and its name for messages."""
    if is_url(location):
        with closing(open_source(location, None, recognise=is_anything)) as source:
            yield source.as_file(), source.name
    else:
        with open(os.path.expanduser(location), "rb") as file:
            yield file, printable(location)


def usual_indexes(location: str) -> list[str]:
    """In order of preference."""
    return [
        _beside(location, lambda path: f"{path}.bfi"),
        _beside(location, lambda path: f"{path}.bgi"),
        _beside(location, lambda path: f"{_stem(path)}.bgi"),
    ]


def usual_sample_file(location: str) -> str:
    return _beside(location, lambda path: f"{_stem(path)}.sample")


def _stem(path: str) -> str:
    return path[: -len(".bgen")] if path.lower().endswith(".bgen") else path


def _beside(location: str, rename: Callable[[str], str]) -> str:
    return sibling(location, rename) if is_url(location) else rename(location)
