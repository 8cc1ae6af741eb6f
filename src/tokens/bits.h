/* Bounded reads of a stream's bits, which both formats pack from the lowest bit of a byte up. */
#ifndef BGEN_FAST_BITS_H
#define BGEN_FAST_BITS_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
/* A hot loop that has a function to itself gets all the registers. */
#define NOT_INLINE static __attribute__((noinline))
#define LIKELY(x) __builtin_expect(!!(x), 1)
#define UNLIKELY(x) __builtin_expect(!!(x), 0)

/* How many of the bits that `bits_at` returns are the stream's. */
enum { PEEKED_BITS = 57 };

typedef struct {
    const uint8_t *data;
    size_t size;
} stream;

/* Eight bytes as a little-endian number. */
INLINE uint64_t whole_word(const uint8_t *at) {
    uint64_t word;
    memcpy(&word, at, 8);
#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

/* The same, with zeros for the bytes beyond the stream's end. */
INLINE uint64_t bytes_at(stream in, size_t byte) {
    uint64_t word = 0;
    if (LIKELY(byte + 8 <= in.size)) return whole_word(in.data + byte);
    for (size_t i = byte; i < in.size; i++) word |= (uint64_t)in.data[i] << 8 * (i - byte);
    return word;
}

/* Any position is safe, so a reader checks where it has got to only at the end of a section. */
INLINE uint64_t bits_at(stream in, uint64_t bit) { return bytes_at(in, bit >> 3) >> (bit & 7); }

INLINE uint64_t low_bits(uint64_t word, unsigned count) {
    return word & (((uint64_t)1 << count) - 1);
}

INLINE unsigned take(stream in, uint64_t *bit, unsigned count) {
    unsigned value = (unsigned)low_bits(bits_at(in, *bit), count);
    *bit += count;
    return value;
}

INLINE unsigned highest_bit(uint32_t nonzero) { return 31 - (unsigned)__builtin_clz(nonzero); }

INLINE uint64_t least(uint64_t a, uint64_t b) { return a < b ? a : b; }

#endif
