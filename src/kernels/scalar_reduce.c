/* Portable kernels behind the statistics and the products. */
#include "runs.h"
#include "scalar.h"

INLINE void add_sample(bf_moments *to, uint64_t count, uint64_t second) {
    to->n += 1;
    to->sum += count;
    to->squares += count * count;
    to->second += second;
}

INLINE void moments_of(bf_shape shape, int width, const bf_run *run, int allele,
                       bf_moments out[2]) {
    bf_moments haploids = {0}, diploids = {0};
    uint64_t scale = run->scale;
    for (size_t i = 0; i < run->n; i++) {
        const uint8_t *values = run->values + i * sample_size(shape, width);
        uint64_t a = value_at(values, 0, width), b = value_at(values, 1, width);
        uint64_t c = shape == BF_TRIPLES ? value_at(values, 2, width)
                     : a + b < scale     ? scale - a - b
                                         : 0;
        uint8_t ploidy = run->ploidy ? run->ploidy[i] : 2;
        if (shape == BF_TRIPLES ? a + b + c == 0 : ploidy & BF_MISSING_BIT) continue;
        if (shape == BF_TRIPLES) diploids.n_short += a + b + c < bf_least_sum(run->scale);

        uint64_t p = allele ? scale - a : a, q = allele ? scale - b : b;
        uint64_t homozygous = allele ? c : a;
        if (ploidy & 1) add_sample(&haploids, p, scale * p);
        else if (shape == BF_PHASED) add_sample(&diploids, p + q, scale * (p + q) + 2 * p * q);
        else add_sample(&diploids, b + 2 * homozygous, scale * (b + 4 * homozygous));
    }
    out[0] = haploids;
    out[1] = diploids;
}

void bf_moments_scalar(const bf_run *run, int allele, bf_moments out[2]) {
    if (run->shape == BF_TRIPLES) moments_of(BF_TRIPLES, 2, run, allele, out);
    else if (run->width == 1) moments_of(run->shape, 1, run, allele, out);
    else moments_of(run->shape, 2, run, allele, out);
}

INLINE size_t find_deviants(size_t size, const bf_run *run, uint64_t usual, uint8_t deviant_bits,
                            size_t limit, uint16_t *position) {
    uint8_t pattern[8];
    for (size_t byte = 0; byte < size; byte++) pattern[byte] = usual >> 8 * byte & 255;
    size_t found = 0;
    for (size_t i = 0; i < run->n && found <= limit; i++) {
        position[found] = (uint16_t)i;
        found += (memcmp(run->values + i * size, pattern, size) != 0) |
                 (run->ploidy && run->ploidy[i] & deviant_bits);
    }
    return found;
}

size_t bf_find_deviants_scalar(const bf_run *run, const bf_dosage_rule *rule, int base,
                               size_t limit, uint16_t *position) {
    uint64_t usual = homozygote(run, rule->allele, base);
    uint8_t bits = deviant_ploidy_bits(rule, base);
    switch (sample_size(run->shape, run->width)) {
    case 2: return find_deviants(2, run, usual, bits, limit, position);
    case 4: return find_deviants(4, run, usual, bits, limit, position);
    case 6: return find_deviants(6, run, usual, bits, limit, position);
    default: return find_deviants(8, run, usual, bits, limit, position);
    }
}

void bf_dot_scalar(const double *x, const uint16_t *position, size_t count, const double *matrix,
                   size_t k, double *restrict sums) {
    for (size_t i = 0; i < count; i++) {
        const double *row = matrix + (position ? position[i] : i) * k;
        for (size_t j = 0; j < k; j++) sums[j] += x[i] * row[j];
    }
}

void bf_cross_scalar(const double *x, const uint16_t *position, size_t count, const double *left,
                     size_t m, const double *matrix, size_t k, double *sums) {
    for (size_t i = 0; i < count; i++) {
        size_t row = position ? position[i] : i;
        for (size_t t = 0; t < m; t++)
            for (size_t j = 0; j < k; j++)
                sums[t * k + j] += x[i] * left[row * m + t] * matrix[row * k + j];
    }
}

void bf_add_scaled_scalar(const double *x, const uint16_t *position, size_t count,
                          const double *weights, size_t k, double *restrict matrix) {
    for (size_t i = 0; i < count; i++) {
        double *row = matrix + (position ? position[i] : i) * k;
        for (size_t j = 0; j < k; j++) row[j] += x[i] * weights[j];
    }
}
