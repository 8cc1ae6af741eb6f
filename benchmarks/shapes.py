"""How the speed holds up on other data, other sizes, single variants and a cold disk."""

import os
import resource
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import floor, inputs
from .bench import Bench
from .checks import DECODING_TOLERANCE, require_agreement
from .inputs import Inputs, shape_of
from .readers import OUR_STREAM, open_ours
from .records import RecordFile
from .report import Target, duration, figure, slowdown, speedup
from .timing import Case, Failure, Timing, Work

SINGLE_VARIANTS = {"biobank": 300, "narrow": 5000}
# A read counts as cold if this share of the variants' bytes came from the device.
COLD_SHARE = 0.9


class Files(NamedTuple):
    """`wide` and `as_long` hold the same genotypes, repeated along different axes."""

    plain: Path
    missing: Path
    haploid: Path
    long: Path
    wide: Path
    as_long: Path
    narrow: Path


def prepare(source: Inputs) -> Files:
    """Derive the files from `biobank`."""
    plain = source.workload("biobank")
    tenth = inputs.a_tenth(plain)
    return Files(
        plain,
        inputs.with_missing(plain),
        inputs.half_haploid(plain),
        inputs.ten_times_the_variants(plain),
        inputs.ten_times_the_samples(tenth),
        inputs.ten_times_the_variants(tenth),
        source.workload("narrow"),
    )


def _streaming_subset(path: Path) -> Work:
    bgen = open_ours(path, 1)
    kept = np.random.default_rng(0).permutation(bgen.n_samples) < 0.8 * bgen.n_samples
    view = bgen[:, kept]
    return lambda: sum(len(array) for _, array in view.iter_dosages())


def _other_data(bench: Bench, files: Files) -> None:
    paths = {"plain": files.plain, "missing": files.missing, "haploid": files.haploid}
    cases = {"subset": Case(partial(_streaming_subset, files.plain))}
    for label, path in paths.items():
        cases |= {label: OUR_STREAM[1].case(path)} | floor.codec_cases(path, label)
    timings = bench.race("other data", cases)
    codec = {label: floor.best_codec(timings, path, label)[1] for label, path in paths.items()}
    count = shape_of(files.plain)[0]

    def target(case: str, label: str, most: float) -> Target:
        extra = max(codec.get(label, codec["plain"]).seconds - codec["plain"].seconds, 0)
        gross = timings[label]
        net = Timing([gross.seconds - extra], gross.problem)
        row = slowdown(case, net, "plain", timings["plain"], most, count)
        if extra and not gross.problem:
            taken = duration(Timing([extra]), count)
            return row._replace(ours=f"{row.ours} ({duration(gross, count)} less {taken})")
        return row

    bench.report.say(
        "`iter_dosages` on one thread, in time a variant of `biobank`. Where the changed blocks "
        "take the best single codec longer to inflate, that extra time is taken off."
    )
    bench.report.targets(
        [
            target("2% missing", "missing", 1.2),
            target("a random 80% of the samples, in order", "subset", 1.3),
            target("a random half of the samples haploid", "haploid", 1.6),
        ]
    )


def _picks(path: Path, count: int) -> list[int]:
    return np.random.default_rng(0).permutation(shape_of(path)[0])[:count].tolist()


def _ours_singly(path: Path, count: int) -> Work:
    bgen, picks = open_ours(path, 1), _picks(path, count)
    bgen[-1].dosages()  # both readers find the offsets before the clock starts
    return lambda: [bgen[i].dosages()[0, -1] for i in picks]


def _bgen_singly(path: Path, count: int) -> Work:
    from bgen import BgenReader

    reader, picks = BgenReader(path), _picks(path, count)
    _ = reader[len(reader) - 1].alt_dosage
    return lambda: [reader[i].alt_dosage[-1] for i in picks]


def _single_variants(bench: Bench, files: Files) -> None:
    targets = []
    for name, path, judge, bound in (
        ("biobank", files.plain, speedup, 1),
        ("narrow", files.narrow, slowdown, 3),
    ):
        count = min(SINGLE_VARIANTS[name], shape_of(path)[0])
        cases = {
            "ours": Case(partial(_ours_singly, path, count), answers=True),
            "bgen": Case(partial(_bgen_singly, path, count), process="bgen", answers=True),
        }
        ours, theirs = bench.race(f"{name}, singly", cases).values()
        require_agreement(ours, theirs, DECODING_TOLERANCE)
        targets.append(judge(f"{name}: bgen[i].dosages()", ours, "bgen", theirs, bound, count))
    bench.report.say("One variant at a time, in random order, on one thread.")
    bench.report.targets(targets)


def _sizes(bench: Bench, files: Files) -> None:
    paths = [files.plain, files.long, files.as_long, files.wide]
    timings = bench.race("sizes", {path.stem: OUR_STREAM[1].case(path) for path in paths})

    def target(case: str, large: Path, base: Path) -> Target:
        ours, theirs = (
            timings[path.stem].seconds / np.prod(shape_of(path)) * 1e12 for path in (large, base)
        )
        found = timings[large.stem].problem or f"{figure(ours)} ps"
        return Target(case, found, f"{figure(theirs)} ps", ours / theirs, None, 1.2, "x the time")

    bench.report.say(
        "`iter_dosages` on one thread, in picoseconds a genotype, against the same genotypes in "
        "the shape of `biobank`."
    )
    bench.report.targets(
        [
            target("ten times the variants", files.long, files.plain),
            target("ten times the samples", files.wide, files.as_long),
        ]
    )


def _from_disk(path: Path, how: str, cold: bool) -> Work:
    variant_bytes = path.stat().st_size - RecordFile(path).first
    if cold:
        with path.open("rb") as file:
            os.fdatasync(file.fileno())  # dirty pages are not dropped
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def work() -> None:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_inblock
        if how == "read() alone":
            with path.open("rb", buffering=0) as file:
                while file.read(1 << 20):
                    pass
        else:
            with open_ours(path, 2, mmap=how == "mmap=True") as bgen:
                for _ in bgen.iter_dosages():
                    pass
        fetched = 512 * (resource.getrusage(resource.RUSAGE_SELF).ru_inblock - before)
        if cold and fetched < COLD_SHARE * variant_bytes:
            raise Failure("not measured: the file stayed in the page cache")

    return work


def _cold_read(bench: Bench, path: Path) -> None:
    bench.processes.close()  # a page that any process has mapped stays in the cache
    ways = ("mmap=True", "mmap=False", "read() alone")
    cases = {
        (how, cold): Case(partial(_from_disk, path, how, cold), 2)
        for how in ways
        for cold in (True, False)
    }
    timings = bench.race("cold", cases, share=0.5)
    bench.report.say(
        "Opening `biobank` and streaming it on two threads, after the file was dropped from the "
        "page cache. The device, or a virtual machine's host, may have a cache of its own."
    )
    rows = []
    for how in ways:
        cold, warm = timings[how, True], timings[how, False]
        rows.append([how, duration(cold), duration(warm), figure(cold.seconds / warm.seconds)])
    bench.report.table(["Read with", "Cold", "Warm", "Cold / warm"], rows)


def run(bench: Bench) -> None:
    """Measure each departure from a plain pass over `biobank`."""
    files = prepare(bench.inputs)
    _other_data(bench, files)
    _single_variants(bench, files)
    _sizes(bench, files)
    _cold_read(bench, files.plain)
