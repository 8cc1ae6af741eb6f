"""Selects variants by region, id or site."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.requested import (
    LOOKS_LIKE_REGION,
    SKIP_HINT,
    Requested,
    absence,
    requested,
    requested_regions,
)
from bgen_fast._dataset.selection import Part, Selection
from bgen_fast._index.table import ColumnTable, Spans
from bgen_fast._parsing.id_list import LOOKS_LIKE_PATH
from bgen_fast._parsing.regions import (
    LAST_POSITION,
    KindredRegion,
    Region,
    kindred_chromosomes,
    match_chromosome,
    needed_chromosomes,
    parse_sites,
)
from bgen_fast._util.errors import SHOWN_ITEMS, first_few, quoted, warn
from bgen_fast._util.rows import Integers, distinct, expand, find_in
from bgen_fast._util.string_column import TextIndex, Texts
from bgen_fast._util.wording import with_marks

NAMED = ("rsids", "varids", "sites")
SHOWN_CHROMOSOMES = 30


def select_variants(selection: Selection, criteria: dict[str, Any], skip: bool) -> Selection:
    """The variants that meet every criterion: region, rsids, varids and sites."""
    selection, named, regions = _matches(selection, criteria, skip, "varids" not in criteria)
    # The first criterion sets the order, and the others filter it.
    chosen = [
        positions if asked.is_ordered else distinct(positions)
        for asked, _, positions in named.values()
    ]
    if regions:
        within, *elsewhere = regions
        for positions in elsewhere:
            _warn_of_left_out(selection, _common([positions[~np.isin(positions, within)], *chosen]))
        chosen.append(within)
    return _with_positions(selection, _common(chosen))


def exclude_variants(selection: Selection, criteria: dict[str, Any]) -> Selection:
    """The variants that meet no criterion."""
    _, named, regions = _matches(selection, criteria, True, False)
    for criterion, (asked, _, positions) in named.items():
        if not len(positions) and (odd := _unlike_names(asked.texts)):
            warn(
                f"nothing is excluded by the {criterion} {first_few(odd)}. Give each id as an item "
                "of a list, and give a file of ids as a pathlib.Path"
            )
    is_kept = np.ones(len(selection.rows), bool)
    for positions in (*(positions for _, _, positions in named.values()), *regions[:1]):
        is_kept[positions] = False
    for positions in regions[1:]:
        _warn_of_left_out(selection, positions[is_kept[positions]])
    return _with_positions(selection, np.flatnonzero(is_kept))


def _unlike_names(texts: Texts) -> list[str]:
    first = texts.take(range(min(len(texts), SHOWN_ITEMS))).tolist()
    return [text for text in first if LOOKS_LIKE_PATH.search(text) or re.search(r"\s|,rs", text)]


def file_or_names(selection: Selection, criterion: str, names: Any) -> Any:
    """A string that looks like a path, and is not a name in the view, stands for that file."""
    if not isinstance(names, str) or (criterion == "region" and LOOKS_LIKE_REGION.fullmatch(names)):
        return names
    if not (LOOKS_LIKE_PATH.search(names) or os.path.isfile(names)):
        return names
    if criterion == "samples":
        ids = selection.sample_ids
        is_name = ids.kind != "none" and len(ids.find(Texts.of([names]))[0]) > 0
    elif criterion == "region":
        is_name = names in chromosomes(selection)
    else:
        is_name = criterion != "sites" and found_names(selection, criterion, [names])[0]
    return names if is_name else Path(names)


def found_names(selection: Selection, criterion: str, names: list[str]) -> NDArray[np.bool_]:
    """Whether the view has each of these rsids, varids or sites."""
    _, requests, _ = _matches(selection, {criterion: names}, True, False)[1][criterion]
    return np.bincount(requests, minlength=len(names)) > 0


def _with_positions(selection: Selection, kept: Integers) -> Selection:
    is_run = len(kept) and (np.diff(kept) == 1).all()
    return selection.with_variants(range(kept[0], kept[-1] + 1) if is_run else kept)


def _matches(
    selection: Selection, criteria: dict[str, Any], skip: bool, may_narrow: bool
) -> tuple[Selection, dict[str, tuple[Requested, Integers, Integers]], list[Integers]]:
    """For names, the pairs (request, position); for regions, positions as `_region_spans` has them.

    With `may_narrow`, they are of a smaller selection that has all of the matches.
    """
    present = chromosomes(selection) if criteria.keys() & {"region", "sites"} else []
    regions = _region_spans(criteria["region"], present, skip) if "region" in criteria else []
    asked = {name: requested(criteria[name], name) for name in NAMED if name in criteria}
    sites = _Sites(asked["sites"], present) if "sites" in asked else None
    rsids = asked["rsids"].texts if "rsids" in asked else None
    tables: list[ColumnTable] = []
    if may_narrow and selection.is_whole:
        selection, tables = _narrowed(selection, regions + ([sites.spans] if sites else []), rsids)
    elif criteria.keys() - {"varids"}:
        tables = [part.table.columns() for part in selection.parts]

    def positions_of(pairs: Iterable[tuple[Integers, Integers]]) -> tuple[Integers, Integers]:
        """From each table's (request, row) pairs to the view's (request, position), in order."""
        found = list(pairs)
        requests = np.concatenate([asked for asked, _ in found])
        rows = [rows + start for (_, rows), start in zip(found, selection.starts, strict=False)]
        hits, positions = find_in(selection.rows, np.concatenate(rows))
        order = np.lexsort((positions, requests[hits]))
        return requests[hits][order], positions[order]

    named = {}
    for name, names in asked.items():
        hint = ""
        if name == "rsids":
            requests, positions = positions_of(table.find_rsids(names.texts) for table in tables)
        elif name == "varids":
            requests, positions = TextIndex(selection.texts("varid")).find(names.texts)
        elif sites:
            requests, positions = _best_matches(*positions_of(map(sites.find, tables)))
            hint = sites.hint
        _require_all(names.texts, requests, name, selection, skip, hint)
        named[name] = names, requests, positions
    within = [distinct(positions_of(t.find_spans(some) for t in tables)[1]) for some in regions]
    return selection, named, within


def _common(chosen: list[Integers]) -> Integers:
    kept = chosen[0]
    for others in chosen[1:]:
        kept = kept[np.isin(kept, others)]
    return kept


def _warn_of_left_out(selection: Selection, positions: Integers) -> None:
    if len(positions):
        names = selection.with_variants(positions).texts("chrom").categories()[0]
        warn(
            f"the region leaves out {len(positions):,} variant(s) that lie within its positions "
            f"but are stored under the chromosome name {first_few(names)}. To include these "
            "variants, also give the region with that name"
        )


class _Sites:
    """A site is looked for under every name that its chromosome goes by."""

    def __init__(self, asked: Requested, present: list[str]) -> None:
        self.asked = asked
        chrom, pos, first, second = parse_sites(asked.texts.tolist())
        names, codes = Texts.of(chrom).categories()
        kin = [kindred_chromosomes(name, present, whole_x=True) for name in names]
        bounds = np.cumsum([0, *map(len, kin)])
        self._requests, spelled = expand(bounds[codes], bounds[codes + 1])
        pos = pos[self._requests]
        self.spans = Spans([name for some in kin for name in some], spelled, pos, pos)
        self.hint = "" if all(kin) else _present_chromosomes(present)
        self._alleles = Texts.of(first), Texts.of(second)

    def find(self, table: ColumnTable) -> tuple[Integers, Integers]:
        """Each request's number is doubled, and gains 1 for an indel in the other order."""
        found, rows = table.find_spans(self.spans)
        requests = self._requests[found]
        a, b = (alleles.take(requests) for alleles in self._alleles)
        first, second = table.texts("allele0", rows), table.texts("allele1", rows)
        same, swapped = a.equals(first) & b.equals(second), a.equals(second) & b.equals(first)
        is_doubtful = ~same & (a.ends - a.starts != b.ends - b.starts)
        return (2 * requests + is_doubtful)[same | swapped], rows[same | swapped]


def _best_matches(ranked: Integers, positions: Integers) -> tuple[Integers, Integers]:
    """A:AT is an insertion and AT:A a deletion, so one stands for the other only in its absence."""
    kept = (ranked % 2 == 0) | ~np.isin(ranked - 1, ranked)
    return ranked[kept] // 2, positions[kept]


def chromosomes(selection: Selection) -> list[str]:
    if selection.is_whole:
        lists = [part.table.chromosomes() for part in selection.parts]
    else:
        lists = [part.table.columns().chromosomes_at(rows) for part, rows, _ in selection.by_file()]
    return list(dict.fromkeys(name for names in lists for name in names))


def _match(name: str, present: list[str]) -> str | None:
    matches = match_chromosome(name, present)
    if len(matches) > 1:
        raise KeyError(
            f"the chromosome {quoted(name)} is ambiguous: it could be {first_few(matches)}. Write "
            "the chromosome name exactly as it is in the file"
        )
    return matches[0] if matches else None


def _region_spans(region: Any, present: list[str], skip: bool) -> list[Spans]:
    """The regions, and then any that are the same under another name of their chromosome."""
    listed = requested_regions(region, present)
    regions = [r for r in listed if not isinstance(r, KindredRegion)]
    loose = [r for r in listed if isinstance(r, KindredRegion)]
    spelled = {name: kindred_chromosomes(name, present, True) for name in {r.chrom for r in loose}}
    regions += [Region(name, start, end) for own, start, end in loose for name in spelled[own]]
    matched = {name: _match(name, present) for name in dict.fromkeys(r.chrom for r in regions)}
    found = {name for name, match in matched.items() if match is not None}
    absent = [name for name in needed_chromosomes(regions, found) if name not in found]
    if absent and not skip:
        message = (
            f"{len(absent):,} of {len(matched):,} chromosomes not found: {first_few(absent)}. "
            f"{_present_chromosomes(present)}{SKIP_HINT}"
        )
        raise with_marks(KeyError(message))
    kin = {name: kindred_chromosomes(name, present) for name in matched}
    asked = [r._replace(chrom=match) for r in regions if (match := matched[r.chrom]) is not None]
    others = [
        Region(other, start, end)
        for name, start, end in regions
        for other in kin[name]
        if other != matched[name]
    ]
    return [_merged(asked, present), *([_merged(others, present)] if others else [])]


def _merged(regions: list[Region], present: list[str]) -> Spans:
    """Overlapping regions are merged, so that the work stays within the size of the answer."""
    codes = {name: code for code, name in enumerate(present)}
    merged: list[list[int]] = []
    for code, start, end in sorted(
        (codes[name], start, end) for name, start, end in regions if start <= LAST_POSITION
    ):
        if merged and merged[-1][0] == code and start <= merged[-1][2]:
            merged[-1][2] = max(merged[-1][2], end)
        else:
            merged.append([code, start, end])
    return Spans(present, *np.array(merged, np.int64).reshape(-1, 3).T)


def _narrowed(
    selection: Selection, spans: list[Spans], ids: Texts | None
) -> tuple[Selection, list[ColumnTable]]:
    """A table to search for each part, and the selection in terms of those tables' rows."""
    tables = [part.table.narrowed(spans, ids) for part in selection.parts]
    parts = [
        part
        if table.count == part.n_variants and table.first_row is not None
        else Part(part.file, table)
        for part, table in zip(selection.parts, tables, strict=True)
    ]
    return selection.with_parts(parts), tables


def _require_all(
    wanted: Texts, found: Integers, what: str, selection: Selection, skip: bool, hint: str = ""
) -> None:
    if not skip and not np.bincount(found, minlength=len(wanted)).all():
        names = [part.file.data.name for part in selection.parts]
        where = names[0] if len(names) == 1 else f"{len(names)} files"
        raise absence(wanted, found, what, where, hint)


def _present_chromosomes(present: list[str]) -> str:
    return f"The chromosomes present are: {first_few(present, SHOWN_CHROMOSOMES) or 'none'}. "
