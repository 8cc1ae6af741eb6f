/* The table for AVX-512 F, BW, DQ and VL. */
#include "tables.h"

#if BF_X86
#include <immintrin.h>
#include <math.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(                                                          \
    __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,fma,bmi,bmi2,popcnt"))), \
    apply_to = function)
#else
#pragma GCC target("avx512f,avx512bw,avx512dq,avx512vl,fma,bmi,bmi2,popcnt")
#endif

#define VECTOR_SIZE 64
#include "vector.h"

#define LANE_NUMBERS ((ints){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15})

INLINE __m128i load_block(const uint8_t *at) { return _mm_loadu_si128((const void *)at); }

INLINE __m256i load_half(const uint8_t *at) { return _mm256_loadu_si256((const void *)at); }

INLINE shorts load_int8_as_shorts(const uint8_t *at) {
    return (shorts)_mm512_cvtepi8_epi16(load_half(at));
}

INLINE ints load_int8_as_ints(const uint8_t *at) {
    return (ints)_mm512_cvtepi8_epi32(load_block(at));
}

INLINE ints load_uint16_as_ints(const uint8_t *at) {
    return (ints)_mm512_cvtepu16_epi32(load_half(at));
}

INLINE void load_triples(const uint8_t *at, ints *pairs, ints *thirds) {
    __m512i front = (__m512i)load(at), back = _mm512_castsi256_si512(load_half(at + 64));
    ints first = 3 * LANE_NUMBERS;
    *pairs = (ints)_mm512_permutex2var_epi16(front, (__m512i)(first | (first + 1) << 16), back);
    *thirds = (ints)_mm512_maskz_permutex2var_epi16(0x55555555, front, (__m512i)(first + 2), back);
}

INLINE bytes load_blocks(const uint8_t *at, const size_t offset[BLOCKS]) {
    __m512i x = _mm512_castsi128_si512(load_block(at + offset[0]));
    x = _mm512_inserti32x4(x, load_block(at + offset[1]), 1);
    x = _mm512_inserti32x4(x, load_block(at + offset[2]), 2);
    return (bytes)_mm512_inserti32x4(x, load_block(at + offset[3]), 3);
}

INLINE void store_shorts_as_uint8(uint8_t *at, shorts x) {
    _mm256_storeu_si256((void *)at, _mm512_cvtepi16_epi8((__m512i)x));
}

INLINE void store_ints_as_int8(int8_t *at, ints x) {
    _mm_storeu_si128((void *)at, _mm512_cvtepi32_epi8((__m512i)x));
}

INLINE void store_floats_as_halves(uint16_t *at, floats x) {
    _mm256_storeu_si256((void *)at, _mm512_cvtps_ph(x, _MM_FROUND_TO_NEAREST_INT));
}

INLINE bytes shuffle_blocks(bytes x, bytes order) {
    return (bytes)_mm512_shuffle_epi8((__m512i)x, (__m512i)order);
}

INLINE void copy_shuffled_block(const uint8_t *from, const uint8_t *order, uint8_t *to) {
    _mm_storeu_si128((void *)to, _mm_shuffle_epi8(load_block(from), load_block(order)));
}

INLINE void interleave_two(floats a, floats b, floats out[2]) {
    ints order = LANE_NUMBERS >> 1 | (LANE_NUMBERS & 1) << 4;
    out[0] = _mm512_permutex2var_ps(a, (__m512i)order, b);
    out[1] = _mm512_permutex2var_ps(a, (__m512i)(order + 8), b);
}

INLINE floats weave(floats first, floats second, floats third) {
    return _mm512_mask_blend_ps(0x4924, _mm512_mask_blend_ps(0x2492, first, second), third);
}

INLINE void interleave_three(floats a, floats b, floats c, floats out[3]) {
    /* Sample i of input g belongs in lane (3 i + g) % 16 of one output, and no two share a lane.
     * Modulo 16, multiplying by 11 divides by 3. */
    a = _mm512_permutexvar_ps((__m512i)(11 * LANE_NUMBERS & 15), a);
    b = _mm512_permutexvar_ps((__m512i)(11 * (LANE_NUMBERS - 1) & 15), b);
    c = _mm512_permutexvar_ps((__m512i)(11 * (LANE_NUMBERS - 2) & 15), c);
    out[0] = weave(a, b, c);
    out[1] = weave(b, c, a);
    out[2] = weave(c, a, b);
}

INLINE bytes min_bytes(bytes a, bytes b) { return (bytes)_mm512_min_epu8((__m512i)a, (__m512i)b); }

INLINE bytes max_bytes(bytes a, bytes b) { return (bytes)_mm512_max_epu8((__m512i)a, (__m512i)b); }

INLINE shorts max_shorts(shorts a, shorts b) {
    return (shorts)_mm512_max_epi16((__m512i)a, (__m512i)b);
}

INLINE ints max_ints(ints a, ints b) { return (ints)_mm512_max_epi32((__m512i)a, (__m512i)b); }

INLINE longs add_bytes(longs total, bytes x) {
    return total + (longs)_mm512_sad_epu8((__m512i)x, _mm512_setzero_si512());
}

INLINE uints add_short_products(uints total, shorts a, shorts b) {
    return total + (uints)_mm512_madd_epi16((__m512i)a, (__m512i)b);
}

INLINE longs add_int_products(longs total, ints a, ints b) {
    return total + (longs)_mm512_mul_epu32((__m512i)a, (__m512i)b) +
           (longs)_mm512_mul_epu32((__m512i)((longs)a >> 32), (__m512i)((longs)b >> 32));
}

INLINE floats to_floats(ints x) { return _mm512_cvtepi32_ps((__m512i)x); }

INLINE void to_doubles(ints x, doubles out[2]) {
    out[0] = _mm512_cvtepi32_pd(_mm512_castsi512_si256((__m512i)x));
    out[1] = _mm512_cvtepi32_pd(_mm512_extracti64x4_epi64((__m512i)x, 1));
}

INLINE floats round_to_floats(const doubles x[2]) {
    return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(x[0])),
                              _mm512_cvtpd_ps(x[1]), 1);
}

INLINE floats fma_floats(floats a, floats b, floats c) { return _mm512_fmadd_ps(a, b, c); }

INLINE doubles fma_doubles(doubles a, doubles b, doubles c) { return _mm512_fmadd_pd(a, b, c); }

INLINE ints where_negative(ints test, ints yes, ints no) {
    return (ints)_mm512_mask_blend_ps(_mm512_movepi32_mask((__m512i)test), (__m512)no, (__m512)yes);
}

INLINE doubles where_negative_doubles(doubles test, doubles yes, doubles no) {
    return _mm512_mask_blend_pd(_mm512_movepi64_mask((__m512i)test), no, yes);
}

INLINE int any_bit(bytes x) { return _mm512_test_epi32_mask((__m512i)x, (__m512i)x) != 0; }

INLINE uint64_t find_unequal_ints(ints a, ints b) {
    return _mm512_cmpneq_epi32_mask((__m512i)a, (__m512i)b);
}

INLINE uint64_t find_unequal_shorts(const uint8_t *at, uint16_t usual) {
    __m512i pattern = (__m512i)repeat_short((int16_t)usual);
    return _mm512_cmpneq_epi16_mask((__m512i)load(at), pattern) |
           (uint64_t)_mm512_cmpneq_epi16_mask((__m512i)load(at + 64), pattern) << 32;
}

INLINE uint64_t find_bytes_with(const uint8_t *at, uint8_t bits) {
    return _mm512_test_epi8_mask((__m512i)load(at), (__m512i)repeat_byte(bits));
}

INLINE size_t lowest_bit(uint64_t word) { return _tzcnt_u64(word); }

/* Rows are not aligned, so nearly every 64-byte load would span two cache lines: AVX2 is as fast
 * on long rows, and faster on short ones. */
static void dot(const double *x, const uint16_t *position, size_t count, const double *matrix,
                size_t k, double *sums) {
    bf_kernels_avx2.dot(x, position, count, matrix, k, sums);
}

static void cross(const double *x, const uint16_t *position, size_t count, const double *left,
                  size_t m, const double *matrix, size_t k, double *sums) {
    bf_kernels_avx2.cross(x, position, count, left, m, matrix, k, sums);
}

static void add_scaled(const double *x, const uint16_t *position, size_t count,
                       const double *weights, size_t k, double *matrix) {
    bf_kernels_avx2.add_scaled(x, position, count, weights, k, matrix);
}

#include "vector_table.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

const bf_kernels bf_kernels_avx512 = VECTOR_TABLE("avx512");
#endif
