"""Decoding, against every peer.

Some peers need a minute for a file that others read in a second. So each way is first checked and
timed on an excerpt, and only those that could be the fastest go on to the whole file.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bgen_fast._format.codecs import use_routes

from . import readers, reductions
from .bench import Bench
from .checks import DECODING_TOLERANCE, difference
from .inputs import SEQUENCED, Inputs, index_of, shape_of
from .readers import MATRIX, PROBABILITIES, PROBABILITY_JOBS, STREAM, Way, open_ours
from .report import figure, speed
from .timing import OURS, Case, Failure, Processes, Timing

WITH_PROBABILITIES = ("biobank", "layout1")
HEAT_SHARE = 0.1
# A peer goes on to the whole file if it is within this factor of the quickest at the same job.
QUALIFYING_FACTOR = 1.5
SPARSE = "sparse"
THREADS = {1: "one thread", 2: "up to two threads"}


@dataclass
class Outcome:
    """One workload's results. `heat` is of the excerpt, and `final` of the whole file."""

    name: str
    shape: tuple[int, int]
    excerpt_variants: int
    heat: dict[Way, Timing]
    final: dict[Way, Timing]
    sparse: Timing | None

    def timing(self, way: Way) -> Timing:
        """On the whole file, or the problem that kept the way from it."""
        return self.final.get(way) or self.heat[way]

    def fastest_peer(self, jobs: Sequence[str], threads: int) -> tuple[str, Timing]:
        """The quickest on the whole file at any of the jobs, with up to `threads`."""
        way = _quickest(self.final, _rivals(self.final, jobs, threads))
        return (way.reader, self.final[way]) if way else ("peers", Timing(problem="none ran"))

    def microseconds(self, timing: Timing) -> float:
        """A variant's share of a pass over the whole file."""
        return timing.seconds / self.shape[0] * 1e6

    def cell(self, reader: str, jobs: Sequence[str], threads: int) -> str:
        """A peer's best figure at any of the jobs, with up to `threads`."""
        ways = [way for way in _rivals(self.heat, jobs, threads) if way.reader == reader]
        if best := _quickest(self.final, ways):
            return figure(self.microseconds(self.final[best]))
        if not any(way in self.final for way in ways) and (best := _quickest(self.heat, ways)):
            return f"({figure(self.heat[best].seconds / self.excerpt_variants * 1e6)})"
        problems = [self.timing(way).problem for way in ways]
        return max(problems, default="").split(":")[0]


def prepare(inputs: Inputs, name: str) -> tuple[Path, Path]:
    """A workload and its excerpt, with the index that lazybgen needs."""
    path = inputs.workload(name)
    excerpt = inputs.typical_part(path)
    index_of(path, "bgi")
    index_of(excerpt, "bgi")
    return path, excerpt


def checked(processes: Processes, ways: Iterable[Way], path: Path) -> dict[Way, str]:
    """What is wrong with each way on this file: "" if it gives the values that bgen_fast does."""
    problems = {}
    for way in ways:
        try:
            problems[way] = processes.call(way.reader, readers.disagreement, way, path)
        except Failure as failure:
            problems[way] = str(failure)
    return problems


def finalists(heat: Mapping[Way, Timing]) -> list[Way]:
    """Our ways, those that an excerpt cannot judge, and each peer's best if near the fastest."""
    chosen = {way for way in heat if (way.reader == OURS or way.opens) and not heat[way].problem}
    # An excerpt flatters whole matrices, which cost more as they grow, so they oust no stream.
    for jobs in ([STREAM], [MATRIX], [PROBABILITIES], PROBABILITY_JOBS):
        for threads in (1, 2):
            rivals = _rivals(heat, jobs, threads)
            if leader := _quickest(heat, rivals):
                limit = QUALIFYING_FACTOR * heat[leader].seconds
                for reader in {way.reader for way in rivals}:
                    best = _quickest(heat, [way for way in rivals if way.reader == reader])
                    if best and heat[best].seconds <= limit:
                        chosen.add(best)
    return [way for way in heat if way in chosen]


def _rivals(ways: Iterable[Way], jobs: Sequence[str], threads: int) -> list[Way]:
    return [
        way for way in ways if way.reader != OURS and way.job in jobs and way.threads <= threads
    ]


def _quickest(timings: Mapping[Way, Timing], ways: Iterable[Way]) -> Way | None:
    sound = [way for way in ways if way in timings and not timings[way].problem]
    return min(sound, key=lambda way: timings[way].seconds, default=None)


def _sparse_disagreement(path: Path) -> str:
    """Against the dense dosages from the libraries, which the peer is compared with."""
    with open_ours(path, 1) as bgen:
        use_routes("auto")
        matrix, allele = bgen.sparse_dosages()
        use_routes("libraries")
        expected = bgen.dosages(allele=allele)
        use_routes("auto")
        return difference(matrix.toarray(), expected, DECODING_TOLERANCE)


def _measure(bench: Bench, name: str) -> Outcome:
    path, excerpt = prepare(bench.inputs, name)
    skipped = () if name in WITH_PROBABILITIES else PROBABILITY_JOBS
    ways = [way for way in readers.WAYS if way.job not in skipped]
    problems = checked(bench.processes, ways, excerpt)
    sound = {way: way.case(excerpt) for way in ways if not problems[way]}
    raced = bench.race(f"{name}, excerpt", sound, HEAT_SHARE)
    heat = {way: raced.get(way) or Timing(problem=problems[way]) for way in ways}

    chosen, shape = finalists(heat), shape_of(path)
    cases: dict[Way | str, Case] = {way: way.case(path) for way in chosen}
    if name in SEQUENCED:
        cases[SPARSE] = Case(partial(reductions.sparse_pass, path, 1))
    timings = bench.race(name, cases)
    if sparse := timings.get(SPARSE):
        sparse.problem = sparse.problem or _sparse_disagreement(excerpt)
    final = {way: timings[way] for way in chosen}
    return Outcome(name, shape, shape_of(excerpt)[0], heat, final, sparse)


def _by_reader(
    outcomes: Sequence[Outcome], ours: Way, jobs: Sequence[str]
) -> tuple[list[str], list[list[str]]]:
    peers = list(dict.fromkeys(way.reader for way in _rivals(readers.WAYS, jobs, ours.threads)))
    rows = [
        [
            each.name,
            figure(each.microseconds(each.timing(ours))),
            *(each.cell(peer, jobs, ours.threads) for peer in peers),
            speed(each.timing(ours), each.fastest_peer(jobs, ours.threads)[1]),
        ]
        for each in outcomes
        if ours in each.heat
    ]
    return ["File", OURS, *peers, "Speed ratio"], rows


def _matrices(outcome: Outcome) -> list[str]:
    cells = [outcome.name]
    for threads, way in readers.OUR_MATRIX.items():
        ours, (peer, theirs) = outcome.timing(way), outcome.fastest_peer([MATRIX], threads)
        cells += [figure(outcome.microseconds(ours)), peer, speed(ours, theirs)]
    return cells


def _sparse_row(outcome: Outcome, ours: Timing) -> list[str]:
    peer, theirs = outcome.fastest_peer([STREAM, MATRIX], 1)
    return [
        outcome.name,
        ours.problem or figure(outcome.microseconds(ours)),
        peer,
        speed(ours, theirs),
    ]


def _charted(outcome: Outcome) -> dict[str, object]:
    sides = {}
    for threads, way in readers.OUR_STREAM.items():
        pair = {
            "ours": (OURS, outcome.timing(way)),
            "peer": outcome.fastest_peer([STREAM, MATRIX], threads),
        }
        sides[str(threads)] = {
            side: {"reader": reader, "seconds": timing.seconds}
            for side, (reader, timing) in pair.items()
            if not timing.problem
        }
    return {"variants": outcome.shape[0], "samples": outcome.shape[1], "threads": sides}


def run(bench: Bench) -> None:
    """Race the readers on each workload."""
    outcomes, problems = [], []
    for name in bench.workloads:
        try:
            outcomes.append(_measure(bench, name))
        except (OSError, ValueError) as error:
            problems.append((name, "all", f"not measured: {error}"))
    for outcome in outcomes:
        found = {way: outcome.timing(way).problem for way in outcome.heat}
        problems += [(outcome.name, way.reader, text) for way, text in found.items() if text]

    report = bench.report
    report.data["streaming"] = {outcome.name: _charted(outcome) for outcome in outcomes}
    for threads, words in THREADS.items():
        report.table(
            f"streaming on {threads}",
            f"Microseconds per variant on {words}, for `iter_dosages` and for each peer's "
            "fastest method.",
            *_by_reader(outcomes, readers.OUR_STREAM[threads], [STREAM, MATRIX]),
        )
    report.table(
        "matrix",
        "Microseconds per variant for `dosages()`, which returns the whole matrix in new memory, "
        "against the peer that is fastest at that.",
        ["File", "One thread", "Peer", "Speed ratio", "Two threads", "Peer", "Speed ratio"],
        map(_matrices, outcomes),
    )
    report.table(
        "probabilities",
        "Microseconds per variant for `probabilities`, in batches into one buffer, on one thread.",
        *_by_reader(outcomes, readers.OUR_PROBABILITIES, PROBABILITY_JOBS),
    )
    report.table(
        "sparse",
        "Microseconds per variant for `iter_sparse_dosages` on one thread, against the fastest "
        "peer's dense dosages from the table of streaming.",
        ["File", OURS, "Peer", "Speed ratio"],
        [_sparse_row(each, each.sparse) for each in outcomes if each.sparse],
    )
    files: dict[tuple[str, str], dict[str, None]] = {}
    for name, reader, text in problems:
        files.setdefault((reader, _without_folders(text)), {})[name] = None
    report.table(
        "problems",
        "The reasons why some readers have no figure.",
        ["Reader", "Files", "Problem"],
        [[reader, ", ".join(names), text] for (reader, text), names in files.items()],
    )


def _without_folders(message: str) -> str:
    return re.sub(r"/[^\s'\"]*/", "", message)[:120]
