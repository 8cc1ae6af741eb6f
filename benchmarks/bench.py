"""What a suite is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from .inputs import Inputs
from .report import Report
from .timing import Case, Processes, Timing

K = TypeVar("K")


@dataclass(frozen=True)
class Bench:
    """`workloads` are the names to decode, `budget` is seconds a case, and `scratch` is emptied."""

    inputs: Inputs
    workloads: list[str]
    budget: float
    scratch: Path
    processes: Processes
    report: Report

    def race(self, title: str, cases: Mapping[K, Case], share: float = 1) -> dict[K, Timing]:
        """Time the cases in turn, each for `share` of the budget, and keep the runs."""
        timings = self.processes.race(cases, self.budget * share)
        self.report.keep(title, timings)
        return timings
