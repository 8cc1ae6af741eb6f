/* The vector types of the templates, and what each instruction set must provide for them.
 *
 * The including file defines VECTOR_SIZE in bytes. Arithmetic uses the operators that gcc and
 * clang give to vector types; a cast keeps the bits. A "block" is 16 bytes of a vector.
 */
#include "runs.h"

typedef uint8_t bytes __attribute__((vector_size(VECTOR_SIZE)));
typedef int16_t shorts __attribute__((vector_size(VECTOR_SIZE)));
typedef uint16_t ushorts __attribute__((vector_size(VECTOR_SIZE)));
typedef int32_t ints __attribute__((vector_size(VECTOR_SIZE)));
typedef uint32_t uints __attribute__((vector_size(VECTOR_SIZE)));
typedef uint64_t longs __attribute__((vector_size(VECTOR_SIZE)));
typedef float floats __attribute__((vector_size(VECTOR_SIZE)));
typedef double doubles __attribute__((vector_size(VECTOR_SIZE)));
typedef uint8_t loose_bytes __attribute__((vector_size(VECTOR_SIZE), aligned(1), may_alias));

enum { BLOCKS = VECTOR_SIZE / 16, LANES = VECTOR_SIZE / 4, DOUBLE_LANES = VECTOR_SIZE / 8 };

/* Loads. Each reads exactly the items that it returns. */
INLINE shorts load_int8_as_shorts(const uint8_t *at);
INLINE ints load_int8_as_ints(const uint8_t *at);
INLINE ints load_uint16_as_ints(const uint8_t *at);
/* LANES triples of uint16: the first two of each share a lane of `pairs`. */
INLINE void load_triples(const uint8_t *at, ints *pairs, ints *thirds);
INLINE bytes load_blocks(const uint8_t *at, const size_t offset[BLOCKS]);

/* Stores. Narrowed lanes must fit their new type. */
INLINE void store_shorts_as_uint8(uint8_t *at, shorts x);
INLINE void store_ints_as_int8(int8_t *at, ints x);
/* This one rounds as bf_half_of does. */
INLINE void store_floats_as_halves(uint16_t *at, floats x);

/* Within each block, byte i becomes byte order[i]; 0 where order[i] >= 128. */
INLINE bytes shuffle_blocks(bytes x, bytes order);
/* The same for one block in memory. */
INLINE void copy_shuffled_block(const uint8_t *from, const uint8_t *order, uint8_t *to);
INLINE void interleave_two(floats a, floats b, floats out[2]);
INLINE void interleave_three(floats a, floats b, floats c, floats out[3]);

INLINE bytes min_bytes(bytes a, bytes b);
INLINE bytes max_bytes(bytes a, bytes b);
INLINE shorts max_shorts(shorts a, shorts b);
INLINE ints max_ints(ints a, ints b);

/* These add all their lanes (or products of lanes) to `total`, in whichever lanes suit the set.
 * None is negative. */
INLINE longs add_bytes(longs total, bytes x);
INLINE uints add_short_products(uints total, shorts a, shorts b);
INLINE longs add_int_products(longs total, ints a, ints b);

INLINE floats to_floats(ints x);
INLINE void to_doubles(ints x, doubles out[2]);
INLINE floats round_to_floats(const doubles x[2]);
INLINE floats fma_floats(floats a, floats b, floats c);
INLINE doubles fma_doubles(doubles a, doubles b, doubles c);

/* In each lane, `yes` if the sign bit of `test` is set, else `no`. */
INLINE ints where_negative(ints test, ints yes, ints no);
INLINE doubles where_negative_doubles(doubles test, doubles yes, doubles no);

INLINE int any_bit(bytes x);
/* Masks with a bit an item, first item lowest: of LANES ints, and of 64 items in memory. */
INLINE uint64_t find_unequal_ints(ints a, ints b);
INLINE uint64_t find_unequal_shorts(const uint8_t *at, uint16_t usual);
INLINE uint64_t find_bytes_with(const uint8_t *at, uint8_t bits);
INLINE size_t lowest_bit(uint64_t word); /* 64 if there is none */

INLINE bytes load(const void *at) { return *(const loose_bytes *)at; }

INLINE void store(void *at, bytes x) { *(loose_bytes *)at = x; }

INLINE bytes repeat_block(const uint8_t block[16]) {
    return load_blocks(block, (const size_t[BLOCKS]){0});
}

/* Subtracting zero changes no number, not even -0, so these compile to a bare broadcast. */
INLINE bytes repeat_byte(uint8_t x) { return x - (bytes){0}; }
INLINE shorts repeat_short(int16_t x) { return x - (shorts){0}; }
INLINE ints repeat_int(int32_t x) { return x - (ints){0}; }
INLINE floats repeat_float(float x) { return x - (floats){0}; }
INLINE doubles repeat_double(double x) { return x - (doubles){0}; }

INLINE uint64_t sum_of_longs(longs x) {
    uint64_t sum = 0;
    for (int lane = 0; lane < DOUBLE_LANES; lane++) sum += x[lane];
    return sum;
}

INLINE uint64_t sum_of_uints(uints x) {
    return sum_of_longs(((longs)x & UINT32_MAX) + ((longs)x >> 32));
}
