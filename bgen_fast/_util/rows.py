"""Lists of row numbers. A range stays a range, so that a slice of any length costs nothing."""

import operator
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from bgen_fast._util.errors import warn

Integers: TypeAlias = NDArray[np.int64]
Rows: TypeAlias = range | Integers
Scalar = TypeVar("Scalar", bound=np.generic)


def as_array(rows: Rows) -> Integers:
    if isinstance(rows, range):
        return np.arange(rows.start, rows.stop, rows.step, dtype=np.int64)
    return rows


def pick(array: NDArray[Scalar], rows: Rows) -> NDArray[Scalar]:
    """`array[rows]`, C-ordered, and not a copy where the rows are consecutive."""
    if isinstance(rows, range) and rows.step == 1:
        return array[rows.start : rows.stop]
    return array[as_array(rows)]


def compose(rows: Rows, chosen: Rows) -> Rows:
    """The entries of `rows` at the positions `chosen`."""
    if not isinstance(rows, range):
        return pick(rows, chosen)
    if not isinstance(chosen, range):
        return rows.start + rows.step * chosen
    if len(chosen) <= 1:
        return range(rows[chosen[0]], rows[chosen[0]] + 1) if chosen else range(0)
    first, step = rows[chosen[0]], rows.step * chosen.step
    return range(first, first + step * len(chosen), step)


def shifted(rows: Rows, by: int) -> Rows:
    if isinstance(rows, range):
        return range(rows.start + by, rows.stop + by, rows.step)
    return rows + by


def extremes(rows: Rows) -> tuple[int, int]:
    """The lowest and the highest of at least one row."""
    if isinstance(rows, range):
        return min(rows[0], rows[-1]), max(rows[0], rows[-1])
    return int(rows.min()), int(rows.max())


def distinct(numbers: NDArray[Scalar]) -> NDArray[Scalar]:
    """`np.unique`, whose first call costs more than a look-up does, as it imports numpy.ma."""
    ascending = np.sort(numbers)
    return np.concatenate([ascending[:1], ascending[1:][ascending[1:] != ascending[:-1]]])


def expand(starts: Integers, stops: Integers) -> tuple[Integers, Integers]:
    """Every number of every span, and for each the span that it is from: (spans, numbers)."""
    lengths = stops - starts
    spans = np.repeat(np.arange(len(starts)), lengths)
    return spans, np.arange(len(spans)) + (stops - np.cumsum(lengths))[spans]


def find_in(rows: Rows, wanted: Integers) -> tuple[Integers, Integers]:
    """The pairs (i, j) with wanted[i] == rows[j], by rising i."""
    if isinstance(rows, range):
        places, rest = np.divmod(wanted - rows.start, rows.step)
        found = np.flatnonzero((rest == 0) & (places >= 0) & (places < len(rows)))
        return found, places[found]
    order = np.argsort(rows, kind="stable")
    ascending = rows[order]
    found, places = expand(ascending.searchsorted(wanted), ascending.searchsorted(wanted, "right"))
    return found, order[places]


def group(labels: Integers) -> list[tuple[int, Integers]]:
    """Each label, in rising order, with its rising positions."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
    return [(int(labels[positions[0]]), positions) for positions in groups]


def resolve_key(key: Any, count: int, axis: str) -> Rows:
    """The positions that an int, a slice, ints or a mask selects on an axis of `count` entries."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        position = operator.index(key)
        if not -count <= position < count:
            raise _out_of_range(position, count, axis)
        return range(position % count, position % count + 1)
    if isinstance(key, slice):
        return range(count)[key]
    if key is Ellipsis:
        return range(count)
    array = np.asarray(key)
    if array.dtype == bool and array.ndim == 1:
        if len(array) != count:
            raise IndexError(f"the mask has {len(array):,} entries for {count:,} {axis}s")
        return np.flatnonzero(array)
    if array.shape == (0,):
        return range(0)
    if array.dtype.kind not in "iu" or array.ndim > 1:
        raise TypeError(
            f"{axis}s are indexed by an int, a slice, a list of ints or a boolean mask, not by "
            f"{array.ndim}-dimensional {array.dtype.name} values. To select by name, use select()"
        )
    for extreme in (int(array.min()), int(array.max())):
        if not -count <= extreme < count:
            raise _out_of_range(extreme, count, axis)
    # Two entries may well be the two positions.
    if (
        array.size == count
        and array.min() >= 0
        and array.max() <= 1
        and count > len(set(array.flat))
    ):
        warn(
            f"{count:,} zeros and ones select {axis}s 0 and 1 repeatedly. If you meant a mask, "
            "convert the values to booleans with .astype(bool)"
        )
    return np.atleast_1d(array).astype(np.int64) % count


def _out_of_range(position: int, count: int, axis: str) -> IndexError:
    return IndexError(f"{axis} {position} is out of range: there are {count:,} {axis}s")
