"""Limits that a variant's statistics must keep to, both ends included."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast._util.wording import option

# Each limit's column, and the value of a variant that has no called sample.
_COLUMNS = {
    "min_maf": ("maf", 0),
    "min_mac": ("mac", 0),
    "min_info": ("info", -np.inf),
    "max_missing": ("missing_rate", 1),
    "min_hwe": ("hwe_p", 1),
}


class Filters(NamedTuple):
    min_maf: float | None = None
    min_mac: float | None = None
    min_info: float | None = None
    max_missing: float | None = None
    min_hwe: float | None = None

    @property
    def given(self) -> dict[str, float]:
        return {name: limit for name, limit in self._asdict().items() if limit is not None}

    def passing(
        self, column: Callable[[str], NDArray[Any]], count: int, removed: Counter[str]
    ) -> NDArray[np.bool_]:
        """A variant is counted in `removed` under the first limit that it fails."""
        kept = np.ones(count, bool)
        for name, limit in self.given.items():
            measure, undefined = _COLUMNS[name]
            values = np.nan_to_num(column(measure), nan=undefined)
            passes = values <= limit if name.startswith("max") else values >= limit
            removed[name] += int((kept & ~passes).sum())
            kept &= passes
        return kept

    def report(self, removed: Counter[str], what: str) -> list[str]:
        return [
            f"{option(name)} {limit:g} removed {removed[name]:,} {what}"
            for name, limit in self.given.items()
        ]
