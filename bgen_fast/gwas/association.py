"""Tests a view's variants against a study's phenotypes."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen, RegressionSums
from bgen_fast._genetics.dosage_rule import can_flip
from bgen_fast._genetics.ploidy_patterns import by_ploidy
from bgen_fast._util.projection import Floats
from bgen_fast._util.rows import Integers
from bgen_fast.gwas.conditioning import keys_of
from bgen_fast.gwas.model import ESTIMATES, Carriers, Columns, Test, Unfit
from bgen_fast.gwas.study import Study
from bgen_fast.gwas.trait_group import Models, TraitGroup, on_threads

STATUSES = (
    *("ok", "constant", "collinear", "conditioned", "too_few_samples", "constant_trait"),
    *("null_not_converged", "saddlepoint_not_converged", "firth_not_converged"),
)
TESTS = ("linear", "score", "saddlepoint", "firth")
OK, CONSTANT, COLLINEAR, CONDITIONED = range(4)
# Of a sum of squares, the share that its rounding may leave.
ROUNDING = 1e-11
# A task of the second look at extreme results decodes about this many carriers.
CARRIERS_A_TASK = 50_000


class Results(NamedTuple):
    """Each of `tests` has a row for each variant and a column for each phenotype.

    There, `status` and `test` are numbers in STATUSES and TESTS, and `passes` is by the filters.
    """

    variants: Columns
    tests: Columns
    removed: Counter[str]  # by filter

    def table(self) -> tuple[Integers, Integers, Columns]:
        """The variant, the phenotype and the results of each test that passes the filters."""
        passes = self.tests["passes"]
        rows, traits = np.nonzero(passes)
        return rows, traits, {name: column[passes] for name, column in self.tests.items()}


def test_variants(bgen: Bgen, study: Study) -> Results:
    shape, variants = (len(bgen), len(study.names)), bgen.variants
    reals = (*ESTIMATES, "frequency", "info", "n_cases", "n_controls")
    tests: Columns = {name: np.full(shape, np.nan) for name in reals}
    tests |= {name: np.zeros(shape, np.int64) for name in ("n", "n_called", "status", "test")}
    tests["passes"] = np.zeros(shape, bool)
    is_conditioned = np.zeros(len(bgen), bool)
    if study.conditioned:
        is_conditioned[:] = [key in study.conditioned for key in keys_of(variants)]
    removed: Counter[str] = Counter()
    for group in study.groups:
        view, numbers = group.view_of(bgen), np.array([trait.number for trait in group.traits])
        for rows, models, sums in _passes(view, group, study):
            own = _test(view[rows], models, sums, is_conditioned[rows], study, removed)
            for name, cells in own.items():
                tests[name][np.ix_(rows, numbers)] = cells
            # The next models may need its memory.
            del models

    others = variants.allele0.astype(object)
    for row in np.flatnonzero(variants.n_alleles > 2).tolist():
        first, _, *rest = variants.alleles(row)
        others[row] = ",".join([first, *rest])
    names = ("chrom", "pos", "rsid", "varid", "n_alleles", "allele0")
    named = {name: getattr(variants, name) for name in names}
    return Results(
        named | {"effect_allele": variants.allele1, "other_allele": others}, tests, removed
    )


def _passes(
    view: Bgen, group: TraitGroup, study: Study
) -> Iterator[tuple[Integers, Models, RegressionSums]]:
    """The variants in sets that have the same null models and haploid samples, with their sums."""
    chroms, codes = np.unique(view.variants.chrom, return_inverse=True)
    for code, chrom in enumerate(chroms.tolist()):
        on_chrom, offset_rows = np.flatnonzero(codes == code), group.offset_rows(chrom)
        for stretch, mask in study.haploids.stretches(
            chroms[codes[on_chrom]], view.variants.pos[on_chrom]
        ):
            rows = on_chrom[stretch.start : stretch.stop]
            options: dict[str, Any] = {"hwe": study.filters.min_hwe is not None}
            options["haploid_samples"] = None if mask is None else mask[group.samples]
            # Ploidy is known only once a block is read. The first variant says what to expect.
            if (view[int(rows[0])].ploidy() == 2).all():
                models = group.models(view, offset_rows, None)
                sums = view[rows].regression_sums(models.design, **options)
                yield rows[sums.is_diploid], models, _rows_of(sums, sums.is_diploid)
                rows = rows[~sums.is_diploid]
                del models
            for some, ploidy in by_ploidy(rows, view.n_samples, lambda some: view[some].ploidy()):
                models = group.models(view, offset_rows, None if (ploidy == 2).all() else ploidy)
                yield some, models, view[some].regression_sums(models.design, **options)
                del models


def _rows_of(sums: RegressionSums, is_kept: NDArray[np.bool_]) -> RegressionSums:
    if is_kept.all():
        return sums
    kept: dict[str, Any] = {n: None if c is None else c[is_kept] for n, c in vars(sums).items()}
    return RegressionSums(**kept)


def _test(
    view: Bgen,
    models: Models,
    sums: RegressionSums,
    is_conditioned: NDArray[np.bool_],
    study: Study,
    removed: Counter[str],
) -> Columns:
    shape = sums.xy.shape
    passes = study.filters.passing(lambda name: getattr(sums, name).ravel(), sums.xy.size, removed)
    found: Columns = {name: np.full(shape, np.nan) for name in ESTIMATES}
    found |= {name: np.zeros(shape, np.int64) for name in ("status", "test")}
    is_extreme = np.zeros(shape, bool)
    found["test"][:] = [TESTS.index(name) for name in models.test_names]
    for trait, test in enumerate(models.tests):
        if isinstance(test, Unfit):
            found["status"][:, trait] = STATUSES.index(test.status)
            continue
        spread, status = _spread(sums, trait, test, models, study.max_vif)
        status[is_conditioned] = CONDITIONED
        spread[status != OK] = np.nan
        for name, values in test.estimate(sums.xy[:, trait], sums.xc[:, trait], spread).items():
            found[name][:, trait] = values
        found["status"][:, trait] = status
        is_extreme[:, trait] = np.abs(found["t"][:, trait]) > test.refined_from
    _refine(view, models, sums, is_extreme & passes.reshape(shape), found)
    n, n_cases = models.design.n, np.array(models.n_cases)
    found |= {
        "n": n,
        "n_cases": n_cases,
        "n_controls": n - n_cases,
        "passes": passes.reshape(shape),
    }
    return found | {name: getattr(sums, name) for name in ("n_called", "frequency", "info")}


def _spread(
    sums: RegressionSums, trait: int, test: Test, models: Models, max_vif: float
) -> tuple[Floats, Integers]:
    """Each variant's sum of squares about the covariates, and its status."""
    along = np.einsum("ij,kj->ik", sums.xc[:, trait], test.whitener)
    centring, covariates = np.hsplit(along**2, [models.covariates.n_centring])
    # A missing call that takes the mean adds nothing to the sum of squares about the mean.
    total = sums.variance[:, trait] * sums.n_called[:, trait]
    varies = total > 1e-12
    if test.is_weighted or not models.covariates.is_diploid:
        total = sums.xx[:, trait] - centring.sum(axis=1)
        varies &= total > ROUNDING * sums.xx[:, trait]
    spread = total - covariates.sum(axis=1)
    is_testable = varies & (spread * max_vif >= total * (1 - 1e-12))
    return spread, np.select([is_testable, varies], [OK, COLLINEAR], CONSTANT)


def _refine(
    view: Bgen, models: Models, sums: RegressionSums, is_extreme: NDArray[np.bool_], found: Columns
) -> None:
    """Decode the variants with an extreme result again, and test them in full, on every thread."""
    if not is_extreme.any():
        return
    # The rarer allele has the same test and far fewer carriers.
    may_flip = can_flip(view.variants.n_alleles, view.variants.layout)
    is_flipped = may_flip[:, None] & (sums.fill_frequency > 0.5)
    single = view.with_threads(1)

    def task(rows: Integers, flips: bool) -> None:
        wanted = is_extreme[rows] & (is_flipped[rows] == flips)
        matrix, _ = single[rows].sparse_dosages(
            dtype=np.float64, allele=0 if flips else 1, missing=np.nan
        )
        for trait in np.flatnonzero(wanted.any(axis=0)).tolist():
            test, places = models.tests[trait], np.flatnonzero(wanted[:, trait])
            assert isinstance(test, Test)
            some, sign = rows[places], -1 if flips else 1
            fit = np.einsum("ij,jk->ik", sums.xc[some, trait], test.whitener.T @ test.whitener)
            fit[:, 0] += sums.centre[some]
            frequency = sums.fill_frequency[some, trait]
            if flips:
                fit, frequency = -fit, 1 - frequency
                fit[:, : models.covariates.n_centring] += models.covariates.ploidy_coefficients
            carriers = Carriers(matrix, places, np.ascontiguousarray(fit), frequency)
            better = test.refine(carriers, sign * found["beta"][some, trait])
            has_failed = np.isnan(better["neg_log10_p"])
            for name, values in better.items():
                values = values * sign if name in ("beta", "t") else values
                found[name][some, trait] = np.where(has_failed, np.nan, values)
            found["test"][some, trait] = TESTS.index(test.refined_name)
            failure = STATUSES.index(f"{test.refined_name}_not_converged")
            found["status"][some[has_failed], trait] = failure

    tasks = []
    n_carriers = sums.mac + sums.missing_rate * models.design.n
    for flips in (False, True):
        wanted = is_extreme & (is_flipped == flips)
        rows = np.flatnonzero(wanted.any(axis=1))
        costs = np.where(wanted, n_carriers + CARRIERS_A_TASK / 64, 0)[rows].max(axis=1, initial=0)
        cuts = np.flatnonzero(np.diff(costs.cumsum() // CARRIERS_A_TASK)) + 1
        tasks += [(some, flips) for some in np.split(rows, cuts) if len(some)]
    on_threads(view.threads, task, *zip(*tasks, strict=True))
