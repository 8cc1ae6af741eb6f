"""The subcommand index."""

import os

import click

import bgen_fast
from bgen_fast._cli.common import options
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.outputs import check_output
from bgen_fast._cli.common.reporting import say, shows_progress
from bgen_fast._io.locations import usual_sample_file
from bgen_fast._io.urls import is_url
from bgen_fast._util.errors import BgenError


@click.command()
@options.files
@click.option(
    "--bgi",
    is_flag=True,
    help="Build a .bgi index, which bgenix can read, instead of a .bfi index.",
)
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    help="Write the index to this file.  [default: FILE.bfi or FILE.bgi]",
)
@options.force
@click.option(
    "--names-from-file",
    is_flag=True,
    help="Take the rsids, chromosomes and alleles from FILE itself. By default, names that "
    "were edited in the .bgi index next to FILE are kept.",
)
@options.no_strict
def index(
    files: tuple[str, ...],
    bgi: bool,
    output: str | None,
    force: bool,
    names_from_file: bool,
    no_strict: bool,
) -> None:
    """Build an index for each file, to select variants quickly.

    \b
    Examples:
      bgen-fast index chr*.bgen
      bgen-fast index --bgi --force chr1.bgen
    """
    Input(files).require_file("index")
    if output is not None and len(files) > 1:
        raise click.UsageError("-o names a single index file, so give only one FILE")
    if output == "-" or (output is None and any(map(is_url, files))):
        raise click.UsageError(
            "an index is written to a local file. Give the path of that file with -o"
        )
    if bgi and (output or "").endswith(".bfi"):
        raise click.UsageError(
            "--bgi does not go with an OUT that ends in .bfi. Leave out --bgi, or end OUT in .bgi"
        )
    bgi = bgi or (output or "").endswith(".bgi")
    targets = [f"{file}.{'bgi' if bgi else 'bfi'}" if output is None else output for file in files]
    for file, target in zip(files, targets, strict=True):
        kept = filter(os.path.exists, (file, usual_sample_file(file)))
        check_output(target, force, [os.stat(path) for path in kept])
    for file, target in zip(files, targets, strict=True):
        bgen_fast.build_index(
            file,
            index_path=target,
            format="bgi" if bgi else "bfi",
            keep_names=not names_from_file,
            strict=not no_strict,
            progress=shows_progress(),
        )
        if shows_progress():
            say(f"wrote {target}")
        if bgi and output is None:
            _warn_of_stale_bfi(file, not no_strict)


def _warn_of_stale_bfi(file: str, strict: bool) -> None:
    """A .bfi is preferred, so a stale one hides the new .bgi."""
    if os.path.exists(f"{file}.bfi"):
        try:
            with bgen_fast.open(file, strict=strict) as bgen:
                bgen[:1].variants.pos  # noqa: B018
        except BgenError:
            say(
                f"warning: {file}.bfi is stale, and is used in preference to the new .bgi. To "
                "rebuild the .bfi, run this command with --force and without --bgi"
            )
