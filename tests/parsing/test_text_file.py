"""Decoding text files, and reading lists of ids."""

import bz2
import gzip
import io
import lzma
import random

import pytest

from bgen_fast._parsing import id_list, text_file
from bgen_fast._util.errors import BgenError

WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.fixture(autouse=True, params=[4096, 1 << 20])
def by_file(request, monkeypatch):
    monkeypatch.setattr(text_file, "PIECE_BYTES", request.param)


def decode_text(data, name):
    return "".join(text_file.text_pieces(io.BytesIO(data), name))


def read_ids(data, name, kind):
    return id_list.read_ids(io.BytesIO(data), name, kind).ids


@pytest.mark.parametrize("text", ["ID\nZoë\n", "a", "样本一\n样本二\n"])
@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
def test_unicode_with_a_mark(text, encoding):
    data = ("\ufeff" + text).encode(encoding)
    assert decode_text(data, "x") == decode_text(gzip.compress(data), "x") == text


@pytest.mark.parametrize("text", ["ID\nZoë\n", "a", "Иван 1\nЮлия 2\n"])
@pytest.mark.parametrize("encoding", ["utf-8", *WIDE])
def test_unicode_without_a_mark(text, encoding):
    assert decode_text(text.encode(encoding), "x") == text


def test_code_page_and_line_endings():
    assert decode_text(b"\x8aimon\r\nZo\xeb\rx\x81\n\x1a", "x") == "Šimon\nZoë\nx\x81\n"


def test_files_joined_from_two_encodings():
    assert (
        decode_text("Zoë\n".encode() + "Väinö Pääkkö\n".encode("latin-1"), "x")
        == "Zoë\nVäinö Pääkkö\n"
    )


def test_gzip_in_several_members():
    assert decode_text(gzip.compress(b"a\n") + gzip.compress(b"b\n"), "x") == "a\nb\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04\x14\0", "xlsx"),
        (b"\x14\0\0\0\x14\0\0\0" + bytes(8) + b"bgen\x09\0\0\0", "a BGEN file"),
        (bz2.compress(b"a\n"), "bzip2"),
        (lzma.compress(b"a\n"), "xz"),
        (gzip.compress(b"a\nb\n")[:-5], "damaged gzip"),
        (gzip.compress(bytes(100)), "binary data"),
        (random.Random(1).randbytes(5000), "binary data"),
        (b"a\n" * 5000 + bytes(10), "binary data"),
        ("a\nЮлия\n".encode("cp1251"), "line 2: .*code page"),
        ("样本\n".encode("gbk"), "line 1: .*code page"),
        ("Zoë".encode() + b"\xeb", "line 1: .*code page"),
        ("abc".encode("utf-16")[:-1], "UTF-16"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(BgenError, match=f"^some.file.*{cause}"):
        decode_text(data, "some.file")


def test_long_text_is_whole_across_pieces():
    text = "".join(f"Zoë{i}\n" for i in range(3000))
    for encoding in ("utf-8", "utf-16", "latin-1"):
        assert decode_text(text.replace("\n", "\r\n").encode(encoding), "x") == text


def test_gzip_expansion_is_bounded():
    with pytest.raises(BgenError, match="only repeats itself"):
        decode_text(gzip.compress(b"a\n" * 5_000_000), "x")


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("", ""),
        ("007\n-1\n007\n0", "007|-1|007|0"),
        ("# note\n\n a \r\nb\t\n", "a|b"),
        ("a b c", "a|b|c"),
        ("a, b", "a|b"),
        ("a;b;c;", "a|b|c"),
        ("1 2 3\n4 5\n", "1|2|3|4|5"),
        ("s1 s2 s3\ns4 s5 s6\n", "s1|s2|s3|s4|s5|s6"),
        ('"a b",,\n="007",,\n,,\n', "a b|007"),
        ("0 a\n0 b\n", "a|b"),
        ("7 7", "7"),
        ("fam1\tind1\nfam2\tind2\n", "ind1|ind2"),
        ("s1 s1\ns1 s2\n", "s1|s2"),
        ("a a 0 0 1 -9\nb b 0 0 2 -9\n", "a|b"),
        ("#FID\tIID\n0\t0\n0\t1\n", "0|1"),
        ("eid\n1\n2\n", "1|2"),
        ("Sample ID\na b\nc\n", "a b|c"),
        ("age,eid\n50,1\n,2\n", "1|2"),
        ("id_1\nid_2\n", "id_1|id_2"),
        ("ID_1 ID_2 missing\n0 0 0\n0 1 0\n0 2 0\n", "1|2"),
        ("ID_1 ID_2\n", ""),
        ("ID\n0\na\nb\n", "a|b"),
        ("List of withdrawn participants\n\n1001\n1002\n", "1001|1002"),
        ("Samples to keep\nf1 a1\nf2 a2\n", "a1|a2"),
        ("eid,age\n1,50\n2,60\nTotal,110\n", "1|2"),
        ("Participant ID\n\nsample_id\nann\nbob\n", "ann|bob"),
        ("Sample list\neid,21001,31\n1001,25,0\n1002,27,1\n", "1001|1002"),
        ("Withdrawals\n#FID IID\nf a\n", "a"),
        ("eid country\n1 ID\n2 GB\n", "1|2"),
        ("#exported on Monday\n1001\n1002\n", "1001|1002"),
    ],
)
def test_sample_ids(text, ids):
    assert "|".join(read_ids(text.encode(), "keep.txt", kind="samples")) == ids


def test_the_suffix_settles_a_table():
    assert read_ids(b"who\n0\n1\n2\n", "x.sample", kind="samples") == ["1", "2"]
    assert read_ids(b"f a 0 0 1 -9\ng b 0 0 1 -9\n", "x.fam", kind="samples") == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("rs1\n.\nrs2;rs3\n", "rs1|.|rs2;rs3"),
        ("rs1 rs2", "rs1|rs2"),
        ("rs1,1:5_A_G\nrs3,rs4\n", "rs1|1:5_A_G|rs3|rs4"),
        ('"1:5_A_G,T"\nrs1;;\n', "1:5_A_G,T|rs1"),
        ("SNP\nrs1\n", "rs1"),
        ("rs1 0.5\nrs2 0.1\n", "rs1|rs2"),
        ("1 rs1 0 500 A G\n1 rs2 0 600 A G\n", "rs1|rs2"),
        ("##fileformat=PVARv1.0\n#CHROM\tPOS\tID\tREF\tALT\n1\t5\trs1\tA\tG\n", "rs1"),
        ("#pgs_id=PGS1\n#n=1\nrsID\teffect_allele\teffect_weight\nrs1\tA\t0.2\n", "rs1"),
        ("#CHROM\tPOS\tID\n1\t5\trs1\n", "rs1"),
        ("# started\nvarid\trsid\nv1\trs1\n# done\n", "rs1"),
    ],
)
def test_variant_ids(text, ids):
    assert "|".join(read_ids(text.encode(), "x", kind="variants")) == ids


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("a b", "samples"),
        ("s1 s2\ns3 s4\n", "samples"),
        ("1001 1\n1002 2\n1003 1\n", "samples"),
        ("1001 0.5\n1002 0.7\n", "samples"),
        ("1 50 170\n2 60 180\n", "samples"),
        ("f a\nb\n", "samples"),
        ("FID\nf\ng\n", "samples"),
        ('a\n"b\nc\n', "samples"),
        ("ID\n0\n1\n", "samples"),
        ("FID IID\nf a\nb\n", "samples"),
        ("rs1 x\nrs2 gene\n", "variants"),
    ],
)
def test_ambiguous_tables_are_refused(text, kind):
    with pytest.raises(BgenError, match=r"^x, line \d"):
        read_ids(text.encode(), "x", kind=kind)
