/* DEFLATE's prefix codes (RFC 1951, sections 3.2.2 and 3.2.5 to 3.2.7). */
#ifndef BGEN_FAST_DEFLATE_CODES_H
#define BGEN_FAST_DEFLATE_CODES_H

#include "bits.h"

enum { LONGEST_CODE = 15, LOOKUP_BITS = 10, MOST_SYMBOLS = 288, LONGEST_MATCH = 258 };

/* What a code stands for, as four fields. From the lowest bit up: 8 bits for its size with the
 * extra bits that follow it, 4 for its size alone, 4 for its kind, and 16 for a literal or for the
 * lowest length or distance. The size comes first, as the next code waits for nothing else. */
typedef uint32_t meaning;

/* A length or a distance has none of these bits. */
enum { LITERAL = 1 << 12, END_OF_BLOCK = 1 << 13, UNDEFINED = 1 << 14, LONG_CODE = 1 << 15 };
enum { ANY_KIND = 15 << 12 };

typedef struct {
    meaning lookup[1 << LOOKUP_BITS]; /* by the next bits of the stream */
    uint32_t index_mask;
    uint16_t n_codes[LONGEST_CODE + 1]; /* of each length */
    meaning in_order[MOST_SYMBOLS];     /* of their codes */
} prefix_code;

typedef struct {
    prefix_code symbols, distances;
} block_codes;

INLINE unsigned size_of(meaning code) { return (uint8_t)code; }

/* `word` starts with the code. */
INLINE uint32_t value_of(meaning code, uint64_t word) {
    return (code >> 16) + (uint32_t)(low_bits(word, size_of(code)) >> (code >> 8 & 15));
}

/* LONG_CODE if the code has more than LOOKUP_BITS bits. */
INLINE meaning look_up(const prefix_code *code, uint64_t word) {
    return code->lookup[word & code->index_mask];
}

meaning bf_decode_long(const prefix_code *code, uint64_t word);
void bf_build_fixed_codes(block_codes *codes);
/* Reads a dynamic block's codes at `*bit`, which it moves past them. Returns 0 to give up. */
int bf_read_codes(stream in, uint64_t *bit, block_codes *codes);

#endif
