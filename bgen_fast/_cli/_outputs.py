"""Where data goes: standard output, or files that appear together once all are whole."""

import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

from bgen_fast._atomic import replacing
from bgen_fast._export._names import Write
from bgen_fast._urls import is_url, redact

STANDARD_OUTPUT = "-"
ENDING_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}


def check_output(path: str, force: bool, inputs: Sequence[os.stat_result] = ()) -> None:
    if is_url(path):
        raise ValueError(f"{redact(path)}: the output must be a local file")
    if not path:
        raise ValueError("the output's name is empty")
    with suppress(FileNotFoundError):
        found = os.stat(path)
        if any(os.path.samestat(found, read) for read in inputs):
            raise ValueError(f"{path} is an input, and is never written over. Choose another name")
    # The rest is refused when the output is claimed, whatever --force says.
    if os.path.isfile(path) and not force:
        raise ValueError(f"{path} exists. Use --force to replace it")


@contextmanager
def new_files(
    paths: Sequence[str], force: bool, inputs: Sequence[os.stat_result]
) -> Iterator[list[BinaryIO]]:
    for path in paths:
        check_output(path, force, inputs)
    with ExitStack() as signals, ExitStack() as renames, ExitStack() as closes:
        files: list[BinaryIO] = [
            closes.enter_context(renames.enter_context(replacing(path)).open("wb"))
            for path in paths
        ]
        yield files
        # Whatever can fail or take long comes before the first file is renamed.
        for file in files:
            file.flush()
            os.fsync(file.fileno())
        closes.close()
        signals.enter_context(_uninterrupted())


@contextmanager
def output(path: str, force: bool, inputs: Sequence[os.stat_result]) -> Iterator[Write]:
    if path == STANDARD_OUTPUT:
        yield _write_to_stdout
    else:
        with new_files([path], force, inputs) as (file,):
            yield file.write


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
