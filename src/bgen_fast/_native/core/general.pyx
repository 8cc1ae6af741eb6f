"""The general kernel: one sample at a time, right for every layout-2 block.

A genotype is held as its alleles in ascending order. Genotypes are stored in colex order.
"""

from libc.math cimport ldexp
from libc.stdint cimport int8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from bgen_fast._native.core.block cimport (
    GENOTYPE_LIMIT, MAX_PLOIDY, Block, count_genotypes, values_per_sample,
)
from bgen_fast._native.core.kernels cimport (
    BF_MISSING_BIT, BF_PLOIDY_MASK, bf_dosage_rule, bf_missing_dosage, bf_scaled, bf_scaling_for,
)
from bgen_fast._native.core.memory cimport reserve
from bgen_fast._native.core.runs cimport Chosen
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport OK, TOO_MANY_GENOTYPES, Fault, fail

# A few bytes of phased polyploids could otherwise take minutes to multiply out.
cdef uint64_t MULTIPLIED_LIMIT = 1 << 16
MOST_MULTIPLIED = MULTIPLIED_LIMIT


cdef inline uint32_t ploidy_of(const Block* block, size_t row) noexcept nogil:
    # A mapped file can change after it was checked; the bound keeps that from doing harm.
    return min(<uint32_t>(block.ploidy[row] & BF_PLOIDY_MASK), block.max_ploidy)


cdef int start_reading(
    Reader* reader, const Block* block, const Chosen* chosen, Scratch* scratch, Fault* fault
) noexcept nogil:
    cdef uint64_t per_ploidy[MAX_PLOIDY + 1]
    cdef uint64_t* starts
    cdef uint64_t start = 0
    cdef size_t i
    reader.block = block
    reader.chosen = chosen
    reader.starts = NULL
    reader.stride = values_per_sample(block, block.max_ploidy)
    if block.min_ploidy == block.max_ploidy:
        return OK
    if reserve(&scratch.starts, block.n_samples * sizeof(uint64_t), fault):
        return fault.status
    for i in range(block.max_ploidy + 1):
        per_ploidy[i] = values_per_sample(block, i)
    reader.starts = starts = <uint64_t*>scratch.starts.data
    for i in range(block.n_samples):
        starts[i] = start
        start += per_ploidy[ploidy_of(block, i)]
    return OK


cdef int start_genotypes(
    Reader* reader, const Block* block, const Chosen* chosen, Scratch* scratch, Fault* fault
) noexcept nogil:
    """`start_reading`, for a reader that `fill_genotypes` or `sample_call` will use."""
    if start_reading(reader, block, chosen, scratch, fault):
        return fault.status
    cdef size_t k = block.n_alleles
    cdef size_t place, allele
    cdef uint64_t most = count_genotypes(block.max_ploidy, block.n_alleles)
    if most > (MULTIPLIED_LIMIT if block.phased and block.max_ploidy > 2 else GENOTYPE_LIMIT):
        return fail(fault, TOO_MANY_GENOTYPES, block.max_ploidy, block.n_alleles)
    if reserve(
        &scratch.genotypes,
        2 * most * sizeof(double) + block.max_ploidy * k * sizeof(uint32_t),
        fault,
    ):
        return fault.status
    reader.most_genotypes = most
    reader.genotypes = <double*>scratch.genotypes.data
    reader.ranks = <uint32_t*>(reader.genotypes + 2 * most)
    # ranks[place][allele] is what that allele, at that place in a genotype, adds to its index.
    for place in range(block.max_ploidy):
        reader.ranks[place * k] = 0
        for allele in range(1, k):
            reader.ranks[place * k + allele] = reader.ranks[place * k + allele - 1] + (
                reader.ranks[(place - 1) * k + allele] if place else 1
            )
    return OK


cdef Sample sample_at(const Reader* reader, size_t i) noexcept nogil:
    """The chosen sample number `i`."""
    cdef size_t row = reader.chosen.index[i] if reader.chosen.index != NULL else i
    cdef Sample sample
    sample.start = reader.starts[row] if reader.starts != NULL else row * reader.stride
    sample.ploidy = ploidy_of(reader.block, row)
    sample.missing = reader.block.ploidy[row] & BF_MISSING_BIT != 0
    return sample


cdef inline uint32_t copies_in(
    const uint16_t* alleles, uint32_t ploidy, uint32_t allele
) noexcept nogil:
    cdef uint32_t place, copies = 0
    for place in range(ploidy):
        copies += alleles[place] == allele
    return copies


cdef inline uint64_t stored_sum(const Block* block, uint64_t start, uint64_t n) noexcept nogil:
    cdef uint64_t i, total = 0
    for i in range(n):
        total += value_at(block, start + i)
    return total


cdef inline uint64_t implied(const Block* block, uint64_t others) noexcept nogil:
    return block.scale - others if others < block.scale else 0


cdef uint64_t haplotype_value(
    const Block* block, Sample sample, uint32_t haplotype, uint32_t allele
) noexcept nogil:
    cdef uint32_t stored = block.n_alleles - 1
    cdef uint64_t start = sample.start + haplotype * stored
    if allele < stored:
        return value_at(block, start + allele)
    return implied(block, stored_sum(block, start, stored)) if allele == stored else 0


cdef Copies count_copies(const Block* block, Sample sample, uint32_t allele) noexcept nogil:
    cdef Copies result = Copies(0, 0)
    cdef uint16_t alleles[MAX_PLOIDY + 1]
    cdef uint64_t i, value, copies, stored, total = 0
    if block.phased:
        for i in range(sample.ploidy):
            value = haplotype_value(block, sample, i, allele)
            result.count += value
            result.second += value * (block.scale - value)
        result.second += <int128>result.count * result.count
        return result
    memset(alleles, 0, (sample.ploidy + 1) * sizeof(uint16_t))
    stored = values_per_sample(block, sample.ploidy)
    for i in range(stored + 1):
        value = value_at(block, sample.start + i) if i < stored else implied(block, total)
        total += value
        copies = copies_in(alleles, sample.ploidy, allele)
        result.count += copies * value
        result.second += copies * copies * value
        next_genotype(alleles, sample.ploidy)
    result.second *= block.scale
    return result


cdef double sample_dosage(
    const Block* block, Sample sample, const bf_dosage_rule* rule
) noexcept nogil:
    if sample.missing:
        return 0 if rule.is_standardized else bf_missing_dosage(rule, sample.ploidy)
    cdef double dosage = <double>count_copies(block, sample, rule.allele).count / block.scale
    if sample.ploidy == 1 and not rule.halve_haploids:
        dosage *= 2
    if rule.is_standardized:
        return bf_scaled(dosage, bf_scaling_for(rule, sample.ploidy))
    return dosage


cdef double haplotype_share(
    const Block* block, Sample sample, uint32_t haplotype, uint32_t allele
) noexcept nogil:
    """The allele's probability on a haplotype; without phase, an equal share of the dosage."""
    if block.phased:
        return <double>haplotype_value(block, sample, haplotype, allele) / block.scale
    return <double>count_copies(block, sample, allele).count / (<double>block.scale * sample.ploidy)


cdef inline size_t index_with(
    const Reader* reader, const uint16_t* alleles, uint32_t ploidy, uint32_t added
) noexcept nogil:
    """The index of a genotype once it has gained one more allele."""
    cdef size_t k = reader.block.n_alleles
    cdef size_t place, below = 0, index = 0
    for place in range(ploidy):
        if alleles[place] <= added:
            below += 1
            index += reader.ranks[place * k + alleles[place]]
        else:
            index += reader.ranks[(place + 1) * k + alleles[place]]
    return index + reader.ranks[below * k + added]


cdef size_t multiply_haplotypes(const Reader* reader, Sample sample) noexcept nogil:
    cdef const Block* block = reader.block
    cdef double* current = reader.genotypes
    cdef double* earlier = reader.genotypes + reader.most_genotypes
    cdef uint16_t alleles[MAX_PLOIDY + 1]
    cdef size_t i, n_earlier, n = 1
    cdef uint32_t haplotype, allele
    # A power of two keeps the products in range without rounding them.
    cdef double unit = ldexp(1, -<int>block.bits)
    cdef double share, whole = 1
    current[0] = 1
    for haplotype in range(sample.ploidy):
        n_earlier = n
        n = count_genotypes(haplotype + 1, block.n_alleles)
        memcpy(earlier, current, n_earlier * sizeof(double))
        memset(current, 0, n * sizeof(double))
        whole *= block.scale * unit
        for allele in range(block.n_alleles):
            share = haplotype_value(block, sample, haplotype, allele) * unit
            if share == 0:
                continue
            memset(alleles, 0, sizeof(alleles))
            for i in range(n_earlier):
                if earlier[i] != 0:
                    current[index_with(reader, alleles, haplotype, allele)] += earlier[i] * share
                next_genotype(alleles, haplotype)
    for i in range(n):
        current[i] /= whole
    return n


cdef size_t fill_genotypes(const Reader* reader, Sample sample) noexcept nogil:
    """Put a sample's genotype probabilities in `reader.genotypes` and return their number."""
    cdef const Block* block = reader.block
    cdef uint64_t i, value, stored, total = 0
    if block.phased:
        return multiply_haplotypes(reader, sample)
    stored = values_per_sample(block, sample.ploidy)
    for i in range(stored + 1):
        value = value_at(block, sample.start + i) if i < stored else implied(block, total)
        total += value
        reader.genotypes[i] = <double>value / block.scale
    return stored + 1


cdef int8_t sample_call(
    const Reader* reader, Sample sample, uint32_t allele, double threshold
) noexcept nogil:
    cdef uint16_t alleles[MAX_PLOIDY + 1]
    cdef double best = -1
    cdef int8_t call = -1
    cdef size_t i
    if sample.missing:
        return -1
    memset(alleles, 0, sizeof(alleles))
    for i in range(fill_genotypes(reader, sample)):
        if reader.genotypes[i] > best:
            best = reader.genotypes[i]
            call = copies_in(alleles, sample.ploidy, allele)
        elif reader.genotypes[i] == best:
            call = -1
        next_genotype(alleles, sample.ploidy)
    return call if best >= threshold else -1


cdef bint exceeds_scale(const Block* block, Sample sample) noexcept nogil:
    """Whether an implied value would be negative."""
    cdef uint32_t haplotype, stored = block.n_alleles - 1
    if not block.phased:
        return (
            stored_sum(block, sample.start, values_per_sample(block, sample.ploidy)) > block.scale
        )
    for haplotype in range(sample.ploidy):
        if stored_sum(block, sample.start + haplotype * stored, stored) > block.scale:
            return True
    return False
