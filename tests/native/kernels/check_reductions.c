/* Checks moments, deviations and the products. */
#include <math.h>

#include "harness.h"

/* scale^2 E[copies^2] */
static uint64_t second_moment(const bf_run *run, const sample *s, int allele) {
    uint64_t scale = run->scale, total = 0;
    if (run->shape != BF_PHASED) {
        for (int g = 0; g <= s->ploidy; g++) {
            uint64_t copies = allele ? g : s->ploidy - g;
            total += copies * copies * s->value[g] * scale;
        }
        return total;
    }
    /* Bit h of `alleles` is the allele on haplotype h. */
    for (int alleles = 0; alleles < 1 << s->ploidy; alleles++) {
        uint64_t copies = 0, weight = s->ploidy == 1 ? scale : 1;
        for (int h = 0; h < s->ploidy; h++) {
            copies += (alleles >> h & 1) == allele;
            weight *= alleles >> h & 1 ? scale - s->value[h] : s->value[h];
        }
        total += copies * copies * weight;
    }
    return total;
}

static void try_moments(const test_run *c, int allele) {
    bf_moments want[2] = {{0}};
    for (const sample *s = c->samples; s < c->samples + c->run.n; s++) {
        if (s->missing) continue;
        uint64_t count = allele_count(&c->run, s, allele);
        want[s->ploidy - 1].n++;
        want[s->ploidy - 1].sum += count;
        want[s->ploidy - 1].squares += count * count;
        want[1].n_short += c->run.shape == BF_TRIPLES &&
                           s->value[0] + s->value[1] + s->value[2] < ceil(0.95 * c->run.scale);
        want[s->ploidy - 1].second += second_moment(&c->run, s, allele);
    }
    EACH_TABLE(t) {
        bf_moments *found = guarded(OUTPUT, sizeof want, 8);
        t->moments(&c->run, allele, found);
        require_output(t, "moments", found, want, sizeof want / 8, 8);
    }
}

/* A haploid that counts once has no dosage of 2, so it is never left out at that base. */
static int is_certainly_at_base(const bf_run *run, const sample *s, const bf_dosage_rule *rule,
                                int base) {
    if (s->missing || (base && s->ploidy == 1 && rule->halve_haploids)) return 0;
    int carried = base ? rule->allele : !rule->allele;
    return allele_count(run, s, carried) == (uint64_t)s->ploidy * run->scale &&
           allele_count(run, s, !carried) == 0;
}

static void try_deviations(const test_run *c, bf_dosage_rule rule, int base) {
    static uint16_t want_position[BF_RUN_LIMIT];
    static double want_delta[BF_RUN_LIMIT];
    size_t total = 0;
    for (size_t i = 0; i < c->run.n; i++) {
        if (is_certainly_at_base(&c->run, c->samples + i, &rule, base)) continue;
        want_position[total] = (uint16_t)i;
        want_delta[total++] = expected_dosage(c, i, &rule) - base;
    }
    size_t limits[] = {total, total ? total - 1 : 0, total / 8, c->run.n};
    for (size_t k = 0; k < COUNT(limits); k++) {
        EACH_TABLE(t) {
            uint16_t *position = guarded(SECOND_OUTPUT, (limits[k] + 64) * 2, 2);
            double *delta = guarded(OUTPUT, (limits[k] + 64) * 8, 8);
            size_t found = t->deviations(&c->run, &rule, base, limits[k], position, delta);
            REQUIRE(t, found == (total > limits[k] ? SIZE_MAX : total),
                    "found %zu deviations of %zu with a limit of %zu", found, total, limits[k]);
            size_t listed = found == SIZE_MAX ? 0 : found;
            require_margins_intact(t, SECOND_OUTPUT);
            require_output(t, "the positions", position, want_position, listed, 2);
            require_output(t, "the deltas", delta, want_delta, listed, 8);
        }
    }
}

static void try_reductions(const test_run *c) {
    if (c->run.width <= 2)
        for (int allele = 0; allele <= 1; allele++) try_moments(c, allele);
    bf_dosage_rule rule = random_rule();
    try_deviations(c, rule, 0);
    try_deviations(c, rule, 2);
}

void check_reductions(void) { for_each_run(try_reductions); }

enum { MOST_COLUMNS = 70, MOST_CELLS = 6000 * MOST_COLUMNS };

typedef struct {
    size_t count, rows, k;
    uint16_t position[BF_RUN_LIMIT];
    int sparse;
    double x[BF_RUN_LIMIT], matrix[MOST_CELLS], vector[MOST_COLUMNS];
} product;

static size_t row_of(const product *p, size_t i) { return p->sparse ? p->position[i] : i; }

static void fill_product(product *p, double unit) {
    for (size_t i = 0; i < p->count; i++) p->x[i] = ((double)below(2001) - 1000) * unit;
    for (size_t i = 0; i < p->rows * p->k; i++) p->matrix[i] = ((double)below(2001) - 1000) * unit;
    for (size_t j = 0; j < p->k; j++) p->vector[j] = ((double)below(2001) - 1000) * unit;
}

static const uint16_t *place_positions(const product *p) {
    return p->sparse ? guarded_copy(SECOND_INPUT, p->position, p->count * 2, 2) : NULL;
}

static double *run_dot(const bf_kernels *t, const product *p) {
    const double *x = guarded_copy(INPUT, p->x, p->count * 8, 8);
    const double *matrix = guarded_copy(THIRD_INPUT, p->matrix, p->rows * p->k * 8, 8);
    double *sums = guarded_copy(OUTPUT, p->vector, p->k * 8, 8);
    t->dot(x, place_positions(p), p->count, matrix, p->k, sums);
    return sums;
}

static double *run_add_scaled(const bf_kernels *t, const product *p) {
    const double *x = guarded_copy(INPUT, p->x, p->count * 8, 8);
    const double *weights = guarded_copy(THIRD_INPUT, p->vector, p->k * 8, 8);
    double *matrix = guarded_copy(OUTPUT, p->matrix, p->rows * p->k * 8, 8);
    t->add_scaled(x, place_positions(p), p->count, weights, p->k, matrix);
    return matrix;
}

/* The left matrix is the start of the right one's cells, read with `m` columns. */
static void try_cross(const product *p, size_t m) {
    static double expected[MOST_COLUMNS * MOST_COLUMNS];
    size_t k = p->k;
    memset(expected, 0, m * k * 8);
    for (size_t i = 0; i < p->count; i++)
        for (size_t t = 0; t < m; t++)
            for (size_t j = 0, row = row_of(p, i); j < k; j++)
                expected[t * k + j] += p->x[i] * p->matrix[row * m + t] * p->matrix[row * k + j];
    EACH_TABLE(t) {
        const double *x = guarded_copy(INPUT, p->x, p->count * 8, 8);
        const double *left = guarded_copy(SECOND_OUTPUT, p->matrix, p->rows * m * 8, 8);
        const double *matrix = guarded_copy(THIRD_INPUT, p->matrix, p->rows * k * 8, 8);
        double *sums = guarded_copy(OUTPUT, expected, m * k * 8, 8);
        memset(sums, 0, m * k * 8);
        t->cross(x, place_positions(p), p->count, left, m, matrix, k, sums);
        require_output(t, "cross", sums, expected, m * k, 8);
    }
}

static void try_products(size_t rows, size_t k, int percent) {
    static product p;
    static double sums[MOST_COLUMNS], matrix[MOST_CELLS];
    DESCRIBE("products with %d%% of %zu rows, %zu columns", percent, rows, k);
    p.rows = rows, p.k = k, p.sparse = percent < 100, p.count = 0;
    for (size_t row = 0; row < rows; row++)
        if (chance(percent)) p.position[p.count++] = (uint16_t)row;

    /* Multiples of 1/8 keep every sum exact, in any order. */
    fill_product(&p, 0.125);
    memcpy(sums, p.vector, k * 8);
    memcpy(matrix, p.matrix, rows * k * 8);
    for (size_t i = 0; i < p.count; i++) {
        for (size_t j = 0; j < k; j++) {
            sums[j] += p.x[i] * p.matrix[row_of(&p, i) * k + j];
            matrix[row_of(&p, i) * k + j] += p.x[i] * p.vector[j];
        }
    }
    EACH_TABLE(t) {
        require_output(t, "dot", run_dot(t, &p), sums, k, 8);
        require_output(t, "add_scaled", run_add_scaled(t, &p), matrix, rows * k, 8);
    }

    try_cross(&p, 1 + below(k < 9 ? k : 9));

    /* Sums that round must do so alike wherever the buffers lie. */
    fill_product(&p, 0.1);
    EACH_TABLE(t) {
        memcpy(sums, run_dot(t, &p), k * 8);
        require_output(t, "dot, moved", run_dot(t, &p), sums, k, 8);
        memcpy(matrix, run_add_scaled(t, &p), rows * k * 8);
        require_output(t, "add_scaled, moved", run_add_scaled(t, &p), matrix, rows * k, 8);
    }
}

void check_products(void) {
    for (size_t k = 1; k <= MOST_COLUMNS; k++) {
        for (int which = 0; which < LENGTHS; which += k == 1 || k == 11 ? 1 : which < 8 ? 1 : 23) {
            try_products(length(which), k, 100);
            try_products(length(which), k, chance(50) ? 80 : 20);
        }
    }
    for (size_t k = 1; k <= 3; k += 2) {
        try_products(BF_RUN_LIMIT, k, 100);
        try_products(BF_RUN_LIMIT, k, 50);
    }
}
