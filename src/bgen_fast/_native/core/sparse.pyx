"""Brings a sparse block to the chosen samples, or back to a cell for every sample."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memcmp, memcpy, memset

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.memory cimport reserve
from bgen_fast._native.core.runs cimport Chosen
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport OK, Fault


cdef extern from "past_cache.h" nogil:
    enum:
        BF_LINE

    void bf_copy_past_cache(uint8_t* out, const uint8_t* source, size_t size)
    void bf_finish_copies()


cdef enum:
    # A row is filled by copying its start, of which this much stays in the nearest cache.
    PATTERN_BYTES = 1 << 13
    DIGIT_BITS = 10
    FEW_KEYS = 48


cdef void fill(uint8_t* out, const uint8_t* cell, size_t cell_size, size_t count) noexcept nogil:
    cdef size_t step, done = cell_size, pattern = cell_size, total = count * cell_size
    if count == 0 or memcmp(cell, cell + 1, cell_size - 1) == 0:
        memset(out, cell[0], total)
        return
    memcpy(out, cell, cell_size)
    while done < total:
        step = min(pattern, total - done)
        memcpy(out + done, out, step)
        done += step
        if pattern < PATTERN_BYTES:
            pattern = done


cdef inline void place_cells(
    const uint32_t* places, Stretch stretch, const uint8_t* cells, size_t step, size_t size,
    uint8_t* out,
) noexcept nogil:
    cdef size_t i
    for i in range(stretch.first_exception, stretch.stop_exception):
        memcpy(out + (places[i] - stretch.start) * size, cells + i * step, size)


cdef void scatter(
    const uint32_t* places, Stretch stretch, const uint8_t* cells, size_t step, size_t size,
    uint8_t* out,
) noexcept nogil:
    """Exception i gets the cell at `cells + i * step`."""
    # Constant sizes are copied without a call.
    if size == 1:
        place_cells(places, stretch, cells, step, 1, out)
    elif size == 2:
        place_cells(places, stretch, cells, step, 2, out)
    elif size == 4:
        place_cells(places, stretch, cells, step, 4, out)
    elif size == 8:
        place_cells(places, stretch, cells, step, 8, out)
    elif size == 12:
        place_cells(places, stretch, cells, step, 12, out)
    else:
        place_cells(places, stretch, cells, step, size, out)


cdef void spread(
    const Block* block, Stretch stretch, const uint8_t* cells, size_t cell_size, uint8_t* out
) noexcept nogil:
    """Given a cell for each listed sample, write one for each sample of the stretch."""
    fill(out, cells + n_exceptions(block) * cell_size, cell_size, stretch.stop - stretch.start)
    scatter(block.places, stretch, cells, cell_size, cell_size, out)


cdef Stretch spread_next(
    const Block* block, Stretch before, size_t count, const uint8_t* cells, size_t cell_size,
    uint8_t* out,
) noexcept nogil:
    """`spread` for the `count` samples after those that `out` holds, whose stretch it returns."""
    cdef size_t last = n_exceptions(block), stop = before.stop + count
    cdef Stretch part = Stretch(before.stop, stop, before.stop_exception, before.stop_exception)
    while part.stop_exception < last and block.places[part.stop_exception] < stop:
        part.stop_exception += 1
    if count > before.stop - before.start:
        spread(block, part, cells, cell_size, out)
    else:
        scatter(block.places, before, cells + last * cell_size, 0, cell_size, out)
        scatter(block.places, part, cells, cell_size, cell_size, out)
    return part


cdef void spread_past_cache(
    const Block* block, const uint8_t* cells, size_t cell_size, uint8_t* out
) noexcept nogil:
    """`spread` over all samples, for an array that is too large to stay in any cache.

    Each page is put together in the nearest cache.
    """
    cdef uint8_t page[PATTERN_BYTES]
    cdef Stretch whole = whole_stretch(block), part = Stretch(0, 0, 0, 0)
    if cell_size not in (2, 4, 8) or <uintptr_t>out % cell_size:
        spread(block, whole, cells, cell_size, out)
        return
    cdef size_t step = PATTERN_BYTES // cell_size
    cdef size_t count = (-<uintptr_t>out % BF_LINE) // cell_size
    while part.stop < whole.stop:
        part = spread_next(block, part, min(count, whole.stop - part.stop), cells, cell_size, page)
        if part.stop - part.start == step:
            bf_copy_past_cache(out + part.start * cell_size, page, PATTERN_BYTES)
        else:
            memcpy(out + part.start * cell_size, page, (part.stop - part.start) * cell_size)
        count = step
    bf_finish_copies()


cdef inline void list_samples(
    Block* block, size_t count, const uint8_t* ploidy, const uint8_t* values
) noexcept nogil:
    block.n_samples = count
    block.n_values = 2 * count
    block.values_size = count * block.bits // 4
    block.ploidy = ploidy
    block.values = values


cdef int expand(Block* block, Scratch* scratch, Fault* fault) noexcept nogil:
    """Turn it into the block that a library would have inflated."""
    cdef Stretch stretch = whole_stretch(block)
    cdef size_t n = stretch.stop, size = block.bits // 4
    if reserve(&scratch.block, n * (size + 1), fault):
        return fault.status
    spread(block, stretch, block.values, size, scratch.block.data)
    spread(block, stretch, block.ploidy, 1, scratch.block.data + n * size)
    list_samples(block, n, scratch.block.data + n * size, scratch.block.data)
    block.places = NULL
    return OK


cdef uint64_t* sort_by_high_half(
    uint64_t* keys, uint64_t* spare, size_t count, uint64_t limit
) noexcept nogil:
    """Returns whichever of the two arrays holds the result. Each high half is below `limit`."""
    cdef uint32_t starts[1 << DIGIT_BITS]
    cdef uint64_t key, mask = (1 << DIGIT_BITS) - 1
    cdef uint32_t total
    cdef size_t i, j, shift = 32
    if count <= FEW_KEYS:
        for i in range(1, count):
            key, j = keys[i], i
            while j and keys[j - 1] > key:
                keys[j] = keys[j - 1]
                j -= 1
            keys[j] = key
        return keys
    while (limit - 1) >> (shift - 32):
        memset(starts, 0, sizeof(starts))
        for i in range(count):
            starts[keys[i] >> shift & mask] += 1
        total = 0
        for i in range(mask + 1):
            starts[i], total = total, total + starts[i]
        for i in range(count):
            j = keys[i] >> shift & mask
            spare[starts[j]] = keys[i]
            starts[j] += 1
        keys, spare = spare, keys
        shift += DIGIT_BITS
    return keys


cdef int keep_chosen(
    Block* block, const Chosen* chosen, Scratch* scratch, Fault* fault
) noexcept nogil:
    """Make it a block of the chosen samples alone, in their order and with their repeats."""
    if chosen.index == NULL:
        return OK
    cdef size_t i, count = 0, size = block.bits // 4
    cdef size_t most = min(chosen.n, n_exceptions(block) + chosen.n_repeats) + 1
    cdef uint32_t link
    if reserve(&scratch.chosen, most * (2 * 8 + 2 * 4 + size + 1), fault):
        return fault.status
    cdef uint64_t* keys = <uint64_t*>scratch.chosen.data
    cdef uint32_t* places = <uint32_t*>(keys + 2 * most)
    cdef uint32_t* sources = places + most
    cdef uint8_t* values = <uint8_t*>(sources + most)
    cdef uint8_t* ploidy = values + most * size

    for i in range(n_exceptions(block)):
        link = chosen.last_place[block.places[i]]
        keys[count] = <uint64_t>(link - 1) << 32 | i
        count += link != 0
        while chosen.n_repeats and link and chosen.earlier_place[link - 1]:
            link = chosen.earlier_place[link - 1]
            keys[count] = <uint64_t>(link - 1) << 32 | i
            count += 1
    if not chosen.ascending:
        keys = sort_by_high_half(keys, keys + most, count, chosen.n)
    for i in range(count):
        places[i] = keys[i] >> 32
        sources[i] = <uint32_t>keys[i]
    sources[count] = n_exceptions(block)
    scratch.kernels.gather(block.values, size, sources, count + 1, values)
    scratch.kernels.gather(block.ploidy, 1, sources, count + 1, ploidy)
    list_samples(block, count + 1, ploidy, values)
    block.places = places
    block.n_like_base = chosen.n - count
    return OK
