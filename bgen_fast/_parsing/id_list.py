"""Lists of sample or variant ids: plain, in plink's two columns, or in a table with a header."""

import re
from functools import partial
from typing import BinaryIO, Literal, NamedTuple

from bgen_fast._parsing.column_names import (
    SAMPLE_NAMES,
    VARIANT_NAMES,
    SecondRow,
    bare_name,
    family_column,
    id_column,
    sample_file_column,
)
from bgen_fast._parsing.delimited import DelimitedRows, filled_lines, plain_cell, unescaped
from bgen_fast._parsing.remarks import without_comments, without_title, without_total
from bgen_fast._parsing.table_header import TableHeader, find_header
from bgen_fast._parsing.text_file import has_suffix, text_pieces, whole_text
from bgen_fast._util.errors import BgenError, quoted, warn
from bgen_fast._util.string_column import Texts

Kind = Literal["samples", "variants", "varids"]

OUR_HEADERS = ("sample_id", "chrom\tpos\trsid\tvarid")
# A mistyped path must not pass for a name, which would then be skipped without a word.
LOOKS_LIKE_PATH = re.compile(
    r"(?i)^[.~]*/|\.(?:txt|[ct]sv|b?gz|ids?|list|keep|fam|psam|samples?|snps|snplist|xlsx?|bed|bim"
    r"|pvar|regions?)$"
)

_HASHED = re.compile(r"^#.*", re.MULTILINE)
_HASHED_WORDS = re.compile(r"^#(?:[^0-9\n]*|.*\S[ \t]+\S.*)$", re.MULTILINE)
_QUOTED = r'=?"((?:[^"\n]|"")*)"'
# A semicolon joins the several names of one variant, as in VCF, so it separates only samples.
_CELL = {
    "samples": re.compile(rf"{_QUOTED}|([^\s,;]+)"),
    "variants": re.compile(rf"{_QUOTED}|([^\s,;]+(?:;[^\s,;]+)*)"),
}
_UNCLOSED_QUOTE = re.compile(r'^[^"\n]*(?:"[^"\n]*"[^"\n]*)*"[^"\n]*$', re.MULTILINE)
_MEASUREMENT = re.compile(r"-?[0-9]*\.[0-9]+|NA")
_VARIANT_ID = re.compile(r"(?i)rs[0-9]|affx-|\w*:[0-9]|\w+_[0-9]+_")
_VARIANT_FACT = re.compile(
    r"(?i)[-+]?[0-9.]+(?:e[-+]?[0-9]+)?|[ACGTNID*.-]+|NA|(?:chr)?\w{1,2}|<.*>"
)


class IdList(NamedTuple):
    """The ids in the order given, and the family of each if there is such a column."""

    ids: list[str]
    families: list[str] | None = None


class IdColumns(NamedTuple):
    """The same, as a table holds them."""

    ids: Texts
    families: Texts | None = None


def read_ids(file: BinaryIO, name: str, kind: Kind) -> IdList:
    """The ids in a list or a table. One that can be read in two ways is a BgenError."""
    text = without_total(without_comments(whole_text(text_pieces(file, name), name)))
    keys = (*SAMPLE_NAMES, "fid") if kind == "samples" else variant_names(kind)
    if header := find_header(text, name, keys):
        if kind == "samples":
            return _samples_in_table(text, header)
        return _variants_in_table(_HASHED.sub(_blanks, text), header, keys)
    # A sample's id may start with #, but it has digits and no spaces.
    if "#" in text and not all(line.text.startswith("#") for line in filled_lines(text)):
        text = (_HASHED_WORDS if kind == "samples" else _HASHED).sub("", text)
    text = without_title(text, name)
    if unclosed := '"' in text and _UNCLOSED_QUOTE.search(text):
        number = text.count("\n", 0, unclosed.start()) + 1
        raise BgenError(f"{name}, line {number}: a quote is never closed. Close it or remove it")
    found = _unnamed_ids(text, name, "samples" if kind == "samples" else "variants")
    if found is None:
        line = next(line for line in filled_lines(text) if len(_cells(line.text, kind)) > 1)
        raise BgenError(
            f"{name}, line {line.number}: cannot tell whether {quoted(line.text)} is several ids "
            "or a row of a table. Write one id per line (in quotes if it holds a space or a "
            "comma), or add a header in which the id column is named "
            f"{'IID' if kind == 'samples' else 'rsid'}"
        )
    return found


def variant_names(kind: Kind) -> tuple[str, ...]:
    """What the column of ids may be called, best first."""
    return ("varid", "alternateids", "variantid") * (kind == "varids") + VARIANT_NAMES


def _blanks(comment: re.Match[str]) -> str:
    return " " * len(comment[0])


def _columns(text: str, header: TableHeader, wanted: list[int], needs_key: bool) -> list[list[str]]:
    width = len(header.names)
    table = DelimitedRows(
        header.table, text, header.line, header.separator, width, wanted[0], needs_key
    )
    columns = table.columns(wanted)
    return list(map(unescaped, columns)) if header.line.text.startswith(OUR_HEADERS) else columns


def _variants_in_table(text: str, header: TableHeader, keys: tuple[str, ...]) -> IdList:
    bare = list(map(bare_name, header.names))
    key = next((bare.index(name) for name in keys if name in bare), 0)
    (ids,) = _columns(text, header, [key], False)
    return IdList(_named_variants(ids, header.table) if bare[1:] else ids)


def _named_variants(ids: list[str], name: str) -> list[str]:
    """As an id, a table's "." would stand for every variant that has no name."""
    named = [text for text in ids if text not in ("", ".", "NA")]
    if len(named) < len(ids):
        warn(f"{name}: {len(ids) - len(named):,} of {len(ids):,} rows have no id, and are left out")
    return named


def _samples_in_table(text: str, header: TableHeader) -> IdList:
    name, names, second, below = header.table, header.names, header.second, header.below
    is_sample_file = header.types and (has_suffix(name, ".sample") or "missing" in names)
    key = (
        sample_file_column(names, header.types) if is_sample_file else id_column(names, table=name)
    )
    if key is None:
        raise BgenError(
            f"{name}, line {header.line.number}: the header has no column of sample ids. Add a "
            "column named IID"
        )
    family = family_column(names, key)
    columns = _columns(text, header, [key] if family is None else [key, family], True)
    ids, is_ours = columns[0], names[key] == "sample_id" and not has_suffix(name, ".sample")
    if not below or second is SecondRow.SAMPLE or bare_name(names[key]) == "iid" or is_ours:
        return IdList(*columns)
    # No count of samples settles this row here, so a 0 among other numbers stays in doubt.
    plainly_types = (
        has_suffix(name, ".sample")
        or "missing" in map(bare_name, names)
        or re.search("[A-Za-z]", below.text)
        or not all(map(str.isdigit, ids))
    )
    if second is SecondRow.TYPES and plainly_types:
        return IdList(*(column[1:] for column in columns))
    raise BgenError(
        f"{name}, line {below.number}: {quoted(below.text)} may be the column types of a sample "
        "file or a sample called 0. Remove the line if it holds types; if it is a sample, name the "
        "id column IID"
    )


def _unnamed_ids(text: str, name: str, kind: Kind) -> IdList | None:
    """The ids in text that has no header, or None if there is more than one way to read it."""
    spaced = "," not in text and ";" not in text
    split = str.split if spaced and '"' not in text else partial(_cells, kind=kind)
    cells = split(text)
    widths = set(map(len, map(split, text.split("\n")))) - {0}
    if widths <= {1}:
        return IdList(cells)
    width = max(widths)
    one_line = len(cells) == width
    if len(widths) == 1:
        columns = [cells[column::width] for column in range(width)]
        if kind == "variants" and (key := _variant_column(columns, name)) is not None:
            return IdList(_named_variants(columns[key], name))
        families, ids = columns[:2]
        is_plink = has_suffix(name, ".fam", ".psam") or is_fam_row(cells[:width])
        if kind == "samples" and (
            is_plink or ((width == 2 or not one_line) and _no_families(families, ids))
        ):
            return IdList(ids, families)
        if kind == "samples" and width == 2 and (spaced or not one_line):
            if are_families(families, ids):
                return IdList(ids, families)
            if spaced:
                return None
    if one_line or _one_series(cells):
        return IdList(cells)
    if kind == "variants":
        return IdList(cells) if all(map(_VARIANT_ID.match, cells)) else None
    # Lines of unequal length are a wrapped list, provided that all their cells look alike.
    wrapped = len(widths) > 1 and not (spaced and width == 2)
    shapes = {re.sub("[0-9]+", "9", re.sub(r"[^\W\d_]+", "a", cell)) for cell in cells}
    return IdList(cells) if wrapped and len(shapes) == 1 and len(set(cells)) == len(cells) else None


def _variant_column(columns: list[list[str]], name: str) -> int | None:
    """The column of ids in a .bim file, or in a table of alleles, positions and weights."""
    if len(columns) in (5, 6) and has_suffix(name, ".bim", ".pvar"):
        return 1
    samples = [column[:100] for column in columns]
    others = [i for i, cells in enumerate(samples) if not all(map(_VARIANT_FACT.fullmatch, cells))]
    if len(others) == 1 and (
        any(map(_VARIANT_ID.match, samples[others[0]]))
        or (len(columns) > 2 and len(columns[0]) > 1)
    ):
        return others[0]
    is_bim = len(columns) == 6 and others in ([], [1]) and all(map(str.isdigit, samples[3]))
    return 1 if is_bim and not any(map(str.isdigit, samples[4][:1])) else None


def is_fam_row(cells: list[str]) -> bool:
    """Family, id, father, mother, sex and phenotype."""
    return (
        len(cells) == 6
        and cells[4] in ("0", "1", "2", "-9", "NA")
        and (cells[2] == cells[3] == "0" or cells[5] in ("0", "1", "2", "-9", "NA"))
    )


def _no_families(families: list[str], ids: list[str]) -> bool:
    """plink writes 0, or the id itself, where there is no family."""
    return all(family in ("0", own) for family, own in zip(families, ids, strict=True))


def are_families(families: list[str], ids: list[str]) -> bool:
    """Whether two columns are a family and an id, rather than two ids or an id and a trait."""
    if _no_families(families, ids):
        return True
    distinct, n_pairs = set(ids), len(set(zip(families, ids, strict=True)))
    # An id may recur in another family, but a trait's values recur beside ids that never do.
    if len(distinct) < n_pairs == len(set(families)) or any(map(_MEASUREMENT.fullmatch, ids)):
        return False
    if len(set(families)) < len(ids) or not distinct.isdisjoint(families):
        return True
    return len(ids) > 1 and not _one_series(families + ids)


def _one_series(cells: list[str]) -> bool:
    """Whether the cells are one name with different numbers, such as HG001 and HG002."""
    stem = re.sub("[0-9]+", "", cells[0])
    return any(map(str.isalpha, stem)) and all(re.sub("[0-9]+", "", cell) == stem for cell in cells)


def _cells(line: str, kind: Kind) -> list[str]:
    if '"' not in line and "," not in line and ";" not in line:
        return line.split()
    pattern = _CELL["samples" if kind == "samples" else "variants"]
    cells = (bare or inner.replace('""', '"') for inner, bare in pattern.findall(line))
    return list(filter(None, map(plain_cell, cells)))
