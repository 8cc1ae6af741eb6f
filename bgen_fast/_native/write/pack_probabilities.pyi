from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

class Problem(IntEnum):
    SOUND = 0
    NEGATIVE = 1
    INFINITE = 2
    PARTLY_NAN = 3
    BAD_SUM = 4
    SURPLUS = 5
    TOO_LARGE = 6
    ROUNDS_TO_MISSING = 7

def pack_layout2(
    probabilities: NDArray[np.floating[Any]],
    ploidy: NDArray[np.uint8],
    cells_by_ploidy: NDArray[np.int64],
    phased: bool,
    bits: int,
    tolerance: float,
    values: NDArray[np.uint8],
) -> tuple[Problem, int]: ...
def pack_layout1(
    probabilities: NDArray[np.floating[Any]], values: NDArray[np.uint8]
) -> tuple[Problem, int]: ...
