import numpy as np
from numpy.typing import NDArray

def gram(matrix: NDArray[np.float64], weights: NDArray[np.float64]) -> NDArray[np.float64]: ...
def column_products(
    matrix: NDArray[np.float64], vector: NDArray[np.float64]
) -> NDArray[np.float64]: ...
