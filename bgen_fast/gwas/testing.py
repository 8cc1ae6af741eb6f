"""Tests a view's variants against a study's phenotypes."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen, Stats
from bgen_fast._parsing.haploids import Haploids
from bgen_fast._util.projection import Floats
from bgen_fast._util.rows import Integers
from bgen_fast.gwas import linear, logistic
from bgen_fast.gwas.model import Model, Unfit
from bgen_fast.gwas.study import Group, Study

Columns: TypeAlias = dict[str, NDArray[Any]]

FIT_COLUMNS = ("beta", "se", "t", "neg_log10_p")
QC_MEASURES = ("frequency", "maf", "mac", "info", "missing_rate", "hwe_p")
SADDLEPOINT_FROM = 1.96
PLOIDY_BYTES = 1 << 25
# Of a sum of squares, the share that its rounding may leave.
ROUNDING = 1e-11


class Results(NamedTuple):
    """A row for each variant and phenotype that pass the filters, in that order."""

    columns: Columns
    removed: Counter[str]  # by filter


def test_variants(bgen: Bgen, study: Study) -> Results:
    removed: Counter[str] = Counter()
    parts = [part for group in study.groups for part in _test_group(bgen, group, study, removed)]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((columns["phenotype"], columns["variant"]))
    rows, variants = columns.pop("variant")[order], bgen.variants
    others = variants.allele0.astype(object)
    for row in np.flatnonzero(variants.n_alleles > 2).tolist():
        first, _, *rest = variants.alleles(row)
        others[row] = ",".join([first, *rest])
    names = {"chrom": variants.chrom, "pos": variants.pos, "rsid": variants.rsid}
    names |= {"effect_allele": variants.allele1, "other_allele": others}
    named = {name: column[rows] for name, column in names.items()}
    return Results(named | {name: column[order] for name, column in columns.items()}, removed)


def _test_group(bgen: Bgen, group: Group, study: Study, removed: Counter[str]) -> Iterator[Columns]:
    own = bgen if len(group.samples) == bgen.n_samples else bgen[:, group.samples]

    def tested(
        rows: Integers, model: Model | Unfit, samples: Integers, stats: Stats | None = None
    ) -> list[Columns]:
        view = (own if len(samples) == own.n_samples else bgen[:, samples])[rows]
        parts = _test(
            view,
            group,
            model,
            samples,
            _sums(view, model) if stats is None else stats,
            study,
            removed,
        )
        return [part | {"variant": rows[part["variant"]]} for part in parts]

    if not len(bgen):
        yield from tested(np.arange(0), Unfit(""), group.samples)
    chroms, codes = np.unique(bgen.variants.chrom, return_inverse=True)
    for code, chrom in enumerate(chroms.tolist()):
        rows, offset_rows = np.flatnonzero(codes == code), group.offset_rows(chrom)
        # Ploidy is known only once a block is read. The first variant says what to expect.
        if (own[int(rows[0])].ploidy() == 2).all():
            model = group.model(offset_rows, None)
            stats = _sums(own[rows], model)
            assert stats.is_diploid is not None
            is_plain = stats.is_diploid
            plain = Stats(**{name: stats[name][is_plain] for name in stats})
            yield from tested(rows[is_plain], model, group.samples, plain)
            rows = rows[~is_plain]
        for some, ploidy in _by_ploidy(own[rows]):
            model = group.model(offset_rows, None if (ploidy == 2).all() else ploidy)
            yield from tested(rows[some], model, group.samples[ploidy > 0])


def _by_ploidy(view: Bgen) -> Iterator[tuple[Integers, NDArray[np.uint8]]]:
    """The variants that share each pattern of ploidies, of which a chromosome mostly has one."""
    step = max(PLOIDY_BYTES // max(view.n_samples, 1), 1)
    patterns: dict[bytes, list[int]] = {}
    for start in range(0, len(view), step):
        last, rows = None, []
        for row, ploidy in enumerate(view[start : start + step].ploidy(), start):
            if last is None or not np.array_equal(ploidy, last):
                last, rows = ploidy, patterns.setdefault(ploidy.tobytes(), [])
            rows.append(row)
        if len(patterns) > step or start + step >= len(view):
            for pattern, rows in patterns.items():
                yield np.array(rows), np.frombuffer(pattern, np.uint8)
            patterns = {}


def _sums(view: Bgen, model: Model | Unfit) -> Stats:
    if isinstance(model, Unfit):
        return view.stats()
    # Among diploids, what is expected of a missing call is the mean.
    return view.stats(dot=model.columns, dot_squared=model.weights, missing="expected")


def _test(
    view: Bgen,
    group: Group,
    model: Model | Unfit,
    samples: Integers,
    stats: Stats,
    study: Study,
    removed: Counter[str],
) -> list[Columns]:
    counted = _counting_haploids(view, samples, study.haploids)

    def measure(name: str) -> NDArray[Any]:
        if counted:
            return counted[name]
        if name == "maf":
            # Rounding must not decide the fate of a variant that lies exactly on a limit.
            return np.minimum(stats.frequency, 1 - stats.frequency) + 1e-15
        if name == "missing_rate":
            return (len(samples) - stats.n_called) / max(len(samples), 1)
        return view.qc().hwe_p if name == "hwe_p" else stats[name]

    dropped: Counter[str] = Counter()
    keep = np.flatnonzero(study.filters.passing(measure, len(view), dropped))
    removed.update({name: count * len(group.numbers) for name, count in dropped.items()})
    shared = {
        "variant": keep,
        "n": np.full(len(keep), len(samples)),
        "n_called": stats.n_called[keep].astype(np.int64),
        "frequency": counted.get("frequency", stats.frequency)[keep],
        "info": counted.get("info", stats.info)[keep],
    }
    if isinstance(model, Unfit):
        untested = {name: np.full(len(keep), np.nan) for name in FIT_COLUMNS}
        fits = [untested | {"status": np.full(len(keep), model.status, object)}] * len(
            group.numbers
        )
    else:
        fits = _fits(view, keep, model, stats, study.max_vif)
    parts = []
    in_test = np.isin(group.samples, samples) if len(samples) < len(group.samples) else slice(None)
    for number, values, is_binary, fit in zip(
        group.numbers, group.values, group.is_binary, fits, strict=True
    ):
        n_cases = values[in_test].sum() if is_binary else np.nan
        own = {"phenotype": number, "n_cases": n_cases, "n_controls": len(samples) - n_cases}
        own["test"] = "score" if group.is_logistic else "linear"
        parts.append(
            {name: np.full(len(keep), value) for name, value in own.items()} | shared | fit
        )
    return parts


def _counting_haploids(view: Bgen, samples: Integers, haploids: Haploids) -> Columns:
    """The measures of `qc`, if any sample of these variants counts once."""
    runs = haploids.runs(view.variants.chrom, view.variants.pos)
    if all(mask is None for _, mask in runs):
        return {}
    parts = [
        view[rows.start : rows.stop].qc(haploid_samples=None if mask is None else mask[samples])
        for rows, mask in runs
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in QC_MEASURES}


def _fits(view: Bgen, keep: Integers, model: Model, stats: Stats, max_vif: float) -> list[Columns]:
    assert stats.dot is not None
    cuts = np.cumsum([model.n_phenotypes, model.n_centring])
    products, centring, covariates = np.hsplit(stats.dot[keep], cuts)
    # A missing call that takes the mean adds nothing to the sum of squares about the mean.
    total = (stats.variance * stats.n_called)[keep]
    varies = total > 1e-12
    if stats.dot_squared is not None:
        total = stats.dot_squared[keep] - _squares(centring)
        varies &= total > ROUNDING * stats.dot_squared[keep]
    spread = total - _squares(covariates)
    is_testable = varies & (spread * max_vif >= total * (1 - 1e-12))
    spread = np.where(is_testable, spread, np.nan)
    status = np.select([is_testable, varies], ["ok", "collinear"], "constant").astype(object)
    if model.fitted is None:
        return [
            linear.test(model, i, some, spread) | {"status": status}
            for i, some in enumerate(products.T)
        ]
    fit: Columns = logistic.test(products[:, 0], spread)
    fit |= {"status": status, "test": np.full(len(keep), "score", object)}
    extreme = np.flatnonzero(np.abs(fit["t"]) > SADDLEPOINT_FROM)
    rows = keep[extreme]
    for row, log_p in zip(
        extreme, _saddlepoints(view[rows], stats.frequency[rows], model), strict=True
    ):
        fit["test"][row] = "saddlepoint"
        results = logistic.with_p(fit["beta"][row], log_p)
        if np.isnan(log_p):
            status[row], results = "saddlepoint_not_converged", dict.fromkeys(FIT_COLUMNS, np.nan)
        for name, value in results.items():
            fit[name][row] = value
    return [fit]


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _saddlepoints(view: Bgen, frequency: Floats, model: Model) -> Iterator[float]:
    # It brings in scipy.optimize, which a linear scan should not wait for.
    from bgen_fast.gwas.saddlepoint import log_p_value

    # With two alleles that add up, the rarer one has the same test and far fewer carriers.
    may_flip = (view.variants.n_alleles == 2) & (view.variants.layout == 2)
    alleles = np.where(may_flip & (frequency > 0.5), 0, 1)
    for _, (matrix, _) in view.iter_sparse_dosages(
        dtype=np.float64, allele=alleles, missing="expected"
    ):
        for start, stop in zip(matrix.indptr, matrix.indptr[1:], strict=False):
            yield log_p_value(model, matrix.indices[start:stop], matrix.data[start:stop])
