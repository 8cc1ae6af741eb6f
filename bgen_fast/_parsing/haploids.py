"""Which samples count as haploid though they are stored as diploid, and in which variants."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._parsing.column_names import FILLERS, bare_name
from bgen_fast._parsing.regions import canonical_chromosome, has_plink_codes
from bgen_fast._parsing.sample_file import SEX_CODES
from bgen_fast._util.errors import BgenError, quoted, warn
from bgen_fast._util.rows import Integers
from bgen_fast._util.wording import option

Mask: TypeAlias = NDArray[np.bool_]

MALE = "male"
# The last position of PAR1 and the first of PAR2, on X.
PSEUDO_AUTOSOMAL = {"37": (2_699_520, 154_931_044), "38": (2_781_479, 155_701_383)}
LAST_OF_PAR2_IN_37 = 155_260_560


class Haploids(NamedTuple):
    named: Mask | None = None  # in every variant
    men: Mask | None = None  # on X, outside the pseudo-autosomal regions
    build: str | None = None
    plink_codes: bool = True

    def with_men(
        self,
        sample_columns: Mapping[str, Iterable[str]],
        chromosomes: Iterable[str],
        build: str | None,
    ) -> "Haploids":
        return Haploids(self.named, _men_in(sample_columns), build, has_plink_codes(chromosomes))

    def stretches(self, chrom: NDArray[Any], pos: Integers) -> list[tuple[range, Mask | None]]:
        """The variants in their order, in stretches that have the same haploid samples."""
        if self.men is None or not len(pos):
            return [(range(len(pos)), self.named)]
        on_x = self._is_on_x(chrom, pos)
        men = self.men if self.named is None else self.men | self.named
        bounds = [0, *(np.flatnonzero(np.diff(on_x)) + 1).tolist(), len(on_x)]
        return [(range(a, b), men if on_x[a] else self.named) for a, b in pairwise(bounds)]

    def _is_on_x(self, chrom: NDArray[Any], pos: Integers) -> Mask:
        """Outside the pseudo-autosomal regions, whether a file tells them by name or not."""
        names, codes = np.unique(chrom, return_inverse=True)
        canonical = [canonical_chromosome(name, self.plink_codes) for name in names.tolist()]
        is_x = (np.array(canonical) == "X")[codes]
        (low, second), (first, high) = PSEUDO_AUTOSOMAL.values()
        if self.build:
            low, high = PSEUDO_AUTOSOMAL[self.build]
        elif (
            is_x & (low < pos) & ((pos <= first) | (second <= pos) & (pos <= LAST_OF_PAR2_IN_37))
        ).any():
            warn(
                "some variants on X are pseudo-autosomal in only one of GRCh37 and GRCh38. Males "
                "are treated as haploid at these variants. Give the genome build with "
                f"{option('build')}"
            )
        return np.asarray(is_x & (low < pos) & (pos < high))


def _men_in(sample_columns: Mapping[str, Iterable[str]]) -> Mask:
    columns = [cells for name, cells in sample_columns.items() if bare_name(name) == "sex"]
    if not columns:
        raise BgenError(
            f"{option('haploid_samples', MALE)} needs a sample file with a column sex. Give the "
            f"sample file with {option('sample_path')}"
        )
    values, codes = np.unique(np.asarray(columns[0]), return_inverse=True)
    for value in values.tolist():
        if value.lower() not in SEX_CODES and value not in FILLERS:
            raise BgenError(
                f"the sample file's sex column holds {quoted(value)}, where 1, 2, M, F, male or "
                "female was expected"
            )
    # UK Biobank's own field has 0 for women, and so 1 is male either way.
    return np.array([SEX_CODES.get(value.lower()) == "1" for value in values.tolist()], bool)[codes]
