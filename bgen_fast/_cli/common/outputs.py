"""Where data goes: standard output, or files that appear together once all are whole."""

import io
import os
import resource
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

from bgen_fast._cli.common import bgzf
from bgen_fast._cli.common.names import Write
from bgen_fast._io.urls import is_url, redact
from bgen_fast._util.atomic import replacing
from bgen_fast._util.errors import printable, warn

STANDARD_OUTPUT = "-"
ENDING_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
WRITEBACK_BYTES = 1 << 24
GZIP_SUFFIXES = (".gz", ".bgz")
# Suffixes by which programs choose how to read a file.
TELLING_SUFFIXES = frozenset(
    {"tsv", "csv", "json", "xls", "xlsx", "ods", "parquet", "feather", "arrow", "h5", "hdf5", "pkl"}
    | {"zip", "zst", "bz2", "xz", "tar", "npy", "npz", "bgen", "gen", "vcf", "bcf", "bed", "pgen"}
)
CONTENTS = {"tsv": "tab-separated text"}


class _EagerFile(io.FileIO):
    """Sends its bytes to the disk as they come, so that the final sync has little to wait for."""

    def __init__(self, temporary: Path, final_name: str) -> None:
        super().__init__(temporary, "w")
        self._final_name = final_name
        self._sent = 0

    def write(self, data: Any, /) -> int:
        try:
            count = super().write(data)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self._final_name) from None
        end = self.tell()
        if end - self._sent >= WRITEBACK_BYTES and hasattr(os, "posix_fadvise"):
            # On pages that are not yet saved, this advice starts the saving and does not wait.
            os.posix_fadvise(self.fileno(), self._sent, end - self._sent, os.POSIX_FADV_DONTNEED)
            self._sent = end
        return count


def check_output(path: str, force: bool, inputs: Sequence[os.stat_result] = ()) -> None:
    if is_url(path):
        raise ValueError(f"{redact(path)}: the output must be a local file")
    if not path:
        raise ValueError("the output file name is empty")
    with suppress(FileNotFoundError):
        found = os.stat(path)
        if any(os.path.samestat(found, read) for read in inputs):
            raise ValueError(
                f"{path} is an input file and cannot be overwritten. Choose another output name"
            )
    # The rest is refused when the output is claimed, whatever --force says.
    if os.path.isfile(path) and not force:
        raise ValueError(f"{path} exists. Use --force to replace it")


@contextmanager
def new_files(
    paths: Sequence[str], force: bool, inputs: Sequence[os.stat_result]
) -> Iterator[list[BinaryIO]]:
    for path in paths:
        check_output(path, force, inputs)
    _allow_open_files(len(paths))
    with ExitStack() as signals, ExitStack() as renames, ExitStack() as closes:
        files: list[BinaryIO] = []
        for path in paths:
            temporary = renames.enter_context(replacing(path))
            files.append(closes.enter_context(io.BufferedWriter(_EagerFile(temporary, path))))
        yield files
        # Whatever can fail or take long comes before the first file is renamed.
        for file in files:
            file.flush()
            os.fsync(file.fileno())
        closes.close()
        signals.enter_context(_uninterrupted())


def _allow_open_files(count: int) -> None:
    """A scan of many traits writes more files than the usual soft limit allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if count > soft // 2 > 0:
        with suppress(ValueError, OSError):
            wanted = soft + count if hard == resource.RLIM_INFINITY else min(soft + count, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


@contextmanager
def output(
    path: str, force: bool, inputs: Sequence[os.stat_result], kind: str = "tsv", threads: int = 1
) -> Iterator[Write]:
    """Text of this kind, which is compressed if the kind or the name ends in .gz."""
    with ExitStack() as stack:
        write: Write = _write_to_stdout
        if path != STANDARD_OUTPUT:
            write = stack.enter_context(new_files([path], force, inputs))[0].write
        yield stack.enter_context(as_text(write, path, kind, threads))


@contextmanager
def as_text(write: Write, path: str, kind: str = "tsv", threads: int = 1) -> Iterator[Write]:
    is_gzip = kind.endswith(".gz") or path.lower().endswith(GZIP_SUFFIXES)
    if path != STANDARD_OUTPUT:
        warn_of_false_suffix(path, kind.removesuffix(".gz"), is_gzip)
    with bgzf.compressing(write, threads) if is_gzip else nullcontext(write) as written:
        yield written


def prefixed(prefix: str, endings: Sequence[str]) -> list[str]:
    if not os.path.basename(prefix):
        raise ValueError(
            f"--out needs the start of a file name, such as {printable(prefix)}results"
        )
    return [prefix + ending for ending in endings]


def warn_of_false_suffix(path: str, kind: str, is_gzip: bool = False) -> None:
    name = path.lower()
    is_named_gzip = name.endswith(GZIP_SUFFIXES)
    suffix = os.path.splitext(os.path.splitext(name)[0] if is_named_gzip else name)[1][1:]
    if (suffix in TELLING_SUFFIXES and suffix != kind) or (is_named_gzip != is_gzip):
        content = CONTENTS.get(kind, f"a .{kind} file") + ", gzipped" * is_gzip
        warn(f"{printable(path)} will be {content}, which does not match its file extension")


def print_text(text: str) -> None:
    """As UTF-8 whatever the locale, like the tables."""
    _write_to_stdout(f"{text}\n".encode())


def _write_to_stdout(data: bytes | memoryview) -> None:
    # With PYTHONUNBUFFERED, a write may take only a part.
    done = 0
    while done < len(data):
        done += sys.stdout.buffer.write(data[done:] if done else data)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, ENDING_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
