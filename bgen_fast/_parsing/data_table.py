"""Tables of phenotypes, covariates and weights, from a file or a data frame."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._io.locations import open_text
from bgen_fast._parsing.column_names import SecondRow, bare_name
from bgen_fast._parsing.delimited import (
    TOP,
    DelimitedRows,
    Line,
    filled_lines,
    separators,
    split_line,
)
from bgen_fast._parsing.numbers import (
    CELLS_SAMPLED,
    MISSING,
    grouped_rows,
    has_comma,
    has_decimal_commas,
    parse_numbers,
)
from bgen_fast._parsing.remarks import without_total
from bgen_fast._parsing.table_header import COMMENT, ROW_NAMES, TableHeader, find_header
from bgen_fast._parsing.text_file import has_suffix, text_pieces
from bgen_fast._util.errors import BgenError, quoted, warn
from bgen_fast._util.optional import optional_module
from bgen_fast._util.projection import Floats
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import GrowingTexts, Texts

# From the cells of a first line, the names of its columns if a table of this kind has no header.
Headerless: TypeAlias = Callable[[list[str]], list[str] | None]

HEAD_CHARACTERS = 1 << 16
VETTED_ROWS = 4000
MOST_ROWS = 200_000_000


@dataclass(frozen=True)
class DataTable:
    """Some columns under their names. `lines` count from 1; for a data frame they are its rows."""

    header: TableHeader
    columns: dict[str, Texts | Floats]
    lines: Integers
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Integers) -> "DataTable":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return DataTable(self.header, columns, self.lines[rows], self.unit)

    def texts(self, name: str) -> Texts:
        column = self.columns[name]
        if isinstance(column, Texts):
            return column
        return Texts.of(["" if x != x else str(x).removesuffix(".0") for x in column.tolist()])

    def words(self, name: str) -> list[str]:
        """A column as text, where a missing value is empty."""
        return ["" if cell in MISSING else cell for cell in self.texts(name).tolist()]

    def numbers(self, name: str, remedy: str = "Write NA for a missing value") -> Floats:
        """A column as numbers, where a missing value is NaN."""
        column = self.columns[name]
        if isinstance(column, Texts):
            values, is_wrong = parse_numbers(column)
            for cell in column.take(np.flatnonzero(is_wrong)[:1]).tolist():
                ambiguous = (
                    "has an ambiguous comma. Write numbers with a decimal point and no thousands "
                    "separators"
                )
                self.refuse(
                    is_wrong,
                    name,
                    ambiguous if has_comma(cell) else f"is not a plain number. {remedy}",
                )
            if (values > np.floor(values)).any():
                self._check_points(name, column)
        else:
            values = column.copy()
        self.refuse(np.isinf(values), name, "is not a finite number")
        return values

    def release(self, name: str) -> None:
        """Free a column that has been read. Its first cells still help to read the others."""
        column = self.columns[name]
        if isinstance(column, Texts):
            self.columns[name] = Texts.of(column.take(range(len(column))[:CELLS_SAMPLED]).tolist())

    def refuse(self, is_wrong: NDArray[np.bool_], name: str, problem: str) -> None:
        """Raise an error for the first row, if any, that is marked."""
        for row in np.flatnonzero(is_wrong)[:1].tolist():
            raise BgenError(f"{self._place(row, name)} {problem}")

    def _place(self, row: int, name: str) -> str:
        cell = self.texts(name).at(row)
        return (
            f"{self.header.table}, {self.unit} {self.lines[row]}, column {quoted(name)}: "
            f"{quoted(cell)}"
        )

    def _check_points(self, name: str, column: Texts) -> None:
        """In much of Europe 37.266 is thousands."""
        pointed, others = grouped_rows(column)
        if not pointed or "." not in column.at(pointed[0]):
            return
        place = self._place(pointed[0], name)
        heads = (
            c.take(range(len(c))[:CELLS_SAMPLED]).tolist()
            for c in self.columns.values()
            if isinstance(c, Texts)
        )
        if self.header.separator != "," and any(map(has_decimal_commas, heads)):
            raise BgenError(
                f"{place} has a point, but other numbers have commas. Write numbers with a decimal "
                "point and no thousands separators"
            )
        # Three decimals on every fraction and none on whole numbers is how thousands look.
        doubt = (
            f"{place} may be thousands, because every point in the column is followed by three "
            "digits, like a thousands separator"
        )
        if any(abs(int(cell)) >= 100 for cell in others):
            raise BgenError(
                f"{doubt}, and other numbers have no point. Remove any thousands separators, or "
                "write every number with a decimal point"
            )
        if self.header.separator == ";" or any(map(int, others)):
            warn(f"{doubt}. The point is read as a decimal point")


class TableFile:
    """A table of which only the start has been read."""

    has_named_index = False

    def __init__(
        self, pieces: Iterator[str], name: str, keys: Sequence[str], headerless: Headerless
    ) -> None:
        self._head = ""
        for piece in pieces:
            self._head += piece
            if len(self._head) > HEAD_CHARACTERS and self._head.count("\n") > 2:
                break
        self._pieces = pieces
        self.header = _header(self._head, name, keys, headerless)

    def first_row_number(self, name: str) -> int | None:
        """What a column would count from if it held row numbers; R counts from 1."""
        return 1

    def read(
        self,
        wanted: Sequence[str],
        key: str | None = None,
        vet: Callable[[DataTable], object] = len,
    ) -> DataTable:
        """Every row has a `key`. `vet` sees the first rows of a long table, to refuse it early."""
        header, wanted = self.header, list(dict.fromkeys(wanted))
        _require_once(header, wanted)
        places = [header.names.index(name) for name in wanted]
        key_place = places[0] if key is None else header.names.index(key)
        columns = {name: GrowingTexts() for name in wanted}
        lines: list[Integers] = []
        n_rows = 0
        for text, above in self._bodies():
            if len(lines) == 1:
                first = range(n_rows)[:VETTED_ROWS]
                head = {name: column.copy().take(first) for name, column in columns.items()}
                vet(DataTable(header, dict(head), lines[0][: len(first)]))
            rows = DelimitedRows(
                header.table,
                text,
                above,
                header.separator,
                len(header.names),
                key_place,
                key is not None,
            )
            cells, own_lines = rows.texts(places)
            for column, some in zip(columns.values(), cells, strict=True):
                column.extend(some)
            lines.append(own_lines)
            n_rows += len(own_lines)
            if n_rows > MOST_ROWS:
                raise BgenError(
                    f"{header.table} has more than {MOST_ROWS:,} rows. Check that it is the right "
                    "file"
                )
        if not n_rows:
            raise BgenError(f"{header.table} has a header but no rows")
        whole: dict[str, Texts | Floats] = {n: column.finish() for n, column in columns.items()}
        return DataTable(header, whole, np.concatenate(lines))

    def _bodies(self) -> Iterator[tuple[str, Line]]:
        """Pieces of whole rows, where comments and repeats of the header have become blank."""
        line = self.header.last_line
        held, number = self._head[line.end :], line.number
        for piece in chain(self._pieces, [None]):
            is_open = '"' in held and held.count('"') % 2 and len(held) < 64 * HEAD_CHARACTERS
            if piece is not None and (
                is_open or (len(piece) < 1000 and not piece.strip(' \t\n,;|"'))
            ):
                held += piece
                continue
            text = without_total(held) if piece is None else held
            text = COMMENT.sub("", text) if "#" in text else text
            if line is not TOP and not self.header.types and line.text in text:
                text = re.sub(f"(?m)^{re.escape(line.text)}$", "", text)
            yield text, Line("", number, 0)
            held, number = piece or "", number + held.count("\n")


def _header(text: str, name: str, keys: Sequence[str], headerless: Headerless) -> TableHeader:
    rows = list(islice((line for line in filled_lines(text) if not COMMENT.match(line.text)), 2))
    header = find_header(text, name, set(map(bare_name, keys)), False)
    header = header or _unkeyed_header(rows, name, headerless)
    if header is None:
        raise BgenError(
            f"{name}: expected a header of two or more columns, with a column called {keys[0]} "
            f"(or {', '.join(keys[1:8])}), found "
            f"{quoted(rows[0].text) if rows else 'an empty file'}"
        )
    # Outside a sample file, a row of zeros is a sample.
    is_sample_file = has_suffix(name, ".sample") or "missing" in header.names
    is_typed = is_sample_file or any(map(str.isalpha, header.types))
    header = header._replace(remarks=text[: header.line.end])
    return header if is_typed else header._replace(second=SecondRow.SAMPLE)


def _unkeyed_header(rows: list[Line], name: str, headerless: Headerless) -> TableHeader | None:
    """The table has no header, or its rows begin with names of their own."""
    for separator in separators(rows[0].text) if rows else ():
        names = split_line(rows[0].text, separator)
        if made_up := headerless(names):
            return TableHeader(name, made_up, TOP, separator)
        width = len(split_line(rows[1].text, separator)) if rows[1:] else 0
        if names[1:] and not names[0]:
            return TableHeader(name, names, rows[0], separator)
        if width == len(names) + 1 and (separator != "," or rows[1].text.startswith('"')):
            return TableHeader(name, [ROW_NAMES, *names], rows[0], separator)
    return None


class TableFrame:
    """A pandas data frame or series as a table. An index that has labels is its first column."""

    def __init__(self, frame: Any, name: str) -> None:
        frame = (
            frame.to_frame(name if frame.name is None else frame.name) if frame.ndim == 1 else frame
        )
        index = frame.index
        self._columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
        names = list(map(str, frame.columns))
        for level in reversed(range(index.nlevels)):
            own = index.names[level]
            label = ("FID", "IID")[level] if own is None and index.nlevels == 2 else own
            if str(label) not in names:
                self._columns.insert(0, index.get_level_values(level).to_series())
                names.insert(0, ROW_NAMES if label is None else str(label))
        pairs = zip(names, self._columns, strict=True)
        categorical = frozenset(own for own, column in pairs if column.dtype.name == "category")
        self.header = TableHeader(name, names, categorical=categorical)
        self.has_named_index = index.nlevels == 1 and names[0] == str(index.name)

    def first_row_number(self, name: str) -> int | None:
        """What a column would count from if it held row numbers; None if it holds text."""
        return 0 if self._columns[self.header.names.index(name)].dtype.kind in "iuf" else None

    def read(
        self,
        wanted: Sequence[str],
        key: str | None = None,
        vet: Callable[[DataTable], object] = len,
    ) -> DataTable:
        _require_once(self.header, wanted)
        columns: dict[str, Texts | Floats] = {}
        for name in wanted:
            column = self._columns[self.header.names.index(name)]
            if column.dtype.kind in "bf" or (column.dtype.kind in "iu" and name != key):
                columns[name] = column.to_numpy(np.float64, na_value=np.nan)
            else:
                cells = column.astype(object).where(column.notna().to_numpy(), "")
                columns[name] = Texts.of([str(cell).strip() for cell in cells.tolist()])
        return DataTable(self.header, columns, np.arange(len(self._columns[0])), "row")


@contextmanager
def open_table(
    source: Any, argument: str, keys: Sequence[str], headerless: Headerless
) -> Iterator[TableFile | TableFrame]:
    """`source` is a path, a URL, or a data frame. A header has one of the `keys`."""
    source = as_pandas(source)
    if isinstance(source, str | os.PathLike):
        with open_text(os.fsdecode(source)) as (file, name):
            yield TableFile(text_pieces(file, name), name, keys, headerless)
    elif hasattr(source, "iloc"):
        yield TableFrame(source, argument)
    else:
        raise TypeError(
            f"{argument} must be a path or a pandas or polars data frame, not "
            f"{type(source).__name__}"
        )


def as_pandas(source: Any) -> Any:
    """A table of polars or pyarrow as one of pandas. Anything else is unchanged."""
    package = type(source).__module__.partition(".")[0]
    if package == "pyarrow" and hasattr(source, "column_names"):
        return source.to_pandas()
    if package != "polars":
        return source
    pandas = optional_module("pandas", "gwas")
    if hasattr(source, "collect"):
        source = source.collect()
    columns = {}
    # Its own conversion needs pyarrow.
    for column in source.get_columns() if hasattr(source, "get_columns") else [source]:
        is_category = str(column.dtype).startswith(("Categorical", "Enum"))
        cells = column.to_list()
        columns[column.name] = pandas.Categorical(cells) if is_category else pandas.Series(cells)
    return pandas.DataFrame(columns)


def _require_once(header: TableHeader, wanted: Sequence[str]) -> None:
    for name in wanted:
        if name and header.names.count(name) > 1:
            raise BgenError(f"{header.table} has more than one column called {quoted(name)}")
