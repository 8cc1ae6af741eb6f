"""Stands in for `open_bgen` of the package `bgen-reader` 4.0.

Write ``from bgen_fast.compat.bgen_reader import open_bgen`` in place of
``from bgen_reader import open_bgen``.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

import bgen_fast
from bgen_fast import Bgen, BgenError, Encodings
from bgen_fast._docstrings import documented

__all__ = ["open_bgen"]

_Value = TypeVar("_Value")
# Up to this many genotypes, looking at every variant takes about a tenth of a second.
_SMALL_FILE = 1 << 28


class _UnreadableError(BgenError, RuntimeError):
    """`bgen-reader` raises RuntimeError for a file that it cannot open."""


def _kept(compute: Callable[["open_bgen"], _Value]) -> Callable[["open_bgen"], _Value]:
    """Work a property out once. An array becomes read-only, as the original's memory maps are."""

    @wraps(compute)
    def get(self: "open_bgen") -> _Value:
        if compute.__name__ not in self._known:
            self._known[compute.__name__] = value = compute(self)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        return self._known[compute.__name__]  # type: ignore[no-any-return]

    return get


@documented
class open_bgen:
    """An open BGEN file, which reads into arrays of shape (samples, variants, probabilities).

    Opening reads the header, and the sample file if one is given. It writes no metadata file.

    Parameters
    ----------
    filepath : str or path-like
        The file. An index beside it is used, but none is needed.
    samples_filepath : str or path-like, optional
        A sample file, whose lines become `samples`.
    metadata_filepath : str or path-like, optional
        It has no effect.
    allow_complex : bool, default False
        Whether `max_combinations` is always found from every variant. Otherwise only a few variants
        of a large file are looked at, unless they differ. Every file is read correctly either way.
    verbose : bool, default True
        It has no effect: nothing is printed.

    Examples
    --------
    >>> from bgen_fast.compat.bgen_reader import open_bgen
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
    >>> with open_bgen("cohort.bgen") as bgen:
    ...     bgen.read(np.s_[:10, 5]).shape
    (10, 1, 3)
    """

    def __init__(
        self,
        filepath: str | os.PathLike[str],
        samples_filepath: str | os.PathLike[str] | None = None,
        metadata_filepath: str | os.PathLike[str] | None = None,
        allow_complex: bool = False,
        verbose: bool = True,
    ) -> None:
        self._name = Path(filepath).name
        self._samples_filepath = samples_filepath
        self._allow_complex = allow_complex
        self._known: dict[str, Any] = {}
        self._is_closed = False
        try:
            self._view = bgen_fast.open(filepath, sample_path=samples_filepath or False)
        except BgenError as error:
            raise _UnreadableError(*error.args) from None
        if samples_filepath:
            self._view.samples  # noqa: B018  # A file of other samples is refused at once.

    def __str__(self) -> str:
        return f"{type(self).__name__}('{self._name}')"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file. Arrays that were returned stay valid.

        Examples
        --------
        {example_open_bgen}
        >>> probabilities = bgen.read()
        >>> bgen.close()
        >>> probabilities.shape
        (100, 20, 3)
        """
        self._is_closed = True
        self._view.close()

    @property
    def nsamples(self) -> int:
        """The number of samples."""
        return self._view.n_samples

    @property
    def nvariants(self) -> int:
        """The number of variants."""
        return self._view.n_variants

    @property
    def shape(self) -> tuple[int, int, np.int32]:
        """(nsamples, nvariants, max_combinations)."""
        return self.nsamples, self.nvariants, self.max_combinations

    @property
    @_kept
    def max_combinations(self) -> np.int32:
        """The most probabilities that a sample has at any variant: 3 for unphased diploids."""
        if not self._allow_complex and self.nsamples * self.nvariants > _SMALL_FILE:
            found = self._view[2 ** np.arange(self.nvariants.bit_length()) - 1].encodings()
            if np.ptp(found.n_probabilities) == 0 and found.phased.all() == found.phased.any():
                return np.int32(found.n_probabilities[0])
        return np.int32(self.ncombinations.max(initial=0))

    @property
    @_kept
    def samples(self) -> NDArray[np.str_]:
        """The sample file's lines, or else the IDs in the file, or else "sample_0", ..."""
        if not self._samples_filepath:
            return _fixed_width(self._view.samples)
        columns = (column.tolist() for column in self._view.sample_columns.values())
        separator = " "
        with suppress(OSError):
            separator = "\t" if b"\t" in Path(self._samples_filepath).read_bytes() else " "
        return np.array([separator.join(row) for row in zip(*columns, strict=True)], str)

    @property
    @_kept
    def ids(self) -> NDArray[np.str_]:
        """The ID of each variant."""
        return _fixed_width(self._view.variants.varid)

    @property
    @_kept
    def rsids(self) -> NDArray[np.str_]:
        """The rsid of each variant."""
        return _fixed_width(self._view.variants.rsid)

    @property
    @_kept
    def chromosomes(self) -> NDArray[np.str_]:
        """The chromosome of each variant."""
        return _fixed_width(self._view.variants.chrom)

    @property
    @_kept
    def positions(self) -> NDArray[np.uint32]:
        """The position of each variant."""
        return self._view.variants.pos.astype(np.uint32)

    @property
    @_kept
    def nalleles(self) -> NDArray[np.uint16]:
        """The number of alleles of each variant."""
        return self._view.variants.n_alleles.astype(np.uint16)

    @property
    @_kept
    def allele_ids(self) -> NDArray[np.str_]:
        """The alleles of each variant, joined by commas."""
        table = self._view.variants
        pairs = zip(table.allele0.tolist(), table.allele1.tolist(), strict=True)
        joined = list(map(",".join, pairs))
        for row in np.flatnonzero(table.n_alleles != 2).tolist():
            joined[row] = ",".join(table.alleles(row))
        return np.array(joined, str)

    @property
    @_kept
    def ncombinations(self) -> NDArray[np.int32]:
        """The number of probabilities that each variant has. It takes a pass over the file."""
        return self._encodings.n_probabilities.astype(np.int32)

    @property
    @_kept
    def phased(self) -> NDArray[np.bool_]:
        """Whether each variant is phased. It takes a pass over the file."""
        return self._encodings.phased

    @property
    @_kept
    def _encodings(self) -> Encodings:
        return self._view.encodings()

    def read(
        self,
        index: Any = None,
        dtype: DTypeLike = np.float64,
        order: Literal["C", "F"] = "F",
        max_combinations: int | None = None,
        return_probabilities: bool = True,
        return_missings: bool = False,
        return_ploidies: bool = False,
        num_threads: int | None = None,
    ) -> Any:
        """Read probabilities, missingness and ploidy.

        Parameters
        ----------
        index : optional
            The variants, or a tuple (samples, variants). Each is None for all, an int, a slice, a
            list of ints or a boolean mask. An int keeps its axis.
        dtype : {float64, float32, float16}, default float64
            The type of the probabilities.
        order : {"F", "C"}, default "F"
            The memory layout of the arrays.
        max_combinations : int, optional
            The length of the last axis. The default is the file's `max_combinations`.
        return_probabilities : bool, default True
            Return floats of shape (samples, variants, max_combinations): by genotype, or for
            phased data haplotype by haplotype. Unused cells and missing samples are NaN.
        return_missings : bool, default False
            Return bools of shape (samples, variants).
        return_ploidies : bool, default False
            Return ints of shape (samples, variants).
        num_threads : int, optional
            The number of threads. The default is MKL_NUM_THREADS, or else bgen_fast's default.

        Returns
        -------
        ndarray or tuple of ndarray
            The one array that was asked for, or else a tuple in the order above.

        Raises
        ------
        ValueError
            If the file is closed or damaged, or `max_combinations` is too small.

        Examples
        --------
        {example_open_bgen}
        >>> p, missing = bgen.read([0, 5], return_missings=True)
        >>> p.shape, missing.shape
        ((100, 2, 3), (100, 2))
        """
        view, results = self._part(index, num_threads), []
        if return_probabilities:
            results.append(self._probabilities(view, dtype, order, max_combinations))
        if return_missings:
            results.append(view.missing(out=np.empty(view.shape[::-1], bool, order).T).T)
        if return_ploidies:
            ploidies = view.ploidy(out=np.empty(view.shape[::-1], np.uint8, order).T).T
            results.append(ploidies.astype(int))
        return results[0] if len(results) == 1 else tuple(results)

    def allele_expectation(
        self, index: Any = None, assume_constant_ploidy: bool = True
    ) -> NDArray[np.float64]:
        """Compute each sample's expected number of copies of every allele.

        Parameters
        ----------
        index : optional
            The samples and variants, as in `read`.
        assume_constant_ploidy : bool, default True
            It has no effect: each sample's own ploidy is used.

        Returns
        -------
        ndarray of shape (samples, variants, alleles)
            It is NaN for a missing sample.

        Raises
        ------
        ValueError
            If a variant is phased, or the variants differ in their number of alleles.

        Examples
        --------
        {example_open_bgen}
        >>> bgen.allele_expectation(0).shape
        (100, 1, 2)
        """
        view = self._part(index, None)
        if view.phased().any():
            raise ValueError("Allele expectation is defined for unphased genotypes only.")
        counts = (view if len(view) else self._view[:1]).variants.n_alleles
        if len(np.unique(counts)) > 1:
            raise ValueError("All the selected variants must have the same number of alleles.")
        expectations = np.empty((view.n_samples, len(view), counts.max(initial=0)))
        for allele in range(expectations.shape[2]):
            expectations[..., allele] = view.dosages(dtype=np.float64, order="F", allele=allele).T
        return expectations

    @staticmethod
    def allele_frequency(allele_expectation: NDArray[Any]) -> NDArray[Any]:
        """Sum the expectations over the samples, and divide by the number of alleles.

        This is what `bgen-reader` documents and returns, but it is not a frequency from 0 to 1.
        For that, use `bgen_fast.Bgen.stats`.

        Parameters
        ----------
        allele_expectation : ndarray of shape (samples, variants, alleles)
            The result of `allele_expectation`.

        Returns
        -------
        ndarray of shape (variants, alleles)
            The sums, divided by the number of alleles.

        Examples
        --------
        >>> from bgen_fast.compat.bgen_reader import open_bgen
        >>> open_bgen.allele_frequency(np.array([[[2.0, 0.0]], [[1.0, 1.0]]]))
        array([[1.5, 0.5]])
        """
        quotients: NDArray[Any] = allele_expectation.sum(axis=0) / allele_expectation.shape[-1]
        return quotients

    def _part(self, index: Any, threads: int | None) -> Bgen:
        if self._is_closed:
            raise ValueError("I/O operation on a closed file")
        samples, variants = index[:2] if isinstance(index, tuple) else (None, index)
        view = self._view[_positional(variants), _positional(samples)]
        if threads is None and os.environ.get("MKL_NUM_THREADS"):
            threads = int(os.environ["MKL_NUM_THREADS"])
        return view if threads is None else view.with_threads(max(threads, 1))

    def _probabilities(
        self, view: Bgen, dtype: DTypeLike, order: Literal["C", "F"], width: int | None
    ) -> NDArray[Any]:
        length = self.max_combinations if width is None else width
        result = np.empty((view.n_samples, len(view), length), dtype, order)
        try:
            view.probabilities(out=result.transpose(1, 0, 2), by_haplotype=True)
        except BgenError:
            needed = view.encodings().n_probabilities.max(initial=0)
            if needed <= length:
                raise
            if width is not None:
                raise ValueError(
                    f"Need at least {needed} max_combinations, but only {width} given"
                ) from None
            # The variants that were looked at were all narrower than one of these.
            self._known["max_combinations"] = np.int32(needed)
            del result
            return self._probabilities(view, dtype, order, needed)
        return result


def _positional(index: Any) -> Any:
    """A pandas mask counts by position, as in numpy, where a view would align it by its labels."""
    if index is None or isinstance(index, slice):
        return index or slice(None)
    return np.atleast_1d(index) if np.size(index) else slice(0)


def _fixed_width(texts: NDArray[Any]) -> NDArray[np.str_]:
    return texts if texts.dtype.kind == "U" else np.array(texts.tolist(), str)
