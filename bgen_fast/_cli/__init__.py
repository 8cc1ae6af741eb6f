"""The `bgen-fast` command."""

import click

from bgen_fast._cli._bench import bench
from bgen_fast._cli._export import export
from bgen_fast._cli._index import index
from bgen_fast._cli._info import info
from bgen_fast._cli._reporting import ReportingGroup
from bgen_fast._cli._simulate import simulate
from bgen_fast._cli._tables import list_variants, samples, stats
from bgen_fast._cli._validate import validate
from bgen_fast._version import __version__


@click.group(
    "bgen-fast",
    cls=ReportingGroup,
    commands=[info, list_variants, samples, stats, export, index, validate, simulate, bench],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="bgen-fast %(version)s")
def main() -> None:
    """Inspect, index, summarise and convert BGEN genotype files.

    \b
    Example:
      bgen-fast simulate demo.bgen --samples 1000 --variants 500 --min-maf 0.01
      bgen-fast info demo.bgen
      bgen-fast stats demo.bgen --region 1:10000-12000
    """
