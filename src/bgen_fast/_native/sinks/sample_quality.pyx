"""Counts, for each sample, the variants in which it is missing, heterozygous or not called."""

cimport numpy as cnp
from libc.stdint cimport INT16_MAX, int8_t, int16_t, int64_t, uint8_t, uint32_t
from libc.string cimport memset

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport (
    Reader, Sample, sample_at, sample_call, start_genotypes,
)
from bgen_fast._native.core.kernels cimport BF_TRIPLES, bf_kernels, bf_run
from bgen_fast._native.core.memory cimport load16, load32, reserve
from bgen_fast._native.core.runs cimport Cursor, Samples, next_run, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.sparse cimport listed_run, n_exceptions
from bgen_fast._native.core.status cimport OK, Fault
from bgen_fast._native.core.system cimport atomic_exchange, atomic_store, sched_yield

cnp.import_array()

cdef enum:
    RUN_LENGTH = 8192


# A worker's own counts, which lie in `Scratch.pending` and are followed by those of each sample.
cdef struct Pending:
    int64_t n_variants
    # What every sample has still to gain, from the bases of sparse blocks.
    int64_t het
    int64_t uncalled


cdef struct Counts:
    int16_t* missing
    int16_t* het
    int16_t* uncalled  # no diploid call, for whatever reason


cdef class SampleQuality(Sink):
    """Adds to `out`, whose rows are those of `Counts`. Sums of integers have no order."""

    cdef int64_t* out
    cdef double threshold
    cdef int64_t is_locked

    def __init__(self, Samples samples, int64_t n_rows, out, double threshold):
        Sink.__init__(self, samples, n_rows)
        self.out = <int64_t*>self.keep(out, cnp.NPY_INT64, 3 * samples.chosen.n)
        self.threshold = threshold
        self.takes_sparse = True

    cdef void call_diploids(
        self, bf_run run, const bf_kernels* kernels, int8_t* calls
    ) noexcept nogil:
        cdef size_t i
        kernels.calls(&run, 1, self.threshold, calls)
        for i in range(run.n if run.ploidy else 0):
            calls[i] |= -(run.ploidy[i] & 1)

    cdef void add_run(
        self, bf_run run, size_t first, const bf_kernels* kernels, Counts to
    ) noexcept nogil:
        cdef int8_t calls[RUN_LENGTH]
        cdef const uint8_t* stored
        cdef size_t i
        self.call_diploids(run, kernels, calls)
        for i in range(run.n):
            to.het[first + i] += calls[i] == 1
        for i in range(run.n):
            to.uncalled[first + i] += calls[i] < 0
        for i in range(run.n if run.ploidy else 0):
            to.missing[first + i] += run.ploidy[i] >> 7
        for i in range(run.n if run.shape == BF_TRIPLES else 0):
            stored = run.values + 6 * i
            to.missing[first + i] += load32(stored) | load16(stored + 4) == 0

    cdef void add_sparse(
        self, const Block* block, const bf_kernels* kernels, Pending* pending, Counts to
    ) noexcept nogil:
        cdef int8_t calls[RUN_LENGTH]
        cdef size_t i, start = 0, last = n_exceptions(block)
        cdef uint32_t place
        cdef bf_run run
        self.call_diploids(listed_run(block, last, 1), kernels, calls)
        cdef int het = calls[0] == 1, uncalled = calls[0] < 0
        pending.het += het
        pending.uncalled += uncalled
        while start < last:
            run = listed_run(block, start, min(<size_t>RUN_LENGTH, last - start))
            self.call_diploids(run, kernels, calls)
            for i in range(run.n):
                place = block.places[start + i]
                to.het[place] += (calls[i] == 1) - het
                to.uncalled[place] += (calls[i] < 0) - uncalled
                if run.ploidy:
                    to.missing[place] += run.ploidy[i] >> 7
            start += run.n

    cdef int add_each(
        self, const Block* block, Scratch* scratch, Counts to, Fault* fault
    ) noexcept nogil:
        cdef Reader reader
        cdef Sample sample
        cdef int8_t call
        cdef size_t i
        if start_genotypes(&reader, block, &self.samples.chosen, scratch, fault):
            return fault.status
        for i in range(self.samples.chosen.n):
            sample = sample_at(&reader, i)
            call = sample_call(&reader, sample, 1, self.threshold) if sample.ploidy == 2 else -1
            to.missing[i] += sample.missing != 0
            to.het[i] += call == 1
            to.uncalled[i] += call < 0
        return OK

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef size_t n = self.samples.chosen.n, size = sizeof(Pending) + 3 * n * sizeof(int16_t)
        cdef Cursor cursor
        if scratch.pending.used and (<Pending*>scratch.pending.data).n_variants == INT16_MAX:
            self.flush(scratch)
        if scratch.pending.used == 0:
            if reserve(&scratch.pending, size, fault):
                return fault.status
            memset(scratch.pending.data, 0, size)
            scratch.pending.used = size
        cdef Pending* pending = <Pending*>scratch.pending.data
        cdef int16_t* own = <int16_t*>(pending + 1)
        cdef Counts counts = Counts(own, own + n, own + 2 * n)
        pending.n_variants += 1
        if block.places != NULL:
            self.add_sparse(block, scratch.kernels, pending, counts)
            return OK
        if not block.fits_kernels:
            return self.add_each(block, scratch, counts, fault)
        if start_runs(&cursor, block, &self.samples.chosen, RUN_LENGTH, scratch, fault):
            return fault.status
        while next_run(&cursor):
            self.add_run(cursor.run, cursor.first, scratch.kernels, counts)
        return OK

    cdef void flush(self, Scratch* scratch) noexcept nogil:
        if scratch.pending.used == 0:
            return
        cdef const Pending* pending = <Pending*>scratch.pending.data
        cdef const int16_t* own = <int16_t*>(pending + 1)
        cdef int64_t* out = self.out
        cdef int64_t het = pending.het, uncalled = pending.uncalled
        cdef size_t i, n = self.samples.chosen.n
        while atomic_exchange(&self.is_locked, True):
            sched_yield()
        for i in range(n):
            out[i] += own[i]
            out[n + i] += own[n + i] + het
            out[2 * n + i] += own[2 * n + i] + uncalled
        atomic_store(&self.is_locked, False)
        scratch.pending.used = 0
