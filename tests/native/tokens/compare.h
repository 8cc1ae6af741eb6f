/* Holds the token readers to zlib, libdeflate and libzstd. */
#include "tokens.h"

enum { LARGEST_BLOCK = 1 << 21, LARGEST_STREAM = 1 << 18 };

enum { DESCRIBED = 1, INFLATED = 2 };

/* Returns which of the two readers took the stream. If either did, every library must take it too
 * and give the same bytes; if not, this aborts. Each buffer ends at a guard page. */
int compare_with_libraries(bf_request request);
