"""The subcommands that print a table: list, samples and stats."""

from typing import Any

import click

from bgen_fast._cli import _options as options
from bgen_fast._cli._input import Input
from bgen_fast._cli._outputs import STANDARD_OUTPUT
from bgen_fast._cli._outputs import output as open_output
from bgen_fast._cli._reporting import progress, say
from bgen_fast._export import _tsv
from bgen_fast._view import Bgen


@click.command("list")
@options.selection
@options.table_output
def list_variants(output: str, force: bool, **shared: Any) -> None:
    """List the variants as TSV.

    FILE is a path, a URL or - for standard input. Several are read as one.

    \b
    Example:
      bgen-fast list chr1.bgen --region 1:1000000-2000000
    """
    source = Input(**shared)
    with (
        open_output(output, force, source.identities()) as write,
        source.selected() as selected,
        progress(selected.n_variants, output == STANDARD_OUTPUT) as advance,
    ):
        table = _tsv.VariantTable(write)
        for view in selected.views:
            table.add_view(view, advance)
        table.finish()


@click.command()
@options.together(options.files, options.samples, options.skip_absent, options.opening)
@click.option("--columns", is_flag=True, help="Add every column of the sample file.")
@options.table_output
def samples(columns: bool, output: str, force: bool, **shared: Any) -> None:
    """List the sample ids as TSV.

    \b
    Example:
      bgen-fast samples chr1.bgen --sample-file cohort.sample
    """
    source = Input(**shared)
    with open_output(output, force, source.identities()) as write, source.selected() as selected:
        if columns and selected.first.sample_source != "sample_file":
            raise click.UsageError("--columns needs --sample-file")
        warn_of_numbered_samples(selected.first)
        _tsv.write_samples(selected.first, write, columns)


@click.command()
@options.selection
@options.allele
@options.table_output
def stats(allele: int, output: str, force: bool, **shared: Any) -> None:
    """Print each variant's frequency and quality as TSV.

    The columns of `list` are followed by n_called, frequency, mac, mean, variance, info (IMPUTE's)
    and r2 (MaCH's), over the selected samples that are not missing.

    FILE is a path, a URL or - for standard input. Several are read as one.

    \b
    Example:
      bgen-fast stats chr1.bgen --samples cases.txt -o cases.tsv
    """
    source = Input(**shared)
    with (
        open_output(output, force, source.identities()) as write,
        source.selected() as selected,
        progress(selected.n_variants, output == STANDARD_OUTPUT) as advance,
    ):
        _tsv.write_stats(selected.views, write, advance, allele)


def warn_of_numbered_samples(view: Bgen) -> None:
    if view.sample_source == "none" and view.n_samples:
        say("warning: there are no sample ids, so samples are numbered. --sample-file names them")
