/* The table of each instruction set. */
#ifndef BGEN_FAST_TABLES_H
#define BGEN_FAST_TABLES_H

#include "leaves.h"

extern const bf_leaves bf_leaves_scalar;

#endif
