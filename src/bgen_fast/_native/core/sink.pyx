"""What the driver hands checked blocks to."""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t

from bgen_fast._native.core.ndarray cimport address
from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.runs cimport Samples
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.status cimport NO_SUCH_ALLELE, OK, Fault, fail

cnp.import_array()


cdef class Sink:
    """Turns blocks into `n_rows` rows of a result. This base drops them."""

    def __init__(self, Samples samples not None, int64_t n_rows):
        self.samples = samples
        self.n_rows = n_rows
        self.takes_sparse = type(self) is Sink
        self.kept = []

    cdef void* keep(self, array, int type_number, size_t count) except NULL:
        """The address of an array, which then lives as long as the sink."""
        self.kept.append(array)
        return address(array, type_number, count)

    cdef int choose_allele(self, allele) except -1:
        """`allele` is an int, an int32 for each row, or "minor"."""
        if isinstance(allele, str):
            self.allele = MINOR_ALLELE
        elif isinstance(allele, int):
            self.allele = allele
        else:
            self.alleles = <const int32_t*>self.keep(allele, cnp.NPY_INT32, self.n_rows)
        return 0

    cdef int find_allele(
        self, const Block* block, Slot slot, int* allele, Fault* fault
    ) noexcept nogil:
        allele[0] = self.alleles[slot.row] if self.alleles != NULL else self.allele
        # The default allele has no copies in a variant with a single allele.
        if 0 <= allele[0] < <int>block.n_alleles or (allele[0] == 1 and self.alleles == NULL):
            return OK
        return fail(fault, NO_SUCH_ALLELE, allele[0], block.n_alleles)

    cdef int take(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil:
        """Called from several threads at once, each with its own scratch.

        A sparse block holds the chosen samples alone; any other holds all of the file's.
        """
        return OK

    cdef void flush(self, Scratch* scratch) noexcept nogil:
        """Do, or drop if abandoned, whatever `take` left pending in this scratch."""
