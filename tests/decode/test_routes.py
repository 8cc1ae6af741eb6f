"""Codec routes, instruction sets and thread counts change the speed and nothing else."""

import ast
import os
import platform
import subprocess

import numpy as np
import pytest
import zstandard
from support import builder, reference, streams
from support.checks import (
    Options,
    assert_identical,
    assert_same,
    check_view,
    codec_route,
    decoded,
    instruction_set,
    run_python,
)
from support.resources import tool

import bgen_fast
from bgen_fast import BgenError
from bgen_fast._decode import arrays
from bgen_fast._format import codecs
from bgen_fast._native.core import isa
from bgen_fast._native.sinks import dense

ROUTES = [
    "auto",
    "tokens",
    "inflater",
    "libraries",
    "zlib-ng",
    "libdeflate",
    "python",
    "python-zlib-ng",
    "python-libdeflate",
]
COMPRESSED = [encoding for encoding in builder.ENCODINGS if encoding[1] != "none"]


@pytest.fixture(params=ROUTES)
def route(request):
    with codec_route(request.param):
        yield request.param


@pytest.fixture(scope="module", params=COMPRESSED, ids=lambda e: f"layout{e[0]}-{e[1]}")
def compressed(request, folder):
    """Blocks that shrink a hundredfold beside blocks that hardly shrink."""
    layout, compression = request.param
    variants = [
        builder.random_variant(seed, 64, layout=layout, common_rate=rate).take(
            np.arange(5_000) % 64
        )
        for seed, rate in enumerate([1, 0.9])
    ]
    variants.append(builder.random_variant(0, 5_000, layout=layout, certain_rate=0.95))
    path = folder / f"{layout}{compression}.bgen"
    builder.write(path, variants, layout=layout, compression=compression)
    return path, reference.read(path).dosages()


def test_each_route_decodes(compressed, route):
    path, dosages = compressed
    for threads in (1, 3):
        with bgen_fast.open(path, threads=threads) as bgen:
            assert_same(bgen.dosages(dtype=float), dosages)
            assert_same(np.vstack([x for _, x in bgen.iter_dosages(1, dtype=float)]), dosages)


def test_each_route_checks_the_checksum(compressed, route, tmp_path):
    path, dosages = compressed
    content = bytearray(path.read_bytes())
    content[-1] ^= 1
    (tmp_path / "x.bgen").write_bytes(content)
    with bgen_fast.open(tmp_path / "x.bgen", threads=1) as bgen:
        with pytest.raises(BgenError, match=r"x\.bgen"):
            bgen.dosages()
        assert_same(bgen[:2].dosages(dtype=float), dosages[:2])


@pytest.mark.parametrize("compression", ["zlib", "zstd"])
def test_each_route_weighs_the_stated_length(route, tmp_path, compression):
    variants = [builder.random_variant(0, 50, overstated_by=n) for n in (0, 1, 64, -1)]
    path = builder.write(tmp_path / "x.bgen", variants, compression=compression)
    with bgen_fast.open(path) as bgen:
        check_view(bgen[:3], reference.read(path, limit=3))
        with pytest.raises(BgenError, match=r"x\.bgen"):
            bgen[3].dosages()


def test_build_info_names_the_routes(route):
    routes = bgen_fast.build_info()["codecs"]
    assert routes.keys() == {"zlib-ng", "libdeflate", "zstd"}
    # The fallback is right but slow, so nothing else would show that a new wheel needs it.
    assert set(routes.values()) == {"python" if "python" in route else "native"}


# Functions that the wheels call through the dynamic linker, as another release might have them.
OTHER_RELEASES = """
long HUF_decompress4X_hufOnly_wksp(void) { return -20; }
long HUF_decompress1X1_DCtx_wksp(void) { return -20; }
int zng_inflateReset2(void) { return -2; }
int libdeflate_deflate_decompress_ex(void) { return 1; }
"""
BESIDE_OTHER_RELEASES = """
import ctypes, sys
import bgen_fast
{before}
ctypes.CDLL(sys.argv[2], ctypes.RTLD_GLOBAL)
{after}
print(bgen_fast.open(sys.argv[1]).dosages(dtype=float).sum(), bgen_fast.build_info()["codecs"])
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc's dynamic linker")
@pytest.mark.parametrize("compression", ["zlib", "zstd"])
@pytest.mark.parametrize(
    ("before", "after", "route"),
    [
        ("", "", "native"),
        ("bgen_fast.build_info()", "", "native"),
        ("", "import deflate, zlib_ng.zlib_ng, zstandard._cffi", "python"),
    ],
)
def test_other_releases_of_the_codecs_in_the_process(tmp_path, compression, before, after, route):
    source, library = tmp_path / "other.c", tmp_path / "libother.so"
    source.write_text(OTHER_RELEASES)
    compiler, *flags = os.environ.get("CC", "cc").split()
    subprocess.run([tool(compiler), *flags, "-shared", "-fPIC", source, "-o", library], check=True)
    copies = np.random.default_rng(0).binomial(2, 0.3, 20_000)
    path = builder.write(tmp_path / "x.bgen", [builder.hard_calls(copies)], compression=compression)
    code = BESIDE_OTHER_RELEASES.format(before=before, after=after)
    total, routes = run_python(code, path, library, BGEN_FAST_CODEC="libraries").split(" ", 1)
    assert (float(total), set(ast.literal_eval(routes).values())) == (copies.sum(), {route})


def test_each_route_takes_a_zstd_window_above_128_mib(tmp_path, route):
    block = builder.probability_data(builder.hard_calls([0, 1, 2] * 100))
    options = zstandard.ZstdCompressionParameters(compression_level=1, window_log=28)
    stream = zstandard.ZstdCompressor(compression_params=options).compressobj()
    frame = stream.compress(block) + stream.flush()
    (tmp_path / "x.bgen").write_bytes(streams.bgen_of("zstd", 300, [(block, frame)]))
    assert bgen_fast.open(tmp_path / "x.bgen").dosages().tolist() == [[0, 1, 2] * 100]


def test_build_info_names_the_instruction_set():
    assert "scalar" in isa.usable()
    for name in isa.usable():
        with instruction_set(name):
            info = bgen_fast.build_info()
        assert (info["isa"], list(info["usable_isas"])) == (name, isa.usable())
        assert info["version"] == bgen_fast.__version__


def test_unknown_switches_are_refused():
    with pytest.raises(ValueError, match="mmx"):
        isa.use("mmx")
    with pytest.raises(ValueError, match="brotli"):
        codecs.use_routes("brotli")


def test_switches_in_the_environment():
    code = "import bgen_fast; print(bgen_fast.build_info())"
    info = ast.literal_eval(run_python(code, BGEN_FAST_ISA="scalar", BGEN_FAST_CODEC="python"))
    assert (info["isa"], set(info["codecs"].values())) == ("scalar", {"python"})


@pytest.fixture(scope="module")
def varied(folder):
    shapes = [{}, {"bits": 16, "phased": True}, {"bits": 11}, {"ploidy": 3}, {"common_rate": 0.99}]
    variants = [builder.random_variant(0, 3_001, missing_rate=0.01, **shape) for shape in shapes]
    return builder.write(folder / "varied.bgen", variants * 12)


@pytest.mark.parametrize("samples", [slice(None), slice(None, None, -3)], ids=["all", "subset"])
def test_thread_counts_give_the_same_bits(varied, samples):
    def results(threads, mmap=True):
        with bgen_fast.open(varied, threads=threads, mmap=mmap) as bgen:
            return decoded(bgen[:, samples], Options(missing="mean"))

    alone = results(1)
    for others in (results(2), results(7, mmap=False), results(100)):
        assert_identical(others, alone)


def test_each_route_takes_and_refuses_the_same_zstd_frames(tmp_path, route):
    block = streams.rare_block(1, 300)
    path = tmp_path / "x.bgen"
    path.write_bytes(streams.bgen_of("zstd", 300, [(block, zstandard.compress(block))]))
    expected = reference.read(path).dosages()
    for name, compress in streams.COMPRESSORS["zstd"].items():
        stream = bytes(compress(block))
        path.write_bytes(streams.bgen_of("zstd", 300, [(block, stream)]))
        assert_same(bgen_fast.open(path).dosages(dtype="f8"), expected, name)
        for damaged in (stream[:-1], stream + b"\0", stream + zstandard.compress(b"x")):
            path.write_bytes(streams.bgen_of("zstd", 300, [(block, damaged)]))
            with pytest.raises(BgenError):
                bgen_fast.open(path).dosages()


COLLECTED_BY_A_WORKER = """
import gc, sys, threading
import bgen_fast
from bgen_fast._format import codecs

dropped, collected, inflate = threading.Event(), threading.Event(), codecs._zlib_ng
calls = []

def collecting(*arguments):
    calls.append(None)
    if len(calls) == 2:
        dropped.wait()
        gc.collect()
        collected.set()
    return inflate(*arguments)

codecs._zlib_ng = collecting
gc.disable()
cycle = [bgen_fast.open(sys.argv[1], threads=1).iter_dosages(1)]
cycle.append(cycle)
next(cycle[0])
del cycle
dropped.set()
assert collected.wait(20)
print(bgen_fast.open(sys.argv[1]).dosages().shape)
"""


def test_a_worker_may_finalise_its_own_iteration(tmp_path):
    path = builder.write(tmp_path / "x.bgen", [builder.hard_calls([0, 1])] * 9)
    output = run_python(COLLECTED_BY_A_WORKER, path, BGEN_FAST_CODEC="python-zlib-ng")
    assert output.strip() == "(9, 2)"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_stores_that_bypass_the_cache_fill_out_and_no_more(dtype, tmp_path, monkeypatch):
    monkeypatch.setattr(dense, "BYPASS_PAYS", True)
    monkeypatch.setattr(arrays, "BEYOND_CACHES", 0)
    path = tmp_path / "x.bgen"
    bgen_fast.simulate(path, 6_151, 17, min_maf=0.001, missing_rate=0.01)
    expected = reference.read(path).dosages()
    with codec_route("tokens"), bgen_fast.open(path, threads=2) as bgen:
        # The rows of an odd length start at every place in a cache line.
        for n in (1, 15, 2_048, 2_049, 6_151):
            padded = np.full(17 * n + 2, -7, dtype)
            out = padded[1:-1].reshape(17, n)
            assert_same(bgen[:, :n].dosages(out=out), expected[:, :n].astype(dtype))
            assert padded[0] == padded[-1] == -7
