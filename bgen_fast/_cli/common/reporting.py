"""How the command speaks and ends: one line on standard error, and an exit status."""

import logging
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, NoReturn

import click

from bgen_fast._util.errors import LOGGER, BgenWarning, printable
from bgen_fast._util.progress import progress_bar
from bgen_fast._util.wording import in_other_terms, marked

# A shell reports a process that a signal ended as this plus the signal's number.
SIGNALLED = 128
STDOUT_DESCRIPTOR = 1

# The flags that are not their Python arguments with dashes, by name or by name and value.
FLAGS = {
    "sample_path": "--sample-file",
    "index_path": "--index",
    "index_path=False": "--no-index",
    "strict=False": "--no-strict",
    "absent=skip": "--skip-absent",
    "covariates": "--covar",
    "covariate_names": "--covar-name",
    "phenotype_name": "--pheno-name",
    "phenotype_names": "--pheno-name",
    "weight_names": "--weight-name",
}


def flag_for(name: str, value: str) -> str:
    """The command's spelling of a Python argument."""
    if role := re.fullmatch(r'columns\["(\w+)"\]', name):
        name = f"{role[1]}_name"
    flag = FLAGS.get(name, f"--{name.replace('_', '-')}")
    return FLAGS.get(f"{name}={value}", flag if value in ("", "True") else f"{flag} {value}")


def in_command_terms(message: str) -> str:
    """It advises only options that the running subcommand has."""
    ctx = click.get_current_context(silent=True)
    command = ctx.command if ctx else None
    if ctx and isinstance(command, click.Group) and ctx.invoked_subcommand:
        command = command.get_command(ctx, ctx.invoked_subcommand)
    flags = {flag for param in command.params for flag in param.opts} if command else set()

    def spell(name: str, value: str) -> str | None:
        flag = flag_for(name, value)
        return flag if flag.split()[0] in flags else None

    return printable(in_other_terms(message, spell))


def say(message: str) -> None:
    # A progress bar may be on the line.
    clear = "\r\x1b[K" if sys.stderr.isatty() else ""
    click.echo(f"{clear}bgen-fast: {in_command_terms(message)}", err=True)


class _Saying(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not vars(record)["is_warned"]:
            say(vars(record)["marked"])


@contextmanager
def _saying_reports() -> Iterator[None]:
    """Show the library's log and its warnings."""
    handler, level = _Saying(), LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", BgenWarning)
            warnings.showwarning = _say_warning
            yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)


def _say_warning(message: Warning | str, *place: Any, **details: Any) -> None:
    say(f"warning: {message if isinstance(message, str) else marked(message)}")


def shows_progress() -> bool:
    return sys.stderr.isatty()


def progress(
    total: int | None, prints_data: bool
) -> AbstractContextManager[Callable[[int], object]]:
    """A bar on a terminal, unless the data goes to standard output and might be shown there."""
    return progress_bar(shows_progress() and not (prints_data and not _is_file(sys.stdout)), total)


def _is_file(stream: Any) -> bool:
    return bool(stream.seekable()) and not stream.isatty()


class ReportingGroup(click.Group):
    """Turns every expected failure of a subcommand into a line and a status."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _reported():
            return super().parse_args(ctx, args or ["--help"])

    def invoke(self, ctx: click.Context) -> Any:
        with _reported(), _ending_tidily(), _saying_reports():
            result = super().invoke(ctx)
            sys.stdout.flush()
            return result

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@contextmanager
def _reported() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        _end(SIGNALLED + signal.SIGINT, flush=False)
    except BrokenPipeError:
        _end(SIGNALLED + signal.SIGPIPE, flush=False)
    except click.UsageError as error:
        problem = " ".join(error.format_message().split())
        hint = f" See `{error.ctx.command_path} --help`." if error.ctx else ""
        say(f"error: {problem}{'' if problem.endswith(('.', '?', '?)')) else '.'}{hint}")
        _end(error.exit_code)
    except (ValueError, KeyError, OSError, MemoryError, ImportError) as error:
        say(f"error: {_wording(error)}")
        _end(1)


def _wording(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return marked(error) or ("out of memory" if isinstance(error, MemoryError) else repr(error))


def _end(status: int, flush: bool = True) -> NoReturn:
    if flush:
        with suppress(OSError):
            sys.stdout.flush()
            sys.exit(status)
    # Python would try again at exit to write what is left, and wait or complain.
    if sys.stdout is sys.__stdout__:
        os.dup2(os.open(os.devnull, os.O_WRONLY), STDOUT_DESCRIPTOR)
    sys.exit(status)


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """Unwind when a job scheduler or a closed terminal ends the command: no part is left over."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [
        number
        for number in (signal.SIGTERM, signal.SIGHUP)
        if is_main and signal.getsignal(number) is signal.SIG_DFL
    ]
    for number in numbers:
        signal.signal(number, lambda number, frame: _end(SIGNALLED + number, flush=False))
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
