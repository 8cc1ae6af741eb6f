import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.runs import Samples
from bgen_fast._native.sink import Sink
from bgen_fast._native.totals import Stats

class Dot(Sink):
    def __init__(
        self,
        samples: Samples,
        y: NDArray[np.float64],
        out: NDArray[np.float64],
        allele: int | NDArray[np.int32],
        missing: float | None,
        double_haploids: bool,
        stats: Stats | None,
    ) -> None: ...

class Score(Sink):
    def __init__(
        self,
        samples: Samples,
        weights: NDArray[np.float64],
        out: NDArray[np.float64],
        allele: int | NDArray[np.int32],
        missing: float | None,
        double_haploids: bool,
    ) -> None: ...
    def finish(self) -> None: ...
