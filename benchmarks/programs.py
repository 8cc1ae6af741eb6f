"""Finds and runs the programs that are timed as whole processes."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from .timing import Case, Failure, Work

ROOT = Path(__file__).resolve().parent.parent
BGEN_FAST = (sys.executable, "-m", "bgen_fast")
POLL_SECONDS = 0.02


def bgenix() -> str:
    """The program inside the PyPI package, which spares it the start of a Python launcher."""
    package = find_spec("bgenix")
    return str(Path(package.origin).with_name("bin") / "bgenix") if package else "bgenix"


def version(program: str) -> str:
    """What a program on the PATH says of itself."""
    if not shutil.which(program):
        return "absent"
    return subprocess.run([program, "--version"], capture_output=True, text=True).stdout.strip()


def _peak_memory(process: subprocess.Popen[bytes]) -> int:
    """Wait for a process. getrusage would count the memory of the process that started it."""
    peak = 0
    while process.poll() is None:
        with suppress(OSError):
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
        time.sleep(POLL_SECONDS)
    return 1024 * peak


def command(
    *words: object,
    cores: int = 2,
    stdout: Path | None = None,
    clears: Sequence[Path] = (),
    with_memory: bool = False,
) -> Case:
    """A process, timed from start to exit. The files in `clears` are removed beforehand.

    `with_memory`, its answer is its peak resident bytes.
    """
    arguments = [str(word) for word in words]

    def run() -> int:
        with open(stdout or os.devnull, "wb") as output, tempfile.TemporaryFile() as errors:
            with subprocess.Popen(arguments, stdout=output, stderr=errors, cwd=ROOT) as process:
                peak = _peak_memory(process) if with_memory else 0
            if process.returncode:
                errors.seek(0)
                message = errors.read().decode(errors="replace").strip()[-200:]
                raise Failure(f"failed with status {process.returncode}: {message}")
        return peak

    def ready() -> Work:
        if not shutil.which(arguments[0]):
            raise Failure(f"absent: {arguments[0]} is not installed")
        for path in filter(None, [stdout, *clears]):
            path.unlink(missing_ok=True)
        return run

    return Case(ready, cores, process=None, answers=with_memory)
