"""Exact sums over a variant's samples, and the statistics and means that follow from them."""

import numpy as np

cimport numpy as cnp
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memset

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport (
    Copies, Reader, Sample, count_copies, int128, sample_at, start_reading,
)
from bgen_fast._native.core.kernels cimport bf_dosage_rule, bf_kernels, bf_moments, bf_run
from bgen_fast._native.core.runs cimport Chosen, Cursor, Samples, next_run, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport MINOR_ALLELE, Sink, Slot
from bgen_fast._native.core.sparse cimport listed_run, n_exceptions
from bgen_fast._native.core.status cimport OK, Fault

STATS_COLUMNS = ("n_called", "frequency", "mac", "mean", "variance", "info", "r2")

cdef size_t RUN_LENGTH = 16384


cdef bint kernels_can_add(const Block* block) noexcept nogil:
    return block.fits_kernels and block.bits <= 16


cdef void add_run(
    const bf_run* run, int allele, const bf_kernels* kernels, Totals* totals
) noexcept nogil:
    cdef bf_moments sums[2]
    cdef int i
    kernels.moments(run, allele, sums)
    for i in range(2):
        add(totals, sums[i].n, i + 1, sums[i].sum, sums[i].squares, sums[i].second)
    totals.n_short += sums[1].n_short


cdef void add_sparse(
    const Block* block, int allele, const bf_kernels* kernels, Totals* totals
) noexcept nogil:
    cdef size_t start = 0
    cdef int128 times = block.n_like_base
    cdef bf_moments base[2]
    cdef bf_run run
    while start < n_exceptions(block):
        run = listed_run(block, start, min(RUN_LENGTH, n_exceptions(block) - start))
        add_run(&run, allele, kernels, totals)
        start += run.n
    run = listed_run(block, start, 1)
    kernels.moments(&run, allele, base)
    add(totals, times, 2, times * base[1].sum, times * base[1].squares, times * base[1].second)


cdef int add_up(
    const Block* block, const Chosen* chosen, int allele, Scratch* scratch, Totals* totals,
    Fault* fault,
) noexcept nogil:
    cdef Cursor cursor
    cdef Reader reader
    cdef Sample sample
    cdef Copies copies
    cdef size_t i
    memset(totals, 0, sizeof(Totals))
    if block.places != NULL:
        add_sparse(block, allele, scratch.kernels, totals)
        return OK
    if kernels_can_add(block):
        if start_runs(&cursor, block, chosen, RUN_LENGTH, scratch, fault):
            return fault.status
        while next_run(&cursor):
            add_run(&cursor.run, allele, scratch.kernels, totals)
        return OK
    if start_reading(&reader, block, chosen, scratch, fault):
        return fault.status
    for i in range(chosen.n):
        sample = sample_at(&reader, i)
        if not sample.missing:
            copies = count_copies(block, sample, allele)
            add(
                totals, 1, sample.ploidy, copies.count, <int128>copies.count * copies.count,
                copies.second,
            )
    return OK


cdef int start_tally(
    Sink sink, const Block* block, Slot slot, Scratch* scratch, Tally* tally, Fault* fault
) noexcept nogil:
    cdef Totals first
    tally.is_complete = False
    if sink.allele != MINOR_ALLELE:
        return sink.find_allele(block, slot, &tally.allele, fault)
    tally.allele = 1
    if complete_tally(sink, block, scratch, tally, fault):
        return fault.status
    # In layout 2, the two alleles of a variant have at least the whole ploidy between them.
    if (
        block.n_alleles == 2
        and not block.triples
        and 2 * tally.totals.count <= <int128>tally.totals.ploidy * block.scale
    ):
        return OK
    if add_up(block, &sink.samples.chosen, 0, scratch, &first, fault):
        return fault.status
    if first.count < tally.totals.count:
        tally.allele = 0
        tally.totals = first
    return OK


cdef int complete_tally(
    Sink sink, const Block* block, Scratch* scratch, Tally* tally, Fault* fault
) noexcept nogil:
    if tally.is_complete:
        return OK
    tally.is_complete = True
    return add_up(block, &sink.samples.chosen, tally.allele, scratch, &tally.totals, fault)


cdef DosageOptions dosage_options(missing, bint double_haploids, standardize) except *:
    """The arguments are the fields of a `DosageRule`."""
    cdef DosageOptions options
    options.missing_is_mean = isinstance(missing, str)
    options.only_centres = standardize == "center"
    options.rule = bf_dosage_rule(
        0, not double_haploids, 0 if options.missing_is_mean else missing, missing == "expected",
        standardize is not None, standardize == "hwe", 0, 0,
    )
    return options


cdef bint needs_mean(const DosageOptions* options, const Block* block) noexcept nogil:
    return options.rule.is_standardized or (
        options.missing_is_mean and (block.n_missing or block.triples)
    )


cdef void set_moments(
    const DosageOptions* options, const Totals* totals, int128 scale, bf_dosage_rule* rule
) noexcept nogil:
    """They come from exact sums, so a constant variant has a variance of exactly 0."""
    cdef int128 count = totals.count, squares = totals.squares
    cdef double whole = <double>(scale * (totals.ploidy if rule.moments_by_ploidy else totals.n))
    if whole == 0:
        return
    if rule.moments_by_ploidy:
        rule.mean = <double>count / whole
        rule.variance = rule.mean * (<double>(scale * totals.ploidy - count) / whole)
        return
    if not rule.halve_haploids:
        count += totals.haploid_count
        squares += 3 * totals.haploid_squares
    rule.mean = <double>count / whole
    rule.variance = <double>(totals.n * squares - count * count) / (whole * whole)
    if options.only_centres:
        rule.variance = 1


cdef int find_rule(
    Sink sink, const DosageOptions* options, const Block* block, Scratch* scratch, Tally* tally,
    bf_dosage_rule* rule, Fault* fault,
) noexcept nogil:
    """The rule for this variant, whose tally has been started."""
    rule[0] = options.rule
    rule.allele = tally.allele
    if block.n_missing == 0 or block.min_ploidy == block.max_ploidy == 2:
        rule.missing_by_ploidy = False
    if not needs_mean(options, block):
        return OK
    if complete_tally(sink, block, scratch, tally, fault):
        return fault.status
    if rule.is_standardized:
        set_moments(options, &tally.totals, block.scale, rule)
        return OK
    cdef int128 count = tally.totals.count
    if rule.missing_by_ploidy:
        if tally.totals.ploidy:
            rule.missing = 2 * (<double>count / (<double>block.scale * tally.totals.ploidy))
        return OK
    if not rule.halve_haploids:
        count += tally.totals.haploid_count
    if tally.totals.n:
        rule.missing = <double>count / (<double>block.scale * tally.totals.n)
    return OK


cdef double spread(const Totals* totals, int128 scale) noexcept nogil:
    """scale^2 times the sum of (dosage - ploidy frequency)^2."""
    cdef int128 count = totals.count
    cdef int128 weighted = totals.weighted_count
    cdef int128 squares = totals.squares
    # Counting the rarer allele gives the same answer with less cancellation.
    if 2 * count > totals.ploidy * scale:
        squares += (totals.ploidy_squares * scale - 2 * weighted) * scale
        weighted = totals.ploidy_squares * scale - weighted
        count = totals.ploidy * scale - count
    cdef double share = <double>count / totals.ploidy
    return max(
        0.0, <double>squares - share * (2 * <double>weighted - share * totals.ploidy_squares)
    )


cdef void derive(const Totals* totals, int128 scale, double* stats) noexcept nogil:
    cdef int128 others = totals.ploidy * scale - totals.count
    cdef double n_scale = <double>scale * totals.n
    cdef double binomial  # scale^2 P t (1 - t)
    cdef int i
    for i in range(N_STATS):
        stats[i] = NAN
    stats[N_CALLED] = totals.n
    # The three values of layouts 0 and 1 can add up to more than 1.
    stats[MAC] = <double>max(<int128>0, min(totals.count, others)) / <double>scale
    if totals.n:
        stats[MEAN] = <double>totals.count / n_scale
        stats[VARIANCE] = (
            <double>(totals.n * totals.squares - totals.count * totals.count) / (n_scale * n_scale)
        )
    if totals.ploidy == 0:
        return
    stats[FREQUENCY] = <double>totals.count / <double>(totals.ploidy * scale)
    stats[INFO] = 1
    if totals.count > 0 and others > 0:
        binomial = <double>totals.count * <double>others / totals.ploidy
        stats[INFO] = 1 - <double>(totals.second - totals.squares) / binomial
        stats[R2] = spread(totals, scale) / binomial


cdef class Stats(Sink):
    """Fills a float64 array with one row for each of STATS_COLUMNS.

    `n_short` counts each variant's samples whose three stored values add up to well below 1.
    `is_diploid` marks the variants in which all of the file's samples are.
    """

    def __init__(self, Samples samples, out, allele):
        Sink.__init__(self, samples, out.shape[1])
        self.out = <double*>self.keep(out, cnp.NPY_FLOAT64, N_STATS * self.n_rows)
        self.n_short = np.zeros(self.n_rows, np.int64)
        self.short_of = <int64_t*>self.keep(self.n_short, cnp.NPY_INT64, self.n_rows)
        self.is_diploid = np.zeros(self.n_rows, bool)
        self.diploid_of = <uint8_t*>self.keep(self.is_diploid, cnp.NPY_BOOL, self.n_rows)
        self.choose_allele(allele)
        self.takes_sparse = True

    cdef void store(self, const Totals* totals, const Block* block, Slot slot) noexcept nogil:
        cdef double stats[N_STATS]
        cdef int i
        derive(totals, block.scale, stats)
        self.short_of[slot.row] = totals.n_short
        self.diploid_of[slot.row] = block.min_ploidy == block.max_ploidy == 2
        for i in range(N_STATS):
            self.out[i * self.n_rows + slot.row] = stats[i]

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Tally tally
        if (
            start_tally(self, block, slot, scratch, &tally, fault)
            or complete_tally(self, block, scratch, &tally, fault)
        ):
            return fault.status
        self.store(&tally.totals, block, slot)
        return OK
