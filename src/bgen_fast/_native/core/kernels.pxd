# src/kernels/kernels.h holds the contracts.
from libc.stdint cimport int8_t, uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "kernels.h" nogil:
    enum:
        BF_PLOIDY_MASK
        BF_MISSING_BIT

    ctypedef enum bf_shape:
        BF_UNPHASED
        BF_PHASED
        BF_TRIPLES

    ctypedef enum bf_element:
        BF_HALF
        BF_FLOAT
        BF_DOUBLE

    void bf_set_cell(bf_element element, void* cells, size_t i, double value)

    ctypedef struct bf_run:
        const uint8_t* values
        const uint8_t* ploidy
        size_t n
        uint32_t scale
        int width
        bf_shape shape

    ctypedef struct bf_dosage_rule:
        int allele
        int halve_haploids
        double missing
        int missing_by_ploidy
        int is_standardized
        int moments_by_ploidy
        double mean
        double variance

    ctypedef struct bf_scaling:
        double centre
        double factor

    bf_scaling bf_scaling_for(const bf_dosage_rule* rule, uint32_t ploidy)
    double bf_scaled(double dosage, bf_scaling by)
    double bf_missing_dosage(const bf_dosage_rule* rule, uint32_t ploidy)

    ctypedef struct bf_census:
        uint64_t ploidy_sum
        uint32_t min_ploidy
        uint32_t max_ploidy
        uint64_t n_missing
        uint64_t n_called_empty

    ctypedef struct bf_moments:
        uint64_t n
        uint64_t sum
        uint64_t squares
        uint64_t second
        uint64_t n_short

    ctypedef struct bf_kernels:
        const char* name
        void (*census)(const uint8_t*, size_t, bf_census*) noexcept nogil
        void (*widen)(const uint8_t*, size_t, uint64_t, size_t, int, uint8_t*) noexcept nogil
        size_t (*pair_up)(
            const uint8_t*, size_t, int, const uint8_t*, size_t, bf_shape, uint8_t*
        ) noexcept nogil
        size_t (*compact)(const uint8_t*, int, const uint8_t*, size_t, uint8_t*) noexcept nogil
        void (*gather)(const uint8_t*, int, const uint32_t*, size_t, uint8_t*) noexcept nogil
        void (*dosages)(const bf_run*, const bf_dosage_rule*, bf_element, void*) noexcept nogil
        void (*probabilities)(const bf_run*, size_t, bf_element, void*) noexcept nogil
        void (*haplotypes)(const bf_run*, int, size_t, bf_element, void*) noexcept nogil
        void (*calls)(const bf_run*, int, double, int8_t*) noexcept nogil
        void (*moments)(const bf_run*, int, bf_moments*) noexcept nogil
        size_t (*deviations)(
            const bf_run*, const bf_dosage_rule*, int, size_t, uint16_t*, double*
        ) noexcept nogil
        void (*dot)(
            const double*, const uint16_t*, size_t, const double*, size_t, double*
        ) noexcept nogil
        void (*cross)(
            const double*, const uint16_t*, size_t, const double*, size_t, const double*, size_t,
            double*,
        ) noexcept nogil
        void (*add_scaled)(
            const double*, const uint16_t*, size_t, const double*, size_t, double*
        ) noexcept nogil

    size_t bf_usable_kernels(const bf_kernels** out)
