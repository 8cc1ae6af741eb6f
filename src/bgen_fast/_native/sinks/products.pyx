"""Products of the dosage matrix with other matrices, without building it.

Samples are cut into tiles whose rows of the other matrix fit the cache. In each tile, a variant
is kept either as a constant (0 or 2) with the few samples that differ from it, or in full. A worker
collects variants in that form, then takes them through the tiles together.
"""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport SIZE_MAX, int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memcpy, memset

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport Reader, sample_at, sample_dosage, start_reading
from bgen_fast._native.core.kernels cimport (
    BF_DOUBLE, bf_dosage_rule, bf_kernels, bf_run, bf_scaled, bf_scaling, bf_scaling_for,
)
from bgen_fast._native.core.memory cimport load_short, reserve
from bgen_fast._native.core.runs cimport Cursor, Samples, next_run, run_of, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.sparse cimport Stretch, n_exceptions, spread
from bgen_fast._native.core.status cimport OK, Fault
from bgen_fast._native.core.system cimport atomic_load, atomic_store, sched_yield
from bgen_fast._native.sinks.dense cimport listed_dosages
from bgen_fast._native.sinks.statistics cimport (
    Stats, Tally, Totals, add_run, complete_tally, dosage_options, find_rule,
    kernels_can_add, needs_mean, start_tally,
)

cnp.import_array()

cdef enum:
    KERNEL_SLACK = 64
    IN_FULL = -1

# How much a worker collects before it must pass over the other matrix.
cdef size_t MOST_PENDING = 24 << 20
# A matrix this small stays in the cache, so nothing is gained by collecting.
cdef size_t CACHED_MATRIX = 1 << 19


cdef int constant_of(const Block* block, int allele) noexcept nogil:
    """The dosage of a sparse block's base if it is a certain homozygote, else IN_FULL."""
    cdef size_t size = block.bits // 4
    cdef uint64_t values = load_short(block.values + n_exceptions(block) * size, size)
    if values == 0:
        return 2 * allele
    if values == block.scale | (<uint64_t>block.scale << block.bits if block.phased else 0):
        return 2 - 2 * allele
    return IN_FULL


cdef void scale_segment(Segment* segment, bf_scaling by) noexcept nogil:
    cdef double* x = <double*>segment.x
    cdef size_t i
    if segment.position != NULL:
        segment.base = bf_scaled(segment.base, by)
        by.centre = 0
    for i in range(segment.count):
        x[i] = bf_scaled(x[i], by)


cdef inline size_t most_listed(size_t n, size_t k) noexcept nogil:
    # With one column, the full form is multiplied a vector at a time, so it wins sooner.
    return n // (8 if k == 1 else 3)


cdef class Product(Sink):
    def __init__(
        self, Samples samples, int64_t n_rows, size_t k, allele, missing, bint double_haploids,
        standardize,
    ):
        Sink.__init__(self, samples, n_rows)
        self.choose_allele(allele)
        self.options = dosage_options(missing, double_haploids, standardize)
        self.takes_sparse = True
        if k == 0:
            raise ValueError("a product needs at least one column")
        self.bounds = samples.run_bounds(TILE)
        self.n_tiles = len(self.bounds) - 1
        self.tile_start = <const int64_t*>self.keep(self.bounds, cnp.NPY_INT64, self.n_tiles + 1)
        self.k = k
        self.largest = (
            sizeof(Collected)
            + self.n_tiles * (sizeof(Segment) + sizeof(double))
            + (samples.chosen.n + KERNEL_SLACK) * sizeof(double)
        )
        self.capacity = self.largest + min(MOST_PENDING, 32 * self.largest)

    cdef uint8_t* collect_run(
        self, const bf_run* run, const bf_dosage_rule* rule, const bf_kernels* kernels, int* base,
        Segment* segment, uint8_t* room,
    ) noexcept nogil:
        """Returns the end of what was written. `base` carries one tile's choice to the next."""
        cdef uint16_t position[TILE + KERNEL_SLACK]
        cdef size_t limit = most_listed(run.n, self.k)
        cdef size_t count = SIZE_MAX
        cdef double* x = <double*>room
        if base[0] != IN_FULL:
            count = kernels.deviations(run, rule, base[0], limit, position, x)
            if count == SIZE_MAX:
                base[0] = 2 - base[0]
                count = kernels.deviations(run, rule, base[0], limit, position, x)
        if count == SIZE_MAX:
            # A short tile says little about the rest of the variant.
            if run.n >= TILE // 8:
                base[0] = IN_FULL
            kernels.dosages(run, rule, BF_DOUBLE, x)
            segment[0] = Segment(x, NULL, run.n, 0)
            return <uint8_t*>(x + run.n)
        memcpy(x + count, position, count * sizeof(uint16_t))
        segment[0] = Segment(x, <uint16_t*>(x + count), count, base[0])
        return <uint8_t*>(x + count + (count + 3) // 4)

    cdef uint8_t* collect_sparse(
        self, const Block* block, const double* dosages, const bf_dosage_rule* rule,
        const bf_kernels* kernels, Segment* segments, uint8_t* room,
    ) noexcept nogil:
        """Makes the very segments that the inflated block would, so that sums round alike."""
        cdef uint8_t values[4 * TILE]
        cdef uint8_t ploidy[TILE]
        cdef bf_run run = run_of(block)
        cdef Stretch tile = Stretch(0, 0, 0, 0)
        cdef int base = 0, constant = constant_of(block, rule.allele)
        cdef size_t number, i, count, last = n_exceptions(block)
        cdef double* x
        cdef uint16_t* position
        run.values = values
        run.ploidy = ploidy if block.n_missing else NULL
        for number in range(self.n_tiles):
            tile = Stretch(
                tile.stop, self.tile_start[number + 1], tile.stop_exception, tile.stop_exception
            )
            while tile.stop_exception < last and block.places[tile.stop_exception] < tile.stop:
                tile.stop_exception += 1
            count = tile.stop_exception - tile.first_exception
            run.n = tile.stop - tile.start
            if base == IN_FULL or base != constant or count > most_listed(run.n, self.k):
                spread(block, tile, block.values, block.bits // 4, values)
                spread(block, tile, block.ploidy, 1, ploidy)
                room = self.collect_run(&run, rule, kernels, &base, segments + number, room)
                continue
            x = <double*>room
            position = <uint16_t*>(x + count)
            for i in range(count):
                x[i] = dosages[tile.first_exception + i] - base
                position[i] = block.places[tile.first_exception + i] - tile.start
            segments[number] = Segment(x, position, count, base)
            room = <uint8_t*>(x + count + (count + 3) // 4)
        return room

    cdef int collect(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Tally tally
        cdef bf_dosage_rule rule
        cdef Cursor cursor
        cdef Reader reader
        cdef const double* dosages
        cdef size_t i, tile
        cdef int base = 0
        if start_tally(self, block, slot, scratch, &tally, fault):
            return fault.status
        cdef bint adds_runs = (
            self.stats is not None
            and block.places == NULL
            and not tally.is_complete
            and not needs_mean(&self.options, block)
            and kernels_can_add(block)
        )
        if adds_runs:
            memset(&tally.totals, 0, sizeof(Totals))
        elif self.stats is not None and complete_tally(self, block, scratch, &tally, fault):
            return fault.status
        if find_rule(self, &self.options, block, scratch, &tally, &rule, fault):
            return fault.status
        # Where all samples are scaled alike, the few that differ from a constant stay few.
        cdef bf_scaling scaling = bf_scaling_for(&rule, block.max_ploidy)
        cdef bint scales_segments = rule.is_standardized and (
            not rule.moments_by_ploidy or block.min_ploidy == block.max_ploidy
        )
        if scales_segments:
            rule = bf_dosage_rule(rule.allele, rule.halve_haploids, scaling.centre, 0, 0, 0, 0, 0)
        elif rule.is_standardized:
            base = IN_FULL
        if scratch.pending.used + self.largest > self.capacity:
            self.flush(scratch)
        if scratch.pending.used == 0 and reserve(&scratch.pending, self.capacity, fault):
            return fault.status

        cdef Collected* variant = collected_at(scratch, scratch.pending.used)
        cdef Segment* segments = segments_of(variant)
        cdef uint8_t* room = <uint8_t*>(segments + self.n_tiles)
        if block.places != NULL:
            dosages = listed_dosages(block, &rule, scratch, fault)
            if dosages == NULL:
                return fault.status
            room = self.collect_sparse(block, dosages, &rule, scratch.kernels, segments, room)
        elif block.fits_kernels:
            if start_runs(&cursor, block, &self.samples.chosen, TILE, scratch, fault):
                return fault.status
            while next_run(&cursor):
                room = self.collect_run(&cursor.run, &rule, scratch.kernels, &base, segments, room)
                segments += 1
                if adds_runs:
                    add_run(&cursor.run, rule.allele, scratch.kernels, &tally.totals)
        else:
            if start_reading(&reader, block, &self.samples.chosen, scratch, fault):
                return fault.status
            for i in range(self.samples.chosen.n):
                (<double*>room)[i] = sample_dosage(block, sample_at(&reader, i), &rule)
            for tile in range(self.n_tiles):
                i = self.tile_start[tile + 1] - self.tile_start[tile]
                segments[tile] = Segment(<double*>room, NULL, i, 0)
                room += i * sizeof(double)
        for tile in range(self.n_tiles if scales_segments else 0):
            scale_segment(segments_of(variant) + tile, scaling)
        if self.stats is not None:
            self.stats.store(&tally.totals, block, slot)
        variant.slot = slot
        variant.size = room - <uint8_t*>variant
        scratch.pending.used += variant.size
        return OK


cdef class Dot(Product):
    """out = dosages @ y. With `stats`, that sink is served in the same pass."""

    cdef const double* weights
    cdef const double* tile_weights
    cdef double* squares
    cdef const double* y
    cdef const double* tile_sums
    cdef double* out

    def __init__(
        self, Samples samples, y, out, allele, missing, bint double_haploids, standardize,
        Stats stats,
    ):
        Product.__init__(
            self, samples, len(out), y.shape[1], allele, missing, double_haploids, standardize
        )
        if stats is not None and (stats.samples is not samples or stats.n_rows != self.n_rows):
            raise ValueError("the statistics are of another selection")
        self.stats = stats
        self.y = <const double*>self.keep(y, cnp.NPY_FLOAT64, samples.chosen.n * self.k)
        self.out = <double*>self.keep(out, cnp.NPY_FLOAT64, self.n_rows * self.k)
        sums = np.zeros((self.n_tiles, self.k))
        for tile in range(self.n_tiles):
            np.einsum("ij->j", y[self.tile_start[tile]:self.tile_start[tile + 1]], out=sums[tile])
        self.tile_sums = <const double*>self.keep(sums, cnp.NPY_FLOAT64, self.n_tiles * self.k)

    def add_squares(self, weights, squares) -> None:
        """squares += dosages**2 @ weights, too."""
        self.weights = <const double*>self.keep(weights, cnp.NPY_FLOAT64, self.samples.chosen.n)
        self.squares = <double*>self.keep(squares, cnp.NPY_FLOAT64, self.n_rows)
        sums = np.array([tile.sum() for tile in np.split(weights, self.bounds[1:])])
        self.tile_weights = <const double*>self.keep(sums, cnp.NPY_FLOAT64, self.n_tiles)

    cdef void square(
        self, const Segment* segment, size_t tile, const bf_kernels* kernels, double* total
    ) noexcept nogil:
        cdef double gains[TILE]
        cdef double twice_base = 2 * segment.base
        cdef size_t i
        for i in range(segment.count):
            gains[i] = segment.x[i] * (segment.x[i] + twice_base)
        kernels.dot(
            gains, segment.position, segment.count, self.weights + self.tile_start[tile], 1, total
        )
        total[0] += segment.base * segment.base * self.tile_weights[tile]

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        memset(self.out + slot.row * self.k, 0, self.k * sizeof(double))
        if self.collect(block, slot, scratch, fault):
            return fault.status
        if self.samples.chosen.n * self.k * sizeof(double) <= CACHED_MATRIX:
            self.flush(scratch)
        return OK

    cdef void flush(self, Scratch* scratch) noexcept nogil:
        cdef const Collected* variant
        cdef const Segment* segment
        cdef double* sums
        cdef size_t tile, place, j
        for tile in range(self.n_tiles):
            place = 0
            while place < scratch.pending.used and not atomic_load(&self.abandoned):
                variant = collected_at(scratch, place)
                segment = segments_of(variant) + tile
                sums = self.out + variant.slot.row * self.k
                scratch.kernels.dot(
                    segment.x, segment.position, segment.count,
                    self.y + self.tile_start[tile] * self.k, self.k, sums,
                )
                for j in range(self.k if segment.base else 0):
                    sums[j] += segment.base * self.tile_sums[tile * self.k + j]
                if self.squares != NULL:
                    self.square(segment, tile, scratch.kernels, self.squares + variant.slot.row)
                place += variant.size
        scratch.pending.used = 0


cdef class Score(Product):
    """out += dosages.T @ weights, once `finish` has been called.

    Each tile takes the variants in the order of their turns, so the sums round alike whichever
    thread decoded what. Workers follow one another through the tiles.
    """

    cdef const double* weights
    cdef double* out
    cdef int64_t* turn  # the turn that each tile waits for
    cdef double* constants  # what every sample of a tile has still to gain

    def __init__(
        self, Samples samples, weights, out, allele, missing, bint double_haploids, standardize
    ):
        Product.__init__(
            self, samples, len(weights), weights.shape[1], allele, missing, double_haploids,
            standardize,
        )
        self.weights = <const double*>self.keep(weights, cnp.NPY_FLOAT64, self.n_rows * self.k)
        self.out = <double*>self.keep(out, cnp.NPY_FLOAT64, samples.chosen.n * self.k)
        self.turn = <int64_t*>self.keep(np.zeros(self.n_tiles + 1, np.int64), cnp.NPY_INT64, 1)
        self.constants = <double*>self.keep(np.zeros(self.n_tiles * self.k), cnp.NPY_FLOAT64, 0)

    def finish(self) -> None:
        cdef size_t tile, i, j
        with nogil:
            for tile in range(self.n_tiles):
                for i in range(<size_t>self.tile_start[tile], <size_t>self.tile_start[tile + 1]):
                    for j in range(self.k):
                        self.out[i * self.k + j] += self.constants[tile * self.k + j]

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        if self.collect(block, slot, scratch, fault):
            return fault.status
        self.apply_pending(scratch, False)
        return OK

    cdef void flush(self, Scratch* scratch) noexcept nogil:
        self.apply_pending(scratch, True)

    cdef void apply_pending(self, Scratch* scratch, bint wait) noexcept nogil:
        cdef const Collected* variant
        while scratch.pending_done < scratch.pending.used:
            variant = collected_at(scratch, scratch.pending_done)
            if not wait and self.n_tiles and atomic_load(self.turn) != variant.slot.turn:
                return
            self.apply(variant, scratch.kernels)
            scratch.pending_done += variant.size
        scratch.pending_done = scratch.pending.used = 0

    cdef void apply(self, const Collected* variant, const bf_kernels* kernels) noexcept nogil:
        cdef const double* weights = self.weights + variant.slot.row * self.k
        cdef const Segment* segment
        cdef size_t tile, j
        for tile in range(self.n_tiles):
            while atomic_load(self.turn + tile) != variant.slot.turn:
                if atomic_load(&self.abandoned):
                    return
                sched_yield()
            segment = segments_of(variant) + tile
            kernels.add_scaled(
                segment.x, segment.position, segment.count, weights, self.k,
                self.out + self.tile_start[tile] * self.k,
            )
            for j in range(self.k if segment.base else 0):
                self.constants[tile * self.k + j] += segment.base * weights[j]
            atomic_store(self.turn + tile, variant.slot.turn + 1)
