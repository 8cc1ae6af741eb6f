"""Ordinary least squares of phenotypes on each variant and the covariates."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bgen_fast._native.models import tall
from bgen_fast._util.projection import UNEXPLAINED, Floats
from bgen_fast.gwas.model import Columns, Covariates, Test, Unfit, whitener_of

SMALLEST_DIRECT_P = 1e-290


class LinearTest(Test):
    name = "linear"

    def __init__(self, trait: Floats, covariates: Covariates, is_usable: NDArray[np.bool_]) -> None:
        """The trait has NaN for a sample that takes no part, and a mean that is near 0."""
        is_known = ~np.isnan(trait)
        if not np.fmin.reduce(trait) < np.fmax.reduce(trait):
            raise Unfit("constant_trait", "is constant")
        self.whitener = whitener_of(tall.gram(covariates.matrix, is_known * 1.0), is_usable)
        values = np.where(is_known, trait, 0)
        along = self.whitener @ tall.column_products(covariates.matrix, values)
        total = float(np.einsum("i,i", values, values))
        self._trait, self._coefficients = trait, along @ self.whitener
        self._squares = total - along @ along
        if self._squares <= UNEXPLAINED * total:
            raise Unfit("constant_trait", "is explained wholly by the covariates")
        rank = np.count_nonzero(self.whitener.diagonal())
        self._degrees_of_freedom = int(np.count_nonzero(is_known) - rank - 1)

    @property
    def residual_deviation(self) -> float:
        return float(np.sqrt(self._squares / (self._degrees_of_freedom + 1)))

    def inputs(self) -> tuple[Floats, None]:
        return self._trait, None

    def estimate(self, xy: Floats, xc: Floats, spread: Floats) -> Columns:
        product = xy - np.einsum("ij,j->i", xc, self._coefficients)
        beta = product / spread
        # The subtraction cannot resolve a better fit than this.
        least = self._squares * np.finfo(float).eps
        unexplained = np.maximum(self._squares - beta * product, least)
        se = np.sqrt(unexplained / self._degrees_of_freedom / spread)
        log_p = neg_log10_p(beta / se, self._degrees_of_freedom)
        return {"beta": beta, "se": se, "t": beta / se, "neg_log10_p": log_p}


def rank_normalized(trait: Floats) -> Floats:
    """Blom's normal scores. Ties share their mean rank, and NaN stays NaN."""
    is_known = ~np.isnan(trait)
    _, places, counts = np.unique(trait[is_known], return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    result = np.full(len(trait), np.nan)
    result[is_known] = special.ndtri((ranks - 3 / 8) / (len(places) + 1 / 4))[places]
    return result


def neg_log10_p(t: Floats, degrees_of_freedom: int) -> Floats:
    """Student's two-sided p-value as -log10, also where p itself is too small for a float."""
    p = 2 * special.stdtr(degrees_of_freedom, -np.abs(t))
    tiny = p < SMALLEST_DIRECT_P
    result = np.abs(np.log10(np.where(tiny, 1, p)))
    # p is the incomplete beta function I(1 / (1 + z); a, 1/2). This far into the tail, each term
    # of its hypergeometric series is under a hundredth of the one before.
    a, z = degrees_of_freedom / 2, t[tiny] ** 2 / degrees_of_freedom
    series = np.ones_like(z)
    for k in reversed(range(6)):
        series = 1 - series * (k + 0.5) / (a + 1 + k) / z
    log_p = np.log(series / a) - a * np.log1p(z) + np.log1p(1 / z) / 2 - special.betaln(a, 0.5)
    result[tiny] = -log_p / np.log(10)
    return np.asarray(result)
