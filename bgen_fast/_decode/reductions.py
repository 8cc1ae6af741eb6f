"""Statistics and products that are worked out while decoding."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bgen_fast._dataset.labels import aligned
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.arrays import allocate
from bgen_fast._decode.driver import decode_into
from bgen_fast._docstrings import documented
from bgen_fast._genetics.dosage_rule import DosageRule
from bgen_fast._native.core.sink import Sink
from bgen_fast._native.sinks import products, statistics
from bgen_fast._native.sinks.statistics import STATS_COLUMNS
from bgen_fast._util.arguments import finite_matrix
from bgen_fast._util.columns import Columns
from bgen_fast._util.errors import warn
from bgen_fast._util.projection import Floats
from bgen_fast._util.rows import Integers
from bgen_fast._util.wording import either


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Stats(Columns):
    """The table that `Bgen.stats` returns, with a row for each variant.

    The statistics are over the view's samples that are not missing. Read a column as
    ``stats.mean`` or as ``stats["mean"]``.

    Attributes
    ----------
    n_called : ndarray of float64
        The number of samples that are not missing.
    frequency : ndarray of float64
        The frequency of the counted allele: the sum of the dosages over the sum of the ploidies.
    mac : ndarray of float64
        The expected minor allele count.
    mean, variance : ndarray of float64
        The mean and the variance (with divisor n) of the dosage.
    info, r2 : ndarray of float64
        The imputation quality scores of IMPUTE and of MaCH.
    dot, dot_squared : ndarray of float64, or None
        The products, if they were asked for.
    is_diploid : ndarray of bool
        Whether all of the file's samples are diploid in the variant. It is not one of the `keys`.

    Examples
    --------
    {example_file}
    >>> bgen.stats(dot=[1, 10, 100]).dot
    array([210.,  51.])
    """

    __module__ = "bgen_fast"

    n_called: Floats
    frequency: Floats
    mac: Floats
    mean: Floats
    variance: Floats
    info: Floats
    r2: Floats
    dot: Floats | None = None
    dot_squared: Floats | None = None
    is_diploid: NDArray[np.bool_] | None = None

    def keys(self) -> tuple[str, ...]:
        """List the names of the columns.

        {keys}

        Examples
        --------
        {example_file}
        >>> bgen.stats().keys()
        ('n_called', 'frequency', 'mac', 'mean', 'variance', 'info', 'r2')
        """
        return STATS_COLUMNS + tuple(
            n for n in ("dot", "dot_squared") if getattr(self, n) is not None
        )


def stats(
    selection: Selection,
    rule: DosageRule,
    y: ArrayLike | None,
    progress: bool,
    weights: ArrayLike | None = None,
) -> Stats:
    n_variants, n_samples = selection.shape
    table = np.empty((len(STATS_COLUMNS), n_variants))
    counting = statistics.Stats(selection.samples, table, rule.allele)
    sink: Sink = counting
    product = squares = None
    if y is not None:
        matrix = by_sample(selection, y, "dot")
        product = allocate(selection, (n_variants, *matrix.shape[1:]), matrix.dtype)
        if 0 not in matrix.shape[1:]:
            sink = products.Dot(
                selection.samples, _as_matrix(matrix), _as_matrix(product), *rule, counting
            )
    if weights is not None:
        vector, squares = by_sample(selection, weights, "dot_squared"), np.zeros(n_variants)
        if vector.ndim != 1:
            raise ValueError(f"dot_squared must have shape ({n_samples},), not {vector.shape}")
        if not isinstance(sink, products.Dot):
            sink = products.Dot(
                selection.samples, vector[:, None], np.empty((n_variants, 1)), *rule, counting
            )
        sink.add_squares(vector, squares)
    decode_into(selection, sink, progress)
    warn_of_short_sums(selection, counting.n_short)
    return Stats(*table, product, squares, counting.is_diploid)  # type: ignore[call-arg]


def warn_of_short_sums(selection: Selection, n_short: Integers) -> None:
    rows = np.flatnonzero(n_short)
    if len(rows):
        ((part, first, _),) = selection.by_file(int(rows[0]), int(rows[0]) + 1)
        warn(
            f"{part.table.place(int(first[0]))}: the probabilities of {n_short[rows[0]]:,} "
            f"sample(s) add up to well below 1, as some do in {len(rows):,} variant(s) in all. "
            "They are used as stored, so the missing probability is assigned to the other allele, "
            "and `frequency`, `mac` and `info` depend on which allele is counted"
            + either(". probabilities() shows them")
        )


def dot(selection: Selection, y: ArrayLike, rule: DosageRule, progress: bool) -> Floats:
    matrix = by_sample(selection, y, "y")
    out = allocate(selection, (len(selection.rows), *matrix.shape[1:]), matrix.dtype)
    if 0 not in matrix.shape[1:]:
        sink = products.Dot(selection.samples, _as_matrix(matrix), _as_matrix(out), *rule, None)
        decode_into(selection, sink, progress)
    return out


def by_sample(selection: Selection, values: ArrayLike, argument: str) -> Floats:
    values = aligned(values, selection, "sample", argument)
    return finite_matrix(argument, values, len(selection.sample_rows), "sample")


def score(selection: Selection, weights: ArrayLike, rule: DosageRule, progress: bool) -> Floats:
    n_variants, n_samples = selection.shape
    weights = aligned(weights, selection, "variant", "weights")
    matrix = finite_matrix("weights", weights, n_variants, "variant")
    out = allocate(selection, (n_samples, *matrix.shape[1:]), matrix.dtype)
    out.fill(0)
    if 0 not in matrix.shape[1:]:
        sink = products.Score(selection.samples, _as_matrix(matrix), _as_matrix(out), *rule)
        decode_into(selection, sink, progress)
        sink.finish()
    return out


def _as_matrix(array: NDArray[Any]) -> NDArray[Any]:
    return array[:, None] if array.ndim == 1 else array
