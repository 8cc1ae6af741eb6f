"""The sink that makes a line of VCF of each variant."""

cimport numpy as cnp
from cpython.buffer cimport PyBUF_READ
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcmp, memcpy, memset

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.general cimport (
    Reader, Sample, count_copies, sample_at, start_genotypes, start_reading,
)
from bgen_fast._native.core.kernels cimport BF_TRIPLES, bf_run
from bgen_fast._native.core.memory cimport (
    Buffer, extend, load16, load32, load64, release, reserve,
)
from bgen_fast._native.core.runs cimport Chosen, Cursor, Samples, next_run, start_runs
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.status cimport NO_MEMORY, OK, UNNAMED_ALLELE, Fault, fail
from bgen_fast._native.sinks.vcf_cells cimport Style, put_any, put_biallelic

cnp.import_array()

cdef enum:
    RUN_LENGTH = 4096
    FEWEST_PLACES = 4
    # With its separator: 10 places suit 32 bits, and a dosage may have 3 digits before them.
    WIDEST_NUMBER = 24
    WIDEST_ALLELE = 6
    # Of two alleles and two copies, at 32 bits.
    WIDEST_CELL = 64
    CACHE_BITS = 9
    # Equal neighbours are copied this many at a time.
    STRETCH = 8
    LONG_LINE = 1 << 14
    GATHERED_BYTES = 1 << 20


# The cells that a variant has had so far: imputed data repeats a few of them over and over.
cdef struct Cache:
    uint8_t texts[1 << CACHE_BITS][WIDEST_CELL]
    uint64_t values[1 << CACHE_BITS]
    uint8_t ploidy[1 << CACHE_BITS]
    uint8_t sizes[1 << CACHE_BITS]  # 0 where empty
    uint8_t stretch[STRETCH * WIDEST_CELL]
    uint64_t stretch_values
    size_t stretch_size  # 0 while there is none


cdef inline uint64_t item_at(const uint8_t* at, size_t item_size) noexcept nogil:
    if item_size == 2:
        return load16(at)
    if item_size == 4:
        return load32(at)
    return load64(at) if item_size == 8 else load32(at) | <uint64_t>load16(at + 4) << 32


cdef void remember(
    Cache* cache, size_t slot, const bf_run* run, uint64_t values, uint8_t ploidy,
    const Style* style,
) noexcept nogil:
    cdef uint8_t* text = cache.texts[slot]
    cache.sizes[slot] = put_biallelic(text, run, values, ploidy, style) - text
    cache.values[slot] = values
    cache.ploidy[slot] = ploidy


# The pointer keeps the compiler from inlining the rare case, so it inlines the common one.
cdef void (*on_miss)(
    Cache*, size_t, const bf_run*, uint64_t, uint8_t, const Style*
) noexcept nogil
on_miss = remember


cdef inline uint8_t* put_cached(
    uint8_t* out, const bf_run* run, uint64_t values, uint8_t ploidy, const Style* style,
    Cache* cache,
) noexcept nogil:
    cdef size_t slot = (values ^ <uint64_t>ploidy << 48) * 0x9E3779B97F4A7C15ULL >> 64 - CACHE_BITS
    cdef uint8_t* text = cache.texts[slot]
    if cache.sizes[slot] == 0 or cache.values[slot] != values or cache.ploidy[slot] != ploidy:
        on_miss(cache, slot, run, values, ploidy, style)
    cdef size_t size = cache.sizes[slot]
    memcpy(out, text, WIDEST_CELL // 2)
    if size > WIDEST_CELL // 2:
        memcpy(out, text, WIDEST_CELL)
    return out + size


cdef inline uint8_t* put_stretch(
    uint8_t* out, const bf_run* run, uint64_t values, const Style* style, Cache* cache
) noexcept nogil:
    """STRETCH called diploids with the same values."""
    cdef uint8_t* end = cache.stretch
    if cache.stretch_size == 0 or cache.stretch_values != values:
        for _ in range(STRETCH):
            end = put_cached(end, run, values, 2, style, cache)
        cache.stretch_size = end - cache.stretch
        cache.stretch_values = values
    # A fixed size is copied without a call.
    memcpy(out, cache.stretch, STRETCH * WIDEST_CELL // 4)
    if cache.stretch_size > STRETCH * WIDEST_CELL // 4:
        memcpy(out, cache.stretch, cache.stretch_size)
    return out + cache.stretch_size


cdef inline uint8_t* put_run(
    uint8_t* out, const bf_run* run, size_t item_size, const Style* style, Cache* cache
) noexcept nogil:
    cdef const uint8_t* items = run.values
    cdef const uint8_t* ploidy = run.ploidy
    cdef const uint8_t* at
    cdef size_t i, number, start, n = run.n
    for number in range((n + STRETCH - 1) // STRETCH):
        start = number * STRETCH
        at = items + start * item_size
        if (
            start + STRETCH <= n
            and memcmp(at, at + item_size, (STRETCH - 1) * item_size) == 0
            and (ploidy == NULL or load64(ploidy + start) == 0x0202020202020202ULL)
        ):
            out = put_stretch(out, run, item_at(at, item_size), style, cache)
            continue
        for i in range(start, min(start + STRETCH, n)):
            out = put_cached(
                out, run, item_at(items + i * item_size, item_size),
                2 if ploidy == NULL else ploidy[i], style, cache,
            )
    return out


cdef inline uint8_t* room_in(Buffer* line, size_t size, Fault* fault) noexcept nogil:
    """The end of the line, with that much room after it; NULL without memory."""
    cdef uint8_t* end = extend(line, size)
    if end == NULL:
        fail(fault, NO_MEMORY, line.used + size, 0)
    else:
        line.used -= size
    return end


cdef int without_second_allele(
    const Block* block, const Chosen* chosen, Scratch* scratch, Block* named, Fault* fault
) noexcept nogil:
    """The same samples as a block of one allele, if none may carry the other."""
    cdef Reader reader
    cdef Sample sample
    cdef size_t i
    if start_reading(&reader, block, chosen, scratch, fault):
        return fault.status
    for i in range(chosen.n):
        sample = sample_at(&reader, i)
        if not sample.missing and count_copies(block, sample, 1).count:
            return fail(fault, UNNAMED_ALLELE, 0, i)
    named[0] = block[0]
    named.n_alleles = 1
    named.fits_kernels = False
    return OK


cdef class VcfLines(Sink):
    """Holds up to `most_rows` lines at a time, and reuses their memory for each batch."""

    cdef Buffer* lines
    cdef size_t most_rows
    cdef Buffer gathered
    cdef const uint8_t[::1] sites
    cdef const int64_t[::1] site_bounds
    cdef bint reference_last
    cdef double threshold

    def __init__(self, Samples samples, size_t most_rows, bint reference_last, double threshold):
        Sink.__init__(self, samples, 0)
        self.reference_last = reference_last
        self.threshold = threshold
        self.lines = <Buffer*>calloc(most_rows + 1, sizeof(Buffer))
        if self.lines == NULL:
            raise MemoryError
        self.most_rows = most_rows

    def __dealloc__(self):
        for i in range(self.most_rows):
            release(&self.lines[i])
        free(self.lines)
        release(&self.gathered)

    def begin(self, sites, site_bounds) -> None:
        """Get ready for a batch, whose lines start with these packed texts."""
        if <size_t>len(site_bounds) > self.most_rows + 1:
            raise ValueError("the batch is too large")
        self.sites, self.site_bounds = sites, site_bounds
        self.n_rows = len(site_bounds) - 1

    def write_to(self, write) -> None:
        """Pass the batch to `write`, in pieces that last only until it returns."""
        cdef Buffer* line
        cdef uint8_t* end
        cdef int64_t i
        for i in range(self.n_rows):
            line = &self.lines[i]
            if line.used >= LONG_LINE or self.gathered.used >= GATHERED_BYTES:
                hand_over(&self.gathered, write)
                hand_over(line, write)
                continue
            end = extend(&self.gathered, line.used)
            if end == NULL:
                raise MemoryError
            memcpy(end, line.data, line.used)
        hand_over(&self.gathered, write)

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Buffer* line = &self.lines[slot.row]
        cdef int64_t start = self.site_bounds[slot.row]
        cdef size_t size = self.site_bounds[slot.row + 1] - start
        cdef Style style = Style(self.reference_last, self.threshold, 0, 1)
        cdef Block named
        if block.has_unnamed_allele:
            if without_second_allele(block, &self.samples.chosen, scratch, &named, fault):
                return fault.status
            block = &named
        # Enough places to tell every stored value from its neighbours.
        while style.places < FEWEST_PLACES or style.unit < block.scale:
            style.places += 1
            style.unit *= 10
        line.used = 0
        if room_in(line, size, fault) == NULL:
            return fault.status
        memcpy(line.data, &self.sites[start], size)
        line.used = size
        if (
            self.add_runs(line, block, &style, scratch, fault) if block.fits_kernels
            else self.add_each(line, block, &style, scratch, fault)
        ) or room_in(line, 1, fault) == NULL:
            return fault.status
        line.data[line.used] = c"\n"
        line.used += 1
        return OK

    cdef int add_runs(
        self, Buffer* line, const Block* block, const Style* style, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Cursor cursor
        cdef const bf_run* run = &cursor.run
        cdef Cache cache
        cdef uint8_t* out
        if start_runs(&cursor, block, &self.samples.chosen, RUN_LENGTH, scratch, fault):
            return fault.status
        memset(cache.sizes, 0, sizeof(cache.sizes))
        cache.stretch_size = 0
        while next_run(&cursor):
            out = room_in(line, run.n * WIDEST_CELL, fault)
            if out == NULL:
                return fault.status
            # Constant sizes give each shape its own loop.
            if run.shape == BF_TRIPLES:
                out = put_run(out, run, 6, style, &cache)
            elif run.width == 1:
                out = put_run(out, run, 2, style, &cache)
            elif run.width == 2:
                out = put_run(out, run, 4, style, &cache)
            else:
                out = put_run(out, run, 8, style, &cache)
            line.used = out - line.data
        return OK

    cdef int add_each(
        self, Buffer* line, const Block* block, const Style* style, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Reader reader
        cdef uint8_t* out
        cdef size_t i, widest
        if (
            start_genotypes(&reader, block, &self.samples.chosen, scratch, fault)
            or reserve(&scratch.runs, block.n_alleles * sizeof(double), fault)
        ):
            return fault.status
        widest = (reader.most_genotypes + block.n_alleles) * WIDEST_NUMBER
        widest += block.max_ploidy * WIDEST_ALLELE
        for i in range(self.samples.chosen.n):
            out = room_in(line, widest, fault)
            if out == NULL:
                return fault.status
            out = put_any(out, &reader, sample_at(&reader, i), <double*>scratch.runs.data, style)
            line.used = out - line.data
        return OK


cdef int hand_over(Buffer* buffer, write) except -1:
    if buffer.used:
        with PyMemoryView_FromMemory(<char*>buffer.data, buffer.used, PyBUF_READ) as view:
            write(view)
        buffer.used = 0
    return 0
