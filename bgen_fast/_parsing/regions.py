"""Regions, sites and chromosome names as people write them."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import compress, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast._util.errors import quoted

LAST_POSITION = 2**32 - 1
MOST_GROUPS = 12  # of digits, in the two ends of a region

# Commas must group thousands, so that a list such as "5000,9000" is not read as one number.
_NUMBER = r"(?:[0-9]{1,18}|[0-9]{1,3}(?:,[0-9]{2,3}){0,4},[0-9]{3})"
_SPAN = re.compile(rf"\s*({_NUMBER})?\s*(?:([-\u2013])\s*({_NUMBER})?)?")
# An allele holds colons only within a symbolic name, <INS:ME>, or a breakend, G]2:300].
_ALLELE = r"(?:<[^<>]*>|\[[^][]*\[|\][^][]*\]|[^][:<])*"
_SITE = re.compile(rf"(.*):({_NUMBER}):({_ALLELE}):({_ALLELE})")
_PLINK_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}
LAST_PLINK_CODE = 26
_CONTIG = re.compile(r"(?ai)[0-9]+[A-Z]?|0?[XYWZM]|XY|MT|PAR[12]|(?:chr|GL|KI|N[CTW]_|HLA-|hs37).+")
# The pseudo-autosomal parts of X have its positions, under names of their own.
_PARTS = {"X": ("XY", "PAR1", "PAR2"), "XY": ("PAR1", "PAR2"), "PAR1": ("XY",), "PAR2": ("XY",)}


class Region(NamedTuple):
    """A stretch of one chromosome. Both ends are included."""

    chrom: str
    start: int
    end: int


class ListedRegion(Region):
    """One from a file of regions, which may well cover more chromosomes than a BGEN file has."""


class KindredRegion(Region):
    """One that is meant under every name of its chromosome, the pseudo-autosomal ones included."""


def needed_chromosomes(regions: Sequence[Region], matched: Collection[str]) -> list[str]:
    """Those whose absence is an error: if a file has one that is `matched`, only its odd ones."""
    is_met = any(r.chrom in matched for r in regions if isinstance(r, ListedRegion))
    needed = (
        r.chrom
        for r in regions
        if not (is_met and isinstance(r, ListedRegion) and _CONTIG.fullmatch(r.chrom))
    )
    return list(dict.fromkeys(needed))


def parse_regions(text: str, present: Collection[str]) -> list[Region]:
    """One region, or several with commas between. A comma that can group thousands does so."""
    if "," not in text or text.rpartition(":")[0] in present or text in present:
        with suppress(ValueError):
            return [parse_region(text, present)]
    regions: list[Region] = []
    pieces = text.split(",")
    start = 0
    while start < len(pieces):
        stop = start + 1
        if ":" in pieces[start]:
            ends = range(min(start + MOST_GROUPS, len(pieces)), start, -1)
            spans = (",".join(pieces[start:end]).strip() for end in ends)
            is_whole = (
                _SPAN.fullmatch(span, pieces[start].strip().rfind(":") + 1) for span in spans
            )
            stop = next(compress(ends, is_whole), stop)
        item = ",".join(pieces[start:stop])
        is_number = re.fullmatch(r"\s*[0-9]{3,}(-.*)?|\s*[0-9]+-[0-9]*", item)
        if regions and is_number and item.strip() not in present:
            raise _bad_region(text, "cannot be read")
        if item.strip() or len(pieces) == 1:
            regions.append(parse_region(item, present))
        start = stop
    return regions


def parse_region(text: str, present: Collection[str]) -> Region:
    """Read "1", "1:500", "1:500-900", "1:500-" or "1:-900".

    `present` is the file's chromosome names: one that holds colons is taken whole.
    """
    if text not in present:
        text = text.strip()
    if text in present or (text and ":" not in text):
        return Region(text, 0, LAST_POSITION)
    chrom, _, span = text.rpartition(":")
    match = _SPAN.fullmatch(span)
    if match is None or not (match[1] or match[3]):
        raise _bad_region(text, "cannot be read")
    first, dash, last = match.groups()
    start = _number(first) if first else 0
    if start > LAST_POSITION:
        raise _bad_region(text, f"starts past {LAST_POSITION}, the last position BGEN can store")
    end = _number(last) if last else LAST_POSITION if dash else start
    if start > end:
        raise _bad_region(text, "starts after its end")
    return Region(chrom if chrom in present else chrom.strip(), start, min(end, LAST_POSITION))


def parse_sites(texts: Sequence[str]) -> tuple[list[str], NDArray[np.int64], list[str], list[str]]:
    """The chromosomes, positions, first alleles and second alleles of "chrom:pos:a:b" texts."""
    sites = list(map(str.strip, texts))
    if not sites:
        return [], np.empty(0, np.int64), [], []
    # One split serves all sites of four fields. The others are set aside and read one by one.
    colons = np.fromiter(map(str.count, sites, repeat(":")), np.int64, len(sites))
    aside = {row: sites[row] for row in np.flatnonzero(colons != 3).tolist()}
    for row in aside:
        sites[row] = ":0::"
    fields = ":".join(sites).split(":")
    chroms, numbers, firsts, seconds = (fields[column::4] for column in range(4))
    if not _plain_numbers(numbers):
        odd = (row for row, number in enumerate(numbers) if not _plain_numbers([number]))
        aside |= {row: sites[row] for row in odd}
    for row, site in aside.items():
        match = _SITE.fullmatch(site)
        if match is None:
            raise ValueError(
                f"the site {quoted(site)} cannot be read: write chromosome:position:allele:allele,"
                " such as '1:500:A:G' or '1:500:A:<INS:ME:ALU>'"
            )
        chroms[row], number, firsts[row], seconds[row] = match.groups()
        numbers[row] = number.replace(",", "")
    positions = np.fromiter(map(int, numbers), np.int64, len(numbers))
    if positions.max() > LAST_POSITION:
        raise ValueError(
            f"the site {quoted(texts[int(positions.argmax())])} lies past {LAST_POSITION}, "
            "the last position BGEN can store"
        )
    return chroms, positions, firsts, seconds


def match_chromosome(name: str, present: Collection[str]) -> list[str]:
    """`[name]` if it is present, else every present name that is an alias of it."""
    if name in present:
        return [name]
    codes = has_plink_codes(present)
    wanted = canonical_chromosome(name, codes)
    return [other for other in present if canonical_chromosome(other, codes) == wanted]


def kindred_chromosomes(name: str, present: Collection[str], whole_x: bool = False) -> list[str]:
    """Every present name under which a variant of this chromosome may be stored.

    With `whole_x`, as for a single site, a pseudo-autosomal name stands for all of X.
    """
    codes = has_plink_codes([name, *present])
    wanted = (site_chromosome if whole_x else canonical_chromosome)(name, codes)
    names = {wanted, *_PARTS.get(wanted, ())}
    kin = [other for other in present if canonical_chromosome(other, codes) in names]
    return kin or match_chromosome(name, present)


def site_chromosome(name: str, plink_codes: bool = True) -> str:
    """One name for all under which a position may be stored."""
    name = canonical_chromosome(name, plink_codes)
    return "X" if name in _PARTS else name


def has_plink_codes(names: Iterable[str]) -> bool:
    """Whether 23 to 26 can stand for X, Y, XY and MT. Cattle and sheep have such autosomes."""
    plain = {canonical_chromosome(name, False) for name in names}
    numbers = {int(name) for name in plain if re.fullmatch("[0-9]{1,2}", name)}
    return max(numbers, default=0) <= LAST_PLINK_CODE and not {"22", "23", "24", "X"} <= plain


@lru_cache(1 << 12)
def canonical_chromosome(name: str, plink_codes: bool = True) -> str:
    """One spelling for all aliases of a chromosome: "1" for "01", "X" for "chr23"."""
    name = name.strip().upper()
    name = name.removeprefix("CHR") or name
    if re.fullmatch("[0-9]+|0[XYM]", name):
        name = name.lstrip("0") or "0"
    return _PLINK_CODES.get(name, name) if plink_codes or not name.isdigit() else name


def _number(text: str) -> int:
    return int(text.replace(",", ""))


def _plain_numbers(texts: list[str]) -> bool:
    digits = "".join(texts)
    return digits.isascii() and digits.isdigit() and all(texts) and max(map(len, texts)) <= 18


def _bad_region(text: str, fault: str) -> ValueError:
    return ValueError(
        f"the region {quoted(text)} {fault}: write a chromosome ('1'), a position ('1:500') "
        "or a range with both ends included ('1:500-900', '1:500-', '1:-900')"
    )
