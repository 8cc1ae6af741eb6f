"""The commands of a pipeline against plink2's, as whole processes."""

import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bgen_fast.gwas.traits import read_covariates

from . import programs
from .bench import Bench
from .checks import difference, require_agreement
from .inputs import WORKLOADS, Inputs, four_times_the_variants, made, shape_of
from .readers import open_ours
from .reductions import COVARIATES, normal
from .report import Comparison, duration, speed
from .timing import OURS, Case, Work

# plink2 stores dosages in steps of 1/16384, and prints six digits.
FREQUENCY_TOLERANCE = 1e-4
SCORE_TOLERANCE = 2e-2
T_TOLERANCE = 0.05
# Below this count the rounding is a fair share of all the variance that a variant has.
LEAST_COMPARED_MAC = 20


class Study(NamedTuple):
    """A file, and the tables that both programs read."""

    name: str
    bgen: Path
    weights: Path
    phenotypes: Path
    covariates: Path

    @property
    def is_reference_last(self) -> bool:
        """plink2 is told, as it stores a file most compactly from the true reference."""
        return bool(WORKLOADS[self.name].options.get("reference_last"))


class Task(NamedTuple):
    """Each program's arguments. `differ` compares our table with plink2's, given its prefix."""

    ours: Sequence[object]
    theirs: Sequence[object]
    differ: Callable[[pd.DataFrame, Path], str]


def _study(inputs: Inputs, name: str) -> Study:
    path = four_times_the_variants(inputs.workload(name))
    with open_ours(path, 1) as bgen:
        n, ids, variants = bgen.n_samples, {"#IID": bgen.samples}, bgen.variants
        weights = {
            "rsid": variants.rsid,
            "effect_allele": variants.allele1,
            "beta": normal(len(bgen)),
        }
    tables = {
        "weights": weights,
        "phenotypes": ids | {"trait": normal(n)},
        "covariates": ids | {f"PC{i}": pc for i, pc in enumerate(normal(COVARIATES, n), 1)},
    }
    written = (
        made(
            path.with_name(f"{title}.tsv"),
            partial(pd.DataFrame(table).to_csv, sep="\t", index=False),
        )
        for title, table in tables.items()
    )
    return Study(name, path, *written)


def prepare(inputs: Inputs) -> list[Study]:
    """Four times the variants of `biobank` and of `genomes`."""
    return [_study(inputs, name) for name in ("biobank", "genomes")]


def _frequencies_differ(ours: pd.DataFrame, prefix: Path) -> str:
    theirs = pd.read_table(f"{prefix}.afreq")
    alt = theirs["ALT_FREQS"]
    counted = alt.where(theirs["ALT"] == ours["other_alleles"], 1 - alt)
    return difference(counted, ours["frequency"], FREQUENCY_TOLERANCE)


def _scores_differ(ours: pd.DataFrame, prefix: Path) -> str:
    theirs = pd.read_table(f"{prefix}.sscore")
    return difference(theirs["SCORE1_SUM"], ours["beta"], SCORE_TOLERANCE)


def _scans_differ(ours: pd.DataFrame, prefix: Path) -> str:
    theirs = pd.read_table(f"{prefix}.trait.glm.linear")
    if theirs["ID"].tolist() != ours["rsid"].tolist():
        return "disagrees: other variants were tested"
    frequency = ours["frequency"]
    compared = 2 * ours["n"] * np.minimum(frequency, 1 - frequency) >= LEAST_COMPARED_MAC
    t = theirs["T_STAT"].where(theirs["A1"] == ours["effect_allele"], -theirs["T_STAT"])
    return difference(t[compared], ours["t"][compared], T_TOLERANCE)


def _traits(study: Study, trait: str) -> list[object]:
    return ["--pheno", study.phenotypes, "--pheno-name", trait, "--covar", study.covariates]


def _tasks(study: Study) -> dict[str, Task]:
    traits = _traits(study, "trait")
    tasks = {
        "`stats`, `--freq`": Task(["stats"], ["--freq"], _frequencies_differ),
        "`qc`, `--freq --hardy --missing`": Task(
            ["qc"], ["--freq", "--hardy", "--missing", "variant-only"], _frequencies_differ
        ),
        "`score`, `--score`": Task(
            ["score", "--weights", study.weights],
            ["--score", study.weights, "header", "cols=scoresums"],
            _scores_differ,
        ),
    }
    scan = Task(["gwas", "--no-plots", *traits], [*traits, "--glm", "hide-covar"], _scans_differ)
    return (tasks if study.name == "biobank" else {}) | {"`gwas`, `--glm`": scan}


def _ours(study: Study, table: Path, arguments: Sequence[object]) -> Case:
    out = table.with_suffix("") if arguments[0] in ("score", "gwas") else table
    words = (arguments[0], study.bgen, *arguments[1:], "--threads", 2, "-o", out)
    return programs.command(*programs.BGEN_FAST, *words, clears=[table])


def _plink2(out: Path, *arguments: object) -> Case:
    return programs.command("plink2", *arguments, "--threads", 2, "--out", out)


def _against_plink2(bench: Bench, study: Study) -> list[list[str]]:
    folder = bench.scratch / study.name
    folder.mkdir()
    table, converted = folder / "ours.tsv", folder / "converted"
    source = ("--bgen", study.bgen, "ref-last" if study.is_reference_last else "ref-first")
    bench.race(
        f"{study.name}, converting", {"plink2": _plink2(converted, *source, "--make-pgen")}, 0
    )
    sources = {"bgen": source, "pgen": ("--pfile", converted)}
    rows = []
    for title, task in _tasks(study).items():
        cases = {OURS: _ours(study, table, task.ours)}
        cases |= {
            kind: _plink2(folder / kind, *words, *task.theirs) for kind, words in sources.items()
        }
        times = bench.race(f"{study.name}, {title}", cases)
        row = [title, study.name, duration(times[OURS])]
        for kind in sources:
            if not times[OURS].problem and not times[kind].problem:
                times[kind].problem = task.differ(pd.read_table(table), folder / kind)
            name = f"{task.ours[0]} {kind} {study.name}"
            bench.report.note_ratio(name, times[OURS], times[kind])
            row += [duration(times[kind]), speed(times[OURS], times[kind])]
        rows.append(row)
    shutil.rmtree(folder)
    return rows


def _reading(study: Study, in_pandas: bool) -> Work:
    if in_pandas:
        return lambda: pd.read_table(study.covariates).iloc[:, 1:].to_numpy().T
    bgen = open_ours(study.bgen, 2)
    return lambda: read_covariates(bgen, [study.covariates], (), ()).values


def _table(bench: Bench, study: Study) -> Comparison:
    cases = {side: Case(partial(_reading, study, side), 2, answers=True) for side in (False, True)}
    ours, theirs = bench.race("table", cases).values()
    require_agreement(ours, theirs, 1e-12)
    case = "Reading the covariates and matching their ids"
    return Comparison(case, ours, "`pandas.read_table`, which only reads", theirs)


def run(bench: Bench) -> None:
    """Measure each command, and the reading of a table."""
    studies = prepare(bench.inputs)
    sizes = " and ".join(
        f"{shape_of(study.bgen)[0]:,} variants of {study.name}" for study in studies
    )
    bench.report.table(
        "plink2",
        f"Whole processes on two threads, on {sizes}. The scan is linear, with {COVARIATES} "
        "covariates and no plots. plink2 converts a BGEN file to its own format first, so it is "
        "timed both ways: given the BGEN file, and given one that it has already converted.",
        [
            "Our command, plink2's",
            "File",
            OURS,
            "plink2, BGEN",
            "Speed ratio",
            "plink2, converted",
            "Speed ratio",
        ],
        [row for study in studies for row in _against_plink2(bench, study)],
    )
    method = f"A table of {COVARIATES} covariates for the samples of biobank."
    bench.report.compare("table", method, [_table(bench, studies[0])])
