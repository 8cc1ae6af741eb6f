"""The text that several methods' docstrings share."""

from collections.abc import Callable
from textwrap import indent
from typing import Any, TypeVar

Method = TypeVar("Method", bound=Callable[..., Any])

SHARED = {
    "allele": """allele : int, sequence or "minor"
    The allele that is counted. Alleles are numbered from 0 in stored order. Give one number, a
    number or the letters for each variant, or "minor" for the rarer of the first two alleles among
    the view's called samples (allele 1 on a tie).""",
    "batch_size": """batch_size : int, optional
    The number of variants in each batch. The default is a few megabytes of results, or about 16 MB
    for each thread with ``order="F"``.""",
    "by_haplotype": """by_haplotype : bool, default False
    Give phased variants as they are stored: the probability of each allele on the first haplotype,
    then on the second, and so on. The last axis then fits both phased and unphased diploids, so it
    is 4 for two alleles.""",
    "dtype": """dtype : {float32, float64, float16}, default float32
    The type of the result. A float16 value is the float32 value, rounded.""",
    "haploid": """haploid : {"count", "double"}, default "count"
    Whether a haploid sample's dosage runs from 0 to 1, or from 0 to 2.""",
    "haploid_samples": """haploid_samples : mask or IDs, optional
    Samples that are stored as diploid but are haploid, such as men on X in UK Biobank. They count
    once in ``frequency``, ``maf``, ``mac``, ``info`` and ``r2``. They are left out of the genotype
    counts and the Hardy-Weinberg test.""",
    "missing": """missing : float, "mean" or "expected"
    The dosage of a missing sample: a number, "mean" for the mean of the view's called samples, or
    "expected" for the sample's ploidy times the allele frequency.""",
    "names": """region : str or list of str, optional
    "1", "1:500", "1:500-900", "1:500-" or "1:-900", with both ends included. A chromosome may be
    given by an alias, such as "1" for "chr1".
rsids, varids : str or list of str, optional
    Every variant with one of these IDs.
sites : str or list of str, optional
    Variants given as "chrom:pos:a:b", with the alleles in either order.
samples : str or list, optional
    Sample IDs, or pairs (family, ID).""",
    "order": """order : {"C", "F"}, default "C"
    The memory layout, as in numpy. The shape does not change. With "F", the transpose of the result
    is a C-contiguous array with samples first.""",
    "out": """out : ndarray, optional
    An array to fill and return. It must be contiguous, but its axes may be permuted, as in
    ``np.empty((n_samples, n_variants), np.float32).T``. It sets the dtype and the layout.""",
    "progress": """progress : bool, default False
    Show a progress bar on standard error.""",
    "standardize": """standardize : {None, "center", "unit", "hwe"}, default None
    Standardize each variant over the view's called samples. "center" subtracts the mean, and "unit"
    also divides by the standard deviation (with divisor n). "hwe" gives
    ``(x - Z * f) / sqrt(Z * f * (1 - f))``, where Z is the sample's ploidy and f is the allele
    frequency. A missing sample becomes 0, and so does a value whose divisor is 0. It is an error to
    give `missing` as well.""",
    "threshold": """threshold : float, default 0.9
    The lowest probability at which a genotype is called.""",
    "unphased": """unphased : {"raise", "split"}, default "raise"
    Whether an unphased variant is an error, or each of its haplotypes gets an equal share of the
    dosage.""",
    "width": """width : int, optional
    The length of the last axis in every batch. A variant that needs more is an error. By default,
    each batch is as wide as its own variants need.""",
    "example_file": """>>> with bgen_fast.Writer("tiny.bgen", ["ann", "bob", "cy"]) as writer:
...     writer.add("1", 100, ["A", "G"], [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
...     writer.add("1", 200, ["C", "T"], [[0, 1, 0], [1, 0, 0], [np.nan] * 3])
>>> bgen = bgen_fast.open("tiny.bgen")""",
}


def with_shared_text(method: Method) -> Method:
    """Replace each line of the docstring that is "{name}" with the shared text of that name."""
    lines = (method.__doc__ or "").split("\n")
    for number, line in enumerate(lines):
        if line.lstrip().startswith("{") and line.endswith("}"):
            margin, _, name = line[:-1].partition("{")
            lines[number] = indent(SHARED[name], margin)
    method.__doc__ = "\n".join(lines)
    return method
