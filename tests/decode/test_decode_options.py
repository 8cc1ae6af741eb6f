"""The options of the decode methods, their errors, and `out=`."""

from math import nan

import numpy as np
import pytest
from numpy.lib.stride_tricks import as_strided
from numpy.testing import assert_allclose, assert_array_equal
from support import builder, reference
from support.builder import Variant, hard_calls
from support.checks import DTYPES, assert_same

import bgen_fast

FLOAT_METHODS = ["dosages", "probabilities", "haplotypes"]
ALLELE_METHODS = ["dosages", "haplotypes", "calls", "stats"]
WRONG_ARGUMENT = (TypeError, ValueError)


@pytest.fixture
def opened(tmp_path):
    def opened(*variants, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.bgen"
        return bgen_fast.open(builder.write(path, variants, **options))

    return opened


@pytest.fixture(scope="module")
def path(folder):
    return builder.random_file(folder / "x.bgen", 4, 37, phased=True, missing_rate=0.1)


@pytest.fixture
def bgen(path):
    with bgen_fast.open(path) as bgen:
        yield bgen


def test_defaults(opened):
    bgen = opened(Variant([[255, 0], [51, 102], [0, 25], [0, 26], [0, 0]], missing=[4]))
    assert_same(bgen.dosages(), np.float32([[0, 306 / 255, 485 / 255, 484 / 255, nan]]))
    assert_same(bgen.probabilities()[0, 1], np.float32([0.2, 0.4, 0.4]))
    assert_same(bgen.calls(), np.int8([[0, -1, 2, -1, -1]]))
    assert_same(bgen.ploidy(), np.uint8([[2] * 5]))
    assert_same(bgen.missing(), np.array([[False] * 4 + [True]]))
    assert_same(bgen.phased(), np.array([False]))


@pytest.mark.parametrize("dtype", DTYPES)
def test_certain_genotypes_are_exact_at_every_depth(opened, dtype):
    bgen = opened(*(hard_calls([0, 1, 2] * 23, bits=bits) for bits in range(1, 33)))
    assert_same(bgen.dosages(dtype=dtype), np.array([[0, 1, 2] * 23] * 32, dtype))
    assert_same(bgen.dosages(dtype=dtype, allele=0), np.array([[2, 1, 0] * 23] * 32, dtype))


def test_every_8_bit_pair(opened):
    first, second = np.indices((256, 256)).reshape(2, -1)
    rows = np.column_stack([first, second]).tolist()
    bgen = opened(Variant(rows), Variant(rows, phased=True))
    last = np.maximum(255 - first - second, 0)
    for dtype in DTYPES:
        counts = np.array([second + 2 * last, 510 - first - second])
        assert_same(bgen.dosages(dtype=dtype), (counts / 255).astype(dtype))
        weights = np.column_stack([first, second, last])
        assert_same(bgen[0].probabilities(dtype=dtype)[0], (weights / 255).astype(dtype))


@pytest.mark.parametrize("dtype", ["float64", float, np.dtype("f8")])
@pytest.mark.parametrize("method", FLOAT_METHODS)
def test_spellings_of_dtype(bgen, method, dtype):
    assert getattr(bgen, method)(dtype=dtype).dtype == np.float64


@pytest.mark.parametrize("dtype", [np.uint16, np.int32, np.complex64, ">f4"])
@pytest.mark.parametrize("method", FLOAT_METHODS)
def test_unsupported_dtype(bgen, method, dtype):
    with pytest.raises(ValueError, match="float32"):
        getattr(bgen, method)(dtype=dtype)


@pytest.mark.parametrize(
    "allele", [np.int8(0), [0, 1, 1, 0], (1, 0, 0, 0), np.uint8([1, 9, 0, 9, 1, 9, 0, 9])[::2]]
)
def test_forms_of_allele(bgen, path, allele):
    assert_same(bgen.dosages(allele=allele, dtype=float), reference.read(path).dosages(allele))


def test_alleles_follow_the_views_variants(bgen, path):
    expected = reference.read(path).take([3, 0, 3])
    assert_same(bgen[[3, 0, 3]].dosages(allele=[0, 1, 1], dtype=float), expected.dosages([0, 1, 1]))


@pytest.mark.parametrize(
    "allele", [2, -1, 2**16, 2**32 + 1, [0, 1, 2, 0], [0, -1, 0, 0], [0, 1], [[0, 1, 0, 1]]]
)
@pytest.mark.parametrize("method", ALLELE_METHODS)
def test_allele_that_is_absent_or_misshapen(bgen, method, allele):
    with pytest.raises(ValueError, match="allele"):
        getattr(bgen, method)(allele=allele)


@pytest.mark.parametrize("allele", [0.5, "G", None, [0.0, 1.5, 0.0, 0.0]])
def test_allele_that_is_no_integer(bgen, allele):
    with pytest.raises(WRONG_ARGUMENT, match="allele"):
        bgen.dosages(allele=allele)


def test_a_third_allele_needs_every_variant_to_have_one(opened):
    bgen = opened(Variant([[0, 0, 0, 255, 0]], alleles="ACG"), hard_calls([1]))
    assert bgen[0].dosages(allele=2).tolist() == [[1]]
    assert bgen.dosages(allele=[2, 1]).tolist() == [[1], [1]]
    with pytest.raises(ValueError, match="allele"):
        bgen.dosages(allele=2)


def test_single_allele(opened):
    bgen = opened(Variant([[], []], alleles="A", missing=[1]))
    assert_array_equal(bgen.dosages(), [[0, nan]])
    assert_array_equal(bgen.dosages(allele=0), [[2, nan]])
    assert_array_equal(bgen.probabilities(), [[[1], [nan]]])
    assert (bgen.variants.allele1.tolist(), bgen.variants.alleles(0)) == ([""], ("A",))
    with pytest.raises(ValueError, match="allele"):
        bgen.dosages(allele=2)


@pytest.mark.parametrize("missing", [0, -9, 0.1, np.float32(3), np.inf])
def test_missing_as_a_number(opened, missing):
    dosages = opened(hard_calls([1, None])).dosages(missing=missing, allele=0, dtype=float)
    assert dosages.tolist() == [[1, missing]]


def test_mean_is_over_the_views_called_samples(opened):
    bgen = opened(hard_calls([0, 1, 2, None]), hard_calls([None] * 4))
    assert bgen.dosages(missing="mean").tolist() == [[0, 1, 2, 1], [0, 0, 0, 0]]
    assert bgen[0, [3, 2, 1]].dosages(missing="mean").tolist() == [[1.5, 2, 1]]
    assert bgen[0, [0, 2, 2, 2, 3]].dosages(missing="mean").tolist() == [[0, 2, 2, 2, 1.5]]
    assert bgen[0, 3].dosages(missing="mean", allele=0).tolist() == [[0]]


def test_doubling_touches_haploids_only(opened):
    rows = [[0], [0, 255], [0, 0, 0], [], [0]]
    bgen = opened(Variant(rows, ploidy=[1, 2, 3, 0, 1], missing=[4]))
    assert bgen.dosages(missing=-1).tolist() == [[1, 1, 3, 0, -1]]
    assert bgen.dosages(haploid="double", missing=-1).tolist() == [[2, 1, 3, 0, -1]]
    assert bgen.dosages(haploid="double", missing="mean").tolist() == [[2, 1, 3, 0, 1.5]]


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("dosages", "missing", "median"),
        ("dosages", "missing", None),
        ("dosages", "missing", [0, 1]),
        ("dosages", "haploid", "triple"),
        ("dosages", "haploid", True),
        ("haplotypes", "unphased", "ignore"),
        ("calls", "threshold", 1.01),
        ("calls", "threshold", -0.1),
        ("calls", "threshold", nan),
        ("calls", "threshold", "high"),
    ],
)
def test_bad_option_is_named(bgen, method, name, value):
    with pytest.raises(WRONG_ARGUMENT, match=name):
        getattr(bgen, method)(**{name: value})


def test_a_call_needs_the_threshold_to_be_reached(opened):
    bgen = opened(Variant([[204, 51], [203, 52], [0, 255]]))  # 204 / 255 is 0.8
    assert bgen.calls(threshold=0.8).tolist() == [[0, -1, 1]]
    assert bgen.calls(threshold=np.nextafter(0.8, 1)).tolist() == [[-1, -1, 1]]
    assert bgen.calls(threshold=1, allele=0).tolist() == [[-1, -1, 1]]
    assert bgen.calls(threshold=0, allele=0).tolist() == [[2, 2, 1]]


def test_tied_genotypes_get_no_call(opened):
    unphased = Variant([[85, 85], [100, 55], [55, 100], [86, 85]])
    # With both haplotypes at 1/3, a homozygote and the heterozygote are each at 4/9.
    phased = Variant([[85, 85], [170, 170], [84, 85], [86, 85]], phased=True)
    assert opened(unphased, phased).calls(threshold=0.3).tolist() == [
        [-1, -1, -1, 0],
        [-1, -1, 2, 1],
    ]


def test_a_call_is_of_a_genotype_not_of_an_allele_count(opened):
    bgen = opened(Variant([[127, 0, 0, 128, 0]], alleles="ACG"))  # AA or AG: surely no C
    assert bgen.calls().tolist() == [[-1]]
    assert bgen.calls(threshold=0.5).tolist() == [[0]]


def test_haplotypes_of_an_unphased_variant(opened):
    haploid = Variant([[0], [255]], ploidy=1)
    bgen = opened(Variant([[255, 0], [0, 0]], phased=True), haploid, hard_calls([1, 2]))
    assert_same(bgen[:2].haplotypes(), np.float32([[[0, 1], [1, 1]], [[1, nan], [0, nan]]]))
    assert bgen.haplotypes(unphased="split")[2].tolist() == [[0.5, 0.5], [1, 1]]
    for view in (bgen, opened(hard_calls([1], layout=1), layout=1)):
        with pytest.raises(ValueError, match="split"):
            view.haplotypes()


def test_last_axis_is_that_of_the_views_widest_variant(opened):
    bgen = opened(
        builder.random_variant(0, 2, ploidy=1),
        builder.random_variant(0, 2, ploidy=1, n_alleles=3),
        builder.random_variant(0, 2, ploidy=[2, 4]),
    )
    views = [bgen[0], bgen[1], bgen[2], bgen[2, 0], bgen]
    assert [view.probabilities().shape[2] for view in views] == [3, 6, 5, 5, 6]
    assert [view.haplotypes(unphased="split").shape[2] for view in views] == [2, 2, 4, 4, 4]


def test_triples_are_not_rescaled(opened):
    bgen = opened(Variant([[8192, 8192, 0], [0, 0, 49152], [1, 0, 0], [0, 0, 0]]), layout=1)
    assert_array_equal(bgen.probabilities()[0, :2], [[0.25, 0.25, 0], [0, 0, 1.5]])
    assert_array_equal(bgen.dosages(), [[0.25, 3, 0, nan]])
    assert_array_equal(bgen.dosages(allele=0), [[0.75, 0, 2 / 32768, nan]])


@pytest.mark.parametrize(
    ("method", "dtype"), [(m, d) for m in FLOAT_METHODS for d in DTYPES] + [("calls", np.int8)]
)
@pytest.mark.parametrize("samples", [slice(None), [5, 3, 3]])
def test_out_is_filled_and_nothing_around_it(bgen, path, method, dtype, samples):
    expected = getattr(reference.read(path).take(samples=samples), method)()
    space = np.full(expected.size + 130, 77, dtype)
    out = space[65:-65].reshape(expected.shape)  # off the vector alignment
    assert getattr(bgen[:, samples], method)(out=out) is out
    assert_allclose(out, expected, rtol=1e-6 if dtype == np.float32 else 1e-15)
    assert set(space[:65]) == set(space[-65:]) == {77}


def test_out_may_be_a_file(bgen, path, tmp_path):
    out = np.lib.format.open_memmap(tmp_path / "x.npy", "w+", np.float64, bgen.shape)
    bgen.dosages(out=out).flush()
    assert_same(np.load(tmp_path / "x.npy"), reference.read(path).dosages())


@pytest.mark.parametrize(("method", "needed"), [("probabilities", 3), ("haplotypes", 2)])
def test_last_axis_of_out(bgen, path, method, needed):
    out = getattr(bgen, method)(out=np.zeros((4, 37, needed + 2)))
    assert_allclose(out[:, :, :needed], getattr(reference.read(path), method)(), rtol=1e-15)
    assert np.isnan(out[:, :, needed:]).all()
    with pytest.raises(ValueError, match="out"):
        getattr(bgen, method)(out=np.zeros((4, 37, needed - 1)))


def test_out_too_narrow_for_a_later_variant(opened):
    bgen = opened(hard_calls([0, 1]), builder.random_variant(0, 2, ploidy=3))
    with pytest.raises(ValueError, match="out"):
        bgen.probabilities(out=np.zeros((2, 2, 3)))
    with pytest.raises(ValueError, match="out"):
        bgen.haplotypes(out=np.zeros((2, 2, 2)), unphased="split")


def read_only(array):
    array.flags.writeable = False
    return array


SPOILERS = {
    "too few variants": lambda out: out[1:],
    "too many samples": lambda out: np.concatenate([out, out], axis=1),
    "transposed": lambda out: out.T.copy(),
    "flat": np.ravel,
    "extra axis": lambda out: out[..., None],
    "part of a transpose": lambda out: np.asfortranarray(np.concatenate([out, out]))[: len(out)],
    "overlapping": lambda out: as_strided(out, strides=(out.itemsize,) * out.ndim),
    "broadcast": lambda out: as_strided(out, strides=(0, *out.strides[1:])),
    "strided": lambda out: np.repeat(out, 2, axis=1)[:, ::2],
    "reversed": lambda out: out[::-1],
    "read-only": read_only,
    "int32": lambda out: out.astype(np.int32),
    "big-endian": lambda out: out.astype(">f4"),
}


@pytest.mark.parametrize("method", [*FLOAT_METHODS, "calls"])
@pytest.mark.parametrize("fault", SPOILERS)
def test_wrong_out_is_refused_untouched(bgen, method, fault):
    out = SPOILERS[fault](np.full_like(getattr(bgen, method)(), 77))
    with pytest.raises(ValueError, match="out"):
        getattr(bgen, method)(out=out)
    assert (out == 77).all()


def test_out_that_is_no_array(bgen):
    with pytest.raises(WRONG_ARGUMENT, match="out"):
        bgen.dosages(out=np.zeros(bgen.shape).tolist())


def test_results_are_the_callers_own(bgen):
    for method in [*FLOAT_METHODS, "calls", "ploidy", "missing", "phased"]:
        first = getattr(bgen, method)()
        kept = first.copy()
        first[...] = 0
        assert_same(getattr(bgen, method)(), kept, method)
