"""The `stats` command."""

from typing import Any

import click

from bgen_fast._cli.common import options, tsv
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.outputs import STANDARD_OUTPUT
from bgen_fast._cli.common.outputs import output as open_output
from bgen_fast._cli.common.reporting import progress


@click.command()
@options.selection
@options.filters
@options.allele
@options.table_output
def stats(allele: int, output: str, force: bool, **shared: Any) -> None:
    """Print allele frequencies and imputation quality as TSV.

    The table has one row per variant. It has the columns of `list`, followed by n_called,
    frequency, mac, mean, variance, info (the IMPUTE info score) and r2 (the MaCH r2). The
    statistics are computed from the selected samples whose genotypes are not missing.

    FILE is a path, a URL, or - for standard input. Several files are read as one data set.

    \b
    Example:
      bgen-fast stats chr1.bgen --samples cases.txt -o cases.tsv
    """
    source = Input.of(shared)
    with (
        open_output(output, force, source.identities()) as write,
        source.selected() as selected,
        progress(selected.n_variants, output == STANDARD_OUTPUT) as advance,
    ):
        tsv.write_stats(selected.views, write, advance, allele)
