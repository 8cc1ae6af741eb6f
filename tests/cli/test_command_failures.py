"""Mistakes, interruptions and damage end in one line, and lose nothing."""

import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from support.builder import build, hard_calls, random_file, write, write_sample_file
from support.command import failure, run, start
from support.resources import ROOT


@pytest.fixture(autouse=True)
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return random_file(tmp_path / "x.bgen", 4, 3)


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("lsit x.bgen", 2, "No such command"),
        ("list", 2, "Missing argument"),
        ("list x.bgen --threads 0", 2, "--threads"),
        ("list no.bgen", 1, "no.bgen: No such file"),
        ("list .", 1, "is a folder"),
        ("list x.bgen --region 1:x", 1, "the region '1:x' cannot be read"),
        ("list x.bgen --rsids empty", 1, "--rsids: empty holds no ids"),
        ("list x.bgen --samples ''", 1, "--samples: the value holds no ids"),
        ("list x.bgen --rsids no.txt --skip-absent", 1, "no.txt: No such file"),
        ("list x.bgen --rsids x.bgen", 1, "is a BGEN file"),
        ("list x.bgen x.bgen --index x.bfi", 2, "once for each FILE"),
        ("list x.bgen --index x.bfi --no-index", 2, "does not go with"),
        ("list - x.bgen", 2, "cannot be joined"),
        ("list - --rsids -", 2, "only one of"),
        ("list -", 1, "is empty"),
        ("list empty.sample", 1, "goes in --sample-file"),
        ("samples x.bgen --columns", 2, "needs --sample-file"),
        ("stats x.bgen --allele 2", 1, "numbered from 0. Change --allele."),
        ("export x.bgen -o y.vcf", 2, "--ref-allele first or last"),
        ("export x.bgen -o y.txt", 2, "must end in"),
        ("export x.bgen -o y.npy --ref-allele last", 2, "--ref-allele has no meaning"),
        ("export x.bgen -o y.vcf --ref-allele last --threshold nan", 2, "not a number"),
        ("export x.bgen -o y.npy --missing none", 2, "not a number, 'mean' or 'expected'"),
        ("export x.bgen -o y.npy --kind haplotypes", 1, "Pass --unphased split"),
        ("export x.bgen -o no/y.npy", 1, "folder does not exist"),
        ("export x.bgen -o - --format npy", 2, "only VCF"),
        ("export - -o y.bgen", 2, "cannot read standard input"),
        ("export - -o y.npy --kind probabilities", 2, "cannot read standard input"),
        ("index x.bgen -o x.bgen --force", 1, "is an input"),
        ("validate -", 2, "cannot read standard input"),
        ("simulate x.bgen", 1, "Use --force"),
        ("simulate y.bgen --layout 1 --phased", 1, "--phased needs --layout 2"),
    ],
)
def test_a_mistake_is_one_line(tmp_path, command, status, words):
    (tmp_path / "empty").write_text("\n")
    write_sample_file("empty.sample", [])
    before = contents(tmp_path)
    assert words in failure(*(word.strip("'") for word in command.split()), status=status)
    assert contents(tmp_path) == before


def test_paths_and_names_are_not_reworded():
    line = failure("list", "x.bgen", "--rsids", "sample_path,strict=False")
    assert "'sample_path', 'strict=False'. --skip-absent leaves them out" in line


@pytest.mark.parametrize("existing", ["y.npy", "y.variants.tsv", "y.samples.tsv"])
def test_existing_output_needs_force(tmp_path, existing):
    (tmp_path / existing).write_bytes(b"old")
    before = contents(tmp_path)
    assert f"{existing} exists" in failure("export", "x.bgen", "-o", "y.npy")
    assert contents(tmp_path) == before
    run("export", "x.bgen", "-o", "y.npy", "--force")
    assert contents(tmp_path)[existing] != b"old"


@pytest.mark.parametrize(
    "command",
    [
        "export -o x.bgen",
        "export -o link.bgen",
        "export -o hard.vcf --ref-allele first",
        "export -o y.npy --samples y.samples.tsv",
        "list -o x.bgen.bfi",
        "samples -o x.sample",
    ],
)
def test_force_never_replaces_an_input(tmp_path, command):
    os.symlink("x.bgen", "link.bgen")
    os.link("x.bgen", "hard.vcf")
    (tmp_path / "y.samples.tsv").write_text("sample_id\ns1\n")
    write_sample_file("x.sample", "abc")
    run("index", "x.bgen")
    before = contents(tmp_path)
    assert "is an input" in failure(*command.split(), "x.bgen", "--force")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("output", ["y.npy", "y.vcf", "y.vcf.gz"])
def test_a_damaged_block_leaves_the_old_output(tmp_path, output):
    options = ["-o", output, "--force", *["--ref-allele", "first"] * ("vcf" in output)]
    run("export", "x.bgen", *options)
    write("bad.bgen", [hard_calls([0, 1]), hard_calls([0, 1], short_by=1)], samples="ab")
    before = contents(tmp_path)
    assert "variant 1 ('rs1')" in failure("export", "bad.bgen", *options)
    assert contents(tmp_path) == before


def test_a_full_disk_leaves_none_of_the_three_files(tmp_path):
    random_file("x.bgen", 4, 200)

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    process = start("export", "x.bgen", "-o", "y.npy", preexec_fn=limit_files)
    assert process.communicate()[1] == b"bgen-fast: error: y.npy: File too large\n"
    assert process.returncode == 1
    assert list(contents(tmp_path)) == ["x.bgen"]


def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    process = start("list", "x.bgen", stdout=writing)
    os.close(writing)
    assert (process.communicate()[1], process.returncode) == (b"", 141)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_quietly_and_leaves_no_part(tmp_path, number):
    def hear_signal():
        signal.signal(number, signal.SIG_DFL)

    with start("export", "-", "-o", "y.npy", preexec_fn=hear_signal) as process:
        process.stdin.write(build([hard_calls([0])], n_variants=2))
        process.stdin.flush()
        while len(list(tmp_path.glob("*.partial"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(number)
        # Python overlooks a signal that comes just before a blocking read, until the read ends.
        with suppress(subprocess.TimeoutExpired):
            process.wait(10)
        process.stdin.close()
        assert (process.wait(), process.stderr.read()) == (128 + number, b"")
    assert list(contents(tmp_path)) == ["x.bgen"]


def test_help_loads_no_optional_package():
    script = (
        "import sys; from bgen_fast._cli import main;"
        "main(['export', '--help'], standalone_mode=False);"
        "sys.exit(' '.join({'pandas', 'dask', 'xarray', 'fsspec', 'tqdm'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
