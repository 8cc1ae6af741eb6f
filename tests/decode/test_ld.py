"""LD, against numpy on the reference decoder's dosages."""

import numpy as np
import pandas as pd
import pytest
from support import builder, reference

import bgen_fast
from bgen_fast._decode import arrays, ld

N = 5000


@pytest.fixture(scope="module")
def study(folder):
    """Rare and common variants that share carriers, either allele the rare one, and odd ones."""
    rng = np.random.default_rng(0)
    liability = rng.random(N)
    variants = []
    for i, share in enumerate([0.0003, 0.001, 0.004, 0.02, 0.3, 0.6] * 4):
        copies = (np.where(rng.random(N) < 0.3, rng.random(N), liability) < share).astype(int)
        copies[i] = 2
        calls = (2 - copies if i % 4 == 1 else copies).astype(object)
        calls[rng.random(N) < 0.003 * (i % 3)] = None
        variants.append(builder.hard_calls(calls.tolist()))
    spread = rng.integers(0, 64, N)
    for i, shape in enumerate(
        [{}, {"n_alleles": 3}, {"ploidy": [1, 2] * 32, "common_rate": 0.99, "common": -1}]
    ):
        variants.append(builder.random_variant(i, 64, **shape).take(spread))
    variants += [builder.hard_calls([2] * N), builder.hard_calls([None] * N)]
    path = builder.write(folder / "x.bgen", variants)
    return path, reference.read(path)


def residuals(x, covariates):
    design = np.column_stack([np.ones(x.shape[-1]), *covariates])
    return x - (design @ np.linalg.lstsq(design, x.T)[0]).T


def correlations(x, covariates=(), ploidy=None):
    x = residuals(x, covariates)
    for row in [] if ploidy is None else np.flatnonzero(np.ptp(ploidy, axis=1)):
        x[row] = residuals(x[row], [*covariates, ploidy[row]])
    lengths = np.linalg.norm(x, axis=1)
    x /= np.where(lengths > 1e-6, lengths, np.nan)[:, None]
    return x @ x.T


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-6), (np.float64, 1e-12)])
@pytest.mark.parametrize("block_bytes", [1, 1 << 30])
def test_against_numpy(study, monkeypatch, dtype, tolerance, block_bytes):
    monkeypatch.setattr(ld, "BLOCK_BYTES", block_bytes)
    path, truth = study
    alleles = np.arange(len(truth.variants)) % 2
    x = truth.dosages(allele=alleles, missing="mean")
    letters = [variant.alleles[i] for variant, i in zip(truth.variants, alleles, strict=True)]
    age = np.random.default_rng(1).normal(50, 9, N)
    for covariates in ([], [age, 2 * age, x[4], x[2]]):
        given = np.column_stack(covariates) if covariates else None
        r = bgen_fast.open(path).ld(covariates=given, dtype=dtype, allele=letters)
        assert r.dtype == dtype
        np.testing.assert_allclose(r, correlations(x, covariates, truth.ploidy()), 0, tolerance)
        np.testing.assert_array_equal(r, r.T)
        assert set(r.diagonal()[~np.isnan(r.diagonal())]) == {1}


def test_many_common_variants(tmp_path):
    """The shapes for which OpenBLAS's float32 products go wrong on some ARM64 CPUs."""
    n_samples = ld.STRETCH + 701
    spread = np.random.default_rng(0).integers(0, 64, n_samples)
    variants = [builder.random_variant(i, 64) for i in range(41)]
    few = reference.read(builder.write(tmp_path / "few.bgen", variants))
    path = builder.write(tmp_path / "x.bgen", [variant.take(spread) for variant in variants])
    covariates = np.random.default_rng(1).normal(size=(5, n_samples)) + spread / 64
    expected = correlations(few.dosages()[:, spread], covariates)
    r = bgen_fast.open(path).ld(covariates=covariates.T)
    np.testing.assert_allclose(r, expected, 0, 3e-6)


@pytest.mark.parametrize("chosen", [range(8), range(10)], ids=["one pattern", "several"])
def test_ploidy_is_no_linkage(tmp_path, monkeypatch, chosen):
    monkeypatch.setattr(ld, "BLOCK_BYTES", 1)
    rng, men = np.random.default_rng(0), np.arange(N) % 2
    variants = []
    shares = [0.9, 0.9, 0.5, 0.002, 0.003, 0.997, 0.1, 1, 0.7, 0.8]
    for share, ploidy in zip(shares, [2 - men] * 8 + [men * 0 + 2, 1 + men], strict=True):
        copies = rng.binomial(ploidy, share)
        rows = [[255 * (c == g) for g in range(z)] for c, z in zip(copies, ploidy, strict=True)]
        missing = np.flatnonzero(rng.random(N) < 0.005)
        variants.append(builder.Variant(rows, ploidy=ploidy, missing=missing))
    path = builder.write(tmp_path / "x.bgen", [variants[i] for i in chosen])
    truth, age = reference.read(path), rng.normal(size=N) + men
    for allele, covariates in ((1, []), (0, []), (1, [age])):
        expected = correlations(truth.dosages(allele, "expected"), covariates, truth.ploidy())
        r = bgen_fast.open(path).ld(allele=allele, covariates=age if covariates else None)
        np.testing.assert_allclose(r, expected, 0, 3e-6)
        assert abs(r[0, 1]) < 0.05


def test_a_category_is_no_quantity(study):
    path, truth = study
    centre = np.arange(N) % 3
    expected = correlations(truth.take([4, 5]).dosages(missing="mean"), [centre == 1, centre == 2])
    r = bgen_fast.open(path)[4:6].ld(covariates=pd.Series(centre, dtype="category"), dtype=float)
    np.testing.assert_allclose(r, expected, 1e-10)


def test_views_and_the_minor_allele(study):
    path, truth = study
    rows, samples = [7, 1, 4, 4, 13], np.arange(N)[::-2]
    x = truth.take(rows, samples).dosages(missing="mean")
    x = np.where(x.mean(axis=1, keepdims=True) > 1, 2 - x, x)
    np.testing.assert_allclose(
        bgen_fast.open(path)[rows, samples].ld(allele="minor"), correlations(x), 0, 3e-6
    )
    assert bgen_fast.open(path)[:0].ld().shape == (0, 0)
    assert np.isnan(bgen_fast.open(path)[:2, :0].ld()).all()


def test_too_large_a_matrix_is_refused_at_once(study, monkeypatch):
    monkeypatch.setattr(arrays, "physical_memory", lambda: 1 << 34)
    with pytest.raises(MemoryError, match=r"100,000 x 100,000 float32, takes 37\.3 GiB"):
        bgen_fast.open(study[0])[np.zeros(100_000, int)].ld()


def test_an_allele_that_a_variant_lacks(study):
    view = bgen_fast.open(study[0])[:2]
    np.testing.assert_array_equal(
        view.dosages(allele=["a", "G"]), study[1].take([0, 1]).dosages([0, 1])
    )
    with pytest.raises(ValueError, match="variant 1 of the view, 'rs1', has no allele 'T'"):
        view.dosages(allele=["A", "T"])
