"""Pairs the rows of a table of effects with variants and their alleles."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen
from bgen_fast._parsing.effects import Effects
from bgen_fast._parsing.regions import (
    LAST_POSITION,
    KindredRegion,
    canonical_chromosome,
    has_plink_codes,
    site_chromosome,
)
from bgen_fast._util.errors import BgenError, first_few, quoted, warn
from bgen_fast._util.rows import Integers
from bgen_fast._util.wording import option

OTHER_STRAND = "other strand"
PALINDROMIC = "palindromic"
NOT_SELECTED = "not selected"
COMPLEMENT = str.maketrans("ACGT", "TGCA")
# With this share of rows on the other strand, nothing says which one an A/T or C/G row is on.
MIXED_STRANDS = 0.05
NAMES_AT_ONCE = 1 << 20

_SITE = re.compile(
    r"(?i)((?:chr)?[0-9a-z]{1,4})[:_]([0-9]{1,10})(?:[:_]([ACGT]+)[:_/]([ACGT]+))?(?:_b3[78])?"
)
# An id may hold several rs numbers, or a position too, as in rs2;rs22 and rs1:100:A:G.
_RS_NUMBER = re.compile(r"(?i)(?<![a-z0-9])rs[0-9]+")
_LAST_ALLELES = re.compile(r"(?i)rs[0-9].*[:_]([ACGT]+)[:_/]([ACGT]+)")


class Rules(NamedTuple):
    by: str | None = None  # "rsid" or "position"; by default each row is matched by what it has
    drop_palindromic: bool = False
    flip: bool = False
    is_selection: bool = False  # whether the view counts as one even if it has every variant


class Matches(NamedTuple):
    """The variants in the view's order, with the allele to count and the table's row for each."""

    view: Bgen
    alleles: NDArray[np.int32]
    rows: Integers
    reasons: list[str]  # for every row of the table: why it is not used, or ""
    plink_codes: bool  # whether the chromosome 23 is X


class _Row(NamedTuple):
    rsid: str
    rs_numbers: frozenset[str]
    chrom: str  # as the table numbers it
    place: tuple[str, int] | None
    effect: str
    others: list[str]  # of which the variant must have one, if any is given


class _Variants:
    """Those that some rows may stand for."""

    def __init__(self, bgen: Bgen, rows: list[_Row], by: str | None, plink_codes: bool) -> None:
        self.by_rsid: dict[str, list[int]] = {}
        self.by_rs_number: dict[str, list[int]] = {}
        self.by_place: dict[tuple[str, int], list[int]] = {}
        rsids = set() if by == "position" else {row.rsid for row in rows} - {""}
        rsids.update(*(row.rs_numbers for row in rows if rsids))
        named = bgen.select(rsids=rsids, absent="skip") if rsids else bgen[:0]
        found = set(named.variants.rsid.tolist())
        # A row whose rsid is there needs no other look-up.
        left = [row for row in rows if row.rsid not in found]
        unplaced = (row.rs_numbers for row in left if rsids and (by == "rsid" or not row.place))
        if longer := _ids_holding(bgen, set().union(*unplaced) - found):
            named = bgen.select(rsids=found | longer)
        if places := {row.place for row in left if by != "rsid" and row.place}:
            places |= set(_places(named, plink_codes))
            regions = [KindredRegion(chrom, pos, pos) for chrom, pos in places]
            named = bgen.select(region=regions, absent="skip")
        self.view, variants = named, named.variants
        columns = (variants.allele0.tolist(), variants.allele1.tolist())
        self.alleles: list[tuple[str, ...]] = [
            (a.upper(), b.upper()) for a, b in zip(*columns, strict=True)
        ]
        for variant in np.flatnonzero(variants.n_alleles != 2).tolist():
            self.alleles[variant] = tuple(map(str.upper, variants.alleles(variant)))
        self.rsids, self.places = variants.rsid.tolist(), _places(named, plink_codes)
        self.chroms = [canonical_chromosome(name, False) for name in variants.chrom.tolist()]
        for variant, (rsid, place) in enumerate(zip(self.rsids, self.places, strict=True)):
            self.by_rsid.setdefault(rsid, []).append(variant)
            for number in _rs_numbers(rsid):
                self.by_rs_number.setdefault(number, []).append(variant)
            self.by_place.setdefault(place, []).append(variant)

    def candidates(self, row: _Row, by: str | None) -> list[int]:
        named = self.by_rsid.get(row.rsid, []) if row.rsid and by != "position" else []
        if not named and by != "position":
            sharing = (self.by_rs_number.get(number, ()) for number in row.rs_numbers)
            named = sorted(set().union(*sharing))
        if named[1:] and by is None:
            named = [variant for variant in named if self.places[variant] == row.place] or named
        if named or by == "rsid" or row.place is None:
            return named
        placed = self.by_place.get(row.place, [])
        if placed[1:]:  # 23 and 25 may be autosomes, with nothing else to show it.
            placed = [variant for variant in placed if self.chroms[variant] == row.chrom] or placed
        if by is None and row.rs_numbers:
            # Under another rs number it is most likely another variant, in another build.
            return [variant for variant in placed if not _rs_numbers(self.rsids[variant])]
        return placed

    def fitting(self, candidates: list[int], effect: str, others: list[str]) -> list[int]:
        return [
            variant
            for variant in candidates
            if effect in (alleles := self.alleles[variant])
            and (not others or any(other in alleles for other in others))
        ]


def match_effects(bgen: Bgen, effects: Effects, rules: Rules) -> Matches:
    """A row whose variant is in the files, but not in the view, is `NOT_SELECTED`."""
    whole = bgen.with_all_variants()
    codes = has_plink_codes(whole.chromosomes) and has_plink_codes(set(effects.rows["chrom"]))
    rows = [_row(cells, rules.flip, codes) for cells in zip(*effects.rows.values(), strict=True)]
    reasons = [effects.set_aside.get(number, "") for number in range(len(rows))]
    variants, strands = _Variants(bgen, rows, rules.by, codes), Counter[str]()
    used: dict[tuple[int, int], int] = {}
    for number, row in enumerate(rows):
        if not reasons[number]:
            reasons[number], variant = _match(variants, row, rules, strands)
        if not reasons[number]:
            first = used.setdefault((variant, variants.alleles[variant].index(row.effect)), number)
            if first != number:
                reasons[number] = _repeat(effects, first, number, variants.rsids[variant])
    if rules.is_selection or len(bgen) < len(whole):
        left = [n for n, reason in enumerate(reasons) if reason.endswith(("not found", "differ"))]
        others = _Variants(whole, [rows[number] for number in left], rules.by, codes)
        chroms = {site_chromosome(name, codes) for name in whole.chromosomes}
        for number in left:
            place = rows[number].place
            is_elsewhere = rules.is_selection and place and place[0] not in chroms
            if is_elsewhere or _match(others, rows[number], rules, strands)[0] in ("", PALINDROMIC):
                reasons[number] = NOT_SELECTED
    _check_strand(effects.name, strands, rules.flip)
    if not used:
        keys = (row.rsid or ":".join(map(str, row.place or "")) for row in rows)
        raise BgenError(
            f"no row of {effects.name} ({first_few(keys, 3)}) matches a variant: "
            f"{summary(reasons)}. Check the genome build, or try {option('match')}"
        )
    if effects.phenotypes and effects.weight_names:
        warn(
            f"{effects.name} has rows of several phenotypes, and their weights are added together. "
            f"Choose one with {option('phenotype_name')}"
        )
    places, alleles, numbers = np.array([(*pair, number) for pair, number in used.items()]).T
    # File order reads fastest, and makes the sums independent of the order of the table.
    names = variants.view.variants
    chrom = np.unique(names.chrom, return_inverse=True)[1]
    order = np.lexsort((alleles, names.offset[places], chrom[places]))
    return Matches(
        variants.view[places[order]],
        alleles[order].astype(np.int32),
        numbers[order],
        reasons,
        codes,
    )


def _match(variants: _Variants, row: _Row, rules: Rules, strands: Counter[str]) -> tuple[str, int]:
    """Why the row is not used, or "" and its variant. It notes the row's strand."""
    candidates = variants.candidates(row, rules.by)
    fits = variants.fitting(candidates, row.effect, row.others)
    if not candidates:
        return f"{rules.by or ('rsid' if row.rsid else 'position')} not found", -1
    if not fits:
        others = list(map(_complement, row.others))
        would_fit = bool(variants.fitting(candidates, _complement(row.effect), others))
        strands[OTHER_STRAND] += would_fit
        return OTHER_STRAND if would_fit and others else "alleles differ", -1
    if fits[1:]:
        return "several variants fit", -1
    is_palindromic = set(variants.alleles[fits[0]]) in ({"A", "T"}, {"C", "G"})
    if rules.drop_palindromic and is_palindromic:
        return PALINDROMIC, -1
    strands[PALINDROMIC if is_palindromic else "same"] += 1
    return "", fits[0]


def _repeat(effects: Effects, first: int, second: int, rsid: str) -> str:
    """Two rows for one allele are an error, unless only their variants are wanted."""
    traits = [effects.phenotypes[row] for row in (first, second)] if effects.phenotypes else []
    place = f"{effects.name}, lines {effects.lines[first]} and {effects.lines[second]}"
    if len(set(traits)) < 2:
        allele = quoted(effects.rows["effect_allele"][second])
        raise BgenError(
            f"{place}: two weights for allele {allele} of {quoted(rsid)}. Keep only one of these "
            "rows"
        )
    if effects.weight_names:
        raise BgenError(
            f"{place}: {quoted(rsid)} has a row for each phenotype ({first_few(traits)}). Choose "
            f"one with {option('phenotype_name')}"
        )
    return "repeated for another phenotype"


def _rs_numbers(name: str) -> frozenset[str]:
    return frozenset(_RS_NUMBER.findall(name.lower()))


def _ids_holding(bgen: Bgen, rs_numbers: set[str]) -> set[str]:
    """The longer ids that have one of these in them. No index finds those."""
    found: set[str] = set()
    for start in range(0, len(bgen) if rs_numbers else 0, NAMES_AT_ONCE):
        ids = bgen[start : start + NAMES_AT_ONCE].variants.rsid
        ids = ids[np.strings.find(ids, "rs") >= 0]
        longer = ids[~np.strings.isdigit(np.strings.lstrip(ids, "rs"))].tolist()
        found.update(name for name in longer if not rs_numbers.isdisjoint(_rs_numbers(name)))
    return found


def summary(reasons: list[str]) -> str:
    """How many rows were left out for each reason."""
    return ", ".join(
        f"{why} ({count:,})" for why, count in Counter(filter(None, reasons)).most_common()
    )


def _row(cells: tuple[str, ...], flip: bool, plink_codes: bool) -> _Row:
    rsid, chrom, pos, effect, other = cells
    effect, others = effect.upper(), re.findall("[^,/]+", other.upper())
    if site := _SITE.fullmatch(rsid):
        chrom, pos = (chrom, pos) if chrom and pos else site.group(1, 2)
        others = others or [a.upper() for a in site.groups()[2:] if a and a.upper() != effect]
    elif named := _LAST_ALLELES.fullmatch(rsid):
        others = others or [a.upper() for a in named.groups() if a.upper() != effect]
    if flip:
        effect, others = _complement(effect), list(map(_complement, others))
    is_placed = chrom and pos and int(pos) <= LAST_POSITION
    place = (site_chromosome(chrom, plink_codes), int(pos)) if is_placed else None
    return _Row(rsid, _rs_numbers(rsid), canonical_chromosome(chrom, False), place, effect, others)


def _places(view: Bgen, plink_codes: bool) -> list[tuple[str, int]]:
    chrom = (site_chromosome(name, plink_codes) for name in view.variants.chrom.tolist())
    return list(zip(chrom, view.variants.pos.tolist(), strict=True))


def _complement(allele: str) -> str:
    return allele.translate(COMPLEMENT)[::-1]


def _check_strand(name: str, strands: Counter[str], flip: bool) -> None:
    other, telling = strands[OTHER_STRAND], strands[OTHER_STRAND] + strands["same"]
    if 2 * other > telling:
        raise BgenError(
            f"{name} is on the other strand in {other:,} of the {telling:,} non-palindromic rows, "
            "so its A/T and C/G rows would count the wrong allele. "
            f"{'Leave out' if flip else 'Add'} {option('flip_strand', True)}"
        )
    if strands[PALINDROMIC] and other > MIXED_STRANDS * telling:
        warn(
            f"{other:,} rows of {name} are on the other strand, so some of its "
            f"{strands[PALINDROMIC]:,} A/T and C/G rows may also be on the other strand. "
            f"{option('drop_palindromic', True)} leaves them out"
        )
