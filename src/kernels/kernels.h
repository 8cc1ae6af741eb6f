/* The per-sample loops, as one table of functions for each instruction set.
 *
 * No kernel reads or writes a byte outside the ranges that it is given, needs any alignment beyond
 * that of an output's element, allocates, or keeps state. A count of zero is always allowed.
 * All but the products give the same bits in every instruction set.
 */
#ifndef BGEN_FAST_KERNELS_H
#define BGEN_FAST_KERNELS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { BF_PLOIDY_MASK = 63, BF_MISSING_BIT = 128 };

/* The longest run. Positions in a run fit 16 bits, and its sums fit 64. */
enum { BF_RUN_LIMIT = 1 << 16 };

typedef enum {
    /* (P(00), P(01)); P(11) is the rest of the scale, or 0 if that is negative.
     * A haploid is (P(0), 0). */
    BF_UNPHASED,
    /* P(allele 0) on each haplotype. A haploid is (P(0), P(0)). */
    BF_PHASED,
    /* Layouts 0 and 1: (P(00), P(01), P(11)) as stored, 2 bytes each, which may exceed the scale.
     * Three zeros mean missing, and there are no ploidy bytes. */
    BF_TRIPLES
} bf_shape;

/* The type of an output's cells, as its size. A float is the double rounded once, and a half is
 * that float rounded once more. */
typedef enum { BF_HALF = 2, BF_FLOAT = 4, BF_DOUBLE = 8 } bf_element;

/* The bits of the nearest half, or of the even one on a tie. */
static inline uint16_t bf_half_of(float value) {
    uint32_t bits, subnormal;
    float lifted = fabsf(value) + 0.5f; /* Its last bit is worth the smallest half. */
    memcpy(&bits, &value, 4);
    memcpy(&subnormal, &lifted, 4);
    uint32_t size = bits & 0x7FFFFFFF, half = (size - 0x38000000 + 0xFFF + (size >> 13 & 1)) >> 13;
    half = size < 0x38800000 ? subnormal - 0x3F000000 : half;
    half = size >= 0x477FF000 ? 0x7C00 : half;
    half = size > 0x7F800000 ? 0x7E00 | (size >> 13 & 0x3FF) : half;
    return (uint16_t)((bits >> 16 & 0x8000) | half);
}

static inline void bf_set_cell(bf_element element, void *cells, size_t i, double value) {
    if (element == BF_HALF) ((uint16_t *)cells)[i] = bf_half_of((float)value);
    else if (element == BF_FLOAT) ((float *)cells)[i] = (float)value;
    else ((double *)cells)[i] = value;
}

/* Consecutive samples of one biallelic variant, each with the same number of values. */
typedef struct {
    const uint8_t *values; /* little-endian; none is above the scale, triples aside */
    /* As stored, bit 6 being arbitrary; NULL when all are called diploids. A called sample has
     * ploidy 1 or 2. The values of a missing sample are arbitrary. */
    const uint8_t *ploidy;
    size_t n;       /* at most BF_RUN_LIMIT */
    uint32_t scale; /* the value that means 1: 2^bits - 1, or 10000 or 32768 for triples */
    int width;      /* bytes a value: 1, 2 or 4 */
    bf_shape shape;
} bf_run;

/* A diploid's dosage is (double)count / scale, where count is
 * 2 P(00) + P(01) for allele 0, P(01) + 2 P(11) for allele 1, or the sum over both haplotypes.
 * Read as a diploid, a haploid comes out doubled. */
typedef struct {
    int allele;         /* 0 or 1 */
    int halve_haploids; /* 0 leaves them doubled */
    double missing;
    int missing_by_ploidy; /* `missing` is then a diploid's, and others get their share of it */
    /* A standardized dosage is (dosage - mean) times 1 / sqrt(variance), in doubles. It is 0 for a
     * missing sample, and where the variance is not above 0. For floats and halves from a run of
     * width 1 or 2, it is worked in floats by bf_count_scaling, to within a relative 2^-22. */
    int is_standardized;
    int moments_by_ploidy; /* the next two are then those of one copy */
    double mean, variance;
} bf_dosage_rule;

typedef struct {
    double centre, factor;
} bf_scaling;

static inline bf_scaling bf_scaling_for(const bf_dosage_rule *rule, uint32_t ploidy) {
    int is_doubled = ploidy == 1 && !rule->halve_haploids;
    double copies = !rule->moments_by_ploidy ? 1 : is_doubled ? 2 : ploidy;
    double variance = copies * rule->variance;
    return (bf_scaling){copies * rule->mean, variance > 0 ? 1 / sqrt(variance) : 0};
}

/* Adding 0 turns -0 into 0. */
static inline double bf_scaled(double dosage, bf_scaling by) {
    return (dosage - by.centre) * by.factor + 0.0;
}

static inline double bf_missing_dosage(const bf_dosage_rule *rule, uint32_t ploidy) {
    int is_doubled = ploidy == 1 && !rule->halve_haploids;
    return rule->missing_by_ploidy && !is_doubled ? rule->missing / 2 * ploidy : rule->missing;
}

/* (count - whole + rest) factor + 0, for a count that is read as a diploid's. The first step is
 * exact, so a dosage near its mean loses no digits. */
typedef struct {
    int32_t whole;
    float rest, factor;
} bf_count_scaling;

static inline bf_count_scaling bf_count_scaling_for(const bf_dosage_rule *rule, uint32_t ploidy,
                                                    uint32_t scale) {
    bf_scaling by = bf_scaling_for(rule, ploidy);
    double unit = ploidy == 1 && rule->halve_haploids ? 2.0 * scale : scale;
    int32_t whole = (int32_t)(by.centre * unit + 0.5);
    return (bf_count_scaling){whole, (float)((whole / unit - by.centre) * unit),
                              (float)(by.factor / unit)};
}

typedef struct {
    uint64_t ploidy_sum; /* missing samples included, as in the next two */
    uint32_t min_ploidy; /* 63 when there are no samples */
    uint32_t max_ploidy;
    uint64_t n_missing;
    uint64_t n_called_empty; /* ploidy 0 without the missing bit */
} bf_census;

/* Exact sums over the called samples of one ploidy. A haploid's count is not doubled. */
typedef struct {
    uint64_t n;
    uint64_t sum;     /* of count */
    uint64_t squares; /* of count^2 */
    /* Of scale^2 E[copies^2], so that a sample's variance is (second - count^2) / scale^2.
     * Unphased and triples: scale (P(01) + 4 P(homozygous for the allele)). Phased, with p and q
     * for the allele: scale (p + q) + 2 p q. Haploid: scale count. */
    uint64_t second;
    uint64_t n_short; /* triples that add up to less than bf_least_sum */
} bf_moments;

/* Probabilities that were rounded to two decimals still add up to this. */
static inline uint32_t bf_least_sum(uint32_t scale) { return scale - scale / 20; }

typedef struct {
    const char *name; /* "scalar", "avx2", "avx512" or "neon" */

    /* Describes any number of ploidy bytes. */
    void (*census)(const uint8_t *ploidy, size_t n, bf_census *out);

    /* Unpacks `count` values of 1 to 32 bits, from value number `first` on, to 1 byte each (up to
     * 8 bits), 2 (up to 16) or 4. All of the `size` bytes at `packed` may be read. */
    void (*widen)(const uint8_t *packed, size_t size, uint64_t first, size_t count, int bits,
                  uint8_t *out);

    /* Turns 0, 1 or 2 values a sample (its ploidy) into the pairs of a run; ploidy 0 gives zeros.
     * All of the `size` bytes at `values` may be read. Returns the number of values used. */
    size_t (*pair_up)(const uint8_t *values, size_t size, int width, const uint8_t *ploidy,
                      size_t n, bf_shape shape, uint8_t *out);

    /* Copies the items (1, 2, 4, 6 or 8 bytes each) whose bit in `mask` is set, lowest bit first,
     * and returns their number. `out` has room for all n items and 64 bytes more. */
    size_t (*compact)(const uint8_t *items, int item_size, const uint8_t *mask, size_t n,
                      uint8_t *out);

    /* out[i] = items[index[i]], for items of the same sizes. */
    void (*gather)(const uint8_t *items, int item_size, const uint32_t *index, size_t n,
                   uint8_t *out);

    void (*dosages)(const bf_run *run, const bf_dosage_rule *rule, bf_element element, void *out);

    /* `stride` >= 3 cells a sample: (double)value / scale for each genotype (two for a haploid),
     * then NaN; all NaN when missing. A phased diploid (a, b) has the values a b,
     * a (scale - b) + (scale - a) b and (scale - a)(scale - b) over scale^2, worked in doubles. */
    void (*probabilities)(const bf_run *run, size_t stride, bf_element element, void *out);

    /* `stride` >= 2 cells a sample: the allele's probability on each haplotype, then NaN; all NaN
     * when missing. Without phase, each haplotype of a diploid gets half the dosage. */
    void (*haplotypes)(const bf_run *run, int allele, size_t stride, bf_element element, void *out);

    /* Copies of the allele in the likeliest genotype. -1 if the sample is missing, that genotype
     * is tied, or its probability (the double that `probabilities` gives) is below the
     * threshold. */
    void (*calls)(const bf_run *run, int allele, double threshold, int8_t *out);

    /* Sets out[0] for the haploids and out[1] for the diploids. Width 1 or 2 only. */
    void (*moments)(const bf_run *run, int allele, bf_moments out[2]);

    /* Lists in order the samples whose float64 dosage may differ from `base` (0 or 2), each with
     * dosage - base. Those left out equal it. Returns their number, or SIZE_MAX as soon as that
     * is above `limit`. Both outputs have room for limit + 64 entries. The rule does not
     * standardize. */
    size_t (*deviations)(const bf_run *run, const bf_dosage_rule *rule, int base, size_t limit,
                         uint16_t *position, double *delta);

    /* Products with a C-ordered matrix of k >= 1 columns. Entry i stands for row position[i]
     * (strictly ascending), or for row i where `position` is NULL. The order of the additions
     * depends on nothing but the instruction set and the sizes: never on an address. */

    /* sums[j] += the sum over i of x[i] matrix[row i][j] */
    void (*dot)(const double *x, const uint16_t *position, size_t count, const double *matrix,
                size_t k, double *sums);
    /* sums[t k + j] += the sum over i of x[i] left[row i][t] matrix[row i][j], for t < m */
    void (*cross)(const double *x, const uint16_t *position, size_t count, const double *left,
                  size_t m, const double *matrix, size_t k, double *sums);
    /* matrix[row i][j] += x[i] weights[j] */
    void (*add_scaled)(const double *x, const uint16_t *position, size_t count,
                       const double *weights, size_t k, double *matrix);
} bf_kernels;

/* Stores the tables that this build and this CPU can run, best first, "scalar" last.
 * Returns their number. */
size_t bf_usable_kernels(const bf_kernels *out[4]);

#endif
