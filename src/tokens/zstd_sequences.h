/* Decodes the sequences of a Zstandard block (RFC 8878, section 3.1.1.3.2.1.2). */
#ifndef BGEN_FAST_ZSTD_SEQUENCES_H
#define BGEN_FAST_ZSTD_SEQUENCES_H

#include "reader_tables.h"

/* Some literals, and then a match. */
typedef struct {
    uint32_t n_literals, length, offset;
} sequence;

typedef struct {
    const fse_state *states[N_FIELDS];
    backward bits;
    uint8_t surplus_bits; /* taken for next states, which the last sequence does not have */
    uint32_t recent[5];   /* three offsets, then two places for `next_offset` to work in */
} sequence_reader;

INLINE int start_sequences(stream in, size_t at, size_t end, const fse_table *const *tables,
                           sequence_reader *reader) {
    /* Each load takes the seven bytes before its place too. A frame's headers are longer. */
    if (at < 7 || !start_backward(in, at, end, &reader->bits)) return 0;
    for (int field = 0; field < N_FIELDS; field++)
        reader->states[field] =
            tables[field]->states + take_backward(in, &reader->bits, tables[field]->log);
    return 1;
}

INLINE int sequences_end_here(const sequence_reader *reader) {
    return reader->bits.bit + reader->surplus_bits == reader->bits.floor;
}

/* Section 3.1.1.5: the values 1 to 3 stand for recent offsets. The result may be 0. Which kind of
 * value comes next cannot be predicted, so there is no branch. */
INLINE uint32_t next_offset(uint32_t *recent, uint32_t value, int has_literals) {
    /* For each kind, the places of the three offsets that are recent afterwards. */
    static const uint8_t moves[][4] = {{0, 1, 2}, {1, 0, 2}, {2, 0, 1},
                                       {3, 0, 1}, {4, 0, 1}, {4, 0, 1}};
    const uint8_t *move = moves[(value < 4 ? value : 5) - has_literals];
    recent[3] = recent[0] - 1;
    recent[4] = value - 3;
    uint32_t first = recent[move[0]], second = recent[move[1]], third = recent[move[2]];
    recent[1] = second, recent[2] = third;
    return recent[0] = first;
}

INLINE uint64_t take_lowest(uint64_t *word, unsigned count) {
    uint64_t value = low_bits(*word, count);
    *word >>= count;
    return value;
}

INLINE const fse_state *next_state(const fse_state *state, uint64_t *word) {
    return state + (state->step + (int64_t)take_lowest(word, state->state_bits));
}

INLINE unsigned both_sizes(const fse_state *state) {
    return state->state_bits | (unsigned)state->extra_bits << 8;
}

/* Returns 0 to give up. */
NOT_INLINE int decode_sequences(const uint8_t *data, sequence_reader *reader, sequence *to,
                                size_t count) {
    enum { HELD = 56 };
    const fse_state *literal = reader->states[LITERAL_COUNT], *reach = reader->states[OFFSET];
    const fse_state *match = reader->states[MATCH_LENGTH];
    int64_t bit = (int64_t)reader->bits.bit, floor = (int64_t)reader->bits.floor;
    for (sequence *end = to + count; to < end; to++) {
        unsigned both = both_sizes(literal) + both_sizes(reach) + both_sizes(match);
        unsigned extra_bits = both >> 8, all = extra_bits + (uint8_t)both;
        if (UNLIKELY(bit < floor)) return 0;
        /* One load serves the whole sequence, and its place is known before the states are. */
        uint64_t word = whole_word(data + (bit >> 3) - 7);
        unsigned held = HELD | (bit & 7);
        uint64_t extras = word >> ((held - extra_bits) & 63), states = word >> ((held - all) & 63);
        if (UNLIKELY(all > HELD)) {
            /* So many extra bits take the longest lengths and an offset of 32 MiB. */
            int64_t middle = bit - extra_bits;
            if (extra_bits > HELD || middle < floor) return 0;
            states = whole_word(data + (middle >> 3) - 7) >> (HELD + (middle & 7) - (uint8_t)both);
        }
        bit -= all;
        reader->surplus_bits = (uint8_t)both;
        uint32_t n_literals = literal->value + (uint32_t)take_lowest(&extras, literal->extra_bits);
        to->n_literals = n_literals;
        to->length = match->value + (uint32_t)take_lowest(&extras, match->extra_bits);
        uint32_t value = reach->value + (uint32_t)take_lowest(&extras, reach->extra_bits);
        to->offset = next_offset(reader->recent, value, n_literals != 0);
        reach = next_state(reach, &states);
        match = next_state(match, &states);
        literal = next_state(literal, &states);
    }
    reader->states[LITERAL_COUNT] = literal, reader->states[OFFSET] = reach;
    reader->states[MATCH_LENGTH] = match;
    reader->bits.bit = (uint64_t)bit;
    return 1;
}

#endif
