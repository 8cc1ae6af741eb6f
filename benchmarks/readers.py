"""Each reader's quickest ways to float32 dosages and probabilities.

A way opens the file and returns a lazy iterator. Its arrays, laid end to end, are the matrix with
variants first. Only the iteration is timed, so a peer that can open a file first does not pay
for parsing sample ids or an index.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import bgen_fast

from .checks import DECODING_TOLERANCE, difference
from .inputs import made, shape_of
from .timing import OURS, Case, Failure, Work

Arrays = Iterator[np.ndarray]
STREAM, MATRIX, PROBABILITIES = "stream", "matrix", "probabilities"
PROBABILITY_MATRIX = "probability matrix"
PROBABILITY_JOBS = (PROBABILITIES, PROBABILITY_MATRIX)
PROBABILITY_BATCH_BYTES = 16 << 20
# Layout 1 rounds three probabilities separately, so formulas for the dosage that are equal when
# they sum to one can differ by this much.
LAYOUT_1_TOLERANCE = 3 / 32768


class Way(NamedTuple):
    """How one reader does one job."""

    reader: str
    job: str
    threads: int
    call: str
    start: Callable[[Path, int], Arrays]
    opens: bool = False  # its timed call includes opening, which would swamp an excerpt's time

    def __str__(self) -> str:
        return f"{self.reader}, {self.call}, threads={self.threads}"

    def case(self, path: Path) -> Case:
        """A pass over the file."""
        return Case(partial(_passing, self, path), self.threads, self.reader)


def disagreement(way: Way, path: Path) -> str:
    """How a way's values differ from those of bgen_fast, or "" if they do not."""
    pieces = [np.array(array).ravel() for array in way.start(path, way.threads)]
    if any(piece.dtype != np.float32 for piece in pieces):
        return "disagrees: not float32"
    with open_ours(path, 1) as bgen:
        expected = bgen.probabilities() if way.job in PROBABILITY_JOBS else bgen.dosages()
        is_loose = bgen.header.layout == 1 and way.job not in PROBABILITY_JOBS
    tolerance = LAYOUT_1_TOLERANCE if is_loose else DECODING_TOLERANCE
    return difference(np.concatenate(pieces), expected.ravel(), tolerance)


def _passing(way: Way, path: Path) -> Work:
    arrays = way.start(path, way.threads)
    n_variants, n_samples = shape_of(path)
    if way.job == MATRIX:
        # A virtual machine's host takes back memory that lies free, which makes the first touch
        # several times slower for whoever comes next. This gives every reader the same start.
        np.empty((n_variants, n_samples), np.float32).reshape(-1)[::1024] = 0

    def work() -> object:
        values, array = 0, None
        for array in arrays:
            values += array.size
        if values < n_variants * n_samples:
            raise ValueError(f"only {values:,} values came out")
        return array  # so that freeing a matrix is not timed

    return work


def _later(function: Callable[[], np.ndarray]) -> Arrays:
    yield function()


def _stacked(start: Callable[[Path, int], Arrays], path: Path, threads: int) -> Arrays:
    rows, shape = start(path, threads), shape_of(path)

    def stack() -> np.ndarray:
        matrix = np.empty(shape, np.float32)
        for number, row in enumerate(rows):
            matrix[number] = row
        return matrix

    return _later(stack)


def open_ours(path: Path, threads: int, **options: Any) -> bgen_fast.Bgen:
    """Open with no index, so that finding the variants is part of the first timed call."""
    return bgen_fast.open(path, threads=threads, index_path=False, **options)


def _our_stream(path: Path, threads: int) -> Arrays:
    bgen = open_ours(path, threads)

    def batches() -> Arrays:
        for _, array in bgen.iter_dosages():
            yield array

    return batches()


def _our_matrix(path: Path, threads: int) -> Arrays:
    return _later(open_ours(path, threads).dosages)


def _our_probabilities(path: Path, threads: int) -> Arrays:
    bgen = open_ours(path, threads)
    step = max(PROBABILITY_BATCH_BYTES // (12 * bgen.n_samples), 1)
    out = np.ones((step, bgen.n_samples, 3), np.float32)
    batches = (bgen[start : start + step] for start in range(0, len(bgen), step))
    return (batch.probabilities(out=out[: len(batch)]) for batch in batches)


def _bgen_dosages(path: Path, threads: int) -> Arrays:
    from bgen import BgenReader

    return (variant.alt_dosage for variant in BgenReader(path))


def _bgen_probabilities(path: Path, threads: int) -> Arrays:
    from bgen import BgenReader

    return (variant.probabilities for variant in BgenReader(path))


def _lazybgen_stream(block_bytes: int, path: Path, threads: int) -> Arrays:
    from lazybgen import BgenReader

    reader = BgenReader(str(path), num_threads=threads)
    block_size = max(block_bytes // (4 * reader.nsamples), threads)
    return (row for _, row in reader.iter_variants(dtype=np.float32, block_size=block_size))


def _lazybgen_matrix(path: Path, threads: int) -> Arrays:
    from lazybgen import BgenReader

    reader = BgenReader(str(path), num_threads=threads)
    return _later(lambda: reader.load_variants(dtype=np.float32)[0].T)


def _snputils_dosages(path: Path, threads: int) -> Arrays:
    from snputils.snp.io.read.bgen import BGENReader

    return _later(partial(BGENReader(path).read_dosage, threads=threads))


def _snputils_probabilities(path: Path, threads: int) -> Arrays:
    from snputils.snp.io.read.bgen import BGENReader

    reader = BGENReader(path)
    return _later(lambda: reader.read(fields=["GP"], threads=threads).calldata_gp)


def _polars_bio_matrix(path: Path, threads: int) -> Arrays:
    from polars_bio import read_bgen_matrix

    return _later(lambda: read_bgen_matrix(str(path), threads=threads).values)


def _genoio_matrix(path: Path, threads: int) -> Arrays:
    import genoio

    dataset = genoio.bgen(path)
    return _later(lambda: dataset.read(dosage="dosage").T)


def _cbgen_probabilities(path: Path, threads: int) -> Arrays:
    from cbgen import bgen_file, bgen_metafile

    file = bgen_file(path)
    with bgen_metafile(made(path.with_name(f"{path.name}.metafile"), file.create_metafile)) as meta:
        parts = [meta.read_partition(part).variants.offset for part in range(meta.npartitions)]
    return (file.read_probability(offset, 32) for offset in np.concatenate(parts).tolist())


def _cbgen_dosages(path: Path, threads: int) -> Arrays:
    # Three columns are genotypes, and four are the alleles of two haplotypes.
    copies = {3: np.float32([0, 1, 2]), 4: np.float32([0, 1, 0, 1])}

    def dosages(table: np.ndarray) -> np.ndarray:
        if table.shape[1] not in copies:
            raise Failure("not measured: it has no dosages, and these are not diploid biallelics")
        return table @ copies[table.shape[1]]

    return map(dosages, _cbgen_probabilities(path, threads))


OUR_STREAM = {
    threads: Way(OURS, STREAM, threads, "iter_dosages", _our_stream) for threads in (1, 2)
}
OUR_MATRIX = {threads: Way(OURS, MATRIX, threads, "dosages", _our_matrix) for threads in (1, 2)}
OUR_PROBABILITIES = Way(OURS, PROBABILITIES, 1, "probabilities(out=)", _our_probabilities)

WAYS = [
    *OUR_STREAM.values(),
    *OUR_MATRIX.values(),
    OUR_PROBABILITIES,
    Way("bgen", STREAM, 1, "alt_dosage", _bgen_dosages),
    Way("bgen", MATRIX, 1, "alt_dosage into rows", partial(_stacked, _bgen_dosages)),
    Way("bgen", PROBABILITIES, 1, "probabilities", _bgen_probabilities),
    # Its default block is 256 MB of new memory. Smaller ones are reused by malloc, and quicker.
    *(
        Way("lazybgen", STREAM, n, f"iter_variants by {mb} MB", partial(_lazybgen_stream, mb << 20))
        for n in (1, 2)
        for mb in (4, 16)
    ),
    *(Way("lazybgen", MATRIX, n, "load_variants", _lazybgen_matrix) for n in (1, 2)),
    *(Way("snputils", MATRIX, n, "read_dosage", _snputils_dosages) for n in (1, 2)),
    Way("snputils", PROBABILITY_MATRIX, 1, "read GP", _snputils_probabilities),
    *(Way("polars-bio", MATRIX, n, "read_bgen_matrix", _polars_bio_matrix, True) for n in (1, 2)),
    Way("genoio", MATRIX, 1, "read", _genoio_matrix, True),
    Way("cbgen", STREAM, 1, "read_probability @ copies", _cbgen_dosages),
    Way("cbgen", MATRIX, 1, "read_probability into rows", partial(_stacked, _cbgen_dosages)),
    Way("cbgen", PROBABILITIES, 1, "read_probability", _cbgen_probabilities),
]
