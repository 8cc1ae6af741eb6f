/* Template: every output for every kind of run, in plain loops that the compiler vectorises.
 *
 * A batch of samples is read into columns of doubles, which are transformed in place and then
 * written out. Each loop thus depends on the input's form or on the output's, never on both.
 * The including file defines FAST_FMA as 1 or 0.
 */
#include <math.h>

#include "runs.h"

enum { BATCH = 256 };

typedef struct {
    double column[3][BATCH];
    double ploidy[BATCH]; /* 0 for a missing sample */
    size_t n;
} batch;

/* 1 / value = high + low to about 105 bits. A quotient of integers is never within 2^-54 / value
 * (relatively) of a rounding boundary, so below EXACT_DIVISOR_LIMIT x high + x low rounds as
 * x / value does. */
typedef struct {
    double value, high, low;
} divisor;

#define EXACT_DIVISOR_LIMIT 0x1p48

INLINE divisor divisor_of(double value) {
    double high = 1 / value;
    return (divisor){value, high, FAST_FMA ? fma(-high, value, 1) * high : 0};
}

INLINE double quotient(double x, divisor by) {
    return FAST_FMA ? fma(x, by.high, x * by.low) : x / by.value;
}

INLINE double double_at(const uint8_t *values, size_t i, int width) {
    /* Before AVX-512, x86 converts only signed numbers in one step. */
    uint32_t value = value_at(values, i, width);
    return width < 4 ? (double)(int32_t)value : (int32_t)(value ^ 0x80000000) + 0x1p31;
}

INLINE void read_pairs(int width, const uint8_t *values, batch *restrict to) {
    for (size_t i = 0; i < to->n; i++) {
        to->column[0][i] = double_at(values, 2 * i, width);
        to->column[1][i] = double_at(values, 2 * i + 1, width);
    }
}

static void read_batch(const bf_run *run, size_t first, batch *restrict to) {
    bf_run part = part_of(run, first, smaller(BATCH, run->n - first));
    double *a = to->column[0], *b = to->column[1], *c = to->column[2], scale = run->scale;
    size_t n = to->n = part.n;
    if (part.shape == BF_TRIPLES) {
        for (size_t i = 0; i < n; i++) {
            a[i] = double_at(part.values, 3 * i, 2);
            b[i] = double_at(part.values, 3 * i + 1, 2);
            c[i] = double_at(part.values, 3 * i + 2, 2);
            to->ploidy[i] = a[i] + b[i] + c[i] > 0 ? 2 : 0;
        }
        return;
    }
    if (part.width == 1) read_pairs(1, part.values, to);
    else if (part.width == 2) read_pairs(2, part.values, to);
    else read_pairs(4, part.values, to);

    if (part.shape == BF_UNPHASED)
        for (size_t i = 0; i < n; i++) c[i] = scale - a[i] - b[i] > 0 ? scale - a[i] - b[i] : 0;

    if (part.ploidy)
        for (size_t i = 0; i < n; i++)
            to->ploidy[i] = (part.ploidy[i] & BF_PLOIDY_MASK) & ((part.ploidy[i] >> 7) - 1);
    else
        for (size_t i = 0; i < n; i++) to->ploidy[i] = 2;
}

/* Leaves in column 0 each sample's count of the allele, read as a diploid. */
static void to_counts(batch *restrict samples, const bf_run *run, int allele) {
    double *a = samples->column[0], *b = samples->column[1], *c = samples->column[2];
    double both = 2.0 * run->scale;
    size_t n = samples->n;
    if (run->shape == BF_PHASED && allele)
        for (size_t i = 0; i < n; i++) a[i] = both - a[i] - b[i];
    else if (run->shape == BF_PHASED)
        for (size_t i = 0; i < n; i++) a[i] = a[i] + b[i];
    else if (allele)
        for (size_t i = 0; i < n; i++) a[i] = b[i] + 2 * c[i];
    else
        for (size_t i = 0; i < n; i++) a[i] = b[i] + 2 * a[i];
}

static void to_dosages(batch *restrict samples, const bf_run *run, const bf_dosage_rule *rule) {
    divisor scale = divisor_of(run->scale);
    double *a = samples->column[0], haploid_share = rule->halve_haploids ? 0.5 : 1;
    double missing = rule->missing;
    to_counts(samples, run, rule->allele);
    if (!run->ploidy && run->shape != BF_TRIPLES) {
        for (size_t i = 0; i < samples->n; i++) a[i] = quotient(a[i], scale);
        return;
    }
    for (size_t i = 0; i < samples->n; i++) {
        double dosage = quotient(a[i], scale) * (samples->ploidy[i] == 1 ? haploid_share : 1);
        a[i] = samples->ploidy[i] == 0 ? missing : dosage;
    }
}

static void standardize(batch *restrict samples, const bf_dosage_rule *rule) {
    const bf_scaling one = bf_scaling_for(rule, 1), two = bf_scaling_for(rule, 2);
    double *a = samples->column[0];
    for (size_t i = 0; i < samples->n; i++) {
        double haploid = bf_scaled(a[i], one), diploid = bf_scaled(a[i], two);
        double called = samples->ploidy[i] == 1 ? haploid : diploid;
        a[i] = samples->ploidy[i] == 0 ? 0 : called;
    }
}

INLINE float scaled_count(double count, bf_count_scaling by) {
    return ((float)(count - by.whole) + by.rest) * by.factor + 0.0f;
}

static void to_standardized_floats(batch *restrict samples, const bf_run *run,
                                   const bf_dosage_rule *rule) {
    const bf_count_scaling one = bf_count_scaling_for(rule, 1, run->scale);
    const bf_count_scaling two = bf_count_scaling_for(rule, 2, run->scale);
    double *a = samples->column[0];
    to_counts(samples, run, rule->allele);
    for (size_t i = 0; i < samples->n; i++) {
        double haploid = scaled_count(a[i], one), diploid = scaled_count(a[i], two);
        double called = samples->ploidy[i] == 1 ? haploid : diploid;
        a[i] = samples->ploidy[i] == 0 ? 0 : called;
    }
}

INLINE void set_genotypes(batch *samples, size_t i, const double haploid[2],
                          const double diploid[3]) {
    double ploidy = samples->ploidy[i];
    for (int g = 0; g < 2; g++) {
        double called = ploidy == 1 ? haploid[g] : diploid[g];
        samples->column[g][i] = ploidy == 0 ? NAN : called;
    }
    samples->column[2][i] = ploidy == 2 ? diploid[2] : NAN;
}

INLINE void multiply_out(int must_divide, batch *restrict samples, divisor scale) {
    divisor square = divisor_of(scale.value * scale.value);
    for (size_t i = 0; i < samples->n; i++) {
        double a = samples->column[0][i], not_a = scale.value - a;
        double b = samples->column[1][i], not_b = scale.value - b;
        double haploid[2] = {quotient(a, scale), quotient(not_a, scale)};
        double diploid[3] = {a * b, a * not_b + not_a * b, not_a * not_b};
        for (int g = 0; g < 3; g++)
            diploid[g] = must_divide ? diploid[g] / square.value : quotient(diploid[g], square);
        set_genotypes(samples, i, haploid, diploid);
    }
}

static void to_genotypes(batch *restrict samples, const bf_run *run) {
    divisor scale = divisor_of(run->scale);
    if (run->shape != BF_PHASED) {
        for (size_t i = 0; i < samples->n; i++) {
            double diploid[3];
            for (int g = 0; g < 3; g++) diploid[g] = quotient(samples->column[g][i], scale);
            set_genotypes(samples, i, (double[]){diploid[0], diploid[2]}, diploid);
        }
    } else if (scale.value * scale.value < EXACT_DIVISOR_LIMIT) {
        multiply_out(0, samples, scale);
    } else {
        multiply_out(1, samples, scale);
    }
}

INLINE void set_haplotypes(batch *samples, size_t i, double first, double second) {
    samples->column[0][i] = samples->ploidy[i] == 0 ? NAN : first;
    samples->column[1][i] = samples->ploidy[i] == 2 ? second : NAN;
}

static void to_haplotypes(batch *restrict samples, const bf_run *run, int allele) {
    divisor scale = divisor_of(run->scale);
    double *a = samples->column[0], *b = samples->column[1];
    if (run->shape == BF_PHASED) {
        double from = allele ? scale.value : 0;
        for (size_t i = 0; i < samples->n; i++)
            set_haplotypes(samples, i, quotient(fabs(from - a[i]), scale),
                           quotient(fabs(from - b[i]), scale));
        return;
    }
    to_counts(samples, run, allele);
    for (size_t i = 0; i < samples->n; i++) {
        double half = quotient(a[i], scale) / 2;
        set_haplotypes(samples, i, half, half);
    }
}

/* Writes `stride` cells a sample, from sample `first` on: the leading columns, then NaN. */
INLINE void write_batch(const batch *restrict samples, size_t columns, size_t stride,
                        size_t cell_size, size_t first, void *out) {
    out = (char *)out + first * stride * cell_size;
    if (stride == columns) {
        for (size_t i = 0; i < samples->n; i++)
            for (size_t j = 0; j < columns; j++)
                bf_set_cell(cell_size, out, i * columns + j, samples->column[j][i]);
        return;
    }
    for (size_t i = 0; i < samples->n * stride; i++) bf_set_cell(cell_size, out, i, NAN);
    for (size_t i = 0; i < samples->n; i++)
        for (size_t j = 0; j < columns; j++)
            bf_set_cell(cell_size, out, i * stride + j, samples->column[j][i]);
}

static void plain_dosages(const bf_run *run, const bf_dosage_rule *rule, size_t cell_size,
                          void *out) {
    _Alignas(64) batch samples;
    for (size_t first = 0; first < run->n; first += BATCH) {
        read_batch(run, first, &samples);
        if (rule->is_standardized && cell_size == sizeof(float) && run->width <= 2) {
            to_standardized_floats(&samples, run, rule);
        } else {
            to_dosages(&samples, run, rule);
            if (rule->is_standardized) standardize(&samples, rule);
        }
        if (cell_size == sizeof(float)) write_batch(&samples, 1, 1, sizeof(float), first, out);
        else write_batch(&samples, 1, 1, sizeof(double), first, out);
    }
}

static void plain_probabilities(const bf_run *run, size_t stride, size_t cell_size, void *out) {
    _Alignas(64) batch samples;
    for (size_t first = 0; first < run->n; first += BATCH) {
        read_batch(run, first, &samples);
        to_genotypes(&samples, run);
        if (cell_size == sizeof(float)) write_batch(&samples, 3, stride, sizeof(float), first, out);
        else write_batch(&samples, 3, stride, sizeof(double), first, out);
    }
}

static void plain_haplotypes(const bf_run *run, int allele, size_t stride, size_t cell_size,
                             void *out) {
    _Alignas(64) batch samples;
    for (size_t first = 0; first < run->n; first += BATCH) {
        read_batch(run, first, &samples);
        to_haplotypes(&samples, run, allele);
        if (cell_size == sizeof(float)) write_batch(&samples, 2, stride, sizeof(float), first, out);
        else write_batch(&samples, 2, stride, sizeof(double), first, out);
    }
}

/* Leaves each sample's call in column 0. Comparisons with the NaN of an absent genotype fail. */
static void to_calls(batch *restrict samples, int allele, double threshold) {
    double counts_first = !allele;
    for (size_t i = 0; i < samples->n; i++) {
        double p0 = samples->column[0][i], p1 = samples->column[1][i], p2 = samples->column[2][i];
        double high = p1 > p0 ? p1 : p0, low = p1 > p0 ? p0 : p1;
        double best = p2 > high ? p2 : high;
        double runner_up = p2 > high ? high : p2 > low ? p2 : low;
        double genotype = p2 > high ? 2 : p1 > p0 ? 1 : 0;
        double copies = fabs(counts_first * samples->ploidy[i] - genotype);
        double untied = best > runner_up ? copies : -1;
        samples->column[0][i] = best < threshold ? -1 : untied;
    }
}

static void plain_calls(const bf_run *run, int allele, double threshold, int8_t *restrict out) {
    _Alignas(64) batch samples;
    for (size_t first = 0; first < run->n; first += BATCH) {
        read_batch(run, first, &samples);
        to_genotypes(&samples, run);
        to_calls(&samples, allele, threshold);
        for (size_t i = 0; i < samples.n; i++) out[first + i] = (int8_t)samples.column[0][i];
    }
}
