"""Cuts a block into the runs that kernels take: whole bytes, two values a sample, chosen samples.

Each stage is skipped where the block is already in that form, and works on a stretch small enough
to stay in the cache.
"""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from bgen_fast._native.core.ndarray cimport address
from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.memory cimport reserve
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport OK, Fault

cnp.import_array()

# Below one sample in this many, fetching each beats passing over all.
cdef size_t SPARSE_CHOICE = 8
cdef size_t STAGE_SLACK = 128


cdef class Samples:
    """Which of a file's samples are wanted, and in what order. `index` None means all."""

    def __init__(self, size_t n_in_file, index):
        self.n_in_file = self.chosen.n = n_in_file
        if index is None:
            return
        if len(index) and not 0 <= index.min() <= index.max() < n_in_file:
            raise IndexError("a sample is out of range")
        ascending = (index[1:] > index[:len(index) - 1]).all()
        if ascending and len(index) == n_in_file:
            return
        self.index = np.array(index, np.uint32)
        self.index.flags.writeable = False
        self.chosen.n = len(index)
        self.chosen.ascending = ascending
        self.chosen.index = <const uint32_t*>address(self.index, cnp.NPY_UINT32, self.chosen.n)
        if ascending and self.chosen.n * SPARSE_CHOICE >= n_in_file:
            wanted = np.zeros(n_in_file, bool)
            wanted[index] = True
            self.mask = np.packbits(wanted, bitorder="little")
            self.chosen.mask = <const uint8_t*>address(self.mask, cnp.NPY_UINT8, 0)

    def __len__(self) -> int:
        return self.chosen.n

    cdef int link_places(self) except -1:
        with cython.critical_section(self):
            if self.index is None or self.links is not None:
                return 0
        cdef size_t place, n_repeats = 0
        links = np.zeros(self.n_in_file + self.chosen.n, np.uint32)
        cdef uint32_t* last = <uint32_t*>address(links, cnp.NPY_UINT32, 0)
        cdef uint32_t* earlier = last + self.n_in_file
        for place in range(self.chosen.n):
            if last[self.chosen.index[place]]:
                earlier[place] = last[self.chosen.index[place]]
                n_repeats += 1
            last[self.chosen.index[place]] = place + 1
        with cython.critical_section(self):
            # Another thread may have got here first, and its links may be in use.
            if self.links is None:
                self.chosen.last_place = last
                self.chosen.earlier_place = earlier
                self.chosen.n_repeats = n_repeats
                self.links = links
        return 0

    def run_bounds(self, size_t run_length) -> np.ndarray:
        """Where each run starts among the chosen samples, then their number."""
        if self.mask is None:
            starts = np.arange(0, self.chosen.n, run_length)
        else:
            starts = np.searchsorted(self.index, np.arange(0, self.n_in_file, run_length))
        return np.append(starts, self.chosen.n).astype(np.int64)


cdef inline int item_size(const Cursor* cursor) noexcept nogil:
    return cursor.run.width * (3 if cursor.block.triples else 2)


cdef inline bint needs_widening(const Cursor* cursor) noexcept nogil:
    return cursor.block.bits != 8 * <uint32_t>cursor.run.width


cdef inline bint all_diploid(const Block* block) noexcept nogil:
    return block.min_ploidy == 2


cdef const uint8_t* next_items(Cursor* cursor, size_t first, size_t n) noexcept nogil:
    """The pairs or triples of the `n` samples from `first`, which follow the last call's."""
    cdef const Block* block = cursor.block
    cdef uint64_t start = cursor.next_value
    cdef int width = cursor.run.width
    cdef size_t count = min(<uint64_t>n * (3 if block.triples else 2), block.n_values - start)
    # Every eighth value starts on a byte.
    cdef uint64_t skipped = start % 8 if needs_widening(cursor) else 0
    cdef uint64_t byte = (start - skipped) * block.bits // 8
    cdef size_t available = block.values_size - byte
    cdef const uint8_t* values = block.values + byte
    if needs_widening(cursor):
        cursor.kernels.widen(values, available, skipped, count, block.bits, cursor.widened)
        values = cursor.widened
    if all_diploid(block):
        cursor.next_value += count
        return values
    cursor.next_value += cursor.kernels.pair_up(
        values, count * width, width, block.ploidy + first, n, cursor.run.shape, cursor.paired
    )
    return cursor.paired


cdef int start_runs(
    Cursor* cursor, const Block* block, const Chosen* chosen, size_t run_length, Scratch* scratch,
    Fault* fault,
) noexcept nogil:
    """Get ready for runs of `run_length` samples: a multiple of 8, at most 16384.

    The block fits the kernels.
    """
    cdef bint gathers = is_gathered(chosen)
    cursor.block = block
    cursor.chosen = chosen
    cursor.kernels = scratch.kernels
    cursor.run_length = run_length
    cursor.next_sample = cursor.next_value = cursor.first = 0
    cursor.items = NULL
    cursor.run = run_of(block)

    cdef size_t run_size = run_length * item_size(cursor) + STAGE_SLACK
    cdef size_t stage_size = run_size
    if gathers:
        stage_size = (block.n_samples * item_size(cursor) // STAGE_SLACK + 2) * STAGE_SLACK
    cdef size_t widened_size = stage_size if needs_widening(cursor) else 0
    cdef size_t paired_size = 0 if all_diploid(block) else stage_size
    if reserve(&scratch.runs, STAGE_SLACK + widened_size + paired_size + 2 * run_size, fault):
        return fault.status
    cursor.widened = scratch.runs.data + (-<size_t>scratch.runs.data) % STAGE_SLACK
    cursor.paired = cursor.widened + widened_size
    cursor.picked = cursor.paired + paired_size
    cursor.picked_ploidy = cursor.picked + run_size
    if gathers:
        cursor.items = next_items(cursor, 0, block.n_samples)
    return OK


cdef bint next_run(Cursor* cursor) noexcept nogil:
    """Move `cursor.run` on, or return False after the last. A run may be empty."""
    cdef const Block* block = cursor.block
    cdef const Chosen* chosen = cursor.chosen
    cdef size_t start = cursor.next_sample
    cdef size_t total = chosen.n if cursor.items != NULL else block.n_samples
    cdef size_t n = min(cursor.run_length, total - start)
    cdef bint plain = all_diploid(block) and block.n_missing == 0
    cdef const uint8_t* items
    if n == 0:
        return False
    cursor.next_sample += n
    cursor.first += cursor.run.n
    cursor.run.n = n
    cursor.run.values = cursor.picked
    cursor.run.ploidy = NULL if plain else cursor.picked_ploidy

    if cursor.items != NULL:
        cursor.kernels.gather(
            cursor.items, item_size(cursor), chosen.index + start, n, cursor.picked
        )
        if not plain:
            cursor.kernels.gather(block.ploidy, 1, chosen.index + start, n, cursor.picked_ploidy)
        return True
    items = next_items(cursor, start, n)
    if chosen.mask != NULL:
        cursor.run.n = cursor.kernels.compact(
            items, item_size(cursor), chosen.mask + start // 8, n, cursor.picked
        )
        if not plain:
            cursor.kernels.compact(
                block.ploidy + start, 1, chosen.mask + start // 8, n, cursor.picked_ploidy
            )
    else:
        cursor.run.values = items
        if not plain:
            cursor.run.ploidy = block.ploidy + start
    return True
