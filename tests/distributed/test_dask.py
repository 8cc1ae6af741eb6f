"""Lazy arrays, in this process and on a cluster of worker processes."""

import os
import pickle
import signal

import numpy as np
import pytest
from support import builder, reference
from support.bgi_builder import execute
from support.checks import DTYPES, Options, assert_decoded, assert_same, reference_arrays
from support.cohorts import INDEXES, damage_block, joined, write_cohort
from support.resources import package

import bgen_fast
from bgen_fast import BgenError
from bgen_fast._decode import driver
from bgen_fast._index import scan

ROWS = [np.s_[:], np.s_[13:47], np.s_[::-3], [41, 2, 41, 59, 20], np.arange(60) % 3 > 0, []]


@pytest.fixture(autouse=True)
def dask():
    package("dask.array")
    with package("dask").config.set(scheduler="sync"):
        yield package("dask")


@pytest.fixture(scope="module")
def paths(folder):
    return [
        write_cohort(folder / f"{index}.bgen", index, n_variants=20, seed=seed)
        for seed, index in enumerate(INDEXES)
    ]


@pytest.mark.parametrize(("rows", "dtype"), list(zip(ROWS, DTYPES * 3, strict=True)))
def test_every_kind_is_what_the_reference_reads(paths, rows, dtype):
    samples = [7, 0, 3] if dtype is np.float32 else slice(None)
    view = bgen_fast.open(paths)[rows, samples]
    allele = np.arange(len(view)) % 3 % 2
    options = Options(allele, "mean", "double", 0.6)
    keywords = {
        "dosages": {"dtype": dtype, **options.for_dosages()},
        "probabilities": {"dtype": dtype},
        "haplotypes": {"dtype": dtype, "allele": allele, "unphased": "split"},
        "calls": {"threshold": 0.6, "allele": allele},
    }
    wanted = reference_arrays(joined(paths).take(rows, samples), options)
    kinds = wanted.keys() - {"by_haplotype"}
    arrays = {kind: view.to_dask(kind, chunks=7, **keywords.get(kind, {})) for kind in kinds}
    arrays["by_haplotype"] = view.to_dask("probabilities", chunks=7, dtype=dtype, by_haplotype=True)
    view.close()
    results = {kind: array.compute() for kind, array in arrays.items()}
    assert_decoded(results, wanted, options, dtype)
    for kind, array in arrays.items():
        assert (array.shape, array.dtype) == (results[kind].shape, results[kind].dtype)


def test_a_query_of_a_large_index_and_an_unpickled_view(paths, monkeypatch):
    monkeypatch.setattr("bgen_fast._index.bgi.SMALL_TABLE", 0)
    expected = reference.read(paths[1]).take(slice(4, 15)).dosages()
    found = bgen_fast.open(paths[1]).select(region="1:500-1500")
    for view in (found, pickle.loads(pickle.dumps(bgen_fast.open(paths[1])[4:15]))):
        assert_same(view.to_dask(chunks=3, dtype="f8").compute(), expected)


@pytest.mark.parametrize(
    ("kind", "options", "error"),
    [
        ("dosage", {}, ValueError),
        ("dosages", {"out": None}, TypeError),
        ("ploidy", {"allele": 1}, TypeError),
        ("dosages", {"missing": "median"}, ValueError),
        ("dosages", {"allele": [0, 1]}, ValueError),
        ("dosages", {"dtype": int}, ValueError),
        ("dosages", {"threads": 0}, ValueError),
        ("dosages", {"chunks": 0}, ValueError),
        ("dosages", {"chunks": (5, 2)}, ValueError),
        ("calls", {"threshold": 2}, ValueError),
        ("haplotypes", {"unphased": "skip"}, ValueError),
        ("probabilities", {"width": 0}, ValueError),
    ],
)
def test_options_are_checked_at_once(paths, kind, options, error):
    with pytest.raises(error, match=next(iter(options), "kind")):
        bgen_fast.open(paths).to_dask(kind, **options)


@pytest.mark.parametrize(
    ("chunks", "sizes"),
    [
        (None, (60,)),
        (-1, (60,)),
        (25, (25, 25, 10)),
        ("900B", (25, 25, 10)),
        ((30, -1), (30, 30)),
        (((1, 59),), (1, 59)),
    ],
)
def test_ways_to_give_chunks(paths, chunks, sizes):
    array = bgen_fast.open(paths).to_dask(chunks=chunks, dtype="f4")
    assert array.chunks == (sizes, (9,))
    assert_same(array.compute(), joined(paths).dosages().astype("f4"))


def test_a_stale_index_is_noticed_by_the_task_that_it_misleads(tmp_path, monkeypatch):
    monkeypatch.setattr("bgen_fast._distributed.excerpts.CACHED_ROWS", 12)
    path = write_cohort(tmp_path / "x.bgen", "bgi")
    execute(f"{path}.bgi", "UPDATE Variant SET position = 5 WHERE rsid = 'rs20'")
    array = bgen_fast.open(path)[1:].to_dask(chunks=8, dtype="f8")
    assert_same(array[24:].compute(), reference.read(path).dosages()[25:])
    with pytest.raises(BgenError, match=r"x\.bgen\.bgi.* stale"):
        array.blocks[2].compute()


def test_the_last_axis(tmp_path):
    rng = np.random.default_rng(0)
    shapes = [{"ploidy": 3}, {}, {"n_alleles": 3}, {}, {"ploidy": 6}]
    path = builder.write(tmp_path / "x.bgen", [builder.random_variant(rng, 4, **s) for s in shapes])
    bgen, expected = bgen_fast.open(path), reference.read(path)
    for rows, width in [(np.s_[:2], 4), (np.s_[1:2], 3), (np.s_[1:4], 6)]:
        array = bgen[rows].to_dask("probabilities", chunks=1, dtype="f8")
        assert array.shape[2] == width
        assert_same(array.compute(), expected.take(rows).probabilities())
    assert bgen[:4].to_dask("haplotypes", unphased="split").compute().shape == (4, 4, 3)
    with pytest.raises(BgenError, match=r"variant 4 .* needs 7 cells.* width above 6"):
        bgen.to_dask("probabilities").compute()
    array = bgen.to_dask("probabilities", width=7, chunks=2, dtype="f8")
    assert_same(array.compute(), expected.probabilities())


def test_names_differ_with_what_is_read(tmp_path):
    path = write_cohort(tmp_path / "x.bgen")
    bgen = bgen_fast.open(path)
    arrays = [
        *(view.to_dask() for view in (bgen, bgen[1:], bgen[[1, 2]], bgen[[2, 1]], bgen[:, 1:])),
        *(pickle.loads(pickle.dumps(view)).to_dask() for view in (bgen[3:5], bgen[4:6])),
        *(bgen.to_dask(allele=np.arange(60) == row) for row in (0, 1)),
        bgen.to_dask(allele=0),
        bgen.to_dask(missing=0),
        bgen.to_dask(chunks=5),
        bgen.to_dask(dtype="f8"),
        bgen.to_dask("calls"),
        bgen_fast.open(write_cohort(path, seed=1)).to_dask(),
    ]
    assert len({array.name for array in arrays}) == len(arrays)


@pytest.fixture(scope="module")
def biobank(folder):
    """Ten million variants of 500,000 samples, as one file that is joined to itself."""
    path = folder / "biobank.bgen"
    variant = builder.Variant(np.tile([255, 0], (500_000, 1)))
    record = builder.record(variant, compression="zstd")
    path.write_bytes(builder.file_start(50_000, 500_000, compression="zstd") + record * 50_000)
    return bgen_fast.open([path] * 200, index_path=[bgen_fast.build_index(path)] * 200)


def test_the_graph_of_a_biobank_is_small(biobank):
    is_kept = np.arange(500_000) % 50 > 0
    array = biobank[:, is_kept].to_dask()
    assert array.shape == (10_000_000, 490_000)
    assert 120e6 < 4 * np.prod(array.chunksize) <= 2**27
    assert not array.dask.layers[array.name].is_materialized()
    assert len(pickle.dumps(array.dask)) < 80 * array.npartitions
    assert_same(array.blocks[-1][-2:, :3].compute(), np.zeros((2, 3), np.float32))


def test_few_samples_do_not_make_a_task_endless(biobank):
    assert 100 < biobank[:50_000, :10].to_dask().chunksize[0] < 1000


def test_a_task_has_one_thread_and_follows_only_its_own_records(paths, monkeypatch):
    bgen = bgen_fast.open(paths[0], threads=4)
    arrays = bgen.to_dask(chunks=6), bgen.to_dask(chunks=6, threads=3)
    crews, walks, pool, walk = [], [], driver.ThreadPool, scan.walk_records
    monkeypatch.setattr(driver, "ThreadPool", lambda *given: crews.append(given[0]) or pool(*given))
    monkeypatch.setattr(scan, "walk_records", lambda *given: walks.append(given[2]) or walk(*given))
    for array in arrays:
        array.blocks[2].compute()
    assert (crews, walks) == ([1, 3], [6, 6])


@pytest.fixture(scope="module")
def client(folder):
    distributed = package("distributed")
    settings = {"temporary-directory": str(folder), "distributed.worker.profile.enabled": False}
    with (
        package("dask").config.set(settings),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=100,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_cluster_gives_whole_errors_and_outlives_a_worker(client, paths, tmp_path):
    """One test, so that one cluster serves however the suite is spread over processes."""
    damaged = write_cohort(tmp_path / "damaged.bgen")
    variant = damage_block(damaged, 44)
    bgen = bgen_fast.open(damaged)
    with pytest.raises(BgenError, match=f"variant 44 .* at byte {variant.offset}") as here:
        bgen.dosages()
    with pytest.raises(BgenError) as there:
        client.compute(bgen.to_dask(chunks=8).sum()).result(60)
    assert str(there.value) == str(here.value)

    array, view = bgen[:40].to_dask(chunks=8), bgen[:5]
    os.utime(damaged, ns=(0, 0))
    for future in (client.compute(array), client.submit(bgen_fast.Bgen.dosages, view)):
        with pytest.raises(BgenError, match="has changed"):
            future.result(60)

    def name_of_array():
        return bgen_fast.open(paths)[[5, 41], 2:].to_dask().name

    assert client.submit(name_of_array).result(60) == name_of_array()

    killed = tmp_path / "killed"

    def kill_once(block, block_id=None):
        if block_id[0] == 7 and not killed.exists():
            killed.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    array = bgen_fast.open(paths)[:, [5, 1, 2]].to_dask(chunks=4, dtype="f8")
    result = client.compute(array.map_blocks(kill_once, meta=array._meta)).result(60)
    assert killed.exists()
    assert_same(result, joined(paths).take(samples=[5, 1, 2]).dosages())
