"""Files with a row for each sample of a BGEN file: Oxford's .sample, .fam, .psam, or bare ids."""

import copy
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

from bgen_fast._parsing.column_names import (
    SAMPLE_NAMES,
    SecondRow,
    bare_name,
    family_column,
    is_filler,
    sample_file_column,
)
from bgen_fast._parsing.delimited import (
    TOP,
    DelimitedRows,
    filled_lines,
    separators,
    split_line,
    unescaped,
)
from bgen_fast._parsing.id_list import are_families, is_fam_row
from bgen_fast._parsing.remarks import (
    LINES_SEARCHED,
    emptied,
    without_comments,
    without_title,
    without_total,
)
from bgen_fast._parsing.table_header import COMMENT, TableHeader, find_header
from bgen_fast._parsing.text_file import has_suffix, text_pieces, whole_text
from bgen_fast._util.errors import BgenError, quoted
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import Texts

FAM_COLUMNS = ("FID", "IID", "PAT", "MAT", "SEX")
SEX_CODES = {"1": "1", "m": "1", "male": "1", "2": "2", "f": "2", "female": "2"}
# Beyond twice the rows and these, a file is not read to its end to count them.
SPARE_LINES = 1000
# A spreadsheet may save all of its million rows.
SPARE_BLANK_LINES = 1 << 21
SAME_ROWS = (
    "Use the sample file that was made with this BGEN file (sex chromosomes often have their "
    "own), with no rows added or removed"
)


class SampleFile:
    """The ids of a sample file, in its order, and its other columns on request.

    `ids` are the `individuals`, unless that column is only filler and the `families` name them.
    """

    def __init__(self, names: list[str], types: list[str], table: DelimitedRows) -> None:
        self._names = names
        self._table = table
        self._order: Integers | None = None
        self.types = dict(zip(names, types, strict=False))
        self.key_name = names[table.key]
        family = family_column(names, table.key)
        self.family_name = None if family is None else names[family]
        self.families: Texts | None = None
        if family is None:
            self.ids = self.individuals = Texts.of(self._read([table.key])[0])
            return
        individuals, families = self._read([table.key, family], needs_key=False)
        is_unused = is_filler(individuals) and not is_filler(families)
        if "" in (families if is_unused else individuals):
            table._replace(key=family if is_unused else table.key).columns([])  # names the line
        self.individuals, self.families = Texts.of(individuals), Texts.of(families)
        self.ids = self.families if is_unused else self.individuals

    def reordered(self, rows: Integers) -> "SampleFile":
        other = copy.copy(self)
        other._order = rows
        other.individuals = self.individuals.take(rows)
        other.families = self.families.take(rows) if self.families else None
        other.ids = other.individuals if self.ids is self.individuals else self.ids.take(rows)
        return other

    def columns(self) -> dict[str, list[str]]:
        """Every column under its header name, as text. A repeated name gains ".1", ".2", ..."""
        columns: dict[str, list[str]] = {}
        for index, cells in enumerate(self._read(list(range(len(self._names))), needs_key=False)):
            name = unique = self._names[index] or f"column_{index + 1}"
            repeats = 0
            while unique in columns or (repeats and unique in self._names):
                repeats += 1
                unique = f"{name}.{repeats}"
            columns[unique] = cells if self._order is None else [cells[i] for i in self._order]
        return columns

    def _read(self, wanted: list[int], needs_key: bool = True) -> list[list[str]]:
        columns = self._table._replace(needs_key=needs_key).columns(wanted)
        return list(map(unescaped, columns)) if self._names[0] == "sample_id" else columns


def read_sample_file(file: BinaryIO, name: str, n_samples: int) -> SampleFile:
    """Read the sample file of a BGEN file that has `n_samples` samples.

    Only position links a row to a sample, so anything that could shift the rows is a BgenError.
    """
    text = without_total(whole_text(_few_enough(text_pieces(file, name), name, n_samples), name))
    header, hint = find_header(text, name, SAMPLE_NAMES, is_sample_file=True), ""
    if header is None or _is_a_sample(header):
        samples = _without_header(text, name, header)
    else:
        samples = _below_header(text, header)
        if header.types and len(samples.ids) == n_samples - 1:
            hint = (
                f". Line {header.last_line.number} was read as the column types: if it is a "
                "sample called 0, add a row of types above it"
            )
    if len(samples.ids) != n_samples:
        raise BgenError(
            f"{name} lists {len(samples.ids)} samples, but the BGEN file has {n_samples}. "
            f"{SAME_ROWS}{hint}"
        )
    return samples


def _few_enough(pieces: Iterator[str], name: str, n_samples: int) -> Iterator[str]:
    """Ends the reading as soon as there are far too many rows."""
    most = 2 * n_samples + SPARE_LINES
    n_lines = n_filled = 0
    uncounted: list[str] = []
    for piece in pieces:
        n_lines += piece.count("\n")
        uncounted.append(piece)
        while n_lines > most and uncounted:
            n_filled += sum(1 for _ in islice(filled_lines(uncounted.pop()), most + 1))
        if n_filled > most or n_lines > 2 * most + SPARE_BLANK_LINES:
            raise BgenError(
                f"{name} has more than {most} lines, but the BGEN file has {n_samples} samples. "
                f"{SAME_ROWS}"
            )
        yield piece


def _is_a_sample(header: TableHeader) -> bool:
    """A first row can look like a header, above a sample called 0."""
    name, names = header.table, header.names
    names_ids = bare_name(names[sample_file_column(names, header.types)]) in SAMPLE_NAMES
    is_plink = has_suffix(name, ".fam", ".psam") and not names_ids
    if is_plink or (is_fam_row(names) and not has_suffix(name, ".sample")):
        return True
    return len(names) == 1 and names[0].isdigit() if header.types else not names_ids


def _below_header(text: str, header: TableHeader) -> SampleFile:
    name, names, below = header.table, header.names, header.below
    is_ours = names[0] == "sample_id" and header.separator in "\t "
    if below and header.second is SecondRow.EITHER and not is_ours:
        raise BgenError(
            f"{name}, line {below.number}: {quoted(below.text)} may be the column "
            "types or a sample called 0. The header must be followed by a row of types, "
            "each one of 0, D, B, C and P: correct that row, or add it"
        )
    key = sample_file_column(names, header.types)
    table = DelimitedRows(name, text, header.last_line, header.separator, len(names), key)
    return SampleFile(names, header.types, table)


def _without_header(text: str, name: str, doubtful: TableHeader | None) -> SampleFile:
    """A .fam file, its first two columns, or one id a line."""
    if all(COMMENT.match(line.text) for line in filled_lines(text)):
        raise BgenError(f"{name} is empty: expected a header, column types and a row per sample")
    is_named = doubtful and not set(map(bare_name, doubtful.names)).isdisjoint(SAMPLE_NAMES)
    text = without_comments(text) if is_named else without_title(without_comments(text), name)
    lines = list(islice(filled_lines(text), LINES_SEARCHED))
    while lines[1:] and lines[0].text.startswith("#") and not lines[-1].text.startswith("#"):
        text = emptied(text, lines[0])
        lines = list(islice(filled_lines(text), LINES_SEARCHED))
    first = lines[0]
    separator = max(separators(first.text), key=lambda mark: len(split_line(first.text, mark)))
    rows = [split_line(line.text, separator) for line in lines]
    width = len(rows[0])
    if width == 1:
        names = ["ID"]
        has_digit = [any(map(str.isdigit, line.text)) for line in lines]
        is_plain = has_digit[0] or len(lines) < 3 or not all(has_digit[1:])
    else:
        names = [*FAM_COLUMNS, *(f"PHENO{number}" for number in range(1, width - 4))][:width]
        is_plink = has_suffix(name, ".fam", ".psam") or is_fam_row(rows[0])
        pairs = [row for row in rows if len(row) == 2]
        is_plain = is_plink if width > 2 else are_families(*map(list, zip(*pairs, strict=True)))
    if not is_plain or is_named:
        raise BgenError(
            f"{name}, line {first.number}: expected a header and a row of column types, a row of "
            f"a .fam file, or an id like those below it, but found {quoted(first.text)}. Start "
            "the file with the two lines 'ID' and '0' (or 'ID_1 ID_2 missing' and '0 0 0'), with "
            "an entry for each column"
        )
    return SampleFile(
        names, [], DelimitedRows(name, text, TOP, separator, width, min(width - 1, 1))
    )
