#include "zstd_entropy.h"

/* Section 4.1.1. A small block spends longer on its tables than on its sequences. */
void bf_build_fse(fse_table *table, const fse_alphabet *alphabet, const int16_t *shares,
                  unsigned n_shares, unsigned log) {
    enum { AT_ONCE = 32 };
    uint8_t in_order[(1 << MOST_FSE_LOG) + AT_ONCE], symbol_at[1 << MOST_FSE_LOG];
    uint32_t counter[MOST_FSE_SYMBOLS];
    fse_state plain[MOST_FSE_SYMBOLS];
    uint32_t value = alphabet->lowest;
    unsigned size = 1u << log, spread = size, step = size / 2 + size / 8 + 3, listed = 0;
    for (unsigned symbol = 0; symbol < n_shares; symbol++) {
        int is_rare = shares[symbol] < 0;
        unsigned share = (unsigned)(shares[symbol] + is_rare), done = 0;
        plain[symbol] = (fse_state){.value = value, .extra_bits = alphabet->extra_bits[symbol]};
        value += 1u << alphabet->extra_bits[symbol];
        counter[symbol] = share + (unsigned)is_rare;
        if (is_rare) symbol_at[--spread] = (uint8_t)symbol;
        do memset(in_order + listed + done, (int)symbol, AT_ONCE);
        while ((done += AT_ONCE) < share);
        listed += share;
    }
    for (unsigned i = 0, state = 0; i < spread; state = (state + step) & (size - 1))
        if (LIKELY(state < spread)) symbol_at[state] = in_order[i++];
    for (unsigned state = 0; state < size; state++) {
        unsigned symbol = symbol_at[state], number = counter[symbol]++;
        unsigned bits = log - highest_bit(number);
        fse_state *entry = table->states + state;
        *entry = plain[symbol];
        entry->step = (int16_t)((number << bits) - size - state);
        entry->state_bits = (uint8_t)bits;
    }
    table->log = log;
}

int bf_read_fse(stream in, size_t *at, size_t end, const fse_alphabet *alphabet, fse_table *table) {
    int16_t shares[MOST_FSE_SYMBOLS] = {0};
    uint64_t bit = 8 * (uint64_t)*at + 4;
    unsigned log = 5 + (unsigned)low_bits(bytes_at(in, *at), 4), symbol = 0;
    if (log > alphabet->most_log) return 0;
    for (unsigned left = 1u << log; left;) {
        if (symbol >= alphabet->n_symbols) return 0;
        /* A number from 0 to left + 1, of which the lowest few take one bit less. */
        unsigned bits = highest_bit(left + 1), n_short = (2u << bits) - 2 - left;
        uint64_t word = bits_at(in, bit);
        unsigned number = (unsigned)low_bits(word, bits);
        if (number >= n_short) {
            if (word >> bits & 1) number += (1u << bits) - n_short;
            bit++;
        }
        bit += bits;
        shares[symbol++] = (int16_t)((int)number - 1);
        left -= number ? number - 1 : 1;
        for (unsigned zeros = number == 1 ? 3 : 0; zeros == 3 && symbol < MOST_FSE_SYMBOLS;
             bit += 2)
            symbol += zeros = bits_at(in, bit) & 3;
    }
    *at = (size_t)((bit + 7) / 8);
    if (*at > end) return 0;
    bf_build_fse(table, alphabet, shares, symbol, log);
    return 1;
}

enum { MOST_WEIGHTS = 255 };

/* Section 4.2.1.2: two states take turns until one runs out of bits. Returns their number. */
static unsigned decode_weights(stream in, size_t at, size_t end, fse_table *table,
                               uint8_t *weights) {
    static const fse_alphabet WEIGHTS = {.n_symbols = MOST_HUFFMAN_BITS + 1, .most_log = 6};
    backward reader;
    if (!bf_read_fse(in, &at, end, &WEIGHTS, table) || !start_backward(in, at, end, &reader) ||
        reader.bit - reader.floor < 2 * table->log)
        return 0;
    uint64_t state = take_backward(in, &reader, table->log);
    uint64_t other = take_backward(in, &reader, table->log);
    for (unsigned count = 0; count + 2 <= MOST_WEIGHTS;) {
        fse_state entry = table->states[state];
        weights[count++] = (uint8_t)entry.value;
        if (reader.bit - reader.floor < entry.state_bits) {
            weights[count++] = (uint8_t)table->states[other].value;
            return count;
        }
        uint64_t next = state + (uint64_t)entry.step + take_backward(in, &reader, entry.state_bits);
        state = other;
        other = next;
    }
    return 0;
}

/* Section 4.2.1. */
int bf_read_huffman(stream in, size_t *at, size_t end, huffman_table *table, fse_table *scratch) {
    uint8_t weights[MOST_WEIGHTS + 1];
    unsigned header = (uint8_t)bytes_at(in, *at), count = header - 127;
    size_t start = *at + 1;
    *at = start + (header < 128 ? header : (count + 1) / 2);
    if (*at > end) return 0;
    if (header < 128) count = decode_weights(in, start, *at, scratch, weights);
    else
        for (unsigned i = 0; i < count; i++)
            weights[i] = in.data[start + i / 2] >> (i % 2 ? 0 : 4) & 15;

    /* A symbol of weight w has 2^(w - 1) entries. The last one's fill the table up. */
    unsigned entries[16] = {0}, total = 0;
    for (unsigned i = 0; i < count; i++) {
        entries[weights[i]] += 1u << weights[i] >> 1;
        total += 1u << weights[i] >> 1;
    }
    if (!total || highest_bit(total) >= MOST_HUFFMAN_BITS) return 0;
    unsigned bits = highest_bit(total) + 1, rest = (1u << bits) - total;
    weights[count] = (uint8_t)(highest_bit(rest) + 1);
    entries[weights[count++]] += rest;
    if (rest & (rest - 1) || !entries[1]) return 0;

    unsigned next[16];
    for (unsigned weight = 1, place = 0; weight <= bits; place += entries[weight++])
        next[weight] = place;
    for (unsigned symbol = 0; symbol < count; symbol++) {
        unsigned weight = weights[symbol];
        if (!weight) continue;
        for (unsigned i = next[weight], stop = next[weight] += 1u << weight >> 1; i < stop; i++) {
            table->lookup[i].symbol = (uint8_t)symbol;
            table->lookup[i].bits = (uint8_t)(bits + 1 - weight);
        }
    }
    table->bits = bits;
    return 1;
}

/* Bits from before a stream's start never decide a symbol of a stream that is whole. */
INLINE uint8_t next_symbol(stream in, backward *reader, const huffman_table *table) {
    uint64_t index = low_bits(bits_at(in, reader->bit - table->bits), table->bits);
    reader->bit -= table->lookup[index].bits;
    return table->lookup[index].symbol;
}

/* Section 4.2.2, and 3.1.1.3.1.6 for four streams. */
int bf_decode_huffman(stream in, size_t at, size_t end, int has_four_streams,
                      const huffman_table *restrict table, uint8_t *restrict out, size_t count) {
    enum { JUMP_TABLE = 6, FEWEST = 6 };
    backward readers[4];
    if (!has_four_streams) {
        if (!start_backward(in, at, end, readers)) return 0;
        for (size_t i = 0; i < count; i++) out[i] = next_symbol(in, readers, table);
        return readers->bit == readers->floor;
    }
    uint64_t sizes = bytes_at(in, at);
    at += JUMP_TABLE;
    for (size_t i = 0; i < 4; i++, sizes >>= 16) {
        size_t stop = i < 3 ? at + (sizes & 0xFFFF) : end;
        if (count < FEWEST || stop > end || !start_backward(in, at, stop, readers + i)) return 0;
        at = stop;
    }
    /* Each symbol waits for the one before it, so the streams take turns. */
    size_t each = (count + 3) / 4, last = count - 3 * each, done = 0;
    for (; done < last; done++)
        for (size_t i = 0; i < 4; i++) out[i * each + done] = next_symbol(in, readers + i, table);
    for (; done < each; done++)
        for (size_t i = 0; i < 3; i++) out[i * each + done] = next_symbol(in, readers + i, table);
    for (size_t i = 0; i < 4; i++)
        if (readers[i].bit != readers[i].floor) return 0;
    return 1;
}
