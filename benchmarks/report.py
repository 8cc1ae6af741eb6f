"""Prints results as Markdown, judges them against their targets, and saves them."""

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
from .timing import Timing

PACKAGES = (
    *("numpy", "zlib-ng", "deflate", "zstandard"),
    *("bgen", "lazybgen", "snputils", "cbgen", "bgenix", "dask", "fsspec"),
)


class Target(NamedTuple):
    """A figure of ours, the one that it is held against, and the bounds on how they compare."""

    case: str
    ours: str
    against: str
    value: float
    least: float | None = None
    most: float | None = None
    unit: str = "x"

    @property
    def verdict(self) -> str:
        """`met`, `MISSED`, or `NOT MEASURED` if either side has no figure."""
        if math.isnan(self.value):
            return "NOT MEASURED"
        if self.least is not None:
            return "met" if self.value >= self.least else "MISSED"
        if self.most is not None:
            return "met" if self.value <= self.most else "MISSED"
        return ""

    def cells(self) -> list[str]:
        """The row of a table."""
        bounds = {"at least": self.least, "at most": self.most}
        goal = "".join(f"{word} {v:g}" for word, v in bounds.items() if v is not None)
        value = "" if math.isnan(self.value) else f"{self.value:.2f}{self.unit}"
        return [self.case, self.ours, self.against, value, goal, self.verdict]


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


def speedup(
    case: str, ours: Timing, rival: str, theirs: Timing, least: float | None, per: int = 1
) -> Target:
    """Ours must be `least` times as fast as theirs."""
    against = f"{rival}: {duration(theirs, per)}"
    ratio = theirs.seconds / ours.seconds
    return Target(case, duration(ours, per), against, ratio, least, unit="x the speed")


def slowdown(
    case: str, ours: Timing, rival: str, theirs: Timing, most: float | None, per: int = 1
) -> Target:
    """Ours may take `most` times as long as theirs."""
    against = f"{rival}: {duration(theirs, per)}"
    ratio = ours.seconds / theirs.seconds
    return Target(case, duration(ours, per), against, ratio, most=most, unit="x the time")


def machine() -> dict[str, str]:
    """The hardware and the versions that a figure depends on."""
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    build = bgen_fast.build_info()
    return {
        "CPU": f"{model[1] if model else platform.machine()}, {os.cpu_count()} CPUs",
        "System": f"{platform.system()}, {memory / 2**30:.0f} GiB, load {os.getloadavg()[0]:.1f}",
        "bgen_fast": f"{build['version']}, {build['isa']}, Python {platform.python_version()}",
        "Codecs": ", ".join(f"{name} {route}" for name, route in build["codecs"].items()),
        "Packages": ", ".join(f"{name} {_version(name)}" for name in PACKAGES),
        "plink2": programs.plink2_version(),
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
        self.judged: list[Target] = []
        self.data: dict[str, Any] = {"machine": dict(setting), "runs": {}}
        self._text: list[str] = []
        self._add(f"## {suite}")

    def say(self, paragraph: str) -> None:
        """Add prose."""
        self._add(textwrap.fill(paragraph, 100, break_on_hyphens=False))

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        """Add a table."""
        self._add(markdown(columns, rows))

    def targets(self, targets: Sequence[Target]) -> None:
        """Add a table of verdicts."""
        self.judged += targets
        columns = ["Case", "bgen_fast", "Against", "Measured", "Target", "Result"]
        self.table(columns, [target.cells() for target in targets])

    def keep(self, race: str, timings: Mapping[Any, Timing]) -> None:
        """Save the seconds of every run."""
        self.data["runs"][race] = {str(k): t.problem or t.runs for k, t in timings.items()}

    def save(self, folder: Path) -> None:
        """Write <suite>.md and <suite>.json."""
        folder.mkdir(parents=True, exist_ok=True)
        targets = [
            target._asdict()
            | {"value": None if math.isnan(target.value) else target.value}
            | {"verdict": target.verdict}
            for target in self.judged
        ]
        text = json.dumps(self.data | {"targets": targets}, indent=1)
        (folder / f"{self.suite}.json").write_text(text + "\n", encoding="utf-8")
        (folder / f"{self.suite}.md").write_text("\n\n".join(self._text) + "\n", encoding="utf-8")

    def _add(self, text: str) -> None:
        self._text.append(text)
        print(text, end="\n\n", flush=True)
