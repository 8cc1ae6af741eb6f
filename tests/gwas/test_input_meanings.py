"""Inputs with two readings: ids, categories, sets of columns, and chromosome numbers."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.builder import hard_calls, write
from support.command import attempt, failure, run, table
from support.resources import package

import bgen_fast
from bgen_fast import BgenWarning
from bgen_fast.gwas import associate, polygenic_score

N = 60
RNG = np.random.default_rng(0)
X = RNG.integers(0, 3, N)
Y = X + RNG.normal(size=N)
NUMBERS = np.arange(1, N + 1)


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cohort(ids=NUMBERS, **names):
    return bgen_fast.open(write("x.bgen", [hard_calls(X, **names)], samples=list(map(str, ids))))


def sites(*places):
    """Samples a, b and c with 0, 1 and 2 copies of G at each "chrom pos rsid"."""
    rows = [place.split() for place in places]
    variants = [hard_calls([0, 1, 2], chrom=c, pos=int(p), rsid=r) for c, p, r in rows]
    return bgen_fast.open(write("x.bgen", variants, samples=list("abc")))


def saved(text, name="w"):
    Path(name).write_text(text.replace(" | ", "\n") + "\n")
    return name


def weight_sum(bgen, text, **options):
    """The score of the sample with one copy."""
    return polygenic_score(bgen, saved(text), **options).scores.iloc[1, 0]


def slope(y, x, *covariates):
    return np.linalg.lstsq(np.column_stack([x, np.ones(len(x)), *covariates]), y)[0][0]


@pytest.mark.parametrize(
    "change",
    [
        lambda f: f.drop(30),
        lambda f: f.iloc[1:],
        lambda f: f[f.y > 0],
        lambda f: f.sort_values("y"),
    ],
)
def test_row_numbers_are_not_numbered_ids(change):
    bgen, frame = cohort(), change(pd.DataFrame({"y": Y}))
    frame.to_csv("y.csv")
    for use in (
        lambda: associate(bgen, frame),
        lambda: associate(bgen, "y.csv"),
        lambda: bgen[:, :10].dot(frame.y),
        lambda: bgen.ld(covariates=frame),
        lambda: bgen[:, frame.y > 1],
    ):
        with pytest.raises(ValueError, match="row numbers or the ids"):
            use()


@pytest.mark.parametrize(
    "index", [NUMBERS.astype(str), NUMBERS, pd.Index(NUMBERS, name="person"), NUMBERS + 10**6]
)
def test_an_index_of_ids_is_aligned(index):
    bgen, y = cohort(index), pd.Series(Y, index).iloc[::-1]
    assert associate(bgen, y).beta.item() == pytest.approx(slope(Y, X))
    assert bgen.dot(y).item() == pytest.approx(X @ Y)


def test_categories_and_other_kinds_of_input():
    bgen, centre = cohort(), np.arange(N) % 3
    right = pytest.approx(slope(Y, X, centre == 1, centre == 2))
    pl = package("polars")
    traits = pl.DataFrame({"IID": NUMBERS, "y": Y})
    for column in (pd.Categorical(centre + 101), pd.cut(centre, 3)):
        covariates = pd.DataFrame({"centre": column}, bgen.samples)
        assert associate("x.bgen", traits, covariates).beta.item() == right
    covariates = pl.DataFrame(
        {"IID": NUMBERS, "c": pl.Series(centre.astype(str), dtype=pl.Categorical)}
    )
    assert associate(bgen, traits.lazy(), covariates).beta.item() == right


def test_every_option_takes_the_same_column_of_ids():
    bgen, other = cohort(), np.roll(NUMBERS, 1)
    frame = pd.DataFrame({"eid": other, "IID": NUMBERS, "y": Y})[:50]
    frame.to_csv("k.csv", index=False)
    for chosen in (frame, Path("k.csv"), "k.csv"):
        assert bgen.select(samples=chosen).samples.tolist() == list(map(str, NUMBERS[:50]))
    assert associate(bgen, "k.csv").beta.item() == pytest.approx(slope(Y[:50], X[:50]))
    with pytest.warns(BgenWarning, match="'sample' is used"):
        assert bgen.select(samples=saved("eid sample | 1 2")).samples.tolist() == ["2"]


@pytest.mark.parametrize("cell", ["ID", "sample", "IID"])
def test_a_cell_does_not_make_its_row_the_header(cell):
    rows = " | ".join(f"{i + 1} {'GB' if i % 2 else cell}" for i in range(N))
    found = associate(cohort(), pd.Series(Y, NUMBERS), saved(f"eid country | {rows}"))
    assert (found.n.item(), found.beta.item()) == (N, pytest.approx(slope(Y, X, NUMBERS % 2)))


def test_the_report_is_logged_and_large_losses_warn(caplog):
    bgen, age = cohort(), pd.Series(RNG.normal(size=N), NUMBERS, name="age")
    with caplog.at_level(logging.INFO, "bgen_fast"):
        associate(bgen, pd.Series(Y, NUMBERS), age.iloc[2:], min_mac=1)
    levels = {record.message: record.levelname for record in caplog.records}
    assert levels["phenotypes: matched 60 of the 60 genotyped samples"] == "INFO"
    assert levels["min_mac 1 removed 0 test(s)"] == "INFO"
    assert [level for text, level in levels.items() if "2 lack a covariate" in text] == ["WARNING"]
    with pytest.warns(BgenWarning, match="30 lack a covariate"):
        associate(bgen, pd.Series(Y, NUMBERS), age.iloc[30:])
    with pytest.warns(BgenWarning, match="collinear: 'twice'"):
        associate(bgen, pd.Series(Y, NUMBERS), pd.DataFrame({"age": age, "twice": 2 * age}))


BOTH_SETS = "rsid hm_effect_allele hm_beta hm_odds_ratio effect_allele beta | rs1 G 3 2 A -3"
HTP = "Name Chr Pos Ref Alt Trait Model Effect LCI_Effect Num_Controls | rs1 1 10 A G y ADD-WGR-"


@pytest.mark.parametrize(
    ("text", "options", "total"),
    [
        (BOTH_SETS, {}, -3),
        (BOTH_SETS, {"weight_names": "hm_beta"}, 3),
        (BOTH_SETS, {"weight_names": "hm_odds_ratio"}, np.log(2)),
        (BOTH_SETS, {"columns": {"effect_allele": "hm_effect_allele"}}, 3),
        ("hm_rsid hm_effect_allele hm_beta | rs1 G 3", {}, 3),
        (HTP + "FIRTH 0.5 0.4 90", {}, np.log(0.5)),
        (HTP + "LR 0.5 0.4 NA", {}, 0.5),
        ("rsid A1 beta odds_ratio | rs1 G #NA 2", {}, np.log(2)),
        ("rsid effect_allele beta ref_allele | rs1 G 1 EA | rs2 G 10 OA", {}, 11),
        ("rsid A1 beta | rs22 G 1 | rs1:10:A:G G 10 | rs3 G 100", {}, 111),
        ("trait rsid A1 beta | y rs1 G 1 | z rs1 G 10", {"phenotype_name": "z"}, 10),
    ],
)
def test_weights(text, options, total):
    bgen = sites("1 10 rs1", "1 20 rs2;rs22", "1 30 rs3:30:A:G")
    assert weight_sum(bgen, text, **options) == pytest.approx(total)


def test_a_weight_counts_the_allele_of_its_own_set():
    bgen, text = sites("1 10 rs1"), "SNP A1 BETA A1.men BETA.men | rs1 A 1 G 1"
    scores = polygenic_score(bgen, saved(text), weight_names="BETA.men").scores
    assert scores["BETA.men"].tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="one set"):
        weight_sum(bgen, text, weight_names=["BETA", "BETA.men"])
    with pytest.raises(ValueError, match="one set"):
        weight_sum(bgen, text, weight_names="BETA.men", columns={"effect_allele": "A1"})


def test_each_interface_spells_the_option():
    bgen, text = sites("1 10 rs1"), "phenotype rsid A1 beta | y rs1 G 1 | z rs1 G 10"
    with pytest.raises(ValueError, match=r"Choose one with phenotype_name$"):
        weight_sum(bgen, text)
    assert failure("score", "x.bgen", "--weights", "w", "-o", "s").endswith("with --pheno-name")
    run("ld", "x.bgen", "--align", "w", "--pheno-name", "z", "-o", "r.npy")
    assert np.load("r.npy").tolist() == [[1]]


def test_rows_outside_a_selection_are_no_failure_to_match():
    bgen = sites(*(f"1 {i} rs{i}" for i in range(1, 6)))
    weights = saved("rsid A1 beta | " + " | ".join(f"rs{i} G {i}" for i in range(1, 7)))
    scores, unmatched = polygenic_score(bgen.select(rsids="rs2"), weights)
    assert scores.beta.tolist() == [0, 2, 4]
    assert unmatched.reason.tolist() == ["not selected"] * 4 + ["rsid not found"]


def test_autosomes_numbered_above_22_are_not_x():
    bgen = sites("23 10 a", "25 10 b", "25 20 c", "29 10 d", "X 10 e")
    text = "CHR BP A1 beta | 23 10 G 1 | 25 10 G 10 | X 10 G 100 | 23 20 G 1000"
    assert weight_sum(bgen, text) == 111
    assert len(bgen[:4].select(region="X", absent="skip")) == 0


@pytest.mark.parametrize(
    ("n_rows", "chrom", "row"),
    [(23, "X", 23), (23, "25", 23), (24, "X", 24), (30, "23", 23), (30, "26", 26), (30, "MT", 30)],
)
def test_each_chromosome_takes_its_row_of_predictions(n_rows, chrom, row):
    ids, rows = [f"p_{i}" for i in range(N)], RNG.normal(size=(n_rows, N)).round(3)
    lines = [" ".join(map(str, [number, *values])) for number, values in enumerate(rows, 1)]
    saved(
        " | ".join([" ".join(["FID_IID", *(f"ward_1_{name}" for name in ids)]), *lines]), "y.loco"
    )
    found = associate(
        cohort(ids, chrom=chrom), pd.DataFrame({"y": Y}, ids), offsets=saved("y y.loco")
    )
    assert found.beta.item() == pytest.approx(slope(Y - Y.std(ddof=1) * rows[row - 1], X), 1e-5)


def test_a_files_layout_does_not_decide_for_the_others():
    y = np.arange(N) < 12
    short = np.eye(3)[np.where(np.arange(N) < 6, 1, 2)] * np.where(NUMBERS % 5, 1, 0.7)[:, None]
    with bgen_fast.Writer("old.bgen", cohort().samples, layout=1) as writer:
        writer.add("2", 1, ["A", "G"], short)
    with pytest.warns(BgenWarning, match="well below 1"):
        alone, joined = (
            associate(f, pd.Series(y, NUMBERS)) for f in ("old.bgen", ["x.bgen", "old.bgen"])
        )
    assert (alone.test.item(), joined.p.iloc[1]) == ("saddlepoint", pytest.approx(alone.p.item()))
    assert "differ in layout" in attempt("info", "x.bgen", "old.bgen").stderr


def test_a_string_that_names_a_file_is_not_ignored():
    bgen = sites("1 10 rs1", "1 20 rs2", "1 30 a.txt")
    assert len(bgen.exclude(rsids=saved("rs1 | rs2", "bad.txt"))) == 1
    assert len(bgen.exclude(region=saved("1 5 25", "bad.bed"))) == 1
    assert len(bgen.exclude(rsids="a.txt")) == 2
    with pytest.raises(FileNotFoundError):
        bgen.exclude(rsids="absent.txt")
    with pytest.warns(BgenWarning, match="nothing is excluded"):
        bgen.exclude(rsids=["bad.txt"])


def test_men_stored_as_diploid_count_once_in_the_filters():
    copies = np.repeat([0, 1, 2, 0, 2], [50, 100, 50, 150, 50])
    ids = [f"s{i}" for i in range(400)]
    write("x.bgen", [hard_calls(copies, chrom="X", pos=5_000_000)], samples=ids)
    y = pd.Series(RNG.normal(size=400), ids)
    assert len(associate("x.bgen", y, min_hwe=1e-6)) == 0
    for men in (ids[200:], np.arange(400) >= 200):
        found = associate("x.bgen", y, min_hwe=1e-6, haploid_samples=men)
        assert found.frequency.item() == pytest.approx(250 / 600)
        assert found.beta.item() == pytest.approx(slope(y, copies))
    printed = table("qc", "x.bgen", "--haploid-samples", ",".join(ids[200:]))
    assert float(printed["frequency"][0]) == pytest.approx(250 / 600)
