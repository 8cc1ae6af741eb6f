/* The readers with plain bytes as their output: an inflater for blocks of long matches.
 *
 * Mispredicted branches cost more than stores do, so a match is copied in steps far longer than
 * most matches are. Later tokens write over the excess.
 */
#include "tokens.h"

#if defined(__x86_64__)
#include <immintrin.h>

int bf_can_inflate(void) {
    __builtin_cpu_init();
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi") &&
           __builtin_cpu_supports("bmi2");
}

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,bmi,bmi2"))), apply_to = function)
#else
#pragma GCC target("avx2,bmi,bmi2")
#endif
#elif defined(__aarch64__)
#include <arm_neon.h>

int bf_can_inflate(void) { return 1; }
#else
int bf_can_inflate(void) { return 0; }
#endif

#include "reader_tables.h"

enum { CHUNK = 32, SHORT_STEP = 2 * CHUNK, LONG_STEP = 7 * CHUNK, LONG_MATCH = 2048 };
/* In a block of diploids, the run of ploidy bytes starts at the field for the lowest ploidy. */
enum { LOWEST_PLOIDY = PLOIDY_START - 2 };
/* Only runs of many tokens are worth a mispredicted branch. */
enum { RUN_BITS = 19 };

_Static_assert(BF_INFLATE_SLACK >= SHORT_STEP + LONG_STEP, "a step may start at the last byte");

typedef uint8_t chunk __attribute__((vector_size(CHUNK), aligned(1), may_alias));

typedef struct {
    uint8_t *start;
    size_t position, total;
    size_t diploids_end; /* the bytes from LOWEST_PLOIDY to here are all DIPLOID */
    bf_adler32_function *adler32;
} output;

#define AT(address) (*(chunk *)(address))
#define PLACE(i, n) (n ? (i) % (n + !n) : 128)
#define FOUR(i, n) PLACE(i, n), PLACE(i + 1, n), PLACE(i + 2, n), PLACE(i + 3, n)
#define SIXTEEN(i, n) FOUR(i, n), FOUR(i + 4, n), FOUR(i + 8, n), FOUR(i + 12, n)
#define PERIOD(n) {SIXTEEN(0, n), SIXTEEN(16, n)}

/* Row n is the shuffle that repeats the first n bytes. Row 0 gives zeros. */
static const chunk ORDERS[] = {
    PERIOD(0),  PERIOD(1),  PERIOD(2),  PERIOD(3),  PERIOD(4),  PERIOD(5),
    PERIOD(6),  PERIOD(7),  PERIOD(8),  PERIOD(9),  PERIOD(10), PERIOD(11),
    PERIOD(12), PERIOD(13), PERIOD(14), PERIOD(15), PERIOD(16),
};

/* `from` has 16 bytes, of which the first `size` (4 or 16) hold the period. A short load is less
 * likely to wait for a store. */
INLINE chunk repeated(const uint8_t *from, size_t size, size_t period) {
#if defined(__x86_64__)
    uint32_t four;
    memcpy(&four, from, 4);
    __m256i twice = size == 4 ? _mm256_set1_epi32((int)four)
                              : _mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)from));
    return (chunk)_mm256_shuffle_epi8(twice, (__m256i)ORDERS[period]);
#else
    chunk pattern;
    const uint8_t *order = (const uint8_t *)&ORDERS[period];
#if defined(__aarch64__)
    for (int i = 0; i < CHUNK; i += 16)
        vst1q_u8((uint8_t *)&pattern + i, vqtbl1q_u8(vld1q_u8(from), vld1q_u8(order + i)));
#else
    for (int i = 0; i < CHUNK; i++) pattern[i] = period ? from[order[i]] : 0;
#endif
    return pattern;
#endif
}

/* All the loads come first, as one that waits for a store is slow. */
INLINE void copy_step(uint8_t *to, const uint8_t *from, size_t size, chunk pattern) {
    chunk held[LONG_STEP / CHUNK];
    for (size_t i = 0; i < size / CHUNK; i++) held[i] = AT(from + i * CHUNK) | pattern;
    for (size_t i = 0; i < size / CHUNK; i++) AT(to + i * CHUNK) = held[i];
}

/* For `length` bytes that end before `to`. */
INLINE void copy(uint8_t *to, const uint8_t *from, size_t length, chunk pattern) {
    copy_step(to, from, SHORT_STEP, pattern);
    for (size_t done = SHORT_STEP; done < length; done += LONG_STEP)
        copy_step(to + done, from + done, LONG_STEP, pattern);
}

/* A match of any length, which may overlap its source. */
INLINE void repeat(uint8_t *to, size_t distance, size_t length) {
    static const uint8_t whole_periods[] = {0,  32, 32, 30, 32, 30, 30, 28, 32,
                                            27, 30, 22, 24, 26, 28, 30, 32};
    const uint8_t *from = to - distance, *end = to + length;
    if (distance > CHUNK) {
        /* Each pass doubles what can be copied at once, while that stays in the nearest cache. */
        for (size_t part; to < end; to += part, distance += distance < 2 * LONG_MATCH ? part : 0)
            copy(to, from, part = least(distance, (size_t)(end - to)), (chunk){0});
        return;
    }
    int is_short = distance <= 16;
    chunk pattern = is_short ? repeated(from, 16, distance) : AT(from);
    size_t step = is_short ? whole_periods[distance] : distance;
    AT(to) = pattern, AT(to + step) = pattern;
    for (to += 2 * step; to < end;)
        for (int i = 0; i < LONG_STEP / CHUNK; i++, to += step) AT(to) = pattern;
}

/* Where the bytes that are DIPLOID end, if those before `known` are. */
static size_t count_diploids(const uint8_t *start, size_t known, size_t position) {
    while (known + 8 <= position && whole_word(start + known) == DIPLOID * (UINT64_MAX / 255))
        known += 8;
    while (known < position && start[known] == DIPLOID) known++;
    return known;
}

/* Returns the new `diploids_end`. A third of a block is its ploidy bytes, and whoever knows them
 * to be equal need not read them again. */
NOT_INLINE size_t copy_long(uint8_t *start, size_t position, size_t distance, size_t length,
                            size_t diploids_end) {
    diploids_end = count_diploids(start, diploids_end, position);
    if (diploids_end == position && distance <= position - LOWEST_PLOIDY) {
        memset(start + position, DIPLOID, length);
        return position + length;
    }
    repeat(start + position, distance, length);
    return diploids_end;
}

INLINE int fits(const output *out, uint32_t distance, uint64_t length) {
    return LIKELY(distance <= out->position) && LIKELY(length <= out->total - out->position);
}

INLINE int add_match(output *out, uint32_t distance, uint64_t length) {
    if (!fits(out, distance, length)) return 0;
    uint8_t *to = out->start + out->position;
    if (UNLIKELY(length > LONG_MATCH))
        out->diploids_end =
            copy_long(out->start, out->position, distance, length, out->diploids_end);
    else if (LIKELY(length <= distance)) copy(to, to - distance, length, (chunk){0});
    else repeat(to, distance, length);
    out->position += length;
    return 1;
}

/* Up to half of DEFLATE's matches are runs of one sample, at a distance of 1, 2 or 4. To save them
 * a branch, they are copied like the others: as zeros, with the sample's pattern added. */
INLINE int add_short_match(output *out, uint32_t distance, uint32_t length) {
    static const uint8_t zeros[SHORT_STEP + LONG_STEP];
    if (!fits(out, distance, length)) return 0;
    uint8_t *to = out->start + out->position;
    uintptr_t from = (uintptr_t)to - distance;
    uintptr_t is_run = -(uintptr_t)((distance < 5) & (distance != 3));
    out->position += length;
    if (UNLIKELY(length > (distance | is_run))) {
        repeat(to, distance, length);
        return 1;
    }
    uintptr_t swap = (from ^ (uintptr_t)zeros) & is_run;
    const uint8_t *source = (const uint8_t *)(from ^ swap);
    chunk pattern = repeated((const uint8_t *)((uintptr_t)zeros ^ swap), 4, distance & is_run);
    copy_step(to, source, SHORT_STEP, pattern);
    if (length > SHORT_STEP) copy_step(to + SHORT_STEP, source + SHORT_STEP, LONG_STEP, pattern);
    return 1;
}

INLINE uint32_t position_in(const output *out) { return (uint32_t)out->position; }

INLINE int is_full(const output *out) { return out->position == out->total; }

/* The work is in proportion to the stream and the block, as a library's is. */
INLINE int spend(output *out, int64_t cost) { return 1; }

INLINE int add_literal(output *out, uint8_t byte) {
    if (UNLIKELY(is_full(out))) return 0;
    out->start[out->position++] = byte;
    return 1;
}

INLINE int add_literals(output *out, const uint8_t *bytes, size_t count) {
    if (count > out->total - out->position) return 0;
    memcpy(out->start + out->position, bytes, count);
    out->position += count;
    return 1;
}

INLINE int add_padded_literals(output *out, const uint8_t *bytes, size_t count) {
    if (UNLIKELY(count > out->total - out->position)) return 0;
    uint8_t *to = out->start + out->position;
    out->position += count;
    memcpy(to, bytes, LITERAL_PADDING);
    for (size_t done = LITERAL_PADDING; UNLIKELY(done < count); done += LITERAL_PADDING)
        memcpy(to + done, bytes + done, LITERAL_PADDING);
    return 1;
}

/* Over equal bytes, Adler-32's two sums are an arithmetic series and its sum. */
INLINE uint32_t adler32_of(const output *out) {
    size_t head = least(LOWEST_PLOIDY, out->total), end = least(out->diploids_end, out->total);
    uint64_t count = (end - head) % ADLER_MODULUS, before = out->adler32(1, out->start, head);
    uint64_t sum = (before & 0xFFFF) + DIPLOID * count;
    uint64_t weighted = (before >> 16) + (before & 0xFFFF) * count + count * (count + 1);
    uint32_t after = (uint32_t)(weighted % ADLER_MODULUS << 16 | sum % ADLER_MODULUS);
    return out->adler32(after, out->start + end, out->total - end);
}

#include "readers.h"

int bf_inflate(const bf_stream *source, bf_adler32_function *adler32, void *tables, uint8_t *block,
               size_t *n_diploids) {
    output out = {block, 0, source->inflated_size, LOWEST_PLOIDY, adler32};
    if (!read_stream(source, tables, &out)) return 0;
    size_t end = count_diploids(block, out.diploids_end, out.total);
    *n_diploids = end - least(end, PLOIDY_START);
    return 1;
}

#if defined(__x86_64__) && defined(__clang__)
#pragma clang attribute pop
#endif
