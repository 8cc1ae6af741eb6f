"""Bytes that kernels can reach without the GIL, and their own bytes as numpy arrays."""

import numpy as np

from cpython.buffer cimport PyBuffer_FillInfo
from cpython.exc cimport PyErr_SetFromErrno
from libc.errno cimport EINTR, errno
from libc.stdint cimport uint8_t, uint64_t
from posix.mman cimport MAP_FAILED, MAP_SHARED, PROT_READ, mmap, munmap
from posix.stat cimport fstat, struct_stat
from posix.unistd cimport pread

from bgen_fast._native.core.memory cimport Buffer, extend, release, reserve
from bgen_fast._native.core.status cimport CUT_SHORT, READ_FAILED, Fault, fail


cdef class Window:
    """It has no close: the last reference releases it, so no decode can lose its bytes."""

    @staticmethod
    def of_file(owner, uint64_t size, bint mapped) -> Window:
        """The first `size` bytes of an open file. Where mapping fails, reads serve."""
        cdef Window window = Window()
        cdef void* mapping
        window.owner = owner
        window.content.descriptor = owner.fileno()
        window.content.size = size
        if mapped and size:
            mapping = mmap(NULL, size, PROT_READ, MAP_SHARED, window.content.descriptor, 0)
            if mapping != MAP_FAILED:
                window.content.data = <const uint8_t*>mapping
                window.mapped = True
        return window

    @staticmethod
    def of_buffer(buffer) -> Window:
        cdef Window window = Window()
        cdef const uint8_t[::1] view = buffer
        window.owner = view
        window.content.descriptor = -1
        window.content.size = view.shape[0]
        window.content.data = &view[0] if view.shape[0] else <const uint8_t*>b""
        return window

    def up_to(self, uint64_t size) -> Window:
        """The same bytes, as far as `size`."""
        cdef Window window = Window()
        window.owner = self
        window.content = self.content
        window.content.size = min(size, self.content.size)
        return window

    def __dealloc__(self):
        if self.mapped:
            munmap(<void*>self.content.data, self.content.size)

    def __len__(self) -> int:
        return self.content.size

    def size_now(self) -> int:
        """The size of the file at this moment."""
        cdef struct_stat facts
        if fstat(self.content.descriptor, &facts):
            PyErr_SetFromErrno(OSError)
        return facts.st_size


cdef class Memory:
    """Memory handed over to numpy without a copy."""

    cdef Buffer buffer

    def __getbuffer__(self, Py_buffer* view, int flags):
        PyBuffer_FillInfo(view, self, self.buffer.data, self.buffer.used, True, flags)

    def __dealloc__(self):
        release(&self.buffer)


cdef object hand_over(Buffer* buffer, dtype):
    cdef Memory memory = Memory()
    if buffer.data == NULL and extend(buffer, 0) == NULL:
        raise MemoryError
    memory.buffer = buffer[0]
    buffer[0] = Buffer(NULL, 0, 0)
    return np.frombuffer(memory, dtype)


cdef const uint8_t* bytes_at(
    const Bytes* content, uint64_t place, uint64_t size, Buffer* buffer, Fault* fault
) noexcept nogil:
    """The address of `size` bytes, read into `buffer` if need be; NULL on a fault."""
    cdef uint64_t done = 0
    cdef ssize_t got
    if place > content.size or size > content.size - place:
        fail(fault, CUT_SHORT, size, content.size - min(place, content.size))
        return NULL
    if content.data != NULL:
        return content.data + place
    if reserve(buffer, size, fault):
        return NULL
    while done < size:
        # Some systems refuse reads of 2 GiB.
        got = pread(
            content.descriptor, buffer.data + done, min(size - done, 1U << 30), place + done
        )
        if got > 0:
            done += got
        elif got == 0:
            fail(fault, CUT_SHORT, size, done)
            return NULL
        elif errno != EINTR:
            fail(fault, READ_FAILED, size, errno)
            return NULL
    return buffer.data
