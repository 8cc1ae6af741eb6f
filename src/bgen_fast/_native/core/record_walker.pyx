"""Collects columns from records' identifying data, and skips their blocks."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy

from bgen_fast._native.core.memory cimport (
    HUGE_PAGE, Buffer, digest, extend, prefer_huge_pages, release,
)
from bgen_fast._native.core.record cimport Encoding, Format, Record, Text, parse_record
from bgen_fast._native.core.status cimport CUT_SHORT, NO_MEMORY, OK, Fault, fail
from bgen_fast._native.core.system cimport TIME_SLICE_MS, milliseconds
from bgen_fast._native.core.window cimport Bytes, Window, bytes_at, hand_over

NUMBER_COLUMNS = {
    "offset": np.int64,
    "size": np.int64,
    "pos": np.uint32,
    "n_alleles": np.uint16,
    "digest": np.uint32,
}
TEXT_COLUMNS = ("varid", "rsid", "chrom", "allele0", "allele1")

cdef enum:
    N_COLUMNS = 5
    USUAL_TEXT = 24
    USUAL_PAGE = 4096


cdef void make_room(Buffer* buffer, size_t size) noexcept:
    """Faults on small pages would cost a long scan more than its parsing does."""
    cdef size_t used = buffer.used
    if size >= 2 * HUGE_PAGE and extend(buffer, size) != NULL:
        buffer.used = used
        prefer_huge_pages(buffer)


cdef inline bint append(Buffer* buffer, const void* item, size_t size) noexcept nogil:
    cdef uint8_t* room = extend(buffer, size)
    if room != NULL:
        memcpy(room, item, size)
    return room != NULL


cdef class Walker:
    """Its methods return within a time slice, so call them until `count` is what is wanted."""

    cdef Format format
    cdef bint with_names
    cdef uint64_t read_size
    cdef Buffer numbers[N_COLUMNS]
    cdef Buffer texts[N_COLUMNS]
    cdef Buffer bounds[N_COLUMNS]
    # What the last positional read brought.
    cdef Buffer held
    cdef uint64_t held_place
    cdef readonly int64_t count

    def __init__(self, Encoding encoding not None, bint with_names, uint64_t read_size):
        cdef int64_t zero = 0
        self.format = encoding.format
        self.with_names = with_names
        # It can come from an index, and a read of nothing would never get any further.
        self.read_size = max(read_size, <uint64_t>1)
        for i in range(N_COLUMNS if with_names else 0):
            if not append(&self.bounds[i], &zero, sizeof(zero)):
                raise MemoryError

    def __dealloc__(self):
        for i in range(N_COLUMNS):
            release(&self.numbers[i])
            release(&self.texts[i])
            release(&self.bounds[i])
        release(&self.held)

    def expect(self, size_t count) -> None:
        """Set memory aside, untouched, for about this many records."""
        for i in range(N_COLUMNS):
            make_room(&self.numbers[i], count * sizeof(int64_t))
            if self.with_names:
                make_room(&self.bounds[i], count * sizeof(int64_t))
                make_room(&self.texts[i], count * USUAL_TEXT)

    def walk(self, Window window not None, uint64_t place, int64_t origin, int64_t until) -> tuple:
        """Follow records from `place` until `count` reaches `until`.

        `origin` is the window's offset in the file. Returns the next place, and a fault or None.
        """
        cdef Fault fault = Fault(OK, 0, 0)
        cdef int64_t deadline = milliseconds() + TIME_SLICE_MS
        cdef int64_t seldom = self.clock_mask(window)
        cdef Record record
        cdef const uint8_t* data
        self.held.used = 0
        with nogil:
            while self.count < until:
                data = self.parse(&window.content, place, &record, &fault)
                if data == NULL:
                    break
                if record.size > window.content.size - place:
                    fail(&fault, CUT_SHORT, record.size, window.content.size - place)
                    break
                if self.keep(data, &record, origin + place, &fault):
                    break
                place += record.size
                if self.count & seldom == 0 and milliseconds() > deadline:
                    break
        return place, (fault.status, fault.expected, fault.found) if fault.status else None

    def visit(
        self, Window window not None, const int64_t[::1] places, const int64_t[::1] sizes
    ) -> tuple | None:
        """Read the records whose names lie within these ranges. Returns a fault or None."""
        cdef Fault fault = Fault(OK, 0, 0)
        cdef int64_t deadline = milliseconds() + TIME_SLICE_MS
        cdef int64_t seldom = self.clock_mask(window)
        cdef Record record
        cdef const uint8_t* data
        cdef Py_ssize_t i
        self.held.used = 0
        with nogil:
            for i in range(min(places.shape[0], sizes.shape[0])):
                data = self.parse(&window.content, places[i], &record, &fault)
                if data == NULL:
                    break
                if <int64_t>record.block_start > sizes[i]:
                    fail(&fault, CUT_SHORT, record.block_start, sizes[i])
                    break
                if self.keep(data, &record, places[i], &fault):
                    break
                if self.count & seldom == 0 and milliseconds() > deadline:
                    break
        return (fault.status, fault.expected, fault.found) if fault.status else None

    def finish(self) -> tuple:
        """The number columns, and the text columns as (bytes, bounds). Call it once."""
        numbers = {
            name: hand_over(&self.numbers[<size_t>i], dtype)
            for i, (name, dtype) in enumerate(NUMBER_COLUMNS.items())
        }
        texts = {
            name: (
                hand_over(&self.texts[<size_t>i], np.uint8),
                hand_over(&self.bounds[<size_t>i], np.int64),
            )
            for i, name in enumerate(TEXT_COLUMNS if self.with_names else ())
        }
        return numbers, texts

    cdef int64_t clock_mask(self, Window window) noexcept:
        """The clock costs as much as a narrow record does, but each read of a mount may be slow."""
        return 0 if window.content.data == NULL and self.read_size < USUAL_PAGE else 63

    cdef const uint8_t* parse(
        self, const Bytes* content, uint64_t place, Record* record, Fault* fault
    ) noexcept nogil:
        """The address of the record at `place`, or NULL on a fault."""
        cdef const uint8_t* data
        cdef uint64_t available, wanted = self.read_size
        if place >= content.size:
            fail(fault, CUT_SHORT, 1, 0)
            return NULL
        if content.data != NULL:
            data = content.data + place
            available = content.size - place
            if parse_record(data, available, &self.format, record, fault):
                return NULL
            return data
        while True:
            if self.held_place <= place < self.held_place + self.held.used:
                data = self.held.data + (place - self.held_place)
                available = self.held_place + self.held.used - place
                if parse_record(data, available, &self.format, record, fault) == OK:
                    fault.status = OK
                    return data
                if fault.status != CUT_SHORT:
                    return NULL
                if <uint64_t>fault.expected > content.size - place:
                    fault.found = content.size - place
                    return NULL
                wanted = max(wanted, 2 * <uint64_t>fault.expected)
            wanted = min(wanted, content.size - place)
            self.held.used = 0
            if bytes_at(content, place, wanted, &self.held, fault) == NULL:
                return NULL
            self.held_place = place
            self.held.used = wanted

    cdef inline bint keep_text(self, int column, Text text) noexcept nogil:
        cdef int64_t end = self.texts[column].used + text.size
        return (
            append(&self.texts[column], text.data, text.size)
            and append(&self.bounds[column], &end, sizeof(end))
        )

    cdef int keep(
        self, const uint8_t* data, const Record* record, int64_t offset, Fault* fault
    ) noexcept nogil:
        cdef uint16_t n_alleles = record.n_alleles
        cdef uint32_t names_digest = digest(data, record.names_size)
        if not (
            append(&self.numbers[0], &offset, sizeof(offset))
            and append(&self.numbers[1], &record.size, sizeof(record.size))
            and append(&self.numbers[2], &record.pos, sizeof(record.pos))
            and append(&self.numbers[3], &n_alleles, sizeof(n_alleles))
            and append(&self.numbers[4], &names_digest, sizeof(names_digest))
        ) or self.with_names and not (
            self.keep_text(0, record.varid)
            and self.keep_text(1, record.rsid)
            and self.keep_text(2, record.chrom)
            and self.keep_text(3, record.alleles[0])
            and self.keep_text(4, record.alleles[1])
        ):
            return fail(fault, NO_MEMORY, record.names_size, 0)
        self.count += 1
        return OK
