"""A selection as a linear operator. It imports scipy, so it is imported only where needed."""

from operator import methodcaller
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from bgen_fast._dataset.selection import Selection
from bgen_fast._decode import reductions
from bgen_fast._genetics.dosage_rule import DosageRule


class DosageOperator(LinearOperator):  # type: ignore[misc]
    """The matrix of dosages, of which each product takes one pass over the file."""

    def __init__(self, view: object, selection: Selection, rule: DosageRule) -> None:
        super().__init__(np.dtype(np.float64), selection.shape)
        self._view, self._selection, self._rule = view, selection, rule

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle names only what is public."""
        allele, missing, double_haploids, standardize = self._rule
        options = {"standardize": standardize} if standardize else {"missing": missing}
        haploid = "double" if double_haploids else "count"
        rebuild = methodcaller("as_linear_operator", allele=allele, haploid=haploid, **options)
        return rebuild, (self._view,)

    def _matmat(self, matrix: NDArray[Any]) -> NDArray[Any]:
        return self._product(reductions.dot, matrix)

    def _rmatmat(self, matrix: NDArray[Any]) -> NDArray[Any]:
        return self._product(reductions.score, matrix)

    _matvec, _rmatvec = _matmat, _rmatmat

    def _product(self, multiply: Any, matrix: Any) -> NDArray[Any]:
        selection = self._selection
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
        if not np.iscomplexobj(matrix):
            return np.asarray(multiply(selection, matrix, self._rule, False))
        pairs = np.ascontiguousarray(matrix.reshape(len(matrix), -1), complex).view(float)
        return np.asarray(multiply(selection, pairs, self._rule, False)).view(complex)
