"""Decompresses a genotype block, checks it and describes it."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from bgen_fast._native.core.codec cimport decompress
from bgen_fast._native.core.kernels cimport BF_PLOIDY_MASK, bf_census, bf_kernels
from bgen_fast._native.core.memory cimport load16, load32, reserve
from bgen_fast._native.core.record cimport UNCOMPRESSED, ZLIB, Format, Record
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport (
    BEYOND_CODEC, BEYOND_NEED, BIT_DEPTH, BLOCK_ALLELE_COUNT, BLOCK_SAMPLE_COUNT,
    LONGER_THAN_STATED, OK, PHASE_FLAG, PLOIDY_LIMIT, PLOIDY_TOO_HIGH, PLOIDY_TOO_LOW,
    TOO_FEW_BYTES, TOO_MANY_GENOTYPES, Fault, Status, fail,
)

# The most that one compressed byte can become: a deflate match of 258 bytes in 2 bits, and a
# zstd run of 128 KiB in 4 bytes.
cdef uint64_t ZLIB_EXPANSION = 1032
cdef uint64_t ZSTD_EXPANSION = 32768
# A stated length may be this far above what is possible.
cdef uint64_t LENGTH_SLACK = 1 << 16

MOST_EXPANSION = {"none": 1, "zlib": ZLIB_EXPANSION, "zstd": ZSTD_EXPANSION}
MOST_GENOTYPES = GENOTYPE_LIMIT


cdef uint64_t count_genotypes(uint32_t ploidy, uint32_t n_alleles) noexcept nogil:
    """The number of genotypes; once above the limit, some number above the limit."""
    cdef uint64_t count = 1
    cdef uint32_t i
    if n_alleles == 2:
        return ploidy + 1
    for i in range(1, ploidy + 1):
        count = count * (n_alleles - 1 + i) // i
        if count > GENOTYPE_LIMIT:
            break
    return count


cdef uint64_t values_per_sample(const Block* block, uint32_t ploidy) noexcept nogil:
    if block.phased:
        return ploidy * (block.n_alleles - 1)
    return count_genotypes(ploidy, block.n_alleles) - 1


cdef uint64_t longest_block(uint64_t n_samples, uint32_t n_alleles) noexcept nogil:
    """What the highest ploidy needs at 32 bits."""
    cdef uint64_t values = max(count_genotypes(MAX_PLOIDY, n_alleles), MAX_PLOIDY * n_alleles)
    return FIXED_FIELDS + n_samples * (1 + 4 * min(values, <uint64_t>GENOTYPE_LIMIT))


cdef inline uint64_t longest_possible(const Format* format, uint64_t size) noexcept nogil:
    return size * (ZLIB_EXPANSION if format.compression == ZLIB else ZSTD_EXPANSION)


cdef uint64_t longest_usual(const Format* format, uint64_t compressed_size) noexcept nogil:
    """Up to this, memory is taken for a block on the word of its stated length."""
    cdef uint64_t usual = 16 * <uint64_t>format.n_samples
    return min(usual, longest_possible(format, compressed_size)) + LENGTH_SLACK


cdef inline void reset(Block* block, const Record* record, const Format* format) noexcept nogil:
    memset(block, 0, sizeof(Block))
    block.n_samples = format.n_samples
    block.n_alleles = record.n_alleles


cdef int inflate_block(
    const uint8_t* data, uint64_t size, uint64_t stated, const Format* format, Scratch* scratch,
    size_t* produced, Fault* fault,
) noexcept nogil:
    cdef uint64_t most = longest_possible(format, size)
    # An unusual length is believed only as far as the data bears it out.
    cdef uint64_t capacity = max(scratch.block.capacity, longest_usual(format, size))
    cdef Status status
    if stated > most + LENGTH_SLACK:
        return fail(fault, BEYOND_CODEC, most, stated)
    while True:
        capacity = min(capacity, stated)
        if reserve(&scratch.block, capacity, fault):
            return fault.status
        status = decompress(
            &scratch.codecs, format, data, size, scratch.block.data, capacity, produced
        )
        if status == OK:
            return OK
        if status != LONGER_THAN_STATED or capacity == stated:
            return fail(fault, status, stated, size)
        capacity *= 4


cdef int check_triples(
    const uint8_t* data, uint64_t size, int layout, Block* block, Fault* fault
) noexcept nogil:
    if size < 6 * block.n_samples:
        return fail(fault, TOO_FEW_BYTES, 6 * block.n_samples, size)
    block.values = data
    block.values_size = size
    block.n_values = 3 * block.n_samples
    block.min_ploidy = block.max_ploidy = block.declared_ploidy = 2
    block.bits = 16
    block.scale = 10000 if layout == 0 else 32768
    block.triples = block.fits_kernels = True
    return OK


cdef int count_values(Block* block, uint64_t ploidy_sum, Fault* fault) noexcept nogil:
    cdef uint64_t per_ploidy[MAX_PLOIDY + 1]
    cdef uint64_t most = count_genotypes(block.max_ploidy, block.n_alleles)
    cdef size_t i
    if block.phased or block.n_alleles <= 2:
        block.n_values = ploidy_sum * (block.n_alleles - 1)
    elif most > GENOTYPE_LIMIT:
        return fail(fault, TOO_MANY_GENOTYPES, block.max_ploidy, block.n_alleles)
    elif block.min_ploidy == block.max_ploidy:
        block.n_values = block.n_samples * (most - 1)
    else:
        for i in range(block.max_ploidy + 1):
            per_ploidy[i] = values_per_sample(block, i)
        for i in range(block.n_samples):
            # A mapped file can change under the reader, so the index is bounded again.
            block.n_values += per_ploidy[min(block.ploidy[i] & BF_PLOIDY_MASK, block.max_ploidy)]
    return OK


cdef int check_layout2(
    const uint8_t* data, uint64_t size, size_t n_diploids, const bf_kernels* kernels, Block* block,
    Fault* fault,
) noexcept nogil:
    """The first `n_diploids` ploidy bytes are known to be those of called diploids."""
    cdef size_t n = block.n_samples
    cdef bf_census census = bf_census(2 * <uint64_t>n, 2, 2, 0, 0)
    cdef uint64_t needed
    if size >= 4 and load32(data) != n:
        return fail(fault, BLOCK_SAMPLE_COUNT, n, load32(data))
    if size < FIXED_FIELDS + n:
        return fail(fault, TOO_FEW_BYTES, FIXED_FIELDS + n, size)
    if block.n_alleles == 1 and load16(data + 4) == 2:  # a site without an ALT
        block.n_alleles = 2
        block.has_unnamed_allele = True
    if load16(data + 4) != block.n_alleles:
        return fail(fault, BLOCK_ALLELE_COUNT, block.n_alleles, load16(data + 4))
    if max(data[6], data[7]) > MAX_PLOIDY:
        return fail(fault, PLOIDY_LIMIT, MAX_PLOIDY, max(data[6], data[7]))
    if data[8 + n] > 1:
        return fail(fault, PHASE_FLAG, 1, data[8 + n])
    block.phased = data[8 + n]
    block.bits = data[9 + n]
    if not 1 <= block.bits <= 32:
        return fail(fault, BIT_DEPTH, 32, block.bits)
    block.scale = (<uint64_t>1 << block.bits) - 1

    block.ploidy = data + 8
    if n_diploids < n or n == 0:
        kernels.census(block.ploidy, n, &census)
    # The two disagree about where each sample's values lie, and nothing tells which is right.
    if n and census.min_ploidy < data[6]:
        return fail(fault, PLOIDY_TOO_LOW, data[6], census.min_ploidy)
    if census.max_ploidy > data[7]:
        return fail(fault, PLOIDY_TOO_HIGH, data[7], census.max_ploidy)
    block.declared_ploidy = data[7]
    block.max_ploidy = census.max_ploidy
    block.min_ploidy = min(census.min_ploidy, census.max_ploidy)
    block.n_missing = census.n_missing
    block.fits_kernels = (
        block.n_alleles == 2 and block.max_ploidy <= 2 and not census.n_called_empty
    )

    if count_values(block, census.ploidy_sum, fault):
        return fault.status
    needed = FIXED_FIELDS + n + (block.n_values * block.bits + 7) // 8
    if size < needed:
        return fail(fault, TOO_FEW_BYTES, needed, size)
    block.values = data + FIXED_FIELDS + n
    block.values_size = size - FIXED_FIELDS - n
    block.surplus = size - needed
    return OK


cdef int open_block(
    const uint8_t* data,
    const Record* record,
    const Format* format,
    Scratch* scratch,
    Block* block,
    Fault* fault,
) noexcept nogil:
    """Describe the block of the whole record at `data`. It lasts until the scratch is reused."""
    cdef size_t size = record.size - record.block_start
    cdef uint64_t stated = 6 * <uint64_t>format.n_samples
    cdef uint64_t longest
    data += record.block_start
    reset(block, record, format)

    if format.compression != UNCOMPRESSED:
        if format.layout == 2:
            stated = load32(data)
            data += 4
            size -= 4
            longest = longest_block(format.n_samples, record.n_alleles)
            if stated > longest + LENGTH_SLACK:
                return fail(fault, BEYOND_NEED, longest, stated)
        if inflate_block(data, size, stated, format, scratch, &size, fault):
            return fault.status
        data = scratch.block.data
        block.overstated = stated - size
    if format.layout == 2:
        return check_layout2(data, size, 0, scratch.kernels, block, fault)
    return check_triples(data, size, format.layout, block, fault)


cdef bint describe_inflated(
    const Record* record, const Format* format, size_t size, size_t n_diploids, Scratch* scratch,
    Block* block,
) noexcept nogil:
    """Describe the `size` bytes in the scratch's block. False leaves the block to `open_block`."""
    cdef Fault fault
    reset(block, record, format)
    block.from_tokens = True
    if format.layout < 2:
        return check_triples(scratch.block.data, size, format.layout, block, &fault) == OK
    return check_layout2(scratch.block.data, size, n_diploids, scratch.kernels, block, &fault) == OK
