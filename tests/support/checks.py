"""Compares what the library gives with the reference decoder, on every route."""

import os
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import bgen_fast
from bgen_fast._format import codecs
from bgen_fast._native.core import isa
from support import reference

COLUMNS = ("chrom", "pos", "rsid", "varid", "n_alleles", "allele0", "allele1", "offset")
DTYPES = (np.float32, np.float64)
FORCED_ROUTES = ("tokens", "inflater", "libraries")
TASKS = Path("/proc/self/task")


@dataclass(frozen=True)
class Options:
    allele: object = 1
    missing: object = np.nan
    haploid: str = "count"
    threshold: float = 0.9

    def for_dosages(self):
        return {"allele": self.allele, "missing": self.missing, "haploid": self.haploid}


DEFAULTS = Options()


@contextmanager
def instruction_set(name):
    before = isa.current()
    isa.use(name)
    try:
        yield
    except AssertionError as error:
        error.add_note(f"instruction set: {name}")
        raise
    finally:
        isa.use(before)


@contextmanager
def codec_route(name):
    codecs.use_routes(name)
    try:
        yield
    finally:
        codecs.use_routes(os.environ.get("BGEN_FAST_CODEC", "auto"))


def assert_same(actual, expected, name=""):
    """The same shape, dtype and values."""
    assert_array_equal(actual, expected, strict=True, err_msg=name)


def assert_identical(results, others):
    """Two dicts of arrays hold the same bits."""
    assert results.keys() == others.keys()
    for name, array in results.items():
        other = others[name]
        if (array.dtype, array.shape, array.tobytes()) != (
            other.dtype,
            other.shape,
            other.tobytes(),
        ):
            assert_same(array, other, name)
            raise AssertionError(f"{name}: a zero or a NaN has other bits")


def assert_close(actual, expected, rtol, atol, name):
    """As numpy's `assert_allclose`, which is slow enough to be kept for explaining a failure."""
    assert (actual.dtype, actual.shape) == (np.float64, expected.shape), name
    if not np.allclose(actual, expected, rtol, atol, equal_nan=True):
        assert_allclose(actual, expected, rtol, atol, err_msg=name)


def decoded(bgen, options=DEFAULTS, dtype=np.float32):
    """The result of every decode method, by name."""
    return {
        "dosages": bgen.dosages(dtype=dtype, **options.for_dosages()),
        "probabilities": bgen.probabilities(dtype=dtype),
        "by_haplotype": bgen.probabilities(dtype=dtype, by_haplotype=True),
        "haplotypes": bgen.haplotypes(dtype=dtype, allele=options.allele, unphased="split"),
        "calls": bgen.calls(threshold=options.threshold, allele=options.allele),
        "ploidy": bgen.ploidy(),
        "missing": bgen.missing(),
        "phased": bgen.phased(),
    }


def reference_arrays(expected, options):
    return {
        "dosages": expected.dosages(**options.for_dosages()),
        "probabilities": expected.probabilities(),
        "by_haplotype": expected.by_haplotype(),
        "haplotypes": expected.haplotypes(options.allele),
        "calls": expected.calls(options.threshold, options.allele),
        "ploidy": expected.ploidy(),
        "missing": expected.missing(),
        "phased": expected.phased(),
    }


def assert_rounded(actual, exact, dtype, ulps, name):
    """`actual` is `exact` rounded to `dtype`, give or take `ulps` (which may vary by cell)."""
    assert (actual.dtype, actual.shape) == (dtype, exact.shape), name
    assert actual.flags.c_contiguous, name
    rounded = exact.astype(dtype)
    if not np.array_equal(actual, rounded, equal_nan=True):
        close = np.abs(actual - rounded) <= ulps * np.spacing(np.abs(rounded))
        assert_same(np.where(close, rounded, actual), rounded, name)


def assert_decoded(results, wanted, options, dtype):
    """Only means, products of haplotypes and shares of a dosage may be rounded more than once."""
    phased = wanted["phased"][:, None, None]
    ulps = {
        "dosages": 4 * (wanted["missing"] & isinstance(options.missing, str)),
        "probabilities": phased * 3 * wanted["ploidy"][:, :, None].astype(int),
        "by_haplotype": 0,
        "haplotypes": ~phased * 2,
    }
    for name, actual in results.items():
        if name in ulps:
            assert_rounded(actual, wanted[name], dtype, ulps[name], name)
        else:
            assert_same(actual, wanted[name], name)


def check_decoding(bgen, expected, options=DEFAULTS, dtypes=DTYPES):
    """Every decode method is right, and every instruction set and route gives the same bits."""
    assert bgen.shape == expected.shape
    wanted = reference_arrays(expected, options)
    for dtype in dtypes:
        first = None
        for name in isa.usable():
            with instruction_set(name):
                results = decoded(bgen, options, dtype)
                if first is None:
                    assert_decoded(first := results, wanted, options, dtype)
                else:
                    assert_identical(results, first)
        for route in FORCED_ROUTES:
            with codec_route(route):
                assert_identical(decoded(bgen, options, dtype), first)


def assert_stats(stats, wanted):
    for name in reference.STATS:
        assert_close(stats[name], wanted[name], 1e-9, 1e-11, name)


def assert_product(actual, left, right, name=""):
    """`actual` is `left @ right` within the rounding of float64 sums; float32 would fail."""
    largest = np.nanmax(np.abs(left), initial=1) * np.abs(right).sum(axis=0).max(initial=0)
    assert_close(actual, left @ right, 0, 1e-13 * largest, name)


def check_reductions(bgen, expected, options=DEFAULTS, n_columns=3):
    """`stats`, `dot` and `score` are right on every instruction set, and alike on each route."""
    rng = np.random.default_rng(0)
    y = rng.normal(1, 2, (bgen.n_samples, n_columns))
    weights = rng.normal(1, 2, (bgen.n_variants, n_columns))
    keywords = options.for_dosages()
    if not isinstance(options.missing, str) and np.isnan(options.missing):
        keywords["missing"] = "mean"
    dosages, stats = expected.dosages(**keywords), expected.stats(options.allele)
    for name in isa.usable():
        with instruction_set(name):
            assert_stats(bgen.stats(allele=options.allele), stats)
            assert_product(bgen.dot(y, **keywords), dosages, y, "dot")
            assert_product(bgen.score(weights, **keywords), dosages.T, weights, "score")
    results = []
    for route in FORCED_ROUTES:
        with codec_route(route):
            products = {"dot": bgen.dot(y, **keywords), "score": bgen.score(weights, **keywords)}
            results.append(products | dict(bgen.stats(allele=options.allele)))
    for others in results[1:]:
        assert_identical(results[0], others)


def check_names(bgen, expected, columns=COLUMNS):
    for name in columns:
        assert getattr(bgen.variants, name).tolist() == expected.column(name), name
    assert [bgen.variants.alleles(i) for i in range(len(bgen))] == expected.column("alleles")


def check_view(bgen, expected, columns=COLUMNS):
    """`bgen` holds these variants and samples, in this order."""
    assert (bgen.n_variants, bgen.n_samples) == bgen.shape == expected.shape
    assert len(bgen) == bgen.n_variants
    check_names(bgen, expected, columns)
    assert_same(bgen.dosages(dtype=np.float64), expected.dosages())
    if expected.samples is not None:
        assert bgen.samples.tolist() == expected.samples


def check_file(path, **open_options):
    """Everything that the library reads from `path` is what the reference reads."""
    expected = reference.read(path)
    with bgen_fast.open(path, **open_options) as bgen:
        header = bgen.header
        assert (header.layout, header.compression) == (expected.layout, expected.compression)
        assert (header.n_variants, header.n_samples) == expected.shape
        assert header.has_sample_ids is (expected.samples is not None)
        assert header.free_data == expected.free_data
        check_view(bgen, expected)
        check_decoding(bgen, expected)
        check_reductions(bgen, expected)


def run_python(code, *arguments, **environment):
    """The output of `code` in a new interpreter that imports the same bgen_fast."""
    environment["PYTHONPATH"] = str(Path(bgen_fast.__file__).parent.parent)
    result = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | environment,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def thread_ids():
    """Of native threads too. Linux only."""
    return set(os.listdir(TASKS))


def eventually(condition):
    """Whether `condition` comes true: a joined thread stays listed for a moment."""
    deadline = time.monotonic() + 10
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
