"""The `score` command."""

from typing import Any

import click

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common import options, tsv
from bgen_fast._cli.common.ids import NO_FAMILY
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.names import escaped, warn_of_numbered_samples
from bgen_fast._cli.common.outputs import as_text, new_files, prefixed
from bgen_fast._cli.common.reporting import say, shows_progress
from bgen_fast._parsing.effects import read_effects
from bgen_fast._util.string_column import Texts
from bgen_fast._write.sample_file import families_and_individuals
from bgen_fast.gwas import matching, scoring


@click.command(cls=options.ListingCommand)
@options.prefix
@options.tables(
    "--weights", "Table of variant weights: a scoring file or summary statistics.", required=True
)
@options.column_names("--weight-name", "Columns to use as weights. Each column gives one score.")
@click.option(
    "--weight-type",
    type=click.Choice(("beta", "ratio")),
    help="`beta` uses the weights as they are. `ratio` uses their logarithms, as is needed for "
    "odds ratios.  [default: inferred from the column name]",
)
@options.effect_columns
@options.matching
@click.option(
    "--min-overlap",
    type=options.real(),
    default=scoring.MIN_OVERLAP,
    metavar="X",
    help="Minimum fraction of the table's rows that must match a variant.  "
    f"[default: {scoring.MIN_OVERLAP}]",
)
@click.option(
    "--haploid",
    type=click.Choice(scoring.HAPLOID_CODINGS),
    default="count",
    show_default=True,
    help="Range of a haploid sample's dosage: 0 to 1 (`count`), 0 to 2 (`double`), or 0 to 2 on "
    "chromosome X only, as in plink2 (`double-x`).",
)
@click.option(
    "--with-fid",
    is_flag=True,
    help="Start each row with the columns #FID and IID, which plink2 needs in a phenotype or "
    "covariate file.",
)
@click.option("--gz", "--gzip", "gz", is_flag=True, help="Compress the output files with gzip.")
@options.selection
def score(
    out: str,
    weights: tuple[str, ...],
    weight_name: tuple[str, ...],
    weight_type: str | None,
    pheno_name: str | None,
    with_fid: bool,
    gz: bool,
    **shared: Any,
) -> None:
    """Compute polygenic scores.

    A sample's score is the sum, over all variants, of the weight times the dosage of the effect
    allele. The scores are written to PREFIX.tsv. PREFIX.unmatched.tsv lists the rows of the weights
    table that were not used, with the reason for each row.

    The weights can be a PGS Catalog file, or the output of REGENIE, plink2, BOLT-LMM, SAIGE, METAL
    or PRS-CS.

    \b
    Example:
      bgen-fast score chr*.bgen --weights PGS000001.txt.gz --out height
    """
    if weights[1:]:
        raise click.UsageError(
            "give --weights only once. To compute several scores, put their weights in one table "
            "and choose the columns with --weight-name"
        )
    columns = options.pop_effect_columns(shared)
    how = matching.Rules(*map(shared.pop, ("match", "drop_palindromic", "flip_strand")))
    min_overlap, haploid = shared.pop("min_overlap"), shared.pop("haploid")
    source = Input.of(shared)
    source.require_file("score")
    source.require_distinct()
    paths = prefixed(out, [ending + ".gz" * gz for ending in (".tsv", ".unmatched.tsv")])
    with (
        new_files(paths, True, source.identities(*weights)) as files,
        source.selected() as selected,
    ):
        bgen = selected.first
        effects = read_effects(weights[0], columns, weight_name, weight_type, pheno_name)
        how = how._replace(is_selection=source.names_variants)
        scored = scoring.score(bgen, effects, how, min_overlap, haploid, shows_progress())
        warn_of_numbered_samples(bgen)
        with as_text(files[0].write, paths[0]) as write:
            sums = [
                Texts.of([f"{value:.10g}" for value in column]) for column in scored.sums.T.tolist()
            ]
            ids = _plink_ids(bgen) if with_fid else {"IID": tsv.sample_names(bgen)}
            tsv.Rows([*ids, *effects.weight_names], write).add(
                [*(escaped(tsv.NAME, column) for column in ids.values()), *sums]
            )
        with as_text(files[1].write, paths[1]) as write:
            cells = [Texts.of(list(map(str, column))) for column in scored.unmatched.values()]
            tsv.Rows(scored.unmatched, write).add(
                [escaped(tsv.OPTIONAL, column) for column in cells]
            )
    has_unused = any(map(len, scored.unmatched.values()))
    unused = f". {paths[1]} lists the rows that were not used" * has_unused
    say(f"{paths[0]}: scored {bgen.n_samples:,} samples{unused}")


def _plink_ids(bgen: Bgen) -> dict[str, Texts]:
    """plink2 gives the family 0 to samples that have none."""
    families, individuals = None, tsv.sample_names(bgen).tolist()
    if bgen.sample_source != "none":
        families, individuals = families_and_individuals(bgen._selection)
    families = families or [NO_FAMILY] * len(individuals)
    return {"#FID": Texts.of(families), "IID": Texts.of(individuals)}
