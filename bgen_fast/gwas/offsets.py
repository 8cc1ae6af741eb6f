"""Predictions that a scan takes off its phenotypes, such as those of REGENIE's step 1."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen
from bgen_fast._parsing.data_table import as_pandas
from bgen_fast._parsing.id_list import IdList
from bgen_fast._parsing.predictions import read_loco, read_pred_list
from bgen_fast._parsing.regions import canonical_chromosome, has_plink_codes
from bgen_fast._util.errors import BgenError, first_few, quoted
from bgen_fast._util.rows import Integers
from bgen_fast._util.wording import option
from bgen_fast.gwas.traits import read_phenotypes

EVERY_CHROMOSOME = ""
LAST_HUMAN_ROW = 23
# REGENIE's last row serves all that is no autosome.
LIKE_X = ("X", "XY", "PAR1", "PAR2", "Y", "MT")


class Offsets(NamedTuple):
    """One phenotype's, by chromosome, with NaN for a sample that has none."""

    source: str
    rows: dict[str, NDArray[Any]]
    is_standardised: bool  # in standard deviations of a quantitative trait's residual
    is_known: NDArray[np.bool_]

    @classmethod
    def of(cls, source: str, rows: dict[str, NDArray[Any]], is_standardised: bool) -> "Offsets":
        is_absent = np.logical_or.reduce([np.isnan(row) for row in rows.values()])
        return cls(source, rows, is_standardised, ~np.asarray(is_absent))

    def for_chromosomes(self, chroms: Sequence[str]) -> "Offsets":
        """Without the values of other rows, which for many traits would be most of the memory."""
        needed = {self.row_for(chrom) for chrom in chroms}
        rows = {name: row if name in needed else np.empty(0) for name, row in self.rows.items()}
        return self._replace(rows=rows)

    def row_for(self, chrom: str) -> str:
        last = max((int(row) for row in self.rows if row.isdigit()), default=0)
        # With more than 22 autosomes, REGENIE's last row is still X, and plink's codes follow it.
        is_longer = self.is_standardised and last > LAST_HUMAN_ROW
        codes = has_plink_codes(self.rows) and not is_longer
        rows = {canonical_chromosome(row, codes): row for row in self.rows}
        own, name = (canonical_chromosome(chrom, some) for some in (False, codes))
        is_like_x = name in LIKE_X or (is_longer and own.isdigit() and last < int(own) <= last + 3)
        x_row = rows.get("X", str(last) if is_longer else None)
        for row in (own, rows.get(name), x_row if is_like_x else None, EVERY_CHROMOSOME):
            if row is not None and row in self.rows:
                return row
        raise BgenError(f"{self.source} has no predictions for the chromosome {quoted(chrom)}")


def read_offsets(bgen: Bgen, sources: Sequence[Any], names: list[str]) -> list[Offsets]:
    """Those of each phenotype in `names`; none without `sources`."""
    listed: dict[str, Any] = {}
    for source in map(as_pandas, sources):
        if isinstance(source, str | os.PathLike):
            more: Mapping[str, Any] = read_pred_list(os.fsdecode(source))
        elif isinstance(source, Mapping):
            more = source
        else:
            found = read_phenotypes(bgen, [source], (), "value")
            is_single = source.ndim == 1 and len(names) == 1
            rows = zip(names if is_single else found.names, found.values, strict=True)
            more = {
                name: Offsets.of("offsets", {EVERY_CHROMOSOME: row}, False) for name, row in rows
            }
        for name in listed.keys() & more.keys():
            raise BgenError(
                f"there are two sets of predictions for {quoted(name)}. Give only one set"
            )
        listed |= more
    if sources and (lacking := [name for name in names if name not in listed]):
        raise BgenError(
            f"there are no predictions for {first_few(lacking)}, only for {first_few(listed)}. "
            f"Choose the phenotypes with {option('phenotype_names')}"
        )
    return [
        _offsets(bgen, as_pandas(listed[name])).for_chromosomes(bgen.chromosomes)
        for name in names
        if sources
    ]


def _offsets(bgen: Bgen, source: Any) -> Offsets:
    if isinstance(source, Offsets):
        return source
    if not isinstance(source, str | os.PathLike):
        found = read_phenotypes(bgen, [source], (), "value")
        chroms = [canonical_chromosome(name, False) for name in found.names]
        names = [EVERY_CHROMOSOME] if source.ndim == 1 else chroms
        return Offsets.of("offsets", dict(zip(names, found.values, strict=True)), False)
    location = os.fsdecode(source)
    ids, rows = read_loco(location)
    columns = _columns_of_samples(bgen, ids, location)
    return Offsets.of(
        location,
        {chrom: np.append(row, np.float32("nan"))[columns] for chrom, row in rows.items()},
        True,
    )


def _columns_of_samples(bgen: Bgen, ids: list[str], name: str) -> Integers:
    """Either half of FID_IID may hold underscores, and the genotypes may know only the second."""
    columns = np.full(bgen.n_samples, -1)
    left = np.arange(len(ids))
    most = max((text.count("_") for text in ids), default=0)
    # Without its family, a longer id is the surer match.
    for cut in (None, _middle, *(partial(_nth_underscore, n) for n in range(most))):
        texts = [ids[i] for i in left.tolist()]
        asked = IdList(texts)
        if cut:
            halves = [
                (text[at + 1 :], text[:at]) if (at := cut(text)) > 0 else ("", "") for text in texts
            ]
            asked = IdList(*map(list, zip(*halves, strict=True)))
        found, positions = bgen.find_samples(asked)
        is_free = columns[positions] < 0
        found, positions = found[is_free], positions[is_free]
        if max(np.bincount(found).max(initial=0), np.bincount(positions).max(initial=0)) > 1:
            raise BgenError(
                f"{name} has sample ids that differ only in their family id. Give a sample file "
                f"that has the family ids with {option('sample_path')}"
            )
        columns[positions] = left[found]
        left = np.delete(left, found)
        if not len(left):
            break
    if len(left) == len(ids):
        raise BgenError(
            f"no id in {name} ({first_few(ids, 3)}) matches a sample id of the genotypes "
            f"({first_few(bgen.samples, 3)})"
        )
    return columns


def _middle(text: str) -> int:
    """Where a family that is the id itself ends."""
    half = len(text) // 2
    return half if text == "_".join([text[:half]] * 2) else -1


def _nth_underscore(n: int, text: str) -> int:
    *before, rest = text.split("_", n + 1)
    return len(text) - len(rest) - 1 if len(before) > n else -1
