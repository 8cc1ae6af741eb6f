/* Template: turning counts into floats or doubles, and storing them at the speed of memory. */

enum {
    CACHE_LINE = 64,
    GROUP = 16, /* samples, whose cells fill whole lines */
    /* Hardware prefetching stops at each page, and leaves one core well short of its bandwidth. */
    PREFETCH_DISTANCE = 4096
};

/* Where a loop writes. */
typedef struct {
    char *cells;
    size_t cell_size;
} output;

/* Writes the cells of a run of whole groups. */
typedef void group_writer(const bf_run *run, const void *options, const output *out);

INLINE int suits_vectors(const bf_run *run) { return run->width <= 2 && run->n >= GROUP; }

/* Writes a run of at least one group so that the bulk of the stores are aligned. The samples at
 * either end pass through a buffer, as they are less than a group. */
static void write_run(group_writer *write, const bf_run *run, const void *options, size_t stride,
                      output out) {
    size_t size = stride * out.cell_size;
    size_t to_line = (-(uintptr_t)out.cells % CACHE_LINE) >> (out.cell_size == 4 ? 2 : 3);
    /* Modulo 16, multiplying by 11 divides by 3. */
    size_t head = (stride == 3 ? 11 * to_line : stride == 2 ? to_line / 2 : to_line) % GROUP;
    size_t tail = (run->n - head) % GROUP, bulk = run->n - head - tail;
    _Alignas(CACHE_LINE) char edge[3 * GROUP * sizeof(double)];
    output to_edge = {edge, out.cell_size};

    bf_run part = part_of(run, head, bulk);
    write(&part, options, &(output){out.cells + head * size, out.cell_size});
    if (head) {
        part = part_of(run, 0, GROUP);
        write(&part, options, &to_edge);
        memcpy(out.cells, edge, head * size);
    }
    if (tail) {
        part = part_of(run, run->n - GROUP, GROUP);
        write(&part, options, &to_edge);
        memcpy(out.cells + (head + bulk) * size, edge + (GROUP - tail) * size, tail * size);
    }
}

INLINE void put(output out, size_t cell, bytes x) {
    char *at = out.cells + cell * out.cell_size;
    /* This measures faster than non-temporal stores. A prefetch may name any address. */
    __builtin_prefetch((void *)((uintptr_t)at + PREFETCH_DISTANCE), 1);
    store(at, x);
}

static void round_to_halves(const float *cells, size_t count, uint16_t *out) {
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        __builtin_prefetch((void *)((uintptr_t)(out + i) + PREFETCH_DISTANCE), 1);
        store_floats_as_halves(out + i, (floats)load(cells + i));
    }
    for (; i < count; i++) out[i] = bf_half_of(cells[i]);
}

INLINE doubles double_quotients(doubles x, divisor by) {
    return fma_doubles(x, repeat_double(by.high), x * by.low);
}

/* As with a `divisor`, but 48 bits are enough for a float and a scale of 16 bits. */
INLINE floats float_quotients(floats x, divisor by) {
    float high = (float)by.high, low = (float)(by.high - high);
    return fma_floats(x, repeat_float(high), x * low);
}

INLINE floats fill_floats(ints absent, float fill, floats x) {
    return (floats)where_negative(absent, (ints)repeat_float(fill), (ints)x);
}

/* Writes LANES cells: count / scale, or `fill` where `absent` is negative if the form allows it. */
INLINE void put_quotients(form f, output out, size_t cell, ints count, divisor scale, ints absent,
                          double fill) {
    if (out.cell_size == sizeof(float)) {
        floats x = float_quotients(to_floats(count), scale);
        put(out, cell, (bytes)(may_be_missing(f) ? fill_floats(absent, (float)fill, x) : x));
        return;
    }
    doubles halves[2];
    to_doubles(may_be_missing(f) ? count | absent >> 31 : count, halves);
    for (int h = 0; h < 2; h++) {
        doubles x = double_quotients(halves[h], scale);
        if (may_be_missing(f)) x = where_negative_doubles(halves[h], repeat_double(fill), x);
        put(out, cell + h * DOUBLE_LANES, (bytes)x);
    }
}

/* Calls loop(form, out, ...) with a constant cell size. */
#define WITH_CELL_SIZE(f, loop, out, ...)                              \
    ((out)->cell_size == sizeof(float)                                 \
         ? loop(f, (output){(out)->cells, sizeof(float)}, __VA_ARGS__) \
         : loop(f, (output){(out)->cells, sizeof(double)}, __VA_ARGS__))
