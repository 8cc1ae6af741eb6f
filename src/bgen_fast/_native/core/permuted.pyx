"""Writes variants into an array that does not have them one after another.

Where samples come first, one variant has a cell in every line of the array. So a worker holds a
group of consecutive variants, and takes them through the samples together, in tiles that fit the
cache. Each variant is held in its smallest form: the cells of the samples that a sparse block
lists, the stored values that the kernels take, or else a cell for every sample.
"""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint8_t, uint32_t
from libc.string cimport memcpy

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.kernels cimport BF_TRIPLES, bf_kernels, bf_run
from bgen_fast._native.core.memory cimport prefer_huge_pages, reserve
from bgen_fast._native.core.recipe cimport NO_KERNEL, Recipe, write_run
from bgen_fast._native.core.runs cimport Chosen, Cursor, next_run, run_of, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sparse cimport Stretch, n_exceptions, spread_next
from bgen_fast._native.core.status cimport OK, Fault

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
    void bf_transpose_past_cache(bf_tile tile, size_t size, uint8_t* to, const size_t* offsets)


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address, int is_written, int locality)


cdef enum:
    LINE = 64
    # A group fills a few whole lines for each sample, and has at least this many variants.
    GROUP_BYTES = 256
    SMALLEST_GROUP = 32
    TILE_BYTES = 1 << 17
    LONGEST_RUN = 16384
    MOST_HELD_BYTES = 80 << 20


cdef struct Held:
    const uint8_t* cells  # NULL: `run` has every sample's values
    Block block  # with cells; only `places` and `n_samples` still hold
    bf_run run
    Recipe recipe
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
    cdef size_t fitting = max(TILE_BYTES // (array.group * size), <size_t>1)
    # Whole lines of samples suit the kernels.
    fitting -= fitting % LINE if fitting > LINE else 0
    array.tile_samples = min(fitting, array.n_samples, <size_t>LONGEST_RUN)
    # An odd number of lines keeps the rows apart in the cache.
    array.pitch = whole_lines(array.tile_samples * size) | LINE
    cdef size_t largest = held_size(array, array.n_samples + 1, True)
    array.capacity = cells_start(array) + max(min(array.group * largest, MOST_HELD_BYTES), largest)
    return 0


cdef uint8_t* room_for(
    const Permuted* array, size_t size, int64_t row, Scratch* scratch, Fault* fault
) noexcept nogil:
    """NULL on a fault."""
    cdef Group* group = <Group*>scratch.pending.data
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


cdef inline Held* next_held(Scratch* scratch) noexcept nogil:
    cdef Group* group = <Group*>scratch.pending.data
    group.held[group.count].done = Stretch(0, 0, 0, 0)
    return &group.held[group.count]


cdef void add_held(const Permuted* array, size_t size, Scratch* scratch) noexcept nogil:
    cdef Group* group = <Group*>scratch.pending.data
    scratch.pending.used += size
    group.count += 1
    if group.count == array.group:
        write_held(array, scratch)


cdef uint8_t* room_for_cells(
    const Permuted* array, const Block* block, int64_t row, Scratch* scratch, Fault* fault
) noexcept nogil:
    """Where the cells of the block's listed samples go; NULL on a fault."""
    cdef size_t size = held_size(array, n_listed(array, block), block.places != NULL)
    return room_for(array, size, row, scratch, fault)


cdef void hold_cells(const Permuted* array, const Block* block, Scratch* scratch) noexcept nogil:
    """They have been written to the room that was given for them."""
    cdef Held* held = next_held(scratch)
    cdef uint8_t* cells = scratch.pending.data + scratch.pending.used
    cdef size_t count = n_listed(array, block)
    held.cells, held.block = cells, block[0]
    if block.places != NULL:
        held.block.places = <uint32_t*>memcpy(
            cells + held_size(array, count, False), block.places, 4 * n_exceptions(block)
        )
    add_held(array, held_size(array, count, block.places != NULL), scratch)


cdef inline size_t values_size(const bf_run* run) noexcept nogil:
    return run.width * (3 if run.shape == BF_TRIPLES else 2)


cdef inline bint needs_ploidy(const Block* block) noexcept nogil:
    return block.min_ploidy != 2 or block.n_missing


cdef bint is_held_as_runs(const Block* block, const Recipe* recipe) noexcept nogil:
    cdef bf_run run = run_of(block)
    return (
        block.places == NULL
        and recipe.kernel != NO_KERNEL
        and values_size(&run) + needs_ploidy(block) < recipe.sample_size
    )


cdef int hold_runs(
    const Permuted* array, const Block* block, const Recipe* recipe, const Chosen* chosen,
    int64_t row, Scratch* scratch, Fault* fault,
) noexcept nogil:
    cdef Cursor cursor
    cdef bf_run run = run_of(block)
    cdef size_t item = values_size(&run)
    cdef size_t size = whole_lines(chosen.n * (item + needs_ploidy(block)))
    cdef uint8_t* values = room_for(array, size, row, scratch, fault)
    if values == NULL or start_runs(&cursor, block, chosen, LONGEST_RUN, scratch, fault):
        return fault.status
    cdef uint8_t* ploidy = values + chosen.n * item if needs_ploidy(block) else NULL
    while next_run(&cursor):
        memcpy(values + cursor.first * item, cursor.run.values, cursor.run.n * item)
        if ploidy != NULL:
            memcpy(ploidy + cursor.first, cursor.run.ploidy, cursor.run.n)
    run.values, run.ploidy = values, ploidy
    cdef Held* held = next_held(scratch)
    held.cells, held.run, held.recipe = NULL, run, recipe[0]
    add_held(array, size, scratch)
    return OK


cdef inline void expect(const uint8_t* start, size_t size) noexcept nogil:
    """The next tile's bytes. The hardware cannot follow so many streams."""
    cdef size_t line
    for line in range(min(size // LINE, <size_t>64)):
        prefetch(start + line * LINE, 0, 2)


cdef void write_next_samples(
    Held* held, size_t count, size_t size, const bf_kernels* kernels, uint8_t* out
) noexcept nogil:
    """`out` still holds what the last call for this variant wrote."""
    cdef size_t item
    if held.cells == NULL:
        item = values_size(&held.run)
        held.run.n = count
        write_run(&held.recipe, &held.run, kernels, out)
        held.run.values += count * item
        expect(held.run.values, count * item)
        if held.run.ploidy != NULL:
            held.run.ploidy += count
            expect(held.run.ploidy, count)
    elif held.block.places == NULL:
        memcpy(out, held.cells, count * size)
        held.cells += count * size
        expect(held.cells, count * size)
    else:
        held.done = spread_next(&held.block, held.done, count, held.cells, size, out)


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
    cdef bf_tile turned
    for i in range(1 if has_samples_last(array) else array.tile_samples):
        for j in range(items):
            offsets[i * items + j] = i * array.sample_stride + j * array.cell_stride
    while start < array.n_samples:
        count = min(array.tile_samples, array.n_samples - start)
        for i in range(group.count):
            write_next_samples(&group.held[i], count, size, scratch.kernels, tile + i * array.pitch)
        turned = bf_tile(tile, array.pitch, group.count, count * items)
        if has_samples_last(array):
            turned = bf_tile(tile, size, count, items)
        if array.bypasses_cache:
            bf_transpose_past_cache(turned, item, out + start * array.sample_stride, offsets)
        else:
            bf_transpose(turned, item, out + start * array.sample_stride, offsets)
        start += count
