"""Tables of text, as analysis tools and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bgen_fast._native.text import table_cells
from bgen_fast._util.errors import BgenError, quoted
from bgen_fast._util.rows import Integers, as_array
from bgen_fast._util.string_column import Texts

SPACES = " "  # as a separator: any run of white space
DELIMITERS = "\t,;|"
CHUNK_CHARACTERS = 1 << 18

_IS_DELIMITER = np.isin(np.arange(256), list(DELIMITERS.encode()))
_ODD_SPACE = re.compile(r"[^\S\x00-\x7f]")
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_FILLED_LINE = re.compile(r'^.*?[^\s,;|"].*', re.MULTILINE)
_ESCAPES = re.compile(r"(?:\\x[0-9A-F]{2})+")
_TEXT_FORMULA = re.compile(r'="(.*)"')  # how spreadsheets are made to keep leading zeros


class Line(NamedTuple):
    """A line of text, its number from 1, and the place where the next line starts."""

    text: str
    number: int
    end: int


TOP = Line("", 0, 0)  # what lies above a table that has no header


def filled_lines(text: str) -> Iterator[Line]:
    """The lines that hold more than separators."""
    number, counted = 1, 0
    for match in _FILLED_LINE.finditer(text):
        number += text.count("\n", counted, match.start())
        counted = match.start()
        yield Line(match[0], number, match.end() + 1)


def separators(header: str) -> list[str]:
    """What may separate the cells of a table with this header, likeliest first."""
    return [*(mark for mark in DELIMITERS if mark in header), SPACES]


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, without quotes, padding or empty cells at the end."""
    if '"' not in line:
        cells = line.split(None if separator == SPACES else separator)
    elif separator == SPACES:
        cells = [bare or inner.replace('""', '"') for inner, bare in _SPACED_CELL.findall(line)]
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a cell too long to be a name
            cells = [line]
    return _trimmed([plain_cell(cell) for cell in cells], 0)


def plain_cell(cell: str) -> str:
    """A cell's value, without padding or a spreadsheet's wrapping."""
    cell = cell.strip()
    formula = _TEXT_FORMULA.fullmatch(cell) if cell.startswith("=") else None
    return formula[1] if formula else cell


def unescaped(cells: list[str]) -> list[str]:
    """The texts behind the cells of a table that the command wrote."""

    def restored(escapes: re.Match[str]) -> str:
        return bytes.fromhex(escapes[0].replace("\\x", "")).decode(errors="replace")

    return [_ESCAPES.sub(restored, cell) if "\\" in cell else cell for cell in cells]


class DelimitedRows(NamedTuple):
    """The rows of `text` below the line `above`. Each has `width` cells and a cell in `key`."""

    name: str
    text: str
    above: Line
    separator: str
    width: int
    key: int
    needs_key: bool = True

    def columns(self, wanted: Sequence[int]) -> list[list[str]]:
        return [texts.tolist() for texts in self.texts(wanted)[0]]

    def texts(self, wanted: Sequence[int]) -> tuple[list[Texts], Integers]:
        """Some columns, and each row's line. Only these are kept, as tables may be very wide."""
        parts: list[list[Texts]] = []
        lines = [np.empty(0, np.int64)]
        number = self.above.number + 1
        for chunk in self._chunks():
            n_lines = chunk.count("\n") + 1
            columns = self._regular_columns(chunk, n_lines, wanted)
            numbers: Sequence[int] = range(number, number + n_lines)
            if columns is None:
                rows = [
                    (at, [row[i] for i in wanted]) for at, row in self._checked_rows(chunk, number)
                ]
                numbers = [at for at, _ in rows]
                columns = [Texts.of([row[i] for _, row in rows]) for i in range(len(wanted))]
            parts.append(columns)
            lines.append(
                as_array(numbers) if isinstance(numbers, range) else np.array(numbers, np.int64)
            )
            number += n_lines
        joined = [Texts.joined([part[i] for part in parts]) for i in range(len(wanted))]
        return joined, np.concatenate(lines)

    def _chunks(self) -> Iterator[str]:
        text, start = self.text, self.above.end
        has_quotes = self.separator != SPACES and '"' in text
        # Each column costs a few calls a chunk, so a wide table takes longer chunks.
        size = CHUNK_CHARACTERS * max(self.width // 32, 1)
        while start < len(text):
            end = text.find("\n", min(start + size, len(text) - 1))
            end = len(text) if end < 0 else end
            # A quoted cell may span lines.
            if has_quotes and text.count('"', start, end) % 2:
                end = len(text)
            yield text[start:end]
            start = end + 1

    def _regular_columns(
        self, chunk: str, n_rows: int, wanted: Sequence[int]
    ) -> list[Texts] | None:
        """None if any row needs care."""
        if not chunk.isascii() and _ODD_SPACE.search(chunk):
            return None
        data = np.frombuffer(f"{chunk}\n".encode(), np.uint8)
        needed = list(dict.fromkeys([self.key, *wanted]))
        slots = np.full(self.width, -1)
        slots[needed] = range(len(needed))
        places = table_cells.split_rows(data, n_rows, ord(self.separator), slots)
        if places is None:
            return None
        starts, ends = places
        if ((starts[0] == ends[0]) | _IS_DELIMITER[data[starts[0]]]).any():
            return None
        return [Texts.packed(*Texts(data, starts[i], ends[i]).pack()) for i in slots[list(wanted)]]

    def _checked_rows(self, chunk: str, first_number: int) -> Iterator[tuple[int, list[str]]]:
        for number, cells in self._rows(chunk, first_number):
            if not any(cell.strip(DELIMITERS) for cell in cells):
                continue
            row = _trimmed(cells, self.width)
            if len(row) != self.width and self.separator == "\t":  # tabs mixed with spaces
                spaced = " ".join(row).split()
                row = spaced if len(spaced) == self.width else row
            if len(row) != self.width:
                raise BgenError(
                    f"{self.name}, line {number}: expected {self.width} values, one for each name "
                    f"in the header, but found {len(row)} in {quoted(self.separator.join(row))}. "
                    "Write NA for a missing value, and put quotes around a value with spaces"
                )
            if self.needs_key and not row[self.key]:
                raise BgenError(
                    f"{self.name}, line {number}: the id, in column {self.key + 1}, is empty. "
                    "Give every row an id"
                )
            yield number, row

    def _rows(self, chunk: str, first_number: int) -> Iterator[tuple[int, list[str]]]:
        if self.separator == SPACES:
            for number, line in enumerate(chunk.split("\n"), first_number):
                cells = split_line(line, SPACES) if '"' in line else line.split()
                if line.rstrip().endswith('""'):
                    cells += [""] * (self.width - len(cells))
                yield number, cells
            return
        # csv's strict mode would refuse the padding after a closing quote.
        reader = csv.reader(io.StringIO(chunk), delimiter=self.separator, skipinitialspace=True)
        clean = plain_cell if "=" in chunk else str.strip
        number = first_number
        try:
            for cells in reader:
                if len(cells) > self.key and "\n" in cells[self.key]:
                    raise csv.Error("the id runs over the end of the line")
                yield number, list(map(clean, cells))
                number = first_number + reader.line_num
        except csv.Error as error:
            raise BgenError(
                f"{self.name}, line {number}: {error}. Look for a quote that is never closed"
            ) from None


def _trimmed(cells: list[str], least: int) -> list[str]:
    while len(cells) > least and not cells[-1]:
        cells.pop()
    return cells
