"""The sinks that fill an array with a value, or a few, for each variant and sample.

Each takes a block through the C kernels where it fits them, and else through the general kernel.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN
from libc.stdint cimport int8_t, uint8_t, uint32_t
from libc.string cimport memset

from bgen_fast._native.core.block cimport GENOTYPE_LIMIT, Block, count_genotypes
from bgen_fast._native.core.general cimport (
    Reader, Sample, fill_genotypes, haplotype_share, sample_at, sample_call,
    sample_dosage, start_genotypes, start_reading,
)
from bgen_fast._native.core.kernels cimport (
    BF_DOUBLE, BF_MISSING_BIT, BF_PLOIDY_MASK, bf_dosage_rule, bf_element, bf_set_cell,
)
from bgen_fast._native.core.memory cimport load16, load32, reserve
from bgen_fast._native.core.permuted cimport (
    Permuted, hold_variant, plan_permuted, room_for_variant, write_held,
)
from bgen_fast._native.core.runs cimport Chosen, Cursor, Samples, all_of, next_run, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.sparse cimport spread, spread_past_cache, whole_stretch
from bgen_fast._native.core.status cimport OK, TOO_MANY_GENOTYPES, TOO_NARROW, UNPHASED, Fault, fail
from bgen_fast._native.sinks.statistics cimport (
    DosageOptions, Tally, dosage_options, find_rule, start_tally,
)

cnp.import_array()

cdef size_t PIECE = 8192


cdef extern from "past_cache.h":
    bint bf_bypass_pays()


BYPASS_PAYS = bf_bypass_pays()


# Where the values of some of a block's samples go.
cdef struct Row:
    const Chosen* chosen
    uint8_t* out
    size_t stride  # values a sample
    bf_element element  # for floats


cdef inline void store(const Row* row, size_t cell, double value) noexcept nogil:
    bf_set_cell(row.element, row.out, cell, value)


cdef inline uint8_t* cells_of(const Row* row, size_t sample) noexcept nogil:
    return row.out + sample * row.stride * <size_t>row.element


cdef class Dense(Sink):
    """Of a sparse block, only the listed samples are worked out, and then spread over the row.

    `out` is contiguous, with its axes in any order.
    """

    cdef Row first_row
    cdef size_t sample_size
    cdef Permuted permuted  # its `start` is NULL for a C-ordered array
    cdef public bint bypasses_cache

    def __init__(self, Samples samples, cnp.ndarray out, int type_number):
        Sink.__init__(self, samples, len(out))
        cdef size_t stride = out.shape[2] if out.ndim == 3 else 1
        cdef size_t itemsize = cnp.PyArray_ITEMSIZE(out)
        if not 2 <= out.ndim <= 3 or <size_t>out.shape[1] != samples.chosen.n:
            raise ValueError("the array does not fit the samples")
        ordered = out
        if not cnp.PyArray_IS_C_CONTIGUOUS(out):
            ordered = out.transpose(np.argsort(np.negative((<object>out).strides)))
        cdef void* start = self.keep(ordered, type_number, self.n_rows * samples.chosen.n * stride)
        if ordered is not out:
            plan_permuted(&self.permuted, out)
            self.group = self.permuted.group
        self.first_row = Row(&samples.chosen, <uint8_t*>start, stride, <bf_element>itemsize)
        self.sample_size = stride * itemsize
        self.takes_sparse = self.spreads = True

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Row listed = self.first_row
        cdef Chosen every = all_of(block.n_samples)
        cdef uint8_t* out = listed.out + slot.row * listed.chosen.n * self.sample_size
        if block.places != NULL:
            listed.chosen = &every
        if self.permuted.start != NULL:
            listed.out = room_for_variant(&self.permuted, block, slot.row, scratch, fault)
            if listed.out == NULL or self.fill(block, slot, &listed, scratch, fault):
                return fault.status
            hold_variant(&self.permuted, block, scratch)
            return OK
        if block.places == NULL:
            listed.out = out
            return self.fill(block, slot, &listed, scratch, fault)
        if reserve(&scratch.cells, every.n * self.sample_size, fault):
            return fault.status
        listed.out = scratch.cells.data
        if self.fill(block, slot, &listed, scratch, fault):
            return fault.status
        if self.bypasses_cache:
            spread_past_cache(block, listed.out, self.sample_size, out)
        else:
            spread(block, whole_stretch(block), listed.out, self.sample_size, out)
        return OK

    cdef void flush(self, Scratch* scratch) noexcept nogil:
        if self.permuted.start != NULL:
            write_held(&self.permuted, scratch)

    cdef int fill(
        self, const Block* block, Slot slot, const Row* row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        return OK


cdef int float_type(out) except -1:
    cdef size_t size = out.itemsize
    return cnp.NPY_FLOAT16 if size == 2 else cnp.NPY_FLOAT32 if size == 4 else cnp.NPY_FLOAT64


cdef int fill_dosages(
    const Block* block, const bf_dosage_rule* rule, const Row* row, Scratch* scratch, Fault* fault
) noexcept nogil:
    cdef Cursor cursor
    cdef Reader reader
    cdef size_t i
    if not block.fits_kernels:
        if start_reading(&reader, block, row.chosen, scratch, fault):
            return fault.status
        for i in range(row.chosen.n):
            store(row, i, sample_dosage(block, sample_at(&reader, i), rule))
        return OK
    if start_runs(&cursor, block, row.chosen, PIECE, scratch, fault):
        return fault.status
    while next_run(&cursor):
        scratch.kernels.dosages(&cursor.run, rule, row.element, cells_of(row, cursor.first))
    return OK


cdef const double* listed_dosages(
    const Block* block, const bf_dosage_rule* rule, Scratch* scratch, Fault* fault
) noexcept nogil:
    """Those of a sparse block's exceptions, then its base's; NULL on a fault."""
    cdef Chosen every = all_of(block.n_samples)
    if reserve(&scratch.cells, every.n * sizeof(double), fault):
        return NULL
    cdef Row row = Row(&every, scratch.cells.data, 1, BF_DOUBLE)
    return NULL if fill_dosages(block, rule, &row, scratch, fault) else <double*>row.out


cdef class Dosages(Dense):
    cdef DosageOptions options

    def __init__(self, Samples samples, out, allele, missing, bint double_haploids, standardize):
        Dense.__init__(self, samples, out, float_type(out))
        self.choose_allele(allele)
        self.options = dosage_options(missing, double_haploids, standardize)

    cdef int fill(
        self, const Block* block, Slot slot, const Row* row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Tally tally
        cdef bf_dosage_rule rule
        return (
            start_tally(self, block, slot, scratch, &tally, fault)
            or find_rule(self, &self.options, block, scratch, &tally, &rule, fault)
            or fill_dosages(block, &rule, row, scratch, fault)
        )


cdef class Probabilities(Dense):
    def __init__(self, Samples samples, out):
        Dense.__init__(self, samples, out, float_type(out))

    cdef int fill(
        self, const Block* block, Slot slot, const Row* row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef size_t stride = row.stride
        cdef size_t needed = count_genotypes(block.max_ploidy, block.n_alleles)
        cdef Cursor cursor
        if needed > GENOTYPE_LIMIT:
            return fail(fault, TOO_MANY_GENOTYPES, block.max_ploidy, block.n_alleles)
        if needed > stride:
            return fail(fault, TOO_NARROW, needed, stride)
        if not block.fits_kernels or stride < 3:
            return fill_each_genotype(block, row, scratch, fault)
        if start_runs(&cursor, block, row.chosen, PIECE, scratch, fault):
            return fault.status
        while next_run(&cursor):
            scratch.kernels.probabilities(
                &cursor.run, stride, row.element, cells_of(row, cursor.first)
            )
        return OK


cdef int fill_each_genotype(
    const Block* block, const Row* row, Scratch* scratch, Fault* fault
) noexcept nogil:
    cdef Reader reader
    cdef Sample sample
    cdef size_t i, j, filled
    if start_genotypes(&reader, block, row.chosen, scratch, fault):
        return fault.status
    for i in range(row.chosen.n):
        sample = sample_at(&reader, i)
        filled = 0 if sample.missing else fill_genotypes(&reader, sample)
        for j in range(row.stride):
            store(row, i * row.stride + j, reader.genotypes[j] if j < filled else NAN)
    return OK


cdef class Haplotypes(Dense):
    cdef bint split_unphased

    def __init__(self, Samples samples, out, allele, bint split_unphased):
        Dense.__init__(self, samples, out, float_type(out))
        self.choose_allele(allele)
        self.split_unphased = split_unphased

    cdef int fill(
        self, const Block* block, Slot slot, const Row* row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef size_t stride = row.stride
        cdef Tally tally
        cdef Cursor cursor
        if start_tally(self, block, slot, scratch, &tally, fault):
            return fault.status
        cdef int allele = tally.allele
        # Haploids have no phase, and producers flag them either way.
        if not (block.phased or self.split_unphased or block.max_ploidy < 2):
            return fail(fault, UNPHASED, 1, 0)
        if block.max_ploidy > stride:
            return fail(fault, TOO_NARROW, block.max_ploidy, stride)
        if not block.fits_kernels or stride < 2:
            return fill_each_haplotype(block, allele, row, scratch, fault)
        if start_runs(&cursor, block, row.chosen, PIECE, scratch, fault):
            return fault.status
        while next_run(&cursor):
            scratch.kernels.haplotypes(
                &cursor.run, allele, stride, row.element, cells_of(row, cursor.first)
            )
        return OK


cdef int fill_each_haplotype(
    const Block* block, int allele, const Row* row, Scratch* scratch, Fault* fault
) noexcept nogil:
    cdef Reader reader
    cdef Sample sample
    cdef size_t i, j
    cdef double share = NAN
    if start_reading(&reader, block, row.chosen, scratch, fault):
        return fault.status
    for i in range(row.chosen.n):
        sample = sample_at(&reader, i)
        for j in range(row.stride):
            if sample.missing or j >= sample.ploidy:
                share = NAN
            elif block.phased or j == 0:
                share = haplotype_share(block, sample, j, allele)
            store(row, i * row.stride + j, share)
    return OK


cdef class Calls(Dense):
    cdef double threshold

    def __init__(self, Samples samples, out, allele, double threshold):
        Dense.__init__(self, samples, out, cnp.NPY_INT8)
        self.choose_allele(allele)
        self.threshold = threshold

    cdef int fill(
        self, const Block* block, Slot slot, const Row* row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef int8_t* out = <int8_t*>row.out
        cdef Tally tally
        cdef Cursor cursor
        cdef Reader reader
        cdef size_t i
        if start_tally(self, block, slot, scratch, &tally, fault):
            return fault.status
        if block.fits_kernels:
            if start_runs(&cursor, block, row.chosen, PIECE, scratch, fault):
                return fault.status
            while next_run(&cursor):
                scratch.kernels.calls(&cursor.run, tally.allele, self.threshold, out + cursor.first)
            return OK
        if start_genotypes(&reader, block, row.chosen, scratch, fault):
            return fault.status
        for i in range(row.chosen.n):
            out[i] = sample_call(&reader, sample_at(&reader, i), tally.allele, self.threshold)
        return OK


cdef inline int fill_ploidy_bits(
    const Block* block, const Row* row, int shift, uint8_t mask, Scratch* scratch
) noexcept nogil:
    cdef const uint8_t* stored = block.ploidy
    cdef uint8_t* out = row.out
    cdef size_t i, n = row.chosen.n
    if row.chosen.index != NULL:
        scratch.kernels.gather(stored, 1, row.chosen.index, n, out)
        stored = out
    for i in range(n):
        out[i] = (stored[i] & mask) >> shift
    return OK


cdef class Ploidy(Dense):
    def __init__(self, Samples samples, out):
        Dense.__init__(self, samples, out, cnp.NPY_UINT8)

    cdef int fill(
        self, const Block* block, Slot slot, const Row* row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        if block.min_ploidy != block.max_ploidy:
            return fill_ploidy_bits(block, row, 0, BF_PLOIDY_MASK, scratch)
        memset(row.out, block.max_ploidy, row.chosen.n)
        return OK


cdef class Missing(Dense):
    def __init__(self, Samples samples, out):
        Dense.__init__(self, samples, out, cnp.NPY_BOOL)

    cdef int fill(
        self, const Block* block, Slot slot, const Row* row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef const uint32_t* index = row.chosen.index
        cdef const uint8_t* stored
        cdef uint8_t* out = row.out
        cdef size_t i
        if not block.triples:
            return fill_ploidy_bits(block, row, 7, BF_MISSING_BIT, scratch)
        for i in range(row.chosen.n):
            stored = block.values + 6 * (<size_t>index[i] if index != NULL else i)
            out[i] = load32(stored) | load16(stored + 4) == 0
        return OK
