"""The files for other tools: REGENIE's columns, GWAS-SSF, and scores for plink2."""

import gzip
import resource

import numpy as np
import pandas as pd
import pytest
from support import builder
from support.command import attempt, run
from support.resources import regenie_made
from support.studies import plink2, read_tsv, write_tsv

import bgen_fast
from bgen_fast.gwas import logistic


@pytest.mark.parametrize(
    ("name", "options", "beta_tolerance", "p_tolerance"),
    [
        ("plain_height", [], 1e-5, 0.15),
        ("rint_height", ["--apply-rint"], 1e-5, 0.15),
        ("conditioned_height", ["--condition", "condition.txt"], 1e-5, 0.15),
        ("firth_disease", ["--firth", "--pred", "disease_pred.list"], 0.03, 0.06),
    ],
)
def test_agreement_with_regenie(tmp_path, name, options, beta_tolerance, p_tolerance):
    trait = name.partition("_")[2]
    words = ["g.bgen", "--pheno", "pheno.tsv", "--covar", "covar.tsv", *options]
    words = [regenie_made(word) if "." in word else word for word in words]
    output = ["--format", "regenie", "--no-plots", "--out", tmp_path / "out"]
    run("gwas", *words, "--pheno-name", trait, *output)
    (path,) = tmp_path.iterdir()
    assert path.name == f"out_{trait}.regenie"
    ours, theirs = (pd.read_csv(p, sep=" ") for p in (path, regenie_made(f"{name}.regenie")))
    assert list(ours) == list(theirs)
    exact = ["CHROM", "GENPOS", "ID", "ALLELE0", "ALLELE1", "N", "TEST", "EXTRA"]
    pd.testing.assert_frame_equal(ours[exact], theirs[exact])
    np.testing.assert_allclose(ours[["A1FREQ", "INFO"]], theirs[["A1FREQ", "INFO"]], 1e-5)
    np.testing.assert_allclose(ours.BETA, theirs.BETA, 0, beta_tolerance)
    # Its linear test takes the variance of the null model, which is larger at a strong hit.
    np.testing.assert_allclose(ours.SE, theirs.SE, 0.03)
    np.testing.assert_allclose(ours.LOG10P, theirs.LOG10P, 0.05 * (trait == "height"), p_tolerance)


@pytest.fixture
def scan(tmp_path):
    """Runs a scan of oddly named variants, the last of which is constant."""
    rng, ids = np.random.default_rng(0), [f"s{i}" for i in range(300)]
    calls = rng.integers(0, 3, (5, 300))
    names = [("01", "rs7", "v1"), ("chr2", ".", "my id"), ("X", ".", ""), ("MT", "rs2;rs22", "")]
    with bgen_fast.Writer(tmp_path / "x.bgen", ids) as writer:
        for pos, (chrom, rsid, varid) in enumerate(names, 1):
            writer.add(chrom, pos, ["A", "G"], np.eye(3)[calls[pos]], rsid=rsid, varid=varid)
        writer.add("Y", 5, ["A", "G"], np.eye(3)[[0] * 300], rsid="rs9")
    traits = {"IID": ids, "LDL.C": calls[1] + rng.normal(size=300)}
    traits["../ill"] = (calls[2] + rng.normal(size=300) > 2).astype(int)
    table = write_tsv(tmp_path / "p.tsv", traits)
    words = ["gwas", tmp_path / "x.bgen", "--pheno", table, "--no-plots", "--out", tmp_path / "out"]
    return lambda *options: attempt(*words, *options)


def test_regenie_files_name_every_variant(scan, tmp_path, monkeypatch):
    monkeypatch.setattr(logistic, "MOST_DOUBLINGS", 0)
    assert scan("--format", "regenie", "--gz").exit_code == 0
    found = pd.read_csv(tmp_path / "out_LDL.C.regenie.gz", sep=" ")
    assert found.ID.tolist() == ["rs7", r"my\x20id", "X:3:A:G", "rs2;rs22"]
    assert found.CHROM.tolist() == [1, 2, 23, 26]
    lines = gzip.decompress((tmp_path / "out_.._ill.regenie.gz").read_bytes()).splitlines()
    assert lines[2].endswith(b" 300 ADD NA NA NA NA TEST_FAIL")


def test_gwas_ssf_follows_the_standard_and_serves_as_weights(scan, tmp_path):
    assert scan().exit_code == scan("--format", "gwas-ssf").exit_code == 0
    found = pd.read_csv(tmp_path / "out_LDL.C.tsv", sep="\t", keep_default_na=False)
    assert list(found)[:8] == [
        *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta"),
        *("standard_error", "effect_allele_frequency", "p_value"),
    ]
    assert found.rsid.tolist() == ["rs7", "#NA", "#NA", "#NA"]
    assert found.variant_id.tolist() == ["1_1_A_G", "2_2_A_G", "23_3_A_G", "25_4_A_G"]
    assert found.marker_id.tolist() == ["rs7", "my id", "X:3:A:G", "rs2;rs22"]
    table = read_tsv(tmp_path / "out.tsv").query("phenotype == 'LDL.C' and status == 'ok'")
    np.testing.assert_array_equal(
        found[["beta", "standard_error", "effect_allele_frequency", "p_value", "n"]],
        table[["beta", "se", "frequency", "p", "n"]].astype(float),
    )
    for weights in ("out_LDL.C.tsv", "out_LDL.C.regenie"):
        scan("--format", "regenie")
        run("score", tmp_path / "x.bgen", "--weights", tmp_path / weights, "-o", tmp_path / "s")
        expected = found.beta @ bgen_fast.open(tmp_path / "x.bgen")[:4].dosages(dtype=float)
        np.testing.assert_allclose(read_tsv(tmp_path / "s.tsv").iloc[:, 1], expected, atol=1e-8)


def test_variants_that_the_catalog_refuses_are_counted(tmp_path):
    calls = [builder.hard_calls([0, 1, 2, 1, 0], alleles=["I", "D"])]
    path = builder.write(tmp_path / "x.bgen", calls, samples=list("abcde"))
    table = write_tsv(tmp_path / "p.tsv", {"IID": list("abcde"), "y": [1, 5, 2, 7, 3]})
    options = ["--format", "gwas-ssf", "--no-plots", "--out", tmp_path / "out"]
    assert "1 variant(s) have a" in attempt("gwas", path, "--pheno", table, *options).stderr


def test_more_traits_than_the_soft_limit_of_open_files(tmp_path):
    bgen_fast.simulate(tmp_path / "x.bgen", 20, 2, min_maf=0.3)
    traits = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 300))).add_prefix("t")
    table = write_tsv(tmp_path / "p.tsv", traits.assign(IID=[f"s{i}" for i in range(20)]))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        options = ["--format", "regenie", "--no-plots", "--out", tmp_path / "out"]
        run("gwas", tmp_path / "x.bgen", "--pheno", table, *options)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert len(list(tmp_path.glob("out_t*.regenie"))) == 300


@pytest.fixture(params=["0", "fam"])
def scores(request, tmp_path):
    """A file with or without families, its scores, and its options for plink2."""
    calls = [builder.hard_calls([0, 1, 2], rsid="rs1", alleles=["A", "G"])]
    path, families = builder.write(tmp_path / "x.bgen", calls, samples=list("abc")), []
    if request.param != "0":
        families = ["--sample", tmp_path / "x.sample"]
        families[1].write_text("ID_1 ID_2 missing\n0 0 0\nfam a 0\nfam b 0\nfam c 0\n")
    weights = write_tsv(tmp_path / "w.tsv", {"rsid": ["rs1"], "A1": "G", "BETA": 0.25})
    run("score", path, "--weights", weights, "--with-fid", "--out", tmp_path / "out")
    return request.param, path, families


def test_scores_can_have_families(scores, tmp_path):
    rows = [f"{scores[0]}\t{row}" for row in ("a\t0", "b\t0.25", "c\t0.5")]
    assert (tmp_path / "out.tsv").read_text().splitlines() == ["#FID\tIID\tBETA", *rows]


@pytest.mark.thorough
def test_plink2_matches_such_scores(scores, tmp_path):
    _, path, families = scores
    plink2(path, tmp_path / "p", *families, "--pheno", tmp_path / "out.tsv", "--make-just-psam")
    assert read_tsv(tmp_path / "p.psam").BETA.tolist() == [0, 0.25, 0.5]
