/* The libFuzzer target of the token readers of one codec, chosen by -DCODEC=BF_ZLIB or BF_ZSTD.
 *
 * An input is a byte of options, a count of samples in two bytes, and a payload. A changed stream
 * seldom keeps its length and its checksum, and would be declined for that alone. So with WRAPPED
 * the payload is only the compressed blocks of the values, and the rest is made to fit them.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>
#include <zstd.h>

#include "compare.h"

enum { WRAPPED = 1, SIXTEEN_BITS = 2, PHASED = 4, LITTLE_ROOM = 8, LITTLE_TIME = 16 };
enum { MOST_SAMPLES = 60000, PROBE_SAMPLES = 2000 };

static uint8_t stream[LARGEST_STREAM], inflated[LARGEST_BLOCK];
static size_t n_inputs, n_described, n_inflated;

/* A stream that stores a block's start and `padding` bytes of values, and then has the payload. */
static size_t wrap(const uint8_t *payload, size_t size, unsigned options, uint32_t n,
                   size_t padding) {
    uint32_t stored = 10 + n + (uint32_t)padding;
    const uint8_t zlib[] = {
        0x78, 0x9C, 0, stored & 255, stored >> 8, ~stored & 255, ~stored >> 8 & 255};
    const uint8_t zstd[] = {0x28,
                            0xB5,
                            0x2F,
                            0xFD,
                            0,
                            (uint8_t)((6 + (options >> 6)) << 3),
                            stored << 3 & 255,
                            stored >> 5 & 255,
                            (uint8_t)(stored >> 13)};
    size_t opening = CODEC == BF_ZLIB ? sizeof zlib : sizeof zstd;
    uint8_t *block = (uint8_t *)memcpy(stream, CODEC == BF_ZLIB ? zlib : zstd, opening) + opening;
    memset(block, 2, stored);
    memcpy(block, (uint8_t[]){n & 255, (uint8_t)(n >> 8), 0, 0, 2, 0}, 6);
    block[8 + n] = !!(options & PHASED);
    block[9 + n] = options & SIXTEEN_BITS ? 16 : 8;
    memcpy(block + stored, payload, size);
    return opening + stored + size;
}

/* How much a library makes of the stream before it ends or fails. A zlib stream gets the checksum
 * of that, so that a reader which overlooks the fault would find nothing else wrong. */
static size_t measure_and_mend(size_t *size) {
    static z_stream zlib;
    static ZSTD_DCtx *zstd;
    if (CODEC == BF_ZSTD) {
        ZSTD_inBuffer in = {stream, *size, 0};
        ZSTD_outBuffer out = {inflated, sizeof inflated, 0};
        if (!zstd) zstd = ZSTD_createDCtx();
        ZSTD_DCtx_reset(zstd, ZSTD_reset_session_only);
        while (in.pos < in.size && out.pos < out.size &&
               !ZSTD_isError(ZSTD_decompressStream(zstd, &out, &in))) {
        }
        return out.pos;
    }
    if (zlib.state) inflateReset(&zlib);
    else inflateInit2(&zlib, -15);
    zlib.next_in = stream + 2;
    zlib.avail_in = (uInt)*size - 2;
    zlib.next_out = inflated;
    zlib.avail_out = sizeof inflated;
    if (inflate(&zlib, Z_FINISH) == Z_STREAM_END) *size -= zlib.avail_in;
    uLong checksum = adler32(1, inflated, (uInt)zlib.total_out);
    for (int shift = 24; shift >= 0; shift -= 8) stream[(*size)++] = (uint8_t)(checksum >> shift);
    return zlib.total_out;
}

static void report(void) {
    printf("Of %zu inputs, %zu were described and %zu inflated\n", n_inputs, n_described,
           n_inflated);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if (size < 3 || size > LARGEST_STREAM / 2) return -1;
    if (!n_inputs++) atexit(report);
    unsigned options = data[0], sample_size = options & SIXTEEN_BITS ? 4 : 2;
    uint32_t n = data[1] | (uint32_t)data[2] << 8;
    bf_request request = {.source = {CODEC, data + 3, size - 3}};
    if (options & WRAPPED) {
        size_t probe = wrap(data + 3, size - 3, options, PROBE_SAMPLES, 0);
        size_t produced = measure_and_mend(&probe);
        /* After a fault, zstd does not say how far it got, and the input's own count stands. */
        size_t values =
            produced > 10 + PROBE_SAMPLES ? produced - 10 - PROBE_SAMPLES : n * sample_size;
        n = (uint32_t)((values + sample_size - 1) / sample_size);
        if (n > MOST_SAMPLES) return -1;
        request.source.data = stream;
        request.source.size = wrap(data + 3, size - 3, options, n, n * sample_size - values);
        if (CODEC == BF_ZLIB) measure_and_mend(&request.source.size);
    }
    request.n_samples = n;
    request.source.inflated_size = 10 + n * (1 + sample_size);
    request.most_differences = request.source.inflated_size / (options & LITTLE_ROOM ? 16 : 1);
    request.budget = options & LITTLE_TIME ? request.source.inflated_size : INT64_MAX;
    int taken = compare_with_libraries(request);
    n_described += (taken & DESCRIBED) != 0;
    n_inflated += (taken & INFLATED) != 0;
    return 0;
}
