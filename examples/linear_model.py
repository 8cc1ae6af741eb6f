"""Ordinary least squares of phenotypes on each variant and the covariates.

With Q an orthonormal basis of the centred covariates, y a phenotype with them taken out, and x
the centred dosages, the variant's effect is x.y / (x.x - |Q'x|^2). `Bgen.stats` gives x.x through
the variance, and x.y and Q'x through `dot`, so no dosage matrix is ever built.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

import bgen_fast

Floats = NDArray[np.float64]
Results = dict[str, NDArray]

# The share of a column's variance that the covariates must leave for it to count as new.
UNEXPLAINED = 1e-10
SMALLEST_DIRECT_P = 1e-290


class Filters(NamedTuple):
    """Which variants are reported, and the variance inflation above which one is not tested."""

    min_maf: float = 0.0
    min_mac: float = 0.0
    min_info: float = -np.inf
    max_vif: float = 50.0


class Model(NamedTuple):
    """Phenotypes that are known for the same samples, ready to be tested together."""

    phenotypes: NDArray[np.intp]  # their column numbers
    samples: NDArray[np.intp]  # in file order, which is the fastest subset to decode
    columns: Floats  # their residuals, and then the basis
    sums_of_squares: Floats  # of the residuals
    redundant: list[int]  # the covariates that add nothing to those before them

    @property
    def degrees_of_freedom(self) -> int:
        """The samples, less the covariates, the intercept and the variant."""
        return len(self.samples) - (self.columns.shape[1] - len(self.phenotypes)) - 2


def fit_models(names: Sequence[str], phenotypes: Floats, covariates: Floats) -> list[Model]:
    """A model for each pattern of missing values. Both arrays have a row for each sample."""
    usable = ~np.isnan(phenotypes) & ~np.isnan(covariates).any(axis=1, keepdims=True)
    patterns: dict[bytes, list[int]] = {}
    for number, column in enumerate(usable.T):
        patterns.setdefault(np.packbits(column).tobytes(), []).append(number)

    models = []
    for numbers in patterns.values():
        samples = np.flatnonzero(usable[:, numbers[0]])
        too_few = ValueError(
            f"the phenotype {names[numbers[0]]!r} is known, with every covariate, for "
            f"{len(samples)} genotyped samples, which is too few"
        )
        if len(samples) < 3:
            raise too_few
        basis, redundant = orthonormal_basis(_centred(covariates, samples))
        if len(samples) < len(basis) + 3:
            raise too_few
        residuals = _centred(phenotypes[:, numbers], samples)
        before = np.einsum("ij,ij->i", residuals, residuals)
        residuals -= (residuals @ basis.T) @ basis
        after = np.einsum("ij,ij->i", residuals, residuals)
        for column in np.flatnonzero(after <= UNEXPLAINED * before)[:1]:
            cause = "is explained wholly by the covariates" if before[column] else "is constant"
            raise ValueError(f"the phenotype {names[numbers[column]]!r} {cause}")
        columns = np.empty((len(samples), len(numbers) + len(basis)))
        columns[:, : len(numbers)], columns[:, len(numbers) :] = residuals.T, basis.T
        models.append(Model(np.array(numbers), samples, columns, after, redundant))
    return models


def _centred(values: Floats, samples: NDArray[np.intp]) -> Floats:
    """A row for each column of `values`. A constant comes out as exact zeros."""
    rows = values.T.take(samples, axis=1)
    rows -= rows[:, :1].copy()
    rows -= rows.mean(axis=1, keepdims=True)
    return rows


def orthonormal_basis(rows: Floats) -> tuple[Floats, list[int]]:
    """Orthonormal rows that span `rows`, and the numbers of those that were not needed."""
    gram = rows @ rows.T
    left = gram.copy()
    kept, redundant = [], []
    for row in range(len(rows)):
        if left[row, row] > UNEXPLAINED * gram[row, row]:
            kept.append(row)
            left -= np.outer(left[row], left[row] / left[row, row])
        else:
            redundant.append(row)
    # Cholesky is many times as quick as QR on tall data, and as accurate when it is done twice.
    basis = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(kept, kept)])) @ rows[kept]
    return np.linalg.inv(np.linalg.cholesky(basis @ basis.T)) @ basis, redundant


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
    return result


def associate(bgen: bgen_fast.Bgen, models: Sequence[Model], filters: Filters) -> Results:
    """Columns with a row for each variant and phenotype that pass the filters, in that order."""
    parts = [part for model in models for part in _fit_variants(bgen, model, filters)]
    results = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((results["phenotype"], results["variant"]))
    results = {name: column[order] for name, column in results.items()}

    variants = bgen.variants
    others = variants.allele0.astype(object)
    for row in np.flatnonzero(variants.n_alleles > 2):
        first, _, *rest = variants.alleles(row)
        others[row] = ",".join([first, *rest])
    names = {
        "chrom": variants.chrom,
        "pos": variants.pos,
        "rsid": variants.rsid,
        "effect_allele": variants.allele1,
        "other_allele": others,
    }
    rows = results.pop("variant")
    return {name: column[rows] for name, column in names.items()} | results


def _fit_variants(bgen: bgen_fast.Bgen, model: Model, filters: Filters) -> list[Results]:
    view = bgen if len(model.samples) == bgen.n_samples else bgen[:, model.samples]
    stats = view.stats(dot=model.columns)
    # Rounding must not decide the fate of a variant that lies exactly on a limit.
    maf = np.minimum(stats.frequency, 1 - stats.frequency) + 1e-15
    keep = np.flatnonzero(
        (np.nan_to_num(maf) >= filters.min_maf)
        & (stats.mac >= filters.min_mac)
        & (np.nan_to_num(stats.info, nan=-np.inf) >= filters.min_info)
    )
    products, projections = np.hsplit(stats.dot[keep], [len(model.phenotypes)])
    # A missing call takes the mean, so it adds nothing to the sum of squares about the mean.
    total = (stats.variance * stats.n_called)[keep]
    left = total - np.einsum("ij,ij->i", projections, projections)
    varies = total > 1e-12
    testable = varies & (left * filters.max_vif >= total * (1 - 1e-12))
    left = np.where(testable, left, np.nan)
    shared = {
        "variant": keep,
        "n": np.full(len(keep), len(model.samples)),
        "n_called": stats.n_called[keep].astype(np.int64),
        "frequency": stats.frequency[keep],
        "info": stats.info[keep],
        "status": np.select([testable, varies], ["ok", "collinear"], "constant"),
    }
    parts = []
    for number, product, squares in zip(
        model.phenotypes, products.T, model.sums_of_squares, strict=True
    ):
        beta = product / left
        # The subtraction cannot resolve a better fit than this.
        unexplained = np.maximum(squares - beta * product, squares * np.finfo(float).eps)
        se = np.sqrt(unexplained / model.degrees_of_freedom / left)
        log_p = neg_log10_p(beta / se, model.degrees_of_freedom)
        fit = {"beta": beta, "se": se, "t": beta / se, "neg_log10_p": log_p}
        parts.append({"phenotype": np.full(len(keep), number)} | shared | fit)
    return parts
