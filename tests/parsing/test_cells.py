"""The quick paths of the table reader give what Python gives."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

from bgen_fast._parsing.delimited import TOP, DelimitedRows
from bgen_fast._parsing.numbers import parse_numbers
from bgen_fast._util.string_column import Texts

NEAR_NUMBERS = (
    st.text("0123456789.eE+-", max_size=7)
    | st.floats(allow_nan=False).map(repr)
    | st.integers().map(str)
)
CELLS = st.sampled_from(
    ["a", "é!", "1", "", '"b"', '""', '"c d"', '"e,f"', " g", "h ", 'i"', '"', ","]
)


@given(st.lists(NEAR_NUMBERS, max_size=30))
def test_numbers(cells):
    for cell, value, is_wrong in zip(cells, *parse_numbers(Texts.of(cells)), strict=True):
        try:
            expected = float(cell)
        except ValueError:
            assert math.isnan(value) and is_wrong == (cell not in ("", "."))
        else:
            assert value == expected or (
                len(cell) > 15 and abs(value - expected) <= math.ulp(expected)
            )


@given(
    st.lists(st.lists(CELLS, min_size=2, max_size=3), min_size=1, max_size=2),
    st.sampled_from(" \t,"),
)
@settings(max_examples=1500)
def test_rows(rows, separator):
    text = "\n".join(map(separator.join, rows))
    table = DelimitedRows("x", text, TOP, separator, 2, 0)
    if quick := table._regular_columns(text, len(rows), [0, 1]):
        expected = [row for _, row in table._checked_rows(text, 1)]
        assert list(map(list, zip(*(column.tolist() for column in quick), strict=True))) == expected
