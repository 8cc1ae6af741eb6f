"""Calls the decompressors: through their C entry points, or else through Python."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdint cimport uint8_t
from libc.string cimport memcpy, memset
from posix.dlfcn cimport RTLD_LOCAL, RTLD_NOW, dlopen, dlsym

from bgen_fast._native.core.record cimport ZSTD, Format
from bgen_fast._native.core.status cimport CORRUPT, LONGER_THAN_STATED, NO_MEMORY, OK, Status


cpdef enum Library:
    ZLIB_NG
    LIBDEFLATE
    LIBZSTD


cdef enum:
    Z_FINISH = 4
    Z_STREAM_END = 1
    Z_MEM_ERROR = -4
    Z_BUF_ERROR = -5
    LIBDEFLATE_INSUFFICIENT_SPACE = 3
    ZSTD_DESTINATION_TOO_SMALL = 70

# A run of equal samples costs libdeflate a store for each, where zlib-ng uses vectors, but
# libdeflate decodes symbols faster. So zlib-ng wins above this many samples a compressed byte.
cdef size_t ZLIB_NG_SAMPLES = 16
# It also starts faster, which decides small blocks.
cdef size_t SMALL_BLOCK = 256


cdef struct EntryPoints:
    const char* (*zlibng_version)() noexcept nogil
    int (*inflate_init)(Stream*, const char*, int) noexcept nogil
    int (*inflate_reset)(Stream*) noexcept nogil
    int (*inflate)(Stream*, int) noexcept nogil
    int (*inflate_end)(Stream*) noexcept nogil
    Adler32 adler32

    void* (*libdeflate_new)() noexcept nogil
    int (*libdeflate_run)(void*, const void*, size_t, void*, size_t, size_t*) noexcept nogil
    void (*libdeflate_free)(void*) noexcept nogil

    unsigned (*zstd_version)() noexcept nogil
    void* (*zstd_new)() noexcept nogil
    size_t (*zstd_run)(void*, void*, size_t, const void*, size_t) noexcept nogil
    int (*zstd_error)(size_t) noexcept nogil
    size_t (*zstd_free)(void*) noexcept nogil


cdef EntryPoints call
cdef bint native[3]
cdef int forced = -1
cdef object through_python = None


cdef bint find(void* handle, const char* name, void* slot) noexcept:
    cdef void* symbol = dlsym(handle, name)
    if symbol != NULL:
        memcpy(slot, &symbol, sizeof(symbol))
    return symbol != NULL


def resolve(Library library, bytes path) -> bool:
    """Look for a library's entry points, of a known version, in a shared object."""
    cdef void* handle = dlopen(path, RTLD_NOW | RTLD_LOCAL)
    if handle == NULL:
        return False
    if library == ZLIB_NG:
        return (
            find(handle, "zlibng_version", &call.zlibng_version)
            and call.zlibng_version().startswith(b"2.")
            and find(handle, "zng_inflateInit_", &call.inflate_init)
            and find(handle, "zng_inflateReset", &call.inflate_reset)
            and find(handle, "zng_inflate", &call.inflate)
            and find(handle, "zng_inflateEnd", &call.inflate_end)
            and find(handle, "zng_adler32_z", &call.adler32)
        )
    if library == LIBDEFLATE:
        # It exports no version; these three have kept their signatures since 1.0.
        return (
            find(handle, "libdeflate_alloc_decompressor", &call.libdeflate_new)
            and find(handle, "libdeflate_zlib_decompress", &call.libdeflate_run)
            and find(handle, "libdeflate_free_decompressor", &call.libdeflate_free)
        )
    return (
        find(handle, "ZSTD_versionNumber", &call.zstd_version)
        and 10400 <= call.zstd_version() < 20000
        and find(handle, "ZSTD_createDCtx", &call.zstd_new)
        and find(handle, "ZSTD_decompressDCtx", &call.zstd_run)
        and find(handle, "ZSTD_getErrorCode", &call.zstd_error)
        and find(handle, "ZSTD_freeDCtx", &call.zstd_free)
    )


def attempt(Library library, bytes data, size_t capacity) -> bytes | None:
    """Decompress through resolved entry points, to prove them. None if they refuse the data."""
    cdef Codecs codecs
    cdef size_t produced = 0
    cdef bytearray out = bytearray(capacity)
    memset(&codecs, 0, sizeof(codecs))
    status = call_native(&codecs, library, data, len(data), out, capacity, &produced)
    release_codecs(&codecs)
    return bytes(out[:produced]) if status == OK else None


def route(Library library, bint is_native, fallback) -> None:
    """Say how a library is called. `fallback(library, data, capacity)` gives bytes or a status."""
    global through_python
    # It is set once, as other threads may be calling it.
    if through_python is None:
        through_python = fallback
    native[<int>library] = is_native


def force(library) -> None:
    """Send every zlib block to one library; None chooses by block."""
    global forced
    forced = -1 if library is None else library


cdef Status call_zlib_ng(
    Stream* stream, const uint8_t* data, size_t size, uint8_t* out, size_t capacity,
    size_t* produced,
) noexcept nogil:
    cdef int result
    if stream.state != NULL:
        call.inflate_reset(stream)
    elif call.inflate_init(stream, call.zlibng_version(), sizeof(Stream)):
        return NO_MEMORY
    stream.next_in = data
    stream.avail_in = size
    stream.next_out = out
    stream.avail_out = capacity
    result = call.inflate(stream, Z_FINISH)
    produced[0] = capacity - stream.avail_out
    if result == Z_STREAM_END:
        return OK
    if result == Z_BUF_ERROR and stream.avail_out == 0 and stream.avail_in:
        return LONGER_THAN_STATED
    return NO_MEMORY if result == Z_MEM_ERROR else CORRUPT


cdef Status call_native(
    Codecs* codecs, Library library, const uint8_t* data, size_t size, uint8_t* out,
    size_t capacity, size_t* produced,
) noexcept nogil:
    cdef int error
    if library == ZLIB_NG:
        return call_zlib_ng(&codecs.zlib_ng, data, size, out, capacity, produced)
    if library == LIBDEFLATE:
        if codecs.libdeflate == NULL:
            codecs.libdeflate = call.libdeflate_new()
        if codecs.libdeflate == NULL:
            return NO_MEMORY
        error = call.libdeflate_run(codecs.libdeflate, data, size, out, capacity, produced)
        if error == LIBDEFLATE_INSUFFICIENT_SPACE:
            return LONGER_THAN_STATED
    else:
        if codecs.zstd == NULL:
            codecs.zstd = call.zstd_new()
        if codecs.zstd == NULL:
            return NO_MEMORY
        produced[0] = call.zstd_run(codecs.zstd, out, capacity, data, size)
        error = call.zstd_error(produced[0])
        if error == ZSTD_DESTINATION_TOO_SMALL:
            return LONGER_THAN_STATED
    return CORRUPT if error else OK


cdef Status call_python(
    Library library, const uint8_t* data, size_t size, uint8_t* out, size_t capacity,
    size_t* produced,
) noexcept with gil:
    try:
        result = through_python(
            library, PyBytes_FromStringAndSize(<const char*>data, size), capacity
        )
    except MemoryError:
        return NO_MEMORY
    except BaseException as error:
        interruptions.append(error)
        return CORRUPT
    if isinstance(result, int):
        return result
    cdef const uint8_t[::1] raw = result
    produced[0] = raw.shape[0]
    if produced[0] > capacity:
        return LONGER_THAN_STATED
    if produced[0]:
        memcpy(out, &raw[0], produced[0])
    return OK


cdef list interruptions = []


def raise_interruption() -> None:
    """Raise what stopped a call through Python, such as Ctrl-C, as the block was not at fault."""
    if not interruptions:
        return
    try:
        error = interruptions.pop()
    except IndexError:  # Another thread has taken it.
        return
    interruptions.clear()
    raise error


cdef Library zlib_library(size_t size, size_t n_samples) noexcept nogil:
    if forced >= 0:
        return <Library>forced
    if native[<int>ZLIB_NG] != native[<int>LIBDEFLATE]:
        return ZLIB_NG if native[<int>ZLIB_NG] else LIBDEFLATE
    return ZLIB_NG if size < SMALL_BLOCK or size * ZLIB_NG_SAMPLES < n_samples else LIBDEFLATE


cdef Adler32 native_adler32() noexcept nogil:
    """NULL if zlib-ng is reached through Python."""
    return call.adler32 if native[<int>ZLIB_NG] else NULL


cdef Status decompress(
    Codecs* codecs,
    const Format* format,
    const uint8_t* data,
    size_t size,
    uint8_t* out,
    size_t capacity,
    size_t* produced,
) noexcept nogil:
    """Decompress a whole stream and verify its checksum. `capacity` is below 4 GiB."""
    cdef Library library = (
        LIBZSTD if format.compression == ZSTD else zlib_library(size, format.n_samples)
    )
    if native[<int>library]:
        return call_native(codecs, library, data, size, out, capacity, produced)
    return call_python(library, data, size, out, capacity, produced)


cdef void release_codecs(Codecs* codecs) noexcept nogil:
    if codecs.zlib_ng.state != NULL:
        call.inflate_end(&codecs.zlib_ng)
    if codecs.libdeflate != NULL:
        call.libdeflate_free(codecs.libdeflate)
    if codecs.zstd != NULL:
        call.zstd_free(codecs.zstd)
    memset(codecs, 0, sizeof(Codecs))
