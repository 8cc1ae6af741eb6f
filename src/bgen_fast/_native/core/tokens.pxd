from libc.stdint cimport uint8_t

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.record cimport Format, Record
from bgen_fast._native.core.scratch cimport Scratch


cdef bint inflate_tokens(
    const uint8_t* data, const Record* record, const Format* format, Scratch* scratch, Block* block
) noexcept nogil
cdef bint may_be_sparse(const Format* format) noexcept nogil
cdef bint read_sparse_block(
    const uint8_t* data, const Record* record, const Format* format, bint is_spread,
    Scratch* scratch, Block* block,
) noexcept nogil
