"""The options that several subcommands share."""

import math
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


class _Bounded(click.ParamType):  # type: ignore[type-arg]  # Older click has no generic.
    """A range that refuses NaN, and that keeps its limits out of the help."""

    def __init__(self, limits: click.IntRange | click.FloatRange) -> None:
        self.name = limits.name
        self._limits = limits

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = self._limits.convert(value, param, ctx)
        if number != number:
            self.fail(f"{value} is not a number", param, ctx)
        return number


def whole(lowest: int, highest: int | None = None) -> _Bounded:
    return _Bounded(click.IntRange(lowest, highest))


def real(highest: float = 1) -> _Bounded:
    return _Bounded(click.FloatRange(0, highest))


ALLELE = whole(0, 2**16 - 1)

files = click.argument("files", metavar="FILE...", nargs=-1, required=True)
threads = click.option(
    "-t",
    "--threads",
    type=whole(1, 4096),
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
    "--sample",
    "sample_file",
    metavar="PATH",
    help="A .sample, .fam or .psam file with the ids.  [default: those in FILE, else x.sample]",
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
    type=ALLELE,
    default=1,
    metavar="N",
    help="The allele to count, from 0 in stored order.  [default: 1, the second]",
)
table_output = together(
    click.option("-o", "--output", metavar="OUT", default="-", help="Write to this file."), force
)


def _names(*flags: str, metavar: str = "IDS", help: str) -> Decorator:
    return click.option(*flags, metavar=metavar, multiple=True, help=help)


_IDS = "a file of them, or a list with commas. May be repeated."
samples = together(
    _names("--samples", "--keep", "samples", help=f"Keep these samples, in this order: {_IDS}"),
    _names(
        "--exclude-samples",
        "--remove",
        "exclude_samples",
        help="Leave these samples out. Ids that FILE lacks are counted.",
    ),
)
_REGIONS = "1, 1:500 or 1:500-900 (ends included), several with commas, or a BED file"
variants = together(
    _names("-r", "--region", "region", metavar="REGION", help=f"Keep the variants in {_REGIONS}."),
    _names("--rsids", "--extract", "rsids", help=f"Keep these rsids: {_IDS}"),
    _names("--varids", help="Keep these variant ids."),
    _names("--sites", metavar="SITES", help="Keep these sites, such as 1:500:A:G."),
    _names("--exclude-region", metavar="REGION", help="Leave out the variants in these regions."),
    _names("--exclude-rsids", "--exclude", "exclude_rsids", help="Leave these rsids out."),
    _names("--exclude-varids", help="Leave these variant ids out."),
    _names("--exclude-sites", metavar="SITES", help="Leave these sites out."),
)
skip_absent = click.option(
    "--skip-absent", is_flag=True, help="Leave out ids and chromosomes that FILE does not have."
)
limits = together(
    *(
        click.option(flag, type=real(highest), metavar="X", help=f"Keep variants with {meaning}.")
        for flag, highest, meaning in (
            ("--min-maf", 0.5, "at least this minor allele frequency"),
            ("--min-mac", math.inf, "at least this minor allele count"),
            ("--min-info", 1, "at least this IMPUTE info score"),
            ("--max-missing", 1, "at most this share of missing samples"),
            ("--min-hwe", 1, "at least this Hardy-Weinberg p-value"),
        )
    )
)
filters = together(
    limits,
    _names(
        "--haploid-samples",
        metavar="IDS|male",
        help="Count these samples once in QC and filters, though they are stored as diploid. "
        "`male` takes the sample file's men, on X outside the pseudo-autosomal regions.",
    ),
    click.option(
        "--build",
        type=click.Choice(("37", "38")),
        help="The GRCh build, which places the pseudo-autosomal regions.",
    ),
)


def threshold(use: str) -> Decorator:
    meaning = f"{use}: the lowest probability of a called genotype.  [default: 0.9]"
    return click.option("--threshold", type=real(), default=0.9, metavar="P", help=meaning)


opening = together(sample_file, index, no_strict, threads)
selection = together(files, variants, samples, skip_absent, opening)


class Listed(click.Option):
    """An option that takes every word up to the next option, and may be repeated."""


class ListingCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        listed = {flag for param in self.params if isinstance(param, Listed) for flag in param.opts}
        spread, flag = [], None
        for previous, word in zip(["", *args], args, strict=False):
            if word.startswith("-") or word.lower().endswith(".bgen") or "://" in word:
                flag = word if word in listed else None
            elif flag and previous != flag:
                spread.append(flag)
            spread.append(word)
        return super().parse_args(ctx, spread)


def column_names(flag: str, meaning: str) -> Decorator:
    return click.option(flag, cls=Listed, multiple=True, metavar="NAME...", help=meaning)


def tables(flag: str, meaning: str, required: bool = False) -> Decorator:
    return click.option(
        flag,
        multiple=True,
        required=required,
        metavar="TABLE",
        callback=lambda ctx, param, paths: tuple(dict.fromkeys(paths)),
        help=meaning,
    )


covariates = together(
    tables("--covar", "Covariates, by sample. A column of words is categorical. May be repeated."),
    column_names("--covar-name", "Those to adjust for, as in age,sex,PC1-PC10.  [default: all]"),
    column_names("--categorical", "Covariates whose numbers stand for categories."),
)
_ROLES = ("rsid", "chrom", "pos", "effect_allele", "other_allele")
effect_columns = together(
    *(
        click.option(
            f"--{role.replace('_', '-')}-name",
            metavar="NAME",
            help=f"The table's column for {role}, if it has an unusual name.",
        )
        for role in _ROLES
    )
)


def pop_effect_columns(values: dict[str, Any]) -> dict[str, str]:
    return {role: name for role in _ROLES if (name := values.pop(f"{role}_name"))}


matching = together(
    click.option(
        "--match",
        type=click.Choice(("rsid", "position")),
        help="Match every row by this.  [default: each by what it has]",
    ),
    click.option("--drop-palindromic", is_flag=True, help="Leave out A/T and C/G variants."),
    click.option("--flip-strand", is_flag=True, help="Take the complement of the table's alleles."),
    click.option(
        "--pheno-name", metavar="NAME", help="Use this phenotype's rows of a table with several."
    ),
)
prefix = click.option(
    "-o", "--out", metavar="PREFIX", required=True, help="How output names begin."
)
