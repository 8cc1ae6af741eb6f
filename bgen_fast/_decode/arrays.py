"""Decodes a selection into one array."""

import math
import os
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.driver import chunk_size, decode_into
from bgen_fast._decode.outputs import Order, Output
from bgen_fast._format.faults import TooNarrowError
from bgen_fast._format.header import DAMAGED
from bgen_fast._native.core.block import MOST_GENOTYPES
from bgen_fast._native.core.runs import Samples
from bgen_fast._native.core.sink import Sink
from bgen_fast._native.sinks import dense
from bgen_fast._native.sinks.block_survey import SURVEY_COLUMNS, Survey
from bgen_fast._util import arguments
from bgen_fast._util.arguments import FLOATS
from bgen_fast._util.errors import BgenError
from bgen_fast._util.rows import Integers, extremes
from bgen_fast._util.wording import either, with_marks

# From this size on, the header's counts are confirmed before memory is taken on their word.
LARGE_RESULT = 1 << 26
USUAL_SAMPLES = 1 << 20
BEYOND_CACHES = 1 << 27
UNCONFIRMED_SAMPLES = 1 << 23


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def allocate(
    selection: Selection, shape: tuple[int, ...], dtype: np.dtype[Any], order: Order = "C"
) -> NDArray[Any]:
    size = math.prod(shape) * dtype.itemsize
    if size >= LARGE_RESULT:
        confirm_counts(selection)
    # The system may grant more than it has, and then kill the process that fills it.
    if size < LARGE_RESULT or size <= physical_memory():
        try:
            return np.empty(shape, dtype, order)
        except MemoryError:
            pass
    message = (
        f"the result, {' x '.join(f'{length:,}' for length in shape)} {dtype}, takes "
        f"{size / 2**30:,.1f} GiB, which is more than the available memory. Select fewer variants "
        "or samples"
    )
    others = either(
        ", read the data in batches with iter_dosages(), or summarise the data with stats(), dot() "
        "or score()"
    )
    raise with_marks(MemoryError(message + others))


def confirm_samples(selection: Selection) -> None:
    """Before memory is taken for each sample, check an unusual number of them against a block."""
    n_samples = selection.samples.n_in_file
    if n_samples <= USUAL_SAMPLES or any(p.file.data.is_confirmed for p in selection.parts):
        return
    data = selection.parts[0].file.data
    if selection.starts[-1]:
        first = selection._replace(rows=range(1), samples=Samples(n_samples, None))
        decode_into(first, Sink(first.samples, 1))
    elif n_samples > UNCONFIRMED_SAMPLES and selection.sample_ids.kind == "none":
        raise BgenError(
            f"{data.name}, byte 12: the header says {n_samples:,} samples, and there is no variant "
            f"or id to bear that out. {DAMAGED}"
        )
    elif selection.sample_ids.kind != "none":
        selection.sample_ids.texts  # noqa: B018
    data.is_confirmed = True


def confirm_counts(selection: Selection) -> None:
    """Check the number of samples against a block, and that of variants against the file."""
    confirm_samples(selection)
    decode_into(
        selection.with_variants(range(min(1, len(selection.rows)))), Sink(selection.samples, 1)
    )
    for part, rows, _ in selection.by_file():
        last = extremes(rows)[1]
        part.table.locate(range(last, last + 1))


def decode(
    selection: Selection, output: Output, out: NDArray[Any] | None = None, progress: bool = False
) -> NDArray[Any]:
    if out is not None:
        dtypes = FLOATS if output.dtype.kind == "f" else [output.dtype]
        arguments.check_out(out, selection.shape, dtypes, output.last_axis)
        return _filled(selection, output, out, False, progress)
    if not output.last_axis:
        return decode_new(selection, output, (), progress)
    # Ploidy is known only once a block is decompressed, and is seldom above 2.
    with suppress(TooNarrowError):
        return decode_new(selection, output, (diploid_width(selection, output),), progress)
    return decode_new(selection, output, (full_width(selection, output, progress),), progress)


def decode_new(
    selection: Selection, output: Output, last_axis: tuple[int, ...], progress: bool = False
) -> NDArray[Any]:
    out = allocate(selection, selection.shape + last_axis, output.dtype, output.order)
    return _filled(selection, output, out, True, progress)


def _filled(
    selection: Selection, output: Output, out: NDArray[Any], is_new: bool, progress: bool
) -> NDArray[Any]:
    sink = output.sink(selection.samples, out)
    if out.nbytes >= BEYOND_CACHES:
        # The system leaves new memory in the cache as it clears it, which helps rows in order.
        sink.bypasses_cache = dense.BYPASS_PAYS and not (is_new and out.flags.c_contiguous)
    decode_into(selection, sink, progress)
    return out


def diploid_width(selection: Selection, output: Output) -> int:
    """The length of the last axis that fits the diploids of every variant."""
    if output.last_axis == "Z":
        return 2
    chunk = chunk_size(selection)
    counts = (
        int(part.table.locate(rows).n_alleles.max())
        for start in range(0, len(selection.rows), chunk)
        for part, rows, _ in selection.by_file(start, start + chunk)
    )
    most = max(counts, default=2)
    genotypes = most * (most + 1) // 2 if most * (most + 1) // 2 <= MOST_GENOTYPES else 1
    return max(genotypes, 2 * most) if output.last_axis == "P" else genotypes


def full_width(selection: Selection, output: Output, progress: bool = False) -> int:
    """The length that fits every sample. Finding it takes a pass."""
    found = survey(selection, progress)
    widths = found["max_ploidy" if output.last_axis == "Z" else "n_genotypes"]
    if output.last_axis == "P":
        widths = np.where(found["phased"], found["max_ploidy"] * found["n_alleles"], widths)
        widths = np.maximum(widths, diploid_width(selection, output))
    # A variant above the limit gets its own error when it is reached.
    return int(widths[widths <= MOST_GENOTYPES].max(initial=2 if output.last_axis == "Z" else 1))


def survey(selection: Selection, progress: bool = False) -> dict[str, Integers]:
    """How each variant is encoded."""
    table = np.empty((len(selection.rows), len(SURVEY_COLUMNS)), np.int64)
    decode_into(selection, Survey(selection.samples, table, False), progress)
    return dict(zip(SURVEY_COLUMNS, table.T, strict=True))
