"""The methods of a view that decode its genotypes into arrays."""

from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any, Literal, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bgen_fast._dataset.labels import aligned
from bgen_fast._dataset.selection import Selection
from bgen_fast._dataset.variants import Variants, allele_numbers
from bgen_fast._decode import arrays, batches, outputs, sparse
from bgen_fast._decode.encodings import Encodings, encodings
from bgen_fast._decode.outputs import NO_MISSING, Order, Output
from bgen_fast._decode.sparse import SparseDosages
from bgen_fast._docstrings import documented
from bgen_fast._genetics.dosage_rule import (
    Allele,
    AlleleLike,
    DosageRule,
    chosen_allele,
    dosage_rule,
    letters_in,
)
from bgen_fast._util import arguments
from bgen_fast._util.arguments import Default
from bgen_fast._util.generators import guarded
from bgen_fast._util.optional import optional_module

Floats: TypeAlias = NDArray[np.floating[Any]]
Missing: TypeAlias = float | Literal["mean", "expected"]
Haploid: TypeAlias = Literal["count", "double"]
Standardize: TypeAlias = Literal["center", "unit", "hwe"] | None
Unphased: TypeAlias = Literal["raise", "split"]
Decoded = TypeVar("Decoded")
Shown = TypeVar("Shown")


@documented
class Decoding:
    """The part of `Bgen` that decodes genotypes into arrays."""

    _selection: Selection
    variants: Variants

    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a view holds no array, so it cannot be converted without a copy")
        if dtype is None or np.dtype(dtype) in arguments.FLOATS:
            return self.dosages(dtype=np.float32 if dtype is None else dtype)
        return self.dosages(dtype=np.float64).astype(dtype, copy=False)

    def dosages(
        self,
        *,
        out: Floats | None = None,
        dtype: DTypeLike = np.float32,
        order: Order = "C",
        allele: AlleleLike = 1,
        missing: Missing | Default = NO_MISSING,
        haploid: Haploid = "count",
        standardize: Standardize = None,
        progress: bool = False,
    ) -> Floats:
        """Decode each sample's expected number of copies of an allele.

        Parameters
        ----------
        {out}
        {dtype}
        {order}
        {allele}
        {missing}
        {haploid}
        {standardize}
        {progress}

        Returns
        -------
        ndarray of shape (variants, samples)
            By default, the copies of the second stored allele, and NaN for a missing sample.

        See Also
        --------
        iter_dosages : Decode in batches, in bounded memory.
        sparse_dosages : Decode to a sparse matrix.

        Examples
        --------
        {example_file}
        >>> bgen.dosages()
        array([[ 0.,  1.,  2.],
               [ 1.,  0., nan]], dtype=float32)
        >>> bgen.dosages(standardize="center", order="F").T
        array([[-1. ,  0.5],
               [ 0. , -0.5],
               [ 1. ,  0. ]], dtype=float32)
        """
        output = outputs.dosages(
            len(self._selection.rows),
            dtype,
            order,
            self._allele(allele),
            missing,
            haploid,
            standardize,
        )
        return arrays.decode(self._selection, output, out, progress)

    def probabilities(
        self,
        *,
        out: Floats | None = None,
        dtype: DTypeLike = np.float32,
        order: Order = "C",
        by_haplotype: bool = False,
        progress: bool = False,
    ) -> Floats:
        """Decode the genotype probabilities, in VCF order.

        By default, the haplotype probabilities of phased data are multiplied out to genotypes.

        Parameters
        ----------
        {out}
        {dtype}
        {order}
        {by_haplotype}
        {progress}

        Returns
        -------
        ndarray of shape (variants, samples, genotypes)
            The last axis fits the widest variant, with ploidy taken as at least 2, or is that of
            `out`. Unused cells and missing samples are NaN.

        See Also
        --------
        iter_probabilities : Decode in batches, in bounded memory.

        Examples
        --------
        {example_file}
        >>> bgen.probabilities()[1]
        array([[ 0.,  1.,  0.],
               [ 1.,  0.,  0.],
               [nan, nan, nan]], dtype=float32)
        """
        output = outputs.probabilities(len(self._selection.rows), dtype, order, by_haplotype)
        return arrays.decode(self._selection, output, out, progress)

    def haplotypes(
        self,
        *,
        out: Floats | None = None,
        dtype: DTypeLike = np.float32,
        order: Order = "C",
        allele: AlleleLike = 1,
        unphased: Unphased = "raise",
        progress: bool = False,
    ) -> Floats:
        """Decode the probability that each haplotype carries an allele.

        Parameters
        ----------
        {out}
        {dtype}
        {order}
        {allele}
        {unphased}
        {progress}

        Returns
        -------
        ndarray of shape (variants, samples, ploidy)
            The last axis fits the highest ploidy and is at least 2, or is that of `out`. Unused
            cells and missing samples are NaN.

        Raises
        ------
        ValueError
            If a variant is not phased, unless `unphased` is "split".

        See Also
        --------
        iter_haplotypes : Decode in batches, in bounded memory.

        Examples
        --------
        {example_file}
        >>> bgen.haplotypes(unphased="split")[0]
        array([[0. , 0. ],
               [0.5, 0.5],
               [1. , 1. ]], dtype=float32)
        """
        output = outputs.haplotypes(
            len(self._selection.rows), dtype, order, self._allele(allele), unphased
        )
        return arrays.decode(self._selection, output, out, progress)

    def calls(
        self,
        *,
        out: NDArray[np.int8] | None = None,
        order: Order = "C",
        threshold: float = 0.9,
        allele: AlleleLike = 1,
        progress: bool = False,
    ) -> NDArray[np.int8]:
        """Decode the number of copies of an allele in each sample's most likely genotype.

        Parameters
        ----------
        {out}
        {order}
        {threshold}
        {allele}
        {progress}

        Returns
        -------
        ndarray of int8, of shape (variants, samples)
            It is -1 where the sample is missing, two genotypes are tied, or the probability is
            below `threshold`.

        See Also
        --------
        iter_calls : Decode in batches, in bounded memory.

        Examples
        --------
        {example_file}
        >>> bgen.calls()
        array([[ 0,  1,  2],
               [ 1,  0, -1]], dtype=int8)
        """
        output = outputs.calls(len(self._selection.rows), order, threshold, self._allele(allele))
        return arrays.decode(self._selection, output, out, progress)

    def ploidy(
        self, *, out: NDArray[np.uint8] | None = None, order: Order = "C", progress: bool = False
    ) -> NDArray[np.uint8]:
        """Decode the ploidy of each sample, whether it is missing or not.

        Parameters
        ----------
        {out}
        {order}
        {progress}

        Returns
        -------
        ndarray of uint8, of shape (variants, samples)
            The stored ploidy.

        See Also
        --------
        missing : Which samples are missing.

        Examples
        --------
        {example_file}
        >>> bgen.ploidy()
        array([[2, 2, 2],
               [2, 2, 2]], dtype=uint8)
        """
        output = outputs.ploidy(len(self._selection.rows), order)
        return arrays.decode(self._selection, output, out, progress)

    def missing(
        self, *, out: NDArray[np.bool_] | None = None, order: Order = "C", progress: bool = False
    ) -> NDArray[np.bool_]:
        """Decode which samples are missing.

        Parameters
        ----------
        {out}
        {order}
        {progress}

        Returns
        -------
        ndarray of bool, of shape (variants, samples)
            True for a missing sample.

        See Also
        --------
        ploidy : The ploidy of each sample.

        Examples
        --------
        {example_file}
        >>> bgen.missing()
        array([[False, False, False],
               [False, False,  True]])
        """
        output = outputs.missing(len(self._selection.rows), order)
        return arrays.decode(self._selection, output, out, progress)

    def phased(self, *, progress: bool = False) -> NDArray[np.bool_]:
        """Find which variants are phased.

        The flag is stored inside the compressed blocks, so this takes a pass over the view.

        Parameters
        ----------
        {progress}

        Returns
        -------
        ndarray of bool, of shape (variants,)
            True for a phased variant.

        See Also
        --------
        encodings : The bit depth and the range of ploidy as well.

        Examples
        --------
        {example_file}
        >>> bgen.phased()
        array([False, False])
        """
        return arrays.survey(self._selection, progress)["phased"].astype(bool)

    def encodings(self, *, progress: bool = False) -> Encodings:
        """Find each variant's phase, bit depth and range of ploidy.

        These are stored inside the compressed blocks, so this takes a pass over the view.

        Parameters
        ----------
        {progress}

        Returns
        -------
        Encodings
            A table with a row for each variant.

        See Also
        --------
        ploidy : The ploidy of each sample.

        Examples
        --------
        {example_file}
        >>> bgen.encodings().max_ploidy
        array([2, 2])
        """
        return encodings(self._selection, progress)

    def iter_dosages(
        self,
        batch_size: int | None = None,
        *,
        dtype: DTypeLike = np.float32,
        order: Order = "C",
        allele: AlleleLike = 1,
        missing: Missing | Default = NO_MISSING,
        haploid: Haploid = "count",
        standardize: Standardize = None,
        progress: bool = False,
    ) -> Generator[tuple[Self, Floats], None, None]:
        """Yield the dosages in batches of variants, in bounded memory.

        The next batches are decoded in the background. You may keep the arrays: memory is used
        again only when nothing refers to it.

        Parameters
        ----------
        {batch_size}
        {dtype}
        {order}
        {allele}
        {missing}
        {haploid}
        {standardize}
        {progress}

        Yields
        ------
        batch : Bgen
            A view of the batch's variants.
        dosages : ndarray of shape (batch variants, samples)
            What `dosages` returns for that view.

        See Also
        --------
        dosages : Decode the whole view at once.

        Examples
        --------
        {example_file}
        >>> for batch, x in bgen.iter_dosages(1, missing=0):
        ...     print(batch.variants.pos, x)
        [100] [[0. 1. 2.]]
        [200] [[1. 0. 0.]]
        """
        output = outputs.dosages(
            len(self._selection.rows),
            dtype,
            order,
            self._allele(allele),
            missing,
            haploid,
            standardize,
        )
        return self._batches(output, batch_size, None, progress)

    def iter_probabilities(
        self,
        batch_size: int | None = None,
        *,
        dtype: DTypeLike = np.float32,
        order: Order = "C",
        by_haplotype: bool = False,
        width: int | None = None,
        progress: bool = False,
    ) -> Generator[tuple[Self, Floats], None, None]:
        """Yield the genotype probabilities in batches of variants, in bounded memory.

        The next batches are decoded in the background. You may keep the arrays: memory is used
        again only when nothing refers to it.

        Parameters
        ----------
        {batch_size}
        {dtype}
        {order}
        {by_haplotype}
        {width}
        {progress}

        Yields
        ------
        batch : Bgen
            A view of the batch's variants.
        probabilities : ndarray of shape (batch variants, samples, genotypes)
            What `probabilities` returns for that view.

        See Also
        --------
        probabilities : Decode the whole view at once.

        Examples
        --------
        {example_file}
        >>> for batch, p in bgen.iter_probabilities(1):
        ...     print(p.shape, p[0, 0])
        (1, 3, 3) [1. 0. 0.]
        (1, 3, 3) [0. 1. 0.]
        """
        output = outputs.probabilities(len(self._selection.rows), dtype, order, by_haplotype)
        return self._batches(output, batch_size, width, progress)

    def iter_haplotypes(
        self,
        batch_size: int | None = None,
        *,
        dtype: DTypeLike = np.float32,
        order: Order = "C",
        allele: AlleleLike = 1,
        unphased: Unphased = "raise",
        width: int | None = None,
        progress: bool = False,
    ) -> Generator[tuple[Self, Floats], None, None]:
        """Yield the haplotype probabilities in batches of variants, in bounded memory.

        The next batches are decoded in the background. You may keep the arrays: memory is used
        again only when nothing refers to it.

        Parameters
        ----------
        {batch_size}
        {dtype}
        {order}
        {allele}
        {unphased}
        {width}
        {progress}

        Yields
        ------
        batch : Bgen
            A view of the batch's variants.
        haplotypes : ndarray of shape (batch variants, samples, ploidy)
            What `haplotypes` returns for that view.

        See Also
        --------
        haplotypes : Decode the whole view at once.

        Examples
        --------
        {example_file}
        >>> for batch, h in bgen.iter_haplotypes(1, unphased="split"):
        ...     print(h.shape, h[0, 0])
        (1, 3, 2) [0. 0.]
        (1, 3, 2) [0.5 0.5]
        """
        output = outputs.haplotypes(
            len(self._selection.rows), dtype, order, self._allele(allele), unphased
        )
        return self._batches(output, batch_size, width, progress)

    def iter_calls(
        self,
        batch_size: int | None = None,
        *,
        order: Order = "C",
        threshold: float = 0.9,
        allele: AlleleLike = 1,
        progress: bool = False,
    ) -> Generator[tuple[Self, NDArray[np.int8]], None, None]:
        """Yield the genotype calls in batches of variants, in bounded memory.

        The next batches are decoded in the background. You may keep the arrays: memory is used
        again only when nothing refers to it.

        Parameters
        ----------
        {batch_size}
        {order}
        {threshold}
        {allele}
        {progress}

        Yields
        ------
        batch : Bgen
            A view of the batch's variants.
        calls : ndarray of shape (batch variants, samples)
            What `calls` returns for that view.

        See Also
        --------
        calls : Decode the whole view at once.

        Examples
        --------
        {example_file}
        >>> for batch, calls in bgen.iter_calls(1):
        ...     print(calls)
        [[0 1 2]]
        [[ 1  0 -1]]
        """
        output = outputs.calls(len(self._selection.rows), order, threshold, self._allele(allele))
        return self._batches(output, batch_size, None, progress)

    def sparse_dosages(
        self,
        *,
        dtype: DTypeLike = np.float32,
        allele: AlleleLike = "minor",
        missing: Missing = np.nan,
        haploid: Haploid = "count",
        progress: bool = False,
    ) -> SparseDosages:
        """Decode the dosages into a sparse matrix. It needs the ``sparse`` extra.

        By default it counts the minor allele. A missing genotype is stored as NaN, so that it
        cannot be mistaken for a non-carrier. Pass ``missing=0`` to leave it out of the matrix.

        Parameters
        ----------
        dtype : {float32, float64}, default float32
            The type of the values.
        {allele}
        {missing}
        {haploid}
        {progress}

        Returns
        -------
        SparseDosages
            A pair of the matrix, and the number of the allele that each row counts.

        See Also
        --------
        iter_sparse_dosages : Decode in batches, in bounded memory.

        Examples
        --------
        {example_file}
        >>> matrix, allele = bgen.sparse_dosages(missing=0)
        >>> matrix.toarray()
        array([[0., 1., 2.],
               [1., 0., 0.]], dtype=float32)
        """
        rule = self._rule(allele, missing, haploid)
        precision = arguments.float_type(dtype, arguments.SPARSE_FLOATS)
        optional_module("scipy.sparse", "sparse")
        rows = sparse.sparse_dosages(self._selection, precision, rule, progress)
        return rows.with_scipy(len(self._selection.sample_rows))

    def iter_sparse_dosages(
        self,
        batch_size: int | None = None,
        *,
        dtype: DTypeLike = np.float32,
        allele: AlleleLike = "minor",
        missing: Missing = np.nan,
        haploid: Haploid = "count",
        progress: bool = False,
    ) -> Generator[tuple[Self, SparseDosages], None, None]:
        """Yield sparse matrices of dosages in batches of variants, in bounded memory.

        The next batch is decoded in the background. It needs the ``sparse`` extra.

        Parameters
        ----------
        batch_size : int, optional
            The number of variants in each batch. By default, a batch ends when it has about 250,000
            entries, so its length varies.
        dtype : {float32, float64}, default float32
            The type of the values.
        {allele}
        {missing}
        {haploid}
        {progress}

        Yields
        ------
        batch : Bgen
            A view of the batch's variants.
        dosages : SparseDosages
            What `sparse_dosages` returns for that view.

        See Also
        --------
        sparse_dosages : Decode the whole view at once.

        Examples
        --------
        {example_file}
        >>> for batch, (matrix, allele) in bgen.iter_sparse_dosages(1, missing=0):
        ...     print(batch.variants.pos, matrix.nnz)
        [100] 2
        [200] 1
        """
        selection, n_samples = self._selection, len(self._selection.sample_rows)
        rule = self._rule(allele, missing, haploid)
        precision = arguments.float_type(dtype, arguments.SPARSE_FLOATS)
        if batch_size is not None:
            batch_size = arguments.positive_count("batch_size", batch_size)
        optional_module("scipy.sparse", "sparse")
        selection.check_open()
        pairs = sparse.sparse_batches(selection, batch_size, precision, rule, progress)
        return self._as_views(pairs, lambda rows: rows.with_scipy(n_samples))

    def _allele(self, allele: AlleleLike) -> Allele:
        if type(allele) is not int:
            allele = aligned(allele, self._selection, "variant", "allele")
            if letters := letters_in(allele):
                return allele_numbers(self.variants, letters)
        return chosen_allele(len(self._selection.rows), allele)

    def _rule(
        self,
        allele: AlleleLike,
        missing: Missing | Default,
        haploid: Haploid,
        standardize: Standardize = None,
    ) -> DosageRule:
        count = len(self._selection.rows)
        return dosage_rule(count, self._allele(allele), missing, haploid, standardize)

    def _batches(
        self, output: Output, batch_size: int | None, width: int | None, progress: bool
    ) -> Generator[tuple[Self, NDArray[Any]], None, None]:
        if batch_size is not None:
            batch_size = arguments.positive_count("batch_size", batch_size)
        if width is not None:
            width = arguments.positive_count("width", width)
        self._selection.check_open()
        pairs = batches.array_batches(self._selection, output, batch_size, width, progress)
        return self._as_views(pairs, lambda array: array)

    @classmethod
    @guarded
    def _as_views(
        cls,
        pairs: Generator[tuple[Selection, Decoded], None, None],
        shown: Callable[[Decoded], Shown],
    ) -> Generator[tuple[Self, Shown], None, None]:
        with closing(pairs):
            # No name is bound to a batch here, so that its buffer is free once the caller lets go.
            yield from map(lambda batch: (cls(batch[0]), shown(batch[1])), pairs)  # noqa: C417
