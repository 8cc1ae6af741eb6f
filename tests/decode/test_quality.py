"""QC of variants and of samples, against the reference decoder, exact arithmetic and plink2."""

import pickle
import subprocess
from fractions import Fraction
from math import comb

import numpy as np
import pytest
from scipy import special
from support import builder, reference
from support.checks import (
    FORCED_ROUTES,
    assert_identical,
    assert_stats,
    codec_route,
    instruction_set,
)
from support.command import run
from support.resources import package, plink2_made, tool
from support.studies import plink2, read_tsv

import bgen_fast
from bgen_fast._native.core import isa
from bgen_fast._native.sinks.variant_quality import hardy_weinberg_p

N = 120
SHAPES = [
    {},
    {"common_rate": 0.95},
    {"common_rate": 0.95, "common": -1, "bits": 16},
    {"common_rate": 0.9, "phased": True},
    {"ploidy": [1, 2] * (N // 2)},
    {"ploidy": [0, 1, 2, 3] * (N // 4)},
    {"n_alleles": 3},
    {"bits": 10},
    {"bits": 32},
]


@pytest.fixture(scope="module", params=[1, 2], ids="layout{}".format)
def path(request, folder):
    shapes = SHAPES * 2 if request.param == 2 else [{"layout": 1}] * 3
    variants = [
        builder.random_variant(i, N, missing_rate=0.1 * (i % 2), certain_rate=0.6, **shape)
        for i, shape in enumerate(shapes)
    ]
    if request.param == 2:
        variants += [builder.hard_calls(copies * (N // 4)) for copies in ([None] * 4, [1, 1, 1, 0])]
    ids = [f"s{i}" for i in range(N)]
    return builder.write(
        folder / f"{request.param}.bgen", variants, samples=ids, layout=request.param
    )


def exact_p(hom0, het, hom1):
    n, rare = hom0 + het + hom1, 2 * min(hom0, hom1) + het
    ways = {
        h: 2**h * comb(n, h) * comb(n - h, (rare - h) // 2) for h in range(rare % 2, rare + 1, 2)
    }
    return float(Fraction(sum(w for w in ways.values() if w <= ways[het]), sum(ways.values())))


def everywhere(path, key, call):
    """The result, which has the same bits on every route, instruction set and thread count."""
    results = []
    names = isa.usable()[:1] * 3 + isa.usable()[-1:] * 3
    for route, name, threads in zip(FORCED_ROUTES * 2, names, (1, 2, 3, 3, 1, 2), strict=True):
        with codec_route(route), instruction_set(name):
            results.append(dict(call(bgen_fast.open(path, threads=threads)[:, key])))
        assert_identical(results[0], results[-1])
    return results[0]


@pytest.mark.filterwarnings("ignore:.*well below 1")
@pytest.mark.parametrize("key", [slice(None), np.arange(N) % 3 > 0, [7, 3, 3, 90, 41, 8]])
def test_both_tables(path, key):
    expected = reference.read(path).take(samples=np.arange(N)[key])
    calls = np.where(expected.ploidy() == 2, expected.calls(0.7), -1)
    found = everywhere(path, key, lambda view: view.qc(threshold=0.7))
    assert_stats(bgen_fast.Stats(*(found[name] for name in reference.STATS)), expected.stats())
    counts = np.array([(calls == copies).sum(axis=1) for copies in range(3)])
    assert [found[name].tolist() for name in ("n_hom0", "n_het", "n_hom1")] == counts.tolist()
    np.testing.assert_allclose(found["hwe_p"], [exact_p(*row) for row in counts.T.tolist()], 1e-12)
    frequency = expected.stats()["frequency"]
    np.testing.assert_allclose(found["maf"], np.minimum(frequency, 1 - frequency).clip(0), 0, 1e-15)
    assert found["minor_allele"].tolist() == [
        v.alleles[not f > 0.5] for v, f in zip(expected.variants, frequency, strict=True)
    ]
    assert found["missing_rate"].tolist() == expected.missing().mean(axis=1).tolist()

    found = everywhere(path, key, lambda view: view.sample_qc(threshold=0.7))
    assert found["sample_id"].tolist() == expected.samples
    assert found["n_called"].tolist() == (~expected.missing()).sum(axis=0).tolist()
    assert found["missing_rate"].tolist() == expected.missing().mean(axis=0).tolist()
    with np.errstate(invalid="ignore"):
        np.testing.assert_array_equal(
            found["heterozygosity"], (calls == 1).sum(0) / (calls >= 0).sum(0)
        )


@pytest.mark.parametrize("options", [{}, {"bits": 16}, {"bits": 24}, {"layout": 1}])
def test_men_stored_as_diploid_count_as_true_haploids_do(tmp_path, options):
    rng, is_man = np.random.default_rng(0), np.arange(N) % 3 == 0
    bits = options.get("bits", 8)
    with (
        bgen_fast.Writer(tmp_path / "true.bgen", N, bits=32) as true,
        bgen_fast.Writer(
            tmp_path / "stored.bgen", [f"s{i}" for i in range(N)], **options
        ) as stored,
    ):
        for frequency in (0.02, 0.4, 0.98):
            p = np.eye(3)[rng.binomial(2 - is_man, frequency) * (1 + is_man)]
            p[:6], p[6:9] = [[0.2, 0, 0.8]], np.nan
            stored.add("X", 1, ["A", "G"], p)
            true.add(
                "X", 1, ["A", "G"], np.where(is_man[:, None], p[:, [0, 2, 1]], p), ploidy=2 - is_man
            )
    expected = reference.read(tmp_path / "true.bgen")
    calls = reference.read(tmp_path / "stored.bgen").calls()[:, ~is_man]
    for men in (is_man, [f"s{i}" for i in range(0, N, 3)]):
        found = everywhere(
            tmp_path / "stored.bgen",
            slice(None),
            lambda view, men=men: view.qc(haploid_samples=men),
        )
        for name in ("frequency", "mac", "info", "r2"):
            np.testing.assert_allclose(
                found[name], expected.stats()[name], 1e-4 if bits == 8 else 1e-6
            )
        assert found["n_hom1"].tolist() == (calls == 2).sum(axis=1).tolist()


def test_every_small_table_of_counts():
    for counts in np.ndindex(9, 14, 9):
        assert hardy_weinberg_p(*counts) == pytest.approx(exact_p(*counts), rel=1e-12)


@pytest.mark.parametrize("het", [0, 190_000, 200_000, 209_500, 210_000, 212_000, 220_000, 300_000])
def test_half_a_million_samples_in_the_far_tail(het):
    hets = np.arange(0, 300_001, 2)
    rare = (300_000 - hets) // 2
    logs = hets * np.log(2) - sum(
        special.gammaln(k + 1) for k in (hets, rare, 500_000 - hets - rare)
    )
    expected = np.exp(special.logsumexp(logs[logs <= logs[het // 2]]) - special.logsumexp(logs))
    found = hardy_weinberg_p(rare[het // 2], het, 500_000 - het - rare[het // 2])
    assert found == pytest.approx(expected, rel=1e-7, abs=0)


def test_counts_beyond_16_bits(tmp_path):
    path = builder.write(tmp_path / "x.bgen", [builder.hard_calls([1, None, 0])])
    found = bgen_fast.open(path)[np.zeros(70_000, int)].sample_qc()
    assert (found.n_het.tolist(), found.n_called.tolist()) == ([70_000, 0, 0], [70_000, 0, 70_000])


def test_every_table_suits_data_frames(tmp_path):
    variants = [builder.hard_calls([0, 1, 2], alleles=["A", "Gé\0"]), builder.hard_calls([0, 0, 1])]
    bgen = bgen_fast.open(builder.write(tmp_path / "x.bgen", variants))
    for table in (bgen.variants, bgen.stats(dot=np.eye(3)), bgen.qc(), bgen.sample_qc()):
        for frame in (
            package("polars").DataFrame(dict(table)),
            package("pyarrow").table(dict(table)),
        ):
            assert frame.shape == (len(table), len(table.keys()))
        assert len(table.to_pandas()) == len(table)
        assert repr(table).startswith(f"<{type(table).__name__}: {len(table)} rows of ")
    assert b"bgen_fast._" not in pickle.dumps(
        [bgen.qc(), bgen.sample_qc(), dict(bgen.stats(dot=np.eye(3)))]
    )
    assert np.asarray(bgen).tolist() == [[0, 1, 2], [0, 0, 1]]
    assert (bgen @ [1, 10, 100]).tolist() == [210, 100]
    assert bgen.stats(dot_squared=[1, 10, 100]).dot_squared.tolist() == [410, 100]


@pytest.mark.thorough
def test_agreement_with_plink2(tmp_path):
    path = tmp_path / "x.bgen"
    bgen_fast.simulate(path, 3000, 200, sequenced=True, missing_rate=0.05)
    plink2(path, tmp_path / "p", "--hardy", "--missing", "--geno-counts")
    found, samples = bgen_fast.open(path).qc(), bgen_fast.open(path).sample_qc()
    tables = {
        name: read_tsv(tmp_path / f"p.{name}") for name in ("hardy", "vmiss", "smiss", "gcount")
    }
    counts = tables["gcount"][["HOM_REF_CT", "HET_REF_ALT_CTS", "TWO_ALT_GENO_CTS"]]
    assert counts.to_numpy().T.tolist() == [
        found[name].tolist() for name in ("n_hom0", "n_het", "n_hom1")
    ]
    np.testing.assert_allclose(found.hwe_p, tables["hardy"].P, 1e-5)
    np.testing.assert_allclose(found.missing_rate, tables["vmiss"].F_MISS, 1e-5)
    np.testing.assert_allclose(samples.missing_rate, tables["smiss"].F_MISS, 1e-5)
    run("export", path, "--min-mac", 3, "--max-missing", 0.05, "-o", tmp_path / "kept.bgen")
    plink2(tmp_path / "kept.bgen", tmp_path / "ours", "--freq")
    plink2(path, tmp_path / "theirs", "--mac", 3, "--geno", 0.05, "--make-pgen")
    kept = read_tsv(tmp_path / "ours.afreq")
    assert kept.ID.tolist() == read_tsv(tmp_path / "theirs.pvar").ID.tolist()
    np.testing.assert_allclose(
        kept.ALT_FREQS, found.to_pandas().set_index("rsid").frequency[kept.ID], 1e-5
    )


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:the region leaves out")
def test_x_agrees_with_plink2(tmp_path):
    bgen, sample = plink2_made("e12.bgen"), plink2_made("e12.sample")
    options = ["--bgen", bgen, "ref-last", "--sample", sample, "--chr", "X"]
    command = [tool("plink2"), *options, "--freq", "--memory", "640", "--out", tmp_path / "p"]
    subprocess.run(command, check=True, capture_output=True)
    found = bgen_fast.open(bgen).select(region="X").qc()
    np.testing.assert_allclose(
        1 - found.frequency, read_tsv(tmp_path / "p.afreq").ALT_FREQS, 0, 1e-4
    )
