"""The `ld` command."""

import os
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common import options, tsv
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.names import Write
from bgen_fast._cli.common.outputs import (
    GZIP_SUFFIXES,
    STANDARD_OUTPUT,
    as_text,
    new_files,
    warn_of_false_suffix,
)
from bgen_fast._cli.common.reporting import say, shows_progress
from bgen_fast._native.text import table_fields
from bgen_fast._parsing.effects import Effects, read_effects
from bgen_fast.gwas import matching, traits


@click.command(cls=options.ListingCommand)
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    required=True,
    help="Output file. A name that ends in .npy gives a NumPy array, and any other name gives "
    "tab-separated text.",
)
@options.force
@options.selection
@options.filters
@click.option(
    "--align",
    metavar="TABLE",
    help="Table of summary statistics to align the matrix with. The table determines the variants, "
    "their order and the alleles to count.",
)
@options.effect_columns
@options.matching
@options.covariates
@click.option(
    "--dtype",
    type=click.Choice(("float32", "float64", "float16")),
    default="float32",
    show_default=True,
    help="Floating-point type of the matrix.",
)
@options.allele
def ld(
    output: str,
    force: bool,
    align: str | None,
    covar: tuple[str, ...],
    covar_name: tuple[str, ...],
    categorical: tuple[str, ...],
    pheno_name: str | None,
    dtype: str,
    allele: int,
    **shared: Any,
) -> None:
    """Compute the LD matrix (correlations between dosages).

    The output, x.npy or x.tsv, contains the square matrix of correlations (r), without a header.
    x.variants.tsv lists the variants of the matrix and the allele counted for each variant.

    \b
    Example:
      bgen-fast ld chr1.bgen --region 1:1000000-1500000 --align locus.regenie -o locus.npy
    """
    columns = options.pop_effect_columns(shared)
    how = matching.Rules(*map(shared.pop, ("match", "drop_palindromic", "flip_strand")))
    source = Input.of(shared)
    source.require_file("ld")
    if output == STANDARD_OUTPUT:
        raise click.UsageError(
            "ld writes two files, the matrix and a table of its variants, so it cannot write to "
            "standard output. Give a file name with -o"
        )
    name = os.path.splitext(output)[0] if output.lower().endswith(GZIP_SUFFIXES) else output
    stem, suffix = os.path.splitext(name)
    stem = stem if suffix[1:].isalpha() else name
    is_array = suffix.lower() == ".npy"
    paths = [output, f"{stem}.variants.tsv"]
    with (
        new_files(paths, force, source.identities(align, *covar)) as (matrix, variants),
        source.selected() as selected,
    ):
        view, values = selected.first, None
        counted: int | NDArray[np.int32] = allele
        if align:
            effects = read_effects(align, columns, None, phenotype=pheno_name)
            view, counted = _aligned(view, effects, how)
        if covar or covar_name or categorical:
            values = traits.read_covariates(view, covar, covar_name, categorical).values
            is_known = ~np.isnan(values).any(axis=0)
            say(
                f"{is_known.sum():,} of {view.n_samples:,} samples have a value for every covariate"
            )
            view, values = view[:, is_known], values[:, is_known].T
        r = view.ld(covariates=values, dtype=dtype, allele=counted, progress=shows_progress())
        if n_constant := int(np.isnan(r.diagonal()).sum()):
            say(
                f"warning: {n_constant:,} variant(s) do not vary, so their correlations are "
                "undefined"
            )
        table = tsv.VariantRows(variants.write, is_counted=True)
        table.add_view(view, counted=counted)
        table.finish()
        if is_array:
            warn_of_false_suffix(output, "npy")
            np.save(matrix, r)
        else:
            with as_text(matrix.write, output) as write:
                _write_rows(r, write)


def _aligned(view: Bgen, effects: Effects, how: matching.Rules) -> tuple[Bgen, NDArray[np.int32]]:
    matches = matching.match_effects(view, effects, how)
    if len(matches.rows) < len(matches.reasons):
        say(
            f"warning: the matrix has {len(matches.rows):,} of the {len(matches.reasons):,} rows "
            f"of {effects.name}. Use the .variants.tsv file to match the matrix to those rows. "
            f"Left out: {matching.summary(matches.reasons)}"
        )
    order = np.argsort(matches.rows)
    return matches.view[order], matches.alleles[order]


def _write_rows(r: NDArray[Any], write: Write) -> None:
    for row in r:
        line = table_fields.join_columns([tsv.cells(row)], b"", b"\t")[0]
        line[-1] = ord("\n")
        write(line.data)
