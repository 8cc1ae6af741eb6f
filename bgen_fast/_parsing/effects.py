"""Tables with an effect allele for each variant: scoring files and summary statistics."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast._parsing.column_names import bare_name
from bgen_fast._parsing.data_table import DataTable, open_table
from bgen_fast._parsing.delimited import unescaped
from bgen_fast._parsing.effect_columns import (
    HTP_COLUMNS,
    PER_GENOTYPE,
    RATIOS,
    ROLES,
    WEIGHT_NAMES,
    find_roles,
    is_htp,
    weights_and_affix,
)
from bgen_fast._parsing.regions import LAST_POSITION, has_plink_codes
from bgen_fast._util.errors import BgenError, first_few, quoted, report, warn
from bgen_fast._util.projection import Floats
from bgen_fast._util.rows import Integers
from bgen_fast._util.wording import option

NOT_ADDITIVE = ("is_dominant", "is_recessive", "is_interaction", "is_haplotype", "is_diplotype")
ADDITIVE_TEST = re.compile(r"(?i)ADD(?:-CONDTL)?|")
OTHER_MODEL = re.compile(r"(?i)(?:DOM|REC|HOM|HET|GENO|DOMDEV)\b")

PHENOTYPES = ("phenotype", "trait", "pheno")
# In the GWAS Catalog's format 25 is MT, where plink has XY.
GWAS_SSF_START = ["chromosome", "base_pair_location"]
# The GWAS Catalog's ref_allele says which of the two alleles is the reference.
NOT_ALLELES = ("EA", "OA")

_RATIO_MODEL = re.compile("(?i)FIRTH|SPA|LOG|COX|POISSON")
_STATED_TYPE = re.compile(r"(?im)^#\s*weight_type\s*=(.*)")
_RATIO = re.compile(r"(?i)(?<![a-z])(?:OR|HR|RR)(?![a-z])|odds|hazard|ratio")
_LOGARITHM = re.compile(r"(?i)log|ln|beta")
_BASES = re.compile("(?i)[ACGTDI]+")


class Effects(NamedTuple):
    """A column of text for each of ROLES, with "" for what is not known."""

    name: str
    lines: Integers
    rows: dict[str, list[str]]
    set_aside: dict[int, str]  # rows that are not meant to be used, and why
    weight_names: list[str]
    weights: Floats  # (rows, scores), NaN where missing
    phenotypes: list[str] | None  # of each row, if they are of several


def read_effects(
    source: Any,
    columns: Mapping[str, str],
    weights: Sequence[str] | None,
    weight_type: str | None = None,
    phenotype: str | None = None,
) -> Effects:
    """`columns` names those of any ROLES. `weights` may be empty to find one, or None for none."""
    keys = [*ROLES["effect_allele"], "Allele1", "ALT", "hm_effect_allele", *columns.values()]
    with open_table(source, "weights", keys, _headerless) as opened:
        header = opened.header
        names, spare, affix = weights_and_affix(header, columns, weights)
        roles = find_roles(header, columns, affix)
        cautions = header.find_all((*NOT_ADDITIVE, *PER_GENOTYPE, "weight_type"))
        tests, traits = header.find_all(["TEST"]), header.find_all(PHENOTYPES, 1)
        htp = header.find_all(HTP_COLUMNS)[1:] if is_htp(header) else []
        wanted = [name for some in roles.values() for name in some]
        numeric = [*names, *roles["pos"]]
        table = opened.read(
            [*wanted, *names, *spare, *cautions, *tests, *traits, *htp],
            vet=lambda head: _vet(head, numeric),
        )
    table, phenotypes = _of_phenotype(table, traits, phenotype)
    rows = {role: _first_filled(table, roles[role]) for role in ("rsid", "chrom", "effect_allele")}
    if header.names[:2] == GWAS_SSF_START and has_plink_codes(set(rows["chrom"])):
        rows["chrom"] = ["MT" if chrom == "25" else chrom for chrom in rows["chrom"]]
    rows["pos"] = _positions(table, roles["pos"])
    rows["other_allele"] = _first_filled(table, roles["other_allele"], rows["effect_allele"])
    set_aside = _other_tests(table, tests[0]) if tests else {}
    if htp:
        _other_tests(table, htp[0])
    if spare and not any(table.words(names[0])):
        names = spare
    values = np.empty((len(table), len(names)))
    if names:
        _require_additive(table, cautions, weight_type)
    for name, column in zip(names, values.T, strict=True):
        column[:] = table.numbers(name)
        is_ratio = np.full(len(table), weight_type == "ratio")
        if not weight_type:
            is_ratio |= _htp_ratios(table, name, *htp) if htp else _is_ratio(table, name, affix)
        if is_ratio.any():
            advice = f"If these are logarithms, add {option('weight_type', 'beta')}"
            table.refuse(
                is_ratio & (column <= 0),
                name,
                f"is not positive, so it cannot be a ratio. {advice}",
            )
            np.log(column, out=column, where=is_ratio)
            report(f"{header.table}: the weights are the logarithms of {quoted(name)}")
    if names:
        is_empty = np.isnan(values).all(axis=1)
        if is_empty.all():
            raise BgenError(
                f"{header.table} has no value in {first_few(names)}. Choose another column with "
                f"{WEIGHT_NAMES}"
            )
        set_aside |= dict.fromkeys(np.flatnonzero(is_empty).tolist(), "no weight")
    ordered = {role: rows[role] for role in ROLES}
    return Effects(header.table, table.lines, ordered, set_aside, names, values, phenotypes)


def _of_phenotype(
    table: DataTable, columns: list[str], chosen: str | None
) -> tuple[DataTable, list[str] | None]:
    """The rows of the chosen phenotype. With none chosen, each row's if there are several."""
    found = unescaped(table.words(columns[0])) if columns else []
    distinct = list(dict.fromkeys(found))
    if chosen is None:
        return table, found if distinct[1:] else None
    alike = [name for name in distinct if name.casefold() == chosen.casefold()]
    if chosen not in distinct and len(alike) != 1:
        present = (
            f"only rows of {first_few(distinct, 20)}" if columns else "and has no phenotype column"
        )
        raise BgenError(f"{table.header.table} has no rows of {quoted(chosen)}, {present}")
    kept = chosen if chosen in distinct else alike[0]
    return table.take(np.flatnonzero(np.array(found, object) == kept)), None


def _htp_ratios(table: DataTable, name: str, models: str, controls: str) -> NDArray[np.bool_]:
    is_fitted = np.array([bool(_RATIO_MODEL.search(model)) for model in table.words(models)])
    return np.asarray((is_fitted | (table.numbers(controls) > 0)) & ("effect" in name.lower()))


def _is_ratio(table: DataTable, name: str, affix: str) -> bool:
    bare = bare_name(name)
    if bare in (bare_name(affix.format(ratio)) for ratio in RATIOS) or bare in map(
        bare_name, RATIOS
    ):
        return True
    if _RATIO.search(name) and not _LOGARITHM.search(name) and not (table.numbers(name) <= 0).any():
        if bare.endswith(("oddsratio", "hazardratio")):
            return True
        warn(
            f"{table.header.table}: {quoted(name)} may hold ratios, but its values are used as "
            f"they are. Add {option('weight_type', 'ratio')} to take logarithms, or "
            f"{option('weight_type', 'beta')} to confirm that no logarithms are needed"
        )
    return False


def _headerless(cells: list[str]) -> list[str] | None:
    """The output of PRS-CS, or the three columns that plink's --score takes."""
    if not re.fullmatch(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?", cells[-1] if cells else ""):
        return None
    if len(cells) == 6 and cells[2].isdigit() and all(map(_BASES.fullmatch, cells[3:5])):
        return ["chrom", "rsid", "pos", "effect_allele", "other_allele", "weight"]
    is_plink = len(cells) == 3 and _BASES.fullmatch(cells[1])
    return ["rsid", "effect_allele", "weight"] if is_plink else None


def _vet(head: DataTable, numeric: list[str]) -> None:
    for name in numeric:
        if not any("," in cell for cell in head.words(name)):
            head.numbers(name)


def _first_filled(table: DataTable, names: list[str], unlike: list[str] | None = None) -> list[str]:
    """Of REF and ALT, the other allele is whichever is `unlike` the effect allele."""
    found = [""] * len(table)
    for name in names:
        if all(found):
            break
        cells = table.words(name)
        if unlike:
            cells = [
                "" if a.upper() in (b.upper(), *NOT_ALLELES) else a
                for a, b in zip(cells, unlike, strict=True)
            ]
        found = [own or cell for own, cell in zip(found, cells, strict=True)]
    return found


def _positions(table: DataTable, names: list[str]) -> list[str]:
    if not names:
        return [""] * len(table)
    pos = table.numbers(names[0])
    table.refuse((pos % 1 > 0) | (pos < 0) | (pos > LAST_POSITION), names[0], "is not a position")
    return ["" if number != number else str(int(number)) for number in pos.tolist()]


def _other_tests(table: DataTable, name: str) -> dict[int, str]:
    """plink2 has a row for each covariate too. A model that is not additive is refused."""
    tests, codes = table.texts(name).categories()
    is_other = np.array([bool(OTHER_MODEL.match(test)) for test in tests])[codes]
    table.refuse(is_other, name, "is a model that is not additive")
    is_additive = np.array([bool(ADDITIVE_TEST.fullmatch(test)) for test in tests])[codes]
    rows = np.flatnonzero(~is_additive).tolist() if is_additive.any() else []
    return dict.fromkeys(rows, "not the additive test")


def _require_additive(table: DataTable, cautions: list[str], weight_type: str | None) -> None:
    types = _STATED_TYPE.findall(table.header.remarks)
    for name in cautions:
        if bare_name(name) == "weighttype":
            types += table.texts(name).categories()[0]
        else:
            values = table.numbers(name)
            is_flag = bare_name(name).startswith("is")
            table.refuse(
                values > 0 if is_flag else values == values,
                name,
                "marks a weight that is not additive",
            )
    # Authors have put both ratios and their logarithms under such a label.
    for stated in types if weight_type is None else ():
        if _RATIO.search(stated) and not _LOGARITHM.search(stated):
            raise BgenError(
                f"{table.header.table} has weight_type {quoted(stated.strip())}. Add "
                f"{option('weight_type', 'ratio')} to sum the logarithms of its weights, or "
                f"{option('weight_type', 'beta')} if they are logarithms already"
            )
