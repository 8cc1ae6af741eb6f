from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.core.runs import Samples
from bgen_fast._native.core.sink import Allele, Sink

BYPASS_PAYS: bool

class Dense(Sink):
    bypasses_cache: bool

class Dosages(Dense):
    def __init__(
        self,
        samples: Samples,
        out: NDArray[Any],
        allele: Allele,
        missing: float | str,
        double_haploids: bool,
        standardize: str | None,
    ) -> None: ...

class Probabilities(Dense):
    def __init__(self, samples: Samples, out: NDArray[Any]) -> None: ...

class ProbabilitiesByHaplotype(Probabilities): ...

class Haplotypes(Dense):
    def __init__(
        self,
        samples: Samples,
        out: NDArray[Any],
        allele: Allele,
        split_unphased: bool,
    ) -> None: ...

class Calls(Dense):
    def __init__(
        self,
        samples: Samples,
        out: NDArray[np.int8],
        allele: Allele,
        threshold: float,
    ) -> None: ...

class Ploidy(Dense):
    def __init__(self, samples: Samples, out: NDArray[np.uint8]) -> None: ...

class Missing(Dense):
    def __init__(self, samples: Samples, out: NDArray[np.bool_]) -> None: ...
