/* Zstandard's two entropy codes, FSE and Huffman (RFC 8878, section 4).
 *
 * Places are byte offsets in the whole stream, and a function that returns 0 gives up.
 */
#ifndef BGEN_FAST_ZSTD_ENTROPY_H
#define BGEN_FAST_ZSTD_ENTROPY_H

#include "bits.h"

enum { MOST_FSE_LOG = 9, MOST_FSE_SYMBOLS = 53, MOST_HUFFMAN_BITS = 11 };

/* Symbol i stands for the 2^extra_bits[i] numbers that follow those of symbol i - 1. */
typedef struct {
    uint32_t lowest;
    uint8_t n_symbols, most_log;
    uint8_t extra_bits[MOST_FSE_SYMBOLS];
} fse_alphabet;

typedef struct {
    uint32_t value;
    int16_t step; /* from this state to the next, less the `state_bits` bits that are read for it */
    uint8_t state_bits, extra_bits;
} fse_state;

typedef struct {
    unsigned log;
    fse_state states[1 << MOST_FSE_LOG];
} fse_table;

typedef struct {
    unsigned bits; /* 0: there is none yet */
    struct {
        uint8_t symbol, bits;
    } lookup[1 << MOST_HUFFMAN_BITS];
} huffman_table;

/* A stream that is read from its end. It is whole if `bit` ends up at `floor`. */
typedef struct {
    uint64_t bit, floor;
} backward;

INLINE int start_backward(stream in, size_t start, size_t end, backward *reader) {
    /* Its last byte is read once, as a mapped file can change. */
    unsigned last = start < end && end <= in.size ? in.data[end - 1] : 0;
    if (!last) return 0;
    *reader = (backward){8 * (uint64_t)(end - 1) + highest_bit(last), 8 * (uint64_t)start};
    return 1;
}

INLINE uint64_t take_backward(stream in, backward *reader, unsigned count) {
    reader->bit -= count;
    return low_bits(bits_at(in, reader->bit), count);
}

/* `shares` add up to 2^log, where -1 is a share of 1 for a symbol rarer than that. */
void bf_build_fse(fse_table *table, const fse_alphabet *alphabet, const int16_t *shares,
                  unsigned n_shares, unsigned log);

/* These two read a table's description at `*at`, which they move past it, but not past `end`. */
int bf_read_fse(stream in, size_t *at, size_t end, const fse_alphabet *alphabet, fse_table *table);
int bf_read_huffman(stream in, size_t *at, size_t end, huffman_table *table, fse_table *scratch);

int bf_decode_huffman(stream in, size_t at, size_t end, int has_four_streams,
                      const huffman_table *table, uint8_t *out, size_t count);

#endif
