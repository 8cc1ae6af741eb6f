/* Template: the common outputs for runs of width 1 or 2. The rest go to plain_outputs.h. */

/* Counts of one byte's values fit lanes of 16 bits, which takes half the steps. */
INLINE size_t narrow_dosages(form f, output out, bf_run run, int allele, divisor scale) {
    size_t i = 0;
    for (; i + 2 * LANES <= run.n; i += 2 * LANES) {
        ushorts pairs = (ushorts)load(run.values + 2 * i);
        shorts a = (shorts)(pairs & 255), b = (shorts)(pairs >> 8);
        shorts count = f.shape == BF_PHASED ? a + b : a + a + b;
        if (allele) count = (int16_t)(2 * run.scale) - count;
        if (allele && f.shape != BF_PHASED) count = max_shorts(count, b);
        for (int h = 0; h < 2; h++)
            put_quotients(f, out, i + h * LANES,
                          load_uint16_as_ints((const uint8_t *)&count + h * 2 * LANES), scale,
                          (ints){0}, 0);
    }
    return i;
}

INLINE void dosages_loop(form f, output out, bf_run run, int allele, bf_dosage_rule rule) {
    divisor scale = divisor_of(run.scale);
    size_t i = f.width == 1 && !f.has_ploidy ? narrow_dosages(f, out, run, allele, scale) : 0;
    for (; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        ints count = count_of(f, s, allele, run.scale);
        if (f.has_ploidy) count >>= s.haploid & (rule.halve_haploids != 0);
        put_quotients(f, out, i, count, scale, s.missing, rule.missing);
    }
}

INLINE void dosages_of_form(form f, const output *out, bf_run run, const bf_dosage_rule *rule) {
    if (rule->allele) WITH_CELL_SIZE(f, dosages_loop, out, run, 1, *rule);
    else WITH_CELL_SIZE(f, dosages_loop, out, run, 0, *rule);
}

static void write_dosages(const bf_run *run, const void *rule, const output *out) {
    WITH_FORM(run, dosages_of_form, out, *run, rule);
}

INLINE floats scaled_counts(ints count, bf_count_scaling by) {
    return (to_floats(count - by.whole) + by.rest) * by.factor + 0.0f;
}

INLINE void standardized_floats(form f, output out, bf_run run, int allele, bf_dosage_rule rule) {
    const bf_count_scaling one = bf_count_scaling_for(&rule, 1, run.scale);
    const bf_count_scaling two = bf_count_scaling_for(&rule, 2, run.scale);
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        ints count = count_of(f, s, allele, run.scale);
        floats x = scaled_counts(count, two);
        if (f.has_ploidy)
            x = (floats)where_negative(-s.haploid, (ints)scaled_counts(count, one), (ints)x);
        put(out, i, (bytes)(may_be_missing(f) ? fill_floats(s.missing, 0, x) : x));
    }
}

INLINE doubles scaled(doubles x, bf_scaling by) { return (x - by.centre) * by.factor + 0.0; }

INLINE void standardized_doubles(form f, output out, bf_run run, bf_dosage_rule rule) {
    const bf_scaling one = bf_scaling_for(&rule, 1), two = bf_scaling_for(&rule, 2);
    divisor scale = divisor_of(run.scale);
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        ints count = rule.allele ? count_of(f, s, 1, run.scale) : count_of(f, s, 0, run.scale);
        if (f.has_ploidy) count >>= s.haploid & (rule.halve_haploids != 0);
        doubles counts[2], haploid[2];
        to_doubles(may_be_missing(f) ? count | s.missing >> 31 : count, counts);
        to_doubles(-s.haploid, haploid);
        for (int h = 0; h < 2; h++) {
            doubles dosage = double_quotients(counts[h], scale), x = scaled(dosage, two);
            if (f.has_ploidy) x = where_negative_doubles(haploid[h], scaled(dosage, one), x);
            if (may_be_missing(f)) x = where_negative_doubles(counts[h], (doubles){0}, x);
            put(out, i + h * DOUBLE_LANES, (bytes)x);
        }
    }
}

INLINE void standardized_of_form(form f, const output *out, bf_run run,
                                 const bf_dosage_rule *rule) {
    output as_floats = {out->cells, sizeof(float)}, as_doubles = {out->cells, sizeof(double)};
    if (out->cell_size == sizeof(double)) standardized_doubles(f, as_doubles, run, *rule);
    else if (rule->allele) standardized_floats(f, as_floats, run, 1, *rule);
    else standardized_floats(f, as_floats, run, 0, *rule);
}

static void write_standardized(const bf_run *run, const void *rule, const output *out) {
    WITH_FORM(run, standardized_of_form, out, *run, rule);
}

static void dosages(const bf_run *run, const bf_dosage_rule *rule, size_t cell_size, void *out) {
    group_writer *write = rule->is_standardized ? write_standardized : write_dosages;
    if (suits_vectors(run)) write_run(write, run, rule, 1, (output){out, cell_size});
    else plain_dosages(run, rule, cell_size, out);
}

/* Makes negative the values that stand for NaN. */
INLINE ints mark(form f, ints values, ints absent) {
    return may_be_missing(f) ? values | (absent & INT32_MIN) : values;
}

INLINE void genotypes_loop(form f, output out, bf_run run) {
    divisor scale = divisor_of(run.scale);
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        if (f.has_ploidy) s.b = where_negative(-s.haploid, s.c, s.b);
        floats woven[3];
        interleave_three((floats)mark(f, s.a, s.missing), (floats)mark(f, s.b, s.missing),
                         (floats)mark(f, s.c, not_diploid(s)), woven);
        for (int v = 0; v < 3; v++)
            put_quotients(f, out, 3 * i + v * LANES, (ints)woven[v], scale, (ints)woven[v], NAN);
    }
}

INLINE void genotypes_of_form(form f, const output *out, bf_run run) {
    WITH_CELL_SIZE(f, genotypes_loop, out, run);
}

/* Floats only. Every product is exact in a double, so any order of steps gives the same bits. */
INLINE void phased_genotypes_loop(form f, output out, bf_run run) {
    double scale = run.scale;
    divisor square = divisor_of(scale * scale);
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        /* A second haplotype that is surely allele 0 leaves a haploid's own two probabilities. */
        if (f.has_ploidy) s.b = where_negative(-s.haploid, repeat_int((int32_t)run.scale), s.b);
        doubles a[2], b[2], halves[3][2];
        to_doubles(s.a, a);
        to_doubles(s.b, b);
        for (int h = 0; h < 2; h++) {
            doubles first = a[h] * b[h], last = (scale - a[h]) * (scale - b[h]);
            halves[0][h] = double_quotients(first, square);
            halves[1][h] = double_quotients(square.value - first - last, square);
            halves[2][h] = double_quotients(last, square);
        }
        floats p[3], woven[3];
        for (int g = 0; g < 3; g++) {
            p[g] = round_to_floats(halves[g]);
            if (f.has_ploidy) p[g] = fill_floats(g < 2 ? s.missing : not_diploid(s), NAN, p[g]);
        }
        interleave_three(p[0], p[1], p[2], woven);
        for (int v = 0; v < 3; v++) put(out, 3 * i + v * LANES, (bytes)woven[v]);
    }
}

static void write_probabilities(const bf_run *run, const void *no_options, const output *out) {
    (void)no_options;
    if (run->shape == BF_PHASED) WITH_PAIRS(BF_PHASED, run, phased_genotypes_loop, *out, *run);
    else WITH_GENOTYPES(run, genotypes_of_form, out, *run);
}

static void probabilities(const bf_run *run, size_t stride, size_t cell_size, void *out) {
    if (suits_vectors(run) && stride == 3 &&
        (run->shape != BF_PHASED || cell_size == sizeof(float)))
        write_run(write_probabilities, run, NULL, 3, (output){out, cell_size});
    else plain_probabilities(run, stride, cell_size, out);
}

INLINE void haplotypes_loop(form f, output out, bf_run run, int allele) {
    divisor scale = divisor_of(run.scale);
    /* The scale is all ones, so flipping its bits subtracts a value from it. */
    int32_t flip = allele ? (int32_t)run.scale : 0;
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        floats woven[2];
        interleave_two((floats)mark(f, s.a ^ flip, s.missing),
                       (floats)mark(f, s.b ^ flip, not_diploid(s)), woven);
        for (int v = 0; v < 2; v++)
            put_quotients(f, out, 2 * i + v * LANES, (ints)woven[v], scale, (ints)woven[v], NAN);
    }
}

INLINE void haplotypes_of_form(form f, const output *out, bf_run run, const int *allele) {
    WITH_CELL_SIZE(f, haplotypes_loop, out, run, *allele);
}

static void write_haplotypes(const bf_run *run, const void *allele, const output *out) {
    WITH_PAIRS(BF_PHASED, run, haplotypes_of_form, out, *run, allele);
}

static void haplotypes(const bf_run *run, int allele, size_t stride, size_t cell_size, void *out) {
    if (suits_vectors(run) && stride == 2 && run->shape == BF_PHASED)
        write_run(write_haplotypes, run, &allele, 2, (output){out, cell_size});
    else plain_haplotypes(run, allele, stride, cell_size, out);
}
