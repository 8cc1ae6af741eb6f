/* Template: the second half of `deviations`. The including file has defined `typed_dosages`. */
#include "runs.h"

INLINE void pick_items(size_t size, const uint8_t *items, const uint16_t *position, size_t count,
                       uint8_t *restrict out) {
    for (size_t i = 0; i < count; i++) memcpy(out + i * size, items + position[i] * size, size);
}

/* Sets each listed sample's dosage - base, by gathering them into short runs. */
static void fill_deltas(const bf_run *run, const bf_dosage_rule *rule, int base,
                        const uint16_t *position, size_t count, double *delta) {
    enum { PIECE = 512 };
    uint8_t values[PIECE * 8], ploidy[PIECE];
    bf_run picked = *run;
    picked.values = values;
    picked.ploidy = run->ploidy ? ploidy : NULL;
    for (size_t first = 0; first < count; first += PIECE) {
        size_t n = picked.n = smaller(PIECE, count - first);
        switch (sample_size(run->shape, run->width)) {
        case 2: pick_items(2, run->values, position + first, n, values); break;
        case 4: pick_items(4, run->values, position + first, n, values); break;
        case 6: pick_items(6, run->values, position + first, n, values); break;
        default: pick_items(8, run->values, position + first, n, values);
        }
        if (run->ploidy) pick_items(1, run->ploidy, position + first, n, ploidy);
        typed_dosages(&picked, rule, BF_DOUBLE, delta + first);
        if (base)
            for (size_t i = first; i < first + n; i++) delta[i] -= base;
    }
}
