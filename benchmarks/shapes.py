"""How the speed holds up on other data, and on single variants."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import floor, inputs
from .bench import Bench
from .checks import DECODING_TOLERANCE, require_agreement
from .inputs import Inputs, shape_of
from .readers import OUR_STREAM, open_ours
from .report import Comparison, speed
from .timing import Case, Work

SINGLE_VARIANTS = {"biobank": 300, "narrow": 5000}


class Files(NamedTuple):
    plain: Path
    missing: Path
    haploid: Path
    narrow: Path


def prepare(source: Inputs) -> Files:
    """Derive the files from `biobank`."""
    plain = source.workload("biobank")
    return Files(
        plain,
        inputs.with_missing(plain),
        inputs.half_haploid(plain),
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
    described = {
        "subset": "A random 80% of the samples, in order",
        "missing": "2% of the samples missing",
        "haploid": "A random half of the samples haploid",
    }
    bench.report.table(
        "other data",
        "The time that `iter_dosages` takes on one thread, divided by its time on plain biobank. "
        "The last column is the same ratio for the best codec library, which only decompresses.",
        ["Change to biobank", "Time ratio", "Time ratio of the codec alone"],
        [
            [
                words,
                speed(timings["plain"], timings[label]),
                speed(codec["plain"], codec.get(label, codec["plain"])),
            ]
            for label, words in described.items()
        ],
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
    comparisons = []
    for name, path in (("biobank", files.plain), ("narrow", files.narrow)):
        count = min(SINGLE_VARIANTS[name], shape_of(path)[0])
        cases = {
            "ours": Case(partial(_ours_singly, path, count), answers=True),
            "bgen": Case(partial(_bgen_singly, path, count), process="bgen", answers=True),
        }
        ours, theirs = bench.race(f"{name}, singly", cases).values()
        require_agreement(ours, theirs, DECODING_TOLERANCE)
        comparisons.append(Comparison(name, ours, "bgen", theirs, count))
    method = (
        "The time to read one variant with `bgen[i].dosages()`, in random order, on one thread."
    )
    bench.report.compare("singly", method, comparisons)


def run(bench: Bench) -> None:
    """Measure each departure from a plain pass over `biobank`."""
    files = prepare(bench.inputs)
    _other_data(bench, files)
    _single_variants(bench, files)
