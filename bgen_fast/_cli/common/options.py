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
    help="Number of threads to use.  [default: all CPUs]",
)
force = click.option("-f", "--force", is_flag=True, help="Overwrite existing output files.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
no_strict = click.option(
    "--no-strict",
    is_flag=True,
    help="If a file ends early, read its complete variants instead of stopping with an error.",
)
sample_file = click.option(
    "--sample-file",
    "--sample",
    "sample_file",
    metavar="PATH",
    help="Read the sample IDs from this .sample, .fam or .psam file.  "
    "[default: the IDs stored in FILE, or else x.sample next to x.bgen]",
)
index = together(
    click.option(
        "--index",
        "indexes",
        metavar="PATH",
        multiple=True,
        help="Index file (.bfi or .bgi) to use. Give this option once for each FILE.  "
        "[default: the index next to FILE]",
    ),
    click.option("--no-index", is_flag=True, help="Do not use an index file."),
)
allele = click.option(
    "--allele",
    type=ALLELE,
    default=1,
    metavar="N",
    help="Allele to count. Alleles are numbered from 0 in the order stored in the file.  "
    "[default: 1, the second allele]",
)
table_output = together(
    click.option(
        "-o",
        "--output",
        metavar="OUT",
        default="-",
        help="Write to this file instead of standard output.",
    ),
    force,
)


def _names(*flags: str, metavar: str = "IDS", help: str) -> Decorator:
    return click.option(*flags, metavar=metavar, multiple=True, help=help)


_IDS = "Give a file of IDs or a comma-separated list. This option can be repeated."
samples = together(
    _names(
        "--samples",
        "--keep",
        "samples",
        help=f"Keep only these samples, in the order given. {_IDS}",
    ),
    _names(
        "--exclude-samples",
        "--remove",
        "exclude_samples",
        help="Exclude these samples. Sample IDs that are not in FILE are ignored, and their number "
        "is reported.",
    ),
)
_REGIONS = (
    "Write a region as 1, 1:500 or 1:500-900 (both ends included). Give a comma-separated list of "
    "regions or a BED file"
)
variants = together(
    _names(
        "-r",
        "--region",
        "region",
        metavar="REGION",
        help=f"Keep only the variants in these regions. {_REGIONS}.",
    ),
    _names(
        "--rsids", "--extract", "rsids", help=f"Keep only the variants with these rsids. {_IDS}"
    ),
    _names("--varids", help="Keep only the variants with these variant IDs."),
    _names(
        "--sites",
        metavar="SITES",
        help="Keep only the variants at these sites. Write a site as "
        "chromosome:position:allele:allele, such as 1:500:A:G.",
    ),
    _names("--exclude-region", metavar="REGION", help="Exclude the variants in these regions."),
    _names(
        "--exclude-rsids",
        "--exclude",
        "exclude_rsids",
        help="Exclude the variants with these rsids.",
    ),
    _names("--exclude-varids", help="Exclude the variants with these variant IDs."),
    _names("--exclude-sites", metavar="SITES", help="Exclude the variants at these sites."),
)
skip_absent = click.option(
    "--skip-absent",
    is_flag=True,
    help="Skip requested IDs and chromosomes that are not in FILE, instead of stopping with an "
    "error.",
)
limits = together(
    *(
        click.option(
            flag, type=real(highest), metavar="X", help=f"Keep only the variants with {meaning}."
        )
        for flag, highest, meaning in (
            ("--min-maf", 0.5, "at least this minor allele frequency"),
            ("--min-mac", math.inf, "at least this minor allele count"),
            ("--min-info", 1, "at least this IMPUTE info score"),
            ("--max-missing", 1, "at most this fraction of missing genotypes"),
            ("--min-hwe", 1, "at least this Hardy-Weinberg p-value"),
        )
    )
)
filters = together(
    limits,
    _names(
        "--haploid-samples",
        metavar="IDS|male",
        help="Treat these samples as haploid in QC and filters, although they are stored as "
        "diploid. `male` selects the males in the sample file, and applies only to chromosome X "
        "outside the pseudo-autosomal regions.",
    ),
    click.option(
        "--build",
        type=click.Choice(("37", "38")),
        help="Genome build (GRCh37 or GRCh38), used to locate the pseudo-autosomal regions.",
    ),
)


def threshold(use: str) -> Decorator:
    meaning = f"Minimum probability needed to call a genotype. Applies to {use}.  [default: 0.9]"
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
    tables(
        "--covar",
        "Table of covariates, with one row per sample. A column of text is treated as categorical. "
        "This option can be repeated.",
    ),
    column_names(
        "--covar-name", "Covariate columns to adjust for, such as age,sex,PC1-PC10.  [default: all]"
    ),
    column_names("--categorical", "Numeric covariate columns to treat as categorical."),
)
_ROLES = ("rsid", "chrom", "pos", "effect_allele", "other_allele")
effect_columns = together(
    *(
        click.option(
            f"--{role.replace('_', '-')}-name",
            metavar="NAME",
            help=f"Name of the table's {role} column. Needed only if the name is not recognised.",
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
        help="Match all rows of the table to variants by rsid, or all by position.  "
        "[default: by rsid if the row has an rsid, otherwise by position]",
    ),
    click.option(
        "--drop-palindromic", is_flag=True, help="Exclude palindromic (A/T and C/G) variants."
    ),
    click.option(
        "--flip-strand",
        is_flag=True,
        help="Flip the table's alleles to the opposite strand before matching.",
    ),
    click.option(
        "--pheno-name",
        metavar="NAME",
        help="If the table has several phenotypes, use only the rows of this phenotype.",
    ),
)
prefix = click.option(
    "-o",
    "--out",
    metavar="PREFIX",
    required=True,
    help="Prefix of the output file names. Existing files with those names are replaced.",
)
