/* Reads the literals and matches of a compressed genotype block, to one of two ends:
 *
 * - `bf_read_tokens` describes a biallelic diploid block of 8 or 16 bits as a base sample and the
 *   samples that differ from it, and never inflates it.
 * - `bf_inflate` inflates any block, and is quicker than a library where the matches are long.
 *
 * Neither reports an error: each declines whatever is damaged, unusual or too much work, and the
 * caller then asks a codec library. That includes a Zstandard frame with a checksum. They allocate
 * nothing, keep no global state, and read and write only the memory that they are given.
 */
#ifndef BGEN_FAST_TOKENS_H
#define BGEN_FAST_TOKENS_H

#include <stddef.h>
#include <stdint.h>

typedef enum { BF_ZLIB, BF_ZSTD } bf_codec;

/* It keeps Adler-32's weighted sum within 64 bits. */
enum { BF_MOST_DIFFERENCES = 1 << 23 };

typedef struct {
    bf_codec codec;
    const uint8_t *data;
    size_t size;
    uint32_t inflated_size; /* as the record states it */
} bf_stream;

typedef struct {
    bf_stream source;
    uint32_t n_samples;
    size_t most_differences; /* of bytes from the background; at most BF_MOST_DIFFERENCES */
    int64_t budget;          /* of work, as differences.h prices each step */
} bf_request;

/* The arrays have an entry for each exception. `values` and `ploidy` then have one for the base,
 * so that they are laid out like those of a block of count + 1 samples. */
typedef struct {
    uint8_t phased, bits;
    uint8_t declared_ploidy; /* the highest, which may be above 2 */
    size_t count;
    size_t n_missing;
    uint32_t *samples; /* ascending */
    uint8_t *values;   /* bits / 4 bytes each */
    uint8_t *ploidy;   /* 2, or 130 for a missing sample; the base's is 2 */
} bf_description;

/* The bytes that `tables` needs. They are zeros at first, and may then serve call after call. */
size_t bf_tables_size(void);

/* The bytes that `room` needs. */
size_t bf_room_size(size_t most_differences);

/* Returns 1 if the whole stream is sound and `out`, which points into `room`, describes it.
 * Both buffers are aligned as by malloc. */
int bf_read_tokens(const bf_request *request, void *tables, void *room, bf_description *out);

/* Whether this CPU can run `bf_inflate`. */
int bf_can_inflate(void);

enum { BF_INFLATE_SLACK = 320 };

/* Continues a checksum over more bytes, as zlib's adler32_z does. */
typedef uint32_t bf_adler32_function(uint32_t, const uint8_t *, size_t);

/* Returns 1 if the whole stream is sound and has given exactly `inflated_size` bytes. `block` has
 * room for BF_INFLATE_SLACK more. `n_diploids` becomes a number of bytes from the ninth on that are
 * all 2, which as a rule is all the ploidy bytes of a block of called diploids. */
int bf_inflate(const bf_stream *source, bf_adler32_function *adler32, void *tables, uint8_t *block,
               size_t *n_diploids);

#endif
