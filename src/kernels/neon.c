/* The table for NEON, which every 64-bit ARM CPU has. */
#include "tables.h"

#if BF_NEON
#include <arm_neon.h>

#define VECTOR_SIZE 16
#include "vector.h"

INLINE shorts load_int8_as_shorts(const uint8_t *at) {
    return (shorts)vmovl_s8(vreinterpret_s8_u8(vld1_u8(at)));
}

INLINE ints load_int8_as_ints(const uint8_t *at) {
    int8x8_t twice = vreinterpret_s8_u32(vdup_n_u32(value_at(at, 0, 4)));
    return (ints)vmovl_s16(vget_low_s16(vmovl_s8(twice)));
}

INLINE ints load_uint16_as_ints(const uint8_t *at) {
    return (ints)vmovl_u16(vreinterpret_u16_u8(vld1_u8(at)));
}

INLINE void load_triples(const uint8_t *at, ints *pairs, ints *thirds) {
    enum { Z = 128 };
    static const uint8_t pair_order[16] = {0, 1, 2, 3, 6, 7, 8, 9, 12, 13, 14, 15, 26, 27, 28, 29};
    static const uint8_t third_order[16] = {4, 5, Z, Z, 10, 11, Z, Z, 24, 25, Z, Z, 30, 31, Z, Z};
    uint8x16x2_t overlapping = {{vld1q_u8(at), vld1q_u8(at + 8)}};
    *pairs = (ints)vqtbl2q_u8(overlapping, vld1q_u8(pair_order));
    *thirds = (ints)vqtbl2q_u8(overlapping, vld1q_u8(third_order));
}

INLINE bytes load_blocks(const uint8_t *at, const size_t offset[BLOCKS]) {
    return load(at + offset[0]);
}

INLINE doubles load_first_doubles(const double *at, size_t n) {
    return n == 2 ? (doubles)load(at) : (doubles){at[0], 0};
}

INLINE void store_shorts_as_uint8(uint8_t *at, shorts x) { vst1_u8(at, vmovn_u16((uint16x8_t)x)); }

INLINE void store_ints_as_int8(int8_t *at, ints x) {
    int32_t four = ((ints)shuffle_blocks((bytes)x, (bytes){0, 4, 8, 12}))[0];
    memcpy(at, &four, 4);
}

INLINE void store_floats_as_halves(uint16_t *at, floats x) {
    vst1_u16(at, vreinterpret_u16_f16(vcvt_f16_f32((float32x4_t)x)));
}

INLINE bytes shuffle_blocks(bytes x, bytes order) {
    return (bytes)vqtbl1q_u8((uint8x16_t)x, (uint8x16_t)order);
}

INLINE void copy_shuffled_block(const uint8_t *from, const uint8_t *order, uint8_t *to) {
    store(to, shuffle_blocks(load(from), load(order)));
}

INLINE void interleave_two(floats a, floats b, floats out[2]) {
    out[0] = (floats)vzip1q_f32((float32x4_t)a, (float32x4_t)b);
    out[1] = (floats)vzip2q_f32((float32x4_t)a, (float32x4_t)b);
}

INLINE void interleave_three(floats a, floats b, floats c, floats out[3]) {
    out[0] = (floats){a[0], b[0], c[0], a[1]};
    out[1] = (floats){b[1], c[1], a[2], b[2]};
    out[2] = (floats){c[2], a[3], b[3], c[3]};
}

INLINE bytes min_bytes(bytes a, bytes b) { return (bytes)vminq_u8((uint8x16_t)a, (uint8x16_t)b); }

INLINE bytes max_bytes(bytes a, bytes b) { return (bytes)vmaxq_u8((uint8x16_t)a, (uint8x16_t)b); }

INLINE shorts max_shorts(shorts a, shorts b) {
    return (shorts)vmaxq_s16((int16x8_t)a, (int16x8_t)b);
}

INLINE ints max_ints(ints a, ints b) { return (ints)vmaxq_s32((int32x4_t)a, (int32x4_t)b); }

INLINE longs add_bytes(longs total, bytes x) {
    return (longs)vpadalq_u32((uint64x2_t)total, vpaddlq_u16(vpaddlq_u8((uint8x16_t)x)));
}

INLINE uints add_short_products(uints total, shorts a, shorts b) {
    uint16x8_t x = (uint16x8_t)a, y = (uint16x8_t)b;
    return total + (uints)vmlal_high_u16(vmull_u16(vget_low_u16(x), vget_low_u16(y)), x, y);
}

INLINE longs add_int_products(longs total, ints a, ints b) {
    uint32x4_t x = (uint32x4_t)a, y = (uint32x4_t)b;
    return total + (longs)vmlal_high_u32(vmull_u32(vget_low_u32(x), vget_low_u32(y)), x, y);
}

INLINE floats to_floats(ints x) { return (floats)vcvtq_f32_s32((int32x4_t)x); }

INLINE void to_doubles(ints x, doubles out[2]) {
    out[0] = (doubles)vcvtq_f64_s64(vmovl_s32(vget_low_s32((int32x4_t)x)));
    out[1] = (doubles)vcvtq_f64_s64(vmovl_high_s32((int32x4_t)x));
}

INLINE floats round_to_floats(const doubles x[2]) {
    return (floats)vcvt_high_f32_f64(vcvt_f32_f64((float64x2_t)x[0]), (float64x2_t)x[1]);
}

INLINE floats fma_floats(floats a, floats b, floats c) {
    return (floats)vfmaq_f32((float32x4_t)c, (float32x4_t)a, (float32x4_t)b);
}

INLINE doubles fma_doubles(doubles a, doubles b, doubles c) {
    return (doubles)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b);
}

INLINE ints where_negative(ints test, ints yes, ints no) {
    return (ints)vbslq_s32(vcltzq_s32((int32x4_t)test), (int32x4_t)yes, (int32x4_t)no);
}

INLINE doubles where_negative_doubles(doubles test, doubles yes, doubles no) {
    return (doubles)vbslq_f64(vcltzq_s64((int64x2_t)test), (float64x2_t)yes, (float64x2_t)no);
}

INLINE int any_bit(bytes x) { return vmaxvq_u32((uint32x4_t)x) != 0; }

INLINE uint64_t find_unequal_ints(ints a, ints b) {
    return vaddvq_u32((uint32x4_t)((ints)(a != b) & (ints){1, 2, 4, 8}));
}

/* Turns 64 bytes, each 0 or 255, into as many bits. */
INLINE uint64_t pack_flags(const uint8x16_t flags[4]) {
    uint8x16_t bit = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
    uint8x16_t fours = vpaddq_u8(vpaddq_u8(flags[0] & bit, flags[1] & bit),
                                 vpaddq_u8(flags[2] & bit, flags[3] & bit));
    return vgetq_lane_u64(vreinterpretq_u64_u8(vpaddq_u8(fours, fours)), 0);
}

INLINE uint64_t find_unequal_shorts(const uint8_t *at, uint16_t usual) {
    uint8x16_t equal[4];
    for (int i = 0; i < 4; i++)
        equal[i] = vuzp1q_u8((uint8x16_t)((ushorts)load(at + 32 * i) == usual),
                             (uint8x16_t)((ushorts)load(at + 32 * i + 16) == usual));
    return ~pack_flags(equal);
}

INLINE uint64_t find_bytes_with(const uint8_t *at, uint8_t bits) {
    uint8x16_t found[4];
    for (int i = 0; i < 4; i++) found[i] = vtstq_u8(vld1q_u8(at + 16 * i), vdupq_n_u8(bits));
    return pack_flags(found);
}

INLINE size_t lowest_bit(uint64_t word) { return word ? __builtin_ctzll(word) : 64; }

#include "vector_products.h"
#include "vector_table.h"

const bf_kernels bf_kernels_neon = VECTOR_TABLE("neon");
#endif
