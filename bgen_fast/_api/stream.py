"""Reads BGEN data that cannot seek, in batches."""

import math
from collections.abc import Generator, Iterator
from typing import BinaryIO

from bgen_fast._api.view import Bgen
from bgen_fast._dataset.file import BgenFile, FileOptions, LentFile
from bgen_fast._dataset.selection import Part, Selection
from bgen_fast._docstrings import documented
from bgen_fast._format.faults import Fault, too_few_variants
from bgen_fast._format.header import Header
from bgen_fast._format.pipe import Pipe, Received
from bgen_fast._index.table import ColumnTable
from bgen_fast._io.locations import PathLike, as_location
from bgen_fast._native.core.status import Status
from bgen_fast._util.arguments import positive_count
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.errors import warn
from bgen_fast._util.generators import guarded

BATCH_GENOTYPES = 1 << 23
BATCH_VARIANTS = 1 << 14
BATCH_BYTES = 1 << 24


@documented
class Stream(Iterator[Bgen]):
    """The iterator of batches that `stream` returns. Each batch is a `Bgen`.

    Attributes
    ----------
    header : Header
        The header of the stream.
    empty : Bgen
        A view with the stream's samples and no variants.

    Examples
    --------
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
    >>> with open("cohort.bgen", "rb") as file:
    ...     batches = bgen_fast.stream(file)
    ...     print(batches.header.n_variants, batches.empty.samples[0])
    20 s0
    """

    __module__ = "bgen_fast"

    def __init__(self, empty: Bgen, batches: Generator[Bgen, None, None]) -> None:
        self.empty = empty
        self.header: Header = empty.header
        self._batches = batches

    def __next__(self) -> Bgen:
        return next(self._batches)

    def close(self) -> None:
        """Stop reading. The file stays open, and the batches that were read stay valid.

        Examples
        --------
        >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
        >>> with open("cohort.bgen", "rb") as file:
        ...     batches = bgen_fast.stream(file, 5)
        ...     first = next(batches)
        ...     batches.close()
        >>> first.dosages().shape, list(batches)
        ((5, 100), [])
        """
        self._batches.close()


@documented
def stream(
    binary_file: BinaryIO,
    batch_size: int | None = None,
    *,
    sample_path: PathLike | None = None,
    threads: int | None = None,
    strict: bool = True,
) -> Stream:
    """Read BGEN data from a pipe, or from any binary file object, in batches.

    The header is read at once. Each batch holds its own bytes, so it stays valid after the next
    batch arrives. Offsets, and variant numbers in errors, count from the start of the stream.

    Parameters
    ----------
    binary_file : binary file object
        The source, such as ``sys.stdin.buffer``. It need not be seekable.
    batch_size : int, optional
        The number of variants in each batch. The default is about 32 MB of dosages.
    sample_path : str or path-like, optional
        A sample file, as in `open`.
    {threads}
    {strict}

    Returns
    -------
    Stream
        An iterator of `Bgen` views.

    Raises
    ------
    BgenError
        If the stream ends early. Its complete variants are yielded first.

    See Also
    --------
    open : Open a file or a URL.

    Examples
    --------
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
    >>> with open("cohort.bgen", "rb") as file:
    ...     print([batch.shape for batch in bgen_fast.stream(file, 15)])
    [(15, 100), (5, 100)]
    """
    n_threads = resolve_threads(threads)
    if batch_size is not None:
        batch_size = positive_count("batch_size", batch_size)
    samples = None if sample_path is None else as_location(sample_path, "sample_path")
    pipe = Pipe(binary_file)
    file = BgenFile(FileOptions("", samples, False, strict=bool(strict)), pipe.data)
    whole = Selection.of_files([file], n_threads)
    return Stream(_batch(whole, pipe.take(0, 0), 0), _batches(pipe, whole, batch_size, strict))


@guarded
def _batches(
    pipe: Pipe, whole: Selection, batch_size: int | None, strict: bool
) -> Generator[Bgen, None, None]:
    header = pipe.data.header
    enough_bytes = math.inf if batch_size else BATCH_BYTES
    fitting = min(BATCH_GENOTYPES // (header.n_samples + 1), BATCH_VARIANTS)
    batch_size = batch_size or max(fitting, whole.threads)
    while (first := pipe.n_read) < header.n_variants:
        received = pipe.take(min(batch_size, header.n_variants - first), enough_bytes)
        if pipe.n_read > first:
            yield _batch(whole, received, first)
        if received.records.fault:
            _end_early(pipe, received.records.fault, strict)
            return
        del received
    if not pipe.at_end():
        warn(
            f"{pipe.name} goes on after the {header.n_variants:,} variants that its header counts; "
            "the rest is not read. If the rest holds variants, the program that wrote the file did "
            "not count them."
        )


def _batch(whole: Selection, received: Received, first_row: int) -> Bgen:
    file = LentFile(whole.parts[0].file, received.source)
    arrays = ColumnTable.arrays_of(received.records.locators, received.records.names)
    return Bgen(whole.with_parts([Part(file, ColumnTable(file.data, arrays, None, first_row))]))


def _end_early(pipe: Pipe, fault: Fault, strict: bool) -> None:
    stated = pipe.data.header.n_variants
    if fault[0] != Status.CUT_SHORT:
        raise pipe.error(fault)
    if strict:
        raise pipe.error(fault) if fault[2] else too_few_variants(pipe.name, stated, pipe.n_read)
    warn(
        f"{pipe.name} holds {pipe.n_read:,} whole variants, though its header says {stated:,}. "
        "Only the whole variants were read."
    )
