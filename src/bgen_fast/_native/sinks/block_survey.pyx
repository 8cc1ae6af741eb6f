"""The sink that notes how each block is encoded, and what is irregular in it."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint8_t, uint32_t

from bgen_fast._native.core.block cimport Block, count_genotypes, count_stored
from bgen_fast._native.core.general cimport Reader, Sample, exceeds_scale, sample_at, start_reading
from bgen_fast._native.core.kernels cimport bf_moments, bf_run
from bgen_fast._native.core.memory cimport load16, load32
from bgen_fast._native.core.runs cimport Chosen, Cursor, Samples, next_run, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.status cimport OK, Fault

cnp.import_array()

SURVEY_COLUMNS = (
    "phased",
    "bits",
    "min_ploidy",
    "max_ploidy",
    "n_genotypes",  # with ploidy taken as at least 2
    "surplus",
    "overstated",
    "n_above_one",  # called samples whose stored values add up to more than 1; only if thorough
    "sparse",  # read without being inflated; never if thorough
    "n_short",  # the like of n_above_one, for the triples that add up to well below 1
    "unnamed_allele",
    "from_tokens",  # sparse, or inflated without a library
    "n_alleles",
    "n_probabilities",  # as stored, for the highest ploidy that the block declares
)

cdef enum:
    N_COLUMNS = 14

cdef size_t RUN_LENGTH = 8192


cdef bint any_pair_exceeds(const bf_run* run) noexcept nogil:
    cdef const uint8_t* at = run.values
    cdef uint8_t narrow_scale = run.scale, narrow = 0
    cdef uint32_t wide = 0
    cdef size_t i
    if run.width == 1:
        for i in range(run.n):
            narrow |= at[2 * i] > <uint8_t>(narrow_scale - at[2 * i + 1])
    elif run.width == 2:
        for i in range(run.n):
            wide |= load16(at + 4 * i) > run.scale - load16(at + 4 * i + 2)
    else:
        for i in range(run.n):
            wide |= load32(at + 8 * i) > run.scale - load32(at + 8 * i + 4)
    return narrow or wide


cdef int count_above_one(
    const Block* block, const Chosen* chosen, Scratch* scratch, int64_t* count, Fault* fault
) noexcept nogil:
    cdef Cursor cursor
    cdef Reader reader
    cdef Sample sample
    cdef bint suspect = not block.fits_kernels
    cdef size_t i
    if block.phased and block.n_alleles <= 2:
        return OK
    if block.fits_kernels:
        if start_runs(&cursor, block, chosen, RUN_LENGTH, scratch, fault):
            return fault.status
        while not suspect and next_run(&cursor):
            suspect = any_pair_exceeds(&cursor.run)
    if not suspect:
        return OK
    if start_reading(&reader, block, chosen, scratch, fault):
        return fault.status
    for i in range(chosen.n):
        sample = sample_at(&reader, i)
        count[0] += not sample.missing and exceeds_scale(block, sample)
    return OK


cdef int count_short(
    const Block* block, const Chosen* chosen, Scratch* scratch, int64_t* count, Fault* fault
) noexcept nogil:
    cdef Cursor cursor
    cdef bf_moments sums[2]
    if start_runs(&cursor, block, chosen, RUN_LENGTH, scratch, fault):
        return fault.status
    while next_run(&cursor):
        scratch.kernels.moments(&cursor.run, 1, sums)
        count[0] += sums[1].n_short
    return OK


cdef class Survey(Sink):
    """Fills an int64 array with one column for each of SURVEY_COLUMNS."""

    cdef int64_t* out
    cdef bint thorough

    def __init__(self, Samples samples, out, bint thorough):
        Sink.__init__(self, samples, len(out))
        self.out = <int64_t*>self.keep(out, cnp.NPY_INT64, self.n_rows * N_COLUMNS)
        self.thorough = thorough
        self.takes_sparse = not thorough

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef int64_t* out = self.out + slot.row * N_COLUMNS
        out[0] = block.phased
        out[1] = block.bits
        out[2] = block.min_ploidy
        out[3] = block.max_ploidy
        out[4] = count_genotypes(max(block.max_ploidy, 2U), block.n_alleles)
        out[5] = block.surplus
        out[6] = block.overstated
        out[7] = 0
        out[8] = block.places != NULL
        out[9] = 0
        out[10] = block.has_unnamed_allele
        out[11] = block.from_tokens
        out[12] = block.n_alleles
        out[13] = count_stored(block, block.declared_ploidy)
        if self.thorough and block.triples:
            return count_short(block, &self.samples.chosen, scratch, &out[9], fault)
        if self.thorough:
            return count_above_one(block, &self.samples.chosen, scratch, &out[7], fault)
        return OK
