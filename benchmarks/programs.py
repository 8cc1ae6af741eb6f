"""Finds and runs the programs that are timed as whole processes."""

import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from .timing import Case, Failure, Work

ROOT = Path(__file__).resolve().parent.parent
BGEN_FAST = (sys.executable, "-m", "bgen_fast")


def bgenix() -> str:
    """The program inside the PyPI package, which spares it the start of a Python launcher."""
    package = find_spec("bgenix")
    return str(Path(package.origin).with_name("bin") / "bgenix") if package else "bgenix"


def plink2_version() -> str:
    """What `plink2 --version` says."""
    if not shutil.which("plink2"):
        return "absent"
    return subprocess.run(["plink2", "--version"], capture_output=True, text=True).stdout.strip()


def command(
    *words: object, cores: int = 2, stdout: Path | None = None, clears: Sequence[Path] = ()
) -> Case:
    """A process, timed from start to exit. The files in `clears` are removed beforehand."""
    arguments = [str(word) for word in words]

    def run() -> None:
        with open(stdout or os.devnull, "wb") as output:
            done = subprocess.run(arguments, stdout=output, stderr=subprocess.PIPE, cwd=ROOT)
        if done.returncode:
            message = done.stderr.decode(errors="replace").strip()[-200:]
            raise Failure(f"failed with status {done.returncode}: {message}")

    def ready() -> Work:
        if not shutil.which(arguments[0]):
            raise Failure(f"absent: {arguments[0]} is not installed")
        for path in filter(None, [stdout, *clears]):
            path.unlink(missing_ok=True)
        return run

    return Case(ready, cores, process=None)
