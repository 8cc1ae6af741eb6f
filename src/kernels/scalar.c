/* The portable table, which defines what the other tables must give. */
#include "scalar.h"

#include "tables.h"

#define FAST_FMA 0
#include "plain_outputs.h"

static void dosages(const bf_run *run, const bf_dosage_rule *rule, size_t cell_size, void *out) {
    plain_dosages(run, rule, cell_size, out);
}

static void probabilities(const bf_run *run, size_t stride, size_t cell_size, void *out) {
    plain_probabilities(run, stride, cell_size, out);
}

static void haplotypes(const bf_run *run, int allele, size_t stride, size_t cell_size, void *out) {
    plain_haplotypes(run, allele, stride, cell_size, out);
}

static void round_to_halves(const float *cells, size_t count, uint16_t *out) {
    for (size_t i = 0; i < count; i++) out[i] = bf_half_of(cells[i]);
}

#include "typed_outputs.h"
#include "plain_deltas.h"

static size_t deviations(const bf_run *run, const bf_dosage_rule *rule, int base, size_t limit,
                         uint16_t *position, double *delta) {
    size_t found = bf_find_deviants_scalar(run, rule, base, limit, position);
    if (found > limit) return SIZE_MAX;
    fill_deltas(run, rule, base, position, found, delta);
    return found;
}

const bf_kernels bf_kernels_scalar = {
    .name = "scalar",
    .census = bf_census_scalar,
    .widen = bf_widen_scalar,
    .pair_up = bf_pair_up_scalar,
    .compact = bf_compact_scalar,
    .gather = bf_gather_scalar,
    .dosages = typed_dosages,
    .probabilities = typed_probabilities,
    .haplotypes = typed_haplotypes,
    .calls = plain_calls,
    .moments = bf_moments_scalar,
    .deviations = deviations,
    .dot = bf_dot_scalar,
    .cross = bf_cross_scalar,
    .add_scaled = bf_add_scaled_scalar,
};
