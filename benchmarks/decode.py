"""Decoding, against every peer and against the floor.

Some peers need a minute for a file that others read in a second. So each way is first checked and
timed on an excerpt, and only those that could be the fastest go on to the whole file.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from . import floor, readers
from .bench import Bench
from .inputs import Inputs, index_of, shape_of
from .readers import MATRIX, PROBABILITIES, PROBABILITY_JOBS, STREAM, Way
from .report import Target, figure, speedup
from .timing import OURS, Failure, Processes, Timing

WITH_PROBABILITIES = ("biobank", "layout1")
HEAT_SHARE = 0.1
# A peer goes on to the whole file if it is within this factor of the quickest at the same job.
QUALIFYING_FACTOR = 1.5
FILL = "fill"


@dataclass
class Outcome:
    """One workload's results. `heat` is of the excerpt, and `final` of the whole file."""

    name: str
    shape: tuple[int, int]
    excerpt_variants: int
    heat: dict[Way, Timing]
    final: dict[Way, Timing]
    codec: tuple[str, Timing]
    fill: Timing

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

    def cell(self, reader: str, job: str, threads: int) -> str:
        """A reader's best figure at a job."""
        ways = [way for way in self.heat if way[:3] == (reader, job, threads)]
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
    """All our sound ways, and each peer's best wherever it is near the fastest."""
    chosen = {way for way, timing in heat.items() if way.reader == OURS and not timing.problem}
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


def _measure(bench: Bench, name: str) -> Outcome:
    path, excerpt = prepare(bench.inputs, name)
    skipped = () if name in WITH_PROBABILITIES else PROBABILITY_JOBS
    ways = [way for way in readers.WAYS if way.job not in skipped]
    problems = checked(bench.processes, ways, excerpt)
    sound = {way: way.case(excerpt) for way in ways if not problems[way]}
    raced = bench.race(f"{name}, excerpt", sound, HEAT_SHARE)
    heat = {way: raced.get(way) or Timing(problem=problems[way]) for way in ways}

    chosen, shape = finalists(heat), shape_of(path)
    cases = {way: way.case(path) for way in chosen}
    timings = bench.race(name, cases | floor.codec_cases(path) | {FILL: floor.fill_case(shape)})
    final = {way: timings[way] for way in chosen}
    codec = floor.best_codec(timings, path)
    return Outcome(name, shape, shape_of(excerpt)[0], heat, final, codec, timings[FILL])


def _targets(outcome: Outcome) -> list[Target]:
    def against(case: str, way: Way, rival: tuple[str, Timing], least: float) -> Target:
        ours = outcome.timing(way)
        return speedup(f"{outcome.name}: {case}", ours, *rival, least, outcome.shape[0])

    one, two = readers.OUR_STREAM[1], readers.OUR_STREAM[2]
    peer = {threads: outcome.fastest_peer([STREAM, MATRIX], threads) for threads in (1, 2)}
    matrix = {threads: outcome.fastest_peer([MATRIX], threads) for threads in (1, 2)}
    is_zstd = outcome.codec[0] == "zstd"
    lowest = ("floor", Timing([outcome.codec[1].seconds + outcome.fill.seconds]))
    targets = [
        against("iter_dosages, 1 thread", one, peer[1], 1.25 if is_zstd else 1.5),
        against("iter_dosages, 2 threads", two, peer[2], 2.2 if is_zstd else 2.5),
        against("iter_dosages, 2 threads", two, ("1 thread", outcome.timing(one)), 1.8),
        against("dosages(out=), 1 thread", readers.OUR_PREALLOCATED, lowest, 0.9),
        against("dosages(), 1 thread", readers.OUR_MATRIX[1], matrix[1], 1.5),
        against("dosages(), 2 threads", readers.OUR_MATRIX[2], matrix[2], 1.5),
    ]
    if outcome.name in WITH_PROBABILITIES:
        rival = outcome.fastest_peer(PROBABILITY_JOBS, 1)
        targets.append(against("probabilities, 1 thread", readers.OUR_PROBABILITIES, rival, 2))
    return targets


def _figures(outcomes: Sequence[Outcome]) -> list[list[str]]:
    jobs = list(dict.fromkeys(way.job for way in readers.WAYS))
    entered = dict.fromkeys(way[:3] for outcome in outcomes for way in outcome.heat)
    entries = sorted(entered, key=lambda way: (jobs.index(way[1]), way[2]))
    return [
        ["variants", "", "", *(f"{each.shape[0]:,}" for each in outcomes)],
        ["samples", "", "", *(f"{each.shape[1]:,}" for each in outcomes)],
        *(
            [job, str(threads), reader, *(each.cell(reader, job, threads) for each in outcomes)]
            for reader, job, threads in entries
        ),
        ["floor", "1", "best codec"]
        + [f"{figure(each.microseconds(each.codec[1]))} {each.codec[0]}" for each in outcomes],
        ["floor", "1", "one fill", *(figure(each.microseconds(each.fill)) for each in outcomes)],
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
    report.say(
        "Microseconds a variant for float32 output, with the file open and in the page cache. "
        "`stream` gives dosages in pieces, `matrix` all of them in new memory, and `out=` all of "
        "them in memory that was touched before. Peers have their indexes built and loaded; "
        "bgen_fast has none, and its scan is timed. Every reader's values were compared with ours "
        "on an excerpt of typical variants. A figure in brackets is from that excerpt, where the "
        "reader was too far behind to be run on the whole file. `probabilities` come in pieces, "
        "ours into one reused buffer."
    )
    columns = ["Job", "Threads", "Reader", *(outcome.name for outcome in outcomes)]
    report.table(columns, _figures(outcomes))
    if problems:
        report.table(["Workload", "Reader", "Problem"], dict.fromkeys(problems))
    report.say(
        "`iter_dosages` is held against the fastest peer at streaming or at the whole matrix, "
        "with up to as many threads, and `dosages()` against the fastest whole matrix. The floor "
        "is the best single codec, through its Python API, plus one memset of the output."
    )
    report.targets([target for outcome in outcomes for target in _targets(outcome)])
