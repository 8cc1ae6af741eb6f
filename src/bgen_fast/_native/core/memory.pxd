# Growable buffers, and reads of unaligned little-endian bytes.
from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc, realloc

from bgen_fast._native.core.status cimport NO_MEMORY, OK, Fault, fail


cdef extern from * nogil:
    """
    #include <sys/mman.h>
    #ifdef MADV_HUGEPAGE
    #define bf_advise_huge_pages(at, size) madvise(at, size, MADV_HUGEPAGE)
    #else
    #define bf_advise_huge_pages(at, size) 0
    #endif
    """
    int advise_huge_pages "bf_advise_huge_pages"(void*, size_t)


cdef enum:
    HUGE_PAGE = 1 << 21


cdef struct Buffer:
    uint8_t* data
    size_t capacity
    size_t used


cdef inline void release(Buffer* buffer) noexcept nogil:
    free(buffer.data)
    buffer.data = NULL
    buffer.capacity = 0
    buffer.used = 0


cdef inline void prefer_huge_pages(Buffer* buffer) noexcept nogil:
    cdef size_t skipped = -<size_t>buffer.data % HUGE_PAGE
    if buffer.capacity >= skipped + HUGE_PAGE:
        advise_huge_pages(buffer.data + skipped, buffer.capacity - skipped)


cdef inline int reserve(Buffer* buffer, size_t size, Fault* fault) noexcept nogil:
    """Make room for `size` bytes. What the buffer held may be lost."""
    if size <= buffer.capacity and buffer.data != NULL:
        return OK
    release(buffer)
    buffer.data = <uint8_t*>malloc(max(size, <size_t>1))
    if buffer.data == NULL:
        return fail(fault, NO_MEMORY, size, 0)
    buffer.capacity = size
    return OK


cdef inline uint8_t* extend(Buffer* buffer, size_t size) noexcept nogil:
    """Add `size` bytes to those in use and return their address, or NULL without memory."""
    cdef size_t capacity
    cdef uint8_t* moved
    if buffer.used + size >= buffer.capacity:
        capacity = max(buffer.used + size + 256, 2 * buffer.capacity)
        moved = <uint8_t*>realloc(buffer.data, capacity)
        if moved == NULL:
            return NULL
        buffer.data = moved
        buffer.capacity = capacity
    buffer.used += size
    return buffer.data + buffer.used - size


cdef inline uint32_t load16(const uint8_t* at) noexcept nogil:
    return at[0] | <uint32_t>at[1] << 8


cdef inline uint32_t load32(const uint8_t* at) noexcept nogil:
    return load16(at) | load16(at + 2) << 16


cdef inline uint64_t load64(const uint8_t* at) noexcept nogil:
    return load32(at) | <uint64_t>load32(at + 4) << 32


cdef inline uint64_t load_short(const uint8_t* at, size_t size) noexcept nogil:
    """Fewer than eight bytes, with zeros above them."""
    cdef uint64_t word = 0
    cdef size_t i
    if size >= 4:
        return load32(at) | <uint64_t>load32(at + size - 4) << 8 * (size - 4)
    for i in range(size):
        word |= <uint64_t>at[i] << 8 * i
    return word


cdef inline uint32_t digest(const uint8_t* data, size_t size) noexcept nogil:
    """The hash that .bfi files store: changing it needs a new format version."""
    cdef uint64_t multiplier = 0x9E3779B97F4A7C15ULL
    cdef uint64_t state = size * multiplier
    cdef size_t i
    for i in range(size // 8):
        state = (state ^ load64(data + 8 * i)) * multiplier
        state ^= state >> 32
    state = (state ^ load_short(data + size - size % 8, size % 8)) * multiplier
    state ^= state >> 32
    return <uint32_t>(state * multiplier >> 32)
