"""The logistic score test, and REGENIE's predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support.command import attempt, run
from support.resources import regenie_made
from support.studies import read_tsv

import bgen_fast
from bgen_fast.gwas import associate, logistic


def hard_calls(path, rows):
    with bgen_fast.Writer(path, [f"s{i}" for i in range(len(rows[0]))]) as writer:
        for pos, row in enumerate(rows):
            writer.add("1", pos, ["A", "G"], np.eye(3, dtype=np.float32)[row])
    return bgen_fast.open(path)


@pytest.mark.parametrize("offsets", ["plain", "loco"])
def test_agreement_with_regenie(tmp_path, offsets):
    tables = ["--pheno", regenie_made("pheno.tsv"), "--covar", regenie_made("covar.tsv")]
    for trait in ("height", "disease") if offsets == "loco" else ():
        tables += ["--pred", regenie_made(f"{trait}_pred.list")]
    run("gwas", regenie_made("g.bgen"), *tables, "--no-plots", "--out", tmp_path / "out")
    found = dict(list(read_tsv(tmp_path / "out.tsv").groupby("phenotype")))
    for trait, ours, theirs, tolerance in (
        ("height", "beta", "BETA", 1e-5),
        ("disease", "neg_log10_p", "LOG10P", 0.04),
    ):
        expected = pd.read_csv(regenie_made(f"{offsets}_{trait}.regenie"), sep=" ")
        mine = found[trait].set_index("rsid").loc[expected.ID]
        np.testing.assert_allclose(mine[ours], expected[theirs], rtol=0, atol=tolerance)
    assert set(zip(mine.n_cases, mine.n_controls, mine.test, strict=True)) == {
        (80, 1920, "score"),
        (80, 1920, "saddlepoint"),
    }


def test_predictions_that_do_not_fit_are_named(tmp_path):
    def refusal(*more):
        options = ["--pred", tmp_path / "list", "--no-plots", "--out", tmp_path / "out", *more]
        return failure_after_notes(
            "gwas", regenie_made("g.bgen"), "--pheno", regenie_made("pheno.tsv"), *options
        )

    (tmp_path / "list").write_text("height /moved/away/h.loco\n")
    assert "no predictions for 'disease'" in refusal()
    header, first, *_ = regenie_made("height_1.loco").read_text().splitlines()
    (tmp_path / "h.loco").write_text(f"{header}\n{first}\n")
    assert "no predictions for the chromosome '2'" in refusal("--pheno-name", "height")
    (tmp_path / "h.loco").write_text(f"{header}\n{first[:999]}\n")
    assert "line 2: expected a new chromosome and 2,000 numbers" in refusal(
        "--pheno-name", "height"
    )


def failure_after_notes(*arguments):
    result = attempt(*arguments)
    assert result.exit_code == 1
    return result.stderr.splitlines()[-1]


def plain_saddlepoint(x, y, design):
    """The textbook formulas, over every sample."""
    fit = optimize.root(
        lambda b: design.T @ (y - special.expit(design @ b)), np.zeros(design.shape[1]), tol=1e-13
    )
    mu = special.expit(design @ fit.x)
    weighted = design.T * mu * (1 - mu)
    g = x - design @ np.linalg.solve(weighted @ design, weighted @ x)
    score, variance = g @ (y - mu), g**2 @ (mu * (1 - mu))
    if abs(score) <= 1.96 * variance**0.5:
        return score / variance, 2 * stats.norm.sf(abs(score) / variance**0.5)

    def tilted(t):
        return special.expit(special.logit(mu) + g * t)

    p = 0
    for q in (score, -score):
        if (g @ (tilted(1e4 * np.sign(q)) - mu) - q) * q > 0:
            t = optimize.brentq(lambda t, q=q: g @ (tilted(t) - mu) - q, -1e4, 1e4)
            k = (np.logaddexp(np.log1p(-mu), np.log(mu) + g * t) - g * t * mu).sum()
            w, v = np.sqrt(2 * (t * q - k)), abs(t) * np.sqrt(g**2 @ (tilted(t) * (1 - tilted(t))))
            p += stats.norm.sf(w + np.log(v / w) / w)
    return score / variance, p


@pytest.mark.parametrize("small_study", [0, 20_000])
def test_rare_and_common_variants_against_the_plain_formulas(tmp_path, monkeypatch, small_study):
    monkeypatch.setattr(logistic, "SMALL_STUDY", small_study)
    rng, n = np.random.default_rng(1), 8000
    age = rng.normal(size=n)
    y = rng.random(n) < special.expit(age / 2 - 4)
    pairs = [(0.001, 12), (0.003, 8), (0.02, 3), (0.2, 1.5), (0.3, 0.5), (0.3, 2.5), (0.1, 1)]
    rows = [rng.binomial(2, frequency * np.where(y, risk, 1)) for frequency, risk in pairs]
    rows.append(2 - rows[1])
    bgen = hard_calls(tmp_path / "x.bgen", rows)
    found = associate(bgen, pd.Series(y + 1, bgen.samples), pd.Series(age, bgen.samples))
    beta, p = np.array(
        [plain_saddlepoint(x, y, np.column_stack([np.ones(n), age])) for x in rows]
    ).T
    assert (found.test == "saddlepoint").sum() >= 6
    np.testing.assert_allclose(found.beta, beta, 1e-5)
    np.testing.assert_allclose(found.neg_log10_p, -np.log10(p), 2e-3, 0.01)
    np.testing.assert_allclose(2 * stats.norm.sf(abs(found.beta / found.se)), found.p, 1e-6)

    trait, ages = pd.Series(y + 1, bgen.samples), pd.Series(age, bgen.samples)
    firth = associate(bgen, trait, ages, firth=True)
    is_extreme = found.test == "saddlepoint"
    assert firth.test.tolist() == np.where(is_extreme, "firth", "score").tolist()
    assert firth[~is_extreme].equals(found[~is_extreme])
    design = np.column_stack([np.ones(n), age])
    expected = [plain_firth(rows[row], y, design) for row in np.flatnonzero(is_extreme)]
    np.testing.assert_allclose(firth[is_extreme][["beta", "se", "neg_log10_p"]], expected, 5e-3)


def plain_firth(x, y, design, bound=9):
    """Both penalised likelihoods, maximised without derivatives, over every sample."""

    def loss(columns, log_odds):
        weights = special.expit(log_odds) * special.expit(-log_odds)
        penalty = np.linalg.slogdet(columns.T * weights @ columns)[1] / 2
        return np.logaddexp(0, np.where(y, -log_odds, log_odds)).sum() - penalty

    def best(function):
        start, options = np.zeros(design.shape[1]), {"xatol": 1e-7, "fatol": 1e-11}
        return design @ optimize.minimize(function, start, (), "Nelder-Mead", options=options).x

    mu = special.expit(best(lambda b: np.logaddexp(0, (1 - 2 * y) * (design @ b)).sum()))
    weighted = design.T * mu * (1 - mu)
    g = x - design @ np.linalg.solve(weighted @ design, weighted @ x)
    offset = best(lambda b: loss(design, design @ b))
    fit = optimize.minimize_scalar(
        lambda b: loss(g[:, None], offset + b * g), bounds=(-bound, bound)
    )
    mu = special.expit(offset + fit.x * g)
    ratio = 2 * (loss(g[:, None], offset) - fit.fun)
    return fit.x, (g**2 @ (mu * (1 - mu))) ** -0.5, -stats.chi2.logsf(ratio, 1) / np.log(10)


def test_firth_tames_the_estimate_from_three_cases(tmp_path, caplog):
    n = 30_000
    y, x = np.arange(n) < 3, np.isin(np.arange(n), [0, 1, 9]).astype(int)
    bgen = hard_calls(tmp_path / "x.bgen", [x, 2 - x])
    trait = pd.Series(y, bgen.samples, name="y")
    assert associate(bgen, trait).beta[0] > 5000
    assert "'y': 2 test(s)" in caplog.text and "firth=True" in caplog.text
    caplog.clear()
    found = associate(bgen, trait, firth=True)
    assert "firth=True" not in caplog.text
    beta, _, log_p = plain_firth(x, y, np.ones((n, 1)), 15)
    np.testing.assert_allclose(found.beta, [beta, -beta], 1e-3)
    np.testing.assert_allclose(found.neg_log10_p, log_p, 1e-3)


def test_firth_copes_with_a_category_that_has_no_cases(tmp_path):
    rng, n = np.random.default_rng(4), 1500
    x, is_small = rng.binomial(2, 0.05, n), np.arange(n) < 12
    y = (rng.random(n) < special.expit(1.5 * x - 3)) & ~is_small
    bgen = hard_calls(tmp_path / "x.bgen", [x])
    site = pd.Series(np.where(is_small, "small", "large"), bgen.samples)
    found = associate(bgen, pd.Series(y, bgen.samples), site, firth=True)
    beta, _, log_p = plain_firth(x[~is_small], y[~is_small], np.ones((n - 12, 1)))
    assert found.status[0] == "ok"
    assert (found.beta[0], found.neg_log10_p[0]) == pytest.approx((beta, log_p), rel=0.03)


def test_p_values_are_calibrated_for_few_cases_and_rare_variants(tmp_path):
    rng, n = np.random.default_rng(2), 50_000
    with bgen_fast.Writer(tmp_path / "x.bgen", [f"s{i}" for i in range(n)], level=1) as writer:
        for pos in range(500):
            calls = np.tile(np.float32([1, 0, 0]), (n, 1))
            calls[rng.integers(0, n, 50)] = 0, 1, 0
            writer.add("1", pos, ["A", "G"], calls)
    bgen = bgen_fast.open(tmp_path / "x.bgen")
    traits = pd.DataFrame(rng.random((n, 8)) < 0.002, bgen.samples)
    p = associate(bgen, traits).p
    for level in (0.01, 0.001, 1e-5):
        assert (p < level).sum() <= stats.binom.ppf(0.999, len(p), level)
    assert (p < 0.01).sum() > 5
    assert (associate(bgen, traits, linear=True).p < 1e-5).sum() > 5


def test_what_does_not_converge_is_a_status(tmp_path, monkeypatch):
    y = np.arange(60) < 10
    bgen = hard_calls(tmp_path / "x.bgen", [np.where(np.arange(60) % 8 < 7, y, ~y).astype(int)])
    trait = pd.Series(y, bgen.samples, name="y")
    with pytest.warns(bgen_fast.BgenWarning, match="does not converge"):
        found = associate(bgen, trait, pd.Series(np.arange(60), bgen.samples))
    assert (found.status[0], found.p.isna()[0]) == ("null_not_converged", True)
    monkeypatch.setattr(logistic, "MOST_DOUBLINGS", 0)
    found = associate(bgen, trait)
    assert (found.status[0], found.p.isna()[0]) == ("saddlepoint_not_converged", True)
    found = associate(bgen, trait, firth=True)
    assert found.status[0] == "firth_not_converged"
    assert found[["beta", "se", "t", "p"]].isna().all(axis=None)


def test_offsets_in_a_frame_are_in_the_traits_units(tmp_path):
    rng = np.random.default_rng(3)
    bgen = hard_calls(tmp_path / "x.bgen", rng.integers(0, 3, (3, 80)))
    y, offset = (pd.Series(rng.normal(size=80), bgen.samples, name="y") for _ in range(2))
    expected = associate(bgen, y - offset).beta
    for offsets in (offset[::-1], offset.to_frame(), {"y": pd.DataFrame({"chr1": offset, "2": y})}):
        np.testing.assert_allclose(associate(bgen, y, offsets=offsets).beta, expected)
