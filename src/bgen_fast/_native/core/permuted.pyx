"""Writes variants into an array that does not have them one after another.

Where samples come first, one variant has a cell in every line of the array. So a worker holds a
group of consecutive variants, and takes them through the samples together, in tiles that fit the
cache. A sparse variant is held as the samples that it lists.
"""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.memory cimport prefer_huge_pages, reserve
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sparse cimport Stretch, n_exceptions, spread
from bgen_fast._native.core.status cimport Fault

cnp.import_array()


cdef extern from "transpose.h" nogil:
    enum:
        BF_TILE_SLACK

    ctypedef struct bf_tile:
        const uint8_t* items
        size_t pitch
        size_t n_rows
        size_t n_columns

    void bf_transpose(bf_tile tile, size_t size, uint8_t* to, const size_t* offsets)


cdef enum:
    LINE = 64
    # A group fills a few whole lines for each sample, and has at least this many variants.
    GROUP_BYTES = 256
    SMALLEST_GROUP = 32
    TILE_BYTES = 1 << 17
    MOST_HELD_BYTES = 80 << 20


cdef struct Held:
    Block block  # only `places` and `n_samples` still hold
    const uint8_t* cells
    Stretch done


# In `Scratch.pending`, this is followed by the columns' offsets, a tile, and the variants' cells.
cdef struct Group:
    int64_t first_row
    size_t count
    Held held[GROUP_BYTES]


cdef inline size_t whole_lines(size_t size) noexcept nogil:
    return (size + LINE - 1) // LINE * LINE


cdef inline size_t sample_size(const Permuted* array) noexcept nogil:
    return array.n_cells * array.cell_size


cdef inline bint has_samples_last(const Permuted* array) noexcept nogil:
    return array.sample_stride == array.cell_size and array.n_samples > 1


cdef inline size_t item_size(const Permuted* array) noexcept nogil:
    """What a variant has in one place."""
    cdef bint has_cells_last = array.cell_stride == array.cell_size
    return sample_size(array) if has_cells_last else array.cell_size


cdef inline size_t tile_start(const Permuted* array) noexcept nogil:
    return whole_lines(sizeof(Group) + array.tile_samples * array.n_cells * sizeof(size_t))


cdef inline size_t cells_start(const Permuted* array) noexcept nogil:
    return whole_lines(tile_start(array) + array.group * array.pitch + BF_TILE_SLACK)


cdef inline size_t held_size(const Permuted* array, size_t n_listed, bint is_sparse) noexcept nogil:
    return whole_lines(n_listed * sample_size(array)) + whole_lines(4 * n_listed * is_sparse)


cdef inline size_t n_listed(const Permuted* array, const Block* block) noexcept nogil:
    return array.n_samples if block.places == NULL else block.n_samples


cdef int plan_permuted(Permuted* array, out) except -1:
    """`out` is a contiguous array with its axes permuted, and is not C-ordered."""
    array.start = <uint8_t*>cnp.PyArray_DATA(out)
    array.n_samples = out.shape[1]
    array.n_cells = out.shape[2] if out.ndim == 3 else 1
    array.cell_size = out.itemsize
    # The stride of an axis of length 1 is arbitrary.
    array.variant_stride = out.strides[0] if len(out) > 1 else 0
    array.sample_stride = out.strides[1] if array.n_samples > 1 else 0
    array.cell_stride = out.strides[2] if array.n_cells > 1 else 0
    cdef size_t size = sample_size(array), group = 1
    if not has_samples_last(array):
        group = max(GROUP_BYTES // item_size(array), <size_t>SMALLEST_GROUP)
    array.group = max(min(group, <size_t>len(out), TILE_BYTES // size), <size_t>1)
    array.tile_samples = min(max(TILE_BYTES // (array.group * size), <size_t>1), array.n_samples)
    # An odd number of lines keeps the rows apart in the cache.
    array.pitch = whole_lines(array.tile_samples * size) | LINE
    cdef size_t largest = held_size(array, array.n_samples + 1, True)
    array.capacity = cells_start(array) + max(min(array.group * largest, MOST_HELD_BYTES), largest)
    return 0


cdef uint8_t* room_for_variant(
    const Permuted* array, const Block* block, int64_t row, Scratch* scratch, Fault* fault
) noexcept nogil:
    """Where the cells of the block's listed samples go; NULL on a fault."""
    cdef Group* group = <Group*>scratch.pending.data
    cdef size_t size = held_size(array, n_listed(array, block), block.places != NULL)
    if scratch.pending.used and (
        row != group.first_row + <int64_t>group.count
        or scratch.pending.used + size > array.capacity
    ):
        write_held(array, scratch)
    if scratch.pending.used == 0:
        if scratch.pending.capacity < array.capacity:
            if reserve(&scratch.pending, array.capacity, fault):
                return NULL
            prefer_huge_pages(&scratch.pending)
        group = <Group*>scratch.pending.data
        group.first_row, group.count = row, 0
        scratch.pending.used = cells_start(array)
    return scratch.pending.data + scratch.pending.used


cdef void hold_variant(const Permuted* array, const Block* block, Scratch* scratch) noexcept nogil:
    """Its cells have been written to the room that was given for them."""
    cdef Group* group = <Group*>scratch.pending.data
    cdef Held* held = &group.held[group.count]
    cdef uint8_t* cells = scratch.pending.data + scratch.pending.used
    cdef size_t count = n_listed(array, block)
    held[0] = Held(block[0], cells, Stretch(0, 0, 0, 0))
    if block.places != NULL:
        held.block.places = <uint32_t*>memcpy(
            cells + held_size(array, count, False), block.places, 4 * n_exceptions(block)
        )
    scratch.pending.used += held_size(array, count, block.places != NULL)
    group.count += 1
    if group.count == array.group:
        write_held(array, scratch)


cdef void copy_next_samples(Held* held, size_t stop, size_t size, uint8_t* out) noexcept nogil:
    cdef Stretch* part = &held.done
    part[0] = Stretch(part.stop, stop, part.stop_exception, part.stop_exception)
    if held.block.places == NULL:
        memcpy(out, held.cells + part.start * size, (stop - part.start) * size)
        return
    while (
        part.stop_exception < n_exceptions(&held.block)
        and held.block.places[part.stop_exception] < stop
    ):
        part.stop_exception += 1
    spread(&held.block, part[0], held.cells, size, out)


cdef void write_held(const Permuted* array, Scratch* scratch) noexcept nogil:
    cdef Group* group = <Group*>scratch.pending.data
    cdef bint is_empty = scratch.pending.used == 0 or group.count == 0
    scratch.pending.used = 0
    if is_empty:
        return
    cdef size_t* offsets = <size_t*>(group + 1)
    cdef uint8_t* tile = scratch.pending.data + tile_start(array)
    cdef uint8_t* out = array.start + group.first_row * array.variant_stride
    cdef size_t size = sample_size(array), item = item_size(array), items = size // item
    cdef size_t i, j, count, start = 0
    for i in range(1 if has_samples_last(array) else array.tile_samples):
        for j in range(items):
            offsets[i * items + j] = i * array.sample_stride + j * array.cell_stride
    while start < array.n_samples:
        count = min(array.tile_samples, array.n_samples - start)
        for i in range(group.count):
            copy_next_samples(&group.held[i], start + count, size, tile + i * array.pitch)
        bf_transpose(
            bf_tile(tile, size, count, items) if has_samples_last(array)
            else bf_tile(tile, array.pitch, group.count, count * items),
            item, out + start * array.sample_stride, offsets,
        )
        start += count
