from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.core.runs import Samples
from bgen_fast._native.core.sink import Allele, Sink

class SparseRows(Sink):
    counts: NDArray[np.int64]
    counted: NDArray[np.int32]
    def __init__(
        self,
        samples: Samples,
        n_rows: int,
        dtype: np.dtype[Any],
        allele: Allele,
        missing: float | str,
        double_haploids: bool,
        standardize: str | None,
    ) -> None: ...
    def move_into(self, data: NDArray[Any], indices: NDArray[Any], start: int) -> int: ...
