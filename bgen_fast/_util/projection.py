"""Orthonormal bases, for taking covariates out of other columns. Variables are rows here."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The share of a variable's variance that the others must leave for it to count as new.
UNEXPLAINED = 1e-10


def centred(rows: Floats) -> Floats:
    """A C-ordered copy with means of 0. A constant comes out as exact zeros."""
    rows = np.subtract(rows, rows[:, :1], order="C")
    rows -= rows.sum(axis=1, keepdims=True) / max(rows.shape[1], 1)
    return rows


def pivots(gram: Floats) -> Floats:
    """Each variable's sum of squares about those before it, or 0 if they explain it."""
    left, found = gram.copy(), np.zeros(len(gram))
    for row in range(len(gram)):
        if left[row, row] > UNEXPLAINED * gram[row, row]:
            found[row] = left[row, row]
            left -= np.outer(left[row], left[row] / left[row, row])
    return found


def orthonormal_basis(rows: Floats) -> tuple[Floats, list[int]]:
    """Orthonormal rows that span `rows` in their order, and the numbers of those that add to it."""
    gram = rows @ rows.T
    kept = np.flatnonzero(pivots(gram)).tolist()
    # Cholesky is many times as quick as QR on tall data, and as accurate when it is done twice.
    needed = rows if len(kept) == len(rows) else rows[kept]
    basis = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(kept, kept)])) @ needed
    return np.linalg.inv(np.linalg.cholesky(basis @ basis.T)) @ basis, kept
