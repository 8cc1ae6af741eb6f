"""Reads tables as plink, R and spreadsheets save them. What is ambiguous is an error."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import warnings
import zlib
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from reporting import InputError, first_few

MISSING = ("", "NA", "na", "Na", "NaN", "nan", "NAN", "N/A", "n/a", "#N/A", "NULL", "null", ".")
SPACES = " "  # as a separator: any run of spaces and tabs
LINES_SEARCHED = 200  # for the header, below comments or a title
TEXT = np.dtypes.StringDType()
# Ids up to this many bytes are read without a Python object each, which halves the time.
SHORT_TEXT = 40

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SPACED_CELL = re.compile(r'"[^"]*"|[^ \t]+')
_GROUPED_DIGITS = r"[-+]?[1-9]\d{0,2},\d{3}"


def bare(name: str) -> str:
    """A column's name without case, spaces or punctuation: `#Sample ID` is `sampleid`."""
    return re.sub(r"[\W_]", "", name).casefold()


@dataclass(frozen=True)
class Table:
    """Columns of numbers or of numpy strings under their names, and each row's line number."""

    path: str
    columns: dict[str, NDArray]
    lines: Sequence[int]

    @property
    def names(self) -> list[str]:
        """The header."""
        return list(self.columns)

    def find(self, choices: Iterable[str]) -> str | None:
        """The column whose bare name comes first among `choices`."""
        for choice in choices:
            found = [name for name in self.names if bare(name) == choice]
            if len(found) > 1:
                raise InputError(f"{self.path} has the columns {first_few(found)}. Keep only one")
            if found:
                return found[0]
        return None

    def named(self, wanted: Sequence[str]) -> list[str]:
        """The columns that a user asked for, in any case."""
        found = []
        for name in wanted:
            found.append(name if name in self.names else self.find([bare(name)]))
            if found[-1] is None:
                raise InputError(
                    f"{self.path} has no column {name!r}. It has {first_few(self.names, 20)}"
                )
        return list(dict.fromkeys(found))

    def text(self, name: str) -> pd.Series:
        """A column as text; a missing value is the empty string."""
        cells = pd.Series(self.columns[name].astype(TEXT).tolist(), dtype=object)
        return cells.where(~cells.isin(MISSING), "")

    def numbers(self, name: str, remedy: str = "Write NA for a missing value") -> NDArray:
        """A column as float64, with NaN for a missing value."""
        column = self.columns[name]
        if column.dtype.kind not in "iuf":
            text = self.text(name)
            cells = text.str.replace("\u2212", "-")
            commas = cells.str.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
            # 1,234 could be either; 0,5 anywhere in the column settles it.
            decimal = commas & ~cells.str.fullmatch(_GROUPED_DIGITS)
            if decimal.any() and not cells.str.contains(".", regex=False).any():
                cells = cells.str.replace(",", ".")
            cells = cells.str.casefold().replace({"true": "1", "false": "0"})
            column = pd.to_numeric(cells, errors="coerce")
            wrong = column.isna() & (text != "")
            self.refuse(wrong & commas, name, "has an ambiguous comma. Write plain numbers")
            self.refuse(wrong, name, f"is not a plain number. {remedy}")
        self.refuse(np.isinf(column), name, "is not a finite number")
        return np.array(column, np.float64)

    def refuse(self, wrong: NDArray[np.bool_] | pd.Series, name: str, problem: str) -> None:
        """Raise an error for the first row, if any, that is marked as wrong."""
        for row in np.flatnonzero(wrong)[:1]:
            cell, line = first_few([self.columns[name][row]]), self.lines[row]
            raise InputError(f"{self.path}, line {line}, column {name!r}: {cell} {problem}")


class _Header(NamedTuple):
    lines_above_rows: int
    separator: str
    names: list[str]


def read_table(
    path: str, keys: Sequence[str], text_columns: Collection[str], *, plink_ids: bool = False
) -> Table:
    """Read a table whose header has one of the names in `keys`.

    Columns with a bare name in `text_columns` are never taken for numbers. With `plink_ids`, a
    table that has no header is FID, IID and numbers.
    """
    data = _utf8(path)
    header = _find_header(data, {bare(key) for key in keys}, plink_ids)
    if header is None:
        start = first_few(data[:200].decode(errors="ignore").strip().splitlines()[:1])
        raise InputError(
            f"{path}: expected a header of two or more columns, with a column called {keys[0]} "
            f"(or {', '.join(keys[1:])}), found {start or 'an empty file'}"
        )
    names = header.names
    repeated = [name for name in names if name and names.count(name) > 1]
    if repeated:
        raise InputError(f"{path} has more than one column called {repeated[0]!r}")
    columns, lines = _parse(path, data, header, [bare(name) in text_columns for name in names])
    if not lines:
        raise InputError(f"{path} has a header but no rows")
    # A first column without a name holds the row numbers of R or pandas.
    for number, (name, column) in enumerate(zip(names, columns, strict=True), 1):
        if number > 1 and not name and not pd.isna(column).all():
            raise InputError(f"{path}: column {number} has values but no name in the header")
    table = Table(path, {n: column for n, column in zip(names, columns, strict=True) if n}, lines)
    _refuse_mixed_marks(table)
    return table


def _refuse_mixed_marks(table: Table) -> None:
    """Beside a column with decimal commas, 1.234 probably means 1234."""
    texts = (column[:LINES_SEARCHED] for column in table.columns.values() if column.dtype == TEXT)
    for cells in texts:
        filled = [cell for cell in cells.tolist() if cell not in MISSING]
        if "," in "".join(filled) and all(re.fullmatch(r"[-+]?\d+(,\d+)?", c) for c in filled):
            for name, column in table.columns.items():
                if column.dtype.kind == "f":
                    problem = "has a point, but other numbers have commas. Write plain numbers"
                    table.refuse(column > np.floor(column), name, problem)


def _utf8(path: str) -> bytes:
    """A file's text as UTF-8, with a line feed between lines and none at the end."""
    data = Path(path).read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error})") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a spreadsheet or a zip archive. Save it as CSV or text")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:2].count(0) == 1 and data[2:4].count(0) == 1:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: the text is not {(encoding or 'utf-8').upper()}. "
                "Check that it is the right file, and save it as UTF-8"
            ) from None
        data = (
            unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\xa0", " ").encode()
        )
    if b"\0" in data:
        raise InputError(f"{path} holds binary data, where a table of text was expected")
    if b"\r" in data:
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data.rstrip(b"\n\x1a")


def _split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return list(map(str.strip, line.split(separator)))
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell too long to be part of a table
        return [line]
    return [cell.strip() for cell in cells]


def _is_filler(line: str) -> bool:
    return not line.strip(' \t,;|"') or line.lstrip(' \t"').startswith("#")


def _find_header(data: bytes, keys: set[str], plink_ids: bool) -> _Header | None:
    lines = [line.decode().rstrip("\n") for line in islice(io.BytesIO(data), LINES_SEARCHED)]
    readings = []
    for (number, line), separator in product(enumerate(lines, 1), ("\t", ",", ";", "|", SPACES)):
        names = _split(line.lstrip("#"), separator)
        width = len(names)
        while names and not names[-1]:
            names.pop()
        if len(names) > 1 and keys.intersection(map(bare, names)):
            below = next((row for row in lines[number:] if not _is_filler(row)), "")
            cells = _split(below, separator)
            # A title or a comment may also mention ids, but no row of its width follows it.
            fits = len(cells) == width and not keys.intersection(map(bare, cells))
            merit = (fits, separator != SPACES, not line.startswith(("# ", "##")))
            readings.append((merit, _Header(number, separator, names)))
    if readings:
        return max(readings, key=lambda reading: reading[0])[1]
    cells = _split(lines[0], SPACES) if lines and plink_ids else []
    if cells[2:] and all(re.fullmatch(r"NA|nan|[-+.\deE]*\d", cell) for cell in cells[2:]):
        return _Header(0, SPACES, ["FID", "IID", *(f"V{n + 1}" for n in range(len(cells) - 2))])
    return None


def _parse(
    path: str, data: bytes, header: _Header, is_text: list[bool]
) -> tuple[list[NDArray], Sequence[int]]:
    """The columns and the line numbers. Only a table with odd lines is read line by line."""
    skipped, separator, names = header
    lines: Sequence[int] = range(skipped + 1, data.count(b"\n") + 2)
    columns = _read_rows(data, skipped, separator, is_text) if lines else None
    if columns is None or len(columns[0]) != len(lines) or _has_odd_lines(columns, names[0]):
        lines, rows = _whole_rows(path, data, header)
        columns = _read_rows(rows, 0, "\t", is_text) if lines else []
    return columns, lines


def _read_rows(
    data: bytes, skipped: int, separator: str, is_text: list[bool], short: bool = True
) -> list[NDArray] | None:
    """None if a row is too long or a quotation is left open."""
    source = io.BytesIO(data)
    for _ in range(skipped):
        source.readline()
    numbers = range(len(is_text))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                source,
                sep=r"\s+" if separator == SPACES else separator,
                names=numbers,
                index_col=False,
                dtype={n: f"S{SHORT_TEXT}" if short else object for n in numbers if is_text[n]},
                keep_default_na=False,
                # pandas pads a short row with empty cells, so the last column keeps those as text.
                na_values={n: MISSING[n == numbers[-1] :] for n in numbers if not is_text[n]},
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        return None
    columns = []
    for n in numbers:
        column = frame[n].to_numpy()
        if is_text[n] and short:
            column = np.asarray(column, "S")
            if np.any(np.strings.str_len(column) == SHORT_TEXT):
                return _read_rows(data, skipped, separator, is_text, short=False)
            column = np.strings.strip(column).astype(TEXT)
        elif column.dtype.kind not in "iuf":
            column = np.strings.strip(column.astype(TEXT))
        columns.append(column)
    return columns


def _has_odd_lines(columns: list[NDArray], first_name: str) -> bool:
    """Whether a line may be blank, short, a comment or the header again."""
    first, last = columns[0], columns[-1]
    if last.dtype == TEXT and np.any(last == ""):
        return True
    return first.dtype == TEXT and np.any(np.strings.startswith(first, "#") | (first == first_name))


def _whole_rows(path: str, data: bytes, header: _Header) -> tuple[list[int], bytes]:
    """The numbers of the lines that are rows, and those rows as a clean TSV file."""
    skipped, separator, names = header
    numbers, rows = [], io.StringIO()
    writer = csv.writer(rows, delimiter="\t", lineterminator="\n")
    for number, line in enumerate(data.decode().split("\n")[skipped:], skipped + 1):
        cells = _split(line, separator)
        if _is_filler(line) or cells[: len(names)] == names:
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            if line.count('"') % 2:
                raise InputError(f"{path}, line {number}: a quoted cell must end on its own line")
            raise InputError(
                f"{path}, line {number}: expected {len(names)} cells as in the header, found "
                f"{len(cells)}. Write NA for a missing value, and quote a cell that holds the "
                "separator"
            )
        numbers.append(number)
        writer.writerow(cells[: len(names)])
    return numbers, rows.getvalue().encode()
