"""Serves a view one variant at a time, while reading names and decoding values in batches."""

import threading
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen, BgenError

Array: TypeAlias = NDArray[Any]
Batches: TypeAlias = Generator[tuple[Bgen, Array], None, None]

MOST_NAMES = 4096
# A caller that keeps a few small rows should not keep their whole batches.
COPIED_BYTES = 1 << 18
# Decoding ahead goes on over this many variants that the caller passes by.
LONGEST_GAP = 3
# It has paid for its start once it has served this many.
WORTHWHILE_ROWS = 32


class Names(NamedTuple):
    varid: str
    rsid: str
    chrom: str
    pos: int
    alleles: tuple[str, ...]
    offset: int
    size: int


def _names_of(view: Bgen) -> list[Names]:
    table = view.variants
    alleles: list[tuple[str, ...]] = list(
        zip(table.allele0.tolist(), table.allele1.tolist(), strict=True)
    )
    for row in np.flatnonzero(table.n_alleles != 2).tolist():
        alleles[row] = table.alleles(row)
    first = (column.tolist() for column in (table.varid, table.rsid, table.chrom, table.pos))
    return list(map(Names, *first, alleles, table.offset.tolist(), table.size.tolist()))


class _Ahead:
    """One kind of value, which is decoded ahead while the caller asks for it row after row."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._batches: Batches | None = None
        self._batch: Array = np.empty(0)
        self._batch_start = self._first = 0
        self._last = -1
        self._streak = 0
        # It doubles with each start that did not pay, which bounds the work that is wasted.
        self._needed_streak = 2

    def take(self, row: int, begin: Callable[[], Batches]) -> Array | None:
        """The row's values, or None if the caller has to decode them."""
        step = row - self._last
        if step == 0:
            return None  # The caller may have changed the array that it got.
        self._last = row
        is_near = 0 < step <= LONGEST_GAP + 1
        self._streak = self._streak + 1 if is_near else 1
        if self._batches and not (is_near or (step > 0 and row < self._batch_end)):
            self._give_up(row - step)
        if not self._batches:
            if self._streak < self._needed_streak:
                return None
            self._batches, self._batch_start, self._first = begin(), row, row
        try:
            while row >= self._batch_end:
                # Letting go first frees the buffer for the next batch.
                self._batch_start, self._batch = self._batch_end, np.empty(0)
                self._batch = next(self._batches)[1]
        except BaseException as error:
            self._give_up(row)
            # The fault may be another variant's, or the threads may have been lost in a fork.
            if isinstance(error, BgenError | RuntimeError):
                return None
            raise
        values: Array = self._batch[row - self._batch_start]
        return values.copy() if values.nbytes < COPIED_BYTES else values

    def stop(self) -> None:
        if self._batches:
            self._batches.close()
        self._batches, self._batch = None, np.empty(0)

    @property
    def _batch_end(self) -> int:
        return self._batch_start + len(self._batch)

    def _give_up(self, row: int) -> None:
        self.stop()
        self._needed_streak = 2 if row - self._first >= WORTHWHILE_ROWS else 2 * self._needed_streak
        self._streak = 0


class Rows:
    """A view, with what has been read ahead of the variants that were last asked for."""

    def __init__(self, view: Bgen, is_closed: threading.Event) -> None:
        self.view = view
        self.is_closed = is_closed
        self._names: tuple[int, list[Names]] = (0, [])
        self._ahead: dict[str, _Ahead] = {}

    def check_open(self) -> None:
        if self.is_closed.is_set():
            raise ValueError("bgen file is closed")

    def names(self, row: int) -> Names:
        start, names = self._names
        if not start <= row < start + len(names):
            count = min(2 * len(names), MOST_NAMES) if row == start + len(names) and names else 1
            try:
                names = _names_of(self.view[row : row + count])
            except BgenError:
                # The sound variants before a damaged one are still served.
                names = _names_of(self.view[row])
            self._names = start, names = row, names
        return names[row - start]

    def decoded_ahead(self, kind: str, row: int, begin: Callable[[Bgen], Batches]) -> Array | None:
        """The row's values, or None. `begin` iterates over this kind of value in a view."""
        ahead = self._ahead.get(kind) or self._ahead.setdefault(kind, _Ahead())
        if not ahead.lock.acquire(blocking=False):
            return None
        try:
            return ahead.take(row, lambda: begin(self.view[row:]))
        finally:
            ahead.lock.release()

    def stop(self) -> None:
        """End the threads that decode ahead."""
        for ahead in list(self._ahead.values()):
            with ahead.lock:
                ahead.stop()
