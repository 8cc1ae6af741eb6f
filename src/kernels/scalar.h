/* The portable kernels, to which the vector kernels hand their tails and rare cases. */
#ifndef BGEN_FAST_SCALAR_H
#define BGEN_FAST_SCALAR_H

#include "kernels.h"

void bf_census_scalar(const uint8_t *ploidy, size_t n, bf_census *out);
void bf_widen_scalar(const uint8_t *packed, size_t size, uint64_t first, size_t count, int bits,
                     uint8_t *out);
size_t bf_pair_up_scalar(const uint8_t *values, size_t size, int width, const uint8_t *ploidy,
                         size_t n, bf_shape shape, uint8_t *out);
size_t bf_compact_scalar(const uint8_t *items, int item_size, const uint8_t *mask, size_t n,
                         uint8_t *out);
void bf_gather_scalar(const uint8_t *items, int item_size, const uint32_t *index, size_t n,
                      uint8_t *out);

void bf_moments_scalar(const bf_run *run, int allele, bf_moments out[2]);
void bf_dot_scalar(const double *x, const uint16_t *position, size_t count, const double *matrix,
                   size_t k, double *sums);
void bf_cross_scalar(const double *x, const uint16_t *position, size_t count, const double *left,
                     size_t m, const double *matrix, size_t k, double *sums);
void bf_add_scaled_scalar(const double *x, const uint16_t *position, size_t count,
                          const double *weights, size_t k, double *matrix);

/* Stores the positions that `deviations` lists and returns their number, stopping as soon as that
 * is above `limit`. */
size_t bf_find_deviants_scalar(const bf_run *run, const bf_dosage_rule *rule, int base,
                               size_t limit, uint16_t *position);

#endif
