"""The sums that regressions of many traits on each variant need, from one pass."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bgen_fast._dataset.labels import aligned, with_indicators
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.driver import decode_into
from bgen_fast._decode.quality import CALL_COUNTS, named_measures, quality_buffers
from bgen_fast._decode.reductions import warn_of_short_sums
from bgen_fast._docstrings import documented
from bgen_fast._native.sinks.regression import TILE_SAMPLES, Regression, SubsetQuality
from bgen_fast._util.arguments import finite_matrix, real_matrix
from bgen_fast._util.projection import Floats
from bgen_fast._util.rows import Integers, Rows, as_array

NO_CALLS = -1


@documented
@dataclass(frozen=True, eq=False, repr=False)
class RegressionDesign:
    """Traits, covariates and weights, laid out for `Bgen.regression_sums`.

    `Bgen.regression_design` makes one. It can be used with any view that has the same samples.

    Attributes
    ----------
    names : tuple
        The name or column number of each trait.
    n : ndarray
        The number of samples that have each trait.

    Examples
    --------
    >>> bgen_fast.simulate("cohort.bgen", n_samples=3, n_variants=2)
    >>> design = bgen_fast.open("cohort.bgen").regression_design({"height": [170, np.nan, 182]})
    >>> design.names, design.n
    (('height',), array([2]))
    """

    __module__ = "bgen_fast"

    names: tuple[Any, ...]
    n: Integers
    _sample_rows: Rows
    _traits: Floats  # (samples, traits), with 0 for NaN
    _covariates: Floats
    _weights: Floats  # a column for each trait that has weights
    _is_weighted: NDArray[np.bool_]
    # Traits of the same samples share a subset. Those of traits without weights come first.
    _subset_of: Integers
    _lists_absent: NDArray[np.bool_]
    _bits: NDArray[np.uint8]
    _starts: Integers
    _places: NDArray[np.uint32]

    def __repr__(self) -> str:
        n_samples, n_covariates = self._covariates.shape
        return (
            f"<RegressionDesign: {len(self.names):,} traits and {n_covariates:,} covariates of "
            f"{n_samples:,} samples>"
        )


@documented
@dataclass(frozen=True, eq=False, repr=False)
class RegressionSums:
    """The result of `Bgen.regression_sums`.

    Each sum runs over the samples that have the trait. In the sums, x is the dosage of the second
    allele minus `centre`, and w is the trait's weight, which is 1 by default. The dosage of a
    missing genotype is the sample's ploidy times `fill_frequency`. Unless stated otherwise, each
    array has the shape (variants, traits).

    Attributes
    ----------
    xy : ndarray
        The sum of x times the trait. It does not use the weights.
    xx : ndarray
        The sum of w times x squared.
    xc : ndarray
        The sum of w times x times each covariate. Its shape is (variants, traits, covariates).
    centre : ndarray
        One number for each variant: 2 if it is diploid and its second allele is the major allele,
        and otherwise 0. This avoids a loss of precision. It has no effect on a model with an
        intercept.
    fill_frequency : ndarray
        The frequency of the second allele in the dosages as stored. It differs from `frequency`
        only if `haploid_samples` was given.
    is_diploid : ndarray of bool
        For each variant, whether all of the file's samples are diploid.
    n_called, frequency, mac, maf, mean, variance, info, r2, missing_rate, hwe_p : ndarray
        The columns of `VariantQC` over each trait's samples. `hwe_p` is None unless it was asked
        for.

    Examples
    --------
    >>> bgen_fast.simulate("cohort.bgen", n_samples=3, n_variants=2)
    >>> bgen = bgen_fast.open("cohort.bgen")
    >>> bgen.regression_sums(bgen.regression_design([170, np.nan, 182])).n_called
    array([[2.],
           [2.]])
    """

    __module__ = "bgen_fast"

    xy: Floats
    xx: Floats
    xc: Floats
    centre: Floats
    fill_frequency: Floats
    is_diploid: NDArray[np.bool_]
    n_called: Floats
    frequency: Floats
    mac: Floats
    maf: Floats
    mean: Floats
    variance: Floats
    info: Floats
    r2: Floats
    missing_rate: Floats
    hwe_p: Floats | None

    def __repr__(self) -> str:
        return "<RegressionSums: {:,} variants, {:,} traits, {:,} covariates>".format(
            *self.xc.shape
        )


def design_of(
    selection: Selection,
    traits: Any,
    covariates: ArrayLike | None,
    weights: Mapping[Any, ArrayLike] | None,
) -> RegressionDesign:
    n_samples = len(selection.sample_rows)
    columns = _trait_columns(selection, traits)
    if weights is not None and not isinstance(weights, Mapping):
        raise TypeError("weights must be a dict from a trait's name or number to its weights")
    weights = {
        name: _vector(selection, values, f"the weights of {name!r}")
        for name, values in (weights or {}).items()
    }
    for name in weights.keys() - columns.keys():
        raise ValueError(f"there are weights for {name!r}, which is not one of the traits")
    matrix = np.empty((n_samples, 0))
    if covariates is not None:
        covariates = with_indicators(aligned(covariates, selection, "sample", "covariates"))
        matrix = finite_matrix("covariates", covariates, n_samples, "sample")

    subsets: dict[bytes, int] = {}
    subset_of = {}
    for name in sorted(columns, key=weights.__contains__):
        is_absent = np.isnan(columns[name])
        if name in weights and not (is_absent | np.isfinite(weights[name])).all():
            raise ValueError(f"the weights of {name!r} have NaN for a sample that has the trait")
        subset_of[name] = subsets.setdefault(np.packbits(is_absent).tobytes(), len(subsets))
    bounds = selection.samples.run_bounds(TILE_SAMPLES)
    sizes, lists_absent, bits, starts, places = zip(
        *(_listed(pattern, bounds) for pattern in subsets), strict=True
    )
    firsts = np.cumsum([0, *map(len, places)])[:-1, None]
    order = np.array([subset_of[name] for name in columns])
    weighted = [name for name in columns if name in weights]
    return RegressionDesign(
        tuple(columns),
        np.array(sizes)[order],
        selection.sample_rows,
        _side_by_side(n_samples, [(column, column) for column in columns.values()]),
        matrix[:, None] if matrix.ndim == 1 else matrix,
        _side_by_side(n_samples, [(weights[name], columns[name]) for name in weighted]),
        np.array([name in weights for name in columns]),
        order,
        np.array(lists_absent),
        np.array(bits),
        np.array(starts) + firsts,
        np.concatenate(places),
    )


def _trait_columns(selection: Selection, traits: Any) -> dict[Any, Floats]:
    if isinstance(traits, Mapping):
        columns = {
            name: _vector(selection, values, f"the trait {name!r}")
            for name, values in traits.items()
        }
    else:
        matrix = _numbers(selection, traits, "traits")
        rows = np.atleast_2d(matrix.T)
        columns = dict(zip(getattr(traits, "columns", range(len(rows))), rows, strict=True))
        if len(columns) < len(rows):
            raise ValueError("two traits have the same name")
    if not columns:
        raise ValueError("there must be at least one trait")
    return columns


def _numbers(selection: Selection, values: ArrayLike, argument: str) -> Floats:
    values = aligned(values, selection, "sample", argument)
    array = real_matrix(argument, values, len(selection.sample_rows), "sample")
    if np.isinf(array).any():
        raise ValueError(f"{argument} must not hold infinity. Write NaN for a missing value")
    return array


def _vector(selection: Selection, values: ArrayLike, argument: str) -> Floats:
    array = _numbers(selection, values, argument)
    if array.ndim != 1:
        raise ValueError(f"{argument} must have shape ({len(array)},), not {array.shape}")
    return array


def _listed(pattern: bytes, bounds: Integers) -> tuple[Any, ...]:
    """A subset's size, and how it lists the fewer of those in it and those not."""
    is_absent = np.unpackbits(np.frombuffer(pattern, np.uint8), count=bounds[-1]).view(bool)
    size = len(is_absent) - np.count_nonzero(is_absent)
    lists_absent = 2 * size >= len(is_absent)
    is_listed = is_absent if lists_absent else ~is_absent
    listed = np.flatnonzero(is_listed)
    starts = listed.searchsorted(bounds)
    places = (listed - np.repeat(bounds[:-1], np.diff(starts))).astype(np.uint32)
    return size, lists_absent, np.packbits(is_listed, bitorder="little"), starts, places


def _side_by_side(n_samples: int, columns: list[tuple[Floats, Floats]]) -> Floats:
    """The first of each pair as a column, with 0 where the second is NaN."""
    matrix = np.empty((n_samples, len(columns)))
    # Whole columns would each pass over all of the matrix's cache lines.
    step = max(TILE_SAMPLES, (1 << 17) // max(len(columns), 1))
    for start in range(0, n_samples if columns else 0, step):
        rows = slice(start, start + step)
        tile = [np.where(np.isnan(trait[rows]), 0, values[rows]) for values, trait in columns]
        matrix[rows] = np.array(tile).T
    return matrix


def regression_sums(
    selection: Selection,
    design: RegressionDesign,
    threshold: float | None,
    is_haploid: NDArray[np.bool_] | None,
    progress: bool,
) -> RegressionSums:
    if not isinstance(design, RegressionDesign):
        raise TypeError(f"design must come from regression_design, not {type(design).__name__}")
    own, theirs = selection.sample_rows, design._sample_rows
    if own is not theirs and not np.array_equal(as_array(own), as_array(theirs)):
        raise ValueError("the design is for other samples. Call regression_design on this view")
    n_variants, n_subsets = len(selection.rows), len(design._bits)
    is_weighted, subset_of = design._is_weighted, design._subset_of
    n_plain = int(subset_of[~is_weighted].max(initial=-1)) + 1
    n_covariates, n_weights = design._covariates.shape[1], design._weights.shape[1]

    buffers, fill = quality_buffers(n_variants * n_subsets), np.empty((n_variants, n_subsets))
    haploids = np.zeros(n_subsets, np.int64)
    if is_haploid is not None:
        both = design._bits & np.packbits(is_haploid, bitorder="little")
        haploids += np.bitwise_count(both).sum(axis=1, dtype=np.int64)
    subsets = design._bits, design._starts, design._places, design._lists_absent, haploids
    calling = NO_CALLS if threshold is None else threshold
    usual = selection.samples, *buffers, calling, is_haploid
    quality = SubsetQuality(*(*usual, fill, *subsets))
    widths = len(subset_of), (n_covariates + 1) * (1 + n_plain), n_covariates * n_weights, n_weights
    out = np.zeros((2, n_variants, sum(widths)))
    centre, lacks_calls = np.zeros(n_variants), np.zeros(n_variants, bool)
    matrices = design._traits, design._covariates, design._weights
    decode_into(
        selection, Regression(quality, *matrices, n_plain, out, centre, lacks_calls), progress
    )
    warn_of_short_sums(selection, quality.n_short.reshape(fill.shape).max(axis=1))

    def by_trait(sums: Floats) -> tuple[Floats, Floats, Floats]:
        xy, plain, crossed, squares = np.hsplit(sums, np.cumsum(widths[:3]))
        plain = plain.reshape(len(sums), 1 + n_plain, n_covariates + 1)
        lists_absent = design._lists_absent[:n_plain, None]
        plain = np.where(lists_absent, plain[:, :1] - plain[:, 1:], plain[:, 1:])
        both = np.empty((*xy.shape, n_covariates + 1))
        both[:, ~is_weighted] = plain[:, subset_of[~is_weighted]]
        both[:, is_weighted, :-1] = crossed.reshape(len(sums), n_weights, n_covariates)
        both[:, is_weighted, -1] = squares
        return xy.copy(), both[..., -1], both[..., :-1]

    xy, xx, xc = by_trait(out[0])
    fill = np.nan_to_num(fill[:, subset_of])
    per_copy = (fill - centre[:, None] / 2)[lacks_calls]
    missing_xy, missing_xx, missing_xc = by_trait(out[1, lacks_calls])
    xy[lacks_calls] += per_copy * missing_xy
    xx[lacks_calls] += per_copy**2 * missing_xx
    xc[lacks_calls] += per_copy[..., None] * missing_xc

    sizes = design.n[np.unique(subset_of, return_index=True)[1]]
    measures: dict[str, Any] = {
        name: column.reshape(n_variants, n_subsets)[:, subset_of]
        for name, column in named_measures(*buffers, np.tile(sizes, n_variants)).items()
        if name not in CALL_COUNTS
    }
    if threshold is None:
        measures["hwe_p"] = None
    return RegressionSums(xy, xx, xc, centre, fill, quality.is_diploid[::n_subsets], **measures)
