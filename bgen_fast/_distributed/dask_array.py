"""A selection as a dask array. It imports dask, so it is imported only where needed."""

# mypy: allow-untyped-calls

import hashlib
import inspect
import math
from contextlib import suppress
from typing import Any, TypeAlias

import dask.array
import dask.base
import dask.utils
import numpy as np
from dask.blockwise import BlockwiseDep, blockwise
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Selection
from bgen_fast._decode import arrays, outputs
from bgen_fast._distributed.tasks import Chunk, Chunks, Reader, Request, decode_chunk
from bgen_fast._util import arguments
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.errors import BgenError

ChunksLike: TypeAlias = int | str | tuple[Any, ...] | None

CHUNK_BYTES = 1 << 27
# A block is decompressed whole, however few samples are kept. This is a fraction of a second.
CHUNK_GENOTYPES = 1 << 28


class _LazyChunks(BlockwiseDep):
    """Gives each task its chunk when the graph is expanded, which may be on the scheduler."""

    produces_tasks = False

    def __init__(self, chunks: Chunks, numblocks: tuple[int, ...], token: str) -> None:
        self.numblocks = numblocks
        self._chunks = chunks
        self._token = token

    def __getitem__(self, idx: tuple[int, ...]) -> Chunk:
        return self._chunks[idx[0]]

    def __dask_tokenize__(self) -> str:
        return self._token


def to_dask(
    selection: Selection,
    kind: str,
    chunks: ChunksLike,
    threads: int | None,
    options: dict[str, Any],
) -> dask.array.Array:
    if threads is not None:
        threads = resolve_threads(threads)
    selection.check_open()
    request, alleles = _request(selection, kind, options)
    row_shape = () if kind == "phased" else (len(selection.sample_rows), *request.last_axis)
    sizes = _chunk_sizes(selection, chunks, row_shape, request.dtype)
    bounds = np.cumsum((0, *sizes))
    reader = Reader(selection, request, threads)
    token = _token(selection, reader, bounds, alleles)

    name, shared = f"bgen-{kind}-{token}", f"bgen-reader-{token}"
    grid = (sizes, *((length,) for length in row_shape))
    axes = tuple(range(len(grid)))
    tasks = _LazyChunks(Chunks(selection, bounds, alleles), tuple(map(len, grid)), token)
    # The reader poses as an array with no axes, which every release of dask refers to alike.
    layer = blockwise(decode_chunk, name, axes, shared, (), tasks, axes, numblocks={shared: ()})
    layers: dict[str, Any] = {shared: {(shared,): reader}, name: layer}
    graph = HighLevelGraph(layers, {shared: set(), name: {shared}})
    return dask.array.Array(graph, name, grid, meta=np.empty((0,) * len(axes), request.dtype))


def _request(
    selection: Selection, kind: str, given: dict[str, Any]
) -> tuple[Request, NDArray[np.int32] | None]:
    """The checked options, and the alleles if there is one for each variant."""
    arguments.one_of("kind", kind, *outputs.KINDS, "phased")
    known = [*inspect.signature(outputs.KINDS[kind]).parameters][1:] if kind != "phased" else []
    known += ["width"] * (kind in ("probabilities", "haplotypes"))
    for unknown in given.keys() - known:
        allowed = ", ".join(["chunks", "threads", *known])
        raise TypeError(
            f"a lazy array of {kind} has no option {unknown!r}. Its options are {allowed}"
        )
    if kind == "phased":
        return Request(kind, np.dtype(np.bool_), (), {}), None
    options = dict(sorted(given.items()))
    if (width := options.pop("width", None)) is not None:
        width = arguments.positive_count("width", width)
    output = outputs.KINDS[kind](len(selection.rows), **options)
    options.pop("dtype", None)
    alleles = None
    if "allele" in options:
        options["allele"] = output.options[0]
        if isinstance(options["allele"], np.ndarray):
            alleles, options["allele"] = options["allele"], 0
    last_axis = (width or _likely_width(selection, output),) if output.last_axis else ()
    return Request(kind, output.dtype, last_axis, options), alleles


def _likely_width(selection: Selection, output: outputs.Output) -> int:
    """That of diploids, or of the first variant if it is wider."""
    width = arrays.diploid_width(selection, output)
    first = selection.with_variants(range(min(1, len(selection.rows))))
    # A damaged block is for its task to report.
    with suppress(BgenError):
        width = max(width, arrays.full_width(first, output))
    return width


def _chunk_sizes(
    selection: Selection, chunks: ChunksLike, row_shape: tuple[int, ...], dtype: np.dtype[Any]
) -> tuple[int, ...]:
    n_variants = len(selection.rows)
    if isinstance(chunks, tuple | list):
        shape = (n_variants, *row_shape)
        whole = (*chunks, *(-1 for _ in shape[len(chunks) :]))
        sizes, *others = dask.array.core.normalize_chunks(whole, shape, dtype=dtype)
        if any(len(lengths) > 1 for lengths in others):
            raise ValueError(
                "chunks can split only the variant axis, because splitting the samples would "
                "decompress each block repeatedly. Give a number of variants, and rechunk the "
                "result if necessary"
            )
        return tuple(map(int, sizes))
    row_bytes = max(math.prod(row_shape) * dtype.itemsize, 1)
    if chunks is None or chunks == "auto":
        size = min(CHUNK_BYTES // row_bytes, CHUNK_GENOTYPES // max(selection.samples.n_in_file, 1))
    elif isinstance(chunks, str):
        size = dask.utils.parse_bytes(chunks) // row_bytes
    else:
        size = n_variants if chunks == -1 else arguments.positive_count("chunks", chunks)
    size = max(size, 1)
    n_full, rest = divmod(n_variants, size)
    return (size,) * n_full + (rest,) * bool(rest or not n_full)


def _token(selection: Selection, reader: Reader, *more: object) -> str:
    """A digest of all that decides a task's outcome. Credentials can, and can pick the file."""
    facts = [reader.request, reader.threads, selection.rows, selection.sample_rows, *more]
    for part, ticket in zip(selection.parts, reader.tickets, strict=True):
        facts += [ticket[:-1], dask.base.tokenize(ticket.storage_options), part.n_variants]
        if table := part.excerpt:
            is_scattered = table.first_row is None
            facts.append(
                table.locate(range(table.count)).offset if is_scattered else table.first_row
            )
    digest = hashlib.blake2b(digest_size=16)
    for fact in facts:
        content = fact.tobytes() if isinstance(fact, np.ndarray) else ascii(fact).encode()
        digest.update(b"%d:" % len(content))
        digest.update(content)
    return digest.hexdigest()
