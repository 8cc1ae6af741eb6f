"""Local copies of remote files, in a folder of the user's own."""

import errno
import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from bgen_fast._util.atomic import replacing

ADVICE = (
    "set the environment variable BGEN_FAST_CACHE to a folder that you own, where copies of remote "
    "indexes can be kept"
)


def cache_folder() -> Path:
    """$BGEN_FAST_CACHE, else bgen-fast in the usual place for caches. It is made if absent."""
    chosen = os.environ.get("BGEN_FAST_CACHE")
    base = os.environ.get("XDG_CACHE_HOME", "")
    if not os.path.isabs(base):
        base = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    folder = Path(os.path.expanduser(chosen or f"{base}/bgen-fast")).absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror}; {ADVICE}", str(folder)) from None
    if folder.stat().st_uid != os.geteuid():
        raise PermissionError(
            errno.EACCES, f"another user owns the cache folder; {ADVICE}", str(folder)
        )
    if not chosen:  # a folder that the user chose may serve other ends too
        with suppress(OSError):
            folder.chmod(0o700)
    return folder


def cached_file(
    source: str, suffix: str, version: str, size: int, download: Callable[[BinaryIO], None]
) -> Path:
    """The copy of one version of `source`, written by `download` unless it is there already.

    With no version an older copy proves nothing, so it is replaced.
    """
    folder, stem = cache_folder(), _digest(source)
    suffix = suffix if re.fullmatch(r"\.[A-Za-z0-9]{1,8}", suffix) else ""
    path = folder / f"{stem}-{_digest(f'{size} {version}')}{suffix}"
    with suppress(FileNotFoundError):
        found = path.lstat()
        if version and found.st_size == size and found.st_uid == os.geteuid():
            return path
    with replacing(path) as temporary, temporary.open("wb") as file:
        with suppress(OSError):  # some mounts have no permissions
            temporary.chmod(0o600)
        download(file)
    for older in folder.glob(f"{stem}-*{suffix}"):
        if older != path and older.suffix == suffix:
            with suppress(OSError):
                older.unlink()
    return path


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]
