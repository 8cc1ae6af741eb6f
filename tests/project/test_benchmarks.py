"""The benchmarks' own guards and inputs. Nothing here asserts a speed."""

import json
import os
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from support.resources import ROOT

import bgen_fast
from benchmarks import decode, headline, inputs, publish, readers
from benchmarks.checks import difference, require_agreement
from benchmarks.readers import MATRIX, STREAM, Way
from benchmarks.report import Comparison, Report, markdown
from benchmarks.timing import Case, Processes, Timing


def dosages(path, **options):
    with bgen_fast.open(path) as bgen:
        return bgen.dosages(**options)


@pytest.fixture
def source(tmp_path):
    bgen_fast.simulate(tmp_path / "x.bgen", 1000, 12, min_maf=0.05)
    return tmp_path / "x.bgen"


def one_value_off(matrix):
    matrix[-1, -1] += 1 / 65535
    return matrix


@pytest.mark.parametrize(
    ("spoil", "verdict"),
    [
        (lambda matrix: matrix, ""),
        (one_value_off, "disagrees: 1 of 12,000 values"),
        (lambda matrix: 2 - matrix, "disagrees"),
        (lambda matrix: matrix.T, "disagrees"),
        (lambda matrix: matrix * np.nan, "disagrees: 12,000 of"),
        (lambda matrix: matrix[:-1], "disagrees: shape"),
        (lambda matrix: matrix.astype(float), "disagrees: not float32"),
    ],
)
def test_the_value_check_catches_a_wrong_reader(source, spoil, verdict):
    way = Way("peer", STREAM, 1, "call", lambda path, threads: iter(spoil(dosages(path))))
    found = readers.disagreement(way, source)
    assert found.startswith(verdict)
    assert bool(found) == bool(verdict)


def test_a_rival_that_disagrees_has_no_time():
    ours, theirs = Timing([1.0], answer=["rs1", "rs2"]), Timing([9.0], answer=["rs1", "rs3"])
    require_agreement(ours, theirs)
    *_, their_time, ratio = Comparison("case", ours, "rival", theirs).cells()
    assert "rs3, not rs2" in their_time
    assert ratio == "-"
    assert difference([np.nan, 1], [np.nan, 1], 0) == ""


def test_a_page_takes_the_quickest_runs_of_one_machine(tmp_path):
    for suite, cpu in (("here", "A"), ("there", "B")):
        report = Report(suite, {"CPU": cpu})
        report.compare("t", "How.", [Comparison("x", Timing([5.0, 2.0]), "peer", Timing([3.0]))])
        report.save(tmp_path)
    place = "Before\n<!-- {} -->\nold\n<!-- end -->\nAfter\n".format
    page = publish.filled(place("here: t"), tmp_path)
    assert "| x | 2.00 s | peer | 3.00 s | 1.50 |\n\n<!-- end -->\nAfter" in page
    assert "old" not in page
    assert publish.filled(page, tmp_path) == page
    for names, problem in [
        (["here: t", "there: t"], "another machine"),
        (["here: u"], "no table 'u'"),
        (["nowhere: t"], "run the nowhere suite"),
    ]:
        with pytest.raises(ValueError, match=problem):
            publish.filled("".join(map(place, names)), tmp_path)
    with pytest.raises(ValueError, match="no place for `<!-- there: t"):
        publish.require_all_shown(page, tmp_path)


def test_the_readme_gives_the_range_over_each_kind_of_file():
    def race(seconds):
        return {
            "threads": {n: {"ours": {"seconds": 2}, "peer": {"seconds": seconds}} for n in "12"}
        }

    streaming = {"biobank": race(4), "zstd": race(2.6), "genomes": race(24), "exomes": race(5)}
    results = {
        "decode": {"streaming": streaming, "machine": {"plink2": "PLINK v2", "REGENIE": "v4"}},
        "gwas": {"ratios": {"stats pgen a": 0.5, "gwas pgen a": 9, "gwas pgen b": 4}},
        "traits": {"ratios": {"1": 9, "20": float("nan")}},
    }
    assert [
        line.split(" | ")[-1][:-2] for line in headline.speeds(results.get).splitlines()[2:]
    ] == [
        *["1.3 to 2.0"] * 2,
        *["2.5 to 12"] * 2,
        *("not measured", "0.50", "not measured", "4.0 to 9.0", "not measured"),
    ]


def test_absent_and_crashing_contestants_are_reported():
    cases = {
        "crashes": Case(partial(os._exit, 1)),
        "absent": Case(partial(__import__, "no_such_reader"), process=None),
        "sound": Case(lambda: time.time, process=None),
    }
    with closing(Processes()) as processes:
        timings = processes.race(cases, 0)
    assert [timing.problem for timing in timings.values()] == [
        "crashed",
        "absent: no_such_reader is not installed",
        "",
    ]


def test_only_peers_far_behind_miss_the_final():
    heat = {
        Way(reader, job, threads, "", None): timing
        for reader, job, threads, timing in [
            ("bgen_fast", STREAM, 1, Timing([50.0])),
            ("quick", STREAM, 1, Timing([1.0])),
            ("close", STREAM, 1, Timing([1.4])),
            ("slow", STREAM, 1, Timing([1.6])),
            ("threaded", STREAM, 2, Timing([0.5])),
            ("whole", MATRIX, 1, Timing([4.0])),
            ("wrong", MATRIX, 1, Timing(problem="disagrees")),
        ]
    }
    heat[Way("slow to open", MATRIX, 1, "", None, opens=True)] = Timing([40.0])
    chosen = [way.reader for way in decode.finalists(heat)]
    assert chosen == ["bgen_fast", "quick", "close", "threaded", "whole", "slow to open"]


def test_derived_inputs_keep_the_genotypes(source):
    plain = dosages(source)
    long = inputs.ten_times_the_variants(source)
    np.testing.assert_array_equal(dosages(long), np.tile(plain, (10, 1)))

    holed = dosages(inputs.with_missing(source))
    called = ~np.isnan(holed)
    assert 0.975 < called.mean() < 0.985
    np.testing.assert_array_equal(holed[called], plain[called])

    with bgen_fast.open(inputs.half_haploid(source)) as bgen:
        assert (bgen.ploidy() == 1).mean() == 0.5
        np.testing.assert_allclose(bgen.dosages(haploid="double"), plain, atol=1.01 / 255)


def test_names_cannot_break_a_table():
    assert markdown(["a"], [["x|y\n\x1b"]]).splitlines()[2] == "| x\\|y   |"


def test_the_command_leaves_the_users_folder_alone(source, tmp_path_factory):
    work = tmp_path_factory.mktemp("work")
    arguments = ["decode", "--quick", "--files", source.parent, "--work", work]
    command = [sys.executable, "-m", "benchmarks", *arguments]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(source.parent.iterdir()) == [source]
    saved = json.loads((work / "quick-results" / "decode.json").read_text())
    assert saved["streaming"]["x"]["threads"]["1"]["ours"]["seconds"] > 0
    assert "disagrees" not in done.stdout
