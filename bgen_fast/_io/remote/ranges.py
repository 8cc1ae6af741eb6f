"""Plans the requests that fetch many ranges of bytes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

DOWNLOAD_BYTES = 8 << 20
DOWNLOAD_RANGES = 1 << 17
REQUEST_BYTES = 2 << 20
# Unwanted bytes fetched to save requests: their share of the wanted ones, and their longest run.
GAP_SHARE = 0.15
GAP_BYTES = 512 << 10


class Download(NamedTuple):
    """Spans of a file, to be laid end to end, and where each wanted range then lies."""

    starts: NDArray[np.int64]
    lengths: NDArray[np.int64]
    positions: NDArray[np.int64]
    size: int

    def requests(self) -> Iterator[tuple[int, int, int]]:
        """The file offset, buffer position and length of each request."""
        position = 0
        for start, length in zip(self.starts.tolist(), self.lengths.tolist(), strict=True):
            for done in range(0, length, REQUEST_BYTES):
                yield start + done, position + done, min(REQUEST_BYTES, length - done)
            position += length


def plan(
    offsets: NDArray[np.int64], sizes: NDArray[np.int64], file_size: int
) -> Iterator[Download]:
    """Pieces that cover the ranges in request order, each planned when it is asked for."""
    if len(offsets) != len(sizes):
        raise ValueError(f"{len(offsets)} offsets were given with {len(sizes)} sizes")
    for first in range(0, len(offsets), DOWNLOAD_RANGES):
        starts = np.asarray(offsets[first : first + DOWNLOAD_RANGES], np.int64)
        lengths = np.asarray(sizes[first : first + DOWNLOAD_RANGES], np.int64)
        outside = (starts < 0) | (lengths < 0) | (lengths > file_size - starts)
        if outside.any():
            bad = outside.argmax()
            raise ValueError(
                f"{lengths[bad]} bytes at offset {starts[bad]} lie outside a file of {file_size}"
            )
        totals = np.cumsum(lengths)
        done = 0
        while done < len(starts):
            limit = totals[done] - lengths[done] + DOWNLOAD_BYTES
            stop = max(done + 1, int(np.searchsorted(totals, limit, side="right")))
            yield _merged(starts[done:stop], lengths[done:stop])
            done = stop


def _merged(offsets: NDArray[np.int64], sizes: NDArray[np.int64]) -> Download:
    order = np.argsort(offsets, kind="stable")
    starts = offsets[order]
    reach = np.maximum.accumulate(starts + sizes[order])
    gaps = np.maximum(starts[1:] - reach[:-1], 0)

    # Every gap that is bridged saves one request, so the smallest go first.
    by_size = np.argsort(gaps, kind="stable")
    affordable = np.cumsum(gaps[by_size]) <= GAP_SHARE * sizes.sum()
    opens_span = np.ones(len(starts), bool)
    opens_span[1 + by_size[affordable & (gaps[by_size] <= GAP_BYTES)]] = False

    span_starts = starts[opens_span]
    lengths = reach[np.roll(opens_span, -1)] - span_starts
    shifts = np.cumsum(lengths) - lengths - span_starts
    positions = np.empty_like(starts)
    positions[order] = starts + shifts[np.cumsum(opens_span) - 1]
    return Download(span_starts, lengths, positions, int(lengths.sum()))
