from libc.stdint cimport int64_t, uint8_t

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport int128
from bgen_fast._native.core.kernels cimport bf_dosage_rule, bf_kernels, bf_run
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.status cimport Fault


cdef enum:
    N_CALLED
    FREQUENCY
    MAC
    MEAN
    VARIANCE
    INFO
    R2
    N_STATS


# Exact sums over the called samples, where count is dosage times scale and Z is ploidy.
cdef struct Totals:
    int64_t n
    int64_t ploidy  # Z
    int64_t ploidy_squares  # Z^2
    int128 count
    int128 haploid_count
    int128 haploid_squares
    int128 weighted_count  # Z count
    int128 squares  # count^2
    int128 second  # scale^2 E[copies^2]
    int64_t n_short  # triples that add up to well below 1


# The allele that is counted in a variant, and its totals if they have been needed.
cdef struct Tally:
    int allele
    bint is_complete
    Totals totals


cdef struct DosageOptions:
    bf_dosage_rule rule  # but for the allele and the moments
    bint only_centres
    bint missing_is_mean  # over samples, or with `missing_by_ploidy` over their copies


cdef inline void add(
    Totals* totals, int64_t n, int64_t ploidy, int128 count, int128 squares, int128 second
) noexcept nogil:
    totals.n += n
    totals.ploidy += n * ploidy
    totals.ploidy_squares += n * ploidy * ploidy
    totals.count += count
    totals.haploid_count += count if ploidy == 1 else 0
    totals.haploid_squares += squares if ploidy == 1 else 0
    totals.weighted_count += count * ploidy
    totals.squares += squares
    totals.second += second


cdef void derive(const Totals* totals, int128 scale, double* stats) noexcept nogil
cdef bint kernels_can_add(const Block* block) noexcept nogil
cdef void add_run(
    const bf_run* run, int allele, const bf_kernels* kernels, Totals* totals
) noexcept nogil
cdef int start_tally(
    Sink sink, const Block* block, Slot slot, Scratch* scratch, Tally* tally, Fault* fault
) noexcept nogil
cdef int complete_tally(
    Sink sink, const Block* block, Scratch* scratch, Tally* tally, Fault* fault
) noexcept nogil
cdef DosageOptions dosage_options(missing, bint double_haploids, standardize) except *
cdef bint needs_mean(const DosageOptions* options, const Block* block) noexcept nogil
cdef int find_rule(
    Sink sink, const DosageOptions* options, const Block* block, Scratch* scratch, Tally* tally,
    bf_dosage_rule* rule, Fault* fault,
) noexcept nogil


cdef class Stats(Sink):
    cdef double* out
    cdef readonly object n_short
    cdef int64_t* short_of
    cdef readonly object is_diploid
    cdef uint8_t* diploid_of

    cdef void store(self, const Totals* totals, const Block* block, Slot slot) noexcept nogil
