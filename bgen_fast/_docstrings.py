"""The text that public docstrings share, and the signatures that `help` shows."""

import inspect
import re
from textwrap import fill, indent
from typing import Any, TypeVar

Public = TypeVar("Public")

WIDEST_SIGNATURE = 70
_PLACE = re.compile(r"(?m)^( *)\{(\w+)\}$")

SHARED = {
    "allele": """allele : int, sequence or "minor"
    The allele to count. Alleles are numbered from 0 in stored order, so 1 is the second allele.
    Give one number for all variants, or a sequence with a number or the letters for each variant.
    "minor" is the rarer of the first two alleles among the view's samples (allele 1 on a tie).""",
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
    The dosage to give a missing genotype. "mean" is the variant's mean dosage among the view's
    samples. "expected" is the sample's ploidy times the allele frequency.""",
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
    "storage_options": """storage_options : dict, optional
    The fsspec options for the protocol and server of the BGEN file. Put the options for another
    server under a key such as "s3" or "https://example.org".""",
    "strict": """strict : bool, default True
    If the file holds fewer variants than its header says, True raises `BgenError`. False reads the
    complete variants, with a warning.""",
    "threads": """threads : int, optional
    The number of threads. The default is the environment variable ``BGEN_FAST_THREADS``, or else
    the number of CPUs that this process may use.""",
    "encoding": """layout : {2, 1}, default 2
    Layout 2 is BGEN 1.2 and 1.3. Layout 1 is BGEN 1.1, which holds only unphased, diploid,
    biallelic data.
compression : {"zlib", "zstd", "none"}, default "zlib"
    The compression of the genotype blocks. "zstd" needs layout 2.
bits : int, default 8
    The number of bits for each stored probability, from 1 to 32. Layout 1 always stores 16.""",
    "threshold": """threshold : float, default 0.9
    The lowest probability at which a genotype is called.""",
    "unphased": """unphased : {"raise", "split"}, default "raise"
    Whether an unphased variant is an error, or each of its haplotypes gets an equal share of the
    dosage.""",
    "width": """width : int, optional
    The length of the last axis in every batch. A variant that needs more is an error. By default,
    each batch is as wide as its own variants need.""",
    "keys": """Returns
-------
tuple of str
    The names that ``table[name]`` accepts. ``dict(table)`` has the same keys.""",
    "example_reader": """>>> from bgen_fast.compat.bgen import BgenReader
>>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
>>> reader = BgenReader("cohort.bgen")""",
    "example_open_bgen": """>>> from bgen_fast.compat.bgen_reader import open_bgen
>>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
>>> bgen = open_bgen("cohort.bgen")""",
    "example_file": """>>> with bgen_fast.Writer("tiny.bgen", ["ann", "bob", "cy"]) as writer:
...     writer.add("1", 100, ["A", "G"], [[1, 0, 0], [0, 1, 0], [0, 0, 1]])
...     writer.add("1", 200, ["C", "T"], [[0, 1, 0], [1, 0, 0], [np.nan] * 3])
>>> bgen = bgen_fast.open("tiny.bgen")""",
}


class _PlainSignature(inspect.Signature):
    """It has no annotations, as the docstring gives the types in words."""

    def __str__(self) -> str:
        text = super().__str__()
        if len(text) <= WIDEST_SIGNATURE:
            return text
        return "(\n" + fill(text[1:-1], 76, initial_indent="    ", subsequent_indent="    ") + ")"


def documented(public: Public) -> Public:
    """Complete the docstring and simplify the signature of a function, or of a class's members.

    Each line of a docstring that is "{name}" becomes the shared text of that name.
    """
    members: list[Any] = [public]
    if inspect.isclass(public):
        shown = (m for name, m in vars(public).items() if not re.match("_[a-z]", name))
        members += [getattr(m, "__func__", m) for m in shown if hasattr(m, "__get__")]
    for member in members:
        if "{" in (member.__doc__ or ""):
            member.__doc__ = _PLACE.sub(lambda at: indent(SHARED[at[2]], at[1]), member.__doc__)
        if inspect.isfunction(member):
            typed = inspect.signature(member).parameters.values()
            plain = [parameter.replace(annotation=parameter.empty) for parameter in typed]
            vars(member)["__signature__"] = _PlainSignature(plain)
    return public
