"""The subcommand export."""

import os
from typing import Any

import click
from click.core import ParameterSource

from bgen_fast._cli.common import options, tsv
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.names import warn_of_numbered_samples
from bgen_fast._cli.common.outputs import (
    STANDARD_OUTPUT,
    check_output,
    new_files,
    warn_of_false_suffix,
)
from bgen_fast._cli.common.outputs import output as open_output
from bgen_fast._cli.common.reporting import progress, shows_progress
from bgen_fast._cli.export.npy import KINDS, TWO_PASS_KINDS, write_npy
from bgen_fast._cli.export.npz import write_npz
from bgen_fast._cli.export.vcf import write_vcf
from bgen_fast._decode import outputs
from bgen_fast._genetics.dosage_rule import MISSING_RULES, STANDARDIZATIONS
from bgen_fast._util.cpus import resolve_threads

FORMATS = ("npy", "npz", "bgen", "vcf", "vcf.gz")
# The options that each format, or each kind of array, takes.
APPLICABLE = {
    "bgen": ("always_checksum",),
    "vcf": ("ref_allele", "threshold"),
    "vcf.gz": ("ref_allele", "threshold"),
    "npz": ("dtype", "allele", "missing", "haploid"),
    "dosages": ("kind", "dtype", "order", "allele", "missing", "haploid", "standardize"),
    "calls": ("kind", "order", "allele", "threshold"),
    "probabilities": ("kind", "dtype", "order"),
    "haplotypes": ("kind", "dtype", "order", "allele", "unphased"),
}


def _number_or_mean(ctx: click.Context, param: click.Parameter, value: str) -> float | str:
    try:
        return value if value in MISSING_RULES else float(value)
    except ValueError:
        raise click.BadParameter(f"{value!r} is not a number, 'mean' or 'expected'") from None


def _number_or_minor(ctx: click.Context, param: click.Parameter, value: str | None) -> Any:
    return value if value in (None, "minor") else options.ALLELE.convert(value, param, ctx)


def _choice(name: str, choices: tuple[str, ...], meaning: str) -> options.Decorator:
    """The first choice is the default."""
    kind = click.Choice(choices)
    return click.option(name, type=kind, default=choices[0], show_default=True, help=meaning)


@click.command()
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    required=True,
    help="Output file (.npy, .npz, .bgen, .vcf or .vcf.gz), or - to write VCF to standard output.",
)
@click.option(
    "--format",
    type=click.Choice(FORMATS),
    help="Output format.  [default: taken from the extension of OUT]",
)
@options.force
@options.selection
@options.filters
@click.option(
    "--ref-allele",
    type=click.Choice(("first", "last")),
    help="Which stored allele is the reference allele. Required for VCF, because BGEN files do not "
    "record this.",
)
@options.threshold("VCF output, --kind calls and --min-hwe")
@_choice("--kind", KINDS, "Kind of data to store in a .npy array.")
@_choice(
    "--dtype", ("float32", "float64", "float16"), "Floating-point type of a .npy or .npz array."
)
@_choice(
    "--order", ("C", "F"), "Store a .npy array variant by variant (C) or sample by sample (F)."
)
@click.option(
    "--allele",
    metavar="N|minor",
    callback=_number_or_minor,
    help="Allele to count in a .npy or .npz array. Alleles are numbered from 0 in the order stored "
    "in the file.  [default: 1 for .npy, minor for .npz]",
)
@click.option(
    "--missing",
    default="nan",
    metavar="NUMBER|mean|expected",
    callback=_number_or_mean,
    help="Dosage to write for a missing genotype: a number, `mean` (the variant's mean dosage) or "
    "`expected` (the sample's ploidy times the allele frequency).  [default: nan]",
)
@click.option(
    "--standardize",
    type=click.Choice(STANDARDIZATIONS),
    help="Standardize the dosages in a .npy array. `center` subtracts each variant's mean. `unit` "
    "also divides by the variant's standard deviation. `hwe` divides instead by the standard "
    "deviation under Hardy-Weinberg equilibrium. Missing genotypes become 0.",
)
@_choice(
    "--haploid",
    ("count", "double"),
    "Range of a haploid sample's dosage: 0 to 1 (`count`) or 0 to 2 (`double`).",
)
@_choice(
    "--unphased",
    ("raise", "split"),
    "What --kind haplotypes does with unphased data: stop with an error (`raise`), or divide the "
    "dosage equally between the haplotypes (`split`).",
)
@click.option(
    "--always-checksum",
    is_flag=True,
    help="Add a checksum to every zstd block of a .bgen output. This makes rare variants slower to "
    "read.",
)
@click.pass_context
def export(
    ctx: click.Context,
    /,
    output: str,
    format: str | None,
    force: bool,
    ref_allele: str | None,
    always_checksum: bool,
    **shared: Any,
) -> None:
    """Export the selected data as .npy, .npz, .bgen or VCF.

    In a NumPy array x.npy, the first axis is the variants. x.npz contains the dosages as a sparse
    matrix for scipy.sparse.load_npz. Both are written together with x.variants.tsv and
    x.samples.tsv. x.bgen is written together with x.sample.

    VCF output has the fields GT, DS and GP, and needs --ref-allele. The reference allele is first
    in UK Biobank's imputed files and in files written by Hail. The reference allele is last in UK
    Biobank's whole-genome (DRAGEN) files and, by default, in files written by plink2.

    FILE is a path, a URL, or - for standard input. Several files are read as one data set.

    \b
    Examples:
      bgen-fast export chr1.bgen --region 1:1000000-2000000 -o locus.npy
      bgen-fast export chr1.bgen --samples keep.txt -o subset.bgen
      bgen-fast export chr1.bgen --rsids rs123,rs456 --ref-allele first -o hits.vcf.gz
    """
    format = format or _format_of(output)
    if shared["allele"] is None:
        shared["allele"] = "minor" if format == "npz" else 1
    given = {name: shared.pop(name) for name in set().union(*map(APPLICABLE.__getitem__, KINDS))}
    source = Input.of(shared, given["threshold"])
    used = ("threshold",) * (source.filters.min_hwe is not None)
    product = given["kind"] if format == "npy" else format
    _refuse_unused_options(ctx, product, used)
    if format in ("npy", "npz", "bgen") and output == STANDARD_OUTPUT:
        raise click.UsageError(
            f"only VCF can be written to standard output. Give a .{format} file with -o"
        )
    if format == "npy" and given["allele"] == "minor":
        raise click.UsageError(
            "--allele minor needs a .npz file as output, which records the allele counted for each "
            "variant"
        )
    if format in ("npy", "npz", "bgen"):
        warn_of_false_suffix(output, format)
    if format in ("npy", "npz"):
        _export_array(source, output, force, format, given["kind"], _array_of(ctx, product, given))
    elif format == "bgen":
        _export_bgen(source, output, force, always_checksum)
    elif ref_allele is None:
        raise click.UsageError(
            "VCF needs --ref-allele first or last, because BGEN files do not record which allele "
            "is the reference. The reference allele is first in UK Biobank's imputed files and in "
            "files written by Hail. It is last in UK Biobank's whole-genome (DRAGEN) files and, by "
            "default, in files written by plink2"
        )
    else:
        _export_vcf(source, output, force, format, ref_allele, given["threshold"])


def _format_of(output: str) -> str:
    name = ".vcf" if output == STANDARD_OUTPUT else output.lower().replace(".vcf.bgz", ".vcf.gz")
    for format in FORMATS:
        if name.endswith(f".{format}"):
            return format
    raise click.UsageError(
        "OUT must end in .npy, .npz, .bgen, .vcf or .vcf.gz, unless --format is given"
    )


def _refuse_unused_options(ctx: click.Context, product: str, used: tuple[str, ...]) -> None:
    for name in sorted(set().union(*APPLICABLE.values()) - {*APPLICABLE[product], *used}):
        if ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            what = f"an array of {product}" if product in KINDS else f"a .{product} file"
            raise click.UsageError(
                f"--{name.replace('_', '-')} has no meaning for {what}. Leave this option out"
            )


def _array_of(ctx: click.Context, product: str, given: dict[str, Any]) -> outputs.Output:
    options = {name: given[name] for name in APPLICABLE[product] if name != "kind"}
    if product == "npz" and given["dtype"] == "float16":
        raise click.UsageError(
            "scipy has no sparse matrices of float16. Use --dtype float32 for .npz"
        )
    if given["standardize"]:
        if ctx.get_parameter_source("missing") is ParameterSource.COMMANDLINE:
            raise click.UsageError(
                "--missing cannot be given with --standardize, which sets missing genotypes to 0"
            )
        del options["missing"]
    return outputs.KINDS[given["kind"]](0, **options)


def _export_bgen(source: Input, output: str, force: bool, always_checksum: bool) -> None:
    source.require_file("an export to BGEN")
    check_output(output, force, source.identities())
    with source.selected() as selected:
        selected.first.write(output, always_checksum=always_checksum, progress=shows_progress())


def _export_vcf(
    source: Input, output: str, force: bool, format: str, ref_allele: str, threshold: float
) -> None:
    with (
        open_output(
            output, force, source.identities(), format, resolve_threads(source.threads)
        ) as write,
        source.selected() as selected,
    ):
        warn_of_numbered_samples(selected.first)
        with progress(selected.n_variants, output == STANDARD_OUTPUT) as advance:
            last = ref_allele == "last"
            write_vcf(selected.views, write, advance, reference_last=last, threshold=threshold)


def _export_array(
    source: Input, output: str, force: bool, format: str, kind: str, decoded: outputs.Output
) -> None:
    if kind in TWO_PASS_KINDS:
        source.require_file(f"--kind {kind}")
    stem, suffix = os.path.splitext(output)
    stem = stem if suffix.lower() == f".{format}" else output
    paths = [output, f"{stem}.variants.tsv", f"{stem}.samples.tsv"]
    with (
        new_files(paths, force, source.identities()) as (array, variants, samples),
        source.selected() as selected,
    ):
        warn_of_numbered_samples(selected.first)
        tsv.write_samples(selected.first, samples.write)
        table = tsv.VariantRows(variants.write, kind != "probabilities")

        with progress(selected.n_variants, False) as advance:
            folder = os.path.dirname(os.path.realpath(output))
            write = write_npy if format == "npy" else write_npz
            write(selected.views, array, table, advance, decoded, folder)
        table.finish()
