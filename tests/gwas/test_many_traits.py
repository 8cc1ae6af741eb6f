"""Traits that share a pass, rank normalization and conditioning."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import builder, reference
from support.resources import package

import bgen_fast
from bgen_fast.gwas import associate, logistic

N = 1200


@pytest.fixture(scope="module")
def cohort(folder):
    """An autosome and X with missing calls, and traits that each lack other samples."""
    paths = [folder / "1.bgen", folder / "X.bgen"]
    bgen_fast.simulate(paths[0], N, 60, missing_rate=0.03, reference_last=True)
    bgen_fast.simulate(
        paths[1], N, 30, chrom="X", min_maf=0.02, missing_rate=0.03, haploid_rate=0.5
    )
    bgen, rng = bgen_fast.open(paths), np.random.default_rng(0)
    is_man = bgen[-1].ploidy()[0] == 1
    covariates = pd.DataFrame({"age": rng.normal(50, 9, N), "pc": rng.normal(size=N)}, bgen.samples)
    covariates.iloc[:5, 0] = np.nan
    traits = pd.DataFrame(index=bgen.samples)
    for number, share in enumerate([0, 0.05, 0.05, 0.6, 0.9]):
        y = rng.exponential(size=N) + covariates.pc + bgen[61].dosages(missing=0)[0]
        traits[f"q{number}"] = y.mask(rng.random(N) < share)
        traits[f"b{number}"] = (y > 2.5).astype(float).mask(rng.random(N) < share)
    traits["women"] = traits.q1.mask(is_man)
    return bgen, traits, covariates


def assert_as_separate_runs(bgen, traits, covariates, **options):
    joint = associate(bgen, traits, covariates, **options)
    for name in traits:
        alone = associate(bgen, traits[name], covariates, **options)
        together = joint[joint.phenotype == name].reset_index(drop=True)[alone.columns]
        pd.testing.assert_frame_equal(together, alone, rtol=1e-7, atol=1e-9)
    return joint


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"firth": True, "rank_normalize": True},
        {"min_mac": 3, "min_hwe": 0.05, "max_missing": 0.035, "haploid_samples": np.arange(N) < 99},
    ],
)
def test_one_pass_gives_the_results_of_separate_runs(cohort, options, monkeypatch):
    monkeypatch.setattr(logistic, "SMALL_STUDY", 500)
    joint = assert_as_separate_runs(*cohort, **options)
    assert set(joint.test) == {"linear", "score", "firth" if "firth" in options else "saddlepoint"}


def test_the_genotypes_are_summed_once(cohort, monkeypatch):
    bgen, traits, covariates = cohort
    seen, plain = [], bgen_fast.Bgen.regression_sums

    def counting(view, design, **options):
        seen.append(len(view))
        return plain(view, design, **options)

    monkeypatch.setattr(bgen_fast.Bgen, "regression_sums", counting)
    associate(bgen, traits, covariates)
    assert sum(seen) == len(bgen)


@pytest.mark.filterwarnings("ignore:.*constant or collinear")
def test_covariates_that_only_some_traits_can_use(cohort):
    """One is constant among a trait's samples, and one is huge where a trait is missing."""
    bgen, traits, covariates = cohort
    wild = covariates.pc.sample(frac=1, random_state=0).to_numpy() + 1e9 * traits.q1.isna()
    covariates = covariates.assign(wild=wild, has_q3=traits.q3.notna())
    assert_as_separate_runs(bgen, traits[["q0", "q1", "q3", "b1"]], covariates)
    with pytest.warns(bgen_fast.BgenWarning, match="'q3': left out as constant or .*: 'has_q3'$"):
        associate(bgen[:1], traits[["q0", "q3"]], covariates)


def test_a_cluster_gives_the_same_results(cohort):
    bgen, traits, covariates = cohort
    options = {"firth": True, "rank_normalize": True, "condition": bgen.variants.rsid[61]}
    with package("distributed").Client(processes=False, dashboard_address=None) as client:
        found = associate(bgen, traits, covariates, client=client, **options)
    pd.testing.assert_frame_equal(found, associate(bgen, traits, covariates, **options))


def test_ranks_are_taken_over_the_samples_of_the_test(tmp_path):
    rng = np.random.default_rng(1)
    calls, is_man = rng.integers(0, 2, (2, 200)), np.arange(200) < 120
    with bgen_fast.Writer(tmp_path / "x.bgen", [f"s{i}" for i in range(200)]) as writer:
        writer.add("1", 1, ["A", "G"], np.eye(3)[calls[0]])
        on_y = np.where(is_man[:, None], np.eye(2)[calls[1]], np.nan)
        writer.add("Y", 2, ["A", "G"], on_y, ploidy=is_man.astype(int))
    bgen = bgen_fast.open(tmp_path / "x.bgen")
    y, has_age = rng.poisson(3 + calls.sum(axis=0)) ** 2, np.arange(200) % 7 > 0
    constant = pd.Series(np.where(has_age, 1, np.nan), bgen.samples)
    with pytest.warns(bgen_fast.BgenWarning, match="constant"):
        found = associate(bgen, pd.Series(y, bgen.samples), constant, rank_normalize=True)
    for row, used in enumerate([has_age, has_age & is_man]):
        scores = stats.norm.ppf((stats.rankdata(y[used]) - 3 / 8) / (used.sum() + 1 / 4))
        fit = stats.linregress(calls[row, used], scores)
        assert (found.beta[row], found.se[row]) == pytest.approx((fit.slope, fit.stderr))


def test_conditioning_finds_variants_outside_the_view_by_any_name(cohort, folder, tmp_path):
    bgen, traits, covariates = cohort
    truth = reference.read(folder / "X.bgen").take(variants=[1, 2])
    first, second = truth.variants
    by_hand = covariates.assign(**dict(zip("ab", truth.dosages(missing="expected"), strict=True)))
    expected = associate(bgen[:60], traits[["q1", "b1"]], by_hand)
    (tmp_path / "ids.txt").write_text(f"{first.rsid}\n{second.rsid}\n")
    site = f"chrX:{second.pos}:{':'.join(second.alleles)}"
    for condition in (str(tmp_path / "ids.txt"), [first.varid, site, first.rsid]):
        found = associate(bgen[:60], traits[["q1", "b1"]], covariates, condition=condition)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-7, atol=1e-9)
    itself = associate(bgen[60:63], traits.q3, condition=first.rsid, max_vif=1e8)
    assert itself.status.tolist() == ["ok", "conditioned", "ok"]
    with pytest.raises(KeyError, match="no variant 'rs0'"):
        associate(bgen, traits, condition=[first.rsid, "rs0"])
    with pytest.raises(ValueError, match="firth=True does not go with linear=True"):
        associate(bgen, traits, firth=True, linear=True)


def test_untested_alleles_are_counted(tmp_path, caplog):
    variants = [builder.random_variant(n, 50, n_alleles=n) for n in (2, 3, 5)]
    bgen = bgen_fast.open(builder.write(tmp_path / "x.bgen", variants))
    traits = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), bgen.samples)
    with caplog.at_level(logging.WARNING):
        associate(bgen, traits)
    assert "4 allele(s) of 2 multi-allelic variant(s) were not tested" in caplog.text
