"""Selects and excludes samples by id."""

from collections.abc import Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.labels import aligned_mask
from bgen_fast._dataset.requested import Requested, absence, examples, requested, shown
from bgen_fast._dataset.selection import Selection
from bgen_fast._parsing.id_list import IdList
from bgen_fast._util.errors import warn
from bgen_fast._util.rows import Integers, as_array, distinct, find_in
from bgen_fast._util.wording import either, option, with_marks


def select_samples(selection: Selection, samples: Any, skip: bool) -> Selection:
    asked = requested(samples, "samples")
    requests, positions = find_samples(selection, asked)
    ids, wanted = selection.sample_ids, asked.texts
    repeated = distinct(requests[1:][requests[1:] == requests[:-1]])
    if len(repeated):
        remedy = either(
            "Select those samples by position", f"Give distinct ids with {option('sample_path')}"
        )
        if ids.listing and ids.listing.families and not asked.families:
            remedy = either(
                "Give the family id with each sample id, or select those samples by position",
                "Give a file with the columns FID and IID",
            )
        message = (
            f"{len(repeated):,} of the requested ids are duplicated in {ids.origin}, so they do "
            f"not identify a single sample: {shown(wanted, repeated)}. {remedy}"
        )
        raise with_marks(KeyError(message))
    if not skip and len(requests) < len(wanted):
        hint = f"The ids in that file look like {examples(ids.texts)}. "
        if asked.families:
            if len(distinct(find_samples(selection, Requested(wanted))[0])) > len(requests):
                hint = "Some of these ids are in that file, but in another family. "
            wanted = asked.families.linked(" ", wanted)
        raise absence(wanted, requests, "sample ids", ids.origin, hint)
    return selection.with_samples(positions if asked.is_ordered else distinct(positions))


def find_samples(selection: Selection, asked: Requested) -> tuple[Integers, Integers]:
    """The pairs (request, position in the view), by rising request."""
    ids = selection.sample_ids
    if not len(asked.texts):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    _require_ids(selection)
    requests, rows = ids.find(asked.texts, asked.families)
    if selection.samples.index is None:
        return requests, rows
    # A sample that the view repeats is still one sample.
    in_view, firsts = np.unique(as_array(selection.sample_rows), return_index=True)
    found, places = find_in(in_view, rows)
    return requests[found], firsts[places]


def paired_samples(selection: Selection, samples: Any) -> tuple[Integers, Integers]:
    asked, ids = requested(samples, "samples"), selection.sample_ids
    is_numbered = ids.kind == "none"
    requests, rows = ids.find_numbered(asked.texts) if is_numbered else ids.find(*asked[:2])
    found, positions = find_in(selection.sample_rows, rows)
    return requests[found], positions


def _require_ids(selection: Selection) -> None:
    ids = selection.sample_ids
    if ids.kind == "none":
        remedy = either(
            "Pass sample_path when opening the file, or select by position, as in bgen[:, [0, 5]]",
            f"Give its sample file with {option('sample_path')}",
        )
        doubt = f", and {ids.doubt}" if ids.doubt else ""
        raise with_marks(KeyError(f"{ids.origin} has no sample ids to select by{doubt}. {remedy}"))


def marked_samples(selection: Selection, samples: Any, argument: str) -> NDArray[np.bool_]:
    """A mask of the view's samples, from a mask or from ids."""
    n_samples = len(selection.sample_rows)
    samples = aligned_mask(samples, selection, "sample")
    may_be_mask = isinstance(samples, Sized) and not isinstance(samples, IdList | Requested)
    array = np.asarray(samples) if may_be_mask else np.empty(0)
    if array.dtype == bool:
        if array.shape != (n_samples,):
            raise ValueError(f"{argument} has shape {array.shape} for {n_samples:,} samples")
        return np.array(array != 0)
    if array.dtype.kind in "iuf" and array.shape == (n_samples,) and np.isin(array, (0, 1)).all():
        raise ValueError(
            f"{argument} holds zeros and ones. Convert it to a boolean mask with .astype(bool)"
        )
    asked, ids = requested(samples, "samples"), selection.sample_ids
    rows = ids.find_numbered(asked.texts)[1] if ids.kind == "none" else None
    if rows is None or len(rows) < len(asked.texts):
        _require_ids(selection)
        rows = ids.find(asked.texts, asked.families)[1]
    if len(asked.texts) and not len(rows):
        raise KeyError(f"no id in {argument} ({examples(asked.texts)}) is in {ids.origin}")
    return np.isin(as_array(selection.sample_rows), rows)


def exclude_samples(selection: Selection, samples: Any) -> Selection:
    asked, ids = requested(samples, "samples"), selection.sample_ids
    if not len(asked.texts):
        return selection
    _require_ids(selection)
    requests, rows = ids.find(asked.texts, asked.families)
    n_named = len(distinct(ids.find(asked.texts)[0])) if asked.families else 0
    if (n_elsewhere := n_named - len(distinct(requests))) > 0:
        warn(
            f"{n_elsewhere:,} of the ids to exclude are in {ids.origin}, but in another family, so "
            "those samples are kept. To exclude them, give their ids without family ids"
        )
    elif not len(rows):
        warn(
            f"none of the {len(asked.texts):,} ids to exclude ({examples(asked.texts)}) "
            f"is in {ids.origin}, whose ids look like {examples(ids.texts)}. Nobody is excluded"
        )
    return selection.with_samples(np.flatnonzero(~np.isin(as_array(selection.sample_rows), rows)))
