"""Finds the decompressors, proves their C entry points, and stands in where those fail.

The packages' wheels export the entry points without promising to.
"""

import importlib.util
import os
import threading
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from bgen_fast._format.linking import load_whole
from bgen_fast._native.core import codec
from bgen_fast._native.core.codec import Library
from bgen_fast._native.core.status import Status
from bgen_fast._native.core.tokens import Use, set_use

NAMES = {Library.ZLIB_NG: "zlib-ng", Library.LIBDEFLATE: "libdeflate", Library.LIBZSTD: "zstd"}
SHARED_OBJECTS = {
    Library.ZLIB_NG: ("zlib_ng", "zlib_ng*.so"),
    Library.LIBDEFLATE: ("deflate", "_deflate*.so"),
    Library.LIBZSTD: ("zstandard", "_cffi*.so"),
}
LIBRARIES = {"none": (), "zlib": (Library.ZLIB_NG, Library.LIBDEFLATE), "zstd": (Library.LIBZSTD,)}


class Route(NamedTuple):
    is_native: bool = True  # whether libraries are called through their C entry points
    zlib_library: Library | None = None
    sparse: Use = Use.NEVER
    inflater: Use = Use.NEVER


ROUTES = {
    "auto": Route(sparse=Use.WHERE_FASTER, inflater=Use.WHERE_FASTER),
    "tokens": Route(sparse=Use.WHEREVER_POSSIBLE, inflater=Use.WHEREVER_POSSIBLE),
    "inflater": Route(inflater=Use.WHEREVER_POSSIBLE),
    "libraries": Route(),
    "zlib-ng": Route(True, Library.ZLIB_NG),
    "libdeflate": Route(True, Library.LIBDEFLATE),
    "python": Route(False),
    "python-zlib-ng": Route(False, Library.ZLIB_NG),
    "python-libdeflate": Route(False, Library.LIBDEFLATE),
}

KNOWN_BLOCK = b"BGEN" * 64
KNOWN_ZLIB = bytes.fromhex("789c737277f5731ac11800a24d4701")
KNOWN_ZSTD = bytes.fromhex("28b52ffd6400005d0000204247454e0100f92947042bf37c59")
SKIPPABLE_FRAME = 0x184D2A5  # and any four bits

_proven: dict[Library, bool] = {}
# Those whose shared object is bound to another release, so that their Python API is unsafe too.
_mixed: set[Library] = set()
_allow_native = True
# Entry points are written once, before any thread can call them.
_proving = threading.RLock()


def _renew_lock() -> None:
    global _proving
    _proving = threading.RLock()


os.register_at_fork(after_in_child=_renew_lock)


def use_routes(routes: str) -> None:
    """Force the ways in which blocks are decompressed; "auto" is the fastest that works."""
    global _allow_native
    if routes not in ROUTES:
        raise ValueError(f"unknown codec route {routes!r}; choose one of {', '.join(ROUTES)}")
    _allow_native, forced, sparse, inflater = ROUTES[routes]
    set_use(sparse, inflater)
    codec.force(forced)
    for library, is_proven in _proven.copy().items():
        codec.route(library, is_proven and _allow_native, _through_python)


def prepare(compression: str) -> None:
    """Must precede the decoding of a file with this compression."""
    for library in LIBRARIES[compression]:
        with _proving:
            if library not in _proven:
                is_proven = _prove(library)
                codec.route(library, is_proven and _allow_native, _through_python)
                _proven[library] = is_proven


@cache
def zlib_module() -> ModuleType:
    """That of zlib-ng, loaded so that it is whole; else the standard library's."""
    prepare("zlib")
    return importlib.import_module("zlib" if Library.ZLIB_NG in _mixed else "zlib_ng.zlib_ng")


def routes_in_use() -> dict[str, str]:
    for compression in LIBRARIES:
        prepare(compression)
    return {
        name: "native" if _proven[library] and _allow_native else "python"
        for library, name in NAMES.items()
    }


def _prove(library: Library) -> bool:
    package, pattern = SHARED_OBJECTS[library]
    spec = importlib.util.find_spec(package)
    paths = list(Path(spec.origin).parent.glob(pattern)) if spec and spec.origin else []
    if not all(map(load_whole, paths)):
        _mixed.add(library)
        return False
    if not any(codec.resolve(library, os.fsencode(path)) for path in paths):
        return False
    known = KNOWN_ZSTD if library == Library.LIBZSTD else KNOWN_ZLIB
    wrong_checksum = known[:-1] + bytes([known[-1] ^ 1])
    return (
        codec.attempt(library, known, len(KNOWN_BLOCK)) == KNOWN_BLOCK
        and codec.attempt(library, known, len(KNOWN_BLOCK) - 1) is None
        and codec.attempt(library, wrong_checksum, len(KNOWN_BLOCK)) is None
    )


def _through_python(library: Library, data: bytes, capacity: int) -> bytes | bytearray | Status:
    if library == Library.LIBZSTD:
        return _zstandard(data, capacity)
    if library == Library.LIBDEFLATE and capacity and library not in _mixed:
        import deflate

        try:
            return deflate.zlib_decompress(data, capacity)
        except deflate.DeflateError:
            pass  # It does not say why, and zlib-ng does.
    return _zlib_ng(data, capacity)


def _zlib_ng(data: bytes, capacity: int) -> bytes | Status:
    module = zlib_module()
    stream = module.decompressobj()
    try:
        raw: bytes = stream.decompress(data, capacity + 1)
    except module.error:
        return Status.CORRUPT
    return raw if stream.eof or len(raw) > capacity else Status.CORRUPT


def _zstandard(data: bytes, capacity: int) -> bytes | Status:
    import zstandard

    # Its C backend exports nothing, so it is never mixed with another release.
    decompressor = zstandard.ZstdDecompressor(max_window_size=1 << zstandard.WINDOWLOG_MAX)
    raw, rest = bytearray(), memoryview(data)
    try:
        while rest:
            is_skipped = int.from_bytes(rest[:4], "little") >> 4 == SKIPPABLE_FRAME
            size = 8 + int.from_bytes(rest[4:8], "little") if is_skipped else _frame_size(rest)
            if size > len(rest):
                return Status.CORRUPT
            frame, rest, room = rest[:size], rest[size:], capacity - len(raw)
            if is_skipped:
                continue
            # One shot allocates what the frame claims, and takes a claim of 0 on trust.
            claimed = zstandard.frame_content_size(frame)
            if claimed > room:
                return Status.LONGER_THAN_STATED
            try:
                if claimed == 0:
                    decompressor.decompressobj().decompress(frame)
                raw += decompressor.decompress(frame, room + 1)
            except zstandard.ZstdError:
                if len(decompressor.stream_reader(frame).read(room + 1)) <= room:
                    raise
                return Status.LONGER_THAN_STATED
            if len(raw) > capacity:
                return Status.LONGER_THAN_STATED
    except zstandard.ZstdError:
        return Status.CORRUPT
    return bytes(raw)


def _frame_size(data: memoryview) -> int:
    """The package decompresses one frame at a time, and does not say where it ended."""
    import zstandard

    size, is_last = zstandard.frame_header_size(data), False
    while not is_last and size <= len(data):
        header = int.from_bytes(data[size : size + 3], "little")
        is_last, is_run = bool(header & 1), header >> 1 & 3 == 1
        size += 3 + (1 if is_run else header >> 3)
    return size + 4 * zstandard.get_frame_parameters(data).has_checksum
