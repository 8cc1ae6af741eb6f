/* Finds the tables that this CPU can run. */
#include "tables.h"

#include "compaction_orders.h"

#if BF_X86
#include <cpuid.h>

/* Older compilers' __builtin_cpu_supports does not know it. */
static int has_f16c(void) {
    unsigned a, b, c, d;
    return __get_cpuid(1, &a, &b, &c, &d) && c & bit_F16C;
}
#endif

size_t bf_usable_kernels(const bf_kernels *out[4]) {
    size_t count = 0;
    bf_prepare_compaction_orders();
#if BF_X86
    /* These tests include the operating system's support for the wider registers. */
    __builtin_cpu_init();
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
               __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2") &&
               __builtin_cpu_supports("popcnt") && has_f16c();
    int avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
                 __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl");
    if (avx2 && avx512) out[count++] = &bf_kernels_avx512;
    if (avx2) out[count++] = &bf_kernels_avx2;
#elif BF_NEON
    out[count++] = &bf_kernels_neon;
#endif
    out[count++] = &bf_kernels_scalar;
    return count;
}
