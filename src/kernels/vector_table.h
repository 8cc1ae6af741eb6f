/* Instantiates the templates for the instruction set whose primitives have been defined.
 * The including file supplies `dot`, `cross` and `add_scaled`. */
#include "scalar.h"
#include "tables.h"

#define FAST_FMA 1
#include "plain_outputs.h"

/* Later templates use the earlier ones. */
#include "vector_census.h"
#include "vector_normalise.h"
#include "vector_samples.h"
#include "vector_cells.h"
#include "vector_outputs.h"
#include "typed_outputs.h"
#include "vector_calls.h"
#include "vector_moments.h"
#include "plain_deltas.h"
#include "vector_deviations.h"

#define VECTOR_TABLE(set_name)                                                              \
    {                                                                                       \
        .name = set_name, .census = census, .widen = widen, .pair_up = pair_up,             \
        .compact = compact, .gather = bf_gather_scalar, .dosages = typed_dosages,           \
        .probabilities = typed_probabilities, .haplotypes = typed_haplotypes,               \
        .calls = calls, .moments = moments, .deviations = deviations, .dot = dot,           \
        .cross = cross, .add_scaled = add_scaled,                                           \
    }
