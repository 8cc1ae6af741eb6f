"""Compares answers, as a time counts only if the answer was right."""

import numpy as np
from numpy.typing import ArrayLike

from .timing import Timing

# Far below one step of a 16-bit probability, and above the rounding of float32.
DECODING_TOLERANCE = 2e-6


def difference(found: ArrayLike, expected: ArrayLike, tolerance: float) -> str:
    """How two arrays differ by more than `tolerance`, or "" if they do not. NaN equals NaN."""
    found, expected = np.asarray(found), np.asarray(expected)
    if found.shape != expected.shape:
        return f"disagrees: shape {found.shape}, not {expected.shape}"
    if expected.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            same = (abs(found - expected) <= tolerance) | (np.isnan(found) & np.isnan(expected))
    else:
        same = found == expected
    if same.all():
        return ""
    first = same.argmin()
    return (
        f"disagrees: {same.size - same.sum():,} of {same.size:,} values, "
        f"the first {found.flat[first]}, not {expected.flat[first]}"
    )


def require_agreement(ours: Timing, theirs: Timing, tolerance: float = 0) -> None:
    """Void the rival's time if both have answered and the answers differ."""
    if not ours.problem and not theirs.problem:
        theirs.problem = difference(theirs.answer, ours.answer, tolerance)
