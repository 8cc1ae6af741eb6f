from bgen_fast._native.leaves cimport bf_leaves


cdef const bf_leaves* current_leaves() noexcept nogil
