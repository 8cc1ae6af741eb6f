"""numpy's .npy, written a batch at a time."""

import math
import tempfile
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib.format import write_array_header_1_0

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common.names import chunks
from bgen_fast._cli.common.tsv import VariantRows
from bgen_fast._decode.arrays import full_width
from bgen_fast._decode.batches import array_batches
from bgen_fast._decode.outputs import Output

KINDS = ("dosages", "calls", "probabilities", "haplotypes")
# The length of their last axis is known only once every variant has been seen.
TWO_PASS_KINDS = KINDS[2:]
JOINED_BYTES = 1 << 26


def write_npy(
    views: Iterable[Bgen],
    file: BinaryIO,
    table: VariantRows,
    advance: Callable[[int], object],
    output: Output,
    folder: str,
) -> None:
    """There is at least one view, and only one for the kinds that take two passes.

    In Fortran order, each sample's row needs every variant, so the batches wait in `folder`.
    """
    is_fortran = output.order == "F"
    header: dict[str, Any] = {"descr": output.dtype.str, "fortran_order": is_fortran}
    row: tuple[int, ...] = ()
    lengths: list[int] = []
    with tempfile.TemporaryFile(dir=folder) if is_fortran else nullcontext(file) as batches:
        for view in views:
            table.add_view(view, counted=output.options[0] if output.options else None)
            if not row:
                row = (view.n_samples, *_last_axis(view, output))
                write_array_header_1_0(file, header | {"shape": (0, *row)})
            for _, array in array_batches(
                view._selection, output, None, row[1] if row[1:] else None
            ):
                batches.write(array.ravel(output.order).data)
                lengths.append(len(array))
                advance(len(array))
        # numpy pads a C-ordered array's header so that the first axis can grow in place.
        file.seek(0)
        write_array_header_1_0(file, header | {"shape": (sum(lengths), *row)})
        if is_fortran:
            _join_rows(batches, lengths, math.prod(row), output.dtype, file)


def _last_axis(view: Bgen, output: Output) -> tuple[int, ...]:
    if not output.last_axis:
        return ()
    widths = (full_width(chunk, output) for chunk in chunks(view._selection))
    return (max(widths, default=3 if output.last_axis == "G" else 2),)


def _join_rows(
    batches: IO[bytes], lengths: list[int], n_rows: int, dtype: np.dtype[Any], file: BinaryIO
) -> None:
    """Each batch is a C-ordered matrix of `n_rows` rows. Write them side by side."""
    total = sum(lengths)
    step = max(JOINED_BYTES // (total * dtype.itemsize + 1), 1)
    for first in range(0, n_rows, step):
        joined, done = np.empty((min(step, n_rows - first), total), dtype), 0
        for length in lengths:
            batches.seek((done * n_rows + first * length) * dtype.itemsize)
            piece = batches.read(len(joined) * length * dtype.itemsize)
            joined[:, done : done + length] = np.frombuffer(piece, dtype).reshape(-1, length)
            done += length
        file.write(joined.reshape(-1).data)
