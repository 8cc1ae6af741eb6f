"""Polygenic scores from a table of weights."""

from typing import Any, Literal, NamedTuple

import numpy as np

from bgen_fast import Bgen
from bgen_fast._parsing.effects import Effects
from bgen_fast._parsing.regions import site_chromosome
from bgen_fast._util import arguments
from bgen_fast._util.errors import BgenError, report
from bgen_fast._util.projection import Floats
from bgen_fast._util.wording import option
from bgen_fast.gwas.matching import NOT_SELECTED, PALINDROMIC, Rules, match_effects, summary

MIN_OVERLAP = 0.5
HAPLOID_CODINGS = ("count", "double", "double-x")


class Scored(NamedTuple):
    sums: Floats  # (samples, scores)
    unmatched: dict[str, list[Any]]  # line, the table's names, and reason


def score(
    bgen: Bgen,
    effects: Effects,
    rules: Rules,
    min_overlap: float,
    haploid: str,
    progress: bool,
) -> Scored:
    """A row that lacks one score's weight adds 0 to that score."""
    arguments.one_of("haploid", haploid, *HAPLOID_CODINGS)
    min_overlap = arguments.probability("min_overlap", min_overlap)
    view, alleles, rows, reasons, plink_codes = match_effects(bgen, effects, rules)
    n_wanted = len(reasons) - len(effects.set_aside) - reasons.count(PALINDROMIC)
    n_matched = len(rows) + reasons.count(NOT_SELECTED)
    if n_matched / n_wanted < min_overlap:
        raise BgenError(
            f"only {n_matched:,} of the {n_wanted:,} rows of {effects.name} match a variant: "
            f"{summary(reasons)}. Check the genome build and that every chromosome is given, or "
            f"lower {option('min_overlap')} from {min_overlap:g}"
        )
    left = f"; left out: {summary(reasons)}" * any(reasons)
    message = f"{effects.name}: {len(rows):,} of {len(reasons):,} rows are used{left}"
    report(message, 1 - n_matched / n_wanted)
    is_doubled = np.full(len(view), haploid == "double")
    if haploid == "double-x":
        is_doubled = np.array(
            [site_chromosome(name, plink_codes) == "X" for name in view.variants.chrom.tolist()]
        )
    weights, sums = (
        np.nan_to_num(effects.weights[rows]),
        np.zeros((bgen.n_samples, len(effects.weight_names))),
    )
    codings: tuple[Literal["count", "double"], ...] = ("count", "double")
    for some, coding in zip((~is_doubled, is_doubled), codings, strict=True):
        if some.any():
            sums += view[some].score(
                weights[some], allele=alleles[some], haploid=coding, progress=progress
            )
    columns = {"line": effects.lines.tolist(), **effects.rows, "reason": reasons}
    left_out = [row for row, reason in enumerate(reasons) if reason]
    return Scored(sums, {name: [cells[row] for row in left_out] for name, cells in columns.items()})
