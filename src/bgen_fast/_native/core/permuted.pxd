from libc.stdint cimport int64_t, uint8_t

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.recipe cimport Recipe
from bgen_fast._native.core.runs cimport Chosen
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport Fault


# An array of (variants, samples, cells) whose axes lie in memory in another order.
cdef struct Permuted:
    uint8_t* start
    size_t n_samples
    size_t n_cells
    size_t cell_size
    size_t variant_stride  # in bytes, as are the next two
    size_t sample_stride
    size_t cell_stride
    size_t group  # how many variants are written together
    size_t tile_samples
    size_t pitch  # of a tile's rows
    size_t capacity  # of a worker's pending memory
    bint bypasses_cache


cdef int plan_permuted(Permuted* array, out) except -1
cdef bint is_held_as_runs(const Block* block, const Recipe* recipe) noexcept nogil
cdef int hold_runs(
    const Permuted* array, const Block* block, const Recipe* recipe, const Chosen* chosen,
    int64_t row, Scratch* scratch, Fault* fault,
) noexcept nogil
cdef uint8_t* room_for_cells(
    const Permuted* array, const Block* block, int64_t row, Scratch* scratch, Fault* fault
) noexcept nogil
cdef void hold_cells(const Permuted* array, const Block* block, Scratch* scratch) noexcept nogil
cdef void write_held(const Permuted* array, Scratch* scratch) noexcept nogil
