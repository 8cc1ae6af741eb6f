"""float16, permuted arrays, standardized dosages and the iterators, against the slow decoder."""

import pickle
from itertools import permutations

import numpy as np
import pytest
from support import builder, reference
from support.checks import (
    FORCED_ROUTES,
    assert_identical,
    assert_product,
    assert_same,
    codec_route,
    instruction_set,
)
from support.command import failure, run
from support.resources import package

import bgen_fast
from bgen_fast._native.core import isa

N_SAMPLES = 1_100
MIXED = np.random.default_rng(0).integers(1, 3, 44)
SHAPES = {
    2: [
        {"common_rate": 0.97},
        {"common_rate": 1},
        {"common_rate": 0.95, "common": -1, "bits": 16, "missing_rate": 0.05},
        {"missing_rate": 1},
        {"phased": True, "common_rate": 0.9},
        {"ploidy": MIXED, "missing_rate": 0.1},
        {"ploidy": MIXED, "phased": True, "bits": 10, "common_rate": 0.95},
        {"ploidy": 1, "common_rate": 0.9},
        {"bits": 24},
    ],
    1: [{"layout": 1, "missing_rate": 0.1}, {"layout": 1, "common_rate": 0.95}],
}
GENERAL = [{"n_alleles": 3}, {"ploidy": np.arange(44) % 5, "missing_rate": 0.1}]
SAMPLES = {
    "all": slice(None),
    "most": np.arange(N_SAMPLES) % 7 > 0,
    "repeats": np.random.default_rng(1).integers(N_SAMPLES, size=77),
    "one": [3],
}
KINDS = {
    "dosages": {},
    "probabilities": {},
    "haplotypes": {"unphased": "split"},
    "calls": {},
    "ploidy": {},
    "missing": {},
}
FLOAT_KINDS = list(KINDS)[:3]


@pytest.fixture(scope="module", params=["layout 2", "layout 1", "general"])
def file(request, tmp_path_factory):
    layout = 1 if request.param == "layout 1" else 2
    shapes = SHAPES[layout] + GENERAL * (request.param == "general")
    variants = [
        builder.random_variant(seed, 44, **shape).take(np.arange(N_SAMPLES) % 44)
        for seed, shape in enumerate(shapes)
    ]
    path = builder.write(tmp_path_factory.mktemp("options") / "x.bgen", variants, layout=layout)
    return path, reference.read(path)


@pytest.fixture(params=SAMPLES)
def pair(request, file):
    samples = SAMPLES[request.param]
    return bgen_fast.open(file[0], threads=2)[:, samples], file[1].take(samples=samples)


def on_every_route(decode):
    """The result, which has the same bits on every route and instruction set."""
    first = decode()
    for switch, names in ((instruction_set, isa.usable()), (codec_route, FORCED_ROUTES)):
        for name in names:
            with switch(name):
                assert_identical({name: decode()}, {name: first})
    return first


def standardized(expected, how, allele=1, haploid="count"):
    if allele == "minor":
        first, second = (np.nansum(expected.dosages(number), axis=1) for number in (0, 1))
        allele = (first >= second).astype(int)
    x = np.ma.masked_invalid(expected.dosages(allele, haploid=haploid))
    centred = x - x.mean(axis=1, keepdims=True)
    varies = x.max(axis=1, keepdims=True) > x.min(axis=1, keepdims=True)
    variance = varies * (centred**2).mean(axis=1, keepdims=True)
    if how == "hwe":
        z = expected.ploidy().astype(float)
        z[z == 1] += haploid == "double"
        f = np.nan_to_num(expected.stats(allele)["frequency"])[:, None]
        centred, variance = x - z * f, z * f * (1 - f)
    return np.ma.filled(centred / np.ma.sqrt(1 if how == "center" else variance), 0)


@pytest.mark.parametrize("kind", FLOAT_KINDS)
def test_float16_is_the_rounded_float32(pair, kind):
    view, expected = pair
    decode = getattr(view, kind)
    halves = on_every_route(lambda: decode(dtype=np.float16, **KINDS[kind]))
    assert_identical({kind: halves}, {kind: decode(**KINDS[kind]).astype(np.float16)})
    np.testing.assert_allclose(halves, getattr(expected, kind)(), 1e-3, 1e-7)


@pytest.mark.parametrize("missing", ["mean", "expected", -0.0, 1e-7, 65519.9, 65520.0, 1 + 2**-11])
def test_float16_rounds_what_missing_samples_get(file, missing):
    bgen = bgen_fast.open(file[0])
    with np.errstate(over="ignore"):
        wanted = file[1].dosages(missing=missing).astype(np.float32).astype(np.float16)
    assert_same(on_every_route(lambda: bgen.dosages(dtype="float16", missing=missing)), wanted)


def test_float16_elsewhere(file):
    bgen = bgen_fast.open(file[0])
    assert_same(np.asarray(bgen, np.float16), bgen.dosages(dtype=np.float16))
    assert_same(bgen.ld(dtype=np.float16), bgen.ld().astype(np.float16))
    for sparse in (bgen.sparse_dosages, bgen.iter_sparse_dosages):
        with pytest.raises(ValueError, match="float32 or float64, not"):
            sparse(dtype=np.float16)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("count", "bypass"), [(1, 0), (3, 0), (21, 1), (67, 0), (601, 1)])
def test_every_permutation_of_the_axes(pair, kind, count, bypass, monkeypatch):
    monkeypatch.setattr("bgen_fast._native.sinks.dense.BYPASS_PAYS", bypass)
    monkeypatch.setattr("bgen_fast._decode.arrays.BEYOND_CACHES", 0)
    view, expected = pair
    rows = np.random.default_rng(count).integers(len(view), size=count)
    decode, exact = getattr(view[rows], kind), getattr(expected.take(rows), kind)()
    for dtype in ("f2", "f4", "f8") if kind in FLOAT_KINDS else (exact.dtype,):
        wanted = decode(out=np.empty(exact.shape, dtype), **KINDS[kind])
        np.testing.assert_allclose(wanted, exact, 1e-3, 1e-7)
        for axes in list(permutations(range(exact.ndim)))[1:]:
            memory = np.full(exact.size + 32, 7, dtype)
            out = memory[16:-16].reshape([exact.shape[axis] for axis in axes])
            out = out.transpose(np.argsort(axes))
            with codec_route("tokens" if axes[0] else "libraries"):
                assert decode(out=out, **KINDS[kind]) is out
            assert_identical({kind: out}, {kind: wanted})
            assert (memory[:16] == memory[-16:]).all() and memory[0] == np.array(7, dtype)


@pytest.mark.parametrize("kind", KINDS)
def test_fortran_order(pair, kind):
    decode = getattr(pair[0], kind)
    found = on_every_route(lambda: decode(order="F", **KINDS[kind]))
    assert found.T.flags.c_contiguous
    assert_same(found, decode(**KINDS[kind]))
    assert getattr(pair[0][:0], kind)(order="F", **KINDS[kind]).shape[:2] == (0, pair[0].n_samples)
    with pytest.raises(ValueError, match='order must be "C" or "F"'):
        decode(order="K")


def test_files_that_take_turns_and_rows_too_large_to_hold_at_once(tmp_path):
    """Two files interleave their variants, and one worker's room holds only some of a group."""
    few = [builder.random_variant(seed, 50).take(np.arange(400_000) % 50) for seed in range(2)]
    paths = [builder.write(tmp_path / f"{i}.bgen", [few[i]], compression="none") for i in (0, 1)]
    rows = np.array([0] * 12 + [1, 0, 1, 1, 0])
    wanted = np.vstack(
        [reference.read(builder.build([v.take(range(50))])).probabilities() for v in few]
    )
    out = np.empty((400_000, len(rows), 3)).transpose(1, 0, 2)
    bgen_fast.open(paths, threads=1)[rows].probabilities(out=out)
    assert (out.reshape(len(rows), -1, 50, 3) == wanted[rows, None]).all()


@pytest.mark.parametrize("how", ["center", "unit", "hwe"])
@pytest.mark.parametrize(("allele", "haploid"), [(1, "count"), (0, "double"), ("minor", "count")])
def test_standardized_dosages_and_products(pair, how, allele, haploid):
    view, expected = pair
    options = {"standardize": how, "allele": allele, "haploid": haploid}
    wanted = standardized(expected, how, allele, haploid)
    exact = on_every_route(lambda: view.dosages(dtype=float, **options))
    np.testing.assert_allclose(exact, wanted, 1e-9, 1e-12)
    assert not exact[expected.missing()].any()
    singles = on_every_route(lambda: view.dosages(order="F", **options))
    np.testing.assert_allclose(singles, exact, 2**-22, 1e-13)
    assert_same(singles == 0, exact == 0)
    assert_same(view.dosages(dtype=np.float16, **options), singles.astype(np.float16))

    rng = np.random.default_rng(0)
    y, weights = rng.normal(3, 1, (view.n_samples, 2)), rng.normal(size=len(view))
    package("scipy")
    operator = view.as_linear_operator(**options)
    results = []
    for route in FORCED_ROUTES:
        with codec_route(route):
            results.append({"dot": view.dot(y, **options), "score": operator.T @ weights})
            assert_identical(results[-1], results[0])
    assert_product(results[0]["dot"], exact, y)
    assert_product(results[0]["score"], exact.T, weights)
    if allele != "minor":
        assert_same(view.score(weights, **options), results[0]["score"])


@pytest.mark.parametrize("missing", [np.nan, 0, "mean", "expected"])
@pytest.mark.parametrize(
    "call",
    [
        lambda view, **options: view.dosages(**options),
        lambda view, **options: view.iter_dosages(**options),
        lambda view, **options: view.dot(np.ones(view.n_samples), **options),
        lambda view, **options: view.score(np.ones(len(view)), **options),
        lambda view, **options: view.as_linear_operator(**options),
        lambda view, **options: view.to_dask(**options),
    ],
)
@pytest.mark.parametrize("file", ["layout 1"], indirect=True)
def test_standardize_refuses_missing_and_unknown_names(file, call, missing):
    package("dask.array")
    with pytest.raises(ValueError, match="missing cannot be given with standardize"):
        call(bgen_fast.open(file[0]), standardize="unit", missing=missing)
    with pytest.raises(ValueError, match='"center" or "unit" or "hwe"'):
        call(bgen_fast.open(file[0]), standardize=True)


def test_the_operator_has_the_same_values_in_both_directions(pair):
    sparse = package("scipy.sparse")
    view, expected = pair
    matrix, rng = expected.dosages(missing="mean"), np.random.default_rng(0)
    content = pickle.dumps(view.as_linear_operator())
    assert b"bgen_fast._" not in content
    operator = pickle.loads(content)
    assert (operator.shape, operator.dtype) == (matrix.shape, np.float64)
    for ours, theirs in ((operator, matrix), (operator.T, matrix.T), (operator.H, matrix.T)):
        y = rng.normal(size=(theirs.shape[1], 3))
        for other in (y, y[:, 0], y[:, :1], y[:, 0] + 1j * y[:, 1], y * 1j):
            np.testing.assert_allclose(ours @ other, theirs @ other, 1e-9, 1e-9, strict=True)
        np.testing.assert_allclose(ours.matmat(sparse.csr_array(y)), theirs @ y, 1e-9, 1e-9)


@pytest.mark.parametrize("kind", list(KINDS)[:4])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("batch_size", [None, 1, 4])
def test_each_batch_is_what_its_view_decodes_to(file, kind, order, batch_size):
    view, expected = bgen_fast.open(file[0], threads=2)[:, 5:], file[1].take(samples=slice(5, None))
    allele = np.arange(len(view)) % 2
    options = KINDS[kind] | ({} if kind == "probabilities" else {"allele": allele})
    batches = list(getattr(view, f"iter_{kind}")(batch_size, order=order, **options))
    done = 0
    for batch, array in batches:
        rows = slice(done, done := done + len(batch))
        assert batch.variants.pos.tolist() == expected.take(rows).column("pos")
        assert array.flags[f"{order}_CONTIGUOUS"]
        own = {} if kind == "probabilities" else {"allele": allele[rows]}
        wanted = getattr(expected.take(rows), kind)(**own)
        assert array.shape == wanted.shape
        np.testing.assert_allclose(array, wanted, 1e-6)
    assert done == len(view)


@pytest.mark.parametrize("file", ["general"], indirect=True)
def test_a_width_holds_for_every_batch(file):
    bgen = bgen_fast.open(file[0])
    arrays = [array for _, array in bgen.iter_probabilities(2, width=6, dtype=float)]
    np.testing.assert_allclose(np.concatenate(arrays), file[1].probabilities(), 1e-12)
    batches = bgen.iter_haplotypes(5, unphased="split", width=2)
    assert [len(next(batches)[1]) for _ in range(2)] == [5, 5]
    with pytest.raises(bgen_fast.BgenError, match="variant 10"):
        next(batches)


def test_dask_takes_the_options(file):
    package("dask.array")
    bgen = bgen_fast.open(file[0])
    array = bgen.to_dask(chunks=4, dtype="float16", order="F", standardize="hwe")
    assert array.to_delayed()[0, 0].compute(scheduler="sync").flags.f_contiguous
    found = array.compute(scheduler="sync")
    assert array.dtype == found.dtype == np.float16
    np.testing.assert_allclose(found, standardized(file[1], "hwe"), 1e-3, 1e-7)
    assert array.name != bgen.to_dask(chunks=4, dtype="float16", order="F").name


@pytest.mark.parametrize("kind", list(KINDS)[:4])
def test_export_in_fortran_order(file, kind, tmp_path, monkeypatch):
    monkeypatch.setattr("bgen_fast._decode.batches.TRANSPOSED_BYTES_A_THREAD", 9_000)
    monkeypatch.setattr("bgen_fast._cli.export.npy.JOINED_BYTES", 5_000)
    more = {"calls": [], "haplotypes": ["--unphased", "split"]}.get(kind, ["--dtype", "float16"])
    run("export", file[0], "-o", tmp_path / "x.npy", "--kind", kind, "--order", "F", *more)
    found = np.load(tmp_path / "x.npy")
    assert found.flags.f_contiguous
    assert found.dtype == {"calls": np.int8, "haplotypes": np.float32}.get(kind, np.float16)
    np.testing.assert_allclose(found, getattr(file[1], kind)(), 1e-3, 1e-7)
    assert len(list(tmp_path.iterdir())) == 3


def test_export_standardizes_a_pipe(file, tmp_path):
    words = ["export", "-", "-o", tmp_path / "x.npy", "--standardize", "unit", "--order", "F"]
    run(*words, stdin=file[0].read_bytes())
    np.testing.assert_allclose(
        np.load(tmp_path / "x.npy"), standardized(file[1], "unit"), 1e-6, 1e-12
    )
    for more, cause in [
        (["-o", "y.npy", "--standardize", "unit", "--missing", "0"], "--missing cannot be given"),
        (["-o", "y.npz", "--standardize", "unit"], "--standardize has no meaning"),
        (["-o", "y.npz", "--dtype", "float16"], "no sparse matrices of float16"),
        (["-o", "y.bgen", "--order", "F"], "--order has no meaning"),
    ]:
        assert cause in failure("export", file[0], *more, status=2)
