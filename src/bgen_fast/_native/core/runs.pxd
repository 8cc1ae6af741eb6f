from libc.stdint cimport uint8_t, uint32_t, uint64_t

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.kernels cimport BF_PHASED, BF_TRIPLES, BF_UNPHASED, bf_kernels, bf_run
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport Fault


cdef struct Chosen:
    size_t n
    const uint32_t* index  # NULL: every sample, in order
    const uint8_t* mask  # a bit for each of the file's samples, where that is the faster form
    bint ascending
    # The inverse of `index`, once `link_places` has run: chains of places plus 1, which end in 0.
    const uint32_t* last_place  # for each of the file's samples
    const uint32_t* earlier_place  # for each place, that of the same sample
    size_t n_repeats


cdef inline Chosen all_of(size_t n) noexcept nogil:
    return Chosen(n, NULL, NULL, True, NULL, NULL, 0)


cdef inline bint is_gathered(const Chosen* chosen) noexcept nogil:
    return chosen.index != NULL and chosen.mask == NULL


cdef class Samples:
    cdef Chosen chosen
    cdef readonly size_t n_in_file
    cdef readonly object index
    cdef object mask
    cdef object links

    cdef int link_places(self) except -1


cdef inline bf_run run_of(const Block* block) noexcept nogil:
    """A run with the form of the block's values, and no samples yet."""
    return bf_run(
        NULL, NULL, 0, block.scale, 1 if block.bits <= 8 else 2 if block.bits <= 16 else 4,
        BF_TRIPLES if block.triples else BF_PHASED if block.phased else BF_UNPHASED,
    )


cdef struct Cursor:
    const Block* block
    const Chosen* chosen
    const bf_kernels* kernels
    size_t run_length
    size_t next_sample
    uint64_t next_value
    const uint8_t* items  # the whole variant, when samples are gathered
    uint8_t* widened
    uint8_t* paired
    uint8_t* picked
    uint8_t* picked_ploidy
    size_t first  # the number of chosen samples before this run
    bf_run run


cdef int start_runs(
    Cursor* cursor, const Block* block, const Chosen* chosen, size_t run_length, Scratch* scratch,
    Fault* fault,
) noexcept nogil
cdef bint next_run(Cursor* cursor) noexcept nogil
