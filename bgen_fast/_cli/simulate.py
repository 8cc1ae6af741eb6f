"""The subcommand simulate."""

from typing import Any

import click

import bgen_fast
from bgen_fast._cli.common import options
from bgen_fast._cli.common.outputs import STANDARD_OUTPUT, check_output, warn_of_false_suffix
from bgen_fast._cli.common.reporting import shows_progress

COUNT = options.whole(0, 2**32 - 1)


def _setting(*names: str, kind: Any, default: Any, metavar: str, meaning: str) -> options.Decorator:
    help_text = f"{meaning}  [default: {default}]"
    return click.option(*names, type=kind, default=default, metavar=metavar, help=help_text)


@click.command()
@click.argument("output", metavar="OUT")
@options.force
@_setting(
    "--samples", "n_samples", kind=COUNT, default=1000, metavar="N", meaning="Number of samples."
)
@_setting(
    "--variants", "n_variants", kind=COUNT, default=1000, metavar="N", meaning="Number of variants."
)
@_setting(
    "--layout",
    kind=options.whole(1, 2),
    default=2,
    metavar="1|2",
    meaning="BGEN layout. Layout 1 is BGEN v1.1, and layout 2 is v1.2 or later.",
)
@_setting(
    "--compression",
    kind=click.Choice(("none", "zlib", "zstd")),
    default="zlib",
    metavar="none|zlib|zstd",
    meaning="Compression method for the genotype blocks.",
)
@_setting(
    "--bits",
    kind=options.whole(1, 32),
    default=8,
    metavar="N",
    meaning="Number of bits used to store each probability.",
)
@click.option("--phased", is_flag=True, help="Write phased data (haplotype probabilities).")
@click.option(
    "--sequenced",
    is_flag=True,
    help="Simulate sequencing data: hard calls, with about half of the variants being singletons.",
)
@click.option(
    "--reference-last",
    is_flag=True,
    help="Store the reference allele (usually the more common allele) last, as plink2 does.",
)
@_setting(
    "--min-maf",
    kind=options.real(0.5),
    default=0,
    metavar="P",
    meaning="Lowest minor allele frequency in the simulated population.",
)
@_setting(
    "--missing-rate",
    kind=options.real(),
    default=0,
    metavar="P",
    meaning="Fraction of genotypes that are missing.",
)
@_setting(
    "--haploid-rate",
    kind=options.real(),
    default=0,
    metavar="P",
    meaning="Fraction of samples that are haploid.",
)
@_setting("--chrom", kind=str, default="1", metavar="NAME", meaning="Chromosome name.")
@_setting(
    "--first-pos", kind=COUNT, default=10_000, metavar="N", meaning="Position of the first variant."
)
@_setting(
    "--seed",
    kind=options.whole(0),
    default=0,
    metavar="N",
    meaning="Random seed. The same seed and options give an identical file.",
)
@options.threads
def simulate(output: str, force: bool, **settings: Any) -> None:
    """Write a BGEN file of simulated genotypes.

    The genotypes resemble real imputed or sequenced data. As in a biobank, most variants are very
    rare. If you simulate few samples, raise --min-maf so that more variants are polymorphic.

    \b
    Example:
      bgen-fast simulate demo.bgen --samples 5000 --variants 200 --min-maf 0.01
    """
    if output == STANDARD_OUTPUT:
        raise click.UsageError(
            "OUT must be a file, because simulate cannot write to standard output"
        )
    check_output(output, force)
    warn_of_false_suffix(output, "bgen")
    bgen_fast.simulate(output, progress=shows_progress(), **settings)
