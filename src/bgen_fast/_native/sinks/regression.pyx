"""The sums of a regression of many traits, each on its own subset of the samples, in one pass.

A subset lists either the samples that it has or those that it lacks, whichever are fewer. In the
second case its sums are those of everyone, less those of the listed samples.
"""

cimport numpy as cnp
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t
from libc.string cimport memset

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport Reader, start_genotypes
from bgen_fast._native.core.kernels cimport BF_TRIPLES, bf_kernels, bf_run
from bgen_fast._native.core.memory cimport reserve
from bgen_fast._native.core.runs cimport Cursor, Samples, next_run, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Slot
from bgen_fast._native.core.sparse cimport listed_run, n_exceptions
from bgen_fast._native.core.status cimport Fault
from bgen_fast._native.core.system cimport atomic_load
from bgen_fast._native.sinks.products cimport (
    TILE, Collected, Product, Segment, collected_at, segments_of,
)
from bgen_fast._native.sinks.statistics cimport Totals, kernels_can_add
from bgen_fast._native.sinks.variant_quality cimport Sums, VariantQuality

cnp.import_array()

TILE_SAMPLES = TILE


cdef struct Subset:
    const uint8_t* bits  # one for each sample, set if it is listed
    const int64_t* starts  # of each tile's part of `places`
    const uint32_t* places  # of the listed samples, within their tiles


cdef inline bint is_listed(Subset subset, size_t sample) noexcept nogil:
    return subset.bits[sample >> 3] >> (sample & 7) & 1


cdef Totals less(Totals whole, const Totals* part) noexcept nogil:
    whole.n -= part.n
    whole.ploidy -= part.ploidy
    whole.ploidy_squares -= part.ploidy_squares
    whole.count -= part.count
    whole.haploid_count -= part.haploid_count
    whole.haploid_squares -= part.haploid_squares
    whole.weighted_count -= part.weighted_count
    whole.squares -= part.squares
    whole.second -= part.second
    whole.n_short -= part.n_short
    return whole


cdef class SubsetQuality(VariantQuality):
    """Has a row for each variant and subset. `frequency` gets that of the dosages as stored.

    `lists_absent` marks the subsets that list the samples that they lack. `listed_haploids` counts
    each one's listed samples in `is_haploid`.
    """

    cdef size_t n_subsets
    cdef size_t n_tiles
    cdef const int64_t* tile_start
    cdef const uint8_t* bits
    cdef const int64_t* starts
    cdef const uint32_t* places
    cdef const uint8_t* lists_absent
    cdef const int64_t* listed_haploids
    cdef double* frequency

    def __init__(
        self, Samples samples, out, measures, counts, double threshold, is_haploid, frequency,
        bits, starts, places, lists_absent, listed_haploids,
    ):
        VariantQuality.__init__(self, samples, out, measures, counts, threshold, is_haploid)
        bounds = samples.run_bounds(TILE)
        cdef size_t n = len(lists_absent)
        self.n_subsets, self.n_tiles = n, len(bounds) - 1
        if starts.shape != (n, len(bounds)) or bits.shape != (n, (samples.chosen.n + 7) // 8):
            raise ValueError("the subsets are of other samples")
        self.tile_start = <const int64_t*>self.keep(bounds, cnp.NPY_INT64, len(bounds))
        self.bits = <const uint8_t*>self.keep(bits, cnp.NPY_UINT8, bits.size)
        self.starts = <const int64_t*>self.keep(starts, cnp.NPY_INT64, starts.size)
        self.places = <const uint32_t*>self.keep(places, cnp.NPY_UINT32, starts.max())
        self.lists_absent = <const uint8_t*>self.keep(lists_absent, cnp.NPY_BOOL, n)
        self.listed_haploids = <const int64_t*>self.keep(listed_haploids, cnp.NPY_INT64, n)
        self.frequency = <double*>self.keep(frequency, cnp.NPY_FLOAT64, self.n_rows)

    cdef inline Subset subset(self, size_t number) noexcept nogil:
        return Subset(
            self.bits + number * ((self.samples.chosen.n + 7) // 8),
            self.starts + number * (self.n_tiles + 1),
            self.places,
        )

    cdef void add_picked(
        self, bf_run run, const uint32_t* index, size_t count, const uint8_t* marks,
        const bf_kernels* kernels, Sums* sums,
    ) noexcept nogil:
        """Some samples of a run, at most TILE. `marks` are those of the picked ones."""
        cdef uint8_t values[6 * TILE]
        cdef uint8_t ploidy[TILE]
        kernels.gather(
            run.values, run.width * (3 if run.shape == BF_TRIPLES else 2), index, count, values
        )
        run.values, run.n = values, count
        if run.ploidy != NULL:
            kernels.gather(run.ploidy, 1, index, count, ploidy)
            run.ploidy = ploidy
        self.add_run(run, marks if self.n_haploid else NULL, 1, kernels, sums)

    cdef void add_listed_exceptions(
        self, const Block* block, size_t number, const bf_kernels* kernels, Sums* sums
    ) noexcept nogil:
        cdef uint32_t index[TILE]
        cdef uint8_t marks[TILE]
        cdef Subset subset = self.subset(number)
        cdef size_t i, count, next = 0, last = n_exceptions(block)
        cdef int64_t n_bases = subset.starts[self.n_tiles] - subset.starts[0]
        cdef int64_t haploid_bases = self.listed_haploids[number]
        if n_bases == 0:
            return
        while next < last:
            count = 0
            while next < last and count < TILE:
                index[count] = next
                count += is_listed(subset, block.places[next])
                next += 1
            for i in range(count if self.n_haploid else 0):
                marks[i] = self.is_haploid[block.places[index[i]]]
                haploid_bases -= marks[i]
            self.add_picked(listed_run(block, 0, 0), index, count, marks, kernels, sums)
            n_bases -= count
        marks[0] = True
        self.add_run(listed_run(block, last, 1), NULL, n_bases - haploid_bases, kernels, sums)
        if haploid_bases:
            self.add_run(listed_run(block, last, 1), marks, haploid_bases, kernels, sums)

    cdef void add_tile(
        self, bf_run run, size_t tile, const bf_kernels* kernels, Sums* sums
    ) noexcept nogil:
        cdef uint8_t marks[TILE]
        cdef const uint8_t* is_haploid = NULL
        cdef const uint32_t* index
        cdef Subset subset
        cdef size_t number, count
        if self.n_haploid:
            is_haploid = self.is_haploid + self.tile_start[tile]
        self.add_run(run, is_haploid, 1, kernels, sums + self.n_subsets)
        for number in range(self.n_subsets):
            subset = self.subset(number)
            index = subset.places + subset.starts[tile]
            count = subset.starts[tile + 1] - subset.starts[tile]
            if count and self.n_haploid:
                kernels.gather(is_haploid, 1, index, count, marks)
            if count:
                self.add_picked(run, index, count, marks, kernels, sums + number)

    cdef void add_each(self, const Reader* reader, Sums* sums) noexcept nogil:
        cdef Subset subset
        cdef size_t number, tile, i
        for i in range(self.samples.chosen.n):
            self.add_sample(reader, i, sums + self.n_subsets)
        for number in range(self.n_subsets):
            subset = self.subset(number)
            for tile in range(self.n_tiles):
                for i in range(<size_t>subset.starts[tile], <size_t>subset.starts[tile + 1]):
                    self.add_sample(reader, self.tile_start[tile] + subset.places[i], sums + number)

    cdef const Totals* measure(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        """Returns the totals of everyone, or NULL on a fault."""
        cdef Cursor cursor
        cdef Reader reader
        cdef size_t number, i, tile = 0
        if reserve(&scratch.cells, (self.n_subsets + 1) * sizeof(Sums), fault):
            return NULL
        cdef Sums* sums = <Sums*>scratch.cells.data
        cdef Sums* everyone = sums + self.n_subsets
        memset(sums, 0, (self.n_subsets + 1) * sizeof(Sums))
        if block.places != NULL:
            self.add_sparse(block, scratch.kernels, everyone)
            for number in range(self.n_subsets):
                self.add_listed_exceptions(block, number, scratch.kernels, sums + number)
        elif kernels_can_add(block):
            if start_runs(&cursor, block, &self.samples.chosen, TILE, scratch, fault):
                return NULL
            while next_run(&cursor):
                self.add_tile(cursor.run, tile, scratch.kernels, sums)
                tile += 1
        elif start_genotypes(&reader, block, &self.samples.chosen, scratch, fault):
            return NULL
        else:
            self.add_each(&reader, sums)

        slot.row *= self.n_subsets
        for number in range(self.n_subsets):
            if self.lists_absent[number]:
                sums.stored = less(everyone.stored, &sums.stored)
                sums.false_diploids = less(everyone.false_diploids, &sums.false_diploids)
                for i in range(3):
                    sums.calls[i] = everyone.calls[i] - sums.calls[i]
            self.store(&sums.stored, block, slot)
            self.store_quality(sums, block.scale, slot.row)
            self.frequency[slot.row] = NAN
            if sums.stored.ploidy:
                self.frequency[slot.row] = (
                    <double>sums.stored.count / (<double>block.scale * sums.stored.ploidy)
                )
            sums += 1
            slot.row += 1
        return &everyone.stored


# Give its constructor &array[0]: Cython would copy a whole array through the pointer.
cdef struct Entries:
    const double* x
    const uint16_t* position  # NULL: one x for every sample of the tile
    size_t count


cdef class Regression(Product):
    """Adds to `out`, which is zeros of shape (2, variants, sums).

    In its first half x is the dosage less the variant's entry in `centres`, or 0 if missing. In
    the second, x is the ploidy of a missing sample, or else 0. The sums are, in order:

    - x times each trait;
    - x times each covariate, and then x squared, over everyone;
    - the same over the listed samples of each of the first `n_plain` subsets;
    - for each column of `weights`, x times it times each covariate;
    - x squared times each column of `weights`.
    """

    cdef SubsetQuality quality
    cdef const double* traits
    cdef const double* covariates
    cdef const double* weights
    cdef size_t n_traits, n_covariates, n_weights, n_plain, width
    cdef double* out
    cdef double* centres
    cdef uint8_t* may_lack_calls

    def __init__(
        self, SubsetQuality quality not None, traits, covariates, weights, size_t n_plain, out,
        centres, may_lack_calls,
    ):
        cdef size_t n = quality.samples.chosen.n
        self.n_traits, self.n_covariates = traits.shape[1], covariates.shape[1]
        self.n_weights, self.n_plain = weights.shape[1], n_plain
        self.width = self.n_traits + (self.n_covariates + 1) * (1 + n_plain + self.n_weights)
        # No dosage is negative, so a missing sample is collected as minus its ploidy.
        Product.__init__(self, quality.samples, len(centres), self.width, 1, -2.0, False, None)
        self.options.rule.missing_by_ploidy = True
        if n_plain > quality.n_subsets or quality.n_rows != self.n_rows * quality.n_subsets:
            raise ValueError("the subsets are of another selection")
        self.quality = quality
        self.traits = <double*>self.keep(traits, cnp.NPY_FLOAT64, n * self.n_traits)
        self.covariates = <double*>self.keep(covariates, cnp.NPY_FLOAT64, n * self.n_covariates)
        self.weights = <double*>self.keep(weights, cnp.NPY_FLOAT64, n * self.n_weights)
        self.out = <double*>self.keep(out, cnp.NPY_FLOAT64, 2 * self.n_rows * self.width)
        self.centres = <double*>self.keep(centres, cnp.NPY_FLOAT64, self.n_rows)
        self.may_lack_calls = <uint8_t*>self.keep(may_lack_calls, cnp.NPY_BOOL, self.n_rows)

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef const Totals* everyone = self.quality.measure(block, slot, scratch, fault)
        if everyone == NULL:
            return fault.status
        # Sums of dosages near 2 would lose the few samples that differ in their rounding.
        self.centres[slot.row] = 2 * (
            block.min_ploidy == block.max_ploidy == 2
            and everyone.count > everyone.n * <int64_t>block.scale
        )
        self.may_lack_calls[slot.row] = <size_t>everyone.n < self.samples.chosen.n
        return self.collect(block, slot, scratch, fault)

    cdef void flush(self, Scratch* scratch) noexcept nogil:
        cdef double zeros[TILE]
        cdef const Collected* variant
        cdef size_t tile, place
        memset(zeros, 0, sizeof(zeros))
        for tile in range(self.n_tiles):
            place = 0
            while place < scratch.pending.used and not atomic_load(&self.abandoned):
                variant = collected_at(scratch, place)
                self.add_segment(
                    segments_of(variant)[tile], tile, variant.slot.row, scratch.kernels, zeros
                )
                place += variant.size
        scratch.pending.used = 0

    cdef void add_segment(
        self, Segment segment, size_t tile, int64_t row, const bf_kernels* kernels, double* zeros
    ) noexcept nogil:
        cdef double x[TILE]
        cdef double ploidy[TILE + 1]
        cdef uint16_t missing[TILE + 1]
        cdef Entries called = Entries(segment.x, segment.position, segment.count)
        cdef double centre = self.centres[row], shift = segment.base - centre
        cdef size_t i, n_missing = 0
        if shift and segment.position != NULL:
            called = Entries(&x[0], NULL, self.tile_start[tile + 1] - self.tile_start[tile])
            for i in range(called.count):
                x[i] = shift
            for i in range(segment.count):
                x[segment.position[i]] += segment.x[i]
        elif shift or self.may_lack_calls[row]:
            called.x = x
            for i in range(segment.count):
                x[i] = segment.x[i] + shift
        for i in range(called.count if self.may_lack_calls[row] else 0):
            if x[i] < -centre:
                missing[n_missing] = called.position[i] if called.position != NULL else i
                ploidy[n_missing], x[i] = -centre - x[i], 0
                n_missing += 1
        if called.count > n_missing:
            self.add_entries(called, tile, kernels, zeros, self.out + row * self.width)
        if n_missing:
            self.add_entries(
                Entries(&ploidy[0], &missing[0], n_missing), tile, kernels, zeros,
                self.out + (self.n_rows + row) * self.width,
            )

    cdef void add_entries(
        self, Entries entries, size_t tile, const bf_kernels* kernels, double* zeros, double* sums
    ) noexcept nogil:
        cdef double squares[TILE]
        cdef size_t i, first = self.tile_start[tile]
        cdef size_t n_covariates = self.n_covariates, n_weights = self.n_weights
        cdef const double* weights = self.weights + first * n_weights
        kernels.dot(
            entries.x, entries.position, entries.count, self.traits + first * self.n_traits,
            self.n_traits, sums,
        )
        sums += self.n_traits
        if self.n_plain:
            self.add_plain(entries, tile, kernels, sums)
            self.add_listed(entries, tile, kernels, zeros, sums + n_covariates + 1)
        sums += (n_covariates + 1) * (1 + self.n_plain)
        if n_weights:
            kernels.cross(
                entries.x, entries.position, entries.count, weights, n_weights,
                self.covariates + first * n_covariates, n_covariates, sums,
            )
            for i in range(entries.count):
                squares[i] = entries.x[i] * entries.x[i]
            sums += n_weights * n_covariates
            kernels.dot(squares, entries.position, entries.count, weights, n_weights, sums)

    cdef void add_plain(
        self, Entries entries, size_t tile, const bf_kernels* kernels, double* sums
    ) noexcept nogil:
        cdef size_t k = self.n_covariates
        cdef const double* covariates = self.covariates + self.tile_start[tile] * k
        if k:
            kernels.dot(entries.x, entries.position, entries.count, covariates, k, sums)
        kernels.dot(entries.x, NULL, entries.count, entries.x, 1, sums + k)

    cdef void add_listed(
        self, Entries entries, size_t tile, const bf_kernels* kernels, double* zeros, double* sums
    ) noexcept nogil:
        """Goes through the entries or through a subset's list, whichever is shorter."""
        cdef double x[TILE + 1]
        cdef uint16_t position[TILE + 1]
        cdef const double* by_sample = entries.x if entries.position == NULL else NULL
        cdef const uint32_t* places
        cdef Subset subset
        cdef size_t number, i, count, n_listed, first = self.tile_start[tile]
        for number in range(self.n_plain):
            subset, count = self.quality.subset(number), 0
            places = subset.places + subset.starts[tile]
            n_listed = subset.starts[tile + 1] - subset.starts[tile]
            if entries.position != NULL and entries.count <= n_listed:
                for i in range(entries.count):
                    x[count], position[count] = entries.x[i], entries.position[i]
                    count += is_listed(subset, first + entries.position[i])
            elif n_listed:
                if by_sample == NULL:
                    by_sample = zeros
                    for i in range(entries.count):
                        zeros[entries.position[i]] = entries.x[i]
                for i in range(n_listed):
                    x[count], position[count] = by_sample[places[i]], places[i]
                    count += by_sample[places[i]] != 0
            if count:
                self.add_plain(Entries(&x[0], &position[0], count), tile, kernels, sums)
            sums += self.n_covariates + 1
        for i in range(entries.count if by_sample == zeros else 0):
            zeros[entries.position[i]] = 0
