"""The `samples` command."""

from typing import Any

import click

from bgen_fast._cli.common import options, tsv
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.names import warn_of_numbered_samples
from bgen_fast._cli.common.outputs import output as open_output


@click.command()
@options.together(options.files, options.samples, options.skip_absent, options.opening)
@click.option("--columns", is_flag=True, help="Also print every column of the sample file.")
@options.table_output
def samples(columns: bool, output: str, force: bool, **shared: Any) -> None:
    """List the sample IDs as TSV.

    \b
    Example:
      bgen-fast samples chr1.bgen --sample-file cohort.sample
    """
    source = Input.of(shared)
    with open_output(output, force, source.identities()) as write, source.selected() as selected:
        if columns and not selected.first._selection.sample_ids.listing:
            raise click.UsageError("--columns needs --sample-file")
        warn_of_numbered_samples(selected.first)
        tsv.write_samples(selected.first, write, columns)
