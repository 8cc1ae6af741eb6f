"""Tables are read as people save them, or the message says what is wrong."""

import gzip
import re
import tracemalloc

import numpy as np
import pytest
from numpy import nan
from support import builder

import bgen_fast
from bgen_fast import BgenWarning
from bgen_fast._parsing import data_table, text_file
from bgen_fast.gwas import traits

SAMPLES = np.array(["007", "zoë", "NA", "absent"])
PLAIN = "FID\tIID\ty\tz\nf\tzoë\t1.5\tNA\nf\t007\t-9\t2.25\nf\tNA\t-0.5\t3\nf\tother\t1\t1\n"
EXPECTED = [[nan, 2.25], [1.5, nan], [-0.5, 3], [nan, nan]]
CSV = PLAIN.replace("\t", ",")
FORMS = {
    "plain": PLAIN,
    "plink2 header": "#" + PLAIN,
    "no header": PLAIN.split("\n", 1)[1],
    "lower case": PLAIN.replace("FID\tIID", "fid\tiid"),
    "aligned": " " + PLAIN.replace("\t", "   "),
    "tabs and spaces": PLAIN.replace("\t", " \t "),
    "spaces below tabs": PLAIN.replace("\t", " ").replace(" ", "\t", 3),
    "empty cell": CSV.replace("NA\n", "\n"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CSV),
    "row names": re.sub(r"(?m)^f", "1,f", "," + CSV),
    "decimal commas": PLAIN.replace("\t", ";").replace(".", ","),
    "closing separators": CSV.replace("\n", ",,\n"),
    "title": "Sample ID list, final\n\n" + CSV,
    "blank rows": CSV.replace("\n", "\n\n,,,\n# checked\n"),
    "joined": PLAIN.replace("f\tNA", "FID\tIID\ty\tz\nf\tNA"),
    "long id": PLAIN.replace("other", "007" + " " * 40 + "b"),
    "windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "separate accents": PLAIN.replace("ë", "e\u0308"),
    "old mac": PLAIN.replace("\n", "\r"),
    "windows-1252": PLAIN.encode("cp1252"),
    "R's row names": re.sub(r"(?m)^f", '"7"\tf', PLAIN),
    "pandas' row numbers": re.sub(r"(?m)^f", "1,f", "Unnamed: 0," + CSV),
    "ids as row names": re.sub(r"(?m)^f,", "", CSV).replace("FID,IID", ""),
    "biobank": re.sub(r"(?m)^f,", "", CSV).replace("FID,IID", "f.eid"),
    "sample file": re.sub(r"(?m)^(f\t[^\t]*)", r"\1\t0", PLAIN).replace(
        "FID\tIID\ty\tz", "ID_1\tID_2\tmissing\ty\tz\n0\t0\t0\tP\tP"
    ),
    "total": CSV + "Total,,2,3\n",
    "utf-16": PLAIN.encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
}


def read(folder, content, what="phenotypes", samples=SAMPLES, **options):
    path = folder / "table"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    bgen = bgen_fast.open(builder.write(folder / "x.bgen", [], samples=list(samples)))
    last = options.get("zero") if what == "phenotypes" else options.get("categorical", ())
    found = getattr(traits, f"read_{what}")(bgen, [path], options.get("names", ()), last)
    return found._replace(values=found.values.T)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_values(tmp_path, form):
    np.testing.assert_array_equal(read(tmp_path, FORMS[form]).values, EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "an empty file"),
        ("IID y\n", "no rows"),
        ("name y\n007 1", "a column called IID"),
        ("IID y y\n007 1 2", "more than one column called 'y'"),
        (
            "IID y z\n007 1 2\nzoë 2\n",
            "line 3: expected 3 values, one for each name in the header, but found 2",
        ),
        (
            "IID,y\n007,1,5\nzoë,2,5\n",
            "line 2: expected 2 values, one for each name in the header, but found 3",
        ),
        ('IID,y,z\n007,"1,2\nzoë,2",3\n', "is not a plain number"),
        ("IID;y;z\n007;0,5;37.266", "'37.266' has a point"),
        ("IID y\n\n007 1\nzoë 12kg", "line 4, column 'y': '12kg' is not a plain number"),
        ("IID;y\n007;1,234\nzoë;2", "'1,234' has an ambiguous comma"),
        ("IID y\n007 inf", "not a finite number"),
        ("IID y\n007 1\n007 2", "line 3, column 'IID': '007' is there twice"),
        ("IID y\n7 1", "no id in"),
        ("IID y\n007 0\nzoë 1\nNA 2", 'zero="missing"'),
        ("IID y\n007 37.266\nzoë 980", "'37.266' may be thousands"),
        ("IID y\n007 1.234.567", "is not a plain number"),
        (FORMS["gzip"][:-9], "damaged gzip"),
        (b"PK\x03\x04", "spreadsheet"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(tmp_path, content)


def test_zero_is_missing_on_request(tmp_path):
    table = "IID y\n007 0\nzoë 1\nNA 2"
    for zero, first in (("missing", nan), ("value", 0)):
        values = read(tmp_path, table, zero=zero).values
        np.testing.assert_array_equal(values[:, 0], [first, 1, 2, nan])


def test_ids_may_be_joined_with_their_family(tmp_path):
    table = "FID IID y\na 1 0.5\nb 1 1.5"
    assert read(tmp_path, table, samples=np.array(["b_1", "a_1"])).values.tolist() == [[1.5], [0.5]]
    with pytest.raises(ValueError, match="id of several samples"):
        read(tmp_path, "IID y\na 1", samples=np.array(["a", "a"]))


def test_categories_become_indicators(tmp_path):
    table = "IID sex batch\n007 F 1\nzoë M 2\nNA NONE 3\nabsent F -9"
    names, values, _ = read(tmp_path, table, "covariates", categorical=["batch"])
    assert names == ["sex=M", "batch=2", "batch=3"]
    np.testing.assert_array_equal(values, [[0, 0, 0], [1, 1, 0], [nan, 0, 1], [0, nan, nan]])
    for respelled in ("m", "M.", "\uff2d"):
        with pytest.raises(ValueError, match="in another case"):
            read(tmp_path, table.replace("NONE", respelled), "covariates")
    with pytest.raises(ValueError, match="'unknown' is not a plain number"):
        read(tmp_path, table.replace("-9", "unknown"), "covariates")


def test_points_that_may_mark_thousands_get_a_warning(tmp_path):
    with pytest.warns(BgenWarning, match="may be thousands"):
        read(tmp_path, "IID;y\n007;37.266\nzoë;41.200")
    assert read(tmp_path, "IID y\n007 37.266\nzoë 41.200").values[0] == 37.266


def test_names_take_commas_and_ranges_but_no_other_punctuation(tmp_path):
    table = "IID age PC2 PC1 PC10 CD4- a,b\n007 1 2 3 4 5 6"
    for names, found in {
        "AGE,PC1-PC2": "age PC1 PC2",
        "age-PC1": "age PC2 PC1",
        "a,b": "a,b",
        "PC{1:2}": "PC1 PC2",
    }.items():
        assert read(tmp_path, table, names=[names]).names == found.split()
    for absent in ("CD4+", "PC1-PC10", "PC_1"):
        with pytest.raises(ValueError, match="has no column"):
            read(tmp_path, table, names=[absent])


def test_a_wide_table_is_streamed_and_only_its_needed_columns_kept(tmp_path):
    ids, rest = [f"s{i}" for i in range(1500)], "\t0.25" * 9_999
    header = "IID\t" + "\t".join(f"c{i}" for i in range(10_000))
    content = "\n".join([header, *(f"{name}\t{i}.5{rest}" for i, name in enumerate(ids))]).encode()
    tracemalloc.start()
    found = read(tmp_path, content, samples=ids, names=["c0"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.values[:, 0].tolist() == (np.arange(1500) + 0.5).tolist()
    assert peak < len(content) / 4


@pytest.mark.filterwarnings("ignore:.*have no genotypes")
def test_lines_are_counted_across_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(text_file, "PIECE_BYTES", 4096)
    monkeypatch.setattr(data_table, "HEAD_CHARACTERS", 100)
    rows = "".join(f"s{i},{i}\n" + "# note\n" * (i == 900) for i in range(2000))
    with pytest.raises(ValueError, match="line 2003, column 'y': 'x'"):
        read(tmp_path, f"IID,y\n{rows}007,x\n")


@pytest.mark.parametrize("row", ["007 1.000001\n", "s{} word{}x\n"])
def test_gigabytes_of_nonsense_are_refused_early(tmp_path, row):
    start = "IID y\n" + "".join(row.format(i, i) for i in range(500_000))
    with pytest.raises(ValueError, match=r"there twice|not a plain number"):
        read(tmp_path, gzip.compress(start.encode(), 1) + b"never reached")
