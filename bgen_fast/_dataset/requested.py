"""The names that a caller asks for, out of whatever holds them."""

import os
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bgen_fast._io.locations import open_text
from bgen_fast._parsing.column_names import bare_name, family_column, id_column
from bgen_fast._parsing.id_list import IdColumns, IdList, Kind, read_ids, variant_names
from bgen_fast._parsing.region_file import read_regions
from bgen_fast._parsing.regions import LAST_PLINK_CODE, Region, parse_regions
from bgen_fast._util.errors import SHOWN_ITEMS, first_few, warn
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import Texts
from bgen_fast._util.wording import either, option, with_marks

SKIP_HINT = f"{option('absent', 'skip')} leaves them out"
# These stay regions even where a file has that name.
LOOKS_LIKE_REGION = re.compile(r"(?i)(?:chr)?(?:[0-9]+|0?[XYM]|XY|MT|PAR[12])(?::[-0-9, ]*)?")
KINDS: dict[str, Kind] = {"samples": "samples", "varids": "varids"}


class Requested(NamedTuple):
    texts: Texts
    families: Texts | None = None  # of samples
    is_ordered: bool = True


def requested(items: Any, argument: str) -> Requested:
    """One name or many, as text. Whole numbers are taken as their digits."""
    if isinstance(items, Requested):
        return items
    if isinstance(items, os.PathLike):
        with open_text(os.fsdecode(items)) as (file, name):
            items = read_ids(file, name, KINDS.get(argument, "variants"))
    if isinstance(items, IdColumns):
        return Requested(*items)
    if isinstance(items, IdList):
        return Requested(Texts.of(items.ids), Texts.of(items.families) if items.families else None)
    if columns := _columns_of_ids(items, argument):
        ids, *families = (as_texts(_items(column, argument), argument) for column in columns)
        return Requested(ids, families[0] if families else None)
    listed, is_ordered = _items(items, argument), not isinstance(items, set | frozenset)
    if argument == "samples" and listed and _are_pairs(listed):
        families_, ids_ = (as_texts(list(some), argument) for some in zip(*listed, strict=True))
        return Requested(ids_, families_, is_ordered)
    return Requested(as_texts(listed, argument), None, is_ordered)


def requested_regions(items: Any, present: list[str]) -> list[Region]:
    if isinstance(items, os.PathLike):
        with open_text(os.fsdecode(items)) as (file, name):
            return list(read_regions(file, name))
    columns = _columns_of_ids(items, "region")
    listed = _items(columns[0] if columns else items, "region")
    _warn_of_coordinates(items, listed, present)
    texts = as_texts([item for item in listed if not isinstance(item, Region)], "region").tolist()
    regions = [region for text in texts for region in parse_regions(text, present)]
    return regions + [item for item in listed if isinstance(item, Region)]


def as_texts(listed: list[Any], argument: str) -> Texts:
    try:
        return Texts.of(listed)
    except TypeError:
        if all(type(item) is int for item in listed):
            return Texts.of(list(map(str, listed)))
        return Texts.of([_as_text(item, argument) for item in listed])


def _as_text(item: object, argument: str) -> str:
    if isinstance(item, bytes):
        return item.decode()
    if isinstance(item, str | int | np.integer) and not isinstance(item, bool):
        return str(item)
    advice = "To select with a mask or by position, use brackets: bgen[variants, samples]"
    raise TypeError(
        f"{argument} must hold text or whole numbers, not {type(item).__name__} like {item!r}. "
        + ('Write a region as "1:500-900"' if argument == "region" else advice)
    )


def _items(items: Any, argument: str) -> list[Any]:
    if isinstance(items, str | bytes | int | np.generic):
        items = [items]
    if not isinstance(items, Iterable):
        raise TypeError(f"{argument} must be text or a list of strings, not {type(items).__name__}")
    if isinstance(items, np.ndarray) and items.shape[1:] == (1,):
        items = items[:, 0]
    for method in ("tolist", "to_pylist"):
        if hasattr(items, method):
            listed = getattr(items, method)()
            return listed if isinstance(listed, list) else [listed]
    return list(items)


def _are_pairs(listed: list[Any]) -> bool:
    return all(isinstance(item, tuple | list) and len(item) == 2 for item in listed)


def _columns_of_ids(frame: Any, argument: str) -> list[Any]:
    """A data frame's column of ids, and any of families. Iterating would give its headings."""
    headings = list(getattr(frame, "column_names", getattr(frame, "columns", ())))
    if len(headings) <= 1:
        return [frame[heading] for heading in headings]
    names = list(map(str, headings))
    bare = list(map(bare_name, names))
    if argument == "samples":
        if (key := id_column(names, table=argument)) is not None:
            return [
                frame[headings[at]] for at in (key, family_column(names, key)) if at is not None
            ]
    else:
        own = ("region", "regions") if argument == "region" else ("site", "sites")
        known = variant_names(KINDS.get(argument, "variants"))
        for name in own if argument in ("region", "sites") else known:
            if name in bare:
                return [frame[headings[bare.index(name)]]]
    if headings == list(range(len(headings))) or argument != "samples":
        raise TypeError(f"{argument} is a data frame with several columns. Pass a single column")
    return []  # Its columns are named after the samples.


def _warn_of_coordinates(items: Any, listed: list[Any], present: list[str]) -> None:
    """("1", 5, 20) is three chromosomes, as it always was, but is seldom meant so."""
    if len(listed) not in (2, 3) or ":" in str(listed[0]) or isinstance(items, set | frozenset):
        return
    chrom, *ends = listed
    if not all(re.fullmatch("[0-9]{1,18}", str(end)) for end in ends):
        return
    is_mixed = isinstance(items, tuple) and isinstance(chrom, str) and not isinstance(ends[0], str)
    if is_mixed or any(int(end) > LAST_PLINK_CODE and str(end) not in present for end in ends):
        warn(
            f"region={items!r} names {len(listed)} chromosomes. For positions on one chromosome, "
            f'write "{chrom}:{"-".join(map(str, ends))}"'
        )


def absence(wanted: Texts, found: Integers, what: str, where: str, hint: str) -> KeyError:
    absent = np.flatnonzero(np.bincount(found, minlength=len(wanted)) == 0)
    message = (
        f"{len(absent):,} of {len(wanted):,} {what} not found in {either('this view of ')}{where}: "
        f"{shown(wanted, absent)}. {hint}{SKIP_HINT}"
    )
    return with_marks(KeyError(message))


def examples(texts: Texts) -> str:
    return first_few(texts.take(range(min(3, len(texts)))).tolist())


def shown(texts: Texts, rows: Integers) -> str:
    return first_few(texts.take(rows[: SHOWN_ITEMS + 1]).tolist())
