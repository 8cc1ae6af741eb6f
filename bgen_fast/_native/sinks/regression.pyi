import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.core.runs import Samples
from bgen_fast._native.core.sink import Sink
from bgen_fast._native.sinks.variant_quality import VariantQuality

TILE_SAMPLES: int

class SubsetQuality(VariantQuality):
    def __init__(
        self,
        samples: Samples,
        out: NDArray[np.float64],
        measures: NDArray[np.float64],
        counts: NDArray[np.int64],
        threshold: float,
        is_haploid: NDArray[np.bool_] | None,
        frequency: NDArray[np.float64],
        bits: NDArray[np.uint8],
        starts: NDArray[np.int64],
        places: NDArray[np.uint32],
        lists_absent: NDArray[np.bool_],
        listed_haploids: NDArray[np.int64],
    ) -> None: ...

class Regression(Sink):
    def __init__(
        self,
        quality: SubsetQuality,
        traits: NDArray[np.float64],
        covariates: NDArray[np.float64],
        weights: NDArray[np.float64],
        n_plain: int,
        out: NDArray[np.float64],
        centres: NDArray[np.float64],
        may_lack_calls: NDArray[np.bool_],
    ) -> None: ...
