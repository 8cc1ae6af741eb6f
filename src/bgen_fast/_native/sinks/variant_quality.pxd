from libc.stdint cimport int64_t, uint8_t

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport Reader, int128
from bgen_fast._native.core.kernels cimport bf_kernels, bf_run
from bgen_fast._native.sinks.statistics cimport Stats, Totals


cdef struct Sums:
    Totals stored
    Totals false_diploids  # those of `stored` who are really haploid
    int64_t calls[3]  # of true diploids


cdef class VariantQuality(Stats):
    cdef double* measures
    cdef int64_t* counts
    cdef double threshold
    cdef const uint8_t* is_haploid
    cdef int64_t n_haploid

    cdef void add_run(
        self, bf_run run, const uint8_t* is_haploid, int64_t times, const bf_kernels* kernels,
        Sums* sums,
    ) noexcept nogil
    cdef void add_sparse(
        self, const Block* block, const bf_kernels* kernels, Sums* sums
    ) noexcept nogil
    cdef void add_sample(self, const Reader* reader, size_t i, Sums* sums) noexcept nogil
    cdef void store_quality(self, const Sums* sums, int128 scale, int64_t row) noexcept nogil
