"""The sink that builds each block again for the chosen samples, with the same stored integers."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from bgen_fast._native.write.bit_writer cimport BitWriter, flush_bits, put_bits
from bgen_fast._native.core.block cimport FIXED_FIELDS, MAX_PLOIDY, Block, values_per_sample
from bgen_fast._native.core.general cimport Reader, start_reading
from bgen_fast._native.core.kernels cimport BF_PLOIDY_MASK, bf_census, bf_kernels
from bgen_fast._native.core.memory cimport Buffer, load64, load_short, release, reserve
from bgen_fast._native.core.runs cimport Chosen, Samples
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.sparse cimport Stretch, spread, whole_stretch
from bgen_fast._native.core.status cimport OK, Fault
from bgen_fast._native.core.window cimport hand_over

cdef size_t TRIPLE_BYTES = 6
cdef size_t COMPACT_SLACK = 64


cdef inline size_t room_to_pick(const Block* block, const Chosen* chosen, int size) noexcept nogil:
    return (chosen.n if chosen.mask == NULL else block.n_samples) * size + COMPACT_SLACK


cdef void pick(
    const uint8_t* items, int size, const Block* block, const Chosen* chosen,
    const bf_kernels* kernels, uint8_t* out,
) noexcept nogil:
    """Copy the chosen samples' items of `size` bytes. `out` has `room_to_pick`."""
    if chosen.index == NULL:
        memcpy(out, items, chosen.n * size)
    elif chosen.mask != NULL:
        kernels.compact(items, size, chosen.mask, block.n_samples, out)
    else:
        kernels.gather(items, size, chosen.index, chosen.n, out)


cdef inline uint64_t bits_at(const Block* block, uint64_t bit, int count) noexcept nogil:
    """Up to 32 bits, which lie within the block's values."""
    cdef const uint8_t* at = block.values + bit // 8
    cdef uint64_t left = block.values_size - bit // 8
    cdef uint64_t word = load64(at) if left >= 8 else load_short(at, left)
    return (word >> bit % 8) & ((<uint64_t>1 << count) - 1)


cdef void pick_bits(
    const Reader* reader, const uint8_t* ploidy, const uint64_t* sample_bits, uint8_t* out
) noexcept nogil:
    """`pick` for values of any size. `ploidy` holds the chosen samples' bytes."""
    cdef Block block = reader.block[0]
    cdef const uint32_t* index = reader.chosen.index
    cdef const uint64_t* starts = reader.starts
    cdef uint64_t stride = reader.stride
    cdef BitWriter writer = BitWriter(out, 0, 0)
    cdef uint64_t bit, left
    cdef size_t i, row
    cdef int count
    for i in range(reader.chosen.n):
        row = index[i] if index != NULL else i
        bit = (starts[row] if starts != NULL else row * stride) * block.bits
        left = sample_bits[ploidy[i] & BF_PLOIDY_MASK]
        while left:
            count = min(left, <uint64_t>32)
            put_bits(&writer, bits_at(&block, bit, count), count)
            bit += count
            left -= count
    flush_bits(&writer)


cdef int build_triples(
    const Block* block, const Chosen* chosen, Scratch* scratch, Buffer* out, Fault* fault
) noexcept nogil:
    if reserve(out, room_to_pick(block, chosen, TRIPLE_BYTES), fault):
        return fault.status
    pick(block.values, TRIPLE_BYTES, block, chosen, scratch.kernels, out.data)
    out.used = chosen.n * TRIPLE_BYTES
    return OK


cdef void put_fields(
    const Block* block, size_t n, uint32_t min_ploidy, uint32_t max_ploidy, uint8_t* out
) noexcept nogil:
    """What comes before and after the ploidy bytes of `n` samples."""
    cdef BitWriter fields = BitWriter(out, 0, 0)
    put_bits(&fields, n, 32)
    put_bits(&fields, block.n_alleles, 16)
    put_bits(&fields, min_ploidy, 8)
    put_bits(&fields, max_ploidy, 8)
    out[8 + n] = block.phased
    out[9 + n] = block.bits


cdef int build_from_sparse(const Block* block, Buffer* out, Fault* fault) noexcept nogil:
    cdef Stretch whole = whole_stretch(block)
    cdef size_t n = whole.stop, size = block.bits // 4
    if reserve(out, FIXED_FIELDS + n * (1 + size), fault):
        return fault.status
    out.used = FIXED_FIELDS + n * (1 + size)
    put_fields(block, n, 2, 2, out.data)
    spread(block, whole, block.ploidy, 1, out.data + 8)
    spread(block, whole, block.values, size, out.data + FIXED_FIELDS + n)
    return OK


cdef int build_layout2(
    const Block* block, const Chosen* chosen, Scratch* scratch, Buffer* out, Fault* fault
) noexcept nogil:
    cdef uint64_t sample_bits[MAX_PLOIDY + 1]
    cdef uint64_t item_bits, n_bits = 0
    cdef size_t i, n = chosen.n
    cdef bf_census census
    cdef Reader reader
    if reserve(&scratch.runs, room_to_pick(block, chosen, 1), fault):
        return fault.status
    cdef uint8_t* picked = scratch.runs.data
    pick(block.ploidy, 1, block, chosen, scratch.kernels, picked)
    scratch.kernels.census(picked, n, &census)
    if n == 0:
        census.min_ploidy, census.max_ploidy = block.min_ploidy, block.max_ploidy

    for i in range(<size_t>block.max_ploidy + 1):
        sample_bits[i] = values_per_sample(block, i) * block.bits
    if census.min_ploidy == census.max_ploidy:
        n_bits = n * sample_bits[census.max_ploidy]
    else:
        for i in range(n):
            n_bits += sample_bits[picked[i] & BF_PLOIDY_MASK]
    item_bits = sample_bits[block.max_ploidy]
    cdef bint is_whole = block.min_ploidy == block.max_ploidy and item_bits in (8, 16, 32, 48, 64)
    cdef size_t size = (n_bits + 7) // 8
    cdef size_t room = room_to_pick(block, chosen, item_bits // 8) if is_whole else size
    if reserve(out, FIXED_FIELDS + n + room, fault):
        return fault.status
    out.used = FIXED_FIELDS + n + size
    put_fields(block, n, census.min_ploidy, census.max_ploidy, out.data)
    memcpy(out.data + 8, picked, n)

    cdef uint8_t* values = out.data + FIXED_FIELDS + n
    if is_whole:
        pick(block.values, item_bits // 8, block, chosen, scratch.kernels, values)
        return OK
    if start_reading(&reader, block, chosen, scratch, fault):
        return fault.status
    pick_bits(&reader, picked, sample_bits, values)
    return OK


cdef class Subset(Sink):
    """Keeps an uncompressed block for each row. The bytes that it reads must not change."""

    cdef Buffer* built

    def __init__(self, Samples samples, int64_t n_rows):
        Sink.__init__(self, samples, n_rows)
        self.takes_sparse = self.spreads = True
        self.built = <Buffer*>calloc(n_rows + 1, sizeof(Buffer))
        if self.built == NULL:
            raise MemoryError

    def __dealloc__(self):
        for row in range(self.n_rows if self.built != NULL else 0):
            release(&self.built[row])
        free(self.built)

    def hand_over(self) -> list:
        """The blocks, once every row has been taken. Call it once."""
        cdef int64_t row
        return [hand_over(self.built + row, np.uint8).data for row in range(self.n_rows)]

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        cdef Buffer* out = self.built + slot.row
        if block.places != NULL:
            return build_from_sparse(block, out, fault)
        if block.triples:
            return build_triples(block, &self.samples.chosen, scratch, out, fault)
        return build_layout2(block, &self.samples.chosen, scratch, out, fault)
