"""Scans of many traits, against step 2 of REGENIE, as whole processes."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bgen_fast._cli.common import tsv

from . import programs
from .bench import Bench
from .checks import difference
from .inputs import Inputs, four_times_the_variants, made, shape_of
from .readers import open_ours
from .reductions import COVARIATES
from .report import duration, figure, speed
from .timing import OURS, Timing

MISSING = 0.05
CASES = 0.01
# Below this count, the two programs' approximations of the tails differ.
LEAST_COMPARED_MAC = 50
LOG_P_TOLERANCE = 0.3
# It takes minutes for twenty.
MOST_FOR_REGENIE = 20


class Scan(NamedTuple):
    n_traits: int
    is_binary: bool
    firth: bool = False

    def __str__(self) -> str:
        return f"{self.n_traits} {'binary' if self.is_binary else 'quantitative'}" + (
            ", Firth" * self.firth
        )


SCANS = (
    *(Scan(count, False) for count in (1, 20, 200)),
    *(Scan(count, True) for count in (1, 10)),
    Scan(1, True, firth=True),
)


def _write_table(ids: np.ndarray, stem: str, columns: np.ndarray, path: Path) -> None:
    names = tsv.cells(ids)
    with path.open("wb") as file:
        rows = tsv.Rows(["FID", "IID", *(f"{stem}{i}" for i in range(len(columns)))], file.write)
        for start in range(0, len(ids), 10_000):
            some = range(len(ids))[start : start + 10_000]
            cells = map(tsv.cells, columns[:, some.start : some.stop])
            rows.add([names.take(some), names.take(some), *cells])


def _write_traits(ids: np.ndarray, scan: Scan, path: Path) -> None:
    rng, shape = np.random.default_rng(1), (scan.n_traits, len(ids))
    values = (
        1.0 * (rng.random(shape) < CASES) if scan.is_binary else rng.normal(size=shape).round(4)
    )
    values[rng.random(shape) < MISSING] = np.nan
    _write_table(ids, "T", values, path)


def _write_samples(ids: np.ndarray, path: Path) -> None:
    path.write_text("ID_1 ID_2 missing\n0 0 0\n" + "".join(f"{i} {i} 0\n" for i in ids.tolist()))


def prepare(inputs: Inputs) -> tuple[Path, Path, Path, dict[Scan, Path]]:
    """The genotypes, REGENIE's sample file, the covariates, and each scan's traits."""
    path = four_times_the_variants(inputs.workload("biobank"))
    with open_ours(path, 1) as bgen:
        ids = bgen.samples
    covariates = np.random.default_rng(0).normal(size=(COVARIATES, len(ids))).round(4)
    return (
        path,
        made(path.with_name("regenie.sample"), partial(_write_samples, ids)),
        made(path.with_name("shared-covariates.tsv"), partial(_write_table, ids, "PC", covariates)),
        {
            scan: made(
                path.with_name(f"traits-{scan.n_traits}-{scan.is_binary}.tsv"),
                partial(_write_traits, ids, scan),
            )
            for scan in SCANS
        },
    )


def _differ(folder: Path, scan: Scan) -> str:
    for trait in range(scan.n_traits):
        ours, theirs = (
            pd.read_csv(folder / f"{side}_T{trait}.regenie", sep=r"\s+")
            for side in ("ours", "theirs")
        )
        ours = ours[2 * ours.N * (0.5 - abs(ours.A1FREQ - 0.5)) >= LEAST_COMPARED_MAC]
        # REGENIE gives no p-value where its saddlepoint search fails.
        ours = ours[~ours.ID.isin(theirs.ID[theirs.EXTRA == "TEST_FAIL"])]
        found = theirs.set_index("ID").LOG10P.reindex(ours.ID)
        if problem := difference(found, ours.LOG10P, LOG_P_TOLERANCE):
            return problem
    return ""


def _megabytes(timing: Timing) -> str:
    return "-" if timing.problem else figure(timing.answer / 1e6)


def run(bench: Bench) -> None:
    """Measure the time and the memory of each scan."""
    path, samples, covariates, tables = prepare(bench.inputs)
    rows = []
    for scan, table in tables.items():
        ours = [*programs.BGEN_FAST, "gwas", path, "--pheno", table, "--covar", covariates]
        ours += ["--format", "regenie", "--no-plots", *["--firth"] * scan.firth]
        theirs = ["regenie", "--step", 2, "--ignore-pred", "--bgen", path, "--ref-first"]
        theirs += ["--sample", samples, "--phenoFile", table, "--covarFile", covariates]
        theirs += ["--bsize", 400, "--minMAC", 0.5]
        if scan.is_binary:
            theirs += ["--bt", *(["--firth", "--approx"] if scan.firth else ["--spa"])]
        commands = {OURS: [*ours, "--out", bench.scratch / "ours"]}
        if scan.n_traits <= MOST_FOR_REGENIE:
            commands["REGENIE"] = [*theirs, "--out", bench.scratch / "theirs"]
        cases = {
            side: programs.command(*words, "--threads", 2, with_memory=True)
            for side, words in commands.items()
        }
        times = bench.race(str(scan), cases, 2)
        own, other = times[OURS], times.get("REGENIE", Timing(problem="not run"))
        if not own.problem and not other.problem:
            other.problem = _differ(bench.scratch, scan)
        if scan.n_traits <= MOST_FOR_REGENIE:
            bench.report.note_ratio(str(scan), own, other)
        costs = (cell for timing in (own, other) for cell in (duration(timing), _megabytes(timing)))
        rows.append([str(scan), *costs, speed(own, other)])
    bench.report.table(
        "regenie",
        f"`bgen-fast gwas` and step 2 of REGENIE, as whole processes on two threads, on "
        f"{shape_of(path)[0]:,} variants of biobank with {COVARIATES} covariates. Each trait is "
        f"missing in its own random {MISSING:.0%} of the samples. Binary traits have {CASES:.0%} "
        "cases, and use the saddlepoint approximation unless stated. MB is the peak resident "
        "memory. The p-values are checked against each other, for the variants with a minor allele "
        f"count of at least {LEAST_COMPARED_MAC} whose test did not fail in REGENIE.",
        ["Traits", OURS, "MB", "REGENIE", "MB", "Speed ratio"],
        rows,
    )
