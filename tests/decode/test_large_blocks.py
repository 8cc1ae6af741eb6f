"""Large blocks that shrank a lot, through our own inflater and through a library."""

import zlib
from dataclasses import replace

import numpy as np
import pytest
from support import builder, reference
from support.checks import assert_product, assert_same, codec_route

import bgen_fast

PERIOD = 251
MIXED = np.random.default_rng(0).integers(1, 3, PERIOD)
SHAPES = {
    "8 bits": (190_003, {}),
    "missing": (190_003, {"missing_rate": 0.1}),
    "3 bits, haploids": (400_001, {"bits": 3, "ploidy": MIXED}),
    "10 bits": (160_001, {"bits": 10}),
    "16 bits, phased, haploids": (150_001, {"bits": 16, "phased": True, "ploidy": MIXED}),
    "31 bits": (70_001, {"bits": 31}),
    "three alleles": (100_001, {"n_alleles": 3}),
    "layout 1": (100_001, {"layout": 1, "missing_rate": 0.1}),
}


@pytest.fixture(autouse=True, params=["inflater", "zlib-ng"])
def route(request):
    with codec_route(request.param):
        yield


def repeated(n_samples, **fields):
    """A variant that repeats a short one, and the reference's dosages for it."""
    short = builder.random_variant(1, PERIOD, common_rate=0.8, **fields)
    samples = np.arange(n_samples) % PERIOD
    expected = reference.read(builder.build([short], layout=fields.get("layout", 2)))
    return short.take(samples), expected, samples


@pytest.mark.parametrize("shape", SHAPES)
def test_values_are_right(tmp_path, shape):
    n_samples, fields = SHAPES[shape]
    variant, expected, samples = repeated(n_samples, **fields)
    path = builder.write(tmp_path / "a.bgen", [variant], layout=fields.get("layout", 2))
    bgen = bgen_fast.open(path)
    rng = np.random.default_rng(2)
    for chosen in (slice(None), rng.random(n_samples) < 0.8, rng.integers(0, n_samples, 1000)):
        view, kept = bgen[:, chosen], samples[chosen]
        dosages = expected.dosages()[:, kept]
        assert_same(view.dosages(dtype=np.float64), dosages)
        assert_same(view.calls(), expected.calls(0.9, 1)[:, kept])
        assert_same(view.missing(), expected.missing()[:, kept])
        np.testing.assert_allclose(view.probabilities(), expected.probabilities()[:, kept], 1e-6)
        mean = np.nanmean(dosages)
        filled, y = np.nan_to_num(dosages, nan=mean), rng.normal(size=(len(kept), 2))
        np.testing.assert_allclose(view.dosages(missing="mean"), filled, 1e-6)
        stats = view.stats(dot=y)
        np.testing.assert_allclose([stats.mean[0], stats.variance[0]], [mean, np.nanvar(dosages)])
        assert_product(stats.dot, filled, y)
        assert_product(view.score([[3.0]]), filled.T, np.array([[3.0]]))


@pytest.fixture(scope="module")
def plain():
    variant, expected, samples = repeated(190_003)
    return variant, expected.dosages()[:, samples].astype(np.float32)


@pytest.mark.parametrize("place", [0.3, 0.6, 0.99, 1])
@pytest.mark.parametrize("method", ["dosages", "stats", "ploidy"])
def test_damage_anywhere_is_an_error(tmp_path, plain, place, method):
    content = bytearray(builder.build([plain[0]]))
    stream = len(content) - len(builder.genotype_block(builder.probability_data(plain[0]))) + 8
    # One flipped bit may only turn a match into another that copies the same bytes.
    at = int((len(content) - 4) * place)
    content[at : at + 4] = bytes(byte ^ 0x55 for byte in content[at : at + 4])
    with pytest.raises(zlib.error):
        zlib.decompress(content[stream:])
    (tmp_path / "a.bgen").write_bytes(content)
    with pytest.raises(bgen_fast.BgenError, match="variant 0"):
        getattr(bgen_fast.open(tmp_path / "a.bgen"), method)()


@pytest.mark.parametrize("oddity", [{"surplus": b"xyz"}, {"overstated_by": 9}])
def test_what_is_tolerated_in_small_blocks_is_in_large_ones(tmp_path, plain, oddity):
    path = builder.write(tmp_path / "a.bgen", [replace(plain[0], **oddity)])
    assert_same(bgen_fast.open(path).dosages(), plain[1])


@pytest.mark.parametrize(
    ("oddity", "message"),
    [
        ({"short_by": 2, "overstated_by": 2}, "bytes of genotype data"),
        ({"surplus": b"xyz", "overstated_by": -3}, "found more"),
    ],
)
def test_a_stream_of_another_length_than_stated_is_an_error(tmp_path, plain, oddity, message):
    path = builder.write(tmp_path / "a.bgen", [replace(plain[0], **oddity)])
    with pytest.raises(bgen_fast.BgenError, match=message):
        bgen_fast.open(path).dosages()
