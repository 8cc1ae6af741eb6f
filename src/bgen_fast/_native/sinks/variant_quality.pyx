"""The statistics of each variant, with its counts of calls and their Hardy-Weinberg test."""

cimport numpy as cnp
from libc.math cimport NAN
from libc.stdint cimport int8_t, int64_t, uint8_t
from libc.string cimport memset

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport (
    Copies, Reader, Sample, count_copies, int128, sample_at, sample_call,
    start_genotypes,
)
from bgen_fast._native.core.kernels cimport (
    BF_MISSING_BIT, BF_TRIPLES, bf_census, bf_kernels, bf_moments, bf_run,
)
from bgen_fast._native.core.runs cimport Cursor, Samples, next_run, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Slot
from bgen_fast._native.core.sparse cimport listed_run, n_exceptions
from bgen_fast._native.core.status cimport OK, Fault
from bgen_fast._native.sinks.hardy_weinberg cimport exact_p
from bgen_fast._native.sinks.statistics cimport (
    FREQUENCY, INFO, MAC, N_STATS, R2, Stats, Totals, add, derive, kernels_can_add,
)

cnp.import_array()

cdef enum:
    RUN_LENGTH = 8192


cdef inline void add_moments(
    Totals* totals, const bf_moments* sums, int ploidy, int128 times
) noexcept nogil:
    add(totals, times * sums.n, ploidy, times * sums.sum, times * sums.squares, times * sums.second)


cdef void add_false_diploids(
    bf_run run, const uint8_t* is_haploid, int64_t times, const bf_kernels* kernels, Sums* sums
) noexcept nogil:
    """Everybody else is made to look missing."""
    cdef uint8_t masked[6 * RUN_LENGTH]
    cdef bf_moments moments[2]
    cdef size_t i
    if run.shape == BF_TRIPLES:
        for i in range(6 * run.n):
            masked[i] = run.values[i] * is_haploid[i // 6]
        run.values = masked
    else:
        for i in range(run.n):
            masked[i] = (run.ploidy[i] if run.ploidy else 2) | BF_MISSING_BIT * (1 - is_haploid[i])
        run.ploidy = masked
    kernels.moments(&run, 1, moments)
    add_moments(&sums.false_diploids, &moments[1], 2, times)


cdef Totals counted_once(const Sums* sums, int128 scale) noexcept nogil:
    """The totals at twice the scale, where halving the false diploids' counts is exact."""
    cdef const Totals* men = &sums.false_diploids
    cdef Totals totals = sums.stored
    add(&totals, -men.n, 2, -men.count, -men.squares, -men.second)
    totals.count *= 2
    totals.weighted_count *= 2
    totals.squares *= 4
    totals.second *= 4
    add(&totals, men.n, 1, men.count, men.squares, 2 * scale * men.count)
    return totals


cdef class VariantQuality(Stats):
    """Besides `out`, fills `measures` with rows for maf and the p-value, and `counts` with three.

    `is_haploid` is None, or marks the chosen samples that count once though stored as diploid.
    A negative `threshold` spares the counts and the test, which then mean nothing.
    """

    def __init__(self, Samples samples, out, measures, counts, double threshold, is_haploid):
        Stats.__init__(self, samples, out, 1)
        self.measures = <double*>self.keep(measures, cnp.NPY_FLOAT64, 2 * self.n_rows)
        self.counts = <int64_t*>self.keep(counts, cnp.NPY_INT64, 3 * self.n_rows)
        self.threshold = threshold
        if is_haploid is not None:
            self.is_haploid = <uint8_t*>self.keep(is_haploid, cnp.NPY_BOOL, samples.chosen.n)
            self.n_haploid = is_haploid.sum()

    cdef void add_run(
        self, bf_run run, const uint8_t* is_haploid, int64_t times, const bf_kernels* kernels,
        Sums* sums,
    ) noexcept nogil:
        cdef int8_t calls[RUN_LENGTH]
        cdef bf_moments moments[2]
        cdef bf_census census
        cdef size_t i
        kernels.moments(&run, 1, moments)
        add_moments(&sums.stored, &moments[0], 1, times)
        add_moments(&sums.stored, &moments[1], 2, times)
        sums.stored.n_short += moments[1].n_short
        if is_haploid != NULL:
            add_false_diploids(run, is_haploid, times, kernels, sums)
        if self.threshold < 0:
            return
        kernels.calls(&run, 1, self.threshold, calls)
        for i in range(run.n if moments[0].n else 0):
            calls[i] |= -(run.ploidy[i] & 1)
        for i in range(run.n if is_haploid != NULL else 0):
            calls[i] |= -is_haploid[i]
        # Read as ploidy bytes, the calls 0, 1 and 2 are themselves, and -1 is a missing 63.
        kernels.census(<uint8_t*>calls, run.n, &census)
        cdef int64_t carriers = run.n - census.n_missing - census.n_called_empty
        cdef int64_t copies = census.ploidy_sum - 63 * census.n_missing
        sums.calls[0] += times * census.n_called_empty
        sums.calls[1] += times * (2 * carriers - copies)
        sums.calls[2] += times * (copies - carriers)

    cdef void add_sparse(
        self, const Block* block, const bf_kernels* kernels, Sums* sums
    ) noexcept nogil:
        cdef uint8_t marks[RUN_LENGTH]
        cdef size_t i, start = 0, last = n_exceptions(block)
        cdef int64_t haploid_bases = self.n_haploid
        cdef bf_run run
        while start < last:
            run = listed_run(block, start, min(<size_t>RUN_LENGTH, last - start))
            for i in range(run.n if self.n_haploid else 0):
                marks[i] = self.is_haploid[block.places[start + i]]
                haploid_bases -= marks[i]
            self.add_run(run, marks if self.n_haploid else NULL, 1, kernels, sums)
            start += run.n
        run, marks[0] = listed_run(block, last, 1), True
        self.add_run(run, NULL, block.n_like_base - haploid_bases, kernels, sums)
        if haploid_bases:
            self.add_run(run, marks, haploid_bases, kernels, sums)

    cdef void add_sample(self, const Reader* reader, size_t i, Sums* sums) noexcept nogil:
        cdef Sample sample = sample_at(reader, i)
        cdef int8_t call
        if sample.missing:
            return
        cdef Copies copies = count_copies(reader.block, sample, 1)
        cdef int128 squares = <int128>copies.count * copies.count
        add(&sums.stored, 1, sample.ploidy, copies.count, squares, copies.second)
        if sample.ploidy == 2 and self.n_haploid and self.is_haploid[i]:
            add(&sums.false_diploids, 1, 2, copies.count, squares, copies.second)
        elif sample.ploidy == 2 and self.threshold >= 0:
            call = sample_call(reader, sample, 1, self.threshold)
            if call >= 0:
                sums.calls[call] += 1

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Sums sums
        cdef Cursor cursor
        cdef Reader reader
        cdef const uint8_t* marks
        cdef size_t i
        memset(&sums, 0, sizeof(sums))
        if block.places != NULL:
            self.add_sparse(block, scratch.kernels, &sums)
        elif kernels_can_add(block):
            if start_runs(&cursor, block, &self.samples.chosen, RUN_LENGTH, scratch, fault):
                return fault.status
            while next_run(&cursor):
                marks = self.is_haploid + cursor.first if self.n_haploid else NULL
                self.add_run(cursor.run, marks, 1, scratch.kernels, &sums)
        else:
            if start_genotypes(&reader, block, &self.samples.chosen, scratch, fault):
                return fault.status
            for i in range(self.samples.chosen.n):
                self.add_sample(&reader, i, &sums)
        self.store(&sums.stored, block, slot)
        self.store_quality(&sums, block.scale, slot.row)
        return OK

    cdef void store_quality(self, const Sums* sums, int128 scale, int64_t row) noexcept nogil:
        cdef Totals totals = sums.stored
        cdef double stats[N_STATS]
        cdef int i
        if sums.false_diploids.n:
            totals = counted_once(sums, scale)
            scale *= 2
            derive(&totals, scale, stats)
            for i in range(N_STATS):
                if i in (FREQUENCY, MAC, INFO, R2):
                    self.out[i * self.n_rows + row] = stats[i]
        # One division, so that a frequency that lies on a limit equals it.
        cdef int128 copies = totals.ploidy * scale
        cdef int128 rarer = max(<int128>0, min(totals.count, copies - totals.count))
        self.measures[row] = <double>rarer / <double>copies if copies else NAN
        self.measures[self.n_rows + row] = exact_p(sums.calls[0], sums.calls[1], sums.calls[2])
        for i in range(3):
            self.counts[i * self.n_rows + row] = sums.calls[i]


def hardy_weinberg_p(int64_t n_hom0, int64_t n_het, int64_t n_hom1) -> float:
    return exact_p(n_hom0, n_het, n_hom1)
