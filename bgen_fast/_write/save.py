"""Saves a selection as a BGEN file, with every stored value as it was."""

import os
import threading
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.file import BgenFile
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.driver import CHUNK_VARIANTS, Feed, LocatedVariants, chunk_size, run_jobs
from bgen_fast._format.data import DataFile
from bgen_fast._io.local import LocalSource
from bgen_fast._io.locations import PathLike, usual_sample_file
from bgen_fast._io.urls import is_url
from bgen_fast._native.core.runs import Samples
from bgen_fast._native.core.sink import Sink
from bgen_fast._native.core.window import Window
from bgen_fast._native.sinks.subset_blocks import Subset
from bgen_fast._native.write import edit_records
from bgen_fast._util.errors import printable
from bgen_fast._util.progress import progress_bar
from bgen_fast._util.rows import Integers, as_array
from bgen_fast._util.string_column import Texts
from bgen_fast._util.wording import either, option, with_marks
from bgen_fast._write.compress import BlockCompressor
from bgen_fast._write.output import (
    THREADED_BLOCK_BYTES,
    VARIANT_OVERHEAD,
    BgenOutput,
    output_path,
)
from bgen_fast._write.sample_file import sample_file_for
from bgen_fast._write.stale import OldIndexes

# A thread's task decompresses, and compresses, about this much at most.
TASK_READ_BYTES = 1 << 24
TASK_BUILT_BYTES = 1 << 21
USUAL_SAMPLE_BYTES = 3
# A variant is rare if it took a byte for this many samples. Its block is then smaller at zstd's
# level 1 than at 3, and zlib's level 7 takes little longer than 6.
RARE_SAMPLES = 24
RARE_LEVELS = {"zlib": 7, "zstd": 1}


class _Batch(NamedTuple):
    """Variants of one file, with the names that the view shows if those may not be the file's."""

    located: LocatedVariants
    names: dict[str, tuple[NDArray[np.uint8], Integers]]


def save(selection: Selection, path: PathLike, always_checksum: bool, progress: bool) -> None:
    target = output_path(path)
    selection.check_open()
    _refuse_inputs(selection, target)
    files = _files_with_variants(selection)
    _check_one_layout(files)
    first = files[0]
    compressions = (data.header.compression for data in files)
    compression = next((name for name in compressions if name != "none"), "none")
    compressor = BlockCompressor(first.header.layout, compression, None, always_checksum)
    builder = _RecordBuilder(selection.samples, compressor)
    output = BgenOutput(
        target,
        _samples_to_embed(selection),
        compressor,
        threads=selection.threads,
        free_data=first.header.free_data,
        sized_alleles=first.start.sized_alleles,
    )
    try:
        inputs = [facts for part in selection.parts for _, facts in _local_inputs(part.file)]
        with (
            sample_file_for(selection, target, inputs),
            progress_bar(progress, len(selection.rows)) as advance,
        ):
            for batches in _tasks(selection, builder, files):
                count = sum(len(located.rows) for located, _ in batches)
                size = sum(builder.memory_for(located) for located, _ in batches)
                output.add_job(partial(builder.records_in_order, batches), count, size)
                advance(count)
            output.finish(stacklevel=2)
    finally:
        output.discard()


class _RecordBuilder:
    """Turns records of the view's files into records of the new one, on any number of threads."""

    def __init__(self, samples: Samples, compressor: BlockCompressor) -> None:
        self._samples = samples
        self._compressor = compressor
        self._rare_compressor = compressor.at_level(RARE_LEVELS.get(compressor.compression))
        self.block_bytes = USUAL_SAMPLE_BYTES * len(samples)
        is_small = self.block_bytes < THREADED_BLOCK_BYTES
        self._turn_to_compress = threading.Lock() if is_small else nullcontext()

    def copies(self, data: DataFile) -> bool:
        """Whether this file's blocks go into the new one as they are."""
        same_samples = self._samples.index is None
        same_codec = data.header.compression == self._compressor.compression
        return same_samples and same_codec and not self._compressor.adds_checksums

    def memory_for(self, located: LocatedVariants) -> int:
        built = 0 if self.copies(located.table.data) else self.block_bytes * len(located.rows)
        return int(located.locators.size.sum()) + built

    def records_in_order(self, batches: list[_Batch]) -> bytes:
        if len(batches) == 1:
            return self._records(batches[0], apart=False)[0]
        records = [record for batch in batches for record in self._records(batch, apart=True)]
        order = np.argsort(np.concatenate([as_array(located.positions) for located, _ in batches]))
        return b"".join(map(records.__getitem__, order.tolist()))

    def _records(self, batch: _Batch, apart: bool) -> list[bytes]:
        """The new records: each on its own if `apart`, else all as one item."""
        data, count = batch.located.table.data, len(batch.located.rows)
        if self.copies(data):
            records = _renamed(_checked_copy(batch.located, Sink(self._samples, count)), batch)
            return edit_records.split_records(records, data.encoding) if apart else [records]
        subset = Subset(self._samples, count)
        records = _renamed(_checked_copy(batch.located, subset), batch)
        identities = edit_records.identities(records, data.encoding, len(self._samples))
        is_rare = batch.located.locators.size * RARE_SAMPLES <= data.header.n_samples
        with self._turn_to_compress:
            built = [
                identity + (self._rare_compressor if rare else self._compressor)(block)
                for identity, rare, block in zip(
                    identities, is_rare.tolist(), subset.hand_over(), strict=True
                )
            ]
        return built if apart else [b"".join(built)]


def _tasks(
    selection: Selection, builder: _RecordBuilder, files: list[DataFile]
) -> Iterator[list[_Batch]]:
    """Each holds the next few variants of the selection, file by file."""
    step = TASK_READ_BYTES // (USUAL_SAMPLE_BYTES * selection.samples.n_in_file + VARIANT_OVERHEAD)
    if not all(map(builder.copies, files)):
        step = min(step, TASK_BUILT_BYTES // (builder.block_bytes + VARIANT_OVERHEAD))
    step, total = max(step, 1), len(selection.rows)
    feed = Feed(selection, chunk_size(selection))
    for start in range(0, total, step):
        yield [
            _Batch(located, _shown_names(located))
            for located in feed.until(min(start + step, total))
        ]


def _shown_names(located: LocatedVariants) -> dict[str, tuple[NDArray[np.uint8], Integers]]:
    if located.table.index is None:
        return {}
    if located.locators.alleles is None and not located.table.data.source.is_remote:
        located.table.confirm_alleles(located.rows)
    return {
        column: located.table.texts(column, located.rows).pack()
        for column in edit_records.NAME_COLUMNS
    }


def _checked_copy(located: LocatedVariants, sink: Sink) -> bytes:
    """The records end to end. It is the copy that is checked, and that the sink gets."""
    sizes = located.locators.size
    records, failure = edit_records.copy_records(located.window, located.places, sizes)
    if failure:
        raise located.table.error(int(located.rows[failure[0]]), failure[1])
    copy = located._replace(
        window=Window.of_buffer(records), places=sizes.cumsum() - sizes, positions=range(len(sizes))
    )
    run_jobs([(copy.job(sink), located)], 1)
    return records


def _renamed(records: bytes, batch: _Batch) -> bytes:
    table = batch.located.table
    for column, names in batch.names.items():
        records, unfit = edit_records.renamed(records, table.data.encoding, column, *names)
        if unfit is not None:
            reason = (
                "names in layout 0 cannot be changed"
                if table.data.header.layout == 0
                else "that name is too long for a BGEN file"
            )
            message = (
                f"{table.place(int(batch.located.rows[unfit]))}: the index {table.index} gives "
                f"this variant another {column}, and {reason}. Open the file with "
                f"{option('index_path', False)} to write the names stored in the BGEN file."
            )
            raise with_marks(ValueError(message))
    return records


def _files_with_variants(selection: Selection) -> list[DataFile]:
    """In the order in which they were opened; the first file if the selection is empty."""
    files = [part.file.data for part in selection.parts]
    if len(files) == 1:
        return files
    used = {
        own.part.file.data
        for start in range(0, len(selection.rows), CHUNK_VARIANTS)
        for own in selection.by_file(start, start + CHUNK_VARIANTS)
    }
    return [data for data in files if data in used] or files[:1]


def _check_one_layout(files: list[DataFile]) -> None:
    layouts = [
        f"layout {data.header.layout}{' with allele lengths' * data.start.sized_alleles}"
        for data in files
    ]
    for data, layout in zip(files, layouts, strict=True):
        if layout != layouts[0]:
            message = (
                f"{files[0].name} has {layouts[0]} and {data.name} has {layout}, and one file "
                "cannot hold both exactly. Write each file's variants to a separate "
                f"file{either(', or pass probabilities() to a Writer')}."
            )
            raise with_marks(ValueError(message))


def _samples_to_embed(selection: Selection) -> int | Texts:
    ids = selection.sample_ids
    if ids.kind == "none":
        return len(selection.sample_rows)
    return (ids.stored if ids.kind == "bgen" else ids.texts).take(selection.sample_rows)


def _refuse_inputs(selection: Selection, target: str) -> None:
    harms = dict.fromkeys(OldIndexes(target).paths, "set aside") | {target: "replace"}
    at_risk = [(os.stat(path), harm) for path, harm in harms.items() if os.path.exists(path)]
    for part in selection.parts if at_risk else ():
        for name, facts in _local_inputs(part.file):
            for other, harm in at_risk:
                if os.path.samestat(facts, other):
                    raise ValueError(
                        f"writing {printable(target)} would {harm} {name}, which this view "
                        "reads. Write to another name."
                    )


def _local_inputs(file: BgenFile) -> Iterator[tuple[str, os.stat_result]]:
    source, options = file.data.source, file.options
    if isinstance(source, LocalSource):
        # An open file may have been renamed.
        yield source.name, source.facts
    locations = [options.location, *([file.index[0]] if file.index else [])]
    if options.location and (file.sample_ids.kind != "none" or options.sample_path):
        locations.append(options.sample_path or usual_sample_file(options.location))
    for location in locations:
        if is_url(location):
            # The last link of a URL may be a file on this machine.
            last = location.rpartition("::")[2].removeprefix("file://").removeprefix("local://")
            location = os.path.expanduser(last)
        if os.path.exists(location):
            yield printable(location), os.stat(location)
