/* Template: products of a list of entries with the rows of a matrix. */
#include <math.h>

/* A further primitive: loads 1 to DOUBLE_LANES items, and fills up with zeros. */
INLINE doubles load_first_doubles(const double *at, size_t n);

typedef struct {
    const double *x;
    const uint16_t *position;
    size_t count;
} entries;

INLINE size_t row_of(int sparse, entries e, size_t i) { return sparse ? e.position[i] : i; }

INLINE doubles load_doubles(const double *at) { return (doubles)load(at); }

/* Independent sums, which hide the latency of the additions. */
enum { CHAINS = 4 };

static double dot_dense_column(const double *x, size_t count, const double *column) {
    doubles chain[CHAINS] = {{0}};
    size_t i = 0;
    for (; i + CHAINS * DOUBLE_LANES <= count; i += CHAINS * DOUBLE_LANES)
        for (size_t c = 0, at = i; c < CHAINS; c++, at += DOUBLE_LANES)
            chain[c] = fma_doubles(load_doubles(x + at), load_doubles(column + at), chain[c]);
    doubles total = (chain[0] + chain[1]) + (chain[2] + chain[3]);
    for (; i < count; i += DOUBLE_LANES) {
        size_t n = smaller(DOUBLE_LANES, count - i);
        total = fma_doubles(load_first_doubles(x + i, n), load_first_doubles(column + i, n), total);
    }
    double sum = 0;
    for (int lane = 0; lane < DOUBLE_LANES; lane++) sum += total[lane];
    return sum;
}

static double dot_sparse_column(entries e, const double *column) {
    double chain[CHAINS] = {0};
    size_t i = 0;
    for (; i + CHAINS <= e.count; i += CHAINS)
        for (int c = 0; c < CHAINS; c++)
            chain[c] = fma(e.x[i + c], column[e.position[i + c]], chain[c]);
    for (; i < e.count; i++) chain[0] = fma(e.x[i], column[e.position[i]], chain[0]);
    return (chain[0] + chain[1]) + (chain[2] + chain[3]);
}

/* The most vectors of a row that are handled in one pass over the entries. */
enum { PANEL = 4 };

INLINE void add_row(int vectors, size_t in_last, double x, const double *row, doubles *sums) {
    for (int v = 0; v < vectors; v++, row += DOUBLE_LANES) {
        doubles cells = v < vectors - 1 ? load_doubles(row) : load_first_doubles(row, in_last);
        sums[v] = fma_doubles(repeat_double(x), cells, sums[v]);
    }
}

INLINE void dot_panel(int sparse, int vectors, entries e, const double *matrix, size_t k,
                      size_t columns, double *sums) {
    size_t chains = vectors <= 2 ? CHAINS : CHAINS / 2, i = 0;
    size_t in_last = columns - (vectors - 1) * DOUBLE_LANES;
    doubles chain[CHAINS][PANEL];
    for (size_t c = 0; c < chains; c++)
        for (int v = 0; v < vectors; v++) chain[c][v] = (doubles){0};

    for (; i + chains <= e.count; i += chains)
        for (size_t c = 0; c < chains; c++)
            add_row(vectors, in_last, e.x[i + c], matrix + row_of(sparse, e, i + c) * k, chain[c]);
    for (; i < e.count; i++)
        add_row(vectors, in_last, e.x[i], matrix + row_of(sparse, e, i) * k, chain[0]);

    double totals[PANEL * DOUBLE_LANES];
    for (int v = 0; v < vectors; v++) {
        for (size_t c = 1; c < chains; c++) chain[0][v] += chain[c][v];
        store(totals + v * DOUBLE_LANES, (bytes)chain[0][v]);
    }
    for (size_t j = 0; j < columns; j++) sums[j] += totals[j];
}

INLINE void dot_panels(int sparse, entries e, const double *matrix, size_t k, double *sums) {
    for (size_t j = 0; j < k; j += PANEL * DOUBLE_LANES) {
        size_t columns = smaller(PANEL * DOUBLE_LANES, k - j);
        switch ((columns + DOUBLE_LANES - 1) / DOUBLE_LANES) {
        case 1: dot_panel(sparse, 1, e, matrix + j, k, columns, sums + j); break;
        case 2: dot_panel(sparse, 2, e, matrix + j, k, columns, sums + j); break;
        case 3: dot_panel(sparse, 3, e, matrix + j, k, columns, sums + j); break;
        default: dot_panel(sparse, PANEL, e, matrix + j, k, columns, sums + j);
        }
    }
}

static void dot(const double *x, const uint16_t *position, size_t count, const double *matrix,
                size_t k, double *sums) {
    entries e = {x, position, count};
    if (!count) return;
    if (k == 1)
        *sums += position ? dot_sparse_column(e, matrix) : dot_dense_column(x, count, matrix);
    else if (position) dot_panels(1, e, matrix, k, sums);
    else dot_panels(0, e, matrix, k, sums);
}

/* A block of this many sums fits the registers, beside the row that it is fed from. */
enum { CROSS_ROWS = 4, CROSS_VECTORS = 3 };

typedef struct {
    const double *left, *matrix;
    size_t m, k, columns;
} factors;

INLINE void cross_block(int sparse, int rows, int vectors, entries e, factors f, double *sums) {
    size_t in_last = f.columns - (vectors - 1) * DOUBLE_LANES;
    doubles block[CROSS_ROWS][CROSS_VECTORS], scaled[CROSS_VECTORS];
    for (int t = 0; t < rows; t++)
        for (int v = 0; v < vectors; v++) block[t][v] = (doubles){0};

    for (size_t i = 0; i < e.count; i++) {
        size_t row = row_of(sparse, e, i);
        const double *at = f.matrix + row * f.k;
        for (int v = 0; v < vectors; v++, at += DOUBLE_LANES)
            scaled[v] = repeat_double(e.x[i]) *
                        (v < vectors - 1 ? load_doubles(at) : load_first_doubles(at, in_last));
        for (int t = 0; t < rows; t++) {
            doubles factor = repeat_double(f.left[row * f.m + t]);
            for (int v = 0; v < vectors; v++)
                block[t][v] = fma_doubles(factor, scaled[v], block[t][v]);
        }
    }

    double totals[CROSS_VECTORS * DOUBLE_LANES];
    for (int t = 0; t < rows; t++) {
        for (int v = 0; v < vectors; v++) store(totals + v * DOUBLE_LANES, (bytes)block[t][v]);
        for (size_t j = 0; j < f.columns; j++) sums[t * f.k + j] += totals[j];
    }
}

INLINE void cross_rows(int sparse, int rows, entries e, factors f, double *sums) {
    for (size_t j = 0; j < f.k; j += f.columns, f.matrix += f.columns) {
        f.columns = smaller(CROSS_VECTORS * DOUBLE_LANES, f.k - j);
        switch ((f.columns + DOUBLE_LANES - 1) / DOUBLE_LANES) {
        case 1: cross_block(sparse, rows, 1, e, f, sums + j); break;
        case 2: cross_block(sparse, rows, 2, e, f, sums + j); break;
        default: cross_block(sparse, rows, CROSS_VECTORS, e, f, sums + j);
        }
    }
}

INLINE void cross_blocks(int sparse, entries e, factors f, double *sums) {
    for (size_t t = 0; t < f.m; t += CROSS_ROWS) {
        factors from = {f.left + t, f.matrix, f.m, f.k, 0};
        switch (f.m - t) {
        case 1: cross_rows(sparse, 1, e, from, sums + t * f.k); break;
        case 2: cross_rows(sparse, 2, e, from, sums + t * f.k); break;
        case 3: cross_rows(sparse, 3, e, from, sums + t * f.k); break;
        default: cross_rows(sparse, CROSS_ROWS, e, from, sums + t * f.k);
        }
    }
}

static void cross(const double *x, const uint16_t *position, size_t count, const double *left,
                  size_t m, const double *matrix, size_t k, double *sums) {
    entries e = {x, position, count};
    factors f = {left, matrix, m, k, 0};
    if (!count) return;
    if (position) cross_blocks(1, e, f, sums);
    else cross_blocks(0, e, f, sums);
}

/* Rows shorter than a vector. Masked stores would stall the load of the next row, so the compiler
 * gets a constant k and picks narrower vectors. */
INLINE void add_to_short_rows(int sparse, entries e, const double *restrict weights, size_t k,
                              double *restrict matrix) {
    for (size_t i = 0; i < e.count; i++) {
        double x = e.x[i], *row = matrix + row_of(sparse, e, i) * k;
        for (size_t j = 0; j < k; j++) row[j] = fma(x, weights[j], row[j]);
    }
}

/* A row is `leading` vectors and one that ends with it. That one is loaded first, so that any
 * overlap is stored twice with the same values. */
INLINE void add_to_long_rows(int sparse, size_t leading, entries e, const double *weights, size_t k,
                             double *matrix) {
    size_t last = k - DOUBLE_LANES;
    doubles last_weights = load_doubles(weights + last);
    for (size_t i = 0; i < e.count; i++) {
        double *row = matrix + row_of(sparse, e, i) * k;
        doubles x = repeat_double(e.x[i]);
        doubles end = fma_doubles(x, last_weights, load_doubles(row + last));
        for (size_t j = 0; j < leading * DOUBLE_LANES; j += DOUBLE_LANES)
            store(row + j, (bytes)fma_doubles(x, load_doubles(weights + j), load_doubles(row + j)));
        store(row + last, (bytes)end);
    }
}

INLINE void add_to_rows(int sparse, entries e, const double *weights, size_t k, double *matrix) {
    size_t leading = (k - 1) / DOUBLE_LANES;
    _Static_assert(DOUBLE_LANES <= 4, "every row shorter than a vector needs a case");
    if (k == 1) add_to_short_rows(sparse, e, weights, 1, matrix);
    else if (k == 2) add_to_short_rows(sparse, e, weights, 2, matrix);
    else if (k == 3) add_to_short_rows(sparse, e, weights, 3, matrix);
    else if (leading == 1) add_to_long_rows(sparse, 1, e, weights, k, matrix);
    else if (leading == 2) add_to_long_rows(sparse, 2, e, weights, k, matrix);
    else add_to_long_rows(sparse, leading, e, weights, k, matrix);
}

static void add_scaled(const double *x, const uint16_t *position, size_t count,
                       const double *weights, size_t k, double *matrix) {
    entries e = {x, position, count};
    if (position) add_to_rows(1, e, weights, k, matrix);
    else add_to_rows(0, e, weights, k, matrix);
}
