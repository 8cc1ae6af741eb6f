/* Turns the rows of a small tile into the columns of a large array.
 *
 * Memory, not arithmetic, limits this. So it uses the vectors of 16 bytes that every x86-64 and
 * ARM64 CPU has, and needs no table.
 */
#ifndef BGEN_FAST_TRANSPOSE_H
#define BGEN_FAST_TRANSPOSE_H

#include "past_cache.h"
#include "runs.h"

/* This many bytes after a tile's last item may be read. */
enum { BF_TILE_SLACK = 16 };
enum { BF_COLUMNS_AHEAD = 16, BF_LONGEST_COLUMN = 1024 /* bytes */ };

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
    size_t length = tile.n_rows * size;
    if (column + BF_COLUMNS_AHEAD >= tile.n_columns || length > BF_LONGEST_COLUMN) return;
    uint8_t *start = to + offsets[column + BF_COLUMNS_AHEAD];
    for (size_t at = 0; at < length; at += BF_LINE) __builtin_prefetch(start + at, 1);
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
    enum { AT_ONCE = 4 };
    for (size_t next = 0; next < tile.n_columns; next += AT_ONCE) {
        /* Surplus columns repeat the last. */
        const uint8_t *from[AT_ONCE];
        uint8_t *at[AT_ONCE];
        for (size_t i = 0; i < AT_ONCE; i++) {
            size_t column = smaller(next + i, tile.n_columns - 1);
            from[i] = tile.items + column * size;
            at[i] = to + offsets[column];
            bf_expect_column(tile, size, column, to, offsets);
        }
        size_t row = 0;
        for (; row + 1 < tile.n_rows; row++) {
            __builtin_prefetch(from[0] + row * tile.pitch + 2 * BF_LINE);
            for (size_t i = 0; i < AT_ONCE; i++)
                memcpy(at[i] + row * size, from[i] + row * tile.pitch, span);
        }
        for (size_t i = 0; i < AT_ONCE; i++)
            memcpy(at[i] + row * size, from[i] + row * tile.pitch, size);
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

/* Fewer bytes than a line, without a call and without touching any other. */
INLINE void bf_copy_edge(uint8_t *to, const uint8_t *from, size_t size) {
    if (size >= 32) memcpy(to, from, 32), memcpy(to + size - 32, from + size - 32, 32);
    else if (size >= 16) memcpy(to, from, 16), memcpy(to + size - 16, from + size - 16, 16);
    else if (size >= 8) memcpy(to, from, 8), memcpy(to + size - 8, from + size - 8, 8);
    else if (size >= 4) memcpy(to, from, 4), memcpy(to + size - 4, from + size - 4, 4);
    else if (size) to[0] = from[0], to[size / 2] = from[size / 2], to[size - 1] = from[size - 1];
}

/* The same, for an array that is too large to stay in any cache. A few columns are put together in
 * the nearest cache, so that their whole lines can be written without being read first. */
static inline void bf_transpose_past_cache(bf_tile tile, size_t size, uint8_t *to,
                                           const size_t *offsets) {
    const size_t length = tile.n_rows * size;
    if (length < 2 * BF_LINE || length > BF_LONGEST_COLUMN) {
        bf_transpose(tile, size, to, offsets);
        return;
    }
    _Alignas(BF_LINE) uint8_t columns[BF_COLUMNS_AHEAD * BF_LONGEST_COLUMN];
    size_t starts[BF_COLUMNS_AHEAD];
    for (size_t i = 0; i < BF_COLUMNS_AHEAD; i++) starts[i] = i * length;
    for (size_t first = 0; first < tile.n_columns; first += BF_COLUMNS_AHEAD) {
        bf_tile part = {tile.items + first * size, tile.pitch, tile.n_rows,
                        smaller(BF_COLUMNS_AHEAD, tile.n_columns - first)};
        bf_transpose(part, size, columns, starts);
        for (size_t i = 0; i < part.n_columns; i++) {
            size_t later = first + i + BF_COLUMNS_AHEAD;
            if (later < tile.n_columns) {
                /* A line that is in the cache makes a store past it slow. */
                uint8_t *start = to + offsets[later], *end = start + length;
                if ((uintptr_t)start % BF_LINE) __builtin_prefetch(start, 1);
                if ((uintptr_t)end % BF_LINE) __builtin_prefetch(end, 1);
            }
            uint8_t *at = to + offsets[first + i], *from = columns + starts[i];
            size_t head = -(uintptr_t)at % BF_LINE, tail = (length - head) % BF_LINE;
            bf_copy_edge(at, from, head);
            bf_copy_past_cache(at + head, from + head, length - head - tail);
            bf_copy_edge(at + length - tail, from + length - tail, tail);
        }
    }
    bf_finish_copies();
}

#endif
