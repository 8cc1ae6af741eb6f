from libc.stdint cimport uint8_t, uint32_t, uint64_t

from bgen_fast._native.core.record cimport Format, Record
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport Fault


cdef enum:
    MAX_PLOIDY = 63
    GENOTYPE_LIMIT = 1 << 24
    # The bytes of a layout-2 block besides its ploidy bytes and its values.
    FIXED_FIELDS = 10


# A block that has been checked. Kernels trust this description and nothing else.
cdef struct Block:
    const uint8_t* ploidy  # NULL for triples
    const uint8_t* values
    size_t values_size
    size_t n_samples
    uint64_t n_values
    uint64_t n_missing  # unknown, and 0, for triples
    uint32_t n_alleles
    bint has_unnamed_allele  # the record lists one allele, and the block has values for two
    uint32_t min_ploidy  # as found, which may be narrower than declared
    uint32_t max_ploidy
    uint32_t declared_ploidy  # the highest, as the block states it
    uint32_t bits
    uint32_t scale
    bint phased
    bint triples  # layouts 0 and 1
    bint fits_kernels  # two alleles, and each called sample is haploid or diploid
    bint from_tokens  # sparse, or inflated by the token readers
    uint64_t surplus  # bytes after the last value
    uint64_t overstated  # by how much the stated length exceeds the true one
    # A sparse block lists only the samples that differ from a base sample, and then that base.
    # `n_samples` counts what is listed, and `n_missing` stays that of the file's samples.
    const uint32_t* places  # of the exceptions, ascending; NULL unless the block is sparse
    size_t n_like_base


cdef uint64_t count_genotypes(uint32_t ploidy, uint32_t n_alleles) noexcept nogil
cdef uint64_t values_per_sample(const Block* block, uint32_t ploidy) noexcept nogil
cdef uint64_t longest_usual(const Format* format, uint64_t compressed_size) noexcept nogil
cdef bint describe_inflated(
    const Record* record, const Format* format, size_t size, size_t n_diploids, Scratch* scratch,
    Block* block,
) noexcept nogil
cdef int open_block(
    const uint8_t* data,
    const Record* record,
    const Format* format,
    Scratch* scratch,
    Block* block,
    Fault* fault,
) noexcept nogil


# A sample's probabilities as they are stored, with those that are implied.
cdef inline uint64_t count_stored(const Block* block, uint32_t ploidy) noexcept nogil:
    return ploidy * block.n_alleles if block.phased else count_genotypes(ploidy, block.n_alleles)
