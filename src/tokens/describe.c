/* The readers with a list of differences as their output. */
#include "differences.h"

typedef differences output;

/* Tokens are dear here, so even a few equal ones are worth joining. */
enum { RUN_BITS = 8 };

INLINE uint32_t position_in(const output *out) { return out->position; }

INLINE int is_full(const output *out) { return out->position == out->total; }

INLINE int add_literals(output *out, const uint8_t *bytes, size_t count) {
    for (size_t i = 0; i < count; i++)
        if (!add_literal(out, bytes[i])) return 0;
    return 1;
}

INLINE int add_padded_literals(output *out, const uint8_t *bytes, size_t count) {
    return add_literals(out, bytes, count);
}

INLINE int add_short_match(output *out, uint32_t distance, uint32_t length) {
    return add_match(out, distance, length);
}

INLINE uint32_t adler32_of(const output *out) { return bf_adler32(out); }

#include "readers.h"

size_t bf_tables_size(void) { return sizeof(all_tables); }

int bf_read_tokens(const bf_request *request, void *tables, void *room, bf_description *out) {
    differences list;
    return bf_start_differences(&list, request, room) &&
           read_stream(&request->source, tables, &list) && bf_describe(&list, out);
}
