"""Applies the options that name variants and samples, and says what they did not find."""

from typing import Any, Literal

import numpy as np

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common.ids import given_ids, given_regions
from bgen_fast._cli.common.names import warn_of_numbered_samples
from bgen_fast._cli.common.reporting import say
from bgen_fast._dataset.queries import NAMED, found_names
from bgen_fast._dataset.requested import requested, requested_regions
from bgen_fast._dataset.sample_queries import find_samples
from bgen_fast._parsing.id_list import IdList
from bgen_fast._parsing.regions import match_chromosome, needed_chromosomes
from bgen_fast._util.errors import first_few
from bgen_fast._util.rows import as_array, distinct

VARIANT_OPTIONS = ("region", *NAMED)
OPTIONS = tuple(
    f"{prefix}{name}" for prefix in ("", "exclude_") for name in (*VARIANT_OPTIONS, "samples")
)


class Choice:
    """Reads its files at once. It serves one view, or each batch of a pipe in turn."""

    def __init__(self, values: dict[str, tuple[str, ...]], skip_absent: bool) -> None:
        self._skip_absent = skip_absent
        self._kept, self._excluded = (_criteria(values, prefix) for prefix in ("", "exclude_"))
        self._samples, self._withdrawn = (
            given_ids(values.get(name, ()), "samples", _flag(name))
            for name in ("samples", "exclude_samples")
        )
        self._is_found = {
            name: np.zeros(len(self._kept[name]), bool) for name in NAMED if name in self._kept
        }
        self._chromosomes: dict[str, None] = {}
        self._n_excluded = 0

    def samples_of(self, bgen: Bgen) -> Bgen:
        view = bgen if self._samples is None else self._kept_samples(bgen, self._samples)
        if self._withdrawn is None:
            return view
        asked, ids = requested(self._withdrawn, "samples"), bgen._selection.sample_ids
        if ids.kind == "none" and len(rows := ids.find_numbered(asked.texts)[1]):
            n_found, left = len(rows), view[:, ~np.isin(view._selection.sample_rows, rows)]
        else:
            left = view.exclude(samples=asked)
            n_found = len(distinct(find_samples(bgen._selection, asked)[0]))
        say(
            f"--exclude-samples removed {view.n_samples - left.n_samples:,} sample(s); "
            f"{len(asked.texts) - n_found:,} of its {len(asked.texts):,} ids are not in the file"
        )
        return left

    def variants_of(self, bgen: Bgen, is_batch: bool = False) -> Bgen:
        """In file order, which keeps a sorted file sorted."""
        absent: Literal["raise", "skip"] = "skip" if is_batch or self._skip_absent else "raise"
        view = bgen.select(**self._kept, absent=absent)
        if self._is_found:
            view = view[np.unique(as_array(view._selection.rows), return_index=True)[1]]
        for name, is_found in self._is_found.items():
            searched = (bgen if is_batch else view)._selection
            is_found |= absent == "raise" or found_names(searched, name, self._kept[name])
        if is_batch and "region" in self._kept:
            self._chromosomes |= dict.fromkeys(bgen._selection.texts("chrom").categories()[0])
        left = view.exclude(**self._excluded)
        self._n_excluded += len(view) - len(left)
        return left

    def finish(self, is_pipe: bool) -> None:
        """What a pipe lacks is known only at its end."""
        if is_pipe:
            present = list(self._chromosomes)
            asked = requested_regions(self._kept.get("region", []), present)
            matched = {name for name in {r.chrom for r in asked} if match_chromosome(name, present)}
            needed = needed_chromosomes(asked, matched)
            self._report_absent(needed, np.isin(needed, list(matched)), "chromosomes")
        for name, is_found in self._is_found.items():
            self._report_absent(self._kept[name], is_found, name)
        if self._excluded:
            flags = " and ".join(_flag(f"exclude_{name}") for name in self._excluded)
            say(f"{flags} removed {self._n_excluded:,} variant(s)")

    def _kept_samples(self, bgen: Bgen, samples: IdList) -> Bgen:
        asked, ids = requested(samples, "samples"), bgen._selection.sample_ids
        count = len(asked.texts)
        # The command's own lists number the samples of a file that has no ids.
        if ids.kind == "none" and len(rows := ids.find_numbered(asked.texts)[1]) == count:
            warn_of_numbered_samples(bgen)
            return bgen[:, rows]
        view = bgen.select(samples=asked, absent="skip" if self._skip_absent else "raise")
        if view.n_samples < count:
            is_found = np.isin(np.arange(count), find_samples(bgen._selection, asked)[0])
            names = asked.families.linked(" ", asked.texts) if asked.families else asked.texts
            self._report_absent(names.tolist(), is_found, "sample ids")
        # Two lists may name one sample in different ways.
        return view[:, np.sort(np.unique(as_array(view._selection.sample_rows), True)[1])]

    def _report_absent(self, wanted: list[str], is_found: Any, what: str) -> None:
        absent = [name for name, found in zip(wanted, is_found, strict=True) if not found]
        if not absent:
            return
        problem = f"{len(absent):,} of {len(wanted):,} {what} not found: {first_few(absent)}"
        if not self._skip_absent:
            raise KeyError(f"{problem}. --skip-absent leaves them out and continues")
        say(f"warning: {problem}")


def _criteria(values: dict[str, tuple[str, ...]], prefix: str) -> dict[str, Any]:
    criteria: dict[str, Any] = {}
    for name in VARIANT_OPTIONS:
        given, flag = values.get(prefix + name, ()), _flag(prefix + name)
        if given and name == "region":
            criteria[name] = given_regions(given, flag) or []
        elif listed := given_ids(given, "varids" if name == "varids" else "variants", flag):
            criteria[name] = listed.ids
    return criteria


def _flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"
