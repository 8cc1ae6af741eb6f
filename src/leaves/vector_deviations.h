/* Template: finding the few samples that are not the usual homozygote. */

enum { WORD = 64 /* samples, at one bit each */ };

INLINE uint64_t find_unusual_values(form f, const uint8_t *at, uint64_t usual) {
    if (f.width == 1) return find_unequal_shorts(at, (uint16_t)usual);
    ints usual_pair = repeat_int((int32_t)usual), usual_third = repeat_int((int32_t)(usual >> 32));
    uint64_t word = 0;
    for (int j = 0; j < WORD; j += LANES) {
        if (f.shape == BF_TRIPLES) {
            ints pairs, thirds;
            load_triples(at + 6 * j, &pairs, &thirds);
            word |= find_unequal_ints((pairs ^ usual_pair) | (thirds ^ usual_third), (ints){0}) << j;
        } else {
            word |= find_unequal_ints((ints)load(at + 4 * j), usual_pair) << j;
        }
    }
    return word;
}

/* Appends the position of each set bit. Writing four at a time, needed or not, spares a sparse
 * variant a mispredicted branch in every word. */
INLINE size_t append_positions(uint64_t word, size_t first, uint16_t *position) {
    size_t count = (size_t)__builtin_popcountll(word);
    do {
        for (int j = 0; j < 4; j++, word &= word - 1)
            *position++ = (uint16_t)(first + lowest_bit(word));
    } while (word);
    return count;
}

/* Takes a run of at least one word. */
INLINE size_t find_deviants(form f, bf_run run, uint64_t usual, uint8_t ploidy_bits, size_t limit,
                            uint16_t *position) {
    size_t found = 0;
    for (size_t next = 0; next < run.n && found <= limit; next += WORD) {
        /* The last word overlaps the one before it. */
        size_t i = smaller(next, run.n - WORD);
        uint64_t word = find_unusual_values(f, run.values + i * sample_size(f.shape, f.width), usual);
        if (f.has_ploidy) word |= find_bytes_with(run.ploidy + i, ploidy_bits);
        found += append_positions(word >> (next - i), next, position + found);
    }
    return found;
}

static size_t deviations(const bf_run *run, const bf_dosage_rule *rule, int base, size_t limit,
                         uint16_t *position, double *delta) {
    if (run->width > 2 || run->n < WORD)
        return bf_leaves_scalar.deviations(run, rule, base, limit, position, delta);
    /* Phase changes the usual values, but not the search for others. */
    size_t found = WITH_GENOTYPES(run, find_deviants, *run, homozygote(run, rule->allele, base),
                                  deviant_ploidy_bits(rule, base), limit, position);
    if (found > limit) return SIZE_MAX;
    fill_deltas(run, rule, base, position, found, delta);
    return found;
}
