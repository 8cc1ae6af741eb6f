"""Prints results as Markdown tables, and saves them."""

import json
import math
import os
import platform
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import bgen_fast

from . import programs
from .timing import OURS, Timing

PACKAGES = (
    *("numpy", "zlib-ng", "deflate", "zstandard"),
    *("bgen", "bgen-reader", "cbgen", "genoio", "lazybgen", "polars-bio", "snputils"),
    *("bgenix", "pandas", "dask"),
)


class Comparison(NamedTuple):
    """A time of ours and a rival's. They are shown over `per`, which is a number of variants."""

    case: str
    ours: Timing
    rival: str
    theirs: Timing
    per: int = 1

    def cells(self) -> list[str]:
        """The row of a table."""
        ours, theirs = duration(self.ours, self.per), duration(self.theirs, self.per)
        return [self.case, ours, self.rival, theirs, speed(self.ours, self.theirs)]


def figure(value: float) -> str:
    """Three significant digits, or more before the point."""
    if math.isnan(value):
        return "-"
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"


def duration(timing: Timing, per: int = 1) -> str:
    """The quickest run over `per`, in a unit that suits it, or why there is none."""
    if timing.problem:
        return timing.problem
    seconds = timing.seconds / per
    if per > 1 or seconds < 1e-3:
        return f"{figure(seconds * 1e6)} µs"
    return f"{figure(seconds * 1e3)} ms" if seconds < 1 else f"{figure(seconds)} s"


def speed(ours: Timing, theirs: Timing) -> str:
    """How many times as fast ours is."""
    return figure(theirs.seconds / ours.seconds)


def machine() -> dict[str, str]:
    """The hardware and the versions that a figure depends on."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    build = bgen_fast.build_info()
    return {
        "CPU": f"{model[1] if model else platform.machine()}, {os.cpu_count()} CPUs",
        "System": f"{platform.system()}, {memory / 2**30:.0f} GiB",
        "bgen_fast": f"{build['version']}, {build['isa']}, Python {platform.python_version()}",
        "Codecs": ", ".join(f"{name} {route}" for name, route in build["codecs"].items()),
        "Packages": ", ".join(f"{name} {_version(name)}" for name in PACKAGES),
        "plink2": programs.version("plink2"),
        "REGENIE": programs.version("regenie"),
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "absent"


def markdown(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table whose cells stay text, whatever a file's name or a peer's message holds."""

    def plain(cell: str) -> str:
        return "".join(c if c.isprintable() else " " for c in cell).replace("|", "\\|")

    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(map(plain, line))} |" for line in lines)


class Report:
    """What one suite found. It is printed as it comes."""

    def __init__(self, suite: str, setting: Mapping[str, str]) -> None:
        self.suite = suite
        self.data: dict[str, Any] = {"machine": dict(setting), "runs": {}, "tables": {}}
        print(f"## {suite}", end="\n\n", flush=True)

    def table(
        self, name: str, method: str, columns: Sequence[str], rows: Iterable[Sequence[str]]
    ) -> None:
        """Add a table under its method. The manual asks for it by `name`."""
        text = f"{textwrap.fill(method, 140, break_on_hyphens=False)}\n\n{markdown(columns, rows)}"
        self.data["tables"][name] = text
        print(text, end="\n\n", flush=True)

    def compare(self, name: str, method: str, comparisons: Iterable[Comparison]) -> None:
        """Add a table of our times beside others'."""
        columns = ["Case", OURS, "Compared with", "Its time", "Speed ratio"]
        self.table(name, method, columns, [each.cells() for each in comparisons])

    def note_ratio(self, name: str, ours: Timing, theirs: Timing) -> None:
        """Save a speed ratio for the README."""
        self.data.setdefault("ratios", {})[name] = theirs.seconds / ours.seconds

    def keep(self, race: str, timings: Mapping[Any, Timing]) -> None:
        """Save the seconds of every run."""
        self.data["runs"][race] = {str(k): t.problem or t.runs for k, t in timings.items()}

    def save(self, folder: Path) -> None:
        """Write <suite>.md and <suite>.json."""
        folder.mkdir(parents=True, exist_ok=True)
        text = "\n\n".join([f"## {self.suite}", *self.data["tables"].values()])
        (folder / f"{self.suite}.md").write_text(text + "\n", encoding="utf-8")
        text = json.dumps(self.data, indent=1)
        (folder / f"{self.suite}.json").write_text(text + "\n", encoding="utf-8")
