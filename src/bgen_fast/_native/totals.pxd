from libc.stdint cimport int64_t

from bgen_fast._native.block cimport Block
from bgen_fast._native.general cimport int128
from bgen_fast._native.leaves cimport bf_dosage_rule, bf_leaves, bf_run
from bgen_fast._native.runs cimport Chosen, Samples
from bgen_fast._native.scratch cimport Scratch
from bgen_fast._native.sink cimport Sink, Slot
from bgen_fast._native.status cimport Fault


# Exact sums over the called samples, where count is dosage times scale and Z is ploidy.
cdef struct Totals:
    int64_t n
    int64_t ploidy  # Z
    int64_t ploidy_squares  # Z^2
    int128 count
    int128 haploid_count
    int128 weighted_count  # Z count
    int128 squares  # count^2
    int128 second  # scale^2 E[copies^2]


cdef bint leaves_can_add(const Block* block) noexcept nogil
cdef void add_run(
    const bf_run* run, int allele, const bf_leaves* leaves, Totals* totals
) noexcept nogil
cdef int add_up(
    const Block* block, const Chosen* chosen, int allele, Scratch* scratch, Totals* totals,
    Fault* fault,
) noexcept nogil


cdef class DosageSink(Sink):
    cdef bf_dosage_rule rule
    cdef bint missing_is_mean

    cdef bint needs_mean(self, const Block* block) noexcept nogil
    cdef int find_rule(
        self, const Block* block, Slot slot, const Totals* known, Scratch* scratch,
        bf_dosage_rule* rule, Fault* fault,
    ) noexcept nogil


cdef class Stats(Sink):
    cdef double* out

    cdef void store(self, const Totals* totals, const Block* block, Slot slot) noexcept nogil
