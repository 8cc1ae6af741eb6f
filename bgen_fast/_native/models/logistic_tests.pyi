from typing import Any

import numpy as np
from numpy.typing import NDArray

class NullModel:
    def __init__(
        self,
        design: NDArray[np.float64],
        mu: NDArray[np.float64],
        is_case: NDArray[np.uint8],
        ploidy: NDArray[np.uint8],
        gram: NDArray[np.float64],
        gradient: NDArray[np.float64],
        most_carriers: int,
    ) -> None: ...
    def test(
        self,
        matrix: Any,
        rows: NDArray[np.int64],
        coefficients: NDArray[np.float64],
        frequency: NDArray[np.float64],
        is_firth: bool,
        most_doublings: int,
    ) -> NDArray[np.float64]: ...
