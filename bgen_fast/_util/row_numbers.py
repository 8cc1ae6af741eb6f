"""The one rule that tells ids from the row numbers of a data frame."""

import re

import numpy as np

from bgen_fast._util.errors import BgenError
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import Texts

# What pandas, R and readr call an index or a column that had no name.
UNNAMED = re.compile(r"Unnamed: [0-9]+(?:\.[0-9]+)?|\.\.\.[0-9]+|index|level_0|None|")
_WHOLE_NUMBER = re.compile("0|[1-9][0-9]{0,17}")


def refuse_row_numbers(
    labels: Texts, matched: Integers, n_ids: int, first: int, argument: str, remedy: str
) -> None:
    """Raise an error if unnamed numbers that match ids could be row numbers, counted from `first`.

    After a filter or a sort, row numbers look like any other small numbers. `matched` are the
    places of the labels that are among the file's `n_ids` ids.
    """
    if not len(matched) or not all(map(_WHOLE_NUMBER.fullmatch, labels.tolist())):
        return
    highest = max(map(int, labels.take(matched).tolist()))
    is_beyond_rows = highest >= 2 * max(n_ids, len(labels))
    # A table with a row for each id has no such row number.
    is_each_an_id = len(np.unique(matched)) == len(labels) and highest >= n_ids + first
    if not (is_beyond_rows or is_each_an_id):
        raise BgenError(
            f"{argument} is labelled with numbers that could be its row numbers or the ids. "
            f"{remedy}"
        )
