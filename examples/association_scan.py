"""Test every variant of BGEN files for linear association with phenotypes, given covariates.

    python association_scan.py chr*.bgen --pheno traits.tsv --covar pcs.tsv --out scan

writes scan.tsv, and for each phenotype scan.NAME.manhattan.png and scan.NAME.qq.png. The effect
allele is the second one stored. A missing call takes the variant's mean, and haploids count 0 to 1.

A table has a header with an IID (or ID) column, and may be gzipped and separated by tabs, spaces,
commas or semicolons. NA, -9 and an empty cell are missing. Each phenotype uses the samples that
have it and every covariate; phenotypes with the same samples share one pass over the genotypes.
"""

import argparse
import importlib.util
import math
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from linear_model import Filters, Model, Results, associate, fit_models
from phenotypes import Columns, read_covariates, read_phenotypes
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
from scan_plots import GENOME_WIDE, Plots
from tqdm import tqdm

import bgen_fast

TESTS_PER_CHUNK = 20_000
NAME_COLUMNS = ("phenotype", "chrom", "pos", "rsid", "effect_allele", "other_allele")
NUMBER_COLUMNS = ("frequency", "info", "beta", "se", "t", "neg_log10_p")
HEADER = (*NAME_COLUMNS, "n", "n_called", *NUMBER_COLUMNS, "p", "status")

Scanner = Callable[[bgen_fast.Bgen, Sequence[Model], Filters], Iterable[Results]]


def chunks(
    bgen: bgen_fast.Bgen, models: Sequence[Model], size: int | None = None
) -> Iterator[bgen_fast.Bgen]:
    """Consecutive views, so that memory does not depend on the number of variants."""
    size = size or max(500, TESTS_PER_CHUNK // sum(len(model.phenotypes) for model in models))
    with tqdm(total=len(bgen), unit=" variants", disable=None, leave=False) as bar:
        for start in range(0, len(bgen), size):
            chunk = bgen[start : start + size]
            yield chunk
            bar.update(len(chunk))


def scan(bgen: bgen_fast.Bgen, models: Sequence[Model], filters: Filters) -> Iterator[Results]:
    """The results, a chunk of variants at a time."""
    for chunk in chunks(bgen, models):
        yield associate(chunk, models, filters)


def p_text(neg_log10_p: float) -> str:
    """A p-value in scientific notation, with an exponent of any size."""
    if math.isnan(neg_log10_p):
        return "NA"
    exponent = math.floor(-neg_log10_p)
    digits, carry = f"{10 ** (-neg_log10_p - exponent):.5e}".split("e")
    return f"{digits}e{exponent + int(carry):+03d}"


def tsv_rows(results: Results, names: Sequence[str]) -> str:
    """Results as lines under HEADER."""
    named = results | {"phenotype": np.array(names, object)[results["phenotype"]]}
    columns = [tsv_cells(map(str, named[name].tolist())) for name in HEADER[:8]]
    for name in NUMBER_COLUMNS:
        values = results[name].tolist()
        columns.append(["NA" if math.isnan(value) else f"{value:.7g}" for value in values])
    columns += [list(map(p_text, results["neg_log10_p"].tolist())), results["status"].tolist()]
    return "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True))


def write_results(
    batches: Iterable[Results], names: Sequence[str], table: Path, images: Sequence[Path]
) -> Counter[str]:
    """Write the table, and two images for each phenotype if any are named. Counts the rows."""
    plots = [Plots(name) for name in names] if images else []
    counts: Counter[str] = Counter()
    with table.open("w", encoding="utf-8", newline="") as file:
        file.write("\t".join(HEADER) + "\n")
        for results in batches:
            file.write(tsv_rows(results, names))
            counts.update(results["status"].tolist())
            counts["significant"] += int(np.sum(results["neg_log10_p"] > GENOME_WIDE))
            for number, plot in enumerate(plots):
                rows = results["phenotype"] == number
                plot.add(*(results[name][rows] for name in ("chrom", "pos", "neg_log10_p")))
    for plot, manhattan, qq in zip(plots, images[::2], images[1::2], strict=True):
        plot.draw_manhattan(manhattan)
        plot.draw_qq(qq)
    return counts


def image_endings(names: Sequence[str]) -> list[str]:
    """How the plots' file names end: safe, and distinct even where case is ignored."""
    stems = [re.sub(r"[^\w-]", "_", name)[:50] for name in names]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}_{stem}" for number, stem in enumerate(stems, 1)]
    return [f".{stem}.{kind}.png" for stem in stems for kind in ("manhattan", "qq")]


def load_models(bgen: bgen_fast.Bgen, options: argparse.Namespace) -> tuple[list[str], list[Model]]:
    """Read the tables. Returns the phenotypes' names and their models."""
    names, values = read_phenotypes(options.pheno, bgen.samples, options.pheno_name, options.zero)
    covariates = Columns([], np.empty((bgen.n_samples, 0)))
    if options.covar:
        covariates = read_covariates(
            options.covar, bgen.samples, options.covar_name, options.categorical
        )
    if options.complete_cases:
        values[np.isnan(values).any(axis=1)] = np.nan
    models = fit_models(names, values, covariates.values)
    for model in models:
        message = (
            f"{first_few(names[number] for number in model.phenotypes)}: {len(model.samples):,} "
            f"samples, {len(covariates.names) - len(model.redundant)} covariate columns"
        )
        if model.redundant:
            redundant = first_few(covariates.names[number] for number in model.redundant)
            message += f"; left out as constant or collinear: {redundant}"
        say(message)
    for name, column in zip(names, values.T, strict=True):
        low, high = np.nanmin(column), np.nanmax(column)
        if not np.any((low < column) & (column < high)):
            say(f"warning: {name!r} is binary; its betas are linear effects, not log odds ratios")
    return names, models


def run(options: argparse.Namespace, scanner: Scanner = scan) -> None:
    """The whole pipeline. `scanner` decides where the variants are tested."""
    if not options.covar and (options.covar_name or options.categorical):
        raise InputError("--covar-name and --categorical need --covar")
    if not options.no_plots and importlib.util.find_spec("matplotlib") is None:
        raise InputError("the plots need matplotlib: install it, or add --no-plots")
    filters = Filters(options.min_maf, options.min_mac, options.min_info, options.max_vif)
    inputs = [*options.bgen, options.sample, options.pheno, options.covar]
    with open_genotypes(options.bgen, options.sample, options.threads) as bgen:
        names, models = load_models(bgen, options)
        endings = [".tsv", *([] if options.no_plots else image_endings(names))]
        with staged_outputs(options.out, endings, inputs) as (table, *images):
            counts = write_results(scanner(bgen, models, filters), names, table, images)
    n_filtered = len(bgen) * len(names) - (counts.total() - counts["significant"])
    say(
        f"{options.out}.tsv: {counts['ok']:,} tests, {counts['significant']:,} with p < 5e-8; not "
        f"tested: {n_filtered:,} filtered, {counts['constant']:,} constant, "
        f"{counts['collinear']:,} collinear with the covariates"
    )


def make_parser(description: str | None) -> argparse.ArgumentParser:
    """The options of a scan, wherever it runs."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_file_arguments(parser)
    parser.add_argument("--no-plots", action="store_true", help="write only the table")

    add = parser.add_argument_group("phenotypes and covariates").add_argument
    names = {"nargs": "+", "default": [], "metavar": "NAME"}
    add("--pheno", required=True, metavar="TABLE", help="quantitative phenotypes")
    add("--pheno-name", **names, help="the columns to test (default: all)")
    add("--covar", metavar="TABLE", help="covariates; a column of words is categorical")
    add("--covar-name", **names, help="the columns to adjust for (default: all)")
    add("--categorical", **names, help="covariates whose numbers stand for categories")
    add("--zero", choices=["missing", "value"], help="what 0 is in a phenotype of 0, 1 and 2")
    add("--complete-cases", action="store_true", help="drop samples that lack any phenotype")

    add = parser.add_argument_group("filters, over each phenotype's samples").add_argument
    for name, low, high, meaning in (
        ("min_maf", 0, 0.5, "lowest minor allele frequency (default: no limit)"),
        ("min_mac", 0, math.inf, "lowest minor allele count (default: no limit)"),
        ("min_info", 0, 1, "lowest IMPUTE info score (default: no limit)"),
        ("max_vif", 1, 1e8, "highest variance inflation by the covariates (default: %(default)g)"),
    ):
        flag, default = "--" + name.replace("_", "-"), getattr(Filters(), name)
        add(flag, type=number_between(low, high), default=default, metavar="X", help=meaning)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = make_parser(__doc__)
    parser.add_argument(
        "--threads", type=number_between(1, 4096, int), metavar="N", help="default: every CPU"
    )
    options = parser.parse_args(arguments)
    return exit_status(lambda: run(options))


if __name__ == "__main__":
    sys.exit(main())
