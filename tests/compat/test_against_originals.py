"""The stand-ins against the real `bgen` and `bgen-reader`, on other projects' files."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import reference
from support.resources import PUBLIC, existing, package

from bgen_fast.compat.bgen import BgenReader, BgenVar
from bgen_fast.compat.bgen_reader import open_bgen

pytestmark = pytest.mark.thorough

FILES = sorted([*PUBLIC.rglob("*.bgen"), *(PUBLIC.parent / "plink2-made").glob("*.bgen")])
NAMES = ("varid", "rsid", "chrom", "pos", "alleles", "fileoffset", "next_variant_offset")
FACTS = ("layout", "compression", "n_samples", "is_phased")
VALUES = ("ploidy", "probabilities", "alt_dosage", "minor_allele", "minor_allele_dosage")
COLUMNS = ("samples", "ids", "rsids", "chromosomes", "positions", "nalleles", "allele_ids")
INDEXES = [
    None,
    0,
    -1,
    [0, 0],
    np.s_[::-2],
    np.s_[1, :],
    np.s_[[2, 0], :3],
    np.s_[::2, []],
    ([], 0),
]
# Layout 1 rounds three probabilities apart, and `bgen` takes its dosages from the first two.
TOLERANCE = {1: 5 / 32768, 2: 1e-6}


@pytest.fixture(params=FILES or [PUBLIC], ids=lambda path: f"{path.parent.name}/{path.name}")
def path(request, tmp_path):
    """A copy with its index and its sample file, as bgen-reader writes beside it."""
    source = existing(request.param)
    for each in (source, source.with_suffix(".sample"), source.with_suffix(".bgen.bgi")):
        if each.exists():
            shutil.copy(each, tmp_path)
    return tmp_path / source.name


def sample_paths(path):
    return [None, *path.parent.glob("*.sample")]


def outcome(function, *arguments, **options):
    try:
        return function(*arguments, **options)
    except (ValueError, IndexError) as error:
        return ValueError if isinstance(error, ValueError) else IndexError


def assert_alike(ours, theirs, tolerance=1e-6):
    if isinstance(theirs, tuple):
        assert type(ours) is tuple
        for pair in zip(ours, theirs, strict=True):
            assert_alike(*pair, tolerance)
    elif isinstance(theirs, np.ndarray):
        assert (ours.shape, ours.dtype.kind) == (theirs.shape, theirs.dtype.kind)
        assert ours.dtype == theirs.dtype or ours.dtype.kind == "U"
        for flag in ("c_contiguous", "f_contiguous", "writeable"):
            assert getattr(ours.flags, flag) == getattr(theirs.flags, flag), flag
        if theirs.dtype.kind == "f":
            assert_allclose(ours, theirs, 0, tolerance)
        else:
            assert_array_equal(ours, theirs)
    else:
        assert (type(ours), ours) == (type(theirs), theirs)


def test_every_variant_is_as_in_bgen(path):
    with BgenReader(path) as reader, package("bgen").BgenReader(path) as original:
        assert (len(reader), repr(reader)) == (len(original), repr(original))
        assert repr(reader.header) == repr(original.header)
        assert reader.header.metadata == original.header.metadata
        for ours, theirs in zip(reader, original, strict=True):
            assert (repr(ours), str(ours)) == (repr(theirs), str(theirs))
            assert ours.copy_data() == theirs.copy_data()
            # It refuses the dosages of polyploids.
            for name in (*NAMES, *FACTS, *VALUES[: 2 if theirs.ploidy.max() > 2 else None]):
                found = (outcome(getattr, variant, name) for variant in (ours, theirs))
                assert_alike(*found, TOLERANCE[theirs.layout])


def test_lookups_are_as_in_bgen(path):
    for samples in sample_paths(path):
        reader = BgenReader(path, samples or "")
        original = package("bgen").BgenReader(path, samples or "", delay_parsing=False)
        assert_alike(reader.samples, original.samples)
    for name in ("rsids", "chroms", "positions"):
        assert_alike(getattr(reader, name)(), getattr(original, name)())
    last = original[-1]
    calls = [("with_rsid", last.rsid), ("with_rsid", "absent"), ("at_position", last.pos)]
    if path.with_suffix(".bgen.bgi").exists():
        ends = [(), (last.pos,), (None, last.pos), (last.pos, last.pos), (last.pos, 0)]
        calls += [("fetch", chrom, *some) for chrom in (last.chrom, "1", "chr1") for some in ends]
    for name, *arguments in calls:
        ours, theirs = (getattr(each, name)(*arguments) for each in (reader, original))
        assert [v.fileoffset for v in ours] == [v.fileoffset for v in theirs], (name, arguments)


def test_every_member_is_as_in_bgen_reader(path):
    expected = reference.read(path, 10)
    # It refuses layout 1, and crashes on an uncompressed file.
    if expected.layout == 1 or expected.compression == "none":
        found, right = open_bgen(path).read(np.s_[:10]), expected.by_haplotype().swapaxes(0, 1)
        assert np.isnan(right[..., found.shape[2] :]).all()
        return assert_array_equal(found, right[..., : found.shape[2]])
    for samples in sample_paths(path):
        options = {"samples_filepath": samples, "allow_complex": True, "verbose": False}
        ours, theirs = open_bgen(path, **options), package("bgen_reader").open_bgen(path, **options)
        for name in (*COLUMNS, "ncombinations", "phased", "shape", "nsamples", "nvariants"):
            assert_alike(getattr(ours, name), getattr(theirs, name))
    assert str(ours) == str(theirs)
    calls = [{"index": index} for index in (*INDEXES, ours.nvariants, ours.nalleles == 2)]
    calls += [{"dtype": "float32", "order": "C", "num_threads": 1}, {"return_probabilities": False}]
    calls += [{"max_combinations": width} for width in (1, ours.max_combinations + 2)]
    calls += [
        {"index": np.s_[1:, :5], "order": order, "return_missings": True, "return_ploidies": True}
        for order in "CF"
    ]
    for options in calls:
        assert_alike(outcome(ours.read, **options), outcome(theirs.read, **options))
    for variant in range(min(ours.nvariants, 10)):
        found, right = (outcome(each.allele_expectation, variant, False) for each in (ours, theirs))
        # With more than two alleles, its genotypes are in the wrong order. It fails on ploidy 0.
        if right is IndexError or (ours.nalleles[variant] > 2 and right is not ValueError):
            alleles = range(ours.nalleles[variant])
            right = np.dstack([expected.take([variant]).dosages(allele).T for allele in alleles])
        assert_alike(found, right)


@pytest.mark.parametrize(
    ("ours", "module", "name"),
    [
        (BgenReader, "bgen", "BgenReader"),
        (BgenVar, "bgen.reader", "BgenVar"),
        (open_bgen, "bgen_reader", "open_bgen"),
    ],
)
def test_no_public_member_is_absent(ours, module, name):
    public = {each for each in dir(getattr(package(module), name)) if not each.startswith("_")}
    assert public - set(dir(ours)) == set()
