"""Reads the phenotypes, covariates and offsets of a scan, and decides each trait's model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen
from bgen_fast._genetics.filters import Filters
from bgen_fast._native.models import tall
from bgen_fast._parsing.haploids import Haploids
from bgen_fast._util.errors import first_few, quoted, report, warn
from bgen_fast._util.projection import Floats, centred, orthonormal_basis, pivots
from bgen_fast._util.wording import option, with_marks
from bgen_fast.gwas import logistic
from bgen_fast.gwas.conditioning import VariantKey, with_dosages
from bgen_fast.gwas.linear import LinearTest, rank_normalized
from bgen_fast.gwas.model import Test, Unfit
from bgen_fast.gwas.offsets import read_offsets
from bgen_fast.gwas.trait_group import Trait, TraitGroup, on_threads
from bgen_fast.gwas.traits import Traits, read_covariates, read_phenotypes

HEADER = (
    *("phenotype", "chrom", "pos", "rsid", "effect_allele", "other_allele", "n", "n_called"),
    *("frequency", "info", "beta", "se", "t", "neg_log10_p", "p", "status"),
)
BINARY_HEADER = ("n_cases", "n_controls", "test")
# A trait shares a pass if each covariate keeps this much of its variance among the trait's samples.
# Otherwise it would lose digits to the samples that it lacks.
LEAST_SHARED_VARIANCE = 1e-5


class Plan(NamedTuple):
    """What a scan was asked for. The first three are lists of paths or data frames."""

    phenotypes: Sequence[Any]
    covariates: Sequence[Any]
    offsets: Sequence[Any]
    phenotype_names: Sequence[str]
    covariate_names: Sequence[str]
    categorical: Sequence[str]
    linear: bool
    zero: str | None
    complete_cases: bool
    firth: bool
    rank_normalize: bool
    condition: Any
    filters: Filters
    max_vif: float
    haploids: Haploids


class Study(NamedTuple):
    names: list[str]
    groups: list[TraitGroup]
    filters: Filters
    max_vif: float
    haploids: Haploids
    conditioned: frozenset[VariantKey]

    @property
    def header(self) -> tuple[str, ...]:
        traits = (trait for group in self.groups for trait in group.traits)
        return HEADER + BINARY_HEADER * any(trait.is_binary for trait in traits)


def prepare(bgen: Bgen, plan: Plan) -> Study:
    """Read the tables, and say what each phenotype's model has."""
    if plan.firth and plan.linear:
        both = (
            f"{option('firth', True)} does not go with {option('linear', True)}. Give only one of "
            "these options"
        )
        raise with_marks(ValueError(both))
    names, values, _ = read_phenotypes(bgen, plan.phenotypes, plan.phenotype_names, plan.zero)
    covariates = read_covariates(bgen, plan.covariates, plan.covariate_names, plan.categorical)
    covariates, conditioned = with_dosages(covariates, bgen, plan.condition)
    offsets = read_offsets(bgen, plan.offsets, names)
    report(f"covariates: {', '.join(covariates.described) or 'none'}")
    needs: dict[str, Any] = {"a covariate": ~np.isnan(covariates.values).any(axis=0)}
    if plan.complete_cases:
        needs["another phenotype"] = ~np.isnan(values).any(axis=0)

    traits = []
    for number, (name, trait) in enumerate(zip(names, values, strict=True)):
        is_binary = _recode_if_binary(name, trait, plan.linear)
        test = logistic.FirthTest if plan.firth else logistic.ScoreTest
        own = offsets[number] if offsets else None
        is_ranked = plan.rank_normalize and not is_binary
        logistic_test = test if is_binary and not plan.linear else None
        traits.append(
            Trait(number, trait, is_binary, logistic_test, is_ranked, np.empty(0, bool), own)
        )
        _keep_usable_samples(
            name, traits[-1], needs | ({"a prediction": own.is_known} if own else {})
        )
    groups = _grouped(traits, covariates, names, bgen.threads)
    for group in groups:
        _finish(group, group.view_of(bgen), names)
    return Study(names, groups, plan.filters, plan.max_vif, plan.haploids, conditioned)


def _recode_if_binary(name: str, trait: Floats, is_linear: bool) -> bool:
    low, high = np.fmin.reduce(trait, initial=np.inf), np.fmax.reduce(trait, initial=-np.inf)
    if not low < high or ((low < trait) & (trait < high)).any():
        return False
    if (low, high) in ((0, 1), (1, 2)):
        trait -= low
        return True
    if not is_linear:
        warn(
            f"{quoted(name)} has only the values {low:g} and {high:g}, so it is tested with linear "
            "regression. To use the logistic test, code the phenotype as 0 and 1"
        )
    return False


def _keep_usable_samples(name: str, trait: Trait, needs: dict[str, NDArray[np.bool_]]) -> None:
    """Set the trait to NaN for each sample that lacks one of the `needs`, and report the losses."""
    steps = {"the phenotype": ~np.isnan(trait.values)} | needs
    is_used, lost = np.ones(len(trait.values), bool), []
    for what, has in steps.items():
        lost.append(f"{np.count_nonzero(is_used & ~has):,} lack {what}")
        is_used &= has
    trait.values[~is_used] = np.nan
    n = np.count_nonzero(is_used)
    message = f"{quoted(name)}: of {len(is_used):,} samples, {', '.join(lost)}; {n:,} are used"
    if trait.is_binary:
        n_cases = np.count_nonzero(trait.values == 1)
        message += f" ({n_cases:,} cases, {n - n_cases:,} controls)"
    test = "a logistic model" if trait.logistic else "linear regression"
    # Samples that are left out on request, or have no phenotype, are no loss.
    n_wanted = np.count_nonzero(steps["the phenotype"] & steps.get("another phenotype", True))
    message += f", in {test}" + " after rank normalization" * trait.is_ranked
    report(message, 1 - n / n_wanted if n_wanted else 0)


def _grouped(
    traits: list[Trait], covariates: Traits, names: list[str], threads: int
) -> list[TraitGroup]:
    """One group, but for traits whose samples cover a tiny part of some covariate's range."""
    patterns: dict[bytes, list[Trait]] = {}
    is_in_any = np.zeros(len(traits[0].values), bool)
    for trait in traits:
        is_known = ~np.isnan(trait.values)
        patterns.setdefault(np.packbits(is_known).tobytes(), []).append(trait)
        is_in_any |= is_known
    samples = np.flatnonzero(is_in_any)
    basis, kept = _basis(covariates, is_in_any)
    matrix = np.ones((len(samples), 1 + len(basis)))
    np.multiply(basis.T, np.sqrt(len(samples)), out=matrix[:, 1:])
    del basis

    def own_covariates(alike: list[Trait]) -> list[int] | None:
        """Those that are not collinear among these traits' samples; None if they cannot share."""
        if len(patterns) == 1:
            return kept
        is_known = ~np.isnan(alike[0].values)
        gram = tall.gram(matrix, is_known[samples] / max(np.count_nonzero(is_known), 1))
        is_ample = pivots(gram)[1:] > LEAST_SHARED_VARIANCE
        if is_ample.all() and len(kept) == len(covariates.names):
            return kept
        own = _basis(covariates, is_known)[1]
        return own if set(own) <= set(np.compress(is_ample, kept).tolist()) else None

    shared, others = [], []
    redundant: dict[tuple[str, ...], list[str]] = {}
    chosen = on_threads(threads, own_covariates, patterns.values())
    for alike, own in zip(patterns.values(), chosen, strict=True):
        if own is None:
            others += _grouped(alike, covariates, names, threads)
            continue
        left_out = tuple(name for row, name in enumerate(covariates.names) if row not in own)
        redundant.setdefault(left_out, []).extend(names[trait.number] for trait in alike)
        for trait in alike:
            # In place, as the traits are most of the memory.
            trait.values[: len(samples)] = trait.values[samples]
            values = trait.values[: len(samples)]
            shared.append(trait._replace(values=values, is_usable=np.isin(kept, own)))
    for left_out, some in redundant.items():
        if left_out:
            shown = first_few(left_out, len(left_out))
            warn(f"{first_few(some)}: left out as constant or collinear: {shown}")
    shared.sort(key=lambda trait: trait.number)
    return [TraitGroup(samples, shared, matrix)] * bool(shared) + others


def _basis(covariates: Traits, is_used: NDArray[np.bool_]) -> tuple[Floats, list[int]]:
    values = covariates.values
    return orthonormal_basis(centred(values if is_used.all() else values.compress(is_used, axis=1)))


def _finish(group: TraitGroup, view: Bgen, names: list[str]) -> None:
    """Transform the quantitative traits, and check each trait's null model."""

    def transform(trait: Trait) -> None:
        if trait.is_ranked:
            trait.values[:] = rank_normalized(trait.values)
        elif not trait.is_binary and not np.isnan(trait.values).all():
            trait.values[:] -= np.nanmean(trait.values)

    on_threads(view.threads, transform, group.traits)
    has_offsets = group.traits[0].offsets is not None
    is_fitted_anew = has_offsets or not len(group.samples)
    tests = (
        group.plain_tests(view.threads) if is_fitted_anew else group.models(view, (), None).tests
    )
    for place, (trait, test) in enumerate(zip(group.traits, tests, strict=True)):
        _check(test, trait, quoted(names[trait.number]))
        if isinstance(test, LinearTest) and trait.offsets and trait.offsets.is_standardised:
            group.traits[place] = trait._replace(offset_scale=test.residual_deviation)


def _check(test: Test | Unfit, trait: Trait, name: str) -> None:
    """What would keep every variant from being tested is an error, unless it is the fit itself."""
    if isinstance(test, Test):
        return
    if test.status == logistic.NOT_CONVERGED:
        warn(
            f"the null model of {name} does not converge, so this phenotype cannot be tested. Look "
            "for a covariate that separates the cases from the controls"
        )
        return
    n = np.count_nonzero(~np.isnan(trait.values))
    too_few = f"has a value and all covariates for only {n} genotyped samples, which is too few"
    raise ValueError(f"the phenotype {name} {test.cause or too_few}")
