"""The subcommands' results and their shared options."""

import ast
import json
import re
import shlex
from dataclasses import replace
from inspect import signature
from pathlib import Path

import numpy as np
import pytest
from support import reference
from support.builder import build, hard_calls, random_file, random_variant, write, write_sample_file
from support.command import attempt, columns, failure, run, table
from support.resources import ROOT, package
from support.servers import http_server

import bgen_fast
from bgen_fast._api import stream
from bgen_fast._cli import bench, main
from bgen_fast._cli.common.reporting import flag_for
from bgen_fast._native.text import table_fields
from bgen_fast._util.string_column import Texts
from bgen_fast.gwas import associate, polygenic_score


@pytest.fixture(autouse=True)
def path(tmp_path, monkeypatch):
    """x.bgen in the working folder: rs0 to rs11 at 1:100 to 1:1200, of s0 to s8."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BGEN_FAST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(stream, "BATCH_VARIANTS", 5)
    return random_file(tmp_path / "x.bgen", 12, 9, missing_rate=0.2, ploidy=[1, 2, 2] * 3)


@pytest.mark.parametrize("index", [None, [], ["--bgi"]])
def test_list_shows_every_allele(index):
    alleles = ["AG", "T", "ACGT", ["A", "C" * 5000, "G" * 300, b"\xe9"], "CT", "TGA"]
    write("y.bgen", [random_variant(0, 3, n_alleles=len(a), alleles=a) for a in alleles])
    if index is not None:
        run("index", "y.bgen", *index)
    assert table("list", "y.bgen") == {
        "chrom": ["1"] * 6,
        "pos": ["100", "200", "300", "400", "500", "600"],
        "rsid": [f"rs{i}" for i in range(6)],
        "varid": [f"v{i}" for i in range(6)],
        "n_alleles": ["2", "1", "4", "4", "2", "3"],
        "allele0": ["A", "T", "A", "A", "C", "T"],
        "other_alleles": ["G", ".", "C,G,T", f"{'C' * 5000},{'G' * 300},é", "T", "G,A"],
    }
    twice = table("list", "y.bgen", "y.bgen", "--rsids", "rs5,rs2")
    assert twice["other_alleles"] == ["C,G,T", "G,A"] * 2


def test_list_goes_through_a_long_file_in_chunks():
    run("simulate", "y.bgen", "--samples", 1, "--variants", 17_000, "--compression", "none")
    assert table("list", "y.bgen")["rsid"] == reference.read(Path("y.bgen")).column("rsid")


def test_names_stay_text():
    nasty = '=a\tb\n\x1b[2J\x9b\u202e"\\é='
    escaped = r"\x3Da\x09b\x0A\x1B[2J\xC2\x9B\xE2\x80\xAE\x22\x5Cé="
    variant = hard_calls([0, 1], rsid=nasty, chrom=nasty, varid="", alleles=["-", "A,C"])
    write("y.bgen", [variant], samples=[nasty, "-1"], free_data=nasty.encode())
    row = run("list", "y.bgen").splitlines()[1].split("\t")
    assert row == [escaped, "100", escaped, ".", "2", "-", r"A\x2CC"]
    assert table("samples", "y.bgen") == {"sample_id": [escaped, "-1"]}
    assert run("info", "y.bgen").replace("\n", "").isprintable()
    assert json.loads(run("info", "y.bgen", "--json"))["first_samples"] == [nasty, "-1"]
    assert failure("list", "y.bgen", "--region", "2").isprintable()


def test_numbers_keep_eight_digits():
    numbers = [0, -0.0, 1, 0.1, -2 / 3, 0.999999999, 487409, 1234.56789, 1.5e-6, 2e-12, np.nan]
    texts = Texts.packed(*table_fields.real_numbers(np.array(numbers))).tolist()
    assert " ".join(texts) == "0 0 1 0.1 -0.66666667 1 487409 1234.5679 0.0000015 2e-12 NA"


@pytest.mark.parametrize("allele", [0, 1])
def test_stats_agree_with_the_reference(path, allele):
    printed = table("stats", path, "--samples", "s7,s0,s2,s4", "--allele", allele)
    for name, expected in reference.read(path).take(samples=[7, 0, 2, 4]).stats(allele).items():
        found = [float(text.replace("NA", "nan")) for text in printed[name]]
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-12, err_msg=name)


def test_selections_intersect_and_keep_file_order(tmp_path):
    (tmp_path / "ids.csv").write_text("p,SNP\r\n0.1,rs9\r\n0.2,rs1\r\n0.2,rs3\r\n", "utf-16")
    options = ["--rsids", "ids.csv", "--rsids", "rs4, rs9", "-r", "chr1:400-500", "-r", "1:1,000-"]
    assert table("list", "x.bgen", *options)["rsid"] == ["rs3", "rs4", "rs9"]
    assert table("list", "x.bgen", "--rsids", "-", stdin="rs2\nrs1\n")["rsid"] == ["rs1", "rs2"]
    assert table("samples", "x.bgen", "--samples", "s3,s1,s3")["sample_id"] == ["s3", "s1"]


@pytest.mark.parametrize("file", ["x.bgen", "-"])
def test_what_is_absent_is_an_error_unless_skipped(path, file):
    data = path.read_bytes()
    for option, value in (("--rsids", "rs1,no"), ("--samples", "s1,no"), ("--region", "no")):
        line = failure("stats", file, option, value, "-o", "out.tsv", stdin=data)
        assert re.search("not found.*: 'no'.* --skip-absent leaves them out", line)
    result = attempt("list", file, "--rsids", "rs1,no", "--skip-absent", stdin=data)
    assert columns(result.stdout)["rsid"] == ["rs1"]
    assert result.stderr == "bgen-fast: warning: 1 of 2 rsids not found: 'no'\n"
    assert table("list", file, "--region", "7", "--skip-absent", stdin=data)["rsid"] == []


def test_a_sample_file_names_the_samples():
    write_sample_file("other.sample", "abcdefghi")
    options = ["--sample-file", "other.sample", "--samples", "c,a", "--columns"]
    found = table("samples", "x.bgen", *options)
    assert found == dict.fromkeys(("sample_id", "ID_1", "ID_2"), ["c", "a"]) | {  # noqa: RUF024
        "missing": ["0", "0"]
    }
    random_file("bare.bgen", 1, 2, ids=False)
    result = attempt("samples", "bare.bgen")
    assert result.stdout == "sample_id\nsample_0\nsample_1\n"
    assert "warning: there are no sample ids" in result.stderr


@pytest.mark.parametrize(
    "command", ["list", "samples", "stats", "export -o - --ref-allele last --samples s5,s1"]
)
def test_a_pipe_and_a_url_give_what_the_file_does(path, command):
    package("aiohttp")
    selections = [[]] if command == "samples" else [[], ["--rsids", "rs11,rs7,rs6", "-r", "1:750-"]]
    run("index", path)
    with http_server(path.parent) as server:
        for selection in selections:
            arguments = [*command.split(), *selection]
            expected = run(*arguments, path)
            assert run(*arguments, "-", stdin=path.read_bytes()) == expected
            assert run(*arguments, server.url("x.bgen")) == expected


def test_a_file_without_variants_gives_headers_alone():
    data = write("y.bgen", [], samples=["a"]).read_bytes()
    for file in ("y.bgen", "-"):
        assert table("stats", file, stdin=data)["r2"] == []
        assert run("export", file, "-o", "-", "--ref-allele", "last", stdin=data).endswith("\ta\n")
        assert json.loads(run("info", file, "--json", stdin=data))["n_variants"] == 0
        run("export", file, "-o", "y.npy", "--force", stdin=data)
        assert np.load("y.npy").shape == (0, 1)


def test_info(path):
    run("index", path)
    facts = json.loads(run("info", path, "--json"))
    first = facts.pop("first_variants")[0]
    assert facts == {
        "files": [str(path)],
        "bytes": path.stat().st_size,
        "n_variants": 12,
        "n_samples": 9,
        "layout": 2,
        "compression": "zlib",
        "has_sample_ids": True,
        "free_data": "",
        "sample_source": "bgen",
        "sample_file": None,
        "first_samples": ["s0", "s1", "s2"],
        "index": f"{path}.bfi",
    }
    assert (first["rsid"], first["alleles"], first["bits"]) == ("rs0", ["A", "G"], 8)
    assert "8 bits, unphased, ploidy 1 to 2, 2 alleles" in run("info", path)
    assert json.loads(run("info", "-", "--json", stdin=path.read_bytes()))["n_variants"] == 12


@pytest.mark.parametrize(
    ("options", "decode", "dtype"),
    [
        ("", lambda file: file.dosages(), "float32"),
        (
            "--dtype float64 --allele 0 --missing mean --haploid double",
            lambda file: file.dosages(0, "mean", "double"),
            "float64",
        ),
        ("--kind calls --threshold 0.5", lambda file: file.calls(0.5), "int8"),
        ("--kind probabilities", lambda file: file.probabilities(), "float32"),
        ("--kind haplotypes --unphased split", lambda file: file.haplotypes(), "float32"),
    ],
)
def test_arrays_agree_with_the_reference(monkeypatch, options, decode, dtype):
    monkeypatch.setattr("bgen_fast._decode.batches.BATCH_BYTES", 1)
    variants = [random_variant(i, 4, ploidy=[1, 2, 2, 2 + i // 6]) for i in range(7)]
    variants[2] = replace(variants[2], missing=[1])
    path = write("y.bgen", variants, samples=list("abcd"))
    run("export", path, "-o", "y.npy", "--samples", "d,b,a", "--threads", 2, *options.split())
    array = np.load("y.npy")
    assert array.dtype == dtype
    np.testing.assert_allclose(array, decode(reference.read(path).take(samples=[3, 1, 0])), 1e-6)
    assert path.with_suffix(".samples.tsv").read_text() == "sample_id\nd\nb\na\n"
    listed = columns(path.with_suffix(".variants.tsv").read_text())
    counted = listed.pop("counted_allele", None)
    assert listed == table("list", path)
    alleles = [v.alleles["--allele 0" not in options] for v in reference.read(path).variants]
    assert counted == (None if "probabilities" in options else alleles)


def test_an_array_from_a_pipe(path):
    run("export", "-", "-o", "y.npy", stdin=path.read_bytes())
    np.testing.assert_allclose(np.load("y.npy"), reference.read(path).dosages(), 1e-6)
    assert (
        columns(path.with_name("y.variants.tsv").read_text()).items() > table("list", path).items()
    )


def test_export_to_bgen(path):
    run("export", path, "-o", "y.bgen", "--region", "1:200-400", "--samples", "s8,s0")
    expected = reference.read(path).take([1, 2, 3], [8, 0]).probabilities()
    np.testing.assert_array_equal(
        reference.read(path.with_name("y.bgen")).probabilities(), expected
    )


@pytest.mark.parametrize("old", [[], ["--bgi"]])
def test_the_advice_for_a_stale_index_works(path, old):
    run("index", path, *old)
    assert "--force" in failure("index", path, *old)
    random_file(path, 3, 9, seed=1)
    line = failure("list", path)
    assert line.endswith("Rebuild it with `bgen-fast index --force`, or ignore it with --no-index.")
    assert len(table("list", path, "--no-index")["rsid"]) == 3
    assert attempt("validate", path).exit_code == 1
    run("index", "--force", path)
    assert len(table("list", path)["rsid"]) == 3


def test_a_new_bgi_behind_a_stale_bfi_is_pointed_out(path):
    run("index", path)
    random_file(path, 3, 9, seed=1)
    assert "x.bgen.bfi is stale" in attempt("index", "--bgi", path).stderr
    assert len(table("list", path, "--index", "x.bgen.bgi")["rsid"]) == 3


def test_a_file_that_ends_early(path):
    path.write_bytes(path.read_bytes()[:-5])
    assert "--no-strict reads the variants before it" in failure("list", path)
    result = attempt("list", path, "--no-strict")
    assert len(columns(result.stdout)["rsid"]) == 11
    assert re.fullmatch("bgen-fast: warning: .* holds 11 whole variants.*\n", result.stderr)


def test_validate(path):
    assert run("validate", path) == ""
    path.write_bytes(build([hard_calls([0]), hard_calls([0], short_by=1), hard_calls([1])]))
    result = attempt("validate", path)
    assert result.exit_code == 1
    assert re.fullmatch(r".*variant 1 \('rs1'\).*\n", result.stdout)


def test_simulate(tmp_path):
    options = "--samples 7 --variants 4 --bits 11 --phased --compression zstd --chrom X"
    run("simulate", "y.bgen", *options.split())
    file = reference.read(tmp_path / "y.bgen")
    assert file.shape == (4, 7)
    assert {(v.chrom, v.bits, v.phased) for v in file.variants} == {("X", 11, True)}


def test_bench(path, monkeypatch):
    results = json.loads(run("bench", path, "--json", "--seconds", 0, "--threads", 3))
    assert [row["threads"] for row in results["throughput"]] == [1, 2, 3]
    for row in results["throughput"]:
        assert row["genotypes_per_second"] == pytest.approx(9 * row["variants_per_second"])
    assert 0 < results["decompression_share"] <= 1
    monkeypatch.setattr(bench, "SIMULATED_SHAPE", (50, 4))
    assert "4 variants x 50 samples" in run("bench", "--seconds", 0)


@pytest.mark.parametrize("name", main.commands)
def test_help_has_an_example_and_the_manual_every_option(name):
    assert f"    bgen-fast {name} " in run(name, "--help")
    manual = "".join(
        (ROOT / "docs" / page).read_text() for page in ("command.md", "gwas.md", "qc.md")
    )
    for flag in (flag for param in main.commands[name].params for flag in param.opts):
        assert not flag.startswith("--") or re.search(rf"{flag}(?![\w-])", manual)


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z](?![\w-])", text))


def flags_of(*names):
    commands = (main.commands[name] for name in names)
    return {"--help"} | {flag for each in commands for param in each.params for flag in param.opts}


# Those of other programs, and of the command itself.
OTHER_FLAGS = {"--version", "--glm", "--spa", "--score", "--htp", "--nauto"}


def test_every_flag_in_the_manual_exists_on_its_command():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        text = page.read_text()
        for name, rest in re.findall(r"bgen-fast ([a-z]+) ([^`|\n]*)", text):
            assert name not in main.commands or flags_in(rest) <= flags_of(name), (page.name, rest)
        for first, rest in re.findall(r"(?m)^\| (`[^|]*)\|(.*)", text * (page.stem == "command")):
            if names := set(re.findall("`([a-z]+)`", first)) & set(main.commands):
                assert flags_in(rest) <= flags_of(*names), first
        if page.stem not in ("performance", "architecture"):
            ours = re.sub(r"(plink2|bgenix|qctool|bcftools|regenie) -[^`\n]*", "", text)
            assert flags_in(ours) - OTHER_FLAGS <= flags_of(*main.commands), page.name
    manual = (ROOT / "docs" / "command.md").read_text()
    takers, filters = re.search(r"### Filters\n\n(.*?) take (?s:(.*?))## Output", manual).groups()
    for name in re.findall("`([a-z]+)`", takers):
        assert flags_in(filters) <= flags_of(name), name


def test_every_option_that_a_message_names_exists():
    """The library's messages name options by `option`, and the command's own name flags."""
    callers = {
        "gwas": ["gwas", "score"],
        "effects.py": ["score"],
        "effect_columns.py": ["score"],
        "haploids.py": ["qc", "gwas"],
        "simulate.py": ["simulate"],
    }
    functions = (
        bgen_fast.open,
        bgen_fast.simulate,
        bgen_fast.Bgen.select,
        associate,
        polygenic_score,
    )
    arguments = {
        name
        for each in (*functions, bgen_fast.Bgen.haplotypes)
        for name in signature(each).parameters
    }
    n_options = 0
    for file in (ROOT / "bgen_fast").rglob("*.py"):
        tree = ast.parse(file.read_text())
        names = callers.get(file.name) or callers.get(file.parent.name) or main.commands
        if "_cli" in file.parts:
            names = [file.stem] if file.stem in main.commands else main.commands
        documented = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option":
                name, *value = (getattr(each, "value", "") for each in node.args)
                if name:
                    n_options += 1
                    assert name in arguments, (file.name, name)
                    assert flag_for(name, str(*value)).split()[0] in flags_of(*names), (
                        file.name,
                        name,
                    )
            elif isinstance(node, ast.Constant) and id(node) not in documented:
                text = re.sub("plink2 --export|bgen-fast index --force", "", str(node.value))
                is_command_text = "_cli" in file.parts or file.name == "build_index.py"
                assert flags_in(text) <= (flags_of(*names) if is_command_text else set()), file.name
    assert n_options > 30


def test_advice_for_an_option_that_the_command_lacks_is_left_out(path):
    path.write_bytes(path.read_bytes()[:-5])
    assert "--no-strict" in failure("stats", path)
    assert "strict" not in attempt("validate", path).stdout


def test_the_manuals_commands_run(monkeypatch):
    monkeypatch.setattr(bench, "_best_time", lambda job, seconds: job() or 1)
    manual = (ROOT / "docs" / "command.md").read_text()
    lines = "".join(re.findall(r"(?s)```sh\n(.*?)```", manual)).splitlines()
    assert {line.split()[1] for line in lines} == set(main.commands)
    for line in lines:
        command, _, piped = line.partition(" < ")
        with open(piped or "x.bgen", "rb") as stdin:
            run(*shlex.split(command, comments=True)[1:], stdin=stdin.read())
