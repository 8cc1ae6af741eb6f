/* What a stream has produced so far, as the sorted list of the bytes that differ from a background.
 *
 * The background is the byte 2 up to the values, and from there the base sample over and over.
 * The base is not known until the first samples have been seen, so for those it is zeros.
 */
#ifndef BGEN_FAST_DIFFERENCES_H
#define BGEN_FAST_DIFFERENCES_H

#include "reader_tables.h"
#include "tokens.h"

/* A byte's position times 256, plus its XOR with the background, which is not 0. */
typedef uint64_t difference;

static const difference NO_DIFFERENCE = (difference)1 << 62;

enum { GLANCE = 4, BUCKETS_AT_ONCE = 8, MOST_BUCKETS = 1 << 14 };

typedef enum { IN_PLOIDY, IN_FIRST_SAMPLES, IN_VALUES } stage;

typedef struct {
    difference *first, *end,
        *limit;           /* first[-1] is 0, and GLANCE entries from `limit` on are spare */
    int64_t budget;       /* the reader gives up below 0 */
    uint32_t position;    /* of the next byte */
    uint32_t stop;        /* where the stage ends */
    uint32_t area_start;  /* from where on `pattern` is the background */
    uint32_t pattern;     /* byte i is the background at positions i modulo 4 */
    uint32_t out_of_step; /* the pattern's period, less 1 */
    /* For each bucket of positions in the area, a number of entries that lie before it. */
    uint32_t *directory;
    uint32_t bucket_bits, n_buckets, n_indexed;
    stage stage;
    uint32_t n_samples, sample_size, values_start, total;
    uint32_t first_called; /* the first samples are counted from this one */
    uint32_t base;         /* the first byte lowest */
} differences;

/* Each function returns 0 to give up. */
int bf_start_differences(differences *list, const bf_request *request, void *room);
int bf_next_stage(differences *list);
int bf_any_match(differences *list, uint32_t distance, uint64_t length);
int bf_describe(differences *list, bf_description *out);
uint32_t bf_adler32(const differences *list);

INLINE uint8_t pattern_at(uint32_t pattern, uint32_t position) {
    return (uint8_t)(pattern >> 8 * (position & 3));
}

INLINE int add_literal(differences *list, uint8_t byte) {
    if (UNLIKELY(list->position == list->stop) && !bf_next_stage(list)) return 0;
    uint8_t changed = byte ^ pattern_at(list->pattern, list->position);
    *list->end = (difference)list->position++ << 8 | changed;
    list->end += changed != 0;
    return list->end <= list->limit;
}

/* The first difference from `from` on that is at or after a position, or `end`. */
INLINE const difference *search(const difference *from, const difference *end, uint32_t position) {
    const difference key = (difference)position << 8, *below = from - 1;
    for (size_t n = (size_t)(end - below); n > 1; n -= n / 2)
        below = below[n / 2] < key ? below + n / 2 : below;
    return below + 1;
}

INLINE const difference *find_difference(const differences *list, uint32_t position) {
    return search(list->first, list->end, position);
}

/* Gives an entry to every bucket up to that of the position. Only matches that need the directory
 * pay for it, and there are about as many buckets as tokens. */
INLINE void extend_directory(differences *list) {
    uint32_t count = (uint32_t)(list->end - list->first), bucket = list->n_buckets;
    uint32_t stop = (list->position >> list->bucket_bits) + 1;
    uint32_t passed = list->end[-1] >> 8 >> list->bucket_bits < bucket ? count : list->n_indexed;
    uint32_t *directory = list->directory;
    do {
        for (int i = 0; i < BUCKETS_AT_ONCE; i++) directory[(size_t)bucket + i] = passed;
    } while ((bucket += BUCKETS_AT_ONCE) < stop);
    list->n_buckets = stop;
    list->n_indexed = count;
}

INLINE size_t count_below(const difference *entries, difference key) {
    size_t count = 0;
    for (int i = 0; i < GLANCE; i++) count += entries[i] < key;
    return count;
}

/* A match whose source has the same background as its target. Mispredicted branches are most of
 * its cost, so it looks at, and copies, a few entries whether they are needed or not. */
INLINE int copy_in_step(differences *list, uint32_t distance, uint32_t length) {
    const uint32_t source = list->position - distance;
    const difference key = (difference)source << 8, shift = (difference)distance << 8;
    const difference beyond = key + ((difference)length << 8);
    difference *end = list->end, *limit = list->limit;
    if (end[-1] < key) {
        list->position += length;
        return 1;
    }
    extend_directory(list);
    list->position += length;
    list->budget -= SEARCH_COST;
    for (int i = 0; i < GLANCE; i++) end[i] = NO_DIFFERENCE;
    const difference *from = list->first + list->directory[source >> list->bucket_bits];
    size_t count = count_below(from, key);
    from += count;
    if (UNLIKELY(count == GLANCE)) {
        from += count = count_below(from, key);
        if (count == GLANCE) from = search(from, end, source), list->budget -= SEARCH_COST;
    }
    count = count_below(from, beyond);
    if (LIKELY((count < GLANCE) & (from[0] + shift >= beyond))) {
        for (int i = 0; i < GLANCE - 1; i++) end[i] = from[i] + shift;
        end += count;
    } else {
        /* An overlapping match goes on to copy what it has added. */
        while (from < end && *from < beyond && end <= limit) *end++ = *from++ + shift;
    }
    list->end = end;
    return end <= limit;
}

/* `distance` is at least 1. */
INLINE int add_match(differences *list, uint32_t distance, uint64_t length) {
    if (LIKELY(length <= list->stop - list->position &&
               distance <= list->position - list->area_start && !(distance & list->out_of_step)))
        return copy_in_step(list, distance, (uint32_t)length);
    return bf_any_match(list, distance, length);
}

INLINE int spend(differences *list, int64_t cost) { return (list->budget -= cost) >= 0; }

#endif
