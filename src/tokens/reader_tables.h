/* The memory that the readers keep from one stream to the next, and the prices of their steps. */
#ifndef BGEN_FAST_READER_TABLES_H
#define BGEN_FAST_READER_TABLES_H

#include "deflate_codes.h"
#include "zstd_entropy.h"

/* What each step is charged against the budget. */
enum { TOKEN_COST = 4, SEARCH_COST = 12, STRAY_BYTE_COST = 3, TABLE_COST = 1000 };

enum { PLOIDY_START = 8, DIPLOID = 2, ADLER_MODULUS = 65521 };

enum { LARGEST_ZSTD_BLOCK = 1 << 17, LITERAL_PADDING = 16 };

/* The three numbers of a sequence, in the order of their tables. */
enum { LITERAL_COUNT, OFFSET, MATCH_LENGTH, N_FIELDS };

typedef struct {
    block_codes dynamic, fixed;
    int has_fixed;
} deflate_tables;

typedef struct {
    fse_table predefined[N_FIELDS], described[N_FIELDS], weights;
    huffman_table huffman;
    int has_predefined;
    uint8_t literals[LARGEST_ZSTD_BLOCK + LITERAL_PADDING];
} zstd_tables;

typedef struct {
    deflate_tables deflate;
    zstd_tables zstd;
} all_tables;

#endif
