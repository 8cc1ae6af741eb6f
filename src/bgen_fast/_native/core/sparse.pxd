from libc.stdint cimport uint8_t

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.kernels cimport bf_run
from bgen_fast._native.core.runs cimport Chosen, run_of
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport Fault


# A stretch of samples, and the exceptions that lie in it.
cdef struct Stretch:
    size_t start
    size_t stop
    size_t first_exception
    size_t stop_exception


cdef inline size_t n_exceptions(const Block* block) noexcept nogil:
    return block.n_samples - 1


cdef inline bf_run listed_run(const Block* block, size_t start, size_t n) noexcept nogil:
    """Some of the samples that a sparse block lists."""
    cdef bf_run run = run_of(block)
    run.values = block.values + start * (block.bits // 4)
    run.ploidy = block.ploidy + start if block.n_missing else NULL
    run.n = n
    return run


cdef inline Stretch whole_stretch(const Block* block) noexcept nogil:
    return Stretch(0, n_exceptions(block) + block.n_like_base, 0, n_exceptions(block))


cdef void spread(
    const Block* block, Stretch stretch, const uint8_t* cells, size_t cell_size, uint8_t* out
) noexcept nogil
cdef Stretch spread_next(
    const Block* block, Stretch before, size_t count, const uint8_t* cells, size_t cell_size,
    uint8_t* out,
) noexcept nogil
cdef void spread_past_cache(
    const Block* block, const uint8_t* cells, size_t cell_size, uint8_t* out
) noexcept nogil
cdef int expand(Block* block, Scratch* scratch, Fault* fault) noexcept nogil
cdef int keep_chosen(
    Block* block, const Chosen* chosen, Scratch* scratch, Fault* fault
) noexcept nogil
