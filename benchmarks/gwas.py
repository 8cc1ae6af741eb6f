"""The fused statistics and products, against the codec, numpy and plink2."""

import csv
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from . import floor, programs
from .bench import Bench
from .checks import difference, require_agreement
from .inputs import Inputs, made, shape_of, ten_times_the_variants
from .readers import open_ours
from .report import duration, slowdown, speedup
from .timing import Case, Work

COVARIATES = 10
SCAN = programs.ROOT / "examples" / "association_scan.py"
# plink2 stores dosages in steps of 1/16384, and prints six digits.
FREQUENCY_TOLERANCE = 1e-4
SCORE_TOLERANCE = 1e-2
T_TOLERANCE = 0.05
# Below this count the rounding is a fair share of all the variance that a variant has.
LEAST_COMPARED_MAC = 20


class Files(NamedTuple):
    """`biobank`, ten times its variants, and the tables that both programs read."""

    biobank: Path
    long: Path
    weights: Path
    phenotype: Path
    covariates: Path


class Matmul(NamedTuple):
    """One way to multiply in numpy. None is the default batch."""

    dtype: str
    batch_size: int | None
    blas_threads: int


MATMULS = (
    Matmul("float32", None, 1),
    Matmul("float32", 32, 1),
    Matmul("float32", 32, 2),
    Matmul("float64", 32, 2),
)


def normal(*shape: int) -> np.ndarray:
    """The same random numbers in every process."""
    return np.random.default_rng(shape).standard_normal(shape).round(4)


def prepare(inputs: Inputs) -> Files:
    """Write the tables beside `biobank`."""
    biobank = inputs.workload("biobank")

    def write_weights(path: Path) -> None:
        with open_ours(biobank, 1) as bgen:
            rows = zip(bgen.variants.rsid, bgen.variants.allele1, normal(len(bgen)), strict=True)
            path.write_text("".join("{}\t{}\t{}\n".format(*row) for row in rows))

    def write_traits(names: list[str], path: Path) -> None:
        with open_ours(biobank, 1) as bgen, path.open("w") as file:
            table = csv.writer(file, delimiter="\t", lineterminator="\n")
            table.writerow(["#IID", *names])
            columns = normal(bgen.n_samples, len(names)).T.tolist()
            table.writerows(zip(bgen.samples.tolist(), *columns, strict=True))

    components = [f"PC{number + 1}" for number in range(COVARIATES)]
    return Files(
        biobank,
        ten_times_the_variants(biobank),
        made(biobank.with_name("weights.tsv"), write_weights),
        made(biobank.with_name("phenotype.tsv"), partial(write_traits, ["trait"])),
        made(biobank.with_name("covariates.tsv"), partial(write_traits, components)),
    )


def stats(path: Path, threads: int) -> Work:
    """Open and compute every statistic."""
    return lambda: open_ours(path, threads).stats().frequency


def score(path: Path) -> Work:
    """Open and compute one polygenic score."""
    weights = normal(shape_of(path)[0])
    return lambda: open_ours(path, 2).score(weights)


def dot(path: Path) -> Work:
    """Open and multiply by a phenotype and its covariates."""
    y = normal(shape_of(path)[1], COVARIATES + 1)
    return lambda: open_ours(path, 2).dot(y)


def _matmul(path: Path, how: Matmul) -> Work:
    from threadpoolctl import threadpool_limits

    y = normal(shape_of(path)[1], COVARIATES + 1).astype(how.dtype)
    threadpool_limits(how.blas_threads, "blas")

    def work() -> np.ndarray:
        batches = open_ours(path, 2).iter_dosages(how.batch_size, dtype=how.dtype, missing="mean")
        return np.concatenate([dosages @ y for _, dosages in batches])

    return work


def _plink2(path: Path, out: Path, *task: object) -> Case:
    # With the first allele as REF, plink2's ALT is the allele that bgen_fast counts.
    source = ("--bgen", path, "ref-first")
    return programs.command("plink2", *source, "--threads", 2, "--out", out, *task)


def _columns(path: Path) -> dict[str, list[str]]:
    with path.open() as file:
        return {name: cells for name, *cells in zip(*csv.reader(file, delimiter="\t"), strict=True)}


def _numbers(cells: list[str]) -> np.ndarray:
    return np.array([np.nan if cell == "NA" else float(cell) for cell in cells])


def _reductions(bench: Bench, files: Files) -> None:
    path, out = files.biobank, bench.scratch / "plink2"
    n_variants, n_samples = shape_of(path)
    cases = {
        "stats, 1 thread": Case(partial(stats, path, 1)),
        "stats": Case(partial(stats, path, 2), 2, answers=True),
        "score": Case(partial(score, path), 2, answers=True),
        "dot": Case(partial(dot, path), 2, answers=True),
        **{how: Case(partial(_matmul, path, how), 2, "numpy", answers=True) for how in MATMULS},
        "--freq": _plink2(path, out, "--freq"),
        "--score": _plink2(path, out, "--score", files.weights, "cols=scoresums"),
    }
    times = bench.race("reductions", cases | floor.codec_cases(path))
    for ours, theirs, suffix, column, tolerance in (
        ("stats", "--freq", ".afreq", "ALT_FREQS", FREQUENCY_TOLERANCE),
        ("score", "--score", ".sscore", "SCORE1_SUM", SCORE_TOLERANCE),
    ):
        if not times[theirs].problem:
            times[theirs].answer = _numbers(_columns(out.with_suffix(suffix))[column])
        require_agreement(times[ours], times[theirs], tolerance)
    for how in MATMULS:
        # Sums in float32 drift with the number of terms.
        require_agreement(times["dot"], times[how], 1e-6 * n_samples)
    best = min(MATMULS, key=lambda how: (bool(times[how].problem), times[how].seconds))
    codec = floor.best_codec(times, path)

    bench.report.say(
        f"`biobank`, {n_variants:,} variants of {n_samples:,} samples, on two threads unless "
        "stated. bgen_fast is timed as a call in a running Python, from `open` to the result. "
        "plink2 is timed as a process, so its conversion of the BGEN file, which it cannot skip, "
        "and its text input and output count. The results of both sides were compared."
    )
    bench.report.targets(
        [
            slowdown("stats, 1 thread", times["stats, 1 thread"], *codec, 1.25),
            speedup("stats", times["stats"], "plink2 --freq", times["--freq"], 5),
            speedup("score", times["score"], "plink2 --score", times["--score"], 10),
            speedup("dot, 11 columns", times["dot"], "the best below", times[best], 1.5),
        ]
    )
    bench.report.table(
        ["iter_dosages and @, in", "Batch", "BLAS threads", "Time"],
        [[*(str(part or "default") for part in how), duration(times[how])] for how in MATMULS],
    )


def _scans_differ(ours: Path, theirs: Path) -> str:
    scan, glm = _columns(ours), _columns(theirs)
    if scan["rsid"] != glm["ID"]:
        return "disagrees: other variants were tested"
    frequency = _numbers(scan["frequency"])
    compared = 2 * _numbers(scan["n"]) * np.minimum(frequency, 1 - frequency) >= LEAST_COMPARED_MAC
    signs = np.where(np.array(glm["A1"]) == np.array(scan["effect_allele"]), 1, -1)
    found, expected = signs * _numbers(glm["T_STAT"]), _numbers(scan["t"])
    return difference(found[compared], expected[compared], T_TOLERANCE)


def _scan(bench: Bench, files: Files) -> None:
    out = bench.scratch / "scan"
    table = out.with_suffix(".tsv")
    traits = ("--pheno", files.phenotype, "--covar", files.covariates)
    options = (*traits, "--threads", 2, "--no-plots", "--out", out)
    cases = {
        "scan": programs.command(sys.executable, SCAN, files.long, *options, clears=[table]),
        "--glm": _plink2(files.long, out, *traits, "--glm", "hide-covar"),
    }
    ours, theirs = bench.race("scan", cases).values()
    if not ours.problem and not theirs.problem:
        theirs.problem = _scans_differ(table, out.with_suffix(".trait.glm.linear"))
    bench.report.say(
        f"One phenotype and {COVARIATES} covariates on {shape_of(files.long)[0]:,} variants. Both "
        "are whole processes on two threads that read the same tables and write a table, without "
        f"plots. Their t statistics were compared, for minor allele counts from "
        f"{LEAST_COMPARED_MAC}."
    )
    bench.report.targets([speedup(f"examples/{SCAN.name}", ours, "plink2 --glm", theirs, 5)])


def run(bench: Bench) -> None:
    """Measure the three reductions and the example scan."""
    files = prepare(bench.inputs)
    _reductions(bench, files)
    _scan(bench, files)
