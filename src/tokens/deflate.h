/* Template: the token reader of zlib streams (RFC 1950 and 1951). readers.h has its contract.
 *
 * Where zlib and libdeflate differ in what they accept, this takes the stricter side.
 */

enum { STORED_BLOCK, FIXED_BLOCK, DYNAMIC_BLOCK };
/* The bits of the longest token that `skip_repeats` takes. */
enum { LONGEST_REPEATED = PEEKED_BITS / 2 };

/* Moves past every repetition of the token of `size` bits that ends at `*bit`, and counts them.
 * Bits repeat as far as they equal those one token before. */
static uint64_t skip_repeats(stream in, uint64_t *bit, unsigned size) {
    const unsigned at_once = PEEKED_BITS / size - 1;
    for (uint64_t count = 0;; count += at_once, *bit += at_once * size) {
        uint64_t word = bits_at(in, *bit - size),
                 changes = low_bits(word ^ word >> size, at_once * size);
        if (*bit > 8 * (uint64_t)in.size) return count;
        if (!changes) continue;
        unsigned last = (unsigned)__builtin_ctzll(changes) / size;
        *bit += last * size;
        return count + last;
    }
}

INLINE int read_tokens(stream in, uint64_t *at, const block_codes *codes, uint32_t window,
                       output *out) {
    uint64_t bit = *at;
    meaning symbol = look_up(&codes->symbols, bits_at(in, bit));
    while (spend(out, TOKEN_COST)) {
        if (UNLIKELY((bit >> 3) + 8 > in.size) && bit > 8 * (uint64_t)in.size) break;
        /* Each look-up uses the bits left over from the token before, and so need not wait for
         * this load. A token without a long code leaves enough of them. */
        uint64_t word = bits_at(in, bit);
        if (symbol & ANY_KIND) {
            if (UNLIKELY(symbol & LONG_CODE)) symbol = bf_decode_long(&codes->symbols, word);
            if (LIKELY(symbol & LITERAL)) {
                if (!add_literal(out, (uint8_t)(symbol >> 16))) break;
                bit += size_of(symbol);
                symbol = look_up(&codes->symbols, word >> size_of(symbol));
                continue;
            }
            if (symbol & ANY_KIND) {
                *at = bit + size_of(symbol);
                return symbol & END_OF_BLOCK;
            }
        }
        uint32_t length = value_of(symbol, word);
        uint64_t rest = word >> size_of(symbol);
        meaning reach = look_up(&codes->distances, rest);
        uint64_t following = rest >> size_of(reach);
        if (UNLIKELY(reach & ANY_KIND)) {
            reach = bf_decode_long(&codes->distances, rest);
            if (reach & UNDEFINED) break;
            following = bits_at(in, bit + size_of(symbol) + size_of(reach));
        }
        uint32_t distance = value_of(reach, rest);
        unsigned size = size_of(symbol) + size_of(reach);
        bit += size;
        if (UNLIKELY(distance > window)) break;
        /* A long run is thousands of equal tokens, which add up to one match. */
        if (UNLIKELY(!low_bits(word ^ following, RUN_BITS)) && size <= LONGEST_REPEATED) {
            uint64_t after = bit, count = 1 + skip_repeats(in, &after, size);
            symbol = look_up(&codes->symbols, bits_at(in, bit = after));
            if (!add_match(out, distance, count * length)) break;
            continue;
        }
        symbol = look_up(&codes->symbols, following);
        if (!add_short_match(out, distance, length)) break;
    }
    return 0;
}

/* The compiler can keep a local copy of the output in registers. */
NOT_INLINE int read_coded(stream in, uint64_t *bit, const block_codes *codes, uint32_t window,
                      output *out) {
    output local = *out;
    int is_sound = read_tokens(in, bit, codes, window, &local);
    *out = local;
    return is_sound;
}

static int read_stored(stream in, uint64_t *bit, output *out) {
    size_t start = (size_t)((*bit + 7) / 8) + 4;
    uint32_t lengths = (uint32_t)bytes_at(in, start - 4), length = lengths & 0xFFFF;
    if (length != ~lengths >> 16 || start + length > in.size) return 0;
    *bit = 8 * (uint64_t)(start + length);
    return spend(out, (1 + (int64_t)length) * STRAY_BYTE_COST) &&
           add_literals(out, in.data + start, length);
}

static int read_block(stream in, uint64_t *bit, deflate_tables *tables, uint32_t window,
                      output *out) {
    switch (take(in, bit, 2)) {
    case STORED_BLOCK: return read_stored(in, bit, out);
    case FIXED_BLOCK:
        if (!tables->has_fixed) bf_build_fixed_codes(&tables->fixed);
        tables->has_fixed = 1;
        return read_coded(in, bit, &tables->fixed, window, out);
    case DYNAMIC_BLOCK:
        return spend(out, TABLE_COST) && bf_read_codes(in, bit, &tables->dynamic) &&
               read_coded(in, bit, &tables->dynamic, window, out);
    default: return 0;
    }
}

static int read_zlib(stream in, deflate_tables *tables, output *out) {
    enum { DEFLATE_METHOD = 8, LARGEST_WINDOW = 7, HAS_DICTIONARY = 32, CHECKSUM_SIZE = 4 };
    uint64_t bit = 0;
    unsigned method = take(in, &bit, 8), flags = take(in, &bit, 8), is_last;
    if ((method & 15) != DEFLATE_METHOD || method >> 4 > LARGEST_WINDOW || flags & HAS_DICTIONARY ||
        (method << 8 | flags) % 31)
        return 0;
    do {
        is_last = take(in, &bit, 1);
        if (!read_block(in, &bit, tables, 256u << (method >> 4), out)) return 0;
    } while (!is_last);
    size_t end = (size_t)((bit + 7) / 8);
    return end + CHECKSUM_SIZE == in.size && is_full(out) &&
           __builtin_bswap32((uint32_t)bytes_at(in, end)) == adler32_of(out);
}
