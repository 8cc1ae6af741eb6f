"""Runs the command, in this process where that will do."""

import inspect
import os
import subprocess
import sys

from click.testing import CliRunner

from bgen_fast._cli import main
from support.resources import ROOT

COMMAND = [sys.executable, "-m", "bgen_fast"]
# click 8.1 mixes standard error into the output, unless it is told not to.
SEPARATE = {"mix_stderr": False} if "mix_stderr" in inspect.signature(CliRunner).parameters else {}


def attempt(*arguments, stdin=None):
    runner = CliRunner(**SEPARATE)
    return runner.invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)


def run(*arguments, stdin=None):
    """What a command that succeeds prints."""
    result = attempt(*arguments, stdin=stdin)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def table(*arguments, stdin=None):
    return columns(run(*arguments, stdin=stdin))


def columns(text):
    header, *rows = (line.split("\t") for line in text.splitlines())
    assert {len(row) for row in rows} <= {len(header)}
    return {name: [row[i] for row in rows] for i, name in enumerate(header)}


def failure(*arguments, stdin=None, status=1):
    """The one line of a command that fails."""
    result = attempt(*arguments, stdin=stdin)
    assert result.exit_code == status, result.stderr
    (line,) = result.stderr.splitlines()
    assert line.startswith("bgen-fast: error: ")
    return line


def start(*arguments, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=environment, **pipes | options)
