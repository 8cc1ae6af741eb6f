"""A BGEN file under construction: records go in order, and the file appears when it is whole."""

import os
import struct
import threading
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from io import FileIO
from typing import Literal, Self

from bgen_fast._io.urls import is_url, redact
from bgen_fast._util.atomic import replacing
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.errors import BgenWarning, printable
from bgen_fast._util.string_column import Texts
from bgen_fast._write.compress import BlockCompressor
from bgen_fast._write.encode import U32_MAX, VARIANT_COUNT_OFFSET, Name, encode_header
from bgen_fast._write.stale import OldIndexes

Bytes = bytes | memoryview

# Small variants are gathered until they are worth a hand-over to a thread and a write.
BATCH_BYTES = 1 << 19
# The time and memory that a variant costs besides its block, as a number of bytes.
VARIANT_OVERHEAD = 1 << 10
# With smaller blocks, threads lose more by passing the GIL around than they gain.
THREADED_BLOCK_BYTES = 1 << 11
# Blocks differ tenfold in cost, so each thread needs a few in hand.
JOBS_PER_THREAD = 4
QUEUED_BYTES = 1 << 28


def output_path(path: str | os.PathLike[str]) -> str:
    """The local file that `path` names, with "~" expanded as it is for reading."""
    name = os.fsdecode(path)
    if is_url(name):
        raise ValueError(
            f"output must be written to a local file, not to a URL such as {redact(name)}. Write "
            "the file locally, then upload it"
        )
    return os.path.expanduser(name)


class BgenOutput:
    """Writes a header, then variants in the order given. A context manager.

    `samples` is the ids to embed or a count. Buffers must not change once handed over.
    Any failure discards the file, so that a gap in it can never be committed.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        samples: int | Sequence[Name] | Texts,
        compressor: BlockCompressor,
        *,
        threads: int | None = None,
        free_data: bytes = b"",
        sized_alleles: bool = False,
    ) -> None:
        self.path = output_path(path)
        self.n_variants = 0
        header = encode_header(
            samples, compressor.layout, compressor.compression, free_data, sized_alleles
        )
        self._compressor = compressor
        self._threads = resolve_threads(threads)
        self._pool = ThreadPoolExecutor(self._threads, "bgen_fast-writer")
        self._queue: deque[tuple[Future[Bytes], int]] = deque()
        self._queued_bytes = 0
        self._batch: list[tuple[Bytes, Bytes]] = []
        self._batch_bytes = 0
        self._lock = threading.RLock()
        self._process = os.getpid()
        self._state: Literal["open", "closed", "failed"] = "open"
        self._old_indexes = OldIndexes(self.path)
        self._lifetime = _output_file(self.path, self._old_indexes)
        self._file = next(self._lifetime)
        self._on_drop = weakref.finalize(self, _dropped, self._lifetime, self.path, self._process)
        self._guarded(_write_all, self._file, header)

    @property
    def closed(self) -> bool:
        """Whether the file has been finished or discarded."""
        return self._state != "open"

    def add_block(self, identity: Bytes, block: Bytes) -> None:
        """Append a variant, given its identifying data and its uncompressed block."""
        self._guarded(self._gather, identity, block)

    def add_job(self, make_records: Callable[[], Bytes], count: int, size: int) -> None:
        """Append the `count` whole variants that a call, run on a thread, returns.

        `size` is about the most memory that the call needs. BATCH_BYTES is a good amount.
        """
        self._guarded(self._add_job, make_records, count, size)

    def finish(self, stacklevel: int = 1) -> None:
        """Put the file in place, and warn of old indexes `stacklevel` frames above the caller."""
        with self._lock:
            if self._state == "closed":
                return
            self._guarded(self._commit)
        for notice in self._old_indexes.notices():
            warnings.warn(notice, BgenWarning, stacklevel=stacklevel + 2)

    def discard(self) -> None:
        """Remove the unfinished file. An existing file stays as it was."""
        with self._lock:
            self._state = "closed"
            self._on_drop.detach()
            self._lifetime.close()
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._queue.clear()
            self._batch = []

    def require_open(self) -> None:
        """Raise unless variants can be added."""
        if self._state == "closed":
            raise ValueError(f"{printable(self.path)} is closed")
        if self._state == "failed":
            raise ValueError(f"{printable(self.path)} was discarded after an earlier failure")
        if os.getpid() != self._process:
            raise ValueError(f"only the process that began {printable(self.path)} can write it")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.finish(stacklevel=2)
        else:
            self.discard()

    def _guarded(self, step: Callable[..., None], *arguments: object) -> None:
        with self._lock:
            self.require_open()
            try:
                step(*arguments)
            except BaseException as error:
                self.discard()
                self._state = "failed"
                if isinstance(error, OSError) and error.errno and not error.filename:
                    error.filename = self.path
                raise

    def _count(self, count: int) -> None:
        self.n_variants += count
        if self.n_variants > U32_MAX:
            raise ValueError(f"a BGEN file holds at most {U32_MAX:,} variants")

    def _gather(self, identity: Bytes, block: Bytes) -> None:
        self._count(1)
        self._batch.append((identity, block))
        self._batch_bytes += len(identity) + len(block) + VARIANT_OVERHEAD
        if self._batch_bytes >= BATCH_BYTES:
            self._submit_batch()

    def _add_job(self, make_records: Callable[[], Bytes], count: int, size: int) -> None:
        self._count(count)
        self._submit_batch()
        self._submit(make_records, size, threaded=True)

    def _submit_batch(self) -> None:
        batch, size = self._batch, self._batch_bytes
        if batch:
            self._batch, self._batch_bytes = [], 0
            block_bytes = sum(len(block) for _, block in batch)
            threaded = block_bytes >= THREADED_BLOCK_BYTES * len(batch)
            self._submit(partial(_records, batch, self._compressor), size, threaded)

    def _submit(self, make_records: Callable[[], Bytes], size: int, threaded: bool) -> None:
        if self._threads == 1 or not (threaded or self._queue):
            _write_all(self._file, make_records())
            return
        self._queue.append((self._pool.submit(make_records), size))
        self._queued_bytes += size
        while self._queue and (
            self._queue[0][0].done()
            or len(self._queue) > JOBS_PER_THREAD * self._threads
            or self._queued_bytes > QUEUED_BYTES
        ):
            self._write_oldest()

    def _write_oldest(self) -> None:
        job, size = self._queue.popleft()
        self._queued_bytes -= size
        _write_all(self._file, job.result())

    def _commit(self) -> None:
        self._submit_batch()
        while self._queue:
            self._write_oldest()
        self._pool.shutdown()
        self._file.seek(VARIANT_COUNT_OFFSET)
        _write_all(self._file, struct.pack("<I", self.n_variants))
        next(self._lifetime, None)
        self._on_drop.detach()
        self._state = "closed"


def _records(batch: list[tuple[Bytes, Bytes]], compressor: BlockCompressor) -> bytes:
    return b"".join([part for identity, block in batch for part in (identity, compressor(block))])


def _write_all(file: FileIO, data: Bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def _output_file(path: str, old_indexes: OldIndexes) -> Generator[FileIO, None, None]:
    """Yield the temporary file. Resuming the generator commits it; closing it discards it."""
    target = os.path.realpath(path)
    written = None
    try:
        with replacing(path) as temporary:
            # Unbuffered, so that a forked child has nothing of the parent's to flush.
            with FileIO(temporary, "w") as file:
                yield file
                written = os.fstat(file.fileno())
            old_indexes.set_aside()
    except BaseException:
        # Ctrl-C can arrive just after the rename, and then the indexes really are stale.
        if written and not (os.path.exists(target) and os.path.samestat(written, os.stat(target))):
            old_indexes.put_back()
        raise


def _dropped(lifetime: Generator[FileIO, None, None], path: str, process: int) -> None:
    lifetime.close()
    if os.getpid() == process:
        message = f"{printable(path)} was not written: its writer was never closed"
        warnings.warn(message, BgenWarning, stacklevel=1)
