from libc.stdint cimport uint8_t, uint64_t

from bgen_fast._native.core.memory cimport Buffer
from bgen_fast._native.core.status cimport Fault


cdef struct Bytes:
    const uint8_t* data  # NULL: read from the descriptor
    int descriptor
    uint64_t size


cdef class Window:
    cdef Bytes content
    cdef bint mapped
    cdef object owner


cdef object hand_over(Buffer* buffer, dtype)
cdef const uint8_t* bytes_at(
    const Bytes* content, uint64_t place, uint64_t size, Buffer* buffer, Fault* fault
) noexcept nogil
