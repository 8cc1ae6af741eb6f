"""Messages, errors and output files, as every example handles them."""

import argparse
import os
import re
import secrets
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import bgen_fast

_CONTROL = r"\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff"
_UNSAFE_IN_MESSAGE = re.compile(f"[{_CONTROL}]")
# R and pandas take a quotation mark to open a cell that runs on over the next rows.
_UNSAFE_IN_CELL = re.compile(rf'[{_CONTROL}"\\]')


class InputError(ValueError):
    """An input or an option cannot be used. The message says why."""


def _escape(match: re.Match[str]) -> str:
    return r"\x22" if match[0] == '"' else ascii(match[0])[1:-1]


def tsv_cells(names: Iterable[str]) -> list[str]:
    """Names with backslash escapes for whatever could break a row of a TSV file."""
    cells = list(names)
    if _UNSAFE_IN_CELL.search("".join(cells)):
        return [_UNSAFE_IN_CELL.sub(_escape, cell) for cell in cells]
    return cells


def printable(text: str) -> str:
    """Text on one line, with nothing that a terminal would obey."""
    return _UNSAFE_IN_MESSAGE.sub(_escape, text)


def say(message: str) -> None:
    """Write a line to standard error."""
    print(printable(message), file=sys.stderr)


def first_few(names: Iterable[object], limit: int = 3) -> str:
    """The start of a list, for a message."""
    shown = [repr(str(name)[:60]) for name in islice(names, limit + 1)]
    return ", ".join(shown[:limit] + ["..."] * (len(shown) > limit))


def number_between(low: float, high: float, kind: type = float) -> Callable[[str], float]:
    """An argparse type for a bounded float or int."""

    def number(text: str) -> float:
        value: float = kind(text)
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"expected {low:g} to {high:g}, found {text}")
        return value

    return number


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the genotype files and the prefix of the outputs."""
    parser.add_argument(
        "bgen", nargs="+", metavar="FILE.bgen", help="one or more files with the same samples"
    )
    parser.add_argument("--sample", metavar="FILE", help="their Oxford .sample file, if any")
    parser.add_argument("--out", required=True, metavar="PREFIX", help="how output names begin")


def open_genotypes(paths: Sequence[str], sample: str | None, threads: int | None) -> bgen_fast.Bgen:
    """Open the files as one. A file given twice would be counted twice, so it is refused."""
    places = [os.path.realpath(path) for path in paths]
    for path, place in zip(paths, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{path} is given more than once")
    return bgen_fast.open(list(paths), sample_path=sample, threads=threads)


@contextmanager
def staged_outputs(
    prefix: str, endings: Sequence[str], inputs: Iterable[str | None]
) -> Iterator[list[Path]]:
    """Temporary files that become `prefix + ending` once the block has written them all."""
    if not os.path.basename(prefix):
        raise InputError(f"--out needs the start of a file name, such as {prefix}results")
    targets = [Path(os.path.realpath(prefix + ending)) for ending in endings]
    sources = [path for path in inputs if path and os.path.exists(path)]
    for target in targets:
        if not target.parent.is_dir():
            raise InputError(f"--out: the folder {target.parent} does not exist")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"{target} is not a file that can be replaced. Choose another --out")
        if target.exists() and any(map(target.samefile, sources)):
            raise InputError(f"{target} is an input and would be replaced. Choose another --out")
    partials = [path.with_name(f"{path.name}.{secrets.token_hex(4)}.partial") for path in targets]
    try:
        for partial in partials:
            partial.touch()
        yield partials
        for partial, target in zip(partials, targets, strict=True):
            partial.replace(target)
    finally:
        for partial in partials:
            partial.unlink(missing_ok=True)


def exit_status(work: Callable[[], object]) -> int:
    """Run a command's work, and put whatever its user can mend on one line."""
    # Batch systems end a job with SIGTERM, which should also remove the partial files.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"warning: {message}")
            work()
    except (ValueError, OSError, ImportError) as error:
        named = isinstance(error, OSError) and error.filename and error.strerror
        say(f"error: {error.filename}: {error.strerror}" if named else f"error: {error}")
        return 1
    except KeyboardInterrupt:
        say("interrupted")
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0
