import numpy as np
from numpy.typing import NDArray

from bgen_fast._native.core.record import Encoding
from bgen_fast._native.core.sink import Sink
from bgen_fast._native.core.window import Window

class Job:
    done: int
    has_other_alleles: bool
    failure: tuple[int, tuple[int, int, int]] | None
    def __init__(
        self,
        window: Window,
        encoding: Encoding,
        sink: Sink,
        places: NDArray[np.int64],
        sizes: NDArray[np.int64],
        positions: NDArray[np.uint32],
        digests: NDArray[np.uint32] | None,
        rows: int | NDArray[np.int64],
        faults: NDArray[np.int64] | None = None,
        alleles: NDArray[np.uint32] | None = None,
        first: int = 0,
    ) -> None: ...
    def __len__(self) -> int: ...
