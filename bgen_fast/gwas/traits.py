"""Turns tables of phenotypes and covariates into arrays in the order of a view's samples."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bgen_fast import Bgen
from bgen_fast._parsing.column_names import (
    FAMILY_NAMES,
    FILLERS,
    SAMPLE_NAMES,
    bare_name,
    family_column,
    id_column,
)
from bgen_fast._parsing.data_table import DataTable, TableFile, TableFrame, open_table
from bgen_fast._parsing.delimited import unescaped
from bgen_fast._parsing.id_list import IdColumns
from bgen_fast._parsing.numbers import MISSING
from bgen_fast._parsing.table_header import ROW_NAMES, TableHeader, named_columns
from bgen_fast._util.errors import BgenError, first_few, quoted, report, warn
from bgen_fast._util.projection import Floats
from bgen_fast._util.row_numbers import UNNAMED, refuse_row_numbers
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import Texts
from bgen_fast._util.wording import either, option, with_marks

# The first ones are spelled as a message shows them.
ID_NAMES = ("IID", "ID_2", "sample_id", "sample", "eid", "f.eid", "person_id", "ID", *SAMPLE_NAMES)
NOT_MEASUREMENTS = frozenset({*SAMPLE_NAMES, *FAMILY_NAMES, "sid", "pat", "mat"})
CHOOSE_COVARIATES = f"Choose the covariates with {option('covariate_names')}"
PLINK_MISSING = -9
MISSING_CATEGORIES = MISSING | {"-9", "NONE"}
MOST_CATEGORIES = 200

_PERHAPS_UNNAMED = re.compile(r"X(?:\.[0-9]+)?|V1|index|level_0")


class Traits(NamedTuple):
    """A row of `values` for each name, with NaN for a sample that has none."""

    names: list[str]
    values: Floats
    described: list[str]  # each column of the tables, with its categories


class _Column(NamedTuple):
    table: DataTable
    name: str
    rows: Integers  # the table's row for each sample, or -1
    is_categorical: bool

    def by_sample(self, values: Floats) -> Floats:
        return np.append(values, np.nan)[self.rows]

    def numbers(self, remedy: str) -> Floats:
        values = self.table.numbers(self.name, f"Write NA if the value is missing, or {remedy}")
        is_coded = values == PLINK_MISSING
        if is_coded.any() and (values < PLINK_MISSING + 1).sum() > is_coded.sum():
            warn(
                f"{self}: -9 is treated as missing ({is_coded.sum():,} rows), although the column "
                "has other values that are about as low. If -9 is a real measurement, write it as "
                "-9.000001"
            )
        values[is_coded] = np.nan
        return values

    def __str__(self) -> str:
        return f"{self.table.header.table}, column {quoted(self.name)}"


def read_phenotypes(
    bgen: Bgen, sources: Sequence[Any], requests: Sequence[str], zero: str | None
) -> Traits:
    """To plink a column of 0, 1 and 2 is missing, control and case, but it could be a count."""
    names, rows = [], []
    for column in _columns(bgen, sources, "phenotypes", requests, ()):
        values = column.numbers(f"choose the phenotype columns with {option('phenotype_names')}")
        if column.is_categorical and len(np.unique(values[~np.isnan(values)])) > 2:
            warn(f"{column} is categorical, but its numbers are tested as a quantitative trait")
        if 0 in values and 2 in values and np.isin(values[~np.isnan(values)], (0, 1, 2)).all():
            if zero is None:
                raise BgenError(
                    f"{column}: the values 0, 1 and 2 may be plink's codes for missing, control "
                    f"and case, or they may be counts. Add {option('zero', 'missing')} or "
                    f"{option('zero', 'value')} to say what 0 means"
                )
            values[(values == 0) & (zero == "missing")] = np.nan
        names.append(column.name)
        rows.append(column.by_sample(values))
        column.table.release(column.name)
    return Traits(names, _stacked(rows, bgen.n_samples), names)


def _stacked(rows: list[Floats], n_samples: int) -> Floats:
    """It empties `rows` as it goes, so that they are never in memory twice."""
    matrix = np.empty((len(rows), n_samples))
    for row in matrix[::-1]:
        row[:] = rows.pop()
    return matrix


def read_covariates(
    bgen: Bgen,
    sources: Sequence[Any],
    requests: Sequence[str],
    categorical: Sequence[str],
) -> Traits:
    """A column of words, or a `categorical` one, has an indicator for each later level."""
    if not sources and (requests or categorical):
        options = map(option, ("covariate_names", "categorical", "covariates"))
        raise with_marks(ValueError("{} and {} need {}".format(*options)))
    names, rows, described = [], [], []
    for column in _columns(bgen, sources, "covariates", requests, categorical):
        if column.is_categorical or _holds_words(column):
            levels, codes = _categories(column)
            # A column with one category still marks its missing samples.
            for code in range(len(levels) > 1, max(len(levels), 1)):
                names.append(f"{column.name}={levels[code]}" if levels else column.name)
                rows.append(np.where(np.isnan(codes), np.nan, codes == code))
            described.append(f"{column.name} (categories {', '.join(levels)})")
        else:
            names.append(column.name)
            remedy = f"name the column in {option('categorical')}"
            rows.append(column.by_sample(column.numbers(remedy)))
            described.append(column.name)
        if np.isnan(rows[-1]).all():
            raise BgenError(f"{column} is empty. {CHOOSE_COVARIATES}")
    return Traits(names, _stacked(rows, bgen.n_samples), described)


def _columns(
    bgen: Bgen,
    sources: Sequence[Any],
    argument: str,
    requests: Sequence[str],
    categorical: Sequence[str],
) -> Iterator[_Column]:
    seen: dict[str, str] = {}
    with ExitStack() as stack:
        tables = [
            stack.enter_context(open_table(s, argument, ID_NAMES, _headerless)) for s in sources
        ]
        headers = [opened.header for opened in tables]
        asked, marked = (named_columns(headers, some) for some in (requests, categorical))
        for opened, header, names, categories in zip(tables, headers, asked, marked, strict=True):
            keys = _id_columns(opened)
            usual = [] if requests else _usual_columns(header, keys, argument)
            names = list(dict.fromkeys([*names, *usual, *categories]))
            if not names:
                raise BgenError(
                    f"{header.table} has none of the {argument}. Its columns are {header.shown()}"
                )
            table = opened.read([*keys, *names], keys[0], partial(_vet, keys[0]))
            rows = _sample_rows(bgen, table, keys, opened.first_row_number(keys[0]))
            for name in names:
                if name in usual and _PERHAPS_UNNAMED.fullmatch(name) and _is_counting(table, name):
                    continue
                if name in seen:
                    raise BgenError(
                        f"{seen[name]} and {header.table} both have a column {quoted(name)}"
                    )
                seen[name] = header.table
                is_marked = name in categories or name in header.categorical
                yield _Column(table, name, rows, is_marked or _types(header).get(name) == "D")


def _types(header: TableHeader) -> dict[str, str]:
    return dict(zip(header.names, map(str.upper, header.types), strict=False))


def _headerless(cells: list[str]) -> list[str] | None:
    """plink's old form: FID, IID and numbers."""
    if cells[2:] and all(re.fullmatch(r"NA|nan|[-+.0-9eE]*[0-9]", cell) for cell in cells[2:]):
        return ["FID", "IID", *(f"V{number}" for number in range(1, len(cells) - 1))]
    return None


def _id_columns(opened: TableFile | TableFrame) -> list[str]:
    """That of the ids, and any of their families. Failing a column, they are the row names."""
    table, names = opened.header.table, opened.header.names
    key = id_column(names, opened.header.types, table)
    if key is None:
        if not (UNNAMED.fullmatch(names[0]) or opened.has_named_index):
            raise BgenError(
                f"{table} needs a column called IID. Its columns are {opened.header.shown()}"
            )
        return names[:1]
    return [names[at] for at in (key, family_column(names, key)) if at is not None]


def _usual_columns(header: TableHeader, keys: list[str], argument: str) -> list[str]:
    names = [
        name
        for name in header.names
        if name not in keys
        and bare_name(name) not in NOT_MEASUREMENTS
        and (not UNNAMED.fullmatch(name) or _PERHAPS_UNNAMED.fullmatch(name) or name == "None")
    ]
    if ROW_NAMES in header.names[1:]:
        warn(
            f"{header.table}: column {header.names.index(ROW_NAMES, 1) + 1} has no name, and is "
            "left out"
        )
    if not header.types:
        return names
    # A .sample file says which columns are phenotypes and which are covariates.
    names = [name for name in names if name not in ("missing", "father", "mother")]
    kinds = "PB" if argument == "phenotypes" else "CD"
    return [name for name in names if _types(header).get(name, "0") in kinds] or names


def _vet(key: str, head: DataTable) -> None:
    ids = head.texts(key).tolist()
    if len(ids) > 1000 and 2 * len(set(ids)) < len(ids) and not set(ids) <= FILLERS:
        head.refuse(_is_repeat(ids), key, "is there twice. Keep only one row per sample")
    for name in head.columns.keys() - {key}:
        words = head.words(name)
        if (
            bare_name(name) not in NOT_MEASUREMENTS
            and len({w for w in words if w[:1].isalpha()}) > MOST_CATEGORIES
        ):
            head.numbers(name, "The column also has too many distinct values to be categorical")


def _is_repeat(values: list[Any]) -> Any:
    first: dict[Any, int] = {}
    return np.array([first.setdefault(value, row) != row for row, value in enumerate(values)])


def _is_counting(table: DataTable, name: str) -> bool:
    cells = table.texts(name).tolist()
    return any(cells == list(map(str, range(start, start + len(cells)))) for start in (0, 1))


def _sample_rows(bgen: Bgen, table: DataTable, keys: list[str], first_row: int | None) -> Integers:
    """`first_row` is what the first key would count from if it held row numbers."""
    name, key = table.header.table, keys[0]
    first_row = first_row if UNNAMED.fullmatch(key) else None
    ids, *families = map(table.texts, keys)
    if b"\\" in ids.data.tobytes() and key in ("IID", "sample_id"):
        plain = Texts.of(unescaped(ids.tolist()))
        ids = (
            plain
            if len(bgen.find_samples(IdColumns(plain))[0])
            > len(bgen.find_samples(IdColumns(ids))[0])
            else ids
        )
    rows, positions = bgen.find_samples(IdColumns(ids, families[0] if families else None))
    if ids.data.max(initial=0) > 127:
        rows, positions = _with_other_accents(bgen, ids, rows, positions)
    if first_row is not None:
        remedy = "Give it a column called IID"
        remedy += either(", or name its index") * (table.unit == "row")
        if not len(rows) and _is_counting(table, key):
            raise BgenError(f"{name} has row numbers, but no sample ids. {remedy}")
        refuse_row_numbers(ids, rows, bgen.header.n_samples, first_row, name, remedy)
    uses = np.bincount(rows, minlength=len(table))
    is_unclear = uses.max() > 1 or np.bincount(positions).max(initial=0) > 1
    if is_unclear and ids.tolist() == bgen.samples.tolist():
        rows = positions = np.arange(len(table))
    elif is_unclear:
        table.refuse(
            np.isin(np.arange(len(table)), rows[_is_repeat(positions.tolist())]),
            key,
            "is there twice. Keep only one row per sample",
        )
        table.refuse(uses > 1, key, "is the id of several samples in the genotypes")
    if not len(rows):
        raise BgenError(
            f"no id in {name} ({first_few(ids.take(range(len(ids))[:4]).tolist(), 3)}) matches a "
            "sample id of the genotypes "
            f"({first_few(bgen.samples, 3)}){', in the same family' * bool(families)}. If the "
            "sample ids of the genotypes are in a .sample file, give that file with "
            f"{option('sample_path')}"
        )
    message = f"{name}: matched {len(rows):,} of the {bgen.n_samples:,} genotyped samples"
    if len(absent := np.flatnonzero(uses == 0)):
        shown = first_few(ids.take(absent[:4]).tolist(), 3)
        message += f"; {len(absent):,} of its ids have no genotypes ({shown})"
    # Ids that are left over on both sides may be the same people, written in two ways.
    report(message, len(absent) / len(table) * (1 - len(rows) / bgen.n_samples))
    by_sample = np.full(bgen.n_samples, -1)
    by_sample[positions] = rows
    return by_sample


def _with_other_accents(bgen: Bgen, ids: Texts, rows: Integers, positions: Integers) -> Integers:
    """macOS may store a letter and its accent apart."""
    left = np.setdiff1d(np.arange(len(ids)), rows)
    pairs = [np.array([rows, positions])]
    for form in ("NFC", "NFD"):
        cells = ids.take(left).tolist()
        forms = [unicodedata.normalize(form, cell) for cell in cells]
        changed = np.flatnonzero([a != b for a, b in zip(cells, forms, strict=True)])
        found, places = bgen.find_samples([forms[i] for i in changed])
        pairs.append(np.array([left[changed[found]], places]))
    return np.concatenate(pairs, axis=1)


def _holds_words(column: _Column) -> bool:
    """Whether every value starts with a letter. One stray word among numbers is a mistake."""
    cells = column.table.columns[column.name]
    if not isinstance(cells, Texts):
        return False
    for some in (cells.take(range(len(cells))[:100]), cells):
        words = set(some.tolist()) - MISSING_CATEGORIES
        if not all(word[0].isalpha() for word in words):
            return False
    return bool(words)


def _loosely(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).casefold().rstrip(".").split())


def _categories(column: _Column) -> tuple[list[str], Floats]:
    """The sorted levels, and each sample's."""
    texts, codes = column.table.texts(column.name).categories()
    texts = [unicodedata.normalize("NFC", text) for text in texts]
    levels = sorted(set(texts) - MISSING_CATEGORIES)
    if len(levels) > MOST_CATEGORIES:
        raise BgenError(
            f"{column} has {len(levels):,} categories, and at most {MOST_CATEGORIES} are "
            f"supported. {CHOOSE_COVARIATES}"
        )
    respelled = np.array(levels, object)[_is_repeat(list(map(_loosely, levels))).astype(bool)]
    is_respelled = np.array([text in set(respelled) for text in texts])[codes]
    column.table.refuse(
        is_respelled,
        column.name,
        "also appears in another case or form. Use one spelling for each category",
    )
    numbers = np.array([levels.index(text) if text in levels else np.nan for text in texts], float)
    return levels, column.by_sample(numbers[codes])
