"""Times contestants in turn, each in the process of its own package."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

K = TypeVar("K")
Work = Callable[[], object]

OURS = "bgen_fast"
MOST_RUNS = 15
# A case runs at least twice, so that one run is warm, unless a run takes this many budgets.
BUDGETS_OF_A_SINGLE_RUN = 5


class Case(NamedTuple):
    """`ready()` is not timed. It returns the work, which is timed on `cores` CPUs.

    Cases with the same `process` share one; None is the caller's. With `answers`, the work's
    result is sent back to be checked.
    """

    ready: Callable[[], Work]
    cores: int = 1
    process: str | None = OURS
    answers: bool = False


@dataclass
class Timing:
    """The seconds of each run, or the reason why there are none."""

    runs: list[float] = field(default_factory=list)
    problem: str = ""
    answer: Any = None

    @property
    def seconds(self) -> float:
        """The quickest run, or NaN."""
        return float("nan") if self.problem else min(self.runs)


class Failure(Exception):
    """A contestant is absent, refused its input, or crashed."""


class Processes:
    """A process for each name, so that one package's crash or heap cannot touch another."""

    def __init__(self) -> None:
        self._pools: dict[str, ProcessPoolExecutor] = {}

    def call(self, process: str | None, function: Callable[..., K], *arguments: object) -> K:
        """Run a function in the named process. Whatever goes wrong is a Failure."""
        if process is None:
            return _guarded(function, *arguments)
        if process not in self._pools:
            self._pools[process] = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        try:
            return self._pools[process].submit(_guarded, function, *arguments).result()
        except BrokenProcessPool:
            self._pools.pop(process).shutdown()
            raise Failure("crashed") from None

    def close(self) -> None:
        """End the processes. The next call starts a new one."""
        while self._pools:
            self._pools.popitem()[1].shutdown()

    def race(self, cases: Mapping[K, Case], budget: float) -> dict[K, Timing]:
        """Run the cases in rounds, until each has used `budget` seconds."""
        timings = {name: Timing() for name in cases}
        # Setting up counts towards the budget too, or slow opening would make a race endless.
        spent = dict.fromkeys(cases, 0.0)
        due = list(cases)
        while due:
            for name in due:
                case, timing = cases[name], timings[name]
                try:
                    seconds, in_all, timing.answer = self.call(case.process, _timed, case)
                except Failure as failure:
                    timing.problem = str(failure)
                else:
                    spent[name] += in_all if timing.runs else seconds
                    timing.runs.append(seconds)
            due = [name for name in due if _is_due(timings[name], spent[name], budget)]
        return timings


def _is_due(timing: Timing, spent: float, budget: float) -> bool:
    if timing.problem or len(timing.runs) >= MOST_RUNS:
        return False
    return spent < budget * (BUDGETS_OF_A_SINGLE_RUN if len(timing.runs) == 1 else 1)


def _guarded(function: Callable[..., K], *arguments: object) -> K:
    try:
        return function(*arguments)
    except Failure:
        raise
    except ModuleNotFoundError as error:
        raise Failure(f"absent: {error.name} is not installed") from None
    except Exception as error:
        raise Failure(f"failed: {type(error).__name__}: {error}"[:300]) from None


def _timed(case: Case) -> tuple[float, float, object]:
    began = time.perf_counter()
    with _confined_to(case.cores):
        work = case.ready()
        start = time.perf_counter()
        result = work()
        end = time.perf_counter()
    return end - start, end - began, result if case.answers else None


@contextmanager
def _confined_to(cores: int) -> Iterator[None]:
    """Keeps a reader that decodes in the background from using a second core in a test of one."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    # The first CPU takes most interrupts.
    os.sched_setaffinity(0, sorted(allowed)[-cores:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
