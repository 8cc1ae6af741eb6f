#include "deflate_codes.h"

enum { N_LENGTH_CODES = 19, N_SYMBOLS = 286, N_DISTANCES = 30 };

typedef enum { CODE_LENGTHS, SYMBOLS, DISTANCES } alphabet;

/* Section 3.2.5: the steps between lengths double every four symbols, and between distances
 * every two. */
INLINE meaning meaning_of(alphabet kind, unsigned symbol, unsigned code_bits) {
    unsigned value = symbol, extra = 0, special = 0;
    if (kind == DISTANCES) {
        extra = symbol < 4 ? 0 : symbol / 2 - 1;
        value = 1 + (symbol < 4 ? symbol : (2 + symbol % 2) << extra);
        if (symbol >= N_DISTANCES) special = UNDEFINED;
    } else if (kind == SYMBOLS && symbol >= 256) {
        unsigned number = symbol - 257;
        if (symbol == 256) special = END_OF_BLOCK;
        else if (symbol >= N_SYMBOLS) special = UNDEFINED;
        else if (symbol == N_SYMBOLS - 1) value = LONGEST_MATCH;
        else if (number < 8) value = 3 + number;
        else extra = number / 4 - 1, value = 3 + ((4 + number % 4) << extra);
    } else {
        special = LITERAL;
    }
    return value << 16 | special | code_bits << 8 | (code_bits + extra);
}

/* Section 3.2.2. A code must be complete, but for distances it may be empty or one bit alone. */
INLINE int build_code(prefix_code *code, alphabet kind, const uint8_t *lengths, unsigned count) {
    uint16_t used[MOST_SYMBOLS + 1], next[LONGEST_CODE + 1];
    unsigned n_used = 0, longest = 1, space = 0, place = 0;
    /* Few symbols occur in a block of rare genotypes. */
    for (unsigned symbol = 0; symbol < count; symbol++) {
        used[n_used] = (uint16_t)symbol;
        n_used += lengths[symbol] != 0;
    }
    memset(code->n_codes, 0, sizeof code->n_codes);
    for (unsigned i = 0; i < n_used; i++) code->n_codes[lengths[used[i]]]++;
    for (unsigned bits = 1; bits <= LONGEST_CODE; bits++) {
        next[bits] = (uint16_t)place;
        place += code->n_codes[bits];
        space += (unsigned)code->n_codes[bits] << (LONGEST_CODE - bits);
        if (code->n_codes[bits]) longest = bits;
    }
    if (space != 1 << LONGEST_CODE && !(kind == DISTANCES && longest == 1 && n_used <= 1)) return 0;
    for (unsigned i = 0; i < n_used; i++)
        code->in_order[next[lengths[used[i]]]++] = meaning_of(kind, used[i], lengths[used[i]]);

    /* Codes are read from their highest bit, so the index counts with its bits reversed. The table
     * is doubled for each further bit, which repeats the shorter codes. */
    unsigned index_bits = (unsigned)least(longest, LOOKUP_BITS), index = 0;
    const meaning *entry = code->in_order;
    code->lookup[0] = LONG_CODE;
    for (unsigned bits = 1; bits <= index_bits; bits++) {
        unsigned half = 1u << (bits - 1);
        memcpy(code->lookup + half, code->lookup, half * sizeof(meaning));
        for (unsigned i = 0; i < code->n_codes[bits]; i++) {
            code->lookup[index] = *entry++;
            unsigned carry = 1u << highest_bit((index ^ (2 * half - 1)) | 1);
            index = (index & (carry - 1)) | carry;
        }
    }
    code->index_mask = (1u << index_bits) - 1;
    return 1;
}

meaning bf_decode_long(const prefix_code *code, uint64_t word) {
    unsigned rank = 0, place = 0;
    for (unsigned bits = 1; bits <= LONGEST_CODE; bits++, word >>= 1) {
        rank = 2 * rank + (word & 1);
        if (rank < code->n_codes[bits]) return code->in_order[place + rank];
        rank -= code->n_codes[bits];
        place += code->n_codes[bits];
    }
    return UNDEFINED;
}

/* Section 3.2.6. */
void bf_build_fixed_codes(block_codes *codes) {
    uint8_t lengths[MOST_SYMBOLS];
    for (int i = 0; i < MOST_SYMBOLS; i++) lengths[i] = i < 144 ? 8 : i < 256 ? 9 : i < 280 ? 7 : 8;
    build_code(&codes->symbols, SYMBOLS, lengths, MOST_SYMBOLS);
    memset(lengths, 5, 32);
    build_code(&codes->distances, DISTANCES, lengths, 32);
}

/* Section 3.2.7. */
int bf_read_codes(stream in, uint64_t *bit, block_codes *codes) {
    static const uint8_t order[] = {16, 17, 18, 0, 8,  7, 9,  6, 10, 5,
                                    11, 4,  12, 3, 13, 2, 14, 1, 15};
    uint8_t lengths[N_SYMBOLS + N_DISTANCES] = {0};
    unsigned n_symbols = 257 + take(in, bit, 5), n_distances = 1 + take(in, bit, 5);
    unsigned n_length_codes = 4 + take(in, bit, 4), total = n_symbols + n_distances;
    if (n_symbols > N_SYMBOLS || n_distances > N_DISTANCES) return 0;
    for (unsigned i = 0; i < n_length_codes; i++) lengths[order[i]] = (uint8_t)take(in, bit, 3);
    if (!build_code(&codes->symbols, CODE_LENGTHS, lengths, N_LENGTH_CODES)) return 0;

    for (unsigned done = 0; done < total;) {
        meaning code = look_up(&codes->symbols, bits_at(in, *bit));
        unsigned symbol = code >> 16;
        *bit += size_of(code);
        if (symbol < 16) {
            lengths[done++] = (uint8_t)symbol;
            continue;
        }
        unsigned repeats = symbol == 16   ? 3 + take(in, bit, 2)
                           : symbol == 17 ? 3 + take(in, bit, 3)
                                          : 11 + take(in, bit, 7);
        if (repeats > total - done || (symbol == 16 && !done)) return 0;
        memset(lengths + done, symbol == 16 ? lengths[done - 1] : 0, repeats);
        done += repeats;
    }
    return lengths[256] && build_code(&codes->symbols, SYMBOLS, lengths, n_symbols) &&
           build_code(&codes->distances, DISTANCES, lengths + n_symbols, n_distances);
}
