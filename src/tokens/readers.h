/* The readers of both formats, as templates over what they add their tokens to.
 *
 * The including file has defined the type `output` and the functions below, of which those that
 * return an int return 0 to give up. Its constant RUN_BITS says how many bits of a DEFLATE stream
 * must repeat before the reader looks for a run of equal tokens.
 */
#include "reader_tables.h"

INLINE uint32_t position_in(const output *out);
INLINE int is_full(const output *out);
INLINE int spend(output *out, int64_t cost);
INLINE int add_literal(output *out, uint8_t byte);
INLINE int add_literals(output *out, const uint8_t *bytes, size_t count);
/* The same, where LITERAL_PADDING bytes after the last may be read. */
INLINE int add_padded_literals(output *out, const uint8_t *bytes, size_t count);
/* `distance` is at least 1, and may reach before the start. */
INLINE int add_match(output *out, uint32_t distance, uint64_t length);
/* The same, for a length up to LONGEST_MATCH. */
INLINE int add_short_match(output *out, uint32_t distance, uint32_t length);
INLINE uint32_t adler32_of(const output *out);

#include "deflate.h"
#include "zstandard.h"

/* Returns 1 if the stream is sound, its checksum included, and has filled the output. */
static int read_stream(const bf_stream *source, all_tables *tables, output *out) {
    stream in = {source->data, source->size};
    return source->codec == BF_ZLIB ? read_zlib(in, &tables->deflate, out)
                                    : read_zstd(in, &tables->zstd, out) && is_full(out);
}
