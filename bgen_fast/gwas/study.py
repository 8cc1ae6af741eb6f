"""The phenotypes, covariates and offsets of a scan, and the null models that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen
from bgen_fast._parsing.haploids import Haploids
from bgen_fast._util.errors import first_few, quoted, report, warn
from bgen_fast._util.filters import Filters
from bgen_fast._util.projection import Floats, centred, orthonormal_basis
from bgen_fast._util.rows import Integers
from bgen_fast.gwas import linear, logistic
from bgen_fast.gwas.model import Model, Unfit
from bgen_fast.gwas.offsets import Offsets, read_offsets
from bgen_fast.gwas.traits import Traits, read_covariates, read_phenotypes

HEADER = (
    *("phenotype", "chrom", "pos", "rsid", "effect_allele", "other_allele", "n", "n_called"),
    *("frequency", "info", "beta", "se", "t", "neg_log10_p", "p", "status"),
)
BINARY_HEADER = ("n_cases", "n_controls", "test")
KEPT_MODELS = 3
TOO_FEW = "too_few_samples"


class Plan(NamedTuple):
    """What a scan was asked for. The first three are lists of paths or data frames."""

    phenotypes: Sequence[Any]
    covariates: Sequence[Any]
    offsets: Sequence[Any]
    phenotype_names: Sequence[str] = ()
    covariate_names: Sequence[str] = ()
    categorical: Sequence[str] = ()
    linear: bool = False
    zero: str | None = None
    complete_cases: bool = False
    filters: Filters = Filters()
    max_vif: float = 50
    haploids: Haploids = Haploids()


@dataclass
class Group:
    """Phenotypes that one pass over the genotypes can test: linear ones of the same samples."""

    numbers: list[int]
    samples: Integers
    values: Floats  # a row for each phenotype; 0 and 1 if it is binary
    is_binary: list[bool]
    is_logistic: bool
    basis: Floats  # of the covariates
    offsets: list[Offsets]
    _models: dict[tuple[Any, ...], Model | Unfit] = field(default_factory=dict)

    def offset_rows(self, chrom: str) -> tuple[str, ...]:
        return tuple(offsets.row_for(chrom) for offsets in self.offsets)

    def model(self, rows: tuple[str, ...], ploidy: NDArray[np.uint8] | None) -> Model | Unfit:
        """For these rows of the offsets, and these ploidies unless every sample is diploid."""
        key = rows, None if ploidy is None else ploidy.tobytes()
        model = self._models.get(key)
        if model is None:
            try:
                model = self._fit(rows, ploidy)
            except Unfit as unfit:
                model = unfit.with_traceback(None)
            # Replaced and not changed, as a worker's threads share it.
            self._models = dict([*list(self._models.items())[1 - KEPT_MODELS :], (key, model)])
        return model

    def _fit(self, rows: tuple[str, ...], ploidy: NDArray[np.uint8] | None) -> Model:
        values, basis, n_ploidy = self.values, self.basis, None
        offsets = [
            some.rows[row][self.samples].astype(float)
            for some, row in zip(self.offsets, rows, strict=False)
        ]
        if offsets and not self.is_logistic:
            residuals = linear.residuals_of(values, basis)
            spreads = np.sqrt((residuals**2).sum(axis=1) / (len(self.samples) - len(basis) - 1))
            scales = np.where([some.is_standardised for some in self.offsets], spreads, 1)
            values = values - scales[:, None] * offsets
        kept: Any = slice(None)
        if ploidy is not None:
            kept = np.flatnonzero(ploidy)
            levels = np.unique(ploidy[kept])[1:]
            basis = orthonormal_basis(
                centred(np.vstack([ploidy[kept] == levels[:, None], basis[:, kept]]))
            )[0]
            n_ploidy = len(levels)
        samples = self.samples[kept]
        if len(samples) < len(basis) + 3:
            raise Unfit(TOO_FEW)
        if not self.is_logistic:
            return linear.fit(samples, values[:, kept], basis, n_ploidy)
        return logistic.fit(
            samples, values[0, kept], basis, n_ploidy or 0, offsets[0][kept] if offsets else None
        )


class Study(NamedTuple):
    names: list[str]
    groups: list[Group]
    filters: Filters
    max_vif: float
    haploids: Haploids

    @property
    def header(self) -> tuple[str, ...]:
        return HEADER + BINARY_HEADER * any(any(group.is_binary) for group in self.groups)


def prepare(bgen: Bgen, plan: Plan) -> Study:
    """Read the tables, and say what each phenotype's model has."""
    names, values, _ = read_phenotypes(bgen, plan.phenotypes, plan.phenotype_names, plan.zero)
    covariates = read_covariates(bgen, plan.covariates, plan.covariate_names, plan.categorical)
    offsets = read_offsets(bgen, plan.offsets, names)
    report(f"covariates: {', '.join(covariates.described) or 'none'}")
    has_covariates = ~np.isnan(covariates.values).any(axis=0)
    has_all = ~np.isnan(values).any(axis=0)

    patterns: dict[tuple[bytes, int], tuple[Integers, list[int]]] = {}
    is_binary = []
    for number, (name, trait) in enumerate(zip(names, values, strict=True)):
        steps = {"the phenotype": ~np.isnan(trait), "a covariate": has_covariates}
        steps |= {"another phenotype": has_all} if plan.complete_cases else {}
        steps |= {"a prediction": offsets[number].is_known()} if offsets else {}
        is_binary.append(_recode_if_binary(name, trait, plan.linear))
        is_used, lost = np.ones(bgen.n_samples, bool), []
        for what, has in steps.items():
            lost.append(f"{(is_used & ~has).sum():,} lack {what}")
            is_used &= has
        is_logistic = is_binary[-1] and not plan.linear
        message = (
            f"{quoted(name)}: of {bgen.n_samples:,} samples, {', '.join(lost)}; {is_used.sum():,} "
            "are used"
        )
        if is_binary[-1]:
            n_cases = int(trait[is_used].sum())
            message += f" ({n_cases:,} cases, {is_used.sum() - n_cases:,} controls)"
        test = "the logistic score test" if is_logistic else "linear regression"
        # Samples that are left out on request, or have no phenotype, are no loss.
        wanted = steps["the phenotype"] & steps.get("another phenotype", True)
        report(f"{message}, in {test}", 1 - is_used.sum() / wanted.sum() if wanted.any() else 0)
        key = np.packbits(is_used).tobytes(), number if is_logistic else -1
        patterns.setdefault(key, (np.flatnonzero(is_used), []))[1].append(number)

    groups, bases = [], {}
    for (pattern, alone), (samples, numbers) in patterns.items():
        own_names = [names[number] for number in numbers]
        if pattern not in bases:
            bases[pattern] = _basis(covariates, samples, own_names)
        own = [offsets[number] for number in numbers if offsets]
        flags = [is_binary[number] for number in numbers]
        groups.append(
            Group(
                numbers,
                samples,
                values[numbers][:, samples],
                flags,
                alone >= 0,
                bases[pattern],
                own,
            )
        )
        _check(groups[-1], own_names)
    return Study(names, groups, plan.filters, plan.max_vif, plan.haploids)


def _recode_if_binary(name: str, trait: Floats, is_linear: bool) -> bool:
    known = trait[~np.isnan(trait)]
    low, high = known.min(initial=np.inf), known.max(initial=-np.inf)
    if not low < high or ((low < known) & (known < high)).any():
        return False
    if (low, high) in ((0, 1), (1, 2)):
        trait -= low
        return True
    if not is_linear:
        warn(
            f"{quoted(name)} has only the values {low:g} and {high:g}, and gets linear regression. "
            "Code it 0 and 1 for the logistic test"
        )
    return False


def _basis(covariates: Traits, samples: Integers, names: list[str]) -> Floats:
    is_all = len(samples) == covariates.values.shape[1]
    basis, kept = orthonormal_basis(
        centred(covariates.values if is_all else covariates.values.take(samples, axis=1))
    )
    if redundant := [name for row, name in enumerate(covariates.names) if row not in kept]:
        warn(
            f"{first_few(names)}: left out as constant or collinear: "
            f"{first_few(redundant, len(redundant))}"
        )
    return basis


def _check(group: Group, names: list[str]) -> None:
    """What would keep every variant from being tested is an error, unless it is the fit itself."""
    model = group.model((), None)
    if isinstance(model, Model):
        return
    name = quoted(names[model.phenotype])
    if model.status == logistic.NOT_CONVERGED:
        warn(
            f"the null model of {name} does not converge, so it cannot be tested. Look for a "
            "covariate that tells the cases from the controls"
        )
        return
    too_few = (
        f"is known, with every covariate, for {len(group.samples)} genotyped samples, which is too "
        "few"
    )
    raise ValueError(f"the phenotype {name} {model.cause or too_few}")
