"""Numbers as tables hold them, with decimal commas and thousands told apart or refused."""

import re

import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.text import table_cells
from bgen_fast._util.string_column import Texts

MISSING = frozenset(
    {"", "NA", "na", "Na", "NaN", "nan", "NAN", "N/A", "n/a", "#N/A", "NULL", "null", "."}
    | {"#NA", "<NA>"}
)
CELLS_SAMPLED = 1000

_TRUTHS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"(?ai)[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf(?:inity)?)")
_WITH_COMMA = re.compile(r"(?ai)[-+]?[0-9]*,[0-9]+(?:e[-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def parse_numbers(cells: Texts) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The values, with NaN for a missing one, and which cells are no numbers at all."""
    values = table_cells.plain_numbers(cells.data, cells.starts, cells.ends)
    is_wrong, rest = np.zeros(len(cells), bool), np.flatnonzero(np.isnan(values))
    texts, codes = cells.take(rest).categories()
    plain = [text.replace("\u2212", "-") for text in texts]
    if has_decimal_commas(plain) and not (values > np.floor(values)).any():
        plain = [text.replace(",", ".") for text in plain]
    numbers = [float(t) if _NUMBER.fullmatch(t) else _TRUTHS.get(t.lower(), np.nan) for t in plain]
    values[rest] = np.array(numbers)[codes]
    is_wrong[rest] = np.isnan(values[rest]) & ~np.array([t in MISSING for t in texts], bool)[codes]
    return values, is_wrong


def has_decimal_commas(cells: list[str]) -> bool:
    """1,234 could be either, but 0,5 anywhere in a column without points settles it."""
    is_settled = any(_WITH_COMMA.fullmatch(cell) and not _GROUPED.fullmatch(cell) for cell in cells)
    return is_settled and not any("." in cell and cell != "." for cell in cells)


def has_comma(cell: str) -> bool:
    return bool(_WITH_COMMA.fullmatch(cell))


def grouped_rows(cells: Texts) -> tuple[list[int], list[str]]:
    """If every point could mark thousands: the first rows that have one, and the other numbers."""
    pointed, others = [], []
    for start in range(0, len(cells), CELLS_SAMPLED):
        some = cells.take(range(len(cells))[start : start + CELLS_SAMPLED]).tolist()
        for row, cell in enumerate(some, start):
            if _GROUPED.fullmatch(cell):
                pointed.append(row)
            elif re.fullmatch("[-+]?[0-9]{1,3}", cell):
                others.append(cell)
            elif cell not in MISSING:
                return [], []
        if len(pointed) >= CELLS_SAMPLED:
            break
    return pointed, others
