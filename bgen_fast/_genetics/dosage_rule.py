"""Which allele a dosage counts, and what becomes of missing and haploid samples."""

import numbers
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._util.arguments import Default, one_of

MOST_ALLELES = 2**16 - 1
MISSING_RULES = ("mean", "expected")
STANDARDIZATIONS = ("center", "unit", "hwe")

AlleleLike: TypeAlias = (
    int | np.integer[Any] | Sequence[int] | Sequence[str] | NDArray[Any] | Literal["minor"]
)
Allele: TypeAlias = int | NDArray[np.int32] | Literal["minor"]


class DosageRule(NamedTuple):
    allele: Allele
    missing: float | str  # "mean" or "expected"
    double_haploids: bool
    standardize: str | None = None

    def sliced(self, start: int, stop: int) -> "DosageRule":
        if isinstance(self.allele, np.ndarray):
            return self._replace(allele=self.allele[start:stop])
        return self


def dosage_rule(
    n_variants: int,
    allele: AlleleLike,
    missing: float | str | Default,
    haploid: str,
    standardize: str | None = None,
) -> DosageRule:
    double_haploids = one_of("haploid", haploid, "count", "double") == "double"
    if standardize is not None:
        one_of("standardize", standardize, *STANDARDIZATIONS)
        if not isinstance(missing, Default):
            raise ValueError(
                "missing cannot be given with standardize, which sets every missing genotype to 0"
            )
    value = missing.value if isinstance(missing, Default) else missing
    if not (isinstance(value, str) and value in MISSING_RULES):
        if not isinstance(value, float | numbers.Real):
            raise ValueError(f'missing must be a number, "mean" or "expected", not {value!r}')
        value = float(value)
    return DosageRule(chosen_allele(n_variants, allele), value, double_haploids, standardize)


def chosen_allele(n_variants: int, allele: AlleleLike) -> Allele:
    if type(allele) is int and 0 <= allele < MOST_ALLELES:
        return allele
    if isinstance(allele, str) and allele == "minor":
        return "minor"
    array = np.asarray(allele)
    if array.dtype.kind not in "iub" and array.size:
        raise ValueError(
            "allele must be an allele number (from 0, in stored order), a list with an allele "
            'number or the allele\'s letters for each variant, or "minor", not of type '
            f"{array.dtype.name}"
        )
    if array.shape not in ((), (n_variants,)):
        raise ValueError(
            f"allele must be one number or have shape ({n_variants},), one for each variant, "
            f"not {array.shape}"
        )
    for wrong in array[(array < 0) | (array >= MOST_ALLELES)][:1]:
        raise ValueError(f"there is no allele {wrong}: alleles are numbered from 0 in stored order")
    return array.astype(np.int32) if array.ndim else int(array)


def can_flip(n_alleles: NDArray[Any], layout: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether one allele's dosage is the ploidy minus the other's.

    Layout 1 stores three probabilities, which need not add up to 1.
    """
    return np.asarray((n_alleles == 2) & (layout == 2))


def letters_in(allele: object) -> list[str] | None:
    """The entries, if `allele` is a list of texts."""
    if isinstance(allele, str | int | np.generic):
        return None
    array = np.asarray(allele, object if isinstance(allele, list | tuple) else None)
    entries = array.tolist() if array.ndim == 1 and array.dtype.kind in "OSTU" else []
    if not entries or not all(isinstance(entry, str | bytes) for entry in entries):
        return None
    return [entry if isinstance(entry, str) else entry.decode() for entry in entries]
