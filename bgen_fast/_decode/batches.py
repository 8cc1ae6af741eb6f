"""Streams results in batches, which are decoded ahead of the caller."""

import threading
import weakref
from collections import deque
from collections.abc import Callable, Generator
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.arrays import allocate, decode_new, diploid_width, full_width
from bgen_fast._decode.driver import Feed, LocatedVariants, chunk_size, finish
from bgen_fast._decode.outputs import Order, Output
from bgen_fast._format.faults import TooNarrowError
from bgen_fast._native.core.job import Job
from bgen_fast._native.core.sink import Sink
from bgen_fast._native.core.thread_pool import ThreadPool
from bgen_fast._util.cpus import usable_cpus
from bgen_fast._util.progress import progress_bar

# Two to four such buffers are in use at once. They should stay in the last cache, as writing to
# memory takes three times as long.
BATCH_BYTES = 1 << 22
# A second batch in hand keeps the workers busy while the caller takes one, if it costs little.
SMALL_BATCH_BYTES = 1 << 24
SPARE_BUFFERS = 2
# With samples first, a thread needs several variants to fill a vector.
TRANSPOSED_BYTES_A_THREAD = 1 << 24
USUAL_CELLS = {"": 1, "Z": 2, "G": 3, "P": 4}

Result = TypeVar("Result")


def default_batch_size(selection: Selection, sample_bytes: int, order: Order = "C") -> int:
    size = BATCH_BYTES if order == "C" else TRANSPOSED_BYTES_A_THREAD * selection.threads
    by_size = size // (len(selection.sample_rows) * sample_bytes + 1)
    return max(min(by_size, chunk_size(selection) // 4), selection.threads)


def _batches_ahead(threads: int, batch_bytes: int) -> int:
    if threads > 1:
        return 2 if batch_bytes <= SMALL_BATCH_BYTES else 1
    # On a single CPU, decoding ahead would only push the caller's batch out of the cache.
    return int(usable_cpus() > 1)


class _Lease:
    """The base of an array that the caller gets, and so of every view of that array."""

    def __init__(self, buffer: NDArray[Any], spares: deque[NDArray[Any]]) -> None:
        self.__array_interface__ = buffer.__array_interface__
        self._buffer = buffer
        self._spares = weakref.ref(spares)

    def __del__(self) -> None:
        if (spares := self._spares()) is not None:
            spares.append(self._buffer)


class _Batch(NamedTuple, Generic[Result]):
    positions: range
    result: Result
    jobs: list[tuple[Job, LocatedVariants]]


def array_batches(
    selection: Selection,
    output: Output,
    batch_size: int | None,
    width: int | None = None,
    progress: bool = False,
) -> Generator[tuple[Selection, NDArray[Any]], None, None]:
    """Without a `width`, a third axis is as long as each batch needs."""
    n_variants, n_samples = selection.shape
    sample_bytes = (width or USUAL_CELLS[output.last_axis]) * output.dtype.itemsize
    size = batch_size or default_batch_size(selection, sample_bytes, output.order)
    spares: deque[NDArray[Any]] = deque(maxlen=SPARE_BUFFERS)

    def begin(start: int, stop: int) -> tuple[Sink, NDArray[Any]]:
        shape: tuple[int, ...] = (stop - start, n_samples)
        if output.last_axis:
            shape += (width or diploid_width(selection.with_variants(range(start, stop)), output),)
        buffer = spares.pop() if spares else None
        if buffer is None or buffer.shape != shape:
            batch = selection.with_variants(range(start, stop))
            buffer = allocate(batch, shape, output.dtype, output.order)
        array = np.asarray(_Lease(buffer, spares))
        return output.sliced(start, stop).sink(selection.samples, array), array

    def widened(positions: range) -> NDArray[Any]:
        batch = selection.with_variants(positions)
        part = output.sliced(positions.start, positions.stop)
        return decode_new(batch, part, (full_width(batch, output),))

    ahead = _batches_ahead(selection.threads, min(size, n_variants) * n_samples * sample_bytes)
    return decoded_ahead(
        selection, lambda: size, ahead, begin, progress, None if width else widened
    )


def decoded_ahead(
    selection: Selection,
    next_size: Callable[[], int],
    ahead: int,
    begin: Callable[[int, int], tuple[Sink, Result]],
    progress: bool,
    widened: Callable[[range], Result] | None = None,
) -> Generator[tuple[Selection, Result], None, None]:
    """`begin(start, stop)` gives a batch's sink, and what to yield once the sink has it all.

    If the sink's array proves too narrow, `widened(positions)` gives what is yielded in its place.
    """
    n_variants = len(selection.rows)
    is_remote = any(part.file.data.source.is_remote for part in selection.parts)
    # A local file is located in smaller steps, so that the first batch comes soon.
    feed = Feed(selection, max(next_size(), chunk_size(selection) // (1 if is_remote else 8)))
    pool = ThreadPool(selection.threads, ahead > 0)

    def submit(start: int, stop: int) -> _Batch[Result] | Exception:
        """An error is held back until the batches before it have been handed out."""
        try:
            sink, result = begin(start, stop)
            jobs = [(located.job(sink, start), located) for located in feed.until(stop)]
            for _, located in jobs:
                located.table.data.source.check_open()
        except Exception as error:
            return error
        for job, _ in jobs:
            pool.submit(job)
        return _Batch(range(start, stop), result, jobs)

    # Workers must stop before the interpreter does, even if the iterator is never closed.
    stop_workers = weakref.finalize(feed, pool.close)
    begun = 0
    pending: deque[_Batch[Result] | Exception] = deque()

    def collect() -> tuple[Selection, Result]:
        batch = pending.popleft()
        if isinstance(batch, Exception):
            raise batch
        fits = True
        for job, located in batch.jobs:
            try:
                finish(pool, job, located, advance)
            except TooNarrowError:
                if not widened:
                    raise
                fits = False
                advance(len(job) - job.done)
        result = widened(batch.positions) if widened and not fits else batch.result
        return selection.with_variants(batch.positions), result

    try:
        with progress_bar(progress, n_variants) as advance:
            while True:
                selection.check_open()
                while len(pending) <= ahead and begun < n_variants:
                    stop = min(begun + next_size(), n_variants)
                    pending.append(submit(begun, stop))
                    begun = n_variants if isinstance(pending[-1], Exception) else stop
                if not pending:
                    return
                yield collect()
    except ValueError:
        if stop_workers.alive or threading.current_thread() is threading.main_thread():
            raise
        # The interpreter is exiting and has stopped the workers. This ends the thread quietly.
        raise SystemExit from None
    finally:
        stop_workers()
        pending.clear()
