"""The stand-ins for `bgen` and `bgen-reader`, against the reference decoder."""

import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import reference
from support.builder import Variant, hard_calls, random_file, random_variant, write
from support.checks import FORCED_ROUTES, TASKS, assert_same, codec_route, eventually, thread_ids
from support.studies import process_environment

import bgen_fast
from bgen_fast.compat import bgen_reader
from bgen_fast.compat.bgen import BgenReader
from bgen_fast.compat.bgen_reader import open_bgen

N = 70
# Each kind of variant, with the number of probabilities that both originals give it.
KINDS = [
    ({}, 3),
    ({"phased": True}, 4),
    ({"ploidy": 1}, 2),
    ({"ploidy": [1] * (N - 1) + [2]}, 3),
    ({"ploidy": [1, 2] * (N // 2), "phased": True}, 4),
    ({"n_alleles": 3}, 6),
    ({"n_alleles": 3, "phased": True, "ploidy": 3}, 9),
    ({"missing_rate": 1}, 3),
]


@pytest.fixture(scope="module")
def mixed(folder):
    """Runs of each kind, so that decoding ahead starts in each and runs into the next."""
    rng = np.random.default_rng(0)
    kinds = [kind for kind in (*KINDS, *KINDS[::-1]) for _ in range(5)]
    variants = [random_variant(rng, N, **{"missing_rate": 0.1} | options) for options, _ in kinds]
    path = write(folder / "mixed.bgen", variants)
    return path, reference.read(path), [width for _, width in kinds]


@pytest.fixture(scope="module")
def plain(folder):
    path = random_file(folder / "plain.bgen", 300, 20, missing_rate=0.1)
    return path, reference.read(path)


def test_each_variant_has_its_own_shape_and_values(mixed):
    path, expected, widths = mixed
    stored = expected.by_haplotype().astype(np.float32)
    dosages = expected.dosages().astype(np.float32)
    for row, variant in enumerate(BgenReader(path)):
        assert_same(variant.probabilities, stored[row, :, : widths[row]])
        assert variant.probabilities.flags.c_contiguous
        assert variant.alleles == list(expected.variants[row].alleles)
        assert variant.is_phased is bool(expected.variants[row].phased)
        if len(variant.alleles) == 2:
            assert_same(variant.alt_dosage, dosages[row])
        else:
            with pytest.raises(ValueError, match="non-biallelic"):
                variant.alt_dosage  # noqa: B018
    assert row == len(widths) - 1


@pytest.mark.parametrize(
    "rows",
    [range(300), range(0, 300, 3), range(299, -1, -1), [0, 1, 2, 2, 3, 250, 251, 252, 4, 5, 6, 7]],
    ids=["all", "some", "backwards", "jumping"],
)
def test_any_order_of_access_gives_fresh_arrays(plain, rows, monkeypatch):
    monkeypatch.setattr("bgen_fast._decode.batches.BATCH_BYTES", 500)
    monkeypatch.setattr("bgen_fast.compat._rows.COPIED_BYTES", 0)
    path, expected = plain
    minor = (expected.stats()["frequency"] < 0.5).astype(int)
    variants = list(BgenReader(path))
    for name, values in {
        "alt_dosage": expected.dosages(),
        "minor_allele_dosage": expected.dosages(minor),
        "probabilities": expected.probabilities(),
    }.items():
        kept = []
        for row in rows:
            kept.append(getattr(variants[row], name))
            kept[-1] += 1
        assert_same(np.array(kept), values[list(rows)].astype(np.float32) + 1, name)


def test_a_loop_decodes_ahead_only_what_it_reads(plain, monkeypatch):
    calls = []
    for name in ("dosages", "iter_dosages", "probabilities", "iter_probabilities", "stats"):

        def noted(*arguments, name=name, method=getattr(bgen_fast.Bgen, name), **options):  # noqa: B008
            calls.append(name)
            return method(*arguments, **options)

        monkeypatch.setattr(bgen_fast.Bgen, name, noted)
    assert len([variant.alt_dosage for variant in BgenReader(plain[0])]) == 300
    assert calls == ["dosages", "iter_dosages"]


def test_a_damaged_block_stops_only_those_who_read_it(tmp_path):
    variants = [hard_calls([0, 1, 2], short_by=2 * (row == 6)) for row in range(12)]
    path = write(tmp_path / "x.bgen", variants)
    assert [variant.rsid for variant in BgenReader(path)] == [f"rs{row}" for row in range(12)]
    for variant in BgenReader(path):
        if variant.rsid == "rs6":
            with pytest.raises(bgen_fast.BgenError, match="variant 6"):
                variant.alt_dosage  # noqa: B018
        else:
            assert variant.alt_dosage.tolist() == [0, 1, 2]
    with pytest.raises(bgen_fast.BgenError, match="variant 6"):
        open_bgen(path).read()


def test_a_cut_file_gives_its_whole_variants_and_then_an_error(plain, tmp_path):
    (tmp_path / "x.bgen").write_bytes(plain[0].read_bytes()[:-5])
    seen = []
    with pytest.raises(ValueError, match="variant 299"):
        seen.extend(variant.pos for variant in BgenReader(tmp_path / "x.bgen"))
    assert seen == plain[1].column("pos")[:299]


def test_a_tie_makes_the_first_allele_minor(tmp_path):
    path = write(
        tmp_path / "x.bgen", [hard_calls([0, 1, 2, None])] * 4 + [hard_calls([0, 0, 1, 2])]
    )
    found = [(v.minor_allele, v.minor_allele_dosage[:3].tolist()) for v in BgenReader(path)]
    assert found == [("A", [2, 1, 0])] * 4 + [("G", [0, 0, 1])]


def test_closing_ends_the_threads_and_keeps_the_names(plain):
    before = TASKS.exists() and thread_ids()
    with BgenReader(plain[0]) as reader:
        variants = [next(reader) for _ in range(5)]
        assert len([variant.alt_dosage for variant in variants[:4]]) == 4
    assert not before or eventually(lambda: thread_ids() <= before)
    assert variants[4].rsid == "rs4"
    for read in (lambda: variants[4].alt_dosage, lambda: next(reader), lambda: reader.samples):
        with pytest.raises(ValueError, match="closed"):
            read()


def alt_dosage(variant):
    return variant.alt_dosage


def test_variants_are_read_on_threads_and_in_other_processes(plain):
    path, expected = plain[0], plain[1].dosages().astype(np.float32)
    variants = list(BgenReader(path))
    with ThreadPoolExecutor(4) as pool:
        assert_same(np.array(list(pool.map(alt_dosage, variants))), expected)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert_same(np.array(pool.map(alt_dosage, variants[7:9])), expected[7:9])
    assert b"compat._" not in pickle.dumps(variants[0])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_loop_goes_on_after_a_fork(plain, monkeypatch):
    monkeypatch.setattr("bgen_fast._decode.batches.BATCH_BYTES", 500)
    reader, expected = BgenReader(plain[0]), plain[1].dosages().astype(np.float32)
    assert_same(np.array([next(reader).alt_dosage for _ in range(5)]), expected[:5])

    def rest():
        assert_same(np.array([variant.alt_dosage for variant in reader]), expected[5:])

    child = multiprocessing.get_context("fork").Process(target=rest, daemon=True)
    child.start()
    child.join(30)
    assert child.exitcode == 0
    rest()


def test_standard_input_is_iterated(plain):
    code = "from bgen_fast.compat.bgen import *; print(*(v.alt_dosage[0] for v in BgenReader('-')))"
    options = {"input": plain[0].read_bytes(), "env": process_environment(), "check": True}
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, **options).stdout
    assert_same(np.array(printed.split(), np.float32), plain[1].dosages()[:, 0].astype(np.float32))


def test_lookups_need_no_index_and_take_names_exactly(tmp_path):
    places = [("01", 30), ("01", 10), ("HLA-A*01:01", 10), ("01", 20)]
    reader = BgenReader(
        write(tmp_path / "x.bgen", [hard_calls([0], chrom=c, pos=p) for c, p in places])
    )
    assert [variant.pos for variant in reader.fetch("01", 10, 20)] == [10, 20]
    assert [variant.rsid for variant in reader.fetch("HLA-A*01:01")] == ["rs2"]
    assert list(reader.fetch("1")) == reader.with_rsid("rs9") == []
    assert [variant.rsid for variant in reader.at_position(10)] == ["rs1", "rs2"]


def test_samples_are_named_as_the_originals_name_them(tmp_path):
    path, listed = write(tmp_path / "x.bgen", [hard_calls([0, 1])]), tmp_path / "x.sample"
    listed.write_text("ID_1 ID_2 missing\n0 0 0\nf a 0\ng b 0\n")
    assert BgenReader(path).samples == ["0", "1"]
    assert BgenReader(path, listed).samples == ["f", "g"]
    assert open_bgen(path).samples.tolist() == ["sample_0", "sample_1"]
    assert open_bgen(path, listed).samples.tolist() == ["f a 0", "g b 0"]
    assert sorted(tmp_path.iterdir()) == [path, listed]
    listed.write_text("ID_1 ID_2 missing\n0 0 0\nf a 0\n")
    for opened in (BgenReader, open_bgen):
        with pytest.raises(ValueError, match=r"x\.sample"):
            opened(path, listed)


def test_errors_have_the_originals_types(tmp_path):
    (tmp_path / "text").write_text("This is not a BGEN file at all.")
    for opened, name, error in [
        (BgenReader, "absent", ValueError),
        (BgenReader, "", ValueError),
        (BgenReader, "text", ValueError),
        (open_bgen, "absent", FileNotFoundError),
        (open_bgen, "text", RuntimeError),
    ]:
        with pytest.raises(error):
            opened(tmp_path / name)
    with pytest.raises(ImportError, match=r"bgen_fast\.Writer"):
        from bgen_fast.compat.bgen import BgenWriter  # noqa: F401


@pytest.mark.parametrize("order", "FC")
def test_read_has_samples_first(mixed, order):
    path, expected, widths = mixed
    bgen = open_bgen(path)
    assert (bgen.shape, bgen.ncombinations.tolist()) == ((N, len(widths), 9), widths)
    mask = pd.Series(np.arange(N) % 3 == 0, np.arange(N)[::-1])
    found = bgen.read((mask, np.s_[::-1]), order=order, return_missings=True, return_ploidies=True)
    part = expected.take(np.s_[::-1], mask.to_numpy())
    wanted = part.by_haplotype(), part.missing(), part.ploidy().astype(int)
    for array, values in zip(found, wanted, strict=True):
        assert_same(array, values.swapaxes(0, 1))
        assert array.flags[f"{order}_CONTIGUOUS"]
    with pytest.raises(ValueError, match="Need at least 4 max_combinations"):
        bgen.read(5, max_combinations=3)
    expectations = np.dstack([expected.take([15]).dosages(allele).T for allele in (0, 1)])
    assert_same(bgen.allele_expectation(15), expectations)


def test_a_wider_variant_that_the_spot_check_passes_by_is_still_read(tmp_path, monkeypatch):
    monkeypatch.setattr(bgen_reader, "_SMALL_FILE", 0)
    variants = [random_variant(row, 5, phased=row == 2) for row in range(6)]
    bgen = open_bgen(path := write(tmp_path / "x.bgen", variants))
    assert bgen.read(0).shape == (5, 1, 3)
    assert_same(bgen.read(), reference.read(path).by_haplotype().swapaxes(0, 1))
    assert (bgen.max_combinations, np.flatnonzero(bgen.phased).tolist()) == (4, [2])


@pytest.mark.parametrize("route", FORCED_ROUTES)
def test_encodings_count_the_declared_ploidy(tmp_path, route):
    variants = [
        hard_calls([0] * 500, bits=16, ploidy_range=(1, 3)),
        Variant([[7]] * 499 + [[7, 0]], 3, [1] * 499 + [2], phased=True),
    ]
    with codec_route(route):
        found = bgen_fast.open(write(tmp_path / "x.bgen", variants)).encodings()
    assert {name: column.tolist() for name, column in dict(found).items()} == {
        "phased": [False, True],
        "bits": [16, 3],
        "min_ploidy": [2, 1],
        "max_ploidy": [2, 2],
        "n_probabilities": [4, 4],
    }
