"""Keeps a slow file system busy, by asking for a file's bytes before they are read.

The bytes wait in the system's page cache, so they take none of the process's memory. Threads may
race on the state here, which then costs only time.
"""

import os
from time import perf_counter

import numpy as np

from bgen_fast._util.rows import Integers

# Linux heeds only so much of one request: 128 KiB by default, and more on some mounts.
SMALL_REQUEST, LARGE_REQUEST = 1 << 17, 1 << 21
# How far ahead of a reader in order the requests get, unless its own steps are longer.
LEAD = 1 << 25
MOST_AT_ONCE = 1 << 27
# Ranges that are nearer to each other than this are fetched as one.
SMALL_GAP = 1 << 14

# Up to this latency, the system's own read-ahead keeps up, and it fills the cache more cheaply.
SLOW_READ_SECONDS = 2.5e-4
# Bytes a second. It stands until reading through has been timed over TRIAL_BYTES.
USUAL_BANDWIDTH = 250e6
TRIAL_BYTES = 1 << 25
# The latency is the second lowest of this many, as one read can be delayed, or be in the cache.
PROBES = 5


def ask_for(descriptor: int, start: int, stop: int) -> None:
    """Have the system read these bytes in the background. It may wait while its queue is full."""
    if not hasattr(os, "posix_fadvise"):
        return
    for first in range(start, stop, LARGE_REQUEST):
        end = min(first + LARGE_REQUEST, stop)
        try:
            os.posix_fadvise(descriptor, first, end - first, os.POSIX_FADV_WILLNEED)
            for at in range(first + SMALL_REQUEST, end, SMALL_REQUEST):
                size = min(SMALL_REQUEST, end - at)
                os.posix_fadvise(descriptor, at, size, os.POSIX_FADV_WILLNEED)
        except OSError:
            return  # It is only advice. The read itself will report a real fault.


def time_a_read(descriptor: int, offset: int) -> float:
    """The seconds that one byte takes to come, or 0 if it does not."""
    start = perf_counter()
    try:
        os.pread(descriptor, 1, offset)
    except OSError:
        return 0
    return perf_counter() - start


class ReadAhead:
    """Asks for what is about to be read, and for more while the reads follow one another."""

    def __init__(self, file_size: int) -> None:
        self.is_needed = False  # whatever the latency, as other reads disturb the system's own
        self._file_size = file_size
        self._quick = range(0)
        self._start = self._asked_to = -SMALL_GAP - 1  # of the present stream of reads

    def is_in_stream(self, offset: int) -> bool:
        """Bytes that were asked for long ago may have left the cache."""
        behind = max(self._start, self._asked_to - 2 * MOST_AT_ONCE)
        return behind < offset <= self._asked_to + SMALL_GAP

    def expect_range(self, descriptor: int, start: int, stop: int) -> None:
        stop = min(stop, start + MOST_AT_ONCE, self._file_size)
        if self.is_in_stream(start):
            # At most half of what is fetched is wasted when the reader stops.
            stop += min(stop - self._start, max(LEAD, stop - start))
        elif self.is_needed or self._is_slow_at(descriptor, stop - 1):
            self._start = self._asked_to = start
        else:
            return
        start, stop = self._asked_to, min(stop, self._file_size)
        if start < stop:
            self._asked_to = stop
            ask_for(descriptor, start, stop)

    def _is_slow_at(self, descriptor: int, offset: int) -> bool:
        """A timed read disturbs the system's read-ahead, so a quick one stands for a stretch."""
        if offset in self._quick:
            return False
        if time_a_read(descriptor, offset) > SLOW_READ_SECONDS:
            return True
        self._quick = range(offset, offset + LEAD)
        return False

    def expect_ranges(
        self, descriptor: int, offsets: Integers, sizes: Integers, gap: float = SMALL_GAP
    ) -> None:
        """The first MOST_AT_ONCE bytes of the ranges, which may be in any order."""
        count = int(np.cumsum(sizes + SMALL_GAP // 4).searchsorted(MOST_AT_ONCE)) + 1
        order = np.argsort(offsets[:count], kind="stable")
        starts = offsets[order]
        ends = starts + sizes[order]
        breaks = np.flatnonzero(starts[1:] - ends[:-1] > gap)
        if not len(breaks):
            self.expect_range(descriptor, int(starts[0]), int(ends[-1]))
            return
        firsts, lasts = starts[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]
        for start, stop in zip(firsts.tolist(), lasts.tolist(), strict=True):
            ask_for(descriptor, start, min(stop, start + MOST_AT_ONCE))


class StorageSpeed:
    """What has been seen of the time that a read waits, and of the rate of reading through."""

    def __init__(self) -> None:
        self._latencies = (0.0,) * PROBES
        self._bytes, self._seconds = 0, 0.0

    def note_latency(self, seconds: float) -> None:
        # Replaced and not changed, as another thread may be reading it.
        self._latencies = (*self._latencies[1:], seconds)

    def forget_latency(self) -> None:
        self._latencies = (0.0,) * PROBES

    def note_transfer(self, size: int, seconds: float) -> None:
        self._bytes += size
        self._seconds += seconds

    def bytes_in(self, seconds: float) -> float:
        is_known = self._bytes >= TRIAL_BYTES and self._seconds > 0
        return seconds * (self._bytes / self._seconds if is_known else USUAL_BANDWIDTH)

    def bytes_a_wait(self) -> float:
        """How many bytes can be read through in the time that it takes to skip them."""
        return self.bytes_in(sorted(self._latencies)[1])
