"""Some variants of one window, and their way from bytes to a sink."""

cimport numpy as cnp
from libc.stdint cimport int64_t, uint8_t, uint32_t

from bgen_fast._native.core.ndarray cimport address
from bgen_fast._native.core.block cimport Block, open_block
from bgen_fast._native.core.memory cimport digest
from bgen_fast._native.core.record cimport Encoding, Record, parse_record
from bgen_fast._native.core.scratch cimport Scratch
from bgen_fast._native.core.sink cimport Sink, Slot
from bgen_fast._native.core.sparse cimport expand, keep_chosen
from bgen_fast._native.core.status cimport (
    CUT_SHORT, OK, OTHER_NAMES, OTHER_POSITION, OTHER_SIZE, Fault, fail,
)
from bgen_fast._native.core.system cimport atomic_load, atomic_store
from bgen_fast._native.core.tokens cimport inflate_tokens, may_be_sparse, read_sparse_block
from bgen_fast._native.core.window cimport Window, bytes_at

cnp.import_array()

# A claim holds about this many genotypes, where a variant's fixed costs count as a few hundred.
cdef size_t CLAIM_GENOTYPES = 1 << 17
cdef size_t VARIANT_OVERHEAD = 512


cdef class Job:
    """Each record must have the size, position and (if given) digest that its locator states.

    `rows` is the result's row for each variant, or the first of consecutive rows. With `faults`,
    zeros of shape (count, 3), each variant's fault is noted there and the work goes on. `alleles`
    are what an index has, as `allele_digests` gives them: others only set `has_other_alleles`.
    The variants' entries in `sizes`, `positions`, `digests` and `alleles` start at `first`.
    """

    def __init__(
        self, Window window not None, Encoding encoding not None, Sink sink not None, places,
        sizes, positions, digests, rows, faults=None, alleles=None, size_t first=0,
    ):
        cdef Work* work = &self.work
        cdef size_t count = len(places), stop = first + count
        self.sink = sink
        self.kept = (window, places, sizes, positions, digests, rows, faults, alleles)
        work.content = window.content
        work.format = encoding.format
        work.sink = <void*>sink
        work.count = work.limit = count
        work.places = <const int64_t*>address(places, cnp.NPY_INT64, count)
        work.sizes = <const int64_t*>address(sizes, cnp.NPY_INT64, stop) + first
        work.positions = <const uint32_t*>address(positions, cnp.NPY_UINT32, stop) + first
        if digests is not None:
            work.digests = <const uint32_t*>address(digests, cnp.NPY_UINT32, stop) + first
        if alleles is not None:
            work.alleles = <const uint32_t*>address(alleles, cnp.NPY_UINT32, stop) + first
        if faults is not None:
            work.faults = <Fault*>address(faults, cnp.NPY_INT64, 3 * count)
        if isinstance(rows, int):
            work.first_row = rows
            fits = 0 <= work.first_row <= sink.n_rows - <int64_t>count
        else:
            work.rows = <const int64_t*>address(rows, cnp.NPY_INT64, count)
            fits = count == 0 or 0 <= rows.min() <= rows.max() < sink.n_rows
        if not fits or sink.samples.n_in_file != work.format.n_samples:
            raise ValueError("the job does not fit its sink")
        work.reads_tokens = may_be_sparse(&work.format)
        if work.reads_tokens and sink.takes_sparse:
            sink.samples.link_places()
        work.claim = max(<size_t>1, CLAIM_GENOTYPES // (work.format.n_samples + VARIANT_OVERHEAD))

    def __len__(self) -> int:
        return self.work.count

    @property
    def done(self) -> int:
        return atomic_load(&self.work.done)

    @property
    def has_other_alleles(self) -> bool:
        return self.work.has_other_alleles != 0

    @property
    def failure(self) -> tuple | None:
        """Once the job has ended: the first variant with a fault, and the fault."""
        cdef Fault fault = self.work.fault
        if fault.status == OK:
            return None
        return self.work.limit, (fault.status, fault.expected, fault.found)


cdef int decode_block(
    const Work* work, const uint8_t* data, const Record* record, Slot slot, Scratch* scratch,
    Fault* fault,
) noexcept nogil:
    cdef Block block
    cdef int status
    cdef bint is_spread = (<Sink>work.sink).spreads or not (<Sink>work.sink).takes_sparse
    if work.reads_tokens and read_sparse_block(
        data, record, &work.format, is_spread, scratch, &block
    ):
        if (<Sink>work.sink).takes_sparse:
            status = keep_chosen(&block, &(<Sink>work.sink).samples.chosen, scratch, fault)
        else:
            status = expand(&block, scratch, fault)
        return status or (<Sink>work.sink).take(&block, slot, scratch, fault)
    if not inflate_tokens(data, record, &work.format, scratch, &block):
        if open_block(data, record, &work.format, scratch, &block, fault):
            return fault.status
    return (<Sink>work.sink).take(&block, slot, scratch, fault)


cdef int decode_variant(const Work* work, size_t i, Scratch* scratch, Fault* fault) noexcept nogil:
    cdef Record record
    cdef int64_t size = work.sizes[i]
    cdef const uint8_t* data = bytes_at(&work.content, work.places[i], size, &scratch.record, fault)
    if data == NULL:
        return fault.status
    if parse_record(data, size, &work.format, &record, fault):
        if fault.status == CUT_SHORT:
            return fail(fault, OTHER_SIZE, size, fault.expected)
        return fault.status
    if record.pos != work.positions[i]:
        return fail(fault, OTHER_POSITION, work.positions[i], record.pos)
    if <int64_t>record.size != size:
        return fail(fault, OTHER_SIZE, size, record.size)
    if work.digests != NULL and digest(data, record.names_size) != work.digests[i]:
        return fail(fault, OTHER_NAMES, 0, 0)
    if work.alleles != NULL and work.alleles[i] != <uint32_t>(
        3 * digest(record.alleles[0].data, record.alleles[0].size)
        + digest(record.alleles[1].data, record.alleles[1].size)
    ):
        atomic_store(<int64_t*>&work.has_other_alleles, 1)
    cdef Slot slot = Slot(
        work.rows[i] if work.rows != NULL else work.first_row + <int64_t>i, work.first_turn + i
    )
    return decode_block(work, data, &record, slot, scratch, fault)


cdef size_t decode_variants(
    const Work* work, size_t start, size_t end, Scratch* scratch, Fault* fault
) noexcept nogil:
    """Returns `end`, or the variant whose fault ends the work."""
    cdef size_t i
    for i in range(start, end):
        if decode_variant(work, i, scratch, fault):
            if work.faults == NULL:
                return i
            work.faults[i] = fault[0]
    return end
