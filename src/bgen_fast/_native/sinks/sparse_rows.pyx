"""The sink that keeps the dosages that are not 0, as the rows of a sparse matrix."""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport Reader, sample_at, sample_dosage, start_reading
from bgen_fast._native.core.kernels cimport BF_FLOAT, bf_dosage_rule, bf_element
from bgen_fast._native.core.memory cimport Buffer, release, reserve
from bgen_fast._native.core.ndarray cimport address
from bgen_fast._native.core.runs cimport Cursor, Samples, next_run, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.sparse cimport n_exceptions
from bgen_fast._native.core.status cimport OK, Fault
from bgen_fast._native.sinks.dense cimport listed_dosages
from bgen_fast._native.sinks.statistics cimport (
    DosageOptions, Tally, dosage_options, find_rule, start_tally,
)

cnp.import_array()

cdef enum:
    RUN_LENGTH = 4096
    KERNEL_SLACK = 64


# A row under construction, with room for one entry more than it will have.
cdef struct Entries:
    void* values
    uint32_t* samples
    size_t count
    bf_element element


cdef inline void add_entry(Entries* row, size_t sample, double dosage) noexcept nogil:
    row.samples[row.count] = sample
    if row.element == BF_FLOAT:
        (<float*>row.values)[row.count] = <float>dosage
        row.count += <float>dosage != 0
    else:
        (<double*>row.values)[row.count] = dosage
        row.count += dosage != 0


cdef Entries add_sparse(Entries row, const Block* block, const double* dosages) noexcept nogil:
    cdef size_t i, last = n_exceptions(block), sample = 0, stop
    if dosages[last] == 0:
        for i in range(last):
            add_entry(&row, block.places[i], dosages[i])
        return row
    for i in range(last + 1):
        stop = block.places[i] if i < last else last + block.n_like_base
        while sample < stop:
            add_entry(&row, sample, dosages[last])
            sample += 1
        if i < last:
            add_entry(&row, sample, dosages[i])
            sample += 1
    return row


cdef Entries add_runs(Entries row, Cursor* cursor, const bf_dosage_rule* rule) noexcept nogil:
    cdef uint16_t position[RUN_LENGTH + KERNEL_SLACK]
    cdef double dosage[RUN_LENGTH + KERNEL_SLACK]
    cdef size_t i, count, first
    while next_run(cursor):
        count = cursor.kernels.deviations(&cursor.run, rule, 0, RUN_LENGTH, position, dosage)
        first = cursor.first
        for i in range(count):
            add_entry(&row, first + position[i], dosage[i])
    return row


cdef class SparseRows(Sink):
    """`counts` has each row's number of entries, and `counted` its allele."""

    cdef readonly object counts
    cdef readonly object counted
    cdef int64_t* count_of
    cdef int32_t* allele_of
    cdef Buffer* rows  # each the values, then the samples
    cdef size_t item_size
    cdef DosageOptions options

    def __init__(
        self, Samples samples, int64_t n_rows, dtype, allele, missing, bint double_haploids,
        standardize,
    ):
        Sink.__init__(self, samples, n_rows)
        self.choose_allele(allele)
        self.options = dosage_options(missing, double_haploids, standardize)
        self.takes_sparse = True
        if standardize is not None or dtype not in (np.float32, np.float64):
            raise ValueError("sparse rows hold plain dosages, as float32 or float64")
        self.item_size = np.dtype(dtype).itemsize
        self.counts, self.counted = np.zeros(n_rows, np.int64), np.zeros(n_rows, np.int32)
        self.count_of = <int64_t*>address(self.counts, cnp.NPY_INT64, n_rows)
        self.allele_of = <int32_t*>address(self.counted, cnp.NPY_INT32, n_rows)
        self.rows = <Buffer*>calloc(n_rows + 1, sizeof(Buffer))
        if self.rows == NULL:
            raise MemoryError

    def __dealloc__(self):
        cdef int64_t row
        for row in range(self.n_rows if self.rows != NULL else 0):
            release(&self.rows[row])
        free(self.rows)

    def move_into(self, data, indices, size_t start) -> int:
        """Move every row to these arrays from the entry `start` on, and return the end."""
        cdef size_t i, count, size = self.item_size, stop = start
        cdef int64_t row
        cdef bint is_wide = indices.itemsize == 8
        cdef const uint32_t* samples
        for row in range(self.n_rows):
            stop += self.rows[row].used // (size + 4)
        cdef char* values = <char*>address(
            data, cnp.NPY_FLOAT32 if size == 4 else cnp.NPY_FLOAT64, stop
        )
        cdef void* places = address(indices, cnp.NPY_INT64 if is_wide else cnp.NPY_INT32, stop)
        with nogil:
            for row in range(self.n_rows):
                count = self.rows[row].used // (size + 4)
                if count == 0:
                    continue
                samples = <uint32_t*>(self.rows[row].data + count * size)
                memcpy(values + start * size, self.rows[row].data, count * size)
                if is_wide:
                    for i in range(count):
                        (<int64_t*>places)[start + i] = samples[i]
                else:
                    memcpy(<int32_t*>places + start, samples, count * 4)
                release(&self.rows[row])
                start += count
        return stop

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef size_t i, size = self.item_size, most = self.samples.chosen.n + 1
        cdef const double* dosages = NULL
        cdef Tally tally
        cdef bf_dosage_rule rule
        cdef Cursor cursor
        cdef Reader reader
        if (
            start_tally(self, block, slot, scratch, &tally, fault)
            or find_rule(self, &self.options, block, scratch, &tally, &rule, fault)
            or reserve(&scratch.pending, most * (size + 4), fault)
        ):
            return fault.status
        cdef Entries row = Entries(
            scratch.pending.data, <uint32_t*>(scratch.pending.data + most * size), 0,
            <bf_element>size,
        )
        if block.places != NULL:
            dosages = listed_dosages(block, &rule, scratch, fault)
            if dosages == NULL:
                return fault.status
            row = add_sparse(row, block, dosages)
        elif block.fits_kernels:
            if start_runs(&cursor, block, &self.samples.chosen, RUN_LENGTH, scratch, fault):
                return fault.status
            row = add_runs(row, &cursor, &rule)
        else:
            if start_reading(&reader, block, &self.samples.chosen, scratch, fault):
                return fault.status
            for i in range(self.samples.chosen.n):
                add_entry(&row, i, sample_dosage(block, sample_at(&reader, i), &rule))

        cdef Buffer* kept = self.rows + slot.row
        if row.count:
            if reserve(kept, row.count * (size + 4), fault):
                return fault.status
            kept.used = row.count * (size + 4)
            memcpy(kept.data, row.values, row.count * size)
            memcpy(kept.data + row.count * size, row.samples, row.count * 4)
        self.count_of[slot.row] = row.count
        self.allele_of[slot.row] = rule.allele
        return OK
