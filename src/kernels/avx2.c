/* The table for AVX2 with FMA, F16C, BMI1 and BMI2. */
#include "tables.h"

#if BF_X86
#include <immintrin.h>
#include <math.h>
#include <string.h>

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma,f16c,bmi,bmi2,popcnt"))), \
                             apply_to = function)
#else
#pragma GCC target("avx2,fma,f16c,bmi,bmi2,popcnt")
#endif

#define VECTOR_SIZE 32
#include "vector.h"

INLINE __m128i load_block(const uint8_t *at) { return _mm_loadu_si128((const void *)at); }

INLINE shorts load_int8_as_shorts(const uint8_t *at) {
    return (shorts)_mm256_cvtepi8_epi16(load_block(at));
}

INLINE ints load_int8_as_ints(const uint8_t *at) {
    int64_t eight;
    memcpy(&eight, at, 8);
    return (ints)_mm256_cvtepi8_epi32(_mm_cvtsi64_si128(eight));
}

INLINE ints load_uint16_as_ints(const uint8_t *at) {
    return (ints)_mm256_cvtepu16_epi32(load_block(at));
}

INLINE void load_triples(const uint8_t *at, ints *pairs, ints *thirds) {
    /* A block serves four triples. Its lower half comes from their first two, its upper half from
     * their last two. */
    enum { Z = 128 };
    static const uint8_t pair_order[16] = {0, 1, 2, 3, 6, 7, 8, 9, 4, 5, 6, 7, 10, 11, 12, 13};
    static const uint8_t third_order[16] = {4, 5, Z, Z, 10, 11, Z, Z, 8, 9, Z, Z, 14, 15, Z, Z};
    bytes front = load_blocks(at, (const size_t[]){0, 24});
    bytes back = load_blocks(at, (const size_t[]){8, 32});
    bytes order = repeat_block(pair_order);
    *pairs = (ints)_mm256_blend_epi32((__m256i)shuffle_blocks(front, order),
                                      (__m256i)shuffle_blocks(back, order), 0xCC);
    order = repeat_block(third_order);
    *thirds = (ints)_mm256_blend_epi32((__m256i)shuffle_blocks(front, order),
                                       (__m256i)shuffle_blocks(back, order), 0xCC);
}

INLINE bytes load_blocks(const uint8_t *at, const size_t offset[BLOCKS]) {
    return (bytes)_mm256_inserti128_si256(_mm256_castsi128_si256(load_block(at + offset[0])),
                                          load_block(at + offset[1]), 1);
}

INLINE doubles load_first_doubles(const double *at, size_t n) {
    return _mm256_maskload_pd(at, (__m256i)((longs){0, 1, 2, 3} - n));
}

INLINE __m128i half(int upper, __m256i x) {
    return upper ? _mm256_extracti128_si256(x, 1) : _mm256_castsi256_si128(x);
}

INLINE void store_shorts_as_uint8(uint8_t *at, shorts x) {
    _mm_storeu_si128((void *)at, _mm_packus_epi16(half(0, (__m256i)x), half(1, (__m256i)x)));
}

INLINE void store_ints_as_int8(int8_t *at, ints x) {
    __m128i narrow = _mm_packs_epi32(half(0, (__m256i)x), half(1, (__m256i)x));
    int64_t eight = _mm_cvtsi128_si64(_mm_packs_epi16(narrow, narrow));
    memcpy(at, &eight, 8);
}

INLINE void store_floats_as_halves(uint16_t *at, floats x) {
    _mm_storeu_si128((void *)at, _mm256_cvtps_ph(x, _MM_FROUND_TO_NEAREST_INT));
}

INLINE bytes shuffle_blocks(bytes x, bytes order) {
    return (bytes)_mm256_shuffle_epi8((__m256i)x, (__m256i)order);
}

INLINE void copy_shuffled_block(const uint8_t *from, const uint8_t *order, uint8_t *to) {
    _mm_storeu_si128((void *)to, _mm_shuffle_epi8(load_block(from), load_block(order)));
}

INLINE void interleave_two(floats a, floats b, floats out[2]) {
    __m256 low = _mm256_unpacklo_ps(a, b), high = _mm256_unpackhi_ps(a, b);
    out[0] = _mm256_permute2f128_ps(low, high, 0x20);
    out[1] = _mm256_permute2f128_ps(low, high, 0x31);
}

INLINE void interleave_three(floats a, floats b, floats c, floats out[3]) {
    /* Sample i of input g belongs in lane (3 i + g) % 8 of one output, and no two share a lane. */
    a = _mm256_permutevar8x32_ps(a, _mm256_setr_epi32(0, 3, 6, 1, 4, 7, 2, 5));
    b = _mm256_permutevar8x32_ps(b, _mm256_setr_epi32(5, 0, 3, 6, 1, 4, 7, 2));
    c = _mm256_permutevar8x32_ps(c, _mm256_setr_epi32(2, 5, 0, 3, 6, 1, 4, 7));
    out[0] = _mm256_blend_ps(_mm256_blend_ps(a, b, 0x92), c, 0x24);
    out[1] = _mm256_blend_ps(_mm256_blend_ps(c, a, 0x92), b, 0x24);
    out[2] = _mm256_blend_ps(_mm256_blend_ps(b, c, 0x92), a, 0x24);
}

INLINE bytes min_bytes(bytes a, bytes b) { return (bytes)_mm256_min_epu8((__m256i)a, (__m256i)b); }

INLINE bytes max_bytes(bytes a, bytes b) { return (bytes)_mm256_max_epu8((__m256i)a, (__m256i)b); }

INLINE shorts max_shorts(shorts a, shorts b) {
    return (shorts)_mm256_max_epi16((__m256i)a, (__m256i)b);
}

INLINE ints max_ints(ints a, ints b) { return (ints)_mm256_max_epi32((__m256i)a, (__m256i)b); }

INLINE longs add_bytes(longs total, bytes x) {
    return total + (longs)_mm256_sad_epu8((__m256i)x, _mm256_setzero_si256());
}

INLINE uints add_short_products(uints total, shorts a, shorts b) {
    return total + (uints)_mm256_madd_epi16((__m256i)a, (__m256i)b);
}

INLINE longs add_int_products(longs total, ints a, ints b) {
    return total + (longs)_mm256_mul_epu32((__m256i)a, (__m256i)b) +
           (longs)_mm256_mul_epu32((__m256i)((longs)a >> 32), (__m256i)((longs)b >> 32));
}

INLINE floats to_floats(ints x) { return _mm256_cvtepi32_ps((__m256i)x); }

INLINE void to_doubles(ints x, doubles out[2]) {
    out[0] = _mm256_cvtepi32_pd(half(0, (__m256i)x));
    out[1] = _mm256_cvtepi32_pd(half(1, (__m256i)x));
}

INLINE floats round_to_floats(const doubles x[2]) {
    return _mm256_insertf128_ps(_mm256_castps128_ps256(_mm256_cvtpd_ps(x[0])),
                                _mm256_cvtpd_ps(x[1]), 1);
}

INLINE floats fma_floats(floats a, floats b, floats c) { return _mm256_fmadd_ps(a, b, c); }

INLINE doubles fma_doubles(doubles a, doubles b, doubles c) { return _mm256_fmadd_pd(a, b, c); }

INLINE ints where_negative(ints test, ints yes, ints no) {
    return (ints)_mm256_blendv_ps((__m256)no, (__m256)yes, (__m256)test);
}

INLINE doubles where_negative_doubles(doubles test, doubles yes, doubles no) {
    return _mm256_blendv_pd(no, yes, test);
}

INLINE int any_bit(bytes x) { return !_mm256_testz_si256((__m256i)x, (__m256i)x); }

INLINE uint64_t find_unequal_ints(ints a, ints b) {
    return (uint64_t)_mm256_movemask_ps((__m256)(a == b)) ^ 255;
}

INLINE uint64_t sign_bits(__m256i first, __m256i second) {
    return (uint32_t)_mm256_movemask_epi8(first) |
           (uint64_t)(uint32_t)_mm256_movemask_epi8(second) << 32;
}

INLINE __m256i flag_equal_shorts(const uint8_t *at, uint16_t usual) {
    __m256i flags = _mm256_packs_epi16((__m256i)((ushorts)load(at) == usual),
                                       (__m256i)((ushorts)load(at + 32) == usual));
    return _mm256_permute4x64_epi64(flags, 0xD8);
}

INLINE uint64_t find_unequal_shorts(const uint8_t *at, uint16_t usual) {
    return ~sign_bits(flag_equal_shorts(at, usual), flag_equal_shorts(at + 64, usual));
}

INLINE uint64_t find_bytes_with(const uint8_t *at, uint8_t bits) {
    return ~sign_bits((__m256i)((load(at) & bits) == 0), (__m256i)((load(at + 32) & bits) == 0));
}

INLINE size_t lowest_bit(uint64_t word) { return _tzcnt_u64(word); }

#include "vector_products.h"
#include "vector_table.h"

#ifdef __clang__
#pragma clang attribute pop
#endif

const bf_kernels bf_kernels_avx2 = VECTOR_TABLE("avx2");
#endif
