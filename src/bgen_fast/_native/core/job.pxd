from libc.stdint cimport int64_t, uint32_t

from bgen_fast._native.core.record cimport Format
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink
from bgen_fast._native.core.status cimport Fault
from bgen_fast._native.core.window cimport Bytes, Window


cdef struct Work:
    Bytes content
    Format format
    bint reads_tokens
    void* sink
    size_t count
    const int64_t* places
    const int64_t* sizes
    const uint32_t* positions
    const uint32_t* digests  # may be NULL
    const uint32_t* alleles  # may be NULL
    int64_t has_other_alleles
    const int64_t* rows  # NULL: consecutive from `first_row`
    int64_t first_row
    int64_t first_turn
    Fault* faults  # one for each variant; NULL: the first fault ends the work
    size_t claim  # how many variants a worker takes at a time
    # The pool's lock guards the rest.
    size_t next
    size_t limit  # `count`, or the first variant with a fault
    int64_t done  # read without the lock
    int n_workers
    Fault fault
    Work* following


cdef class Job:
    cdef Work work
    cdef Sink sink
    cdef tuple kept


cdef size_t decode_variants(
    const Work* work, size_t start, size_t end, Scratch* scratch, Fault* fault
) noexcept nogil
