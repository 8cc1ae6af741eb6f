"""How each variant's block is encoded."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.arrays import survey
from bgen_fast._docstrings import documented
from bgen_fast._util.columns import Columns


@documented
@dataclass(frozen=True, eq=False, repr=False)
class Encodings(Columns):
    """How each variant is stored, as `Bgen.encodings` returns it.

    The columns describe all of the file's samples, whichever are selected.

    Attributes
    ----------
    phased : ndarray of bool
        Whether the variant is flagged as phased.
    bits : ndarray of int64
        The number of bits in each stored probability.
    min_ploidy, max_ploidy : ndarray of int64
        The lowest and the highest ploidy of the samples.
    n_probabilities : ndarray of int64
        The number of probabilities for a sample of the highest ploidy that the variant declares:
        one for each genotype, or for phased data one for each haplotype and allele.

    Examples
    --------
    >>> bgen_fast.simulate("phased.bgen", n_samples=10, n_variants=2, phased=True)
    >>> bgen_fast.open("phased.bgen").encodings().n_probabilities
    array([4, 4])
    """

    __module__ = "bgen_fast"

    phased: NDArray[np.bool_]
    bits: NDArray[np.int64]
    min_ploidy: NDArray[np.int64]
    max_ploidy: NDArray[np.int64]
    n_probabilities: NDArray[np.int64]


def encodings(selection: Selection, progress: bool) -> Encodings:
    found = survey(selection, progress)
    numbers = [found[field.name].copy() for field in fields(Encodings)[1:]]
    return Encodings(found["phased"].astype(bool), *numbers)
