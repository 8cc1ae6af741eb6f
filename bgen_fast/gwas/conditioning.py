"""Variants whose dosages become covariates."""

import re
from typing import Any, TypeAlias

import numpy as np

from bgen_fast import Bgen, Variants
from bgen_fast._util.errors import BgenError, first_few, printable
from bgen_fast._util.wording import option, with_marks
from bgen_fast.gwas.traits import Traits

VariantKey: TypeAlias = tuple[str, int, int]

MOST_VARIANTS = 1000
_SITE = re.compile(r"[^:\s]+:[0-9]+:[^:\s]+:[^\s]+")


def keys_of(variants: Variants) -> list[VariantKey]:
    """What tells a variant from any other, also at the same site or in another file."""
    columns = variants.chrom, variants.pos, variants.offset
    return list(zip(*(column.tolist() for column in columns), strict=True))


def _named(bgen: Bgen, criterion: str, names: list[str]) -> Bgen:
    criteria: dict[str, Any] = {criterion: names}
    return bgen.select(**criteria, absent="skip")


def with_dosages(
    covariates: Traits, bgen: Bgen, ids: list[str] | None
) -> tuple[Traits, frozenset[VariantKey]]:
    """A covariate more for each allele but the first. A missing call takes its expected dosage."""
    if ids is None:
        return covariates, frozenset()
    everything = bgen.with_all_variants()
    found: dict[VariantKey, Bgen] = {}
    if not 0 < len(ids) <= MOST_VARIANTS:
        raise BgenError(f"{option('condition')} takes 1 to {MOST_VARIANTS:,} IDs, not {len(ids):,}")
    absent = dict.fromkeys(ids)
    for criterion in ("rsids", "varids", "sites"):
        asked = [name for name in absent if criterion != "sites" or _SITE.fullmatch(name)]
        candidates = _named(everything, criterion, asked) if asked else everything
        for name in asked:
            if len(view := _named(candidates, criterion, [name])):
                found |= {key: view[row] for row, key in enumerate(keys_of(view.variants))}
                del absent[name]
    if absent:
        problem = f"{option('condition')}: the genotypes have no variant {first_few(absent)}"
        raise with_marks(KeyError(f"{problem}. Give rsids, variant IDs or sites such as 1:500:A:G"))

    names, rows = [], []
    for (chrom, pos, _), view in found.items():
        rsid = view.variants.rsid[0]
        for allele, letters in list(enumerate(view.variants.alleles(0)))[1:]:
            names.append(
                printable(f"{f'{chrom}:{pos}' if rsid in ('', '.') else rsid} ({letters})")
            )
            rows.append(view.dosages(allele=allele, missing="expected", dtype=np.float64))
    values = np.vstack([covariates.values, *rows])
    return Traits(covariates.names + names, values, covariates.described + names), frozenset(found)
