/* Template: the token reader of Zstandard frames (RFC 8878). readers.h has its contract.
 *
 * Where the RFC and releases of libzstd differ in what they accept, this takes the stricter side.
 */
#include "zstd_sequences.h"

enum { RAW, REPEATED_BYTE, COMPRESSED, SAME_TABLE };   /* kinds of block, and of literals */
enum { PREDEFINED, ONE_SYMBOL, DESCRIBED, AS_BEFORE }; /* kinds of FSE table */
enum { SEQUENCE_COST = 3 * TOKEN_COST, LARGEST_WINDOW = 1 << 27 };

/* Section 3.1.1.3.2.1.1. */
static const fse_alphabet ALPHABETS[N_FIELDS] = {
    {0, 36, 9, {[16] = 1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}},
    {1, 32, 8, {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15,
                16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31}},
    {3, 53, 9, {[32] = 1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16}},
};

/* Section 3.1.1.3.2.2. */
static const struct {
    uint8_t count, log;
    int16_t shares[MOST_FSE_SYMBOLS];
} DEFAULTS[N_FIELDS] = {
    {36, 6, {4, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 1,  1,  2,  2,
             2, 2, 2, 2, 2, 2, 2, 3, 2, 1, 1, 1, 1, 1, -1, -1, -1, -1}},
    {29, 5, {1, 1, 1, 1, 1, 1, 2, 2, 2, 1,  1,  1,  1,  1, 1,
             1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1}},
    {53, 6, {1, 4, 3, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,  1,  1,  1,  1,  1,  1, 1,
             1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1, -1, -1}},
};

/* What the blocks of one frame share. */
typedef struct {
    stream in;
    zstd_tables *tables;
    output *out;
    const fse_table *fse[N_FIELDS]; /* NULL until a block has named one */
    sequence_reader reader;
    uint32_t start;                 /* of its output */
    uint32_t window, largest_block;
} frame;

typedef struct {
    const uint8_t *next, *end;
} literals;

/* Section 3.1.1.3.1. */
static int read_literals(frame *f, size_t *at, size_t end, literals *found) {
    uint64_t header = bytes_at(f->in, *at);
    unsigned kind = header & 3, form = header >> 2 & 3;
    size_t count, size;
    if (kind < COMPRESSED) {
        count = form % 2 ? low_bits(header >> 4, form == 1 ? 12 : 20) : low_bits(header >> 3, 5);
        size = kind == RAW ? count : 1;
        *at += form % 2 ? (form + 3) / 2 : 1;
    } else {
        unsigned bits = form < 2 ? 10 : 6 + 4 * form;
        count = low_bits(header >> 4, bits);
        size = low_bits(header >> (4 + bits), bits);
        *at += (4 + 2 * bits) / 8;
    }
    size_t start = *at, stop = *at += size;
    if (stop > end || count > f->largest_block || !spend(f->out, (int64_t)count * TOKEN_COST))
        return 0;
    uint8_t *decoded = f->tables->literals;
    *found = (literals){decoded, decoded + count};
    if (kind == RAW) memcpy(decoded, f->in.data + start, count);
    if (kind == REPEATED_BYTE) memset(decoded, f->in.data[start], count);
    if (kind < COMPRESSED) return 1;

    huffman_table *table = &f->tables->huffman;
    if (kind == COMPRESSED && !(spend(f->out, TABLE_COST) &&
                                bf_read_huffman(f->in, &start, stop, table, &f->tables->weights)))
        return 0;
    if (!table->bits || !count) return 0;
    return bf_decode_huffman(f->in, start, stop, form != 0, table, decoded, count);
}

/* Section 3.1.1.3.2.1. */
static int read_tables(frame *f, size_t *at, size_t end) {
    unsigned modes = (uint8_t)bytes_at(f->in, (*at)++);
    for (int field = 0; field < N_FIELDS; field++) {
        unsigned mode = modes >> (6 - 2 * field) & 3;
        const fse_alphabet *alphabet = &ALPHABETS[field];
        fse_table *table = &f->tables->described[field];
        if (mode == ONE_SYMBOL) {
            int16_t shares[MOST_FSE_SYMBOLS] = {0};
            unsigned symbol = (uint8_t)bytes_at(f->in, (*at)++);
            if (symbol >= alphabet->n_symbols || !spend(f->out, symbol)) return 0;
            shares[symbol] = 1;
            bf_build_fse(table, alphabet, shares, symbol + 1, 0);
        } else if (mode == DESCRIBED) {
            if (!bf_read_fse(f->in, at, end, alphabet, table) || !spend(f->out, 4 << table->log))
                return 0;
        }
        if (mode != AS_BEFORE)
            f->fse[field] = mode == PREDEFINED ? &f->tables->predefined[field] : table;
        if (!f->fse[field]) return 0;
    }
    return !(modes & 3);
}

/* Section 3.1.1.4. */
NOT_INLINE int add_sequences(frame *f, const sequence *next, size_t count, literals *unused) {
    /* The compiler can keep these copies in registers. */
    output out = *f->out;
    literals left = *unused;
    const uint32_t start = f->start, window = f->window;
    for (const sequence *end = next + count; next < end; next++) {
        const sequence now = *next;
        if (UNLIKELY(now.n_literals > (size_t)(left.end - left.next)) ||
            UNLIKELY(!add_padded_literals(&out, left.next, now.n_literals)) ||
            UNLIKELY(now.offset - 1 >= least(window, position_in(&out) - start)) ||
            UNLIKELY(!add_match(&out, now.offset, now.length)))
            return 0;
        left.next += now.n_literals;
    }
    *f->out = out;
    *unused = left;
    return 1;
}

/* Two short loops are quicker than one long one, which runs out of registers. */
static int run_sequences(frame *f, size_t at, size_t end, size_t count, literals *unused) {
    enum { AT_ONCE = 256 };
    sequence some[AT_ONCE];
    if (!start_sequences(f->in, at, end, f->fse, &f->reader)) return 0;
    for (size_t part; (part = least(count, AT_ONCE)); count -= part)
        if (!spend(f->out, (int64_t)part * SEQUENCE_COST) ||
            !decode_sequences(f->in.data, &f->reader, some, part) ||
            !add_sequences(f, some, part, unused))
            return 0;
    return sequences_end_here(&f->reader);
}

/* Section 3.1.1.3. */
static int read_compressed(frame *f, size_t at, size_t end) {
    enum { SMALLEST = 3 };
    literals unused;
    if (end - at < SMALLEST || end - at >= LARGEST_ZSTD_BLOCK ||
        !read_literals(f, &at, end, &unused))
        return 0;
    uint64_t word = bytes_at(f->in, at++);
    size_t count = word & 255;
    if (count == 255) count = 0x7F00 + (word >> 8 & 0xFFFF), at += 2;
    else if (count >= 128) count = (count - 128) << 8 | (word >> 8 & 255), at += 1;
    int is_sound = count ? read_tables(f, &at, end) && run_sequences(f, at, end, count, &unused)
                         : !(word & 255) && at == end;
    return is_sound && add_literals(f->out, unused.next, (size_t)(unused.end - unused.next));
}

/* Section 3.1.1.2. */
static int read_blocks(frame *f, size_t *at) {
    output *out = f->out;
    for (int is_last = 0; !is_last;) {
        uint32_t header = (uint32_t)low_bits(bytes_at(f->in, *at), 24), before = position_in(out);
        uint32_t kind = header >> 1 & 3, size = header >> 3;
        size_t start = *at + 3;
        is_last = header & 1;
        *at = start + (kind == REPEATED_BYTE ? 1 : size);
        if (*at > f->in.size || size > f->largest_block || !spend(out, 2 * SEQUENCE_COST))
            return 0;
        const uint8_t *content = f->in.data + start;
        int is_sound =
            kind == RAW ? spend(out, size * STRAY_BYTE_COST) && add_literals(out, content, size)
            : kind == REPEATED_BYTE
                ? size && add_literal(out, *content) && add_match(out, 1, size - 1)
                : kind == COMPRESSED && read_compressed(f, start, *at);
        if (!is_sound || position_in(out) - before > f->largest_block) return 0;
    }
    return 1;
}

/* Section 3.1.1.1. `*at` is past the magic number. */
static int read_frame(stream in, size_t *at, zstd_tables *tables, output *out) {
    enum { SINGLE_SEGMENT = 32, CHECKSUM_DICTIONARY_OR_RESERVED = 31 };
    unsigned flags = (uint8_t)bytes_at(in, (*at)++);
    uint64_t window = 0;
    if (!(flags & SINGLE_SEGMENT)) {
        unsigned described = (uint8_t)bytes_at(in, (*at)++);
        window = (uint64_t)(8 + described % 8) << (7 + described / 8);
    }
    unsigned size_bytes = flags >> 6 ? 1u << (flags >> 6) : !!(flags & SINGLE_SEGMENT);
    uint64_t stated = bytes_at(in, *at);
    if (size_bytes < 8) stated = low_bits(stated, 8 * size_bytes) + (size_bytes == 2 ? 256 : 0);
    *at += size_bytes;
    if (flags & SINGLE_SEGMENT) window = stated;
    if (flags & CHECKSUM_DICTIONARY_OR_RESERVED || window > LARGEST_WINDOW) return 0;

    frame f = {in,
               tables,
               out,
               {NULL},
               {.recent = {1, 4, 8}},
               position_in(out),
               (uint32_t)window,
               (uint32_t)least(window, LARGEST_ZSTD_BLOCK)};
    tables->huffman.bits = 0;
    return read_blocks(&f, at) && (!size_bytes || position_in(out) - f.start == stated);
}

static int read_zstd(stream in, zstd_tables *tables, output *out) {
    const uint32_t FRAME = 0xFD2FB528, SKIPPABLE = 0x184D2A50;
    for (int field = 0; field < N_FIELDS && !tables->has_predefined; field++)
        bf_build_fse(&tables->predefined[field], &ALPHABETS[field], DEFAULTS[field].shares,
                     DEFAULTS[field].count, DEFAULTS[field].log);
    tables->has_predefined = 1;
    size_t at = 0;
    while (at < in.size && spend(out, TOKEN_COST)) {
        uint64_t word = bytes_at(in, at);
        at += 4;
        if (((uint32_t)word & ~15u) == SKIPPABLE) at += 4 + (word >> 32);
        else if ((uint32_t)word != FRAME || !read_frame(in, &at, tables, out)) return 0;
    }
    return at == in.size;
}
