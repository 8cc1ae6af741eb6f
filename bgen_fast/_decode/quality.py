"""Quality control of variants and of samples, each in one pass."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Selection
from bgen_fast._dataset.variants import Variants
from bgen_fast._decode.arrays import allocate
from bgen_fast._decode.driver import decode_into
from bgen_fast._decode.reductions import warn_of_short_sums
from bgen_fast._docstrings import documented
from bgen_fast._native.sinks.sample_quality import SampleQuality
from bgen_fast._native.sinks.statistics import STATS_COLUMNS
from bgen_fast._native.sinks.variant_quality import VariantQuality
from bgen_fast._util.columns import Columns
from bgen_fast._util.projection import Floats
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import Strings

NAMES = ("chrom", "pos", "rsid", "varid", "n_alleles", "allele0", "allele1")
CALL_COUNTS = ("n_hom0", "n_het", "n_hom1")


@documented
@dataclass(frozen=True, eq=False, repr=False)
class VariantQC(Columns):
    """The table that `Bgen.qc` returns, with a row for each variant.

    Attributes
    ----------
    chrom, pos, rsid, varid, n_alleles, allele0, allele1 : ndarray
        The variant's names, as in `Variants`.
    n_called, frequency, mac, mean, variance, info, r2 : ndarray of float64
        The statistics of the second allele, as in `Stats`.
    maf : ndarray of float64
        The minor allele frequency.
    minor_allele : ndarray of str
        The minor allele. On a tie it is `allele1`.
    missing_rate : ndarray of float64
        The fraction of the view's samples that are missing.
    n_hom0, n_het, n_hom1 : ndarray of int64
        The numbers of called diploid genotypes with 0, 1 and 2 copies of `allele1`.
    hwe_p : ndarray of float64
        The p-value of the exact Hardy-Weinberg test of those three counts.

    Examples
    --------
    {example_file}
    >>> bgen.qc().minor_allele
    array(['G', 'T'], dtype='<U1')
    """

    __module__ = "bgen_fast"

    chrom: Strings
    pos: Integers
    rsid: Strings
    varid: Strings
    n_alleles: Integers
    allele0: Strings
    allele1: Strings
    n_called: Floats
    frequency: Floats
    mac: Floats
    mean: Floats
    variance: Floats
    info: Floats
    r2: Floats
    maf: Floats
    minor_allele: Strings
    missing_rate: Floats
    n_hom0: Integers
    n_het: Integers
    n_hom1: Integers
    hwe_p: Floats


@documented
@dataclass(frozen=True, eq=False, repr=False)
class SampleQC(Columns):
    """The table that `Bgen.sample_qc` returns, with a row for each sample.

    Attributes
    ----------
    sample_id : ndarray of str
        The sample's ID.
    n_called : ndarray of int64
        The number of variants in which the sample is not missing.
    missing_rate : ndarray of float64
        The fraction of the variants in which the sample is missing.
    n_het : ndarray of int64
        The number of genotypes that are called as heterozygous.
    heterozygosity : ndarray of float64
        `n_het` divided by the number of called diploid genotypes.

    Examples
    --------
    {example_file}
    >>> bgen.sample_qc().heterozygosity
    array([0.5, 0.5, 0. ])
    """

    __module__ = "bgen_fast"

    sample_id: Strings
    n_called: Integers
    missing_rate: Floats
    n_het: Integers
    heterozygosity: Floats


def variant_measures(
    selection: Selection, threshold: float, is_haploid: NDArray[np.bool_] | None, progress: bool
) -> dict[str, NDArray[Any]]:
    """The numbers of `VariantQC`."""
    buffers = quality_buffers(len(selection.rows))
    sink = VariantQuality(selection.samples, *buffers, threshold, is_haploid)
    decode_into(selection, sink, progress)
    warn_of_short_sums(selection, sink.n_short)
    return named_measures(*buffers, len(selection.sample_rows))


def quality_buffers(n_rows: int) -> tuple[Floats, Floats, Integers]:
    counts = np.empty((len(CALL_COUNTS), n_rows), np.int64)
    return np.empty((len(STATS_COLUMNS), n_rows)), np.empty((2, n_rows)), counts


def named_measures(
    table: Floats, measures: Floats, counts: Integers, n_samples: Integers | int
) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = dict(zip(STATS_COLUMNS, table, strict=True))
    columns |= {"maf": measures[0], "missing_rate": share(n_samples - table[0], n_samples)}
    return columns | dict(zip(CALL_COUNTS, counts, strict=True)) | {"hwe_p": measures[1]}


def variant_qc(variants: Variants, measures: dict[str, NDArray[Any]]) -> VariantQC:
    minor = np.where(measures["frequency"] > 0.5, variants.allele0, variants.allele1)
    names = {name: getattr(variants, name) for name in NAMES}
    return VariantQC(**names, **measures, minor_allele=minor)


def sample_counts(selection: Selection, threshold: float, progress: bool) -> Integers:
    """For each sample: the variants, and those with it missing, heterozygous and not called."""
    n_variants, n_samples = selection.shape
    counts = allocate(selection, (4, n_samples), np.dtype(np.int64))
    counts[0], counts[1:] = n_variants, 0
    decode_into(
        selection, SampleQuality(selection.samples, n_variants, counts[1:], threshold), progress
    )
    return counts


def sample_measures(counts: Integers) -> dict[str, NDArray[Any]]:
    """The numbers of `SampleQC`."""
    n_variants, n_missing, n_het, n_uncalled = counts
    return {
        "n_called": n_variants - n_missing,
        "missing_rate": share(n_missing, n_variants),
        "n_het": n_het,
        "heterozygosity": share(n_het, n_variants - n_uncalled),
    }


def share(part: NDArray[Any], whole: NDArray[Any] | int) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(part / whole)
