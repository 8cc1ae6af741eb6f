/* Flips every bit of a sound stream, and cuts it at every length.
 *
 * Arguments: zlib or zstd, the samples, the inflated size and the stream's file, over and over.
 * Prints how many damaged streams there were, and how many of them were still sound.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "compare.h"

int main(int count, char **arguments) {
    static uint8_t data[LARGEST_STREAM];
    size_t tried = 0, taken = 0;
    for (char **word = arguments + 1; word + 4 <= arguments + count; word += 4) {
        FILE *file = fopen(word[3], "rb");
        size_t size = fread(data, 1, sizeof data, file);
        fclose(file);
        uint32_t n_samples = (uint32_t)atol(word[1]), inflated = (uint32_t)atol(word[2]);
        bf_codec codec = strcmp(word[0], "zlib") ? BF_ZSTD : BF_ZLIB;
        bf_request whole = {{codec, data, size, inflated}, n_samples, inflated, INT64_MAX};
        bf_request cut = whole;
        int both = DESCRIBED | (bf_can_inflate() ? INFLATED : 0);
        if (compare_with_libraries(whole) != both)
            return fprintf(stderr, "%s was declined\n", word[3]), 1;
        for (size_t bit = 0; bit < 8 * size; bit++, tried++) {
            data[bit / 8] ^= 1 << bit % 8;
            taken += compare_with_libraries(whole) != 0;
            data[bit / 8] ^= 1 << bit % 8;
        }
        for (cut.source.size = 0; cut.source.size < size; cut.source.size++, tried++)
            taken += compare_with_libraries(cut) != 0;
        /* Running out of room, at whichever step, must not write past it. */
        for (cut = whole, cut.most_differences = 0; cut.most_differences < 300;
             cut.most_differences++)
            compare_with_libraries(cut);
        for (cut = whole; cut.source.inflated_size && inflated - cut.source.inflated_size < 400;) {
            cut.source.inflated_size--;
            if (compare_with_libraries(cut)) return fprintf(stderr, "%s overran\n", word[3]), 1;
        }
    }
    printf("%zu %zu\n", tried, taken);
    return 0;
}
