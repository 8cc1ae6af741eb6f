"""Correlations between variants, without holding their dosages.

A first pass gives each variant's mean and its part along the covariates. Rare variants are then
kept as their carriers and multiplied in float64. The others are decoded for a block of samples at
a time, centred, and multiplied by BLAS in short stretches that are added up in float64.

Where the samples of a variant differ in ploidy, its ploidies are covariates of that variant.
"""

import platform
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bgen_fast._dataset.labels import aligned, with_indicators
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode import arrays, outputs, reductions
from bgen_fast._decode.sparse import sparse_batches
from bgen_fast._genetics.dosage_rule import Allele, DosageRule, can_flip
from bgen_fast._genetics.ploidy_patterns import Ploidies, by_ploidy
from bgen_fast._native.sinks.sparse_products import PANEL, TILE, TiledRows
from bgen_fast._util.arguments import finite_matrix
from bgen_fast._util.progress import progress_bar
from bgen_fast._util.projection import UNEXPLAINED, Floats, centred, orthonormal_basis
from bgen_fast._util.rows import Integers

# A carrier costs some tens of times what BLAS takes for a sample.
SPARSE_SHARE = 0.05
BLOCK_BYTES = 160 << 20
# With many dense rows, a block may be this many times their part of the result.
BLOCKS_A_RESULT = 8
STRETCH = 8 * TILE
FINISHED_ROWS = 256
# On some ARM64 CPUs, such as the Apple M4, OpenBLAS gives wrong float32 products with no error:
# https://github.com/OpenMathLib/OpenBLAS/issues/5873. Its float64 products are right there.
LEAST_PRECISION = np.float32 if platform.machine() == "x86_64" else np.float64


class _Carriers(NamedTuple):
    """The rows that are kept sparse."""

    rows: Integers
    x: Floats
    position: NDArray[np.uint16]
    bounds: Integers


def ld(
    selection: Selection,
    covariates: ArrayLike | None,
    dtype: np.dtype[Any],
    allele: Allele,
    progress: bool,
) -> NDArray[Any]:
    n_variants, n_samples = selection.shape
    precision = np.promote_types(dtype, LEAST_PRECISION)
    _check_size(n_variants, dtype, precision)
    given = np.empty((0, n_samples))
    if covariates is not None:
        covariates = with_indicators(aligned(covariates, selection, "sample", "covariates"))
        given = np.atleast_2d(finite_matrix("covariates", covariates, n_samples, "sample").T)
    basis = orthonormal_basis(centred(given))[0]
    stats = reductions.stats(selection, DosageRule(allele, "mean", False), basis.T, progress)
    assert stats.dot is not None and stats.is_diploid is not None
    alleles = _numbered(selection, allele)
    read = partial(_varying_ploidies, selection)
    patterns = list(by_ploidy(np.flatnonzero(~stats.is_diploid), n_samples, read))
    is_plain = np.ones(n_variants, bool)
    for rows, _ in patterns:
        is_plain[rows] = False
    may_flip = can_flip(selection.numbers("n_alleles"), selection.layouts())
    is_flipped = may_flip & (stats.is_diploid | ~is_plain) & (stats.frequency > 0.5)
    signs = np.where(is_flipped, -1.0, 1.0)
    means = np.where(is_flipped, 2 - stats.mean, stats.mean)
    alleles = np.where(is_flipped, 1 - alleles, alleles).astype(np.int32)
    has_missing = stats.n_called < n_samples
    rows = np.flatnonzero(is_plain)
    along = (stats.dot * signs[:, None])[rows]
    fits = [_Fitted(rows, means[rows], along, basis, has_missing[rows])] if len(rows) else []
    fits += [_with_ploidy(selection, *some, given, alleles, has_missing) for some in patterns]
    for fit in fits:
        means[fit.rows] = fit.means

    # A row can stay sparse only if the other rows have had all of its covariates taken out.
    may_be_sparse = is_plain | (len(fits) == 1)
    varies = stats.variance > 0
    fewest = means * stats.n_called / 2 + n_samples - stats.n_called
    rare = np.flatnonzero(varies & may_be_sparse & (fewest <= SPARSE_SHARE * n_samples / 2))
    carriers = _carriers(selection, rare, alleles, "mean" if len(rows) else "expected", progress)
    is_dense = varies.copy()
    is_dense[carriers.rows] = False
    dense_fits = [fit.take(is_dense[fit.rows]) for fit in fits]
    dense = np.concatenate([np.arange(0), *(fit.rows for fit in dense_fits)])

    # Dense rows come first, and only the lower triangle is filled.
    order = np.concatenate([dense, carriers.rows])
    sums = np.zeros((len(order), len(order)))
    sparse = TiledRows(carriers.x, carriers.position, carriers.bounds, sums)
    for tile in range(carriers.bounds.shape[1] - 1):
        sparse.add_pairs(tile)
    view = selection.with_variants(dense)
    with ThreadPoolExecutor(selection.threads) as pool:
        crossed = partial(_add_crossed, pool, sparse) if len(carriers.rows) else None
        _add_dense(view, alleles[dense], precision, dense_fits, sums, crossed, progress)
    explained = np.empty((0, 0))
    if len(carriers.rows):
        fit = fits[0].take(np.isin(fits[0].rows, carriers.rows))
        explained = np.column_stack([fit.means * np.sqrt(n_samples), fit.along])
    for start in range(0, len(explained), FINISHED_ROWS):
        some = explained[start : start + FINISHED_ROWS]
        sums[len(dense) + start :][: len(some), len(dense) :] -= some @ explained.T

    # What the covariates leave of a variant must stand clear of the rounding.
    least = UNEXPLAINED * (stats.variance * stats.n_called)[order]
    lengths = np.sqrt(np.where(sums.diagonal() > least, sums.diagonal(), np.nan))
    return _correlations(
        sums, signs[order] / lengths, order, np.full((n_variants,) * 2, np.nan, dtype)
    )


def _check_size(n_variants: int, dtype: np.dtype[Any], precision: np.dtype[Any]) -> None:
    size = n_variants**2 * dtype.itemsize
    needed = size + n_variants**2 * (8 + precision.itemsize)
    if needed > arrays.physical_memory():
        raise MemoryError(
            f"the LD matrix, {n_variants:,} x {n_variants:,} {dtype}, takes {size / 2**30:,.1f} "
            f"GiB, and {needed / 2**30:,.1f} GiB while it is computed, which is more than the "
            "available memory. Select a smaller region"
        )


def _numbered(selection: Selection, allele: Allele) -> NDArray[np.int32]:
    if isinstance(allele, str):
        rules = (DosageRule(number, "mean", False) for number in (0, 1))
        first, second = (reductions.stats(selection, rule, None, False).mean for rule in rules)
        return np.where(first < second, 0, 1).astype(np.int32)
    return np.broadcast_to(allele, len(selection.rows)).astype(np.int32)


def _varying_ploidies(selection: Selection, rows: Integers) -> Iterator[Ploidies | None]:
    """None for a variant whose called samples all have the same ploidy."""
    view = selection.with_variants(rows)
    ploidies = arrays.decode(view, outputs.ploidy(len(rows)))
    for ploidy, is_missing in zip(
        ploidies, arrays.decode(view, outputs.missing(len(rows))), strict=True
    ):
        mask = is_missing * np.uint8(255)
        varies = (ploidy | mask).min(initial=255) < (ploidy & ~mask).max(initial=0)
        yield ploidy if varies else None


def _with_ploidy(
    selection: Selection,
    rows: Integers,
    ploidy: Ploidies,
    covariates: Floats,
    alleles: NDArray[np.int32],
    has_missing: NDArray[np.bool_],
) -> "_Fitted":
    """As in a scan, a missing call is the mean for its ploidy, and ploidy 0 takes no part."""
    levels = np.unique(ploidy)[1:, None] == ploidy
    basis = orthonormal_basis(centred(np.vstack([levels, covariates * (ploidy > 0)])))[0]
    columns = np.vstack([np.full(len(ploidy), 1 / len(ploidy)), basis]).T
    rule = DosageRule(alleles[rows], "expected", False)
    stats = reductions.stats(selection.with_variants(rows), rule, columns, False)
    assert stats.dot is not None
    return _Fitted(rows, stats.dot[:, 0], stats.dot[:, 1:], basis, has_missing[rows], ploidy)


def _carriers(
    selection: Selection, rare: Integers, alleles: NDArray[np.int32], missing: str, progress: bool
) -> _Carriers:
    """Those of the `rare` variants that turn out to have few dosages other than 0."""
    n_samples = len(selection.sample_rows)
    edges = np.arange(0, n_samples + TILE, TILE)
    rows, x, position, bounds = [], [np.empty(0)], [np.empty(0, np.uint16)], []
    rule = DosageRule(alleles[rare], missing, False)
    batches = sparse_batches(selection.with_variants(rare), None, np.dtype(float), rule, progress)
    numbers, n_entries = iter(rare.tolist()), 0
    with closing(batches):
        for _, batch in batches:
            is_kept = batch.counts <= SPARSE_SHARE * n_samples
            for indices, kept in zip(
                np.split(batch.indices, batch.counts.cumsum()), is_kept, strict=False
            ):
                row = next(numbers)
                if kept:
                    rows.append(row)
                    bounds.append(n_entries + indices.searchsorted(edges))
                    n_entries += len(indices)
            entries = np.repeat(is_kept, batch.counts)
            x.append(batch.data[entries])
            position.append((batch.indices[entries] % TILE).astype(np.uint16))
    tiled = np.array(bounds, np.int64).reshape(len(rows), len(edges))
    return _Carriers(np.array(rows, np.int64), np.concatenate(x), np.concatenate(position), tiled)


class _Fitted(NamedTuple):
    """What the mean and the covariates explain of the rows that have the same covariates."""

    rows: Integers
    means: Floats
    along: Floats
    basis: Floats
    has_missing: NDArray[np.bool_]
    ploidy: Ploidies | None = None  # if it differs between samples

    def take(self, kept: NDArray[np.bool_]) -> "_Fitted":
        rows, means, along, basis, has_missing, ploidy = self
        return _Fitted(rows[kept], means[kept], along[kept], basis, has_missing[kept], ploidy)

    def take_out(self, block: NDArray[Any], start: int) -> None:
        block -= self.means[:, None].astype(block.dtype)
        # A missing call lies this many means from the mean.
        offsets: Any = 0
        if self.ploidy is not None and self.has_missing.any():
            offsets = self.ploidy[start : start + block.shape[1]] / self.ploidy.mean() - 1
        for row in np.flatnonzero(self.has_missing):
            np.copyto(block[row], self.means[row] * offsets, where=np.isnan(block[row]))
        along = self.along.astype(block.dtype)
        for first in range(0, block.shape[1] if len(self.basis) else 0, TILE):
            tile = block[:, first : first + TILE]
            tile -= along @ self.basis[:, start + first :][:, : tile.shape[1]].astype(block.dtype)


def _add_dense(
    view: Selection,
    alleles: NDArray[np.int32],
    dtype: np.dtype[Any],
    fits: list[_Fitted],
    sums: Floats,
    add_crossed: Callable[[NDArray[Any], int], None] | None,
    progress: bool,
) -> None:
    n_rows, n_samples = view.shape
    if not n_rows:
        return
    room = max(BLOCK_BYTES, min(BLOCKS_A_RESULT * 8 * n_rows**2, arrays.physical_memory() // 8))
    n_blocks = -(-n_rows * n_samples * dtype.itemsize // room)
    step = -(-n_samples // (n_blocks * TILE)) * TILE
    buffer = np.empty(n_rows * min(step, n_samples), dtype)
    with progress_bar(progress, n_samples, "samples") as advance:
        for start in range(0, n_samples, step):
            some = view.with_samples(range(start, min(start + step, n_samples)))
            block = buffer[: n_rows * len(some.sample_rows)].reshape(some.shape)
            arrays.decode(some, outputs.dosages(n_rows, allele=alleles), block)
            parts = np.split(block, np.cumsum([len(fit.rows) for fit in fits]))
            for fit, part in zip(fits, parts, strict=False):
                fit.take_out(part, start)
            if add_crossed:
                add_crossed(block, start)
            for first in range(0, block.shape[1], STRETCH):
                stretch = block[:, first : first + STRETCH]
                # numpy sees a matrix and its own transpose, and has BLAS compute one triangle.
                sums[:n_rows, :n_rows] += stretch @ stretch.T
            advance(block.shape[1])


def _add_crossed(
    pool: ThreadPoolExecutor, sparse: TiledRows, block: NDArray[Any], start: int
) -> None:
    list(pool.map(partial(sparse.add_crossed, block, start // TILE), range(0, len(block), PANEL)))


def _correlations(sums: Floats, scales: Floats, order: Integers, out: NDArray[Any]) -> NDArray[Any]:
    for row, scale in enumerate(scales):
        earlier = order[: row + 1]
        r = np.clip(sums[row, : row + 1] * scales[: row + 1] * scale, -1, 1)
        r[row] = scale / scale
        # A float16 is rounded from the float32, as everywhere else.
        r = r.astype(np.promote_types(out.dtype, np.float32))
        out[order[row], earlier] = out[earlier, order[row]] = r
    return out
