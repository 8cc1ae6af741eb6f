"""The right variant, allele and number."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import builder, reference
from support.bgi_builder import execute, write_bgi
from support.builder import Variant, hard_calls
from support.checks import check_view
from support.command import table

import bgen_fast
from bgen_fast import BgenError, BgenWarning
from bgen_fast._index import bfi, bgi

SWAP = "UPDATE Variant SET allele1 = allele2, allele2 = allele1"


def sites(path, *names):
    fields = (name.split(":") for name in names)
    variants = [
        hard_calls([0, 1, i % 3], chrom=chrom, pos=int(pos), alleles=alleles or "AG")
        for i, (chrom, pos, *alleles) in enumerate(fields)
    ]
    return builder.write(path, variants, samples=list("abc"))


@pytest.mark.parametrize("small_table", [0, 4096])
@pytest.mark.parametrize("where", ["", " WHERE rsid = 'rs3'"])
def test_an_index_with_swapped_alleles_reaches_nothing(tmp_path, monkeypatch, small_table, where):
    monkeypatch.setattr(bgi, "SMALL_TABLE", small_table)
    path = sites(tmp_path / "x.bgen", *(f"1:{pos}" for pos in range(1, 10)))
    execute(write_bgi(path), SWAP + where)
    for use in (
        lambda bgen: (bgen.variants.allele1, bgen.dosages()),
        lambda bgen: bgen.select(rsids="rs3").stats(),
        lambda bgen: pickle.loads(pickle.dumps(bgen[2:5])).dosages(),
        lambda bgen: bgen.write(tmp_path / "copy.bgen"),
    ):
        with pytest.raises(BgenError, match="swaps alleles"):
            use(bgen_fast.open(path))
    assert "expected the alleles 'G' and 'A'" in bgen_fast.validate(path)[0]
    with pytest.warns(BgenWarning, match="swaps the alleles"):
        bgen_fast.build_index(path)
    check_view(bgen_fast.open(path), reference.read(path))


def test_no_thread_gets_swapped_alleles_while_another_checks_them(tmp_path, monkeypatch):
    """The first release copied a .bgi's alleles into a .bfi unchecked."""
    path = sites(tmp_path / "x.bgen", "1:5", "1:6")
    table = bgen_fast.open(path)._selection.parts[0].file.table.columns()
    arrays = table._arrays
    arrays["allele0.bytes"], arrays["allele1.bytes"] = (
        arrays["allele1.bytes"],
        arrays["allele0.bytes"],
    )
    bfi.write_bfi(table, tmp_path / "x.bgen.bfi")
    bgen, meanwhile = bgen_fast.open(path), []

    def overtaken(table, rows):
        monkeypatch.undo()
        with ThreadPoolExecutor() as pool:
            meanwhile.append(pool.submit(lambda: bgen[1].variants.allele1))
        table.confirm_alleles(rows)

    monkeypatch.setattr(bfi.BfiTable, "confirm_alleles", overtaken)
    for read in (lambda: bgen[0].variants.allele1, lambda: meanwhile[0].result()):
        with pytest.raises(BgenError, match="swaps alleles"):
            read()


def test_a_view_keeps_its_own_file_and_index(tmp_path, monkeypatch):
    monkeypatch.setattr(bgi, "SMALL_TABLE", 0)
    path, new = sites(tmp_path / "x.bgen", "1:5", "1:6"), sites(tmp_path / "new", "2:7", "2:8")
    index, expected = write_bgi(path), reference.read(path)
    used, unused = bgen_fast.open(path), bgen_fast.open(path)
    assert len(used.select(region="1:5")) == 1
    os.replace(write_bgi(new), index)
    os.replace(new, path)
    for bgen in (used, unused):
        check_view(bgen.select(region="1"), expected)


@pytest.mark.parametrize("other", ["XY", "PAR1", "25", "chrX"])
def test_a_region_says_what_it_leaves_out(tmp_path, other):
    bgen = bgen_fast.open(sites(tmp_path / "x.bgen", f"{other}:100000", "X:5000000"))
    with pytest.warns(BgenWarning, match=f"leaves out 1 variant.*'{other}'"):
        assert list(bgen.select(region="X").variants.chrom) == ["X"]
    assert len(bgen.select(region="X:4000000-")) == 1
    assert len(bgen.select(region=["X", other])) == 2
    assert len(bgen.select(sites="X:100000:A:G")) == 1


def test_arguments_that_are_easily_misread(tmp_path):
    bgen = bgen_fast.open(sites(tmp_path / "x.bgen", "1:5", "1:30", "5:1", "20:1"))
    with pytest.warns(BgenWarning, match='write "1:5-20"'):
        bgen.select(region=("1", 5, 20))
    assert list(bgen.select(rsids=pd.DataFrame({"rs0": ["rs1"]})).variants.rsid) == ["rs1"]
    assert len(bgen.select(region="1:1-10,20:1")) == 2
    with pytest.raises(TypeError, match=r"variants\.rsid"):
        "rs1" in bgen  # noqa: B015


def test_regions_from_a_bed_file(tmp_path):
    path, bed = sites(tmp_path / "x.bgen", "1:5", "1:6", "1:7", "1:8"), tmp_path / "x.bed"
    bed.write_text("chr1\t5\t7\nchr2\t5\t7\n")
    assert bgen_fast.open(path).select(region=bed).variants.pos.tolist() == [6, 7]
    assert table("list", path, "--region", bed)["pos"] == ["6", "7"]
    for lost in ("NaN", "#N/A"):
        bed.write_text(f"chr1\t5\t7\n{lost}\t5\t7\n")
        with pytest.raises(KeyError, match=lost):
            bgen_fast.open(path).select(region=bed)


def test_an_insertion_stands_for_a_deletion_only_in_its_absence(tmp_path):
    bgen = bgen_fast.open(sites(tmp_path / "x.bgen", "1:5:AT:A", "1:5:A:AT", "1:9:CT:C"))
    assert list(bgen.select(sites=["1:5:A:AT", "1:9:C:CT"]).variants.rsid) == ["rs1", "rs2"]


@pytest.mark.parametrize("index", [write_bgi, bgen_fast.build_index])
def test_an_index_does_not_hide_uncounted_variants(tmp_path, index):
    path = builder.write(tmp_path / "x.bgen", [hard_calls([0, 1])] * 3, n_variants=2)
    with pytest.warns(BgenWarning, match="more bytes after the 2 variants"):
        bgen_fast.open(path).dosages()
        index(path)
    with pytest.warns(BgenWarning, match="more bytes after the 2 variants"):
        bgen_fast.open(path).dosages()


def test_a_score_gives_the_missing_their_expected_copies(tmp_path):
    x = Variant([[0, 0], [0], [255], [0], [0, 0]], ploidy=[2, 1, 1, 1, 2], missing=[3, 4])
    y = Variant([[], [0], [255], [0], []], ploidy=[0, 1, 1, 1, 0], missing=[0, 3, 4])
    bgen = bgen_fast.open(builder.write(tmp_path / "x.bgen", [x, y]))
    assert bgen.score(np.eye(2)).T.tolist() == [[2, 1, 0, 0.75, 1.5], [0, 1, 0, 0.5, 0]]


def test_short_sums_of_layout_1_are_reported(tmp_path):
    rows = [[32768, 0, 0], [0, 3277, 3277], [10900, 10900, 10900], [0, 0, 0]]
    path = builder.write(tmp_path / "x.bgen", [Variant(rows, bits=16)], layout=1)
    with pytest.warns(BgenWarning, match=r"1 sample\(s\) add up to well below 1"):
        bgen_fast.open(path).stats()
    (problem,) = bgen_fast.validate(path)
    assert "variant 0" in problem


def test_a_record_with_one_allele_and_a_block_with_two(tmp_path):
    block = builder.genotype_block(builder.probability_data(hard_calls([0, 0, 1])))
    names = builder.identifying_data(Variant([], alleles=["A"]))
    path = tmp_path / "x.bgen"
    path.write_bytes(builder.file_start(1, 3) + names + block)
    bgen = bgen_fast.open(path)
    assert (bgen.variants.alleles(0), bgen.dosages().tolist()) == (("A",), [[0, 0, 1]])
