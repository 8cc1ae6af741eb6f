from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t

from bgen_fast._native.core.block cimport Block
from bgen_fast._native.core.kernels cimport bf_dosage_rule, bf_kernels, bf_run
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.status cimport Fault
from bgen_fast._native.sinks.statistics cimport DosageOptions, Stats


cdef enum:
    TILE = 4096


cdef struct Segment:
    const double* x
    const uint16_t* position  # NULL: one x for every sample of the tile
    uint32_t count
    double base


# In `Scratch.pending`, this is followed by a Segment for each tile, and then by their entries.
cdef struct Collected:
    Slot slot
    size_t size


cdef inline Segment* segments_of(const Collected* variant) noexcept nogil:
    return <Segment*>(variant + 1)


cdef inline Collected* collected_at(const Scratch* scratch, size_t place) noexcept nogil:
    return <Collected*>(scratch.pending.data + place)


cdef class Product(Sink):
    cdef DosageOptions options
    cdef readonly object bounds
    cdef const int64_t* tile_start
    cdef size_t n_tiles
    cdef size_t k
    cdef size_t largest  # what one collected variant can take
    cdef size_t capacity
    cdef Stats stats

    cdef uint8_t* collect_run(
        self, const bf_run* run, const bf_dosage_rule* rule, const bf_kernels* kernels, int* base,
        Segment* segment, uint8_t* room,
    ) noexcept nogil
    cdef uint8_t* collect_sparse(
        self, const Block* block, const double* dosages, const bf_dosage_rule* rule,
        const bf_kernels* kernels, Segment* segments, uint8_t* room,
    ) noexcept nogil
    cdef int collect(
        self, const Block* block, Slot slot, Scratch* scratch, Fault* fault
    ) noexcept nogil
