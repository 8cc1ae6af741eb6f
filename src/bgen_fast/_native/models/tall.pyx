"""Products with a C-ordered matrix that has a row for each sample.

They run on the calling thread alone, without the GIL. BLAS would start threads of its own, which
compete with those that fit other traits.
"""

import numpy as np

from bgen_fast._native.core.isa cimport current_kernels
from bgen_fast._native.core.kernels cimport bf_kernels

# Rows that stay in the nearest cache while `cross` passes over them several times.
cdef Py_ssize_t ROWS = 256


def gram(const double[:, ::1] matrix, const double[::1] weights) -> np.ndarray:
    """matrix.T @ diag(weights) @ matrix"""
    cdef const bf_kernels* kernels = current_kernels()
    cdef Py_ssize_t start = 0, n = checked(matrix, weights), k = matrix.shape[1]
    cdef double[:, ::1] sums = np.zeros((k, k))
    with nogil:
        while start < n:
            kernels.cross(
                &weights[start], NULL, min(ROWS, n - start), &matrix[start, 0], k,
                &matrix[start, 0], k, &sums[0, 0],
            )
            start += ROWS
    return np.asarray(sums)


def column_products(const double[:, ::1] matrix, const double[::1] vector) -> np.ndarray:
    """vector @ matrix"""
    cdef const bf_kernels* kernels = current_kernels()
    cdef Py_ssize_t start = 0, n = checked(matrix, vector), k = matrix.shape[1]
    cdef double[::1] sums = np.zeros(k)
    with nogil:
        while start < n:
            kernels.dot(&vector[start], NULL, min(ROWS, n - start), &matrix[start, 0], k, &sums[0])
            start += ROWS
    return np.asarray(sums)


cdef Py_ssize_t checked(const double[:, ::1] matrix, const double[::1] vector) except -1:
    if matrix.shape[0] != vector.shape[0] or matrix.shape[1] == 0:
        raise ValueError("the vector does not fit the matrix")
    return matrix.shape[0]
