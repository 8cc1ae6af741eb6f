"""Puts what pandas has labelled with ids into the order of a view."""

import sys
from contextlib import suppress
from typing import Any

import numpy as np

from bgen_fast._dataset.requested import Requested, requested
from bgen_fast._dataset.selection import Selection
from bgen_fast._util.errors import first_few, warn
from bgen_fast._util.row_numbers import UNNAMED, refuse_row_numbers
from bgen_fast._util.rows import Integers, as_array, find_in
from bgen_fast._util.string_column import TextIndex, Texts

BY_ID = 'To match rows by id, name the pandas index, for example with .rename_axis("id")'
BY_POSITION = "To match rows by position, pass the result of .to_numpy()"


def aligned(values: Any, selection: Selection, axis: str, argument: str) -> Any:
    """A row of `values` for each "sample" or "variant". Without ids as labels, it is unchanged."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(values, pandas.Series | pandas.DataFrame):
        return values
    index = values.index
    is_unnamed = index.dtype.kind in "iuf" and bool(UNNAMED.fullmatch(str(index.name)))
    if is_unnamed and index.equals(pandas.RangeIndex(len(index))):
        # pandas' own row numbers go by position, even where the ids are numbers too.
        order = None
        with suppress(ValueError):
            order = _order(index, selection, axis, argument, False) if axis == "sample" else None
        if order is None or np.array_equal(order, np.arange(len(index))):
            return values
        if isinstance(index, pandas.RangeIndex):
            if len(order) == len(index):
                warn(
                    f"{argument} is matched by position, though its row numbers are also the "
                    f"sample ids, in another order. {BY_ID}. {BY_POSITION}"
                )
            return values
    order = _order(index, selection, axis, argument, is_unnamed)
    return values if order is None else values.take(order)


def aligned_mask(key: Any, selection: Selection, axis: str) -> Any:
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(key, pandas.Series) or key.dtype.kind != "b":
        return key
    mask = aligned(key, selection, axis, "the mask")
    if mask is key and key.index.dtype.kind in "iu" and not key.index.is_monotonic_increasing:
        warn(
            "the mask is matched by position, but its row numbers are out of order (for example "
            f"after sorting), so it may select the wrong {axis}s. Call .sort_index() on the mask, "
            f"or label the mask with ids. {BY_POSITION}"
        )
    return mask


def with_indicators(values: Any) -> Any:
    """Each categorical column of pandas as an indicator for each category. NaN stays NaN."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(values, pandas.Series | pandas.DataFrame):
        return values
    columns = [column for _, column in pandas.DataFrame(values).items()]
    if not any(column.dtype.name == "category" for column in columns):
        return values
    return np.column_stack(
        [
            np.where(column.isna().to_numpy()[:, None], np.nan, pandas.get_dummies(column))
            if column.dtype.name == "category"
            else column.to_numpy()
            for column in columns
        ]
    )


def _order(
    index: Any, selection: Selection, axis: str, argument: str, may_be_rows: bool
) -> Integers | None:
    """For each entry of the axis, the row with its label. None if no label is an id."""
    labels = _labels(index, axis)
    if labels is None:
        return None
    texts, families, _ = labels
    rows = as_array(selection.sample_rows if axis == "sample" else selection.rows)
    ids = selection.sample_ids if axis == "sample" else None
    if ids and ids.kind == "none":
        names, (asked, found) = None, ids.find_numbered(texts)
    elif ids:
        names = ids.texts.take(rows)
        if families is None and _are_same(names, texts):
            return np.arange(len(rows))
        asked, found = ids.find(texts, families)
    else:
        for column in ("rsid", "varid")[: 1 + (index.dtype.kind not in "iuf")]:
            names = selection.texts(column)
            if _are_same(names, texts):
                return np.arange(len(rows))
            asked, positions = TextIndex(names).find(texts)
            if len(asked):
                break
        asked, found = np.unique([asked, rows[positions]], axis=1)
    if not len(asked):
        return None
    if may_be_rows:
        n_ids = (
            selection.samples.n_in_file if ids else sum(p.file.n_variants for p in selection.parts)
        )
        refuse_row_numbers(texts, asked, n_ids, 0, argument, f"{BY_ID}. {BY_POSITION}")
    entries, places = find_in(found, rows)
    counts = np.bincount(entries, minlength=len(rows))
    if not counts.all():
        lacking = np.flatnonzero(counts == 0)
        shown = f", such as {first_few(names.take(lacking[:6]).tolist())}" if names else ""
        raise ValueError(
            f"{argument} is labelled with ids, but has no row for {len(lacking):,} of the view's "
            f"{len(rows):,} {axis}s{shown}. Select only the {axis}s that have a row. {BY_POSITION}"
        )
    order = asked[places]
    shared = np.flatnonzero(np.bincount(asked[np.unique(places)]) > 1)
    unclear = np.append(order[counts[entries] > 1], shared)
    if len(unclear):
        raise ValueError(
            f"{argument} is labelled with ids, but {first_few(texts.take(unclear[:1]).tolist())} "
            f"names more than one of its rows, or more than one {axis}. {BY_POSITION}"
        )
    return order


def _are_same(names: Texts, labels: Texts) -> bool:
    """Ids that repeat are no obstacle if they stand in the view's order."""
    return len(names) == len(labels) and bool(names.equals(labels).all())


def _labels(index: Any, axis: str) -> Requested | None:
    if index.nlevels > (2 if axis == "sample" else 1):
        return None
    if index.nlevels == 2 and all(index.names):
        index = index.to_frame(index=False).astype(str)
    # A column of numbers turns to floats once it has had a missing value.
    elif index.dtype.kind == "f" and (index == np.floor(index)).all():
        index = index.astype(np.int64)
    try:
        return requested(index, "samples" if axis == "sample" else "rsids")
    except TypeError:
        return None
