"""Rounds probabilities to the integers that BGEN stores, and packs them.

Input is (samples, vectors, cells) with any strides. A vector is what sums to 1: an unphased
sample's genotypes, or one haplotype's alleles.
"""

from cython cimport floating
from libc.math cimport INFINITY, fabs, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.stdlib cimport free, malloc, qsort

from bgen_fast._native.write.bit_writer cimport BitWriter, flush_bits, put_bits


cpdef enum Problem:
    SOUND
    NEGATIVE
    INFINITE
    PARTLY_NAN
    BAD_SUM
    SURPLUS
    TOO_LARGE
    ROUNDS_TO_MISSING


cdef enum:
    MISSING_BIT = 128
    LAYOUT1_ONE = 32768
    # Up to this many units are handed out by repeated search, which beats sorting.
    FEW_UNITS = 8

# What 1 - p - q can come to in float32. Such values count as 0.
cdef double NEGATIVE_NOISE = -1e-6


cdef struct Cell:
    double fraction
    int64_t units
    Py_ssize_t place


cdef struct Rounding:
    int bits
    int64_t one  # the stored value of probability 1
    double tolerance


cdef struct Sample:
    const char *start
    Py_ssize_t vector_stride
    Py_ssize_t cell_stride
    Py_ssize_t n_vectors
    Py_ssize_t n_cells
    Py_ssize_t used_vectors
    Py_ssize_t used_cells


def pack_layout2(
    const floating[:, :, :] probabilities,
    uint8_t[::1] ploidy,
    const int64_t[::1] cells_by_ploidy,
    bint phased,
    int bits,
    double tolerance,
    uint8_t[::1] values,
):
    """Fill `values`, and set the missing bit in `ploidy`. Returns (fault, sample).

    The caller sees to it that the input has the vectors and cells that each ploidy needs,
    and that `values` has room for them.
    """
    cdef Py_ssize_t n_samples = probabilities.shape[0], i = 0
    cdef Sample sample = first_sample(probabilities)
    cdef Rounding rounding = Rounding(bits, (<int64_t>1 << bits) - 1, tolerance)
    cdef BitWriter writer = writer_into(values)
    cdef Py_ssize_t stride = probabilities.strides[0]
    cdef const floating *kind = NULL
    cdef const char *start = sample.start
    cdef Problem fault = SOUND
    # The quick path knows two alleles in an array that is exactly as wide as a diploid.
    cdef bint quick = cells_by_ploidy.shape[0] > 2 and (
        sample.n_vectors == sample.n_cells == cells_by_ploidy[2] == 2 if phased
        else sample.n_cells == cells_by_ploidy[2] == 3
    )
    cdef Cell *cells = <Cell *>malloc((sample.n_cells + 1) * sizeof(Cell))
    if cells == NULL:
        raise MemoryError
    with nogil:
        while i < n_samples:
            if quick:
                i += pack_quick_run(
                    <const floating *>(start + i * stride), stride, &sample, &ploidy[i],
                    n_samples - i, phased, rounding, &writer,
                )
                if i == n_samples:
                    break
            sample.start = start + i * stride
            sample.used_vectors = ploidy[i] if phased else 1
            sample.used_cells = cells_by_ploidy[ploidy[i]]
            fault = pack_sample(kind, &sample, &ploidy[i], rounding, cells, &writer)
            if fault != SOUND:
                break
            i += 1
        flush_bits(&writer)
    free(cells)
    return fault, i


def pack_layout1(const floating[:, :, :] probabilities, uint8_t[::1] values):
    """Fill `values`, six bytes a sample, from three or more cells. Returns (fault, sample)."""
    cdef Sample sample = first_sample(probabilities)
    cdef BitWriter writer = writer_into(values)
    cdef const floating *kind = NULL
    cdef Problem fault = SOUND
    cdef Py_ssize_t i = 0
    sample.used_vectors, sample.used_cells = 1, 3
    with nogil:
        while i < probabilities.shape[0]:
            fault = pack_triple(kind, &sample, &writer)
            if fault != SOUND:
                break
            sample.start += probabilities.strides[0]
            i += 1
        flush_bits(&writer)
    return fault, i


cdef BitWriter writer_into(uint8_t[::1] values) noexcept:
    cdef BitWriter writer = BitWriter(NULL, 0, 0)
    if values.shape[0]:
        writer.cursor = &values[0]
    return writer


cdef Sample first_sample(const floating[:, :, :] array) noexcept:
    cdef const floating *start = NULL
    if array.shape[0] and array.shape[1] and array.shape[2]:
        start = &array[0, 0, 0]
    return Sample(
        <const char *>start, array.strides[1], array.strides[2], array.shape[1], array.shape[2],
        0, 0,
    )


cdef inline double shifted(const floating *start, Py_ssize_t n_bytes) noexcept nogil:
    return (<const floating *>(<const char *>start + n_bytes))[0]


cdef inline double cell_value(
    const floating *kind, const Sample *sample, Py_ssize_t vector, Py_ssize_t cell
) noexcept nogil:
    """`kind` is never read: here and below it only selects float or double."""
    return shifted(
        <const floating *>sample.start, vector * sample.vector_stride + cell * sample.cell_stride
    )


cdef inline Problem check_sample(
    const floating *kind, const Sample *sample, bint *missing
) noexcept nogil:
    """Check each cell by itself, and find whether the sample is missing."""
    cdef Py_ssize_t n_used = sample.used_vectors * sample.used_cells
    cdef Py_ssize_t vector, cell, used_nans = 0, unused_zeros = 0
    cdef double value
    for vector in range(sample.n_vectors):
        for cell in range(sample.n_cells):
            value = cell_value(kind, sample, vector, cell)
            if vector >= sample.used_vectors or cell >= sample.used_cells:
                if not is_blank(value):
                    return SURPLUS
                unused_zeros += value == 0
            elif isnan(value):
                used_nans += 1
            elif fabs(value) == INFINITY:
                return INFINITE
            elif value < NEGATIVE_NOISE:
                return NEGATIVE
    # A phased sample of ploidy 0 uses no cell, so its unused ones have to tell.
    missing[0] = used_nans > 0 if n_used else unused_zeros == 0
    return PARTLY_NAN if 0 < used_nans < n_used else SOUND


cdef inline Problem pack_triple(
    const floating *kind, const Sample *sample, BitWriter *writer
) noexcept nogil:
    cdef bint missing = False
    cdef Problem fault = check_sample(kind, sample, &missing)
    cdef int64_t units, total = 0
    cdef double scaled
    cdef int cell
    if fault != SOUND:
        return fault
    for cell in range(3):
        scaled = 0 if missing else cell_value(kind, sample, 0, cell) * <int>LAYOUT1_ONE + 0.5
        if scaled >= 1 << 16:
            return TOO_LARGE
        units = <int64_t>scaled
        total += units
        put_bits(writer, units, 16)
    return SOUND if missing or total else ROUNDS_TO_MISSING


cdef Problem pack_sample(
    const floating *kind,
    const Sample *sample,
    uint8_t *ploidy,
    Rounding rounding,
    Cell *cells,
    BitWriter *writer,
) noexcept nogil:
    """Pack any one sample of layout 2."""
    cdef bint missing = False
    cdef Problem fault = check_sample(kind, sample, &missing)
    cdef Py_ssize_t vector, cell
    cdef double total
    if fault != SOUND:
        return fault
    if missing:
        ploidy[0] |= MISSING_BIT
        for _ in range(sample.used_vectors * (sample.used_cells - 1)):
            put_bits(writer, 0, rounding.bits)
        return SOUND
    for vector in range(sample.used_vectors):
        total = 0
        for cell in range(sample.used_cells):
            cells[cell].fraction = max(cell_value(kind, sample, vector, cell), 0.0)
            total += cells[cell].fraction
        if ploidy[0] == 0 and total == 0:
            break
        if fabs(total - 1) > rounding.tolerance:
            return BAD_SUM
        round_vector(cells, sample.used_cells, rounding.one / total, rounding.one)
        for cell in range(sample.used_cells - 1):
            put_bits(writer, cells[cell].units, rounding.bits)
    return SOUND


cdef void round_vector(Cell *cells, Py_ssize_t n, double scale, int64_t one) noexcept nogil:
    """The specification's rule: take floors, then raise the cells that lost the most.

    The probabilities come in `fraction` and the result is in `units`. Ties go to the first.
    """
    cdef Py_ssize_t i, best
    cdef int64_t lacking = one
    cdef double scaled
    for i in range(n):
        scaled = cells[i].fraction * scale
        cells[i] = Cell(scaled - <int64_t>scaled, <int64_t>scaled, i)
        lacking -= cells[i].units
    if lacking > FEW_UNITS:
        qsort(cells, n, sizeof(Cell), by_loss)
        for i in range(min(lacking, n)):
            cells[i].units += 1
        qsort(cells, n, sizeof(Cell), by_place)
        return
    while lacking > 0:
        best = 0
        for i in range(1, n):
            if cells[i].fraction > cells[best].fraction:
                best = i
        cells[best].units += 1
        cells[best].fraction = -1
        lacking -= 1


cdef int by_loss(const void *left, const void *right) noexcept nogil:
    cdef double a = (<const Cell *>left).fraction, b = (<const Cell *>right).fraction
    return by_place(left, right) if a == b else (a < b) - (a > b)


cdef int by_place(const void *left, const void *right) noexcept nogil:
    cdef Py_ssize_t a = (<const Cell *>left).place, b = (<const Cell *>right).place
    return (a > b) - (a < b)


cdef Py_ssize_t pack_quick_run(
    const floating *row,
    Py_ssize_t stride,
    const Sample *shape,
    const uint8_t *ploidy,
    Py_ssize_t n_samples,
    bint phased,
    Rounding rounding,
    BitWriter *shared,
) noexcept nogil:
    """Pack sound, called, biallelic samples of ploidy 1 or 2 up to the first other.

    Returns how many. The result is that of pack_sample, bit for bit.
    """
    # Local copies stay in registers: a store of bytes could alias anything else.
    cdef BitWriter writer = shared[0]
    cdef Py_ssize_t step = shape.cell_stride, i = 0
    cdef Py_ssize_t third = shape.vector_stride if phased else 2 * step
    cdef uint64_t x = 0, y = 0
    cdef double a, b, c
    while i < n_samples:
        a, b, c = row[0], shifted(row, step), shifted(row, third)
        if ploidy[i] == 2:
            if phased:
                if not (
                    round_two(a, b, rounding, &x)
                    and round_two(c, shifted(row, third + step), rounding, &y)
                ):
                    break
            elif not round_three(a, b, c, rounding, &x, &y):
                break
            if rounding.bits <= 16:
                put_bits(&writer, x | y << rounding.bits, 2 * rounding.bits)
            else:
                put_bits(&writer, x, rounding.bits)
                put_bits(&writer, y, rounding.bits)
        elif (
            ploidy[i] == 1
            and is_blank(c)
            and (not phased or is_blank(shifted(row, third + step)))
            and round_two(a, b, rounding, &x)
        ):
            put_bits(&writer, x, rounding.bits)
        else:
            break
        row = <const floating *>(<const char *>row + stride)
        i += 1
    shared[0] = writer
    return i


cdef inline bint is_blank(double value) noexcept nogil:
    """Whether an unused cell holds 0 or NaN."""
    return not fabs(value) > 0


cdef inline bint round_two(double a, double b, Rounding rounding, uint64_t *x) noexcept nogil:
    """round_vector for two cells. False leaves the sample to the general path."""
    # Most imputed haplotypes are certain. No branch here depends on the allele.
    if a * b == 0 and a + b == 1:
        x[0] = <int64_t>a * rounding.one
        return True
    if not (a >= 0 and b >= 0 and fabs(a + b - 1) <= rounding.tolerance):
        return False
    cdef double scale = rounding.one / (a + b)
    a, b = a * scale, b * scale
    cdef int64_t whole_a = <int64_t>a, whole_b = <int64_t>b
    x[0] = whole_a + (<int>(b - whole_b > a - whole_a) < rounding.one - whole_a - whole_b)
    return True


cdef inline bint round_three(
    double a, double b, double c, Rounding rounding, uint64_t *x, uint64_t *y
) noexcept nogil:
    """round_vector for three cells. False leaves the sample to the general path."""
    cdef double total = a + b + c
    # If the sum is 1 and no two cells are both non-zero, the genotype is certain.
    if fabs(total - 1) + fabs(a * b) + fabs((a + b) * c) == 0:
        x[0], y[0] = <int64_t>a * rounding.one, <int64_t>b * rounding.one
        return True
    if not (a >= 0 and b >= 0 and c >= 0 and fabs(total - 1) <= rounding.tolerance):
        return False
    cdef double scale = rounding.one / total
    a, b, c = a * scale, b * scale, c * scale
    cdef int64_t whole_a = <int64_t>a, whole_b = <int64_t>b, whole_c = <int64_t>c
    a, b, c = a - whole_a, b - whole_b, c - whole_c
    cdef int64_t lacking = rounding.one - whole_a - whole_b - whole_c
    # A cell is raised if fewer cells rank before it than there are units to hand out.
    x[0] = whole_a + (<int>(b > a) + <int>(c > a) < lacking)
    y[0] = whole_b + (<int>(a >= b) + <int>(c > b) < lacking)
    return True
