import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.core.runs import Samples
from bgen_fast._native.core.sink import Allele, Sink
from bgen_fast._native.sinks.statistics import Stats

class Dot(Sink):
    def __init__(
        self,
        samples: Samples,
        y: NDArray[np.float64],
        out: NDArray[np.float64],
        allele: Allele,
        missing: float | str,
        double_haploids: bool,
        standardize: str | None,
        stats: Stats | None,
    ) -> None: ...
    def add_squares(self, weights: NDArray[np.float64], squares: NDArray[np.float64]) -> None: ...

class Score(Sink):
    def __init__(
        self,
        samples: Samples,
        weights: NDArray[np.float64],
        out: NDArray[np.float64],
        allele: Allele,
        missing: float | str,
        double_haploids: bool,
        standardize: str | None,
    ) -> None: ...
    def finish(self) -> None: ...
