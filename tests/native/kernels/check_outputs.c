/* Checks dosages, probabilities, haplotypes and calls, bit for bit. */
#include <math.h>

#include "harness.h"

enum { WIDEST = 6 };

static double want_f64[WIDEST * BF_RUN_LIMIT];
static float want_f32[WIDEST * BF_RUN_LIMIT];
static uint16_t want_f16[WIDEST * BF_RUN_LIMIT];

/* By arithmetic, where the kernels work on bits. */
static uint16_t nearest_half(float value) {
    if (isnan(value)) return 0x7E00;
    unsigned sign = signbit(value) ? 0x8000 : 0;
    if (fabsf(value) >= 65520) return (uint16_t)(sign | 0x7C00);
    int exponent = fabsf(value) < 0x1p-14f ? -14 : ilogbf(value);
    unsigned steps = (unsigned)nearbyintf(ldexpf(fabsf(value), 10 - exponent));
    return (uint16_t)(sign | ((unsigned)(exponent + 14) * 1024 + steps));
}

static void expect(size_t cell, double value) {
    want_f64[cell] = value;
    want_f32[cell] = (float)value;
    want_f16[cell] = nearest_half((float)value);
}

/* Calls the kernel for each element type in every table, with the output as the last argument. */
#define REQUIRE_CELLS(kernel, cells, ...)                                                         \
    EACH_TABLE(t) {                                                                               \
        for (bf_element size = BF_HALF; size <= BF_DOUBLE; size *= 2) {                           \
            const void *wanted[] = {want_f16, want_f32, want_f64};                                \
            void *out = guarded(OUTPUT, (cells) * size, size);                                    \
            t->kernel(__VA_ARGS__, size, out);                                                    \
            require_output(t, #kernel, out, wanted[size / 4], cells, size);                       \
        }                                                                                         \
    }

static double genotype_probability(const bf_run *run, const sample *s, size_t g) {
    double scale = run->scale, a = (double)s->value[0], b = (double)s->value[1];
    if (s->missing || g > (size_t)s->ploidy) return NAN;
    if (run->shape != BF_PHASED) return (double)s->value[g] / scale;
    if (s->ploidy == 1) return (g ? scale - a : a) / scale;
    if (g == 0) return a * b / (scale * scale);
    if (g == 1) return (a * (scale - b) + (scale - a) * b) / (scale * scale);
    return (scale - a) * (scale - b) / (scale * scale);
}

static double haplotype_probability(const bf_run *run, const sample *s, int allele, size_t h) {
    if (s->missing || h >= (size_t)s->ploidy) return NAN;
    if (run->shape != BF_PHASED)
        return (double)allele_count(run, s, allele) / run->scale / s->ploidy;
    return (double)(allele ? run->scale - s->value[h] : s->value[h]) / run->scale;
}

static int8_t expected_call(const bf_run *run, const sample *s, int allele, double threshold) {
    if (s->missing) return -1;
    double p[3];
    for (int g = 0; g <= s->ploidy; g++) p[g] = genotype_probability(run, s, g);
    for (int g = 0; g <= s->ploidy; g++) {
        int beaten = 0;
        for (int other = 0; other <= s->ploidy; other++) beaten += p[g] > p[other];
        if (beaten == s->ploidy && p[g] >= threshold) return (int8_t)(allele ? g : s->ploidy - g);
    }
    return -1;
}

static void try_dosages(const test_run *c, bf_dosage_rule rule) {
    for (size_t i = 0; i < c->run.n; i++)
        expect(i, expected_dosage(c, i, &rule));
    REQUIRE_CELLS(dosages, c->run.n, &c->run, &rule);
}

static void try_standardized(const test_run *c, bf_dosage_rule rule) {
    rule.is_standardized = 1;
    rule.moments_by_ploidy = chance(50);
    rule.mean = (double)below(2000) / 999;
    /* These reach halves that are too small to be normal, and too large to be finite. */
    rule.variance = chance(10) ? 0 : ldexp(1.0 + (double)below(100), (int)below(90) - 45);
    for (size_t i = 0; i < c->run.n; i++) {
        const sample *s = c->samples + i;
        double copies = !rule.moments_by_ploidy ? 1 : rule.halve_haploids ? s->ploidy : 2;
        double centred = expected_dosage(c, i, &rule) - copies * rule.mean;
        int is_zero = s->missing || rule.variance == 0 || centred == 0;
        expect(i, is_zero ? 0 : centred * (1 / sqrt(copies * rule.variance)));
    }
    /* Floats may be a little off, but alike in every table. */
    static float found[BF_RUN_LIMIT];
    tables[0]->dosages(&c->run, &rule, BF_FLOAT, found);
    for (size_t i = 0; i < c->run.n; i++) {
        double slack = rule.variance ? 1e-15 / sqrt(rule.variance) : 0;
        REQUIRE(tables[0], fabs(found[i] - want_f64[i]) <= 0x1p-22 * fabs(want_f64[i]) + slack,
                "standardized float %zu is %a, not %a", i, found[i], want_f64[i]);
        if (want_f64[i] == 0) continue;
        want_f32[i] = found[i];
        want_f16[i] = nearest_half(found[i]);
    }
    REQUIRE_CELLS(dosages, c->run.n, &c->run, &rule);
}

static void try_probabilities(const test_run *c, size_t stride) {
    for (size_t i = 0; i < c->run.n; i++)
        for (size_t g = 0; g < stride; g++)
            expect(i * stride + g, genotype_probability(&c->run, c->samples + i, g));
    REQUIRE_CELLS(probabilities, c->run.n * stride, &c->run, stride);
}

static void try_haplotypes(const test_run *c, int allele, size_t stride) {
    for (size_t i = 0; i < c->run.n; i++)
        for (size_t h = 0; h < stride; h++)
            expect(i * stride + h, haplotype_probability(&c->run, c->samples + i, allele, h));
    REQUIRE_CELLS(haplotypes, c->run.n * stride, &c->run, allele, stride);
}

static void try_calls(const test_run *c, int allele, double threshold) {
    static int8_t want[BF_RUN_LIMIT];
    for (size_t i = 0; i < c->run.n; i++)
        want[i] = expected_call(&c->run, c->samples + i, allele, threshold);
    EACH_TABLE(t) {
        int8_t *out = guarded(OUTPUT, c->run.n, 1);
        t->calls(&c->run, allele, threshold, out);
        require_output(t, "calls", out, want, c->run.n, 1);
    }
}

static void try_outputs(const test_run *c) {
    static const double thresholds[] = {-1, 0, 1e-300, 1.0 / 3, 0.5, 0.9, 1, 1.5, 7, INFINITY};
    try_dosages(c, random_rule());
    try_standardized(c, random_rule());
    try_probabilities(c, chance(80) ? 3 : 4 + below(WIDEST - 3));
    int allele = chance(50);
    try_haplotypes(c, allele, chance(80) ? 2 : 3 + below(WIDEST - 2));
    try_calls(c, allele, thresholds[below(COUNT(thresholds))]);
    if (c->run.n == 0 || c->run.n > 1000) return;

    /* A threshold that one sample's best genotype just meets, then just misses. */
    const sample *s = c->samples + below(c->run.n);
    double best = 0;
    for (size_t g = 0; g < 3; g++) best = fmax(best, genotype_probability(&c->run, s, g));
    try_calls(c, !allele, best);
    try_calls(c, !allele, nextafter(best, INFINITY));
}

void check_outputs(void) { for_each_run(try_outputs); }

/* Every count up to 3 times the highest value, which covers every value as a probability too. */
static void try_every_count(bf_shape shape, uint32_t scale, uint64_t highest) {
    static sample samples[BF_RUN_LIMIT];
    DESCRIBE("every count, scale %u", scale);
    for (uint64_t count = 0; count <= 3 * highest;) {
        size_t n = 0;
        /* Short runs would not reach the vector kernels. */
        for (; n < 64 || (n < BF_RUN_LIMIT && count <= 3 * highest); n++, count++) {
            uint64_t target = count % (3 * highest + 1);
            uint64_t a = target / 2 < highest ? target / 2 : highest, b = target - 2 * a;
            samples[n] = (sample){.ploidy = 2, .value = {a, b, a + b < scale ? scale - a - b : 0}};
        }
        test_run c = encode_run(samples, n, shape, scale, 0);
        try_dosages(&c, (bf_dosage_rule){.allele = 0});
        try_probabilities(&c, 3);
    }
}

/* The vector kernels multiply instead of dividing, and must round alike. */
void check_rounding(void) {
    for (uint32_t scale = 1; scale <= UINT16_MAX; scale = 2 * scale + 1)
        try_every_count(BF_UNPHASED, scale, scale);
    try_every_count(BF_TRIPLES, 10000, UINT16_MAX);
    try_every_count(BF_TRIPLES, 32768, UINT16_MAX);
}
