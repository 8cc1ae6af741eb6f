"""Compute polygenic scores: for each sample, the sum of weight times dosage of the effect allele.

    python polygenic_score.py chr*.bgen --weights PGS000001.txt.gz --out height

writes height.tsv, and height.unmatched.tsv with the rows that were not used and why.

The table, such as a PGS Catalog scoring file, needs these columns, in any case and order:
  the variant     rsid (or SNP, ID), or else chrom (CHR, chr_name) and pos (BP, chr_position)
  its alleles     effect_allele (A1, EA), and if it is known other_allele (A2, NEA)
  a weight        effect_weight (weight, BETA), or any columns named with --weight-name
The effect allele may be any of the stored alleles. Strands are never flipped, and a missing call
takes the variant's mean.
"""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from reporting import (
    InputError,
    add_file_arguments,
    exit_status,
    first_few,
    number_between,
    open_genotypes,
    say,
    staged_outputs,
    tsv_cells,
)
from text_tables import Table, bare, read_table

import bgen_fast

# Best first. The PGS Catalog's hm_ columns are harmonised to the build in the file's name.
COLUMN_NAMES = {
    "rsid": ("hm_rsID", "rsid", "SNP", "ID", "variant_id", "MarkerName"),
    "chrom": ("hm_chr", "chrom", "CHR", "chr_name", "chromosome"),
    "pos": ("hm_pos", "pos", "BP", "chr_position", "position", "base_pair_location"),
    "effect_allele": ("effect_allele", "A1", "EA", "allele"),
    "other_allele": ("other_allele", "A2", "NEA", "OA", "non_effect_allele"),
}
WEIGHT_NAMES = ("effectweight", "weight", "beta", "effect")
NOT_ADDITIVE = ("isdominant", "isrecessive", "isinteraction", "ishaplotype", "isdiplotype")
CHROMOSOME_ALIASES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}
COMPLEMENT = str.maketrans("ACGT", "TGCA")


class Weights(NamedTuple):
    """A weights table. `rows` has `line` and the keys of COLUMN_NAMES, as text."""

    path: str
    rows: pd.DataFrame
    names: list[str]
    values: NDArray[np.float64]  # (rows, scores), NaN where missing


class Matches(NamedTuple):
    """The variants to score, with the allele to count and the row of the table for each."""

    view: bgen_fast.Bgen
    alleles: NDArray[np.int64]
    rows: NDArray[np.int64]
    reasons: NDArray[np.object_]  # for every row of the table: why it is not used, or ""


def read_weights(path: str, names: Sequence[str] = ()) -> Weights:
    """Read a weights table. `names` chooses the columns of weights, one for each score."""
    text_columns = {bare(name) for choices in COLUMN_NAMES.values() for name in choices}
    table = read_table(path, COLUMN_NAMES["effect_allele"], text_columns)
    found = {role: table.find(map(bare, choices)) for role, choices in COLUMN_NAMES.items()}
    if not (found["rsid"] or (found["chrom"] and found["pos"])):
        raise InputError(
            f"{path} needs a column rsid, or chrom and pos. It has {first_few(table.names, 20)}"
        )
    names = table.named(names) or [table.find(WEIGHT_NAMES)]
    if names == [None]:
        raise InputError(
            f"{path} has no column effect_weight or BETA among {first_few(table.names, 20)}. "
            "Choose with --weight-name. Odds ratios must first be turned into their logarithms"
        )
    for name in table.names:
        if bare(name) in NOT_ADDITIVE:
            table.refuse(table.numbers(name) > 0, name, "marks a weight that is not additive")
    rows = pd.DataFrame({role: table.text(name) if name else "" for role, name in found.items()})
    if found["pos"]:
        rows["pos"] = _positions(table, found["pos"])
    rows.insert(0, "line", table.lines)
    return Weights(path, rows, names, np.column_stack([table.numbers(name) for name in names]))


def _positions(table: Table, name: str) -> list[str]:
    pos = table.numbers(name)
    table.refuse((pos % 1 > 0) | (pos < 0) | (pos >= 2**32), name, "is not a position")
    return np.where(np.isnan(pos), "", np.nan_to_num(pos).astype(np.int64).astype(str)).tolist()


def _places(chrom: Sequence[str], pos: Sequence[object]) -> list[str]:
    """`chrom:pos`, with one spelling for each chromosome; empty if either is unknown."""
    plain = {name: re.sub(r"^(CHR)?0*(?=.)", "", name.upper()) for name in set(chrom)}
    plain = {name: CHROMOSOME_ALIASES.get(short, short) for name, short in plain.items()}
    return [f"{plain[c]}:{p}" if c and p != "" else "" for c, p in zip(chrom, pos, strict=True)]


def match_weights(
    bgen: bgen_fast.Bgen,
    weights: Weights,
    by: Literal["rsid", "position"] | None = None,
    drop_palindromic: bool = False,
) -> Matches:
    """Pair rows with variants, by rsid if the table has any and else by position."""
    table = weights.rows
    by = by or ("rsid" if (table["rsid"] != "").any() else "position")
    if by == "rsid":
        keys = table["rsid"].tolist()
        view = bgen.select(rsids=list(filter(None, dict.fromkeys(keys))), absent="skip")
        view_keys = view.variants.rsid.tolist()
    else:
        keys = _places(table["chrom"].tolist(), table["pos"].tolist())
        view = bgen.select(region=list(filter(None, keys)), absent="skip")
        view_keys = _places(view.variants.chrom.tolist(), view.variants.pos.tolist())
    candidates: dict[str, list[int]] = {}
    for variant, key in enumerate(view_keys):
        candidates.setdefault(key, []).append(variant)
    stored = _stored_alleles(view.variants)

    reasons = np.full(len(table), "", object)
    used: dict[tuple[int, int], int] = {}
    effects, others = (table[name].str.upper() for name in ("effect_allele", "other_allele"))
    weightless = np.isnan(weights.values).all(axis=1)
    for row, (key, effect, other) in enumerate(zip(keys, effects, others, strict=True)):
        named = {effect, other} if other else {effect}
        fits = [variant for variant in candidates.get(key, ()) if named <= set(stored[variant])]
        if weightless[row]:
            reasons[row] = "no weight"
        elif key not in candidates:
            reasons[row] = f"{by} not found"
        elif not fits:
            flipped = {allele.translate(COMPLEMENT)[::-1] for allele in named}
            would_fit = other and any(flipped <= set(stored[v]) for v in candidates[key])
            reasons[row] = "other strand" if would_fit else "alleles differ"
        elif len(fits) > 1:
            reasons[row] = "several variants fit"
        elif drop_palindromic and set(stored[fits[0]]) in ({"A", "T"}, {"C", "G"}):
            reasons[row] = "palindromic"
        elif (first := used.setdefault((fits[0], stored[fits[0]].index(effect)), row)) != row:
            raise InputError(
                f"{weights.path}, lines {table['line'][first]} and {table['line'][row]}: two "
                f"weights for allele {first_few([effect])} of {first_few([key])}. Keep one"
            )
    if not used:
        raise InputError(
            f"no row of {weights.path} ({first_few(keys)}) matches a variant: {summary(reasons)}. "
            "Check the genome build, or try the other --match"
        )
    variants, alleles, rows = np.array([(*pair, row) for pair, row in used.items()]).T
    # File order reads fastest, and makes the sums independent of the order of the table.
    chrom = np.unique(view.variants.chrom, return_inverse=True)[1]
    order = np.lexsort((alleles, view.variants.offset[variants], chrom[variants]))
    return Matches(view[variants[order]], alleles[order], rows[order], reasons)


def _stored_alleles(variants: bgen_fast.Variants) -> list[tuple[str, ...]]:
    columns = (np.strings.upper(column).tolist() for column in (variants.allele0, variants.allele1))
    stored = list(zip(*columns, strict=True))
    for variant in np.flatnonzero(variants.n_alleles != 2):
        stored[variant] = tuple(allele.upper() for allele in variants.alleles(variant))
    return stored


def summary(reasons: NDArray[np.object_]) -> str:
    """How many rows were left out for each reason."""
    counts = pd.Series(reasons[reasons != ""]).value_counts()
    return ", ".join(f"{reason} ({count:,})" for reason, count in counts.items())


def compute_scores(
    matches: Matches, weights: Weights, haploid: Literal["count", "double"] = "count"
) -> NDArray[np.float64]:
    """The sums, of shape (samples, scores). A row that lacks one score's weight adds 0 to it."""
    values = np.nan_to_num(weights.values[matches.rows])
    progress = sys.stderr.isatty()
    return matches.view.score(values, allele=matches.alleles, haploid=haploid, progress=progress)


def _write_tsv(path: Path, header: Sequence[str], columns: Sequence[Sequence[object]]) -> None:
    cells = [tsv_cells(map(str, column)) for column in columns]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("\t".join(tsv_cells(header)) + "\n")
        file.writelines("\t".join(row) + "\n" for row in zip(*cells, strict=True))


def run(options: argparse.Namespace) -> None:
    """The whole pipeline."""
    inputs = [*options.bgen, options.sample, options.weights]
    with (
        staged_outputs(options.out, [".tsv", ".unmatched.tsv"], inputs) as (table, report),
        open_genotypes(options.bgen, options.sample, options.threads) as bgen,
    ):
        weights = read_weights(options.weights, options.weight_name)
        matches = match_weights(bgen, weights, options.match, options.drop_palindromic)
        if bgen.sample_source == "none":
            say("warning: the genotypes have no sample ids, so rows are numbered; see --sample")
        scores = compute_scores(matches, weights, options.haploid)
        columns = [[f"{value:.10g}" for value in column] for column in scores.T.tolist()]
        _write_tsv(table, ["IID", *weights.names], [bgen.samples.tolist(), *columns])
        unmatched = weights.rows.assign(reason=matches.reasons)[matches.reasons != ""]
        _write_tsv(report, list(unmatched), [unmatched[name].tolist() for name in unmatched])
    say(
        f"{options.out}.tsv: scored {bgen.n_samples:,} samples with {len(matches.rows):,} of "
        f"{len(weights.rows):,} rows"
    )
    if len(unmatched):
        say(f"{options.out}.unmatched.tsv: {summary(matches.reasons)}")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_file_arguments(parser)
    add = parser.add_argument
    add("--weights", required=True, metavar="TABLE", help="the weights; may be gzipped")
    add("--weight-name", nargs="+", default=[], metavar="NAME", help="a column for each score")
    add("--match", choices=["rsid", "position"], help="default: rsid, if the table has any")
    add("--drop-palindromic", action="store_true", help="leave out A/T and C/G variants")
    add(
        "--haploid",
        choices=["count", "double"],
        default="count",
        help="code haploid samples 0 to 1 (the default), or 0 to 2 as plink2 does on X",
    )
    add("--threads", type=number_between(1, 4096, int), metavar="N", help="default: every CPU")
    options = parser.parse_args(arguments)
    return exit_status(lambda: run(options))


if __name__ == "__main__":
    sys.exit(main())
