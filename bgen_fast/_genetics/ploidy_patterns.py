"""Groups variants by their samples' ploidies. A chromosome mostly has one such pattern."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._util.rows import Integers

Ploidies: TypeAlias = NDArray[np.uint8]

STEP_BYTES = 1 << 25


def by_ploidy(
    rows: Integers, n_samples: int, read: Callable[[Integers], Iterable[Ploidies | None]]
) -> Iterator[tuple[Integers, Ploidies]]:
    """The rows that share each pattern. `read` gives each row's, or None to leave the row out.

    Where there are too many patterns to keep, one may come more than once.
    """
    step = max(STEP_BYTES // max(n_samples, 1), 1)
    patterns: dict[bytes, list[int]] = {}
    for start in range(0, len(rows), step):
        some, last, alike = rows[start : start + step], None, []
        for row, ploidy in zip(some.tolist(), read(some), strict=True):
            if ploidy is None:
                continue
            if last is None or not np.array_equal(ploidy, last):
                last, alike = ploidy, patterns.setdefault(ploidy.tobytes(), [])
            alike.append(row)
        if len(patterns) > step or start + step >= len(rows):
            for pattern, alike in patterns.items():
                yield np.array(alike), np.frombuffer(pattern, np.uint8)
            patterns = {}
