"""Feeds a selection's variants to a sink, through a thread pool."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from bgen_fast._dataset.selection import FileRows, Selection
from bgen_fast._format.records import Locators
from bgen_fast._index.table import VariantTable
from bgen_fast._native.core import codec
from bgen_fast._native.core.job import Job
from bgen_fast._native.core.sink import Sink
from bgen_fast._native.core.thread_pool import ThreadPool
from bgen_fast._native.core.window import Window
from bgen_fast._util.errors import BgenError
from bgen_fast._util.progress import progress_bar
from bgen_fast._util.rows import Integers, Rows

# Variants are located a chunk at a time, so that memory does not grow with their number.
CHUNK_GENOTYPES = 1 << 30
CHUNK_VARIANTS = 1 << 14
# A pass over a local file takes shorter steps, so that what was read to find the variants is still
# in the page cache when they are decoded.
STEP_BYTES = 1 << 24
STEP_BYTES_A_THREAD = 1 << 20
# Workers go on with the next job while the last variants of one are being finished.
JOBS_AHEAD = 2


class LocatedVariants(NamedTuple):
    """Variants whose bytes are at hand."""

    table: VariantTable
    rows: Rows
    positions: Rows  # in the selection, rising
    window: Window
    places: Integers
    # Slicing every column would cost a short batch a tenth of its time.
    all_locators: Locators  # of these variants, from `first` on, and of others
    first: int

    @property
    def locators(self) -> Locators:
        return self.all_locators.take(range(self.first, self.first + len(self.rows)))

    def part(self, start: int, stop: int) -> "LocatedVariants":
        table, rows, positions, window, places, all_locators, first = self
        cut = slice(start, stop)
        return LocatedVariants(
            table, rows[cut], positions[cut], window, places[cut], all_locators, first + start
        )

    def job(self, sink: Sink, first: int = 0) -> Job:
        """`first` is the position in the selection of the sink's first row."""
        where, positions = self.all_locators, self.positions
        rows = positions.start - first if isinstance(positions, range) else positions - first
        return Job(
            self.window,
            self.table.data.encoding,
            sink,
            self.places,
            where.size,
            where.pos,
            where.digest,
            rows,
            None,
            where.alleles,
            self.first,
        )


def _located_in(own: FileRows, where: Locators) -> Iterator[LocatedVariants]:
    table = own.part.table
    start = 0
    for window, places in table.data.source.windows(where.offset, where.size):
        cut = slice(start, start + len(places))
        yield LocatedVariants(
            table, own.rows[cut], own.positions[cut], window, places, where, start
        )
        start = cut.stop


def chunk_size(selection: Selection) -> int:
    return max(1, min(CHUNK_VARIANTS, CHUNK_GENOTYPES // (selection.samples.n_in_file + 1)))


def _local_step(selection: Selection) -> int | None:
    """None where a shorter chunk would slow a remote file, or change the order of the variants."""
    files, rows = [part.file.data for part in selection.parts], selection.rows
    is_in_order = len(files) == 1 or (isinstance(rows, range) and rows.step > 0)
    if not is_in_order or any(data.source.is_remote for data in files):
        return None
    size = max(STEP_BYTES, STEP_BYTES_A_THREAD * selection.threads)
    return max(size // max(data.mean_record_size + 1 for data in files), 2 * selection.threads)


class Feed:
    """Every variant, in an order that depends on the selection alone, cut where the caller says.

    Variants are located, and a remote file is fetched, a whole `chunk` ahead.
    """

    def __init__(self, selection: Selection, chunk: int) -> None:
        self._selection = selection
        self._chunk = min(chunk, _local_step(selection) or chunk) if len(selection.rows) > 1 else 1
        self._located = 0
        self._files: list[tuple[deque[LocatedVariants], Iterator[LocatedVariants]]] = []

    def until(self, stop: int) -> Iterator[LocatedVariants]:
        """The variants before the position `stop` that earlier calls have not given."""
        while True:
            for held, coming in self._files:
                while located := held.pop() if held else next(coming, None):
                    if located.positions[-1] >= stop:
                        cut = bisect_left(located.positions, stop)
                        held.append(located.part(cut, len(located.rows)))
                        if cut:
                            yield located.part(0, cut)
                        break
                    yield located
            if self._located >= stop:
                return
            try:
                self._locate(self._located + self._chunk)
            except BgenError:
                # The fault may lie beyond what is wanted so far.
                if stop >= self._located + self._chunk:
                    raise
                self._locate(stop)

    def _locate(self, stop: int) -> None:
        self._files = [
            (deque(), _located_in(own, own.part.table.locate(own.rows)))
            for own in self._selection.by_file(self._located, stop)
        ]
        self._located = stop


def finish(
    pool: ThreadPool, job: Job, located: LocatedVariants | None, advance: Callable[[int], object]
) -> None:
    """Wait for a job, and raise its fault. Each turn of the loop lets Python handle Ctrl-C.

    A job that notes its faults in an array needs no `located`.
    """
    shown, has_ended = 0, False
    while not has_ended:
        has_ended = pool.wait(job)
        codec.raise_interruption()
        done = job.done
        advance(done - shown)
        shown = done
    if located and job.failure:
        variant, fault = job.failure
        raise located.table.error(int(located.rows[variant]), fault)
    if located and job.has_other_alleles:
        located.table.confirm_alleles(located.rows)


def run_jobs(
    jobs: Iterable[tuple[Job, LocatedVariants | None]],
    threads: int,
    advance: Callable[[int], object] = int,
) -> None:
    """Run the jobs to their end, on this thread and as many others as make `threads`."""
    pool = ThreadPool(threads, False)
    running: deque[tuple[Job, LocatedVariants | None]] = deque()
    try:
        for job, located in jobs:
            pool.submit(job)
            running.append((job, located))
            if len(running) > JOBS_AHEAD:
                finish(pool, *running.popleft(), advance)
        while running:
            finish(pool, *running.popleft(), advance)
    finally:
        pool.close()


def decode_into(selection: Selection, sink: Sink, progress: bool = False) -> None:
    """Give every variant to the sink, as the row that is its position in the selection."""
    if not len(selection.rows):
        selection.check_open()
    steps = Feed(selection, chunk_size(selection)).until(len(selection.rows))
    jobs = ((located.job(sink), located) for located in steps)
    if progress:
        with progress_bar(True, len(selection.rows)) as advance:
            run_jobs(jobs, selection.threads, advance)
    else:
        run_jobs(jobs, selection.threads)
