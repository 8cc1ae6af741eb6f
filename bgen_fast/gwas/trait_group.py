"""The traits that one pass over the genotypes tests, and their null models."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen, RegressionDesign
from bgen_fast._genetics.ploidy_patterns import Ploidies
from bgen_fast._util.projection import Floats
from bgen_fast._util.rows import Integers
from bgen_fast.gwas.linear import LinearTest, rank_normalized
from bgen_fast.gwas.logistic import ScoreTest
from bgen_fast.gwas.model import Covariates, Test, Unfit
from bgen_fast.gwas.offsets import Offsets

Result = TypeVar("Result")

# X has variants with and without haploids, so a few sets of models are kept if they are small.
KEPT_MODELS = 3
KEPT_CELLS = 1 << 24
TOO_FEW = "too_few_samples"


class Trait(NamedTuple):
    number: int  # among all of the scan's
    values: Floats  # NaN for a sample that takes no part; 0 and 1 if it is binary
    is_binary: bool
    logistic: type[ScoreTest] | None
    is_ranked: bool
    is_usable: NDArray[np.bool_]  # each covariate, unless it is collinear among these samples
    offsets: Offsets | None
    offset_scale: float = 1


class Models(NamedTuple):
    """For one chromosome's offsets and one pattern of ploidies. Each list is by trait."""

    covariates: Covariates
    tests: list[Test | Unfit]
    test_names: list[str]
    n_cases: list[float]
    design: RegressionDesign


@dataclass
class TraitGroup:
    samples: Integers  # those that any trait has
    traits: list[Trait]
    matrix: Floats  # ones, and then orthogonal covariates with a variance of 1
    _models: dict[tuple[Any, ...], Models] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return TraitGroup, (self.samples, self.traits, self.matrix)

    def view_of(self, bgen: Bgen) -> Bgen:
        return bgen if len(self.samples) == bgen.n_samples else bgen[:, self.samples]

    def offset_rows(self, chrom: str) -> tuple[str, ...]:
        return tuple(trait.offsets.row_for(chrom) for trait in self.traits if trait.offsets)

    def models(self, view: Bgen, rows: tuple[str, ...], ploidy: Ploidies | None) -> Models:
        """For these rows of the offsets, and these ploidies unless every sample is diploid."""
        key = rows, None if ploidy is None else ploidy.tobytes()
        if (models := self._models.get(key)) is None:
            n_kept = min(KEPT_MODELS - 1, KEPT_CELLS // (len(self.samples) * len(self.traits)))
            # Replaced and not changed, as a Dask worker's threads share it.
            kept = self._models = dict(list(self._models.items())[::-1][:n_kept][::-1])
            models = self._fit(view, rows, ploidy)
            self._models = kept | {key: models}
        return models

    def plain_tests(self, threads: int) -> list[Test | Unfit]:
        """Those of diploids, without offsets."""
        fit = partial(self._test, self._covariates(None))
        return [
            test for test, _ in on_threads(threads, fit, self.traits, [None] * len(self.traits))
        ]

    def _fit(self, view: Bgen, rows: tuple[str, ...], ploidy: Ploidies | None) -> Models:
        covariates = self._covariates(ploidy)
        fit = partial(self._test, covariates)
        fits = on_threads(view.threads, fit, self.traits, rows or [None] * len(self.traits))
        traits, weights, n_cases = {}, {}, []
        for number, (trait, (test, values)) in enumerate(zip(self.traits, fits, strict=True)):
            n_cases.append(float((values == 1).sum()) if trait.is_binary else np.nan)
            traits[number], own = test.inputs() if isinstance(test, Test) else (values, None)
            if own is not None:
                weights[number] = own
        design = view.regression_design(traits, covariates.matrix, weights)
        names = [(trait.logistic or LinearTest).name for trait in self.traits]
        return Models(covariates, [test for test, _ in fits], names, n_cases, design)

    def _covariates(self, ploidy: Ploidies | None) -> Covariates:
        if ploidy is None:
            return Covariates(self.matrix, np.full(len(self.samples), 2, np.uint8), np.array([2.0]))
        lowest, *others = np.unique(ploidy[ploidy > 0]).tolist() or [0]
        levels = ploidy[:, None] == np.array(others)
        matrix = np.hstack([self.matrix[:, :1], levels, self.matrix[:, 1:]])
        return Covariates(matrix, ploidy, np.array([lowest, *np.subtract(others, lowest)], float))

    def _test(
        self, covariates: Covariates, trait: Trait, row: str | None
    ) -> tuple[Test | Unfit, Floats]:
        """Also the trait's values, without the samples of ploidy 0."""
        values, offset = trait.values, None
        if not covariates.ploidy.all():
            values = np.where(covariates.ploidy, values, np.nan)
            values = rank_normalized(values) if trait.is_ranked else values
        if trait.offsets and row is not None:
            offset = trait.offset_scale * trait.offsets.rows[row][self.samples].astype(float)
        is_usable = np.append(np.ones(covariates.n_centring, bool), trait.is_usable)
        try:
            if np.count_nonzero(~np.isnan(values)) < is_usable.sum() + 2:
                raise Unfit(TOO_FEW)
            if trait.logistic:
                return trait.logistic(values, covariates, is_usable, offset), values
            adjusted = values if offset is None else values - offset
            if adjusted is not trait.values:
                adjusted = adjusted - np.nanmean(adjusted)
            return LinearTest(adjusted, covariates, is_usable), values
        except Unfit as unfit:
            return unfit.with_traceback(None), values


def on_threads(threads: int, work: Callable[..., Result], *items: Iterable[Any]) -> list[Result]:
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, *items))
