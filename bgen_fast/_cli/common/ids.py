"""The values of the options that select: files of names, or the names themselves."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from bgen_fast._dataset.requested import LOOKS_LIKE_REGION
from bgen_fast._io.locations import open_text
from bgen_fast._io.urls import is_url
from bgen_fast._parsing.id_list import LOOKS_LIKE_PATH, IdList, Kind, read_ids
from bgen_fast._parsing.region_file import read_regions
from bgen_fast._parsing.regions import Region

STANDARD_INPUT = "-"
NO_FAMILY = "0"


def given_ids(values: tuple[str, ...], kind: Kind, flag: str) -> IdList | None:
    """Each id once, in order; None if the option was not given."""
    if not values:
        return None
    lists = [_ids_in(value, kind, flag) for value in values]
    if not any(some.families for some in lists):
        return IdList(list(dict.fromkeys(name for some in lists for name in some.ids)))
    pairs = dict.fromkeys(
        pair
        for ids, families in lists
        for pair in zip(ids, families or [NO_FAMILY] * len(ids), strict=True)
    )
    return IdList(*map(list, zip(*pairs, strict=True)))


def given_regions(values: tuple[str, ...], flag: str) -> list[str | Region] | None:
    regions: list[str | Region] = []
    for value in values:
        if LOOKS_LIKE_REGION.fullmatch(value) or not _is_file(value):
            regions.append(value)
            continue
        with _opened(value) as (file, name):
            if not (listed := read_regions(file, name)) and not flag.startswith("--exclude"):
                raise ValueError(
                    f"{flag}: {name} contains no regions. Check the regions given, or leave {flag} "
                    "out"
                )
        regions += listed
    return regions or None


def _ids_in(value: str, kind: Kind, flag: str) -> IdList:
    if _is_file(value):
        with _opened(value) as (file, name):
            found = read_ids(file, name, kind)
    else:
        name, found = "the value", IdList(re.findall(r"[^\s,]+", _decoded(value)))
    # Until somebody withdraws, a list of withdrawals is empty.
    if not found.ids and not flag.startswith("--exclude"):
        axis = "samples" if kind == "samples" else "variants"
        raise ValueError(f"{flag}: {name} holds no ids. To keep all {axis}, leave {flag} out")
    return found


def _decoded(value: str) -> str:
    """Names that are not UTF-8 are taken as Latin-1, as they are in a BGEN file."""
    try:
        return os.fsencode(value).decode()
    except UnicodeDecodeError:
        return os.fsencode(value).decode("latin-1")


def _is_file(value: str) -> bool:
    if value == STANDARD_INPUT or is_url(value) or LOOKS_LIKE_PATH.search(value):
        return True
    # Pipelines often have a folder for each sample, named after it.
    return (os.path.exists(value) and not os.path.isdir(value)) or os.path.isdir(
        os.path.dirname(value)
    )


@contextmanager
def _opened(location: str) -> Iterator[tuple[BinaryIO, str]]:
    if location == STANDARD_INPUT:
        yield sys.stdin.buffer, "standard input"
    else:
        with open_text(location) as opened:
            yield opened
