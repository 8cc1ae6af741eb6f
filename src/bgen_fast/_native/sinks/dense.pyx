"""The sinks that fill an array with a value, or a few, for each variant and sample.

Each takes a block through the C kernels where it fits them, and else through the general kernel.
"""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN
from libc.stdint cimport int8_t, uint8_t, uint32_t
from libc.string cimport memset

from bgen_fast._native.core.block cimport GENOTYPE_LIMIT, Block, count_genotypes, count_stored
from bgen_fast._native.core.general cimport (
    Reader, Sample, fill_genotypes, haplotype_share, sample_at, sample_call,
    sample_dosage, start_genotypes, start_reading,
)
from bgen_fast._native.core.kernels cimport (
    BF_DOUBLE, BF_MISSING_BIT, BF_PLOIDY_MASK, bf_dosage_rule, bf_element, bf_set_cell,
)
from bgen_fast._native.core.memory cimport load16, load32, reserve
from bgen_fast._native.core.permuted cimport (
    Permuted, hold_cells, hold_runs, is_held_as_runs, plan_permuted, room_for_cells, write_held,
)
from bgen_fast._native.core.recipe cimport (
    CALLS, DOSAGES, HAPLOTYPES, NO_KERNEL, PROBABILITIES, Recipe, write_run,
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

cdef size_t RUN_LENGTH = 8192

cdef enum:
    INTERLEAVED_PIECE = 256


cdef extern from "past_cache.h":
    bint bf_bypass_pays()


BYPASS_PAYS = bf_bypass_pays()


# Where the cells of some of a block's samples go.
cdef struct Row:
    const Chosen* chosen
    uint8_t* out


cdef int write_runs(
    const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
) noexcept nogil:
    cdef Cursor cursor
    if start_runs(&cursor, block, row.chosen, RUN_LENGTH, scratch, fault):
        return fault.status
    while next_run(&cursor):
        write_run(recipe, &cursor.run, scratch.kernels, row.out + cursor.first * recipe.sample_size)
    return OK


cdef const double* listed_dosages(
    const Block* block, const bf_dosage_rule* rule, Scratch* scratch, Fault* fault
) noexcept nogil:
    """Those of a sparse block's exceptions, then its base's; NULL on a fault."""
    cdef Chosen every = all_of(block.n_samples)
    cdef Recipe recipe = Recipe(DOSAGES, BF_DOUBLE, 1, sizeof(double), rule[0], 0)
    if (
        reserve(&scratch.cells, every.n * sizeof(double), fault)
        or write_runs(block, &recipe, Row(&every, scratch.cells.data), scratch, fault)
    ):
        return NULL
    return <double*>scratch.cells.data


cdef class Dense(Sink):
    """Of a sparse block, only the listed samples are worked out, and then spread over the row.

    `out` is contiguous, with its axes in any order.
    """

    cdef uint8_t* start
    cdef Recipe recipe  # what every variant's has in common
    cdef Permuted permuted  # its `start` is NULL for a C-ordered array

    def __init__(self, Samples samples, cnp.ndarray out, int type_number):
        Sink.__init__(self, samples, len(out))
        cdef size_t n_cells = out.shape[2] if out.ndim == 3 else 1
        cdef size_t itemsize = cnp.PyArray_ITEMSIZE(out)
        if not 2 <= out.ndim <= 3 or <size_t>out.shape[1] != samples.chosen.n:
            raise ValueError("the array does not fit the samples")
        ordered = out
        if not cnp.PyArray_IS_C_CONTIGUOUS(out):
            ordered = out.transpose(np.argsort(np.negative((<object>out).strides)))
        self.start = <uint8_t*>self.keep(ordered, type_number, 0)
        if ordered is not out:
            plan_permuted(&self.permuted, out)
            self.group = self.permuted.group
        self.recipe.element = <bf_element>itemsize
        self.recipe.n_cells = n_cells
        self.recipe.sample_size = n_cells * itemsize
        self.takes_sparse = self.spreads = True

    @property
    def bypasses_cache(self) -> bool:
        return self.permuted.bypasses_cache

    @bypasses_cache.setter
    def bypasses_cache(self, bint value) -> None:
        self.permuted.bypasses_cache = value

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Recipe recipe = self.recipe
        cdef Chosen every = all_of(block.n_samples)
        cdef const Chosen* chosen = &self.samples.chosen
        cdef uint8_t* out = self.start + slot.row * chosen.n * recipe.sample_size
        cdef Row listed = Row(chosen, out)
        if block.places != NULL:
            listed.chosen = &every
        if self.prepare(block, slot, &recipe, scratch, fault):
            return fault.status
        if self.permuted.start != NULL:
            return self.hold(block, slot, &recipe, listed, scratch, fault)
        if block.places == NULL:
            return self.fill(block, &recipe, listed, scratch, fault)
        if reserve(&scratch.cells, every.n * recipe.sample_size, fault):
            return fault.status
        listed.out = scratch.cells.data
        if self.fill(block, &recipe, listed, scratch, fault):
            return fault.status
        if self.permuted.bypasses_cache:
            spread_past_cache(block, listed.out, recipe.sample_size, out)
        else:
            spread(block, whole_stretch(block), listed.out, recipe.sample_size, out)
        return OK

    cdef int hold(
        self, const Block* block, Slot slot, const Recipe* recipe, Row listed, Scratch* scratch,
        Fault* fault,
    ) noexcept nogil:
        if is_held_as_runs(block, recipe):
            return hold_runs(&self.permuted, block, recipe, listed.chosen, slot.row, scratch, fault)
        listed.out = room_for_cells(&self.permuted, block, slot.row, scratch, fault)
        if listed.out == NULL or self.fill(block, recipe, listed, scratch, fault):
            return fault.status
        hold_cells(&self.permuted, block, scratch)
        return OK

    cdef void flush(self, Scratch* scratch) noexcept nogil:
        if self.permuted.start != NULL:
            write_held(&self.permuted, scratch)

    cdef int fill(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        if recipe.kernel == NO_KERNEL:
            return self.fill_each(block, recipe, row, scratch, fault)
        return write_runs(block, recipe, row, scratch, fault)

    cdef int prepare(
        self, const Block* block, Slot slot, Recipe* recipe, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        """Check the variant, and complete its recipe."""
        return OK

    cdef int fill_each(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        """Fill the row of a variant whose recipe names no kernel."""
        return OK

    cdef int set_allele(
        self, const Block* block, Slot slot, Recipe* recipe, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Tally tally
        if start_tally(self, block, slot, scratch, &tally, fault):
            return fault.status
        recipe.rule.allele = tally.allele
        return OK


cdef int float_type(out) except -1:
    cdef size_t size = out.itemsize
    return cnp.NPY_FLOAT16 if size == 2 else cnp.NPY_FLOAT32 if size == 4 else cnp.NPY_FLOAT64


cdef class Dosages(Dense):
    cdef DosageOptions options

    def __init__(self, Samples samples, out, allele, missing, bint double_haploids, standardize):
        Dense.__init__(self, samples, out, float_type(out))
        self.choose_allele(allele)
        self.options = dosage_options(missing, double_haploids, standardize)

    cdef int prepare(
        self, const Block* block, Slot slot, Recipe* recipe, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Tally tally
        recipe.kernel = DOSAGES if block.fits_kernels else NO_KERNEL
        return (
            start_tally(self, block, slot, scratch, &tally, fault)
            or find_rule(self, &self.options, block, scratch, &tally, &recipe.rule, fault)
        )

    cdef int fill_each(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Reader reader
        cdef size_t i
        if start_reading(&reader, block, row.chosen, scratch, fault):
            return fault.status
        for i in range(row.chosen.n):
            dosage = sample_dosage(block, sample_at(&reader, i), &recipe.rule)
            bf_set_cell(recipe.element, row.out, i, dosage)
        return OK


cdef class Probabilities(Dense):
    def __init__(self, Samples samples, out):
        Dense.__init__(self, samples, out, float_type(out))

    cdef int prepare(
        self, const Block* block, Slot slot, Recipe* recipe, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef size_t needed = count_genotypes(block.max_ploidy, block.n_alleles)
        if needed > GENOTYPE_LIMIT:
            return fail(fault, TOO_MANY_GENOTYPES, block.max_ploidy, block.n_alleles)
        if needed > recipe.n_cells:
            return fail(fault, TOO_NARROW, needed, recipe.n_cells)
        recipe.kernel = PROBABILITIES if block.fits_kernels and recipe.n_cells >= 3 else NO_KERNEL
        return OK

    cdef int fill_each(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Reader reader
        cdef Sample sample
        cdef size_t i, j, filled
        if start_genotypes(&reader, block, row.chosen, scratch, fault):
            return fault.status
        for i in range(row.chosen.n):
            sample = sample_at(&reader, i)
            filled = 0 if sample.missing else fill_genotypes(&reader, sample)
            for j in range(recipe.n_cells):
                probability = reader.genotypes[j] if j < filled else NAN
                bf_set_cell(recipe.element, row.out, i * recipe.n_cells + j, probability)
        return OK


cdef class ProbabilitiesByHaplotype(Probabilities):
    """A phased sample has each haplotype's allele probabilities in turn."""

    cdef int prepare(
        self, const Block* block, Slot slot, Recipe* recipe, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        if not block.phased:
            return Probabilities.prepare(self, block, slot, recipe, scratch, fault)
        if count_stored(block, block.max_ploidy) > recipe.n_cells:
            return fail(fault, TOO_NARROW, count_stored(block, block.max_ploidy), recipe.n_cells)
        return OK

    cdef int fill_each(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Reader reader
        cdef Sample sample
        cdef size_t i, j, filled, k = block.n_alleles
        if not block.phased:
            return Probabilities.fill_each(self, block, recipe, row, scratch, fault)
        if block.fits_kernels and recipe.n_cells == 4:
            return interleave_alleles(block, recipe.element, row, scratch, fault)
        if start_reading(&reader, block, row.chosen, scratch, fault):
            return fault.status
        for i in range(row.chosen.n):
            sample = sample_at(&reader, i)
            filled = 0 if sample.missing else sample.ploidy * k
            for j in range(recipe.n_cells):
                share = haplotype_share(block, sample, j // k, j % k) if j < filled else NAN
                bf_set_cell(recipe.element, row.out, i * recipe.n_cells + j, share)
        return OK


cdef int interleave_alleles(
    const Block* block, bf_element element, Row row, Scratch* scratch, Fault* fault
) noexcept nogil:
    cdef double first[2 * INTERLEAVED_PIECE]
    cdef double second[2 * INTERLEAVED_PIECE]
    cdef Cursor cursor
    cdef uint8_t* out
    cdef size_t i
    if start_runs(&cursor, block, row.chosen, INTERLEAVED_PIECE, scratch, fault):
        return fault.status
    while next_run(&cursor):
        scratch.kernels.haplotypes(&cursor.run, 0, 2, BF_DOUBLE, first)
        scratch.kernels.haplotypes(&cursor.run, 1, 2, BF_DOUBLE, second)
        out = row.out + cursor.first * 4 * <size_t>element
        for i in range(2 * cursor.run.n):
            bf_set_cell(element, out, 2 * i, first[i])
            bf_set_cell(element, out, 2 * i + 1, second[i])
    return OK


cdef class Haplotypes(Dense):
    cdef bint split_unphased

    def __init__(self, Samples samples, out, allele, bint split_unphased):
        Dense.__init__(self, samples, out, float_type(out))
        self.choose_allele(allele)
        self.split_unphased = split_unphased

    cdef int prepare(
        self, const Block* block, Slot slot, Recipe* recipe, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        if self.set_allele(block, slot, recipe, scratch, fault):
            return fault.status
        # Haploids have no phase, and producers flag them either way.
        if not (block.phased or self.split_unphased or block.max_ploidy < 2):
            return fail(fault, UNPHASED, 1, 0)
        if block.max_ploidy > recipe.n_cells:
            return fail(fault, TOO_NARROW, block.max_ploidy, recipe.n_cells)
        recipe.kernel = HAPLOTYPES if block.fits_kernels and recipe.n_cells >= 2 else NO_KERNEL
        return OK

    cdef int fill_each(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Reader reader
        cdef Sample sample
        cdef size_t i, j
        cdef double share = NAN
        if start_reading(&reader, block, row.chosen, scratch, fault):
            return fault.status
        for i in range(row.chosen.n):
            sample = sample_at(&reader, i)
            for j in range(recipe.n_cells):
                if sample.missing or j >= sample.ploidy:
                    share = NAN
                elif block.phased or j == 0:
                    share = haplotype_share(block, sample, j, recipe.rule.allele)
                bf_set_cell(recipe.element, row.out, i * recipe.n_cells + j, share)
        return OK


cdef class Calls(Dense):
    def __init__(self, Samples samples, out, allele, double threshold):
        Dense.__init__(self, samples, out, cnp.NPY_INT8)
        self.choose_allele(allele)
        self.recipe.threshold = threshold

    cdef int prepare(
        self, const Block* block, Slot slot, Recipe* recipe, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        recipe.kernel = CALLS if block.fits_kernels else NO_KERNEL
        return self.set_allele(block, slot, recipe, scratch, fault)

    cdef int fill_each(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Reader reader
        cdef size_t i
        if start_genotypes(&reader, block, row.chosen, scratch, fault):
            return fault.status
        for i in range(row.chosen.n):
            (<int8_t*>row.out)[i] = sample_call(
                &reader, sample_at(&reader, i), recipe.rule.allele, recipe.threshold
            )
        return OK


cdef inline int fill_ploidy_bits(
    const Block* block, Row row, int shift, uint8_t mask, Scratch* scratch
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

    cdef int fill_each(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        if block.min_ploidy != block.max_ploidy:
            return fill_ploidy_bits(block, row, 0, BF_PLOIDY_MASK, scratch)
        memset(row.out, block.max_ploidy, row.chosen.n)
        return OK


cdef class Missing(Dense):
    def __init__(self, Samples samples, out):
        Dense.__init__(self, samples, out, cnp.NPY_BOOL)

    cdef int fill_each(
        self, const Block* block, const Recipe* recipe, Row row, Scratch* scratch, Fault* fault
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
