"""Chooses the blocks that the token readers take, as sparse blocks or inflated."""

from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc
from libc.string cimport memset

from bgen_fast._native.core.block cimport (
    FIXED_FIELDS, Block, describe_inflated, longest_usual,
)
from bgen_fast._native.core.codec cimport Adler32, native_adler32
from bgen_fast._native.core.memory cimport load32, reserve
from bgen_fast._native.core.record cimport UNCOMPRESSED, ZLIB, Format, Record
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport Fault


cdef extern from "tokens.h" nogil:
    enum:
        BF_MOST_DIFFERENCES
        BF_INFLATE_SLACK

    ctypedef enum bf_codec:
        BF_ZLIB
        BF_ZSTD

    ctypedef struct bf_stream:
        bf_codec codec
        const uint8_t* data
        size_t size
        uint32_t inflated_size

    ctypedef struct bf_request:
        bf_stream source
        uint32_t n_samples
        size_t most_differences
        int64_t budget

    ctypedef struct bf_description:
        uint8_t phased
        uint8_t bits
        uint8_t declared_ploidy
        size_t count
        size_t n_missing
        uint32_t* samples
        uint8_t* values
        uint8_t* ploidy

    size_t bf_tables_size()
    size_t bf_room_size(size_t most_differences)
    int bf_read_tokens(const bf_request*, void* tables, void* room, bf_description* out)
    bint bf_can_inflate()
    int bf_inflate(const bf_stream*, Adler32, void* tables, uint8_t* block, size_t* n_diploids)


cpdef enum Use:
    NEVER
    WHERE_FASTER
    WHEREVER_POSSIBLE


cdef Use sparse_use = WHERE_FASTER
cdef Use inflater_use = WHERE_FASTER if bf_can_inflate() else NEVER

# A token costs several times what it costs a library, but a sample costs nothing. So tokens win
# from about this many samples a compressed byte; the `sparse` benchmarks measure where.
# It takes twice as many where the exceptions must then be spread over a cell for every sample.
cdef uint64_t SPARSE_SAMPLES = 24
# Real blocks at those sizes stay within these limits, and within a step for each sample. A block
# that passes them has so far cost about what a library will take for it.
cdef uint64_t BYTES_A_DIFFERENCE = 48
cdef uint64_t FEWEST_DIFFERENCES = 256
cdef uint64_t FEWEST_STEPS = 2000
# Inflating from tokens beats the libraries down to this many samples a compressed byte, below which
# the matches are short.
cdef uint64_t INFLATED_ZLIB_SAMPLES = 8
cdef uint64_t INFLATED_ZSTD_SAMPLES = 6


def set_use(Use sparse, Use inflater) -> None:
    global sparse_use, inflater_use
    sparse_use = sparse
    inflater_use = inflater if bf_can_inflate() else NEVER


def largest_zstd_frame(uint64_t n_samples) -> int:
    """The size up to which the token readers take a frame, if it has no checksum."""
    return n_samples // INFLATED_ZSTD_SAMPLES


cdef bint find_stream(
    const uint8_t* data, const Record* record, const Format* format, Scratch* scratch,
    bf_stream* source,
) noexcept nogil:
    """Describe a compressed block, and get the readers' tables ready."""
    cdef size_t start = record.block_start + (4 if format.layout == 2 else 0)
    cdef uint64_t stated = 6 * <uint64_t>format.n_samples
    if format.layout == 2:
        stated = load32(data + record.block_start)
    source[0] = bf_stream(
        BF_ZLIB if format.compression == ZLIB else BF_ZSTD, data + start, record.size - start,
        stated,
    )
    if scratch.token_tables == NULL:
        scratch.token_tables = calloc(1, bf_tables_size())
    return scratch.token_tables != NULL and stated == source.inflated_size


cdef bint inflate_tokens(
    const uint8_t* data, const Record* record, const Format* format, Scratch* scratch, Block* block
) noexcept nogil:
    """False leaves the block to the libraries, which alone say that one is damaged."""
    cdef bf_stream source
    cdef Fault fault
    cdef size_t n_diploids
    cdef bint is_zlib = format.compression == ZLIB
    cdef uint64_t least = INFLATED_ZLIB_SAMPLES if is_zlib else INFLATED_ZSTD_SAMPLES
    if (
        inflater_use == NEVER
        or format.compression == UNCOMPRESSED
        or (is_zlib and native_adler32() == NULL)
        or not find_stream(data, record, format, scratch, &source)
        or source.inflated_size > longest_usual(format, source.size)
        or (inflater_use == WHERE_FASTER and source.size * least > format.n_samples)
        or reserve(&scratch.block, <size_t>source.inflated_size + BF_INFLATE_SLACK, &fault)
    ):
        return False
    return bf_inflate(
        &source, native_adler32(), scratch.token_tables, scratch.block.data, &n_diploids
    ) and describe_inflated(record, format, source.inflated_size, n_diploids, scratch, block)


cdef bint may_be_sparse(const Format* format) noexcept nogil:
    return sparse_use != NEVER and format.layout == 2 and format.compression != UNCOMPRESSED


cdef bint read_sparse_block(
    const uint8_t* data, const Record* record, const Format* format, bint is_spread,
    Scratch* scratch, Block* block,
) noexcept nogil:
    """False leaves the block to the libraries, which alone say that one is damaged."""
    cdef bf_request request
    cdef bf_description found
    cdef Fault fault
    if (
        not may_be_sparse(format)
        or record.n_alleles != 2
        or not find_stream(data, record, format, scratch, &request.source)
    ):
        return False
    cdef uint64_t n = format.n_samples, stated = request.source.inflated_size
    if stated > FIXED_FIELDS + 5 * n:
        return False
    request.n_samples = format.n_samples
    request.most_differences = min(stated, <uint64_t>BF_MOST_DIFFERENCES)
    request.budget = INT64_MAX
    if sparse_use == WHERE_FASTER:
        if request.source.size * (SPARSE_SAMPLES << is_spread) > n:
            return False
        request.most_differences = min(
            request.most_differences, FEWEST_DIFFERENCES + stated // BYTES_A_DIFFERENCE
        )
        request.budget = FEWEST_STEPS + n
    if (
        reserve(&scratch.tokens, bf_room_size(request.most_differences), &fault)
        or not bf_read_tokens(&request, scratch.token_tables, scratch.tokens.data, &found)
    ):
        return False

    memset(block, 0, sizeof(Block))
    block.ploidy = found.ploidy
    block.values = found.values
    block.places = found.samples
    block.n_samples = found.count + 1
    block.n_like_base = format.n_samples - found.count
    block.n_values = 2 * block.n_samples
    block.values_size = block.n_samples * found.bits // 4
    block.n_missing = found.n_missing
    block.n_alleles = block.min_ploidy = block.max_ploidy = 2
    block.declared_ploidy = found.declared_ploidy
    block.bits = found.bits
    block.scale = (1 << found.bits) - 1
    block.phased = found.phased
    block.fits_kernels = block.from_tokens = True
    return True
