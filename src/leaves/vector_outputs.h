/* Template: the common outputs for runs of width 1 or 2. The rest go to plain_outputs.h. */

enum { CACHE_LINE = 64, GROUP = 16 /* samples, whose floats or doubles fill whole lines */ };

/* Writes the cells of a run of whole groups. With `stream`, `out` starts a cache line. */
typedef void group_writer(bf_run run, const void *options, int stream, void *out);

INLINE int suits_vectors(const bf_run *run) { return run->width <= 2 && run->n >= GROUP; }

/* Writes a run of at least one group so that the bulk of the stores are aligned. The samples at
 * either end pass through a buffer, since a line must not get both kinds of store. */
INLINE void write_run(group_writer *write, const bf_run *run, const void *options, size_t stride,
                      size_t cell_size, int stream, void *cells) {
    char *out = cells;
    size_t size = stride * cell_size, to_line = -(uintptr_t)out % CACHE_LINE / cell_size;
    /* Modulo 16, multiplying by 11 divides by 3. */
    size_t head = (stride == 3 ? 11 * to_line : to_line / stride) % GROUP;
    size_t tail = (run->n - head) % GROUP, bulk = run->n - head - tail;
    _Alignas(CACHE_LINE) union {
        float f32[3 * GROUP];
        double f64[GROUP];
    } edge;

    /* A store that misses the cache would hold up the streaming stores behind it. */
    if (head) __builtin_prefetch(out, 1);
    if (tail) __builtin_prefetch(out + run->n * size - 1, 1);
    write(part_of(run, head, bulk), options, stream, out + head * size);
    if (head) {
        write(part_of(run, 0, GROUP), options, 0, &edge);
        memcpy(out, &edge, head * size);
    }
    if (tail) {
        write(part_of(run, run->n - GROUP, GROUP), options, 0, &edge);
        memcpy(out + (head + bulk) * size, (char *)&edge + (GROUP - tail) * size, tail * size);
    }
}

INLINE void put(int stream, void *at, bytes x) {
    if (stream) store_past_cache(at, x);
    else store(at, x);
}

INLINE ints dosage_count(form f, samples s, int allele, int halve_haploids, uint32_t scale) {
    ints count = count_of(f, s, allele, scale);
    return f.has_ploidy ? count >> (s.haploid & halve_haploids) : count;
}

INLINE void dosages_f32_loop(form f, int allele, bf_run run, bf_dosage_rule rule, int stream,
                             float *out) {
    float_divisor scale = float_divisor_of(run.scale);
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        ints count = dosage_count(f, s, allele, !!rule.halve_haploids, run.scale);
        floats dosage = float_quotients(count, scale);
        if (may_be_missing(f)) dosage = replace_where_negative(s.missing, (float)rule.missing, dosage);
        put(stream, out + i, (bytes)dosage);
    }
}

static void write_dosages_f32(bf_run run, const void *options, int stream, void *out) {
    const bf_dosage_rule *rule = options;
    if (rule->allele) WITH_FORM(&run, dosages_f32_loop, 1, run, *rule, stream, out);
    else WITH_FORM(&run, dosages_f32_loop, 0, run, *rule, stream, out);
}

static void dosages_f32(const bf_run *run, const bf_dosage_rule *rule, int stream, float *out) {
    if (suits_vectors(run)) write_run(write_dosages_f32, run, rule, 1, sizeof *out, stream, out);
    else plain_dosages(run, rule, sizeof *out, out);
}

INLINE void dosages_f64_loop(form f, int allele, bf_run run, bf_dosage_rule rule, int stream,
                             double *out) {
    divisor scale = divisor_of(run.scale);
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        ints count = dosage_count(f, s, allele, !!rule.halve_haploids, run.scale);
        doubles x[2];
        to_doubles(count | s.missing >> 31, x);
        for (int h = 0; h < 2; h++) {
            doubles dosage = fma_doubles(x[h], repeat_double(scale.high), x[h] * scale.low);
            if (may_be_missing(f))
                dosage = where_negative_doubles(x[h], repeat_double(rule.missing), dosage);
            put(stream, out + i + h * DOUBLE_LANES, (bytes)dosage);
        }
    }
}

static void write_dosages_f64(bf_run run, const void *options, int stream, void *out) {
    const bf_dosage_rule *rule = options;
    if (rule->allele) WITH_FORM(&run, dosages_f64_loop, 1, run, *rule, stream, out);
    else WITH_FORM(&run, dosages_f64_loop, 0, run, *rule, stream, out);
}

static void dosages_f64(const bf_run *run, const bf_dosage_rule *rule, int stream, double *out) {
    if (suits_vectors(run)) write_run(write_dosages_f64, run, rule, 1, sizeof *out, stream, out);
    else plain_dosages(run, rule, sizeof *out, out);
}

INLINE void probabilities_loop(form f, bf_run run, int stream, float *out) {
    float_divisor scale = float_divisor_of(run.scale);
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        if (f.has_ploidy) s.b = where_negative(-s.haploid, s.c, s.b);
        floats p0 = float_quotients(s.a, scale), p1 = float_quotients(s.b, scale);
        floats p2 = float_quotients(s.c, scale), cells[3];
        if (may_be_missing(f)) {
            p0 = replace_where_negative(s.missing, NAN, p0);
            p1 = replace_where_negative(s.missing, NAN, p1);
            p2 = replace_where_negative(not_diploid(s), NAN, p2);
        }
        interleave_three(p0, p1, p2, cells);
        for (int v = 0; v < 3; v++) put(stream, out + 3 * i + v * LANES, (bytes)cells[v]);
    }
}

static void write_probabilities(bf_run run, const void *options, int stream, void *out) {
    (void)options;
    WITH_GENOTYPES(&run, probabilities_loop, run, stream, out);
}

static void probabilities_f32(const bf_run *run, size_t stride, int stream, float *out) {
    if (suits_vectors(run) && run->shape != BF_PHASED && stride == 3)
        write_run(write_probabilities, run, NULL, 3, sizeof *out, stream, out);
    else plain_probabilities(run, stride, sizeof *out, out);
}

static void probabilities_f64(const bf_run *run, size_t stride, int stream, double *out) {
    (void)stream;
    plain_probabilities(run, stride, sizeof *out, out);
}

INLINE void haplotypes_loop(form f, bf_run run, int allele, int stream, float *out) {
    float_divisor scale = float_divisor_of(run.scale);
    /* The scale is all ones, so flipping its bits subtracts a value from it. */
    int32_t flip = allele ? (int32_t)run.scale : 0;
    for (size_t i = 0; i < run.n; i += LANES) {
        samples s = load_samples(f, &run, i);
        floats first = float_quotients(s.a ^ flip, scale);
        floats second = float_quotients(s.b ^ flip, scale), cells[2];
        if (f.has_ploidy) {
            first = replace_where_negative(s.missing, NAN, first);
            second = replace_where_negative(not_diploid(s), NAN, second);
        }
        interleave_two(first, second, cells);
        for (int v = 0; v < 2; v++) put(stream, out + 2 * i + v * LANES, (bytes)cells[v]);
    }
}

static void write_haplotypes(bf_run run, const void *allele, int stream, void *out) {
    WITH_PAIRS(BF_PHASED, &run, haplotypes_loop, run, *(const int *)allele, stream, out);
}

static void haplotypes_f32(const bf_run *run, int allele, size_t stride, float *out) {
    if (suits_vectors(run) && run->shape == BF_PHASED && stride == 2)
        write_run(write_haplotypes, run, &allele, 2, sizeof *out, 0, out);
    else plain_haplotypes(run, allele, stride, sizeof *out, out);
}

static void haplotypes_f64(const bf_run *run, int allele, size_t stride, double *out) {
    plain_haplotypes(run, allele, stride, sizeof *out, out);
}

/* The largest value of 16 bits whose probability is below the threshold, or -1. */
static int32_t last_value_below(double threshold, double scale) {
    if (!(threshold > 0)) return -1;
    /* The product is rounded, so start above it. */
    int32_t value = threshold * scale < UINT16_MAX ? (int32_t)(threshold * scale) + 1 : UINT16_MAX;
    while (value / scale >= threshold) value--;
    return value;
}

INLINE void calls_loop(form f, bf_run run, int allele, int32_t too_low, int8_t *out) {
    ints to_beat = repeat_int(too_low), no_call = repeat_int(-1);
    for (size_t next = 0; next < run.n; next += LANES) {
        size_t i = smaller(next, run.n - LANES);
        samples s = load_samples(f, &run, i);
        /* Each of these is negative where its genotype wins. */
        ints first = max_ints(max_ints(s.b, s.c), to_beat) - s.a;
        ints middle = max_ints(max_ints(s.a, s.c), to_beat) - s.b;
        ints last = max_ints(max_ints(s.a, s.b), to_beat) - s.c;
        ints call = where_negative(first, repeat_int(allele ? 0 : 2), no_call);
        call = where_negative(middle, repeat_int(1), call);
        call = where_negative(last, repeat_int(allele ? 2 : 0), call);
        if (f.has_ploidy) call = where_negative(s.missing, no_call, call >> s.haploid);
        store_ints_as_int8(out + i, call);
    }
}

static void calls(const bf_run *run, int allele, double threshold, int8_t *out) {
    if (suits_vectors(run) && run->shape != BF_PHASED) {
        int32_t too_low = last_value_below(threshold, run->scale);
        WITH_GENOTYPES(run, calls_loop, *run, allele, too_low, out);
    } else {
        plain_calls(run, allele, threshold, out);
    }
}
