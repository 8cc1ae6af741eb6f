"""The sums of many traits' regressions, against the reference decoder on each trait's samples."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import builder, reference
from support.checks import FORCED_ROUTES, assert_identical, codec_route

import bgen_fast

# Over two tiles. The samples repeat, which keeps the reference decoder quick.
N, DISTINCT = 9_000, 60
SHAPES = [
    {},
    {"common_rate": 0.97},
    {"common_rate": 0.97, "common": -1, "bits": 16},
    {"common_rate": 0.9, "phased": True},
    {"ploidy": [1, 2] * (DISTINCT // 2)},
    {"ploidy": [0, 1, 2, 3] * (DISTINCT // 4)},
    {"n_alleles": 3},
    {"bits": 10},
    {"bits": 32},
]
MEASURES = ("n_called", "frequency", "mac", "maf", "mean", "variance", "info", "r2")


@pytest.fixture(scope="module", params=[1, 2], ids="layout{}".format)
def cohort(request, folder):
    """A file, and what the reference decoder makes of each of its samples."""
    layout = request.param
    shapes = [shape for shape in SHAPES for _ in "ab"] if layout == 2 else [{"layout": 1}] * 2
    variants = [
        builder.random_variant(i, DISTINCT, missing_rate=0.1 * (i % 2), certain_rate=0.6, **shape)
        for i, shape in enumerate(shapes)
    ]
    # The first tile and the later ones have different usual genotypes.
    variants.append(builder.hard_calls([0] * 30 + [2] * 28 + [1, None], layout=layout))
    variants.append(builder.hard_calls([None] * DISTINCT, layout=layout))
    order = np.random.default_rng(0).integers(0, 30, N) + 30 * (np.arange(N) >= 4096)
    few = reference.read(builder.write(folder / f"few{layout}.bgen", variants, layout=layout))
    wide = [variant.take(order) for variant in variants]
    path = builder.write(folder / f"{layout}.bgen", wide, layout=layout)
    return path, few.dosages()[:, order], few.ploidy()[:, order]


def study(n):
    rng = np.random.default_rng(1)
    shares = np.array([0, 0.05, 0.05, 0.5, 0.97, 0.05, 0.8, 1])
    traits = np.where(rng.random((n, 8)) < shares, np.nan, rng.normal(size=(n, 8)))
    traits[:, 2] = 3 * traits[:, 1]
    return traits, rng.normal(size=(n, 3)), {0: rng.random(n), 5: rng.random(n), 6: rng.random(n)}


@pytest.mark.filterwarnings("ignore:.*well below 1")
@pytest.mark.parametrize("key", [slice(None), np.arange(N) % 5 > 0, np.arange(N)[::-2]])
def test_sums_and_measures_are_those_of_each_traits_samples(cohort, key):
    path, dosages, ploidy = cohort
    dosages, ploidy = dosages[:, key], ploidy[:, key]
    traits, covariates, weights = study(dosages.shape[1])
    is_haploid = np.arange(len(traits)) % 3 == 0
    results = []
    for threads, route in enumerate(FORCED_ROUTES, 1):
        with codec_route(route):
            view = bgen_fast.open(path, threads=threads)[:, key]
            design = view.regression_design(traits, covariates, weights)
            sums = view.regression_sums(design, hwe=True, haploid_samples=is_haploid)
        results.append(vars(sums))
        assert_identical(results[0], results[-1])

    for number, trait in enumerate(traits.T):
        has = ~np.isnan(trait)
        x, copies = dosages[:, has], ploidy[:, has]
        frequency = np.nansum(x, axis=1) / np.maximum((copies * ~np.isnan(x)).sum(axis=1), 1)
        x = np.where(np.isnan(x), copies * frequency[:, None], x) - sums.centre[:, None]
        weighted = x * weights.get(number, np.ones(len(has)))[has]
        expected = {"xy": x @ trait[has], "xx": (weighted * x).sum(axis=1)}
        expected |= {"xc": weighted @ covariates[has], "fill_frequency": frequency}
        for name, values in expected.items():
            np.testing.assert_allclose(
                getattr(sums, name)[:, number], values, 1e-10, 1e-9, True, name
            )
        alone = view[:, has].qc(haploid_samples=is_haploid[has])
        for name in (*MEASURES, "missing_rate", "hwe_p"):
            np.testing.assert_array_equal(getattr(sums, name)[:, number], alone[name], name)
        assert design.n[number] == has.sum()
    assert set(sums.centre) == {0, 2}


@pytest.fixture
def bgen(tmp_path):
    calls = [builder.hard_calls([0, 1, 2, 1])]
    return bgen_fast.open(builder.write(tmp_path / "x.bgen", calls, samples=list("abcd")))


def test_labelled_values_are_aligned_and_a_design_pickles(bgen):
    traits = pd.DataFrame({"y": [1000, 100, 10, np.nan]}, list("dcba"))
    design = bgen.regression_design(traits, traits.fillna(0), {"y": pd.Series(2, traits.index)})
    sums = bgen.regression_sums(pickle.loads(pickle.dumps(design)))
    assert (sums.xy.item(), sums.xx.item(), sums.xc.item(), sums.hwe_p) == (1210, 12, 2420, None)
    assert bgen[:0].regression_sums(design).xc.shape == (0, 1, 1)
    assert bgen.regression_sums(bgen.regression_design([1, 1, 1, 1])).xc.shape == (1, 1, 0)


def test_mistakes_are_named(bgen):
    y = np.arange(4.0)
    for arguments, message in [
        ((y[:3],), "must have shape"),
        (({},), "at least one trait"),
        ((y + np.inf,), "infinity"),
        ((y, y * np.nan), "covariates has NaN"),
        ((y, None, {1: y}), "not one of the traits"),
        ((y, None, {0: y * np.nan}), "NaN for a sample that has the trait"),
    ]:
        with pytest.raises(ValueError, match=message):
            bgen.regression_design(*arguments)
    with pytest.raises(ValueError, match="other samples"):
        bgen[:, ::-1].regression_sums(bgen.regression_design(y))
