"""The linear scan, mostly through its example script, and the demo."""

import subprocess
import sys
from math import erfc, lgamma
from types import SimpleNamespace

import numpy as np
import pytest
from support.command import run
from support.resources import package
from support.studies import (
    CAUSAL,
    EXAMPLES,
    IDS,
    N_VARIANTS,
    command,
    make_study,
    plink2,
    process_environment,
    read_tsv,
    write_tsv,
)

import bgen_fast
from bgen_fast._cli.common.scan_tables import p_texts
from bgen_fast.gwas import associate
from bgen_fast.gwas.linear import neg_log10_p
from bgen_fast.gwas.plots import Plots


@pytest.fixture(scope="module")
def study(folder):
    return make_study(folder)


def scan(study, out, *options, pheno=None, covar=None):
    tables = ["--pheno", pheno or study.pheno, "--covar", covar or study.covar]
    assert command("association_scan", study.path, *tables, "--out", out, *options) == 0
    return read_tsv(f"{out}.tsv")


@pytest.mark.thorough
def test_scan_agrees_with_plink2(study, tmp_path):
    ours = scan(study, tmp_path / "ours", "--no-plots")
    tables = ["--pheno", study.pheno, "--covar", study.covar, "--covar-variance-standardize"]
    plink2(study.path, tmp_path / "plink", *tables, "--glm", "hide-covar", "omit-ref")
    for name in ("height", "gappy"):
        theirs = read_tsv(tmp_path / f"plink.{name}.glm.linear")
        mine = ours[ours.phenotype == name]
        for column, other in {"rsid": "ID", "effect_allele": "A1", "n": "OBS_CT"}.items():
            assert mine[column].tolist() == theirs[other].tolist()
        np.testing.assert_allclose(mine.beta, theirs.BETA, rtol=1e-4, atol=1e-4)
        np.testing.assert_allclose(mine.se, theirs.SE, rtol=1e-4)
        np.testing.assert_allclose(mine.p.astype(float), theirs.P, rtol=2e-3)


@pytest.mark.parametrize("haploid_rate", [0, 0.3])
def test_scan_is_least_squares_with_missing_calls_and_haploids(tmp_path, haploid_rate):
    study = make_study(tmp_path, missing_rate=0.1, haploid_rate=haploid_rate)
    results = scan(study, tmp_path / "out", "--no-plots")
    for name in ("height", "gappy"):
        y = study.traits[name]
        used = np.flatnonzero(~np.isnan(y + study.design.sum(axis=1)))
        dosages = study.truth.take(samples=used).dosages(missing="expected")
        ploidy = [study.truth.ploidy()[0, used]] * bool(haploid_rate)
        for x, row in zip(dosages, results[results.phenotype == name].itertuples(), strict=True):
            design = np.column_stack([x, study.design[used], *ploidy])
            beta, (squares,), *_ = np.linalg.lstsq(design, y[used])
            variance = (
                squares / (len(used) - design.shape[1]) * np.linalg.inv(design.T @ design)[0, 0]
            )
            assert (row.beta, row.se) == pytest.approx((beta[0], variance**0.5), rel=1e-6)
            assert row.n_called < row.n == len(used)


def test_scan_finds_the_causal_variants_and_draws(study, tmp_path):
    image = package("matplotlib.image")
    results = scan(study, tmp_path / "out", "--pheno-name", "HEIGHT")
    assert np.flatnonzero(results.p.astype(float) < 5e-8).tolist() == CAUSAL
    manhattan = image.imread(tmp_path / "out.height.manhattan.png")
    red_columns = np.any((manhattan[..., 0] > 0.7) & (manhattan[..., 1] < 0.3), axis=0)
    assert np.sum(np.diff(red_columns.astype(int)) == 1) == len(CAUSAL)
    assert image.imread(tmp_path / "out.height.qq.png").std() > 0


def test_filters_apply_over_each_phenotypes_samples(study, tmp_path):
    results = scan(study, tmp_path / "out", "--no-plots", "--min-maf", 0.15, "--min-info", 0.95)
    for name in ("height", "gappy"):
        used = np.flatnonzero(~np.isnan(study.traits[name] + study.design.sum(axis=1)))
        stats = study.truth.take(samples=used).stats()
        passes = (np.abs(stats["frequency"] - 0.5) <= 0.35) & (stats["info"] >= 0.95)
        assert 0 < passes.sum() < N_VARIANTS
        expected = np.array(study.truth.column("rsid"))[passes]
        assert results.rsid[results.phenotype == name].tolist() == expected.tolist()


def test_chunks_and_redundant_covariates_change_nothing(study, tmp_path, capsys):
    expected = scan(study, tmp_path / "plain", "--no-plots")
    extra = {"one": 0.1, "months": 12 * study.covariates["age"] + 3}
    covar = write_tsv(tmp_path / "covar.tsv", study.covariates | extra)
    found = scan(study, tmp_path / "extra", "--no-plots", covar=covar)
    assert "collinear: 'one', 'months'" in capsys.readouterr().err
    np.testing.assert_allclose(found[["beta", "se"]], expected[["beta", "se"]], rtol=1e-6)

    chunked = scan(study, tmp_path / "chunked", "--no-plots", "--chunk-size", 7, "--no-pl")
    assert chunked.equals(expected)


def test_the_function_takes_frames_in_any_order(study, tmp_path):
    pandas, expected = package("pandas"), scan(study, tmp_path / "out", "--no-plots")
    traits = pandas.DataFrame(study.traits).set_index("#IID").rename_axis(None)[::-1]
    covariates = pandas.DataFrame(study.covariates).sample(frac=1, random_state=0)
    found = associate(bgen_fast.open(study.path), traits, covariates)
    assert list(found) == list(expected)
    np.testing.assert_allclose(found[["beta", "p"]], expected[["beta", "p"]].astype(float), 1e-5)
    assert associate(bgen_fast.open(study.path)[:0], traits.height).shape == (0, 16)
    with pytest.raises(ValueError, match="row numbers, but no sample ids"):
        associate(bgen_fast.open(study.path), traits.reset_index(drop=True))


def test_flags_add_up_and_the_model_is_printed(study, tmp_path, capsys):
    expected = scan(study, tmp_path / "all", "--no-plots", "--min-maf", 0.1)
    said = capsys.readouterr().err
    for words in (
        "age, pc, site (categories north, south, west)",
        "2 lack a covariate",
        "lambda",
        "--min-maf 0.1 removed",
    ):
        assert words in said
    first, second = (
        write_tsv(
            tmp_path / f"{names[0]}.tsv",
            {name: study.covariates[name] for name in ("#IID", *names)},
        )
        for names in (["age", "pc"], ["site"])
    )
    names = ["--covar-name", "age,pc", "--covar-name=site", "--pheno-name", "height", "gappy"]
    tables = ["--pheno", study.pheno, "--covar", first, "--covar", second, *names]
    run(
        "gwas",
        *tables,
        study.path,
        "--min-maf",
        0.1,
        "--no-plots",
        "--gz",
        "--out",
        tmp_path / "out",
    )
    assert read_tsv(tmp_path / "out.tsv.gz").equals(expected)


@pytest.mark.parametrize("is_binary", [False, True])
def test_a_trait_that_differs_by_sex_has_no_hit_on_x(tmp_path, is_binary):
    path, rng = tmp_path / "x.bgen", np.random.default_rng(0)
    options = {"min_maf": 0.05, "haploid_rate": 0.5, "missing_rate": 0.02, "reference_last": True}
    bgen_fast.simulate(path, 3000, 60, chrom="X", **options)
    bgen = bgen_fast.open(path)
    y = rng.normal(size=3000) + 2 * (bgen[0].ploidy()[0] == 1)
    found = associate(bgen, package("pandas").Series(y > 2 if is_binary else y, bgen.samples))
    assert (found.status == "ok").all()
    assert found.p.median() > 0.15 and found.p.min() > 1e-4


def test_samples_of_ploidy_0_take_no_part(tmp_path):
    rng, is_man = np.random.default_rng(0), np.arange(200) < 100
    with bgen_fast.Writer(tmp_path / "x.bgen", IDS[:200]) as writer:
        writer.add("1", 1, ["A", "G"], np.eye(3)[rng.integers(0, 3, 200)])
        calls = np.where(is_man[:, None], np.eye(2)[rng.integers(0, 2, 200)], np.nan)
        writer.add("1", 2, ["A", "G"], calls, ploidy=is_man.astype(int))
    bgen, y = bgen_fast.open(tmp_path / "x.bgen"), rng.normal(size=200) * np.where(is_man, 1, 0.1)
    found = associate(bgen, package("pandas").Series(y, IDS[:200]))
    fit = package("scipy.stats").linregress(calls[:100, 1], y[:100])
    assert found.n.tolist() == [200, 100]
    assert (found.beta[1], found.se[1], found.p[1]) == pytest.approx(
        (fit.slope, fit.stderr, fit.pvalue)
    )


def test_untestable_variants_and_odd_names_keep_their_rows(tmp_path):
    rng = np.random.default_rng(0)
    calls, certain = rng.integers(0, 3, (2, 50)), np.eye(3)
    with bgen_fast.Writer(tmp_path / "odd.bgen", IDS[:50]) as writer:
        writer.add("1", 1, ["A", "G"], certain[calls[0]], rsid="lead")
        writer.add("1", 2, ["A", "G"], certain[[2] * 50], rsid='"tab\there\n')
        writer.add("1", 3, ["A", "G"], np.full((50, 3), np.nan), rsid="\x1b[2J")
        writer.add("1", 4, ["A", "G", "T"], np.eye(6)[calls[1] * 2], rsid="three")
    odd = SimpleNamespace(
        path=tmp_path / "odd.bgen",
        pheno=write_tsv(tmp_path / "p.tsv", {"IID": IDS[:50], "y": rng.normal(size=50)}),
        covar=write_tsv(tmp_path / "c.tsv", {"IID": IDS[:50], "lead": calls[0]}),
    )
    results = scan(odd, tmp_path / "out", "--no-plots")
    assert results.status.tolist() == ["collinear", "constant", "constant", "ok"]
    assert results.beta.isna().tolist() == [True, True, True, False]
    assert results.rsid.tolist() == ["lead", r"\x22tab\x09here\x0A", r"\x1B[2J", "three"]
    assert results.other_allele[3] == "A,T"


@pytest.mark.parametrize("degrees", [30, 400, 487_000])
@pytest.mark.parametrize("t", [0.5, 36, 38, 45, 500, 1e12])
def test_p_values_of_any_size(t, degrees):
    # The density, integrated from t in logarithms by the trapezoid rule on a logarithmic axis.
    log_steps = np.arange(-40, 40, 0.05)
    log_density = -(degrees + 1) / 2 * np.log1p((t + np.exp(log_steps)) ** 2 / degrees)
    log_density += lgamma((degrees + 1) / 2) - lgamma(degrees / 2) - np.log(degrees * np.pi) / 2
    expected = -(np.logaddexp.reduce(log_density + log_steps) + np.log(2 * 0.05)) / np.log(10)
    found = neg_log10_p(np.array([t, -t]), degrees)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_p_text():
    values = [0.0, 2 - np.log10(5), 1000 - np.log10(2.5), 3 + 1e-12, np.nan]
    expected = ["1.00000e+00", "5.00000e-02", "2.50000e-1000", "1.00000e-03", "NA"]
    assert p_texts(np.array(values)).tolist() == expected


def test_inflation_is_the_median_chi_square():
    squares = 1.2 * np.random.default_rng(1).chisquare(1, 20_000)
    plots = Plots("y")
    p = [erfc(z) for z in np.sqrt(squares / 2)]
    for chrom, part in zip("12", np.split(-np.log10(p), 2), strict=True):
        plots.add(np.full(len(part), chrom), np.arange(len(part)), part)
    assert plots.inflation() == pytest.approx(np.median(squares) / 0.454936, abs=2e-3)


def test_a_failed_scan_leaves_earlier_outputs(study, tmp_path, capsys):
    data = bytearray(study.path.read_bytes())
    data[-20:] = bytes(20)
    damaged, out = tmp_path / "damaged.bgen", tmp_path / "out.tsv"
    damaged.write_bytes(data)
    out.write_text("earlier")
    options = ["--pheno", study.pheno, "--no-plots", "--out", tmp_path / "out"]
    assert command("association_scan", damaged, *options) == 1
    assert "damaged.bgen" in capsys.readouterr().err.splitlines()[-1]
    assert out.read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == [damaged, out]


def test_mistaken_arguments_get_one_line(study, tmp_path, capsys):
    constant = write_tsv(tmp_path / "constant.tsv", {"IID": IDS, "y": 0.1})
    few = write_tsv(tmp_path / "few.tsv", {"IID": IDS[:2], "y": [0.1, 0.2]})
    for arguments, message in [
        (["--out", study.pheno.with_suffix("")], "is an input"),
        (["--out", tmp_path / "absent" / "out"], "folder does not exist"),
        (["--pheno", tmp_path / "absent.tsv"], "absent.tsv: No such file"),
        (["--pheno", study.path], "is a BGEN file"),
        (["--pheno", constant], "'y' is constant"),
        (["--pheno", few], "too few"),
        (["--covar", study.pheno], "explained wholly by the covariates"),
        (["--pheno-name", "weight"], "no column 'weight'"),
    ]:
        usual = ["--pheno", study.pheno, "--out", tmp_path / "out", "--no-plots"]
        assert command("association_scan", study.path, *usual, *arguments) == 1
        assert message.lower() in capsys.readouterr().err.splitlines()[-1].lower()


def test_demo_needs_no_extra():
    program = (
        "import sys; sys.modules.update(pandas=None, scipy=None, matplotlib=None); import demo; "
        "sys.exit(demo.main(['--samples', '3000', '--variants', '40']))"
    )
    options = {"cwd": EXAMPLES, "env": process_environment(), "text": True}
    output = subprocess.check_output([sys.executable, "-c", program], **options)
    assert "all 120,000 genotypes" in output
    assert output.count("\n  rs") == 6
