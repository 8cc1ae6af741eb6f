/* Template: the table's entries for every element type.
 *
 * The including file has defined `dosages`, `probabilities` and `haplotypes` for floats and
 * doubles, and `round_to_halves`. Halves are made from floats, in pieces that stay in the nearest
 * cache.
 */

enum { STAGED = 1024 /* samples */ };

/* Few samples are missing, so they are mended here rather than in the loop over all. */
static void share_out_missing(const bf_run *run, const bf_dosage_rule *rule, bf_element element,
                              void *out) {
    if (!rule->missing_by_ploidy || !run->ploidy) return;
    for (size_t first = 0; first < run->n; first += 8) {
        uint64_t eight = ~0ULL;
        if (first + 8 <= run->n) memcpy(&eight, run->ploidy + first, 8);
        if (!(eight & BF_MISSING_BIT * 0x0101010101010101ULL)) continue;
        for (size_t i = first; i < smaller(first + 8, run->n); i++)
            if (run->ploidy[i] & BF_MISSING_BIT)
                bf_set_cell(element, out, i,
                            bf_missing_dosage(rule, run->ploidy[i] & BF_PLOIDY_MASK));
    }
}

/* Writes `stride` halves a sample: the `columns` floats that it has, then NaN. */
static void pad_halves(const float *cells, size_t n, size_t columns, size_t stride, uint16_t *out) {
    if (stride == columns) round_to_halves(cells, n * columns, out);
    else
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < stride; j++)
                *out++ = bf_half_of(j < columns ? cells[i * columns + j] : NAN);
}

static void typed_dosages(const bf_run *run, const bf_dosage_rule *rule, bf_element element,
                          void *out) {
    _Alignas(64) float cells[STAGED];
    if (element != BF_HALF) dosages(run, rule, element, out);
    else
        for (size_t first = 0; first < run->n; first += STAGED) {
            bf_run part = part_of(run, first, smaller(STAGED, run->n - first));
            dosages(&part, rule, BF_FLOAT, cells);
            round_to_halves(cells, part.n, (uint16_t *)out + first);
        }
    if (!rule->is_standardized) share_out_missing(run, rule, element, out);
}

static void typed_probabilities(const bf_run *run, size_t stride, bf_element element, void *out) {
    _Alignas(64) float cells[3 * STAGED];
    if (element != BF_HALF) probabilities(run, stride, element, out);
    else
        for (size_t first = 0; first < run->n; first += STAGED) {
            bf_run part = part_of(run, first, smaller(STAGED, run->n - first));
            probabilities(&part, 3, BF_FLOAT, cells);
            pad_halves(cells, part.n, 3, stride, (uint16_t *)out + first * stride);
        }
}

static void typed_haplotypes(const bf_run *run, int allele, size_t stride, bf_element element,
                             void *out) {
    _Alignas(64) float cells[2 * STAGED];
    if (element != BF_HALF) haplotypes(run, allele, stride, element, out);
    else
        for (size_t first = 0; first < run->n; first += STAGED) {
            bf_run part = part_of(run, first, smaller(STAGED, run->n - first));
            haplotypes(&part, allele, 2, BF_FLOAT, cells);
            pad_halves(cells, part.n, 2, stride, (uint16_t *)out + first * stride);
        }
}
