"""What earlier releases pickled still loads, and new pickles name no private module.

In data/pickles1, 7cbbd0e wrote released.pickle and 30a56eb second.pickle, with relative paths.
"""

import os
import pickle
import pickletools
import shutil

import numpy as np
import pytest
from support import reference
from support.checks import assert_product, assert_stats, check_view, run_python
from support.resources import ROOT

import bgen_fast

MODIFIED_NS = 10**18
SAMPLES = [f"s{i}" for i in range(6)]
VIEWS = {
    "whole": ("a", slice(None), slice(None)),
    "span": ("a", slice(3, 9), [4, 1]),
    "scattered": ("a", [39, 0], slice(None)),
    "bfi": ("b", slice(1, 3), [0, 2, 3]),
    "bgi_span": ("c", slice(5, 20), slice(None)),
    "bgi_scattered": ("c", [38, 1], slice(None)),
}


@pytest.fixture(params=["released.pickle", "second.pickle"])
def released(request, tmp_path, monkeypatch):
    for path in shutil.copytree(ROOT / "tests/data/pickles1", tmp_path / "copy").iterdir():
        os.utime(path, ns=(MODIFIED_NS, MODIFIED_NS))
    monkeypatch.chdir(tmp_path / "copy")
    return pickle.loads((tmp_path / "copy" / request.param).read_bytes())


def truth(name):
    return reference.read((ROOT / f"tests/data/pickles1/{name}.bgen").read_bytes())


def test_results(released):
    assert released["header"] == bgen_fast.Header(2, "zlib", 40, 6, False, b"")
    assert_stats(released["stats"], truth("a").stats())
    assert_product(released["stats_dot"].dot, truth("a").dosages(missing="mean"), np.arange(6.0))
    assert isinstance(released["error"], bgen_fast.BgenError)


def test_views(released):
    for key, (name, variants, samples) in VIEWS.items():
        for view in (released[key], pickle.loads(pickle.dumps(released[key]))):
            check_view(view, truth(name).take(variants, samples))
            assert view.samples.tolist() == np.array(SAMPLES)[samples].tolist()
    dosages = np.vstack([truth(name).dosages() for name in "abc"])
    np.testing.assert_array_equal(released["joined"].dosages(dtype=float), dosages[[41, 2, 84], 1:])


def test_they_load_where_the_library_is_not_yet_imported(released):
    code = "import pickle; print(pickle.load(open('released.pickle', 'rb'))['span'].shape)"
    assert run_python(code) == "(6, 2)\n"


def test_new_pickles_name_only_the_package(released):
    operations = pickletools.genops(pickle.dumps(released, 2))
    modules = {argument.split()[0] for op, argument, _ in operations if op.name == "GLOBAL"}
    assert {module for module in modules if "bgen" in module} == {"bgen_fast"}
