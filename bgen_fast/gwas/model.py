"""What every test of one trait has in common.

With x a variant's dosages, r the null model's residuals, W the samples' weights and Q a basis of
the covariates that is orthonormal under W, every test starts from x.r and x'Wx - |Q'Wx|^2.
`Bgen.regression_sums` gives all of those terms.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._genetics.ploidy_patterns import Ploidies
from bgen_fast._util.projection import Floats, pivots
from bgen_fast._util.rows import Integers

Columns: TypeAlias = dict[str, NDArray[Any]]

ESTIMATES = ("beta", "se", "t", "neg_log10_p")


class Covariates(NamedTuple):
    """The design matrix that traits share: an intercept, any levels of ploidy, and the rest."""

    matrix: Floats  # (samples, columns)
    ploidy: Ploidies
    ploidy_coefficients: Floats  # of the first columns, which add up to the ploidy

    @property
    def n_centring(self) -> int:
        """The number of columns that only centre a variant."""
        return len(self.ploidy_coefficients)

    @property
    def is_diploid(self) -> bool:
        return np.array_equal(self.ploidy_coefficients, [2])


class Carriers(NamedTuple):
    """Some variants' dosages, for one trait's test."""

    matrix: Any  # compressed sparse rows, with NaN for a missing call
    rows: Integers
    coefficients: Floats  # of each row's fit to the covariates
    frequency: Floats  # fills the missing calls


class Unfit(ValueError):
    """There is no null model. `status` is what the variants get in place of a test."""

    def __init__(self, status: str, cause: str = "") -> None:
        super().__init__(status, cause)
        self.status, self.cause = status, cause


class Test(ABC):
    """A trait's null model, and the test of a variant against it."""

    name: str
    whitener: Floats  # Q is the design matrix times its transpose
    is_weighted = False
    # From this |t| on, `refine` replaces the estimates with those of the test `refined_name`.
    refined_from = np.inf
    refined_name = ""

    @abstractmethod
    def inputs(self) -> tuple[Floats, Floats | None]:
        """The trait and the weights that `regression_sums` needs."""

    @abstractmethod
    def estimate(self, xy: Floats, xc: Floats, spread: Floats) -> Columns:
        """The ESTIMATES. `spread` is each variant's sum of squares about the covariates."""

    def refine(self, carriers: Carriers, beta: Floats) -> Columns:
        """Better ESTIMATES, from the dosages themselves. One that does not converge is NaN."""
        raise TypeError(f"the {self.name} test is exact")


def whitener_of(gram: Floats, is_usable: NDArray[np.bool_]) -> Floats:
    """A lower triangular matrix that makes the columns orthonormal, or 0 where they add nothing."""
    kept = np.ix_(*[pivots(gram * np.outer(is_usable, is_usable)) > 0] * 2)
    whitener = np.zeros_like(gram)
    whitener[kept] = np.tril(np.linalg.inv(np.linalg.cholesky(gram[kept])))
    return whitener
