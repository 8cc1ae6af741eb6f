"""The `list` command."""

from typing import Any

import click

from bgen_fast._cli.common import options, tsv
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.outputs import STANDARD_OUTPUT
from bgen_fast._cli.common.outputs import output as open_output
from bgen_fast._cli.common.reporting import progress


@click.command("list")
@options.selection
@options.filters
@options.table_output
def list_variants(output: str, force: bool, **shared: Any) -> None:
    """List the variants as TSV.

    FILE is a path, a URL, or - for standard input. Several files are read as one data set.

    \b
    Example:
      bgen-fast list chr1.bgen --region 1:1000000-2000000
    """
    source = Input.of(shared)
    with (
        open_output(output, force, source.identities()) as write,
        source.selected() as selected,
        progress(selected.n_variants, output == STANDARD_OUTPUT) as advance,
    ):
        table = tsv.VariantRows(write)
        for view in selected.views:
            table.add_view(view, advance)
        table.finish()
