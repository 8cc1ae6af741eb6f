"""A selection as plain data, from which another process makes it again."""

from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Part, Selection
from bgen_fast._distributed.excerpts import (
    Excerpt,
    excerpt_of,
    pack_excerpt,
    part_of,
    unpack_excerpt,
)
from bgen_fast._distributed.reopen import Ticket, reopened, shown, ticket_of, unpack_ticket
from bgen_fast._native.core.runs import Samples
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.rows import Rows, as_array, shifted

# A range, the lowest row with a bit for each row from there on, or the rows themselves.
PackedRows: TypeAlias = range | tuple[int, bytes] | NDArray[Any]


def pack_rows(rows: Rows) -> PackedRows:
    if isinstance(rows, range):
        return rows
    if not len(rows):
        return range(0)
    first, last = int(rows[0]), int(rows[-1])
    if (rows[1:] > rows[:-1]).all():
        if last - first + 1 == len(rows):
            return range(first, last + 1)
        if last - first < 32 * len(rows):
            is_chosen = np.zeros(last - first + 1, bool)
            is_chosen[rows - first] = True
            return first, np.packbits(is_chosen).tobytes()
    return rows.astype(np.min_scalar_type(rows.max()))


def unpack_rows(packed: PackedRows) -> Rows:
    if isinstance(packed, tuple):
        return packed[0] + np.flatnonzero(np.unpackbits(np.frombuffer(packed[1], np.uint8)))
    return packed if isinstance(packed, range) else packed.astype(np.int64)


def pack_variants(
    selection: Selection, start: int = 0, stop: int | None = None
) -> tuple[list[tuple[Part, Excerpt]], PackedRows]:
    """An excerpt of each part that these positions touch, and the rows of those, end to end."""
    by_file = selection.by_file(start, stop)
    found = [excerpt_of(part, rows) for part, rows, _ in by_file]
    firsts = accumulate((count for _, count, _ in found), initial=0)
    rows = [shifted(within, first) for (_, _, within), first in zip(found, firsts, strict=False)]
    excerpts = [(own.part, excerpt) for own, (excerpt, _, _) in zip(by_file, found, strict=True)]
    return excerpts, pack_rows(_merged(rows, [shifted(p.positions, -start) for p in by_file]))


def _merged(rows: list[Rows], positions: list[Rows]) -> Rows:
    if len(rows) <= 1:
        return rows[0] if rows else range(0)
    count = sum(map(len, rows))
    stretches = [
        stretch
        for stretch in (*rows, *positions)
        if isinstance(stretch, range) and stretch.step == 1
    ]
    if len(stretches) == 2 * len(rows) and rows[-1][-1] - rows[0][0] + 1 == count:
        return range(rows[0][0], rows[0][0] + count)
    merged = np.empty(count, np.int64)
    for some, places in zip(rows, positions, strict=True):
        merged[as_array(places)] = as_array(some)
    step = int(merged[1] - merged[0])
    if step and (np.diff(merged) == step).all():
        return range(merged[0], merged[-1] + step, step)
    return merged


def unpack_parts(excerpts: list[tuple[Ticket, Excerpt]]) -> list[Part]:
    return [
        part_of(reopened(ticket), excerpt, shown(ticket.index_file) if ticket.index_file else None)
        for ticket, excerpt in excerpts
    ]


def no_variants(n_in_file: int, sample_rows: PackedRows, threads: int | None) -> Selection:
    """A selection of samples that has yet to be given its parts."""
    rows = unpack_rows(sample_rows)
    is_all = isinstance(rows, range) and rows == range(n_in_file)
    samples = Samples(n_in_file, None if is_all else as_array(rows))
    return Selection((), (), range(0), rows, samples, resolve_threads(threads), threads is not None)


class PickledView(NamedTuple):
    """A selection that touches no file until it is opened."""

    excerpts: list[tuple[Ticket, Excerpt]]
    rows: PackedRows
    sample_rows: PackedRows
    threads: int | None

    @classmethod
    def of(cls, selection: Selection) -> "PickledView":
        selection.check_open()
        ticket_of(selection.parts[0].file)  # refuses a stream before any work
        touched, rows = pack_variants(selection)
        excerpts = [(ticket_of(part.file), excerpt) for part, excerpt in touched]
        # The file that names the samples comes too, unless another names them in the same way.
        named = (part for part in selection.parts if _naming(part) != (None, False))
        namer = next(named, selection.parts[0])
        if not touched or _naming(touched[0][0]) != _naming(namer):
            excerpts.insert(0, (ticket_of(namer.file), excerpt_of(namer, range(0))[0]))
        threads = selection.threads if selection.threads_given else None
        return cls(excerpts, rows, pack_rows(selection.sample_rows), threads)

    def packed(self) -> tuple[Any, ...]:
        """Built-in types and arrays only, so that a pickle does not depend on where code lies."""
        return [(ticket.packed(), pack_excerpt(some)) for ticket, some in self.excerpts], *self[1:]

    @classmethod
    def unpacked(cls, excerpts: list[tuple[Any, Any]], *others: Any) -> "PickledView":
        # The first release's pickles have their tickets unpacked as they load.
        unpacked = [
            (ticket if isinstance(ticket, Ticket) else unpack_ticket(*ticket), unpack_excerpt(some))
            for ticket, some in excerpts
        ]
        return cls(unpacked, *others)

    def __str__(self) -> str:
        first, *others = (shown(ticket.data) for ticket, _ in self.excerpts)
        return f"{first} and {len(others)} more" if others else first

    def opened(self) -> Selection:
        parts = unpack_parts(self.excerpts)
        empty = no_variants(parts[0].file.data.header.n_samples, self.sample_rows, self.threads)
        return empty.with_parts(parts).with_variants(unpack_rows(self.rows))


def _naming(part: Part) -> tuple[object, bool]:
    sample_file = ticket_of(part.file).sample_file
    return sample_file, not sample_file and part.file.data.header.has_sample_ids
