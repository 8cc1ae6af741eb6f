"""The options that several subcommands share."""

from collections.abc import Callable
from typing import Any, TypeAlias

import click

Function: TypeAlias = Callable[..., Any]
Decorator: TypeAlias = Callable[[Function], Function]


def together(*decorators: Decorator) -> Decorator:
    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


class Fraction(click.FloatRange):
    """A `FloatRange` from 0 that also refuses NaN."""

    def __init__(self, highest: float = 1) -> None:
        super().__init__(0, highest)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if number != number:
            self.fail(f"{value} is not a number", param, ctx)
        return number


files = click.argument("files", metavar="FILE...", nargs=-1, required=True)
threads = click.option(
    "-t",
    "--threads",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Threads to use.  [default: every CPU]",
)
force = click.option("-f", "--force", is_flag=True, help="Replace an existing output.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
no_strict = click.option(
    "--no-strict", is_flag=True, help="Read the whole variants of a file that ends early."
)
sample_file = click.option(
    "--sample-file",
    metavar="PATH",
    help="An Oxford .sample file with the ids.  [default: those in FILE, else x.sample beside it]",
)
index = together(
    click.option(
        "--index",
        "indexes",
        metavar="PATH",
        multiple=True,
        help="A .bfi or .bgi, once for each FILE.  [default: the one beside FILE]",
    ),
    click.option("--no-index", is_flag=True, help="Ignore any index."),
)
allele = click.option(
    "--allele",
    type=click.IntRange(0, 2**16 - 1),
    default=1,
    metavar="N",
    help="The allele to count, from 0 in stored order.  [default: 1, the second]",
)
table_output = together(
    click.option("-o", "--output", metavar="OUT", default="-", help="Write to this file."), force
)

region = click.option(
    "-r",
    "--region",
    "regions",
    metavar="REGION",
    multiple=True,
    help="Keep the variants in 1, 1:500 or 1:500-900, ends included. May be repeated.",
)
rsids = click.option(
    "--rsids",
    metavar="IDS",
    multiple=True,
    help="Keep these variants: a file of rsids, or rs1,rs2. May be repeated.",
)
samples = click.option(
    "--samples",
    metavar="IDS",
    multiple=True,
    help="Keep these samples, in this order: a file of ids, or id1,id2. May be repeated.",
)
skip_absent = click.option(
    "--skip-absent", is_flag=True, help="Leave out ids and chromosomes that FILE does not have."
)

opening = together(sample_file, index, no_strict, threads)
selection = together(files, region, rsids, samples, skip_absent, opening)
