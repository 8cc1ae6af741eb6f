"""Checks a variant's probabilities and packs them into an uncompressed block."""

import functools
import math
import struct
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bgen_fast._native.write.pack_probabilities import Problem, pack_layout1, pack_layout2
from bgen_fast._write.encode import U32_MAX, whole_number

Block = NDArray[np.uint8]
Floats = NDArray[np.floating[Any]]

MAX_PLOIDY = 63
DEFAULT_BITS = 8
LAYOUT1_BITS = 16
# A layout 2 block: counts and ploidy range, a byte for each sample, phase and bits, values.
PLOIDY_OFFSET = 8
FIXED_BLOCK_BYTES = 10
# Wide enough for probabilities that were printed with two decimals.
SUM_TOLERANCE = 0.05

FAULTS = {
    Problem.NEGATIVE: "a probability is negative",
    Problem.INFINITE: "a probability is infinite",
    Problem.PARTLY_NAN: "only some probabilities are NaN; for a missing sample, all probabilities "
    "must be NaN",
    Problem.BAD_SUM: (
        "the probabilities of a sample, or of a haplotype if phased, must sum to 1 within "
        f"{SUM_TOLERANCE} (for a missing sample, all probabilities must be NaN)"
    ),
    Problem.SURPLUS: "values beyond those needed for the sample's ploidy and alleles must be NaN "
    "or 0",
    Problem.TOO_LARGE: "layout 1 cannot store a probability of 2 or more",
    Problem.ROUNDS_TO_MISSING: (
        "layout 1 would store three zeros, which mean a missing sample; give NaN if the sample is "
        "missing"
    ),
}


class SampleError(ValueError):
    """One sample's data cannot be stored. The caller adds the names."""

    def __init__(self, sample: int, problem: str) -> None:
        super().__init__(problem)
        self.sample = sample


def check_encoding(layout: int, bits: int) -> tuple[int, int]:
    """The layout and bit depth that a caller's arguments stand for."""
    layout = whole_number(layout, "layout", 1, 2)
    bits = whole_number(bits, "bits", 1, 32)
    if layout == 1 and bits not in (DEFAULT_BITS, LAYOUT1_BITS):
        raise ValueError(f"layout 1 always stores 16 bits; bits={bits} needs layout=2")
    return layout, LAYOUT1_BITS if layout == 1 else bits


def pack_block(
    probabilities: ArrayLike,
    ploidy: ArrayLike,
    *,
    n_samples: int,
    n_alleles: int,
    phased: bool,
    layout: int,
    bits: int,
) -> Block:
    """A new uncompressed block. Raises SampleError or ValueError for what cannot be stored."""
    given = _as_floats(probabilities)
    ploidies, counts = _count_ploidies(ploidy, n_samples)
    if layout == 1 and (phased or counts.keys() != {2}):
        raise ValueError(
            "layout 1 holds only unphased diploid samples; use layout=2, "
            "or give haploid samples as homozygous diploids"
        )
    _check_shape(given.shape, n_samples, max(counts), n_alleles, phased)
    vectors = given if phased else given[:, np.newaxis]

    if layout == 1:
        block = np.empty(6 * n_samples, np.uint8)
        fault, sample = pack_layout1(vectors, block)
    else:
        block = _blank_block(ploidies, counts, n_alleles, phased, bits)
        fault, sample = pack_layout2(
            vectors,
            block[PLOIDY_OFFSET : PLOIDY_OFFSET + n_samples],
            _cells_by_ploidy(max(counts), n_alleles, phased),
            phased,
            bits,
            SUM_TOLERANCE,
            block[FIXED_BLOCK_BYTES + n_samples :],
        )
    if fault:
        found = np.array2string(given[sample], threshold=12, separator=", ").replace("\n", "")
        own_ploidy = np.broadcast_to(ploidies, n_samples)[sample]
        raise SampleError(sample, f"{FAULTS[fault]}. Found {found} with ploidy {own_ploidy}")
    return block


def _as_floats(probabilities: ArrayLike) -> Floats:
    """The caller's own array if the kernels can read it, else a copy."""
    try:
        array = np.asarray(probabilities)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"their type is {array.dtype}")
        if array.dtype not in (np.float32, np.float64) or not array.flags.aligned:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"probabilities must be an array of real numbers: {error}") from None
    if isinstance(probabilities, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(probabilities), np.nan, array)
    return array


def _count_ploidies(ploidy: ArrayLike, n_samples: int) -> tuple[int | Block, dict[int, int]]:
    """The checked ploidy, and how many samples have each."""
    if isinstance(ploidy, int) or (array := np.asarray(ploidy)).ndim == 0:
        common = whole_number(ploidy, "ploidy", 0, MAX_PLOIDY)
        return common, {common: n_samples}
    if array.shape != (n_samples,):
        raise ValueError(
            f"ploidy must be one number or one for each of the {n_samples:,} samples, "
            f"not of shape {array.shape}"
        )
    if n_samples == 0:
        return 2, {2: 0}
    if array.dtype.kind not in "iuf":
        raise ValueError(f"ploidy must be whole numbers, not {array.dtype}")
    # A copy: the block's size is worked out from it, so it must not change meanwhile.
    with np.errstate(invalid="ignore"):
        ploidies = array.astype(np.uint8)
    wrong = (ploidies != array) | (ploidies > MAX_PLOIDY)
    if wrong.any():
        sample = int(wrong.argmax())
        problem = f"ploidy must be a whole number from 0 to {MAX_PLOIDY}, not {array[sample]}"
        raise SampleError(sample, problem)
    present = range(int(ploidies.min()), int(ploidies.max()) + 1)
    return ploidies, {z: int(np.count_nonzero(ploidies == z)) for z in present}


def _n_genotypes(ploidy: int, n_alleles: int) -> int:
    return math.comb(ploidy + n_alleles - 1, ploidy)


def _check_shape(
    shape: tuple[int, ...], n_samples: int, ploidy: int, n_alleles: int, phased: bool
) -> None:
    needed = (ploidy, n_alleles) if phased else (_n_genotypes(ploidy, n_alleles),)
    if (
        len(shape) != 1 + len(needed)
        or shape[0] != n_samples
        or any(size < least for size, least in zip(shape[1:], needed, strict=True))
    ):
        axes = "samples, haplotypes, alleles" if phased else "samples, genotypes"
        hint = "; haplotypes need phased=True" if len(shape) == 3 and not phased else ""
        raise ValueError(
            f"{'phased ' * phased}probabilities for {n_alleles} alleles and ploidy {ploidy} "
            f"must have the shape ({axes}) = {(n_samples, *needed)}, not {shape}{hint}"
        )


@functools.lru_cache(maxsize=256)
def _cells_by_ploidy(highest: int, n_alleles: int, phased: bool) -> NDArray[np.int64]:
    """The length of a vector that sums to 1, for each ploidy up to `highest`."""
    cells = [n_alleles if phased else _n_genotypes(z, n_alleles) for z in range(highest + 1)]
    return np.array(cells, np.int64)


def _blank_block(
    ploidies: int | Block, counts: dict[int, int], n_alleles: int, phased: bool, bits: int
) -> Block:
    """A layout 2 block that lacks only its values and missing bits."""
    n_samples = sum(counts.values())
    n_values = sum(
        count * (z * (n_alleles - 1) if phased else _n_genotypes(z, n_alleles) - 1)
        for z, count in counts.items()
    )
    size = FIXED_BLOCK_BYTES + n_samples + (n_values * bits + 7) // 8
    if size > U32_MAX:
        raise ValueError(f"its block would take {size:,} bytes, over BGEN's limit of 4 GiB")
    block = np.empty(size, np.uint8)
    struct.pack_into("<IHBB", block.data, 0, n_samples, n_alleles, min(counts), max(counts))
    block[PLOIDY_OFFSET : PLOIDY_OFFSET + n_samples] = ploidies
    struct.pack_into("<BB", block.data, PLOIDY_OFFSET + n_samples, phased, bits)
    return block
