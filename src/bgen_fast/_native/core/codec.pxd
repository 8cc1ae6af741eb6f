from libc.stdint cimport uint8_t, uint32_t

from bgen_fast._native.core.record cimport Format
from bgen_fast._native.core.status cimport Status


# zlib-ng's zng_stream. zng_inflateInit_ refuses it if the size is not what it expects.
cdef struct Stream:
    const uint8_t* next_in
    uint32_t avail_in
    size_t total_in
    uint8_t* next_out
    uint32_t avail_out
    size_t total_out
    const char* message
    void* state
    void* allocate
    void* release
    void* opaque
    int data_type
    uint32_t adler
    unsigned long reserved


# One thread's decompressors, made on first use. All zeros is a valid start.
cdef struct Codecs:
    Stream zlib_ng
    void* libdeflate
    void* zstd


ctypedef uint32_t (*Adler32)(uint32_t, const uint8_t*, size_t) noexcept nogil


cdef Adler32 native_adler32() noexcept nogil
cdef Status decompress(
    Codecs* codecs,
    const Format* format,
    const uint8_t* data,
    size_t size,
    uint8_t* out,
    size_t capacity,
    size_t* produced,
) noexcept nogil
cdef void release_codecs(Codecs* codecs) noexcept nogil
