# How the runs of one variant become the cells of an array.
from libc.stdint cimport int8_t, uint8_t

from bgen_fast._native.core.kernels cimport bf_dosage_rule, bf_element, bf_kernels, bf_run


cdef enum Kernel:
    NO_KERNEL  # the sink works each sample out by itself
    DOSAGES
    PROBABILITIES
    HAPLOTYPES
    CALLS


cdef struct Recipe:
    Kernel kernel
    bf_element element  # of floats
    size_t n_cells  # for each sample
    size_t sample_size  # the bytes of those
    bf_dosage_rule rule  # only dosages use more than its allele
    double threshold


cdef inline void write_run(
    const Recipe* recipe, const bf_run* run, const bf_kernels* kernels, uint8_t* out
) noexcept nogil:
    if recipe.kernel == DOSAGES:
        kernels.dosages(run, &recipe.rule, recipe.element, out)
    elif recipe.kernel == PROBABILITIES:
        kernels.probabilities(run, recipe.n_cells, recipe.element, out)
    elif recipe.kernel == HAPLOTYPES:
        kernels.haplotypes(run, recipe.rule.allele, recipe.n_cells, recipe.element, out)
    else:
        kernels.calls(run, recipe.rule.allele, recipe.threshold, <int8_t*>out)
