"""The logistic null model and its score test, with the saddlepoint or Firth's estimates."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bgen_fast._native.models import tall
from bgen_fast._native.models.logistic_tests import NullModel
from bgen_fast._util.projection import Floats
from bgen_fast.gwas.model import Carriers, Columns, Covariates, Test, Unfit, whitener_of

NOT_CONVERGED = "null_not_converged"
MOST_STEPS = 100
MOST_HALVINGS = 40
MOST_DOUBLINGS = 60
# Of the gain in log-likelihood that the next step promises.
TOLERANCE = 1e-11
# Where covariates tell every case from every control, the likelihood has no maximum.
SEPARATED_LOSS = 1e-3
# Beyond this, a probability could round to 1.
LARGEST_LOG_ODDS = 36
# With fewer carriers than this share, in a large study, the others count by their variance alone.
RARE_SHARE = 0.05
SMALL_STUDY = 20_000
LEVERAGE_ROWS = 512


class _Fit:
    """A logistic model at some log odds. A sample that takes no part has a probability of 0."""

    def __init__(
        self,
        matrix: Floats,
        is_case: NDArray[np.bool_],
        is_known: NDArray[np.bool_],
        log_odds: Floats,
    ) -> None:
        self.log_odds = log_odds
        odds = np.exp(log_odds.clip(-LARGEST_LOG_ODDS, LARGEST_LOG_ODDS))
        odds *= is_known
        total = 1 + odds
        self.mu = odds / total
        self.weights = self.mu / total
        self.gram = tall.gram(matrix, self.weights)
        self.gradient = tall.column_products(matrix, is_case - self.mu)
        beyond = (log_odds - LARGEST_LOG_ODDS).clip(min=0).sum(where=is_known)
        self.loss = float(np.log(total, out=total).sum() + beyond - log_odds[is_case].sum())


class ScoreTest(Test):
    """By the normal approximation, and in the tails by the saddlepoint approximation."""

    name, is_weighted = "score", True
    refined_from, refined_name = 1.96, "saddlepoint"

    def __init__(
        self,
        trait: Floats,
        covariates: Covariates,
        is_usable: NDArray[np.bool_],
        offset: Floats | None,
    ) -> None:
        """The trait is 0 or 1, or NaN for a sample that takes no part."""
        self._covariates = covariates
        self._is_case, self._is_known = trait == 1, ~np.isnan(trait)
        n_cases, n = np.count_nonzero(self._is_case), np.count_nonzero(self._is_known)
        if n_cases in (0, n):
            raise Unfit("constant_trait", "is constant")
        start = np.full(len(trait), special.logit(n_cases / n))
        if offset is not None:
            start += np.where(self._is_known, offset - offset[self._is_known].mean(), 0)
        fit = self._descend(start, is_usable, self._plain_loss, self._plain_step)
        self._mu, self.whitener = fit.mu, whitener_of(fit.gram, is_usable)
        tails = self._model_for_tails(fit, start, is_usable)
        self._null = NullModel(
            covariates.matrix,
            tails.mu,
            self._is_case.view(np.uint8),
            covariates.ploidy,
            tails.gram,
            tails.gradient,
            int(np.ceil(RARE_SHARE * n)) if n > SMALL_STUDY else 0,
        )

    def _model_for_tails(self, fit: _Fit, start: Floats, is_usable: NDArray[np.bool_]) -> _Fit:
        return fit

    def _plain_loss(self, fit: _Fit) -> float:
        if fit.loss < SEPARATED_LOSS:
            raise Unfit(NOT_CONVERGED)
        return fit.loss

    def _plain_step(self, fit: _Fit) -> tuple[Floats, Floats]:
        return fit.gradient, fit.gram

    def _descend(
        self,
        log_odds: Floats,
        is_usable: NDArray[np.bool_],
        loss_of: Callable[[_Fit], float],
        derivatives_of: Callable[[_Fit], tuple[Floats, Floats]],
    ) -> _Fit:
        """Newton's method, halving any step that does not lower the loss."""
        data = self._covariates.matrix, self._is_case, self._is_known
        fit = _Fit(*data, log_odds)
        for _ in range(MOST_STEPS):
            gradient, curvature = derivatives_of(fit)
            whitener = whitener_of(curvature, is_usable)
            along = whitener @ gradient
            if along @ along < TOLERANCE:
                return fit
            change = np.einsum("ij,j->i", data[0], along @ whitener)
            highest, log_odds = loss_of(fit), fit.log_odds
            for _ in range(MOST_HALVINGS):
                fit = _Fit(*data, log_odds + change)
                if loss_of(fit) <= highest + 1e-12 * abs(highest):
                    break
                change /= 2
        raise Unfit(NOT_CONVERGED)

    def inputs(self) -> tuple[Floats, Floats]:
        return np.where(self._is_known, self._is_case - self._mu, np.nan), self._mu * (1 - self._mu)

    def estimate(self, xy: Floats, xc: Floats, spread: Floats) -> Columns:
        """The effect is one Newton step from 0."""
        z = xy / np.sqrt(spread)
        return {"beta": xy / spread, "se": spread**-0.5, "t": z, "neg_log10_p": _neg_log10_p(z)}

    def refine(self, carriers: Carriers, beta: Floats) -> Columns:
        """Barndorff-Nielsen's formula for both tails. The standard error agrees with p."""
        terms = self._null.test(*carriers, False, MOST_DOUBLINGS)
        gain, v_squared = terms[:, 0::2], terms[:, 1::2]
        with np.errstate(all="ignore"):
            w = np.sqrt(2 * gain)
            # It may not exceed Chernoff's bound, as it would at the very end of the score's range.
            tails = np.minimum(special.log_ndtr(-w - np.log(np.sqrt(v_squared) / w) / w), -gain)
            tails[gain == np.inf] = -np.inf
            log_p = np.minimum(np.logaddexp(*tails.T), 0)
            z = np.copysign(-special.ndtri_exp(log_p - np.log(2)), beta)
            return {"beta": beta, "se": beta / z, "t": z, "neg_log10_p": abs(log_p / np.log(10))}


class FirthTest(ScoreTest):
    """In the tails, one penalised coefficient on top of a null model with Firth's penalty."""

    refined_name = "firth"

    def _model_for_tails(self, fit: _Fit, start: Floats, is_usable: NDArray[np.bool_]) -> _Fit:
        # Where a covariate separates some samples, the plain fit is far from the penalised one.
        is_near = fit.weights.min(where=self._is_known, initial=1) > 1e-7
        unweighted = tall.gram(self._covariates.matrix, self._is_known * 1.0)
        is_independent = whitener_of(unweighted, is_usable).diagonal() > 0
        return self._descend(
            fit.log_odds if is_near else start,
            is_independent,
            partial(self._penalised_loss, is_independent),
            partial(self._penalised_step, is_independent),
        )

    def _penalised_loss(self, is_usable: NDArray[np.bool_], fit: _Fit) -> float:
        gram = fit.gram[np.ix_(is_usable, is_usable)]
        return fit.loss - float(np.linalg.slogdet(gram)[1]) / 2

    def _penalised_step(self, is_usable: NDArray[np.bool_], fit: _Fit) -> tuple[Floats, Floats]:
        """The penalty acts as if half of each sample's leverage were a case and half a control."""
        matrix, whitener = self._covariates.matrix, whitener_of(fit.gram, is_usable)
        leverage = fit.weights.copy()
        for start in range(0, len(matrix), LEVERAGE_ROWS):
            rows = matrix[start : start + LEVERAGE_ROWS] @ whitener.T
            leverage[start : start + LEVERAGE_ROWS] *= np.einsum("ij,ij->i", rows, rows)
        gradient = fit.gradient + tall.column_products(matrix, leverage * (0.5 - fit.mu))
        return gradient, tall.gram(matrix, fit.weights * (1 + leverage))

    def refine(self, carriers: Carriers, beta: Floats) -> Columns:
        """p is that of the penalised likelihood ratio, and t is its signed root."""
        beta, information, ratio, _ = self._null.test(*carriers, True, MOST_DOUBLINGS).T
        z = np.copysign(np.sqrt(np.maximum(ratio, 0)), beta)
        return {"beta": beta, "se": information**-0.5, "t": z, "neg_log10_p": _neg_log10_p(z)}


def _neg_log10_p(z: Floats) -> Floats:
    return np.asarray(np.abs((special.log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10)))
