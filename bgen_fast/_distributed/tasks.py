"""Cuts a selection into chunks of variants that any process can decode."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Selection
from bgen_fast._decode import arrays, outputs
from bgen_fast._distributed.excerpts import LARGEST_HELD_SPAN, Excerpt, Span, checksums
from bgen_fast._distributed.pickling import (
    PackedRows,
    no_variants,
    pack_rows,
    pack_variants,
    unpack_parts,
    unpack_rows,
)
from bgen_fast._distributed.reopen import ticket_of
from bgen_fast._format.faults import TooNarrowError
from bgen_fast._util.errors import BgenError
from bgen_fast._util.lazy import lazy
from bgen_fast._util.rows import Integers, as_array
from bgen_fast._util.wording import marked

# The excerpts, each with the number of its part in the selection, and the rows of those.
Variants = tuple[list[tuple[int, Excerpt]], PackedRows]


class Request(NamedTuple):
    """A decoding method with its options, but for an allele that differs by variant."""

    kind: str
    dtype: np.dtype[Any]
    last_axis: tuple[int, ...]  # the width, for a kind that has three axes
    options: dict[str, Any]


class Chunk:
    """What one task needs beyond the reader. Dask would search a tuple for keys."""

    def __init__(self, variants: Variants, alleles: NDArray[np.int32] | None) -> None:
        self.variants = variants
        self.alleles = alleles


class Reader:
    """What all the tasks of an array share: the files, the samples and the request."""

    def __init__(self, selection: Selection, request: Request, threads: int | None) -> None:
        self.tickets = [ticket_of(part.file) for part in selection.parts]
        self.samples = (selection.samples.n_in_file, pack_rows(selection.sample_rows))
        self.request = request
        self.threads = threads

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_no_variants"}

    @lazy
    def _no_variants(self) -> Selection:
        return no_variants(*self.samples, self.threads)

    def selection(self, chunk: Chunk) -> Selection:
        excerpts, rows = chunk.variants
        parts = unpack_parts([(self.tickets[number], excerpt) for number, excerpt in excerpts])
        return self._no_variants.with_parts(parts).with_variants(unpack_rows(rows))


def decode_chunk(reader: Reader, chunk: Chunk) -> NDArray[Any]:
    selection = reader.selection(chunk)
    kind, dtype, last_axis, options = reader.request
    if kind == "phased":
        return arrays.survey(selection)["phased"].astype(bool)
    if chunk.alleles is not None:
        options = options | {"allele": chunk.alleles}
    output = outputs.KINDS[kind](len(selection.rows), **options)._replace(dtype=dtype)
    try:
        return arrays.decode_new(selection, output, last_axis)
    except TooNarrowError as error:
        raise BgenError(
            f"{marked(error)} The last axis of a lazy array is fixed before its blocks are "
            f"read: pass a width above {last_axis[0]} to to_dask() or to_xarray()."
        ) from None


class Chunks:
    """The chunks between these positions. Where they lie is found at once, in this process."""

    def __init__(
        self, selection: Selection, bounds: Integers, alleles: NDArray[np.int32] | None
    ) -> None:
        self._bounds = bounds
        self._alleles = alleles
        self._spans = _spans(selection, bounds)
        self._listed = _listed(selection, bounds) if self._spans is None else []

    def __getitem__(self, number: int) -> Chunk:
        start, stop = self._bounds[number : number + 2].tolist()
        alleles = None if self._alleles is None else self._alleles[start:stop]
        if self._spans is None:
            return Chunk(self._listed[number], alleles)
        first, last = self._spans[0].searchsorted([start, stop])
        excerpts: list[tuple[int, Excerpt]] = [
            (part, Span(offset, count, row, *(number or None for number in rest)))
            for part, offset, count, row, *rest in self._spans[1:, first:last].T.tolist()
        ]
        return Chunk((excerpts, range(stop - start)), alleles)


def _spans(selection: Selection, bounds: Integers) -> Integers | None:
    """For consecutive variants, a column for each chunk's stretch of each file.

    It holds the position in the selection, the part's number, and the fields of a `Span`, with 0
    for None.
    """
    if not (isinstance(selection.rows, range) and selection.rows.step == 1 and selection.rows):
        return None
    numbers = _part_numbers(selection)
    found = []
    for part, rows, positions in selection.by_file():
        table = part.table
        if table.first_row is None:
            return None
        start, stop = int(positions[0]), int(positions[-1]) + 1
        cuts = np.concatenate([[start], bounds[(bounds > start) & (bounds < stop)], [stop]])
        firsts, counts = cuts[:-1] - start + rows[0], np.diff(cuts)
        offsets, ends = table.locate(firsts).offset, np.zeros_like(firsts)
        if part.file.data.source.is_remote:
            last = table.locate(as_array(rows[-1:]))
            ends = np.append(offsets[1:], last.offset + last.size)
            if (ends - offsets).max() > LARGEST_HELD_SPAN:
                return None
        number = np.full_like(firsts, numbers[id(part)])
        sums = np.zeros((2, len(firsts)), np.int64)
        if table.index:
            sums = checksums(table, cuts - start + rows[0])
        span = [offsets, counts, firsts + table.first_row, ends, *sums]
        found.append(np.array([cuts[:-1], number, *span]))
    return np.concatenate(found, axis=1)


def _listed(selection: Selection, bounds: Integers) -> list[Variants]:
    numbers = _part_numbers(selection)
    listed = []
    for start, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
        excerpts, rows = pack_variants(selection, start, stop)
        numbered = [(numbers[id(part)], excerpt) for part, excerpt in excerpts]
        listed.append((numbered or [(0, Span(0, 0, None))], rows))
    return listed


def _part_numbers(selection: Selection) -> dict[int, int]:
    return {id(part): number for number, part in enumerate(selection.parts)}
