"""The QC measures of a command's variants, with its haploid samples, and the filters over them."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common.ids import given_ids
from bgen_fast._cli.common.names import decoded_chunks
from bgen_fast._cli.common.reporting import say
from bgen_fast._dataset.sample_queries import marked_samples
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.quality import variant_measures
from bgen_fast._genetics.filters import Filters
from bgen_fast._parsing.haploids import MALE, Haploids

Measures = dict[str, NDArray[Any]]


class Measurer:
    def __init__(
        self,
        view: Bgen,
        filters: Filters,
        haploid: tuple[str, ...],
        build: str | None,
        threshold: float,
    ) -> None:
        """`view` has the samples of every view that follows."""
        self.filters = filters
        self._threshold = threshold
        self._removed: Counter[str] = Counter()
        flag = "--haploid-samples"
        ids = given_ids(tuple(value for value in haploid if value != MALE), "samples", flag)
        named = marked_samples(view._selection, ids, flag) if ids else None
        self.haploids = Haploids(named)
        if MALE in haploid:
            chromosomes = view.with_all_variants().chromosomes
            self.haploids = self.haploids.with_men(view.sample_columns, chromosomes, build)

    def measured(
        self, view: Bgen, advance: Callable[[int], object]
    ) -> Iterator[tuple[Selection, Measures, NDArray[np.bool_]]]:
        """Each chunk of variants, its measures, and which of them pass the filters."""
        stretches = map(self.with_haploids, decoded_chunks(view._selection))
        for chunk, is_haploid in chain.from_iterable(stretches):
            measures = variant_measures(chunk, self._threshold, is_haploid, False)
            count = len(chunk.rows)
            yield chunk, measures, self.filters.passing(measures.__getitem__, count, self._removed)
            advance(count)

    def filtered(self, view: Bgen, advance: Callable[[int], object] = int) -> Bgen:
        if not (self.filters.given and len(view)):
            return view
        return view[np.concatenate([kept for _, _, kept in self.measured(view, advance)])]

    def finish(self) -> None:
        for line in self.filters.report(self._removed, "variant(s)"):
            say(line)

    def with_haploids(self, chunk: Selection) -> list[tuple[Selection, NDArray[np.bool_] | None]]:
        """The chunk's variants in their order, in stretches that have the same haploid samples."""
        if self.haploids.men is None:
            return [(chunk, self.haploids.named)]
        stretches = self.haploids.stretches(chunk.texts("chrom").to_numpy(), chunk.numbers("pos"))
        return [(chunk.with_variants(rows), is_haploid) for rows, is_haploid in stretches]
