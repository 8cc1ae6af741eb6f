import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.runs import Samples
from bgen_fast._native.sink import Sink

SURVEY_COLUMNS: tuple[str, ...]

class Survey(Sink):
    def __init__(self, samples: Samples, out: NDArray[np.int64], thorough: bool) -> None: ...
