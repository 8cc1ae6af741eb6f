"""Checks the options that the decoding and reducing methods share."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

FLOATS = (np.dtype(np.float32), np.dtype(np.float64), np.dtype(np.float16))
# scipy has no sparse matrices of float16.
SPARSE_FLOATS = FLOATS[:2]


class Default(NamedTuple):
    """An argument's default, where it matters whether the caller gave one."""

    value: Any

    def __repr__(self) -> str:
        return repr(self.value)


def one_of(argument: str, value: object, *allowed: str) -> str:
    if not isinstance(value, str) or value not in allowed:
        choices = " or ".join(f'"{choice}"' for choice in allowed)
        raise ValueError(f"{argument} must be {choices}, not {value!r}")
    return value


def float_type(dtype: DTypeLike, allowed: Sequence[np.dtype[Any]] = FLOATS) -> np.dtype[Any]:
    if dtype is np.float32:
        return FLOATS[0]
    try:
        if dtype is not None and np.dtype(dtype) in allowed:
            return np.dtype(dtype)
    except TypeError:
        pass
    raise ValueError(f"dtype must be {' or '.join(map(str, allowed))}, not {dtype!r}")


def positive_count(argument: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < 1:
        raise ValueError(f"{argument} must be a whole number of at least 1, not {value!r}")
    return int(value)


def probability(argument: str, value: object) -> float:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
        raise ValueError(f"{argument} must be a probability from 0 to 1, not {value!r}")
    return float(value)


def check_out(
    out: NDArray[Any], shape: tuple[int, ...], dtypes: Sequence[np.dtype[Any]], last_axis: str = ""
) -> None:
    """With `last_axis`, the array has one more axis than `shape`, of any length."""
    if not isinstance(out, np.ndarray):
        raise ValueError(f"out must be a numpy array, not {type(out).__name__}")
    if out.shape[:2] != shape or out.ndim != 2 + bool(last_axis):
        expected = ", ".join(map(str, (*shape, last_axis) if last_axis else shape))
        raise ValueError(f"out must have shape ({expected}), variants first, not {out.shape}")
    if out.dtype not in dtypes:
        raise ValueError(f"out must have dtype {' or '.join(map(str, dtypes))}, not {out.dtype}")
    flags = out.flags
    if not flags.c_contiguous and not out.transpose(np.argsort(out.strides)).flags.f_contiguous:
        raise ValueError(
            "out must be a contiguous array, or one with its axes permuted, such as "
            f"np.empty((n_samples, n_variants)).T. Its strides, {out.strides}, overlap, leave gaps "
            "or run backwards"
        )
    if not flags.aligned:
        raise ValueError("out must be aligned, like an array made by np.empty")
    if not flags.writeable:
        raise ValueError("out is read-only. Pass a writable array")


def real_matrix(argument: str, values: Any, n_rows: int, axis: str) -> NDArray[np.float64]:
    """A vector or a matrix as float64, of the shape that it had. A masked value becomes NaN."""
    array = np.asarray(values)
    if array.dtype.kind == "O":
        try:
            array = array.astype(np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"{argument} must hold real numbers, with no missing values") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{argument} must hold real numbers, not {array.dtype.name}")
    if array.ndim not in (1, 2) or len(array) != n_rows:
        raise ValueError(
            f"{argument} must have shape ({n_rows},) or ({n_rows}, K), with a row for each "
            f"{axis} of the view, not {array.shape}"
        )
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array.astype(np.float64, copy=False)


def finite_matrix(argument: str, values: Any, n_rows: int, axis: str) -> NDArray[np.float64]:
    """The same in C order, with no NaN or infinity."""
    array = np.require(real_matrix(argument, values, n_rows, axis), np.float64, ["C", "A"])
    is_usable = np.isfinite(array)
    if not is_usable.all():
        rows = np.flatnonzero(~is_usable.reshape(n_rows, -1).all(axis=1))
        raise ValueError(
            f"{argument} has NaN, infinity or a masked value in {len(rows):,} row(s), first in row "
            f"{rows[0]}. Leave those {axis}s out of the view, or fill in the values"
        )
    return array
