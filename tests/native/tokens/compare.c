#include "compare.h"

#include <libdeflate.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <zlib.h>
#include <zstd.h>

#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), abort()))

enum { MARGIN = 64 };

/* The end of `size` bytes of zeros, past which nothing can be touched. */
static uint8_t *guarded_end(size_t size) {
    enum { PAGE = 1 << 16 };
    size = (size / PAGE + 1) * PAGE;
    uint8_t *start = mmap(NULL, size + PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    REQUIRE(start != MAP_FAILED && !mprotect(start + size, PAGE, PROT_NONE));
    return start + size;
}

static void require_described(const bf_description *found, uint32_t n, const uint8_t *block) {
    size_t size = found->bits / 4, next = 0, n_missing = 0;
    const uint8_t counts[6] = {n & 255, n >> 8 & 255, n >> 16 & 255, n >> 24, 2, 0};
    const uint8_t *base = found->values + found->count * size;
    REQUIRE(!memcmp(block, counts, 6) && block[6] <= 2 && block[7] >= 2 && block[7] <= 63);
    REQUIRE(block[8 + n] == found->phased && found->phased <= 1 && block[9 + n] == found->bits);
    REQUIRE(block[7] == found->declared_ploidy);
    REQUIRE(found->ploidy[found->count] == 2);
    for (uint32_t sample = 0; sample < n; sample++) {
        size_t entry =
            next < found->count && found->samples[next] == sample ? next++ : found->count;
        const uint8_t *values = found->values + entry * size;
        REQUIRE(block[8 + sample] == found->ploidy[entry]);
        for (size_t i = 0; i < size; i++) REQUIRE(block[10 + n + sample * size + i] == values[i]);
        if (entry == found->count) continue;
        REQUIRE(found->ploidy[entry] == 130 ||
                (found->ploidy[entry] == 2 && memcmp(values, base, size)));
        n_missing += found->ploidy[entry] == 130;
    }
    REQUIRE(next == found->count && n_missing == found->n_missing);
}

static uint32_t adler32_of(uint32_t before, const uint8_t *bytes, size_t size) {
    return (uint32_t)adler32_z(before, bytes, size);
}

int compare_with_libraries(bf_request request) {
    static uint8_t *stream_end, *room_end, *inflated_end, *tables, block[LARGEST_BLOCK];
    static struct libdeflate_decompressor *libdeflate;
    static ZSTD_DCtx *zstd;
    if (!tables) {
        stream_end = guarded_end(LARGEST_STREAM);
        room_end = guarded_end(bf_room_size(LARGEST_BLOCK) + 8);
        inflated_end = guarded_end(MARGIN + LARGEST_BLOCK + BF_INFLATE_SLACK);
        tables = guarded_end(bf_tables_size()) - bf_tables_size();
        libdeflate = libdeflate_alloc_decompressor();
        zstd = ZSTD_createDCtx();
    }
    bf_stream *source = &request.source;
    size_t stated = source->inflated_size, produced = 0, n_diploids = 0;
    REQUIRE(source->size <= LARGEST_STREAM && stated <= LARGEST_BLOCK);
    source->data = memcpy(stream_end - source->size, source->data, source->size);
    uint8_t *room = room_end - (bf_room_size(request.most_differences) + 7) / 8 * 8;
    uint8_t *inflated = inflated_end - stated - BF_INFLATE_SLACK;
    /* What an earlier stream left there must not pass for this one's bytes. */
    static uint8_t filler;
    memset(inflated - MARGIN, ++filler, MARGIN + stated + BF_INFLATE_SLACK);
    bf_description found;
    int taken = bf_read_tokens(&request, tables, room, &found) ? DESCRIBED : 0;
    if (bf_can_inflate() && bf_inflate(source, adler32_of, tables, inflated, &n_diploids))
        taken |= INFLATED;
    for (int i = 1; i <= MARGIN; i++) REQUIRE(inflated[-i] == filler);
    if (!taken) return 0;

    if (source->codec == BF_ZLIB) {
        uLongf size = stated;
        REQUIRE(uncompress(block, &size, source->data, source->size) == Z_OK && size == stated);
        REQUIRE(!libdeflate_zlib_decompress(libdeflate, source->data, source->size, block, stated,
                                            &produced));
    } else {
        produced = ZSTD_decompressDCtx(zstd, block, stated, source->data, source->size);
    }
    REQUIRE(produced == stated);
    if (taken & DESCRIBED) {
        REQUIRE(stated == 10 + (size_t)request.n_samples * (1 + found.bits / 4));
        require_described(&found, request.n_samples, block);
        REQUIRE(taken & INFLATED || !bf_can_inflate());
    }
    if (taken & INFLATED) {
        REQUIRE(!memcmp(inflated, block, stated) && (!n_diploids || 8 + n_diploids <= stated));
        for (size_t i = 0; i < n_diploids; i++) REQUIRE(block[8 + i] == 2);
    }
    return taken;
}
