/* Finds the tables that this CPU can run. */
#include "tables.h"

size_t bf_usable_leaves(const bf_leaves *out[4]) {
    out[0] = &bf_leaves_scalar;
    return 1;
}
