from libc.stdint cimport int32_t, int64_t

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.runs cimport Samples
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport Fault


cdef enum:
    MINOR_ALLELE = -1


cdef struct Slot:
    int64_t row  # of the result
    int64_t turn  # counts the variants in the order of their submission


cdef class Sink:
    cdef readonly Samples samples
    cdef readonly int64_t n_rows
    cdef int64_t abandoned
    cdef int64_t n_turns
    cdef int32_t allele
    cdef const int32_t* alleles
    cdef bint takes_sparse  # if not, sparse blocks are expanded for it
    cdef bint spreads  # it expands them itself
    cdef size_t group  # a worker takes at least this many variants at a time, if there are enough
    cdef list kept

    cdef void* keep(self, array, int type_number, size_t count) except NULL
    cdef int choose_allele(self, allele) except -1
    cdef int find_allele(
        self, const Block* block, Slot slot, int* allele, Fault* fault
    ) noexcept nogil
    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil
    cdef void flush(self, Scratch* scratch) noexcept nogil
