"""Blocks that are read from their tokens give the bits that the libraries' bytes give."""

import pickle
import struct
import zlib

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st
from support import reference, streams
from support.checks import (
    Options,
    assert_identical,
    check_decoding,
    check_reductions,
    codec_route,
    decoded,
)
from support.command import run

import bgen_fast
from bgen_fast._decode.arrays import survey

COMPRESSIONS = list(streams.COMPRESSORS)
# Each forced route, and the column of the survey that shows it.
ROUTES = {"tokens": "sparse", "inflater": "from_tokens"}


def opened(tmp_path, compression, n, pairs, **options):
    path = tmp_path / f"{len(list(tmp_path.iterdir()))}.bgen"
    path.write_bytes(streams.bgen_of(compression, n, pairs))
    return bgen_fast.open(path, **options)


def from_tokens(view, column="sparse"):
    return survey(view._selection)[column].astype(bool).tolist()


def stored(blocks, n):
    """The probabilities that the bytes stand for, by numpy alone."""
    for block in blocks:
        phased, bits = block[8 + n : 10 + n]
        a, b = np.frombuffer(block, f"<u{bits // 8}", offset=10 + n).reshape(n, 2).T / (2**bits - 1)
        first = (a * b, a * (1 - b) + (1 - a) * b) if phased else (a, b)
        yield np.where(np.frombuffer(block, np.uint8, n, 8) == 2, first, np.nan).T


@pytest.mark.parametrize("compression", COMPRESSIONS)
@pytest.mark.parametrize(
    "n",
    [
        1,
        2,
        31,
        33,
        600,
        9_000,
        *(pytest.param(n, marks=pytest.mark.thorough) for n in (50_001, 200_003)),
    ],
)
def test_every_compressor(tmp_path, compression, n):
    pairs = [pair for _, *pair in streams.assorted(compression, [n, n], seed=n)]
    bgen = opened(tmp_path, compression, n, pairs)
    for route, column in ROUTES.items():
        with codec_route(route):
            assert all(from_tokens(bgen, column))
            for row, wanted in enumerate(stored([block for block, _ in pairs], n)):
                found = bgen[row].probabilities(dtype=float)[0, :, :2]
                assert np.allclose(found, wanted, 0, 1e-12, equal_nan=True), row


@settings(max_examples=150, deadline=None)
@given(
    compressor=st.sampled_from(
        [(c, name) for c in COMPRESSIONS for name in streams.COMPRESSORS[c]]
    ),
    # Each is a literal's seed, and then a match's distance and length.
    tokens=st.lists(
        st.tuples(
            st.integers(0, 255),
            st.integers(1, 40) | st.integers(1, 9_000),
            st.integers(0, 300) | st.integers(2_000, 9_000),
        ),
        min_size=1,
        max_size=30,
    ),
    first_missing=st.none() | st.integers(0, 9_000),
)
def test_the_inflater_copies_matches_of_any_distance_and_length(
    tmp_path_factory, compressor, tokens, first_missing
):
    values = bytearray()
    for seed, distance, length in tokens:
        values += np.random.default_rng(seed).bytes(max(distance - len(values), 1 + seed % 40))
        values += (values[-distance:] * (length // distance + 1))[:length]
    n = len(values) // 2 + 1
    ploidy = np.full(n, 2, np.uint8)
    if first_missing is not None:
        ploidy[first_missing % n :: 3_001] = 130
    block = struct.pack("<IHBB", n, 2, 2, 2) + ploidy.tobytes() + b"\1\10"
    block += bytes(values).ljust(2 * n)
    compression, name = compressor
    pairs = [(block, bytes(streams.COMPRESSORS[compression][name](block)))]
    bgen = opened(tmp_path_factory.mktemp("matches"), compression, n, pairs)
    wanted = np.frombuffer(block, np.uint8, offset=10 + n).reshape(n, 2) / 255
    wanted[ploidy == 130] = np.nan
    with codec_route("inflater"):
        assert from_tokens(bgen, "from_tokens") == [True]
        np.testing.assert_array_equal(bgen.haplotypes(allele=0, dtype=float)[0], wanted)


@pytest.fixture(scope="module", params=COMPRESSIONS)
def wide(request, tmp_path_factory):
    """Over three of the products' tiles, of which some are sparse and some are not."""
    n = 13_000
    blocks = [block for _, block, _ in streams.assorted(request.param, [n])][:20]
    for seed, base in enumerate(streams.BASES):
        rare, common = (streams.rare_block(seed, n, base=base, rate=rate) for rate in (0.001, 0.9))
        for start in (10 + n, 10 + n + 9_000):
            blocks.append(rare[:start] + common[start : start + 6_000] + rare[start + 6_000 :])
    compress = streams.COMPRESSORS[request.param]["level3"]
    pairs = [(block, compress(block)) for block in blocks]
    return opened(tmp_path_factory.mktemp("wide"), request.param, n, pairs, threads=2)


def everything(view, options):
    rng = np.random.default_rng(0)
    results = decoded(view, options) | dict(view.stats(allele=options.allele))
    keywords = options.for_dosages() | {"missing": "mean"}
    for k in (1, 5):
        y, weights = rng.normal(size=(view.n_samples, k)), rng.normal(size=(len(view), k))
        results[f"dot {k}"] = view.dot(y, **keywords)
        results[f"both {k}"] = view.stats(allele=options.allele, dot=y).dot
        results[f"score {k}"] = view.score(weights, **keywords | {"allele": k % 5})
    return results


RNG = np.random.default_rng(1)
SUBSETS = {
    "all": slice(None),
    "none": slice(0),
    "most": RNG.random(13_000) < 0.8,
    "late": slice(9_000, None),
    "few": np.sort(RNG.choice(13_000, 500, replace=False)),
    "shuffled": RNG.permutation(13_000)[:11_000],
    "repeats": RNG.integers(13_000, size=20_000),
    "one-again": np.zeros(3_000, int),
}


@pytest.mark.parametrize("subset", SUBSETS)
def test_the_route_changes_no_bit(wide, subset):
    view = wide[:, SUBSETS[subset]]
    for options in (Options(), Options("minor", "mean", "double", 0.5)):
        with codec_route("libraries"):
            assert not any(from_tokens(view, "from_tokens"))
            wanted = everything(view, options)
        for route, column in ROUTES.items():
            with codec_route(route):
                assert all(from_tokens(view, column))
                assert_identical(everything(view, options), wanted)


def test_the_route_changes_no_output_file(wide, tmp_path):
    path = wide._selection.parts[0].file.options.location
    outputs = []
    for route in (*ROUTES, "libraries"):
        with codec_route(route):
            wide[:, ::-3].write(tmp_path / "x.bgen")
            vcf = run("export", path, "-o", "-", "--ref-allele", "last", "--region", "1:0-5")
            outputs.append(((tmp_path / "x.bgen").read_bytes(), vcf, bgen_fast.validate(path)))
    assert outputs[0] == outputs[1] == outputs[2]


@pytest.mark.parametrize("opening", [None, "carriers", "missing"])
def test_against_the_reference(tmp_path, opening):
    blocks = [
        streams.rare_block(seed, 70, bits, phased, base, 0.1, 0.05, opening)
        for seed, base in enumerate(streams.BASES)
        for bits, phased in ((8, False), (16, True))
    ]
    pairs = [(block, zlib.compress(block)) for block in blocks]
    bgen = opened(tmp_path, "zlib", 70, pairs)
    expected = reference.read(streams.bgen_of("zlib", 70, pairs))
    with codec_route("tokens"):
        assert all(from_tokens(bgen))
        check_decoding(bgen, expected)
        check_reductions(bgen[:, ::-2], expected.take(samples=slice(None, None, -2)))


@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_the_rule_takes_rare_variants_whoever_comes_first(tmp_path, compression):
    n, compress = 100_000, streams.COMPRESSORS[compression]["level6"]
    rare = [
        streams.rare_block(seed, n, bits, phased, base, 1e-4, 1e-4, opening)
        for seed, opening in enumerate([None, "carriers", "missing"] * 3)
        for base in streams.BASES
        for bits, phased in ((8, False), (16, False), (8, True))
    ]
    # This shrinks as much, but its overlapping matches stand for too many carriers.
    periodic = streams.rare_block(0, n)[: 10 + n] + bytes([255, 0, 255, 0, 0, 255, 255, 0]) * (
        n // 4
    )
    others = [streams.rare_block(1, n, rate=rate) for rate in (0.02, 0.3)]
    blocks = [*rare, *others, periodic]
    bgen = opened(tmp_path, compression, n, [(block, compress(block)) for block in blocks])
    with codec_route("auto"):
        assert from_tokens(bgen) == [True] * len(rare) + [False] * 3
        assert from_tokens(bgen[-3:], "from_tokens") == [True, False, True]
        assert bgen[-1].stats().frequency.tolist() == [0.125]
        assert "Read from tokens" in run("bench", tmp_path / "0.bgen", "--seconds", 0)


def test_what_the_readers_decline_goes_to_the_library(tmp_path):
    block = streams.rare_block(0, 50, rate=0.1)
    reserved_bit = block[:9] + b"\x42" + block[10:]
    checked = zstandard.ZstdCompressor(write_checksum=True).compress
    pairs = [(block, checked(block)), (block + b"\0", zstandard.compress(block))]
    pairs.append((reserved_bit, zstandard.compress(reserved_bit)))
    bgen = opened(tmp_path, "zstd", 50, pairs)
    with codec_route("tokens"):
        assert not any(from_tokens(bgen))
        found = bgen.probabilities(dtype=float)[:, :, :2]
    np.testing.assert_array_equal(found, list(stored([block] * 3, 50)))


@pytest.mark.parametrize("compression", COMPRESSIONS)
def test_damage_gives_what_the_library_gives(tmp_path, compression):
    block = streams.rare_block(1, 300, rate=0.02, missing=0.01)
    stream = streams.COMPRESSORS[compression]["level9"](block)
    number = int.from_bytes(stream, "little")
    damaged = [
        (number ^ 1 << bit).to_bytes(len(stream), "little") for bit in range(8 * len(stream))
    ]
    damaged += [stream[:size] for size in range(len(stream))]
    bgen = opened(tmp_path, compression, 300, [(block, some) for some in damaged], threads=1)

    def outcome(view):
        try:
            return pickle.dumps(view.probabilities())
        except bgen_fast.BgenError as error:
            return str(error)

    with codec_route("libraries"):
        found = [outcome(bgen[row]) for row in range(len(bgen))]
    for route in ROUTES:
        with codec_route(route):
            assert found == [outcome(bgen[row]) for row in range(len(bgen))]
    assert {type(some) for some in found} == {bytes, str}
