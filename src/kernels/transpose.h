/* Turns the rows of a small tile into the columns of a large array.
 *
 * Memory, not arithmetic, limits this. So it uses the vectors of 16 bytes that every x86-64 and
 * ARM64 CPU has, and needs no table.
 */
#ifndef BGEN_FAST_TRANSPOSE_H
#define BGEN_FAST_TRANSPOSE_H

#include "runs.h"

/* This many bytes after a tile's last item may be read. */
enum { BF_TILE_SLACK = 16 };

typedef struct {
    const uint8_t *items;
    size_t pitch; /* bytes from one row to the next */
    size_t n_rows, n_columns;
} bf_tile;

typedef uint8_t bf_sixteen __attribute__((vector_size(16), aligned(1), may_alias));

#if defined(__clang__)
#define BF_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define BF_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (bf_sixteen){__VA_ARGS__})
#endif

/* Where byte i comes from, when the items in one half of two vectors take turns. */
#define BF_FROM(i, size, half) ((i) / size % 2 * 16 + half + (i) / size / 2 * size + (i) % size)
#define BF_FOUR(i, ...)                                                                    \
    BF_FROM(i, __VA_ARGS__), BF_FROM(i + 1, __VA_ARGS__), BF_FROM(i + 2, __VA_ARGS__), \
        BF_FROM(i + 3, __VA_ARGS__)
#define BF_ZIP(a, b, ...)                                                                     \
    BF_SHUFFLE(a, b, BF_FOUR(0, __VA_ARGS__), BF_FOUR(4, __VA_ARGS__), BF_FOUR(8, __VA_ARGS__), \
               BF_FOUR(12, __VA_ARGS__))
#define BF_ZIP_HALF(size, a, b, half)         \
    (size == 1   ? BF_ZIP(a, b, 1, half) \
     : size == 2 ? BF_ZIP(a, b, 2, half) \
     : size == 4 ? BF_ZIP(a, b, 4, half) \
                 : BF_ZIP(a, b, 8, half))

/* Zipping the first half of a square's rows with the second, log2(side) times, transposes it. */
INLINE void bf_transpose_square(size_t size, bf_sixteen *rows) {
    const size_t side = 16 / size;
    bf_sixteen zipped[16];
    for (size_t round = 1; round < side; round *= 2) {
        for (size_t i = 0; i < side / 2; i++) {
            zipped[2 * i] = BF_ZIP_HALF(size, rows[i], rows[i + side / 2], 0);
            zipped[2 * i + 1] = BF_ZIP_HALF(size, rows[i], rows[i + side / 2], 8);
        }
        for (size_t i = 0; i < side; i++) rows[i] = zipped[i];
    }
}

/* Each column lands on other lines, which the hardware cannot foresee. */
INLINE void bf_expect_column(bf_tile tile, size_t size, size_t column, uint8_t *to,
                             const size_t *offsets) {
    enum { AHEAD = 16, LINE = 64, MOST_BYTES = 1024 };
    size_t length = tile.n_rows * size;
    if (column + AHEAD >= tile.n_columns || length > MOST_BYTES) return;
    uint8_t *start = to + offsets[column + AHEAD];
    for (size_t at = 0; at < length; at += LINE) __builtin_prefetch(start + at, 1);
    __builtin_prefetch(start + length - 1, 1);
}

INLINE void bf_move_squares(size_t size, bf_tile tile, uint8_t *to, const size_t *offsets) {
    const size_t side = 16 / size;
    for (size_t column = 0; column < tile.n_columns; column += side) {
        const size_t count = smaller(side, tile.n_columns - column);
        uint8_t *starts[16];
        for (size_t i = 0; i < side; i++) starts[i] = to + offsets[column + smaller(i, count - 1)];
        for (size_t i = 0; i < count; i++) bf_expect_column(tile, size, column + i, to, offsets);
        for (size_t next = 0; next < tile.n_rows; next += side) {
            /* The last square overlaps the one before it. */
            size_t row = smaller(next, tile.n_rows - side);
            const uint8_t *from = tile.items + row * tile.pitch + column * size;
            bf_sixteen square[16];
            for (size_t i = 0; i < side; i++)
                square[i] = *(const bf_sixteen *)(from + i * tile.pitch);
            bf_transpose_square(size, square);
            /* Surplus columns go to the place of the last, which then writes over them. */
            for (size_t i = side; i--;) *(bf_sixteen *)(starts[i] + row * size) = square[i];
        }
    }
}

/* All but a column's last item are moved as `span` bytes. The next item mends the excess. */
INLINE void bf_move_items(size_t size, size_t span, bf_tile tile, uint8_t *to,
                          const size_t *offsets) {
    for (size_t column = 0; column < tile.n_columns; column++) {
        const uint8_t *from = tile.items + column * size;
        uint8_t *at = to + offsets[column];
        bf_expect_column(tile, size, column, to, offsets);
        for (size_t row = 1; row < tile.n_rows; row++, from += tile.pitch, at += size)
            memcpy(at, from, span);
        memcpy(at, from, size);
    }
}

INLINE void bf_move_columns(size_t size, bf_tile tile, uint8_t *to, const size_t *offsets) {
    if (tile.n_rows * size >= 16) bf_move_squares(size, tile, to, offsets);
    else bf_move_items(size, size, tile, to, offsets);
}

/* Writes the items of column c, of `size` bytes each, end to end at `to + offsets[c]`. The tile has
 * at least one row. */
static inline void bf_transpose(bf_tile tile, size_t size, uint8_t *to, const size_t *offsets) {
    switch (size) {
    case 1: bf_move_columns(1, tile, to, offsets); break;
    case 2: bf_move_columns(2, tile, to, offsets); break;
    case 4: bf_move_columns(4, tile, to, offsets); break;
    case 8: bf_move_columns(8, tile, to, offsets); break;
    case 6: bf_move_items(6, 8, tile, to, offsets); break;
    case 12: bf_move_items(12, 16, tile, to, offsets); break;
    case 16: bf_move_items(16, 16, tile, to, offsets); break;
    case 24: bf_move_items(24, 24, tile, to, offsets); break;
    default: bf_move_items(size, size, tile, to, offsets);
    }
}

#endif
