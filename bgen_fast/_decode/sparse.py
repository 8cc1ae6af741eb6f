"""Decodes a selection into compressed sparse rows."""

from collections.abc import Generator
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.arrays import LARGE_RESULT, physical_memory
from bgen_fast._decode.batches import decoded_ahead
from bgen_fast._decode.driver import chunk_size
from bgen_fast._docstrings import documented
from bgen_fast._genetics.dosage_rule import DosageRule
from bgen_fast._native.sinks.sparse_rows import SparseRows
from bgen_fast._util.rows import Integers

if TYPE_CHECKING:
    import scipy.sparse

# A row's size is known only once it is decoded. So variants are decoded in steps, which are joined
# until they make a batch. A step would take from the first to the second of these if no dosage
# were 0, and is the longer the emptier the rows before it were.
SHORT_STEP_BYTES = 1 << 24
LONG_STEP_BYTES = 1 << 28
BATCH_ENTRIES = 1 << 18
LARGEST_INT32 = 2**31 - 1


@documented
class SparseDosages(NamedTuple):
    """The pair that `Bgen.sparse_dosages` returns.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array
        The dosages, with a row for each variant. Its indices are sorted, and it stores no zeros.
    allele : ndarray of int32
        The number of the allele that each row counts.

    Examples
    --------
    {example_file}
    >>> bgen.sparse_dosages().allele
    array([1, 1], dtype=int32)
    """

    matrix: "scipy.sparse.csr_array"
    allele: NDArray[np.int32]


SparseDosages.__module__ = "bgen_fast"


class CsrArrays(NamedTuple):
    data: NDArray[Any]
    indices: NDArray[Any]
    counts: Integers  # of each row's entries
    allele: NDArray[np.int32]

    def with_scipy(self, n_samples: int) -> SparseDosages:
        from scipy.sparse import csr_array

        arrays = self.data, self.indices, row_bounds(self.counts, self.indices.dtype)
        matrix = csr_array(arrays, shape=(len(self.counts), n_samples))
        matrix.has_canonical_format = True
        return SparseDosages(matrix, self.allele)


def index_type(*largest: int) -> np.dtype[Any]:
    return np.dtype(np.int32 if max(largest) <= LARGEST_INT32 else np.int64)


def row_bounds(counts: Integers, dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.concatenate([[0], counts.cumsum()]).astype(dtype)


def sparse_dosages(
    selection: Selection, dtype: np.dtype[Any], rule: DosageRule, progress: bool
) -> CsrArrays:
    sinks, n_entries = [], 0
    with closing(_steps(selection, None, dtype, rule, progress)) as steps:
        for sink in steps:
            sinks.append(sink)
            n_entries += int(sink.counts.sum())
            size = n_entries * (dtype.itemsize + index_type(n_entries).itemsize)
            if size >= LARGE_RESULT and size > physical_memory():
                raise MemoryError(
                    f"the sparse matrix has over {n_entries:,} entries, which need more memory "
                    "than there is. Leave out common variants, or use iter_sparse_dosages()"
                )
    return _joined(sinks, selection, dtype)


def sparse_batches(
    selection: Selection,
    batch_size: int | None,
    dtype: np.dtype[Any],
    rule: DosageRule,
    progress: bool,
) -> Generator[tuple[Selection, CsrArrays], None, None]:
    sinks: list[SparseRows] = []
    start = stop = n_entries = 0
    failure = None
    most_variants = batch_size or chunk_size(selection)
    with closing(_steps(selection, batch_size, dtype, rule, progress)) as steps:
        while stop < len(selection.rows) and failure is None:
            start, n_entries = stop, 0
            try:
                for sink in steps:
                    sinks.append(sink)
                    stop += sink.n_rows
                    n_entries += int(sink.counts.sum())
                    if n_entries >= BATCH_ENTRIES or stop - start >= most_variants:
                        break
            except Exception as error:
                failure = error  # The steps before it are handed out first.
            if sinks:
                yield selection.with_variants(range(start, stop)), _joined(sinks, selection, dtype)
                sinks.clear()
    if failure:
        raise failure


def _steps(
    selection: Selection,
    batch_size: int | None,
    dtype: np.dtype[Any],
    rule: DosageRule,
    progress: bool,
) -> Generator[SparseRows, None, None]:
    def begin(start: int, stop: int) -> tuple[SparseRows, SparseRows]:
        sink = SparseRows(selection.samples, stop - start, dtype, *rule.sliced(start, stop))
        return sink, sink

    full_row = len(selection.sample_rows) * (dtype.itemsize + 4) + 1
    shortest, longest = (
        batch_size or max(min(size // full_row, chunk_size(selection) // 4), selection.threads)
        for size in (SHORT_STEP_BYTES, LONG_STEP_BYTES)
    )
    step = shortest
    with closing(decoded_ahead(selection, lambda: step, 1, begin, progress)) as steps:
        for _, sink in steps:
            fitting = BATCH_ENTRIES * sink.n_rows // (int(sink.counts.sum()) + 1)
            step = max(min(fitting, 2 * step, longest), shortest)
            yield sink


def _joined(sinks: list[SparseRows], selection: Selection, dtype: np.dtype[Any]) -> CsrArrays:
    counts = np.concatenate([np.empty(0, np.int64), *(sink.counts for sink in sinks)])
    allele = np.concatenate([np.empty(0, np.int32), *(sink.counted for sink in sinks)])
    total = int(counts.sum())
    data = np.empty(total, dtype)
    indices = np.empty(total, index_type(total, len(counts), len(selection.sample_rows)))
    start = 0
    for sink in sinks:
        start = sink.move_into(data, indices, start)
    return CsrArrays(data, indices, counts, allele)
