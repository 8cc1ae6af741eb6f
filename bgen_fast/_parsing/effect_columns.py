"""Which columns of a table of effects hold the variant, the alleles and the weights."""

import re
from collections.abc import Mapping, Sequence

from bgen_fast._parsing.column_names import bare_name
from bgen_fast._parsing.table_header import TableHeader, named_columns
from bgen_fast._util.errors import BgenError, first_few, quoted
from bgen_fast._util.wording import option

# Best first. The PGS Catalog's hm_ columns are harmonised to the build in the file's name.
# GENPOS is a position to REGENIE, but centimorgans to BOLT-LMM, which also has BP.
ROLES = {
    "rsid": (
        "hm_rsID",
        "rsid",
        "rsids",
        "SNP",
        "ID",
        "variant_id",
        "MarkerName",
        "MarkerID",
        "SNPID",
        "varid",
        "Name",
    ),
    "chrom": ("hm_chr", "hm_chrom", "chrom", "CHR", "chr_name", "chromosome"),
    "pos": ("hm_pos", "pos", "BP", "chr_position", "position", "base_pair_location", "GENPOS"),
    "effect_allele": ("effect_allele", "A1", "EA", "allele", "risk_allele", "tested_allele"),
    "other_allele": (
        *("other_allele", "A2", "NEA", "OA", "non_effect_allele", "A0", "Allele0", "Allele2"),
        *(
            "Allele1",
            "A1",
            "OMITTED",
            "AX",
            "reference_allele",
            "REF",
            "ref_allele",
            "ALT",
            "alt_allele",
        ),
        "hm_inferOtherAllele",
    ),
}
WEIGHTS = ("effect_weight", "weight", "BETA", "effect", "logOR", "log_odds")
RATIOS = ("OR", "odds_ratio", "HR", "hazard_ratio")
PLAIN = "{}"  # the affix of a column that has none
WEIGHT_NAMES = option("weight_names")
PER_GENOTYPE = ("dosage_1_weight", "dosage_0_weight", "dosage_2_weight")
# In REGENIE's htp tables, Effect is a ratio unless the model is linear.
HTP_COLUMNS = ("LCI_Effect", "Model", "Num_Controls")


def is_htp(header: TableHeader) -> bool:
    return set(map(bare_name, HTP_COLUMNS)) <= set(map(bare_name, header.names))


def _affixes(name: str) -> list[str]:
    """Such as "hm_{}" for hm_beta, and "{}.exposure" for beta.exposure."""
    cuts = [] if "{" in name or "}" in name else [m.start() for m in re.finditer("[_. ]", name)]
    return [affix for at in cuts for affix in (name[: at + 1] + "{}", "{}" + name[at:])]


def _allele_column(header: TableHeader, affix: str) -> str | None:
    """The column of effect alleles with this affix, such as hm_effect_allele."""
    if affix == PLAIN:
        return header.find(ROLES["effect_allele"])
    usual = {bare_name(name) for role in ("effect_allele", "other_allele") for name in ROLES[role]}
    names = (affix.format(name) for name in ("effect_allele", "A1", "EA"))
    return header.find(name for name in names if bare_name(name) not in usual)


def weights_and_affix(
    header: TableHeader, given: Mapping[str, str], requests: Sequence[str] | None
) -> tuple[list[str], list[str], str]:
    """The columns of weights, one to use if theirs is empty, and the affix of their alleles.

    A table may have two sets of columns, such as the reported ones and the harmonised ones. A
    weight goes with the alleles of its own set.
    """
    names = named_columns([header], requests or ())[0]
    affixes = {
        next((affix for affix in _affixes(name) if _allele_column(header, affix)), PLAIN)
        for name in names
    }
    if "effect_allele" in given:
        allele = named_columns([header], [given["effect_allele"]])[0][0]
        choices = [*_affixes(allele), PLAIN]
        own = next((a for a in choices if _allele_column(header, a) == allele), None)
        has_weights = own and header.find(own.format(name) for name in WEIGHTS + RATIOS)
        if own and (has_weights or own == PLAIN) and (not names or _allele_column(header, PLAIN)):
            affixes.add(own)
    if len(affixes) > 1:
        alleles = sorted(filter(None, (_allele_column(header, affix) for affix in affixes)))
        raise BgenError(
            f"{header.table}: {first_few(names)} cannot be scored with one effect allele, because "
            f"these weights belong to different allele columns ({first_few(alleles)}). Choose "
            "weights from one set of columns"
        )
    is_harmonised = header.find(["hm_effect_allele"]) and not _allele_column(header, PLAIN)
    affix = affixes.pop() if affixes else "hm_{}" if is_harmonised else PLAIN
    if names or requests is None:
        return names, [], affix
    found = _usual_weights(header, affix)
    return (
        found,
        [n for n in header.find_all(map(affix.format, RATIOS), 1) if n not in found],
        affix,
    )


def find_roles(header: TableHeader, given: Mapping[str, str], affix: str) -> dict[str, list[str]]:
    """The columns for each role. Where there are several, a row takes the first that it fills."""
    for role in given.keys() - ROLES.keys():
        raise ValueError(
            f"columns has the unknown key {role!r}. The allowed keys are {', '.join(ROLES)}"
        )
    roles = {
        role: named_columns([header], [given[role]])[0][:1]
        if role in given
        else header.find_all(choices, None if role in ("rsid", "other_allele") else 1)
        for role, choices in ROLES.items()
    }
    if affix != PLAIN and "effect_allele" not in given:
        roles["effect_allele"] = [str(_allele_column(header, affix))]
    if affix != PLAIN and "other_allele" not in given:
        others = header.find_all(map(affix.format, ("other_allele", "A2", "NEA", "OA")))
        roles["other_allele"] = others or roles["other_allele"]
    if not roles["effect_allele"]:
        roles["effect_allele"] = [_numbered_effect_allele(header)]
    if "other_allele" not in given:
        roles["other_allele"] = [
            n for n in roles["other_allele"] if n not in roles["effect_allele"]
        ]
    if not (roles["rsid"] or (roles["chrom"] and roles["pos"])):
        raise BgenError(
            f"{header.table} needs a column rsid, or chrom and pos. Its columns are "
            f"{header.shown()}. Name the rsid column with {_naming('rsid')}, or the chromosome and "
            f"position columns with {_naming('chrom')} and {_naming('pos')}"
        )
    return roles


def _naming(role: str) -> str:
    return option(f'columns["{role}"]')


def _numbered_effect_allele(header: TableHeader) -> str:
    """It is Allele2 to SAIGE, and Allele1 to REGENIE, BOLT-LMM and METAL."""
    if is_htp(header) and (alternative := header.find(["Alt"])):
        return alternative
    first, second = header.find(["Allele1"]), header.find(["Allele2"])
    if second and header.find(["AF_Allele2", "AC_Allele2"]):
        return second
    if first and (not second or header.find(["MarkerName", "Direction", "StdErr", "Freq1"])):
        return first
    raise BgenError(
        f"{header.table} does not say which of its columns is the effect allele. Its columns are "
        f"{header.shown()}. Name the effect allele column with {_naming('effect_allele')}"
    )


def _usual_weights(header: TableHeader, affix: str) -> list[str]:
    found = header.find_all(map(affix.format, WEIGHTS)) or header.find_all(
        map(affix.format, RATIOS)
    )
    if not found and (genotypes := header.find_all(PER_GENOTYPE)):
        raise BgenError(
            f"{header.table} has {first_few(genotypes)}, but only additive weights are supported"
        )
    if not found:
        raise BgenError(
            f"{header.table} has no column effect_weight or BETA among {header.shown()}. Choose "
            f"the weight column with {WEIGHT_NAMES}"
        )
    if found[1:]:
        raise BgenError(
            f"{header.table}: the weights could be any of {first_few(found)}. Choose the weight "
            f"column with {WEIGHT_NAMES}"
        )
    if bare_name(found[0]) == "weight" and header.find(["Zscore"]):
        raise BgenError(
            f"{header.table}: in METAL output with a Zscore column, {quoted(found[0])} is the "
            "sample size, not an effect size. Run METAL with SCHEME STDERR, or choose the weight "
            f"column with {WEIGHT_NAMES}"
        )
    return found
