"""The `Bgen` view: what it holds, and how to select from it. Its bases decode and export."""

from collections.abc import Iterable
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bgen_fast._api.exporting import Exporting
from bgen_fast._api.reducing import Reducing
from bgen_fast._dataset import queries, sample_queries
from bgen_fast._dataset.labels import aligned_mask
from bgen_fast._dataset.sample_ids import NUMBERED_SAMPLE
from bgen_fast._dataset.selection import Part, Selection
from bgen_fast._dataset.variants import Variants, read_only
from bgen_fast._decode import arrays
from bgen_fast._distributed.pickling import PickledView
from bgen_fast._docstrings import documented
from bgen_fast._format.header import Header
from bgen_fast._io.locations import PathLike
from bgen_fast._util import arguments
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.lazy import lazy
from bgen_fast._util.rows import as_array, resolve_key
from bgen_fast._util.string_column import Strings, Texts

Names: TypeAlias = str | int | PathLike | Iterable[Any]


@documented
class Bgen(Reducing, Exporting):
    """A lazy matrix of variants by samples, as returned by `bgen_fast.open`.

    Indexing, `select` and `exclude` return smaller views of the same open file. No genotype is read
    until you call a method such as `dosages`. Arrays have variants on their first axis.

    A view can be shared between threads, used after a fork, and pickled.

    See Also
    --------
    bgen_fast.open : Open a file.

    Examples
    --------
    {example_file}
    >>> bgen.shape
    (2, 3)
    >>> bgen.samples
    array(['ann', 'bob', 'cy'], dtype='<U3')
    >>> bgen[0].dosages()
    array([[0., 1., 2.]], dtype=float32)
    """

    __module__ = "bgen_fast"

    @lazy
    def _selection(self) -> Selection:
        # An unpickled view opens its files on first use, where an error can reach the caller.
        return self._pickled.opened()

    def __getstate__(self) -> tuple[Any, ...]:
        return (
            PickledView.of(self._selection) if "_selection" in vars(self) else self._pickled
        ).packed()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._pickled = PickledView.unpacked(*state)

    def __copy__(self) -> "Bgen":
        return Bgen(self._selection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file, for every view of it.

        Arrays that were returned stay valid. Decoding from a closed view raises ValueError. The end
        of a ``with`` block also closes the file.

        Examples
        --------
        {example_file}
        >>> x = bgen.dosages()
        >>> bgen.close()
        >>> x.shape
        (2, 3)
        """
        for part in self._selection.parts:
            part.file.close()

    def __repr__(self) -> str:
        if "_selection" not in vars(self):
            return f"<Bgen: {self._pickled}, not yet reopened>"
        first, *others = (part.file.data.name for part in self._selection.parts)
        more = f" and {len(others)} more" if others else ""
        return f"<Bgen: {self.n_variants:,} variants x {self.n_samples:,} samples of {first}{more}>"

    def __len__(self) -> int:
        return len(self._selection.rows)

    def __contains__(self, item: object) -> bool:
        raise TypeError(
            "a view has two axes, so `in` is ambiguous. Write `name in view.variants.rsid` or "
            "`name in view.samples`"
        )

    @property
    def n_variants(self) -> int:
        """The number of variants in this view."""
        return len(self._selection.rows)

    @property
    def n_samples(self) -> int:
        """The number of samples in this view."""
        return len(self._selection.sample_rows)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of variants and of samples in this view."""
        return self._selection.shape

    @property
    def header(self) -> Header:
        """The header of the file, or of the first file if there are several.

        It describes the whole file, whatever this view selects.
        """
        return self._selection.parts[0].file.data.header

    @property
    def data_offset(self) -> int:
        """The byte at which the variants start; the first file's if there are several.

        Examples
        --------
        >>> bgen_fast.simulate("cohort.bgen", n_samples=10, n_variants=2)
        >>> bgen = bgen_fast.open("cohort.bgen")
        >>> bgen.data_offset == int(bgen.variants.offset[0])
        True
        """
        return self._selection.parts[0].file.data.first_variant

    @property
    def threads(self) -> int:
        """The number of threads that this view decodes with.

        Examples
        --------
        >>> bgen_fast.simulate("cohort.bgen", n_samples=10, n_variants=2)
        >>> bgen_fast.open("cohort.bgen", threads=2).threads
        2
        """
        return self._selection.threads

    def with_threads(self, threads: int | None) -> "Bgen":
        """Return the same view with another number of decoding threads.

        Parameters
        ----------
        threads : int or None
            The number of threads. None is the default of `open`.

        Returns
        -------
        Bgen
            A view of the same open file.

        Examples
        --------
        {example_file}
        >>> bgen.with_threads(1).dosages().shape
        (2, 3)
        """
        is_given = threads is not None
        return Bgen(
            self._selection._replace(threads=resolve_threads(threads), threads_given=is_given)
        )

    @property
    def index_path(self) -> str | None:
        """The path of the index in use, or None. With several files, it is the first file's."""
        index = self._selection.parts[0].file.index
        return index[1].name if index else None

    @lazy
    def variants(self) -> Variants:
        """The names and positions of this view's variants."""
        return Variants(self._selection)

    @lazy
    def chromosomes(self) -> tuple[str, ...]:
        """The names of the chromosomes in this view, each once. An index gives them at once.

        Examples
        --------
        >>> bgen_fast.simulate("cohort.bgen", n_samples=10, n_variants=2, chrom="X")
        >>> bgen_fast.open("cohort.bgen").chromosomes
        ('X',)
        """
        return tuple(queries.chromosomes(self._selection))

    @property
    def sample_source(self) -> str:
        """Where the IDs in `samples` come from: "bgen", "sample_file" or "none"."""
        return self._selection.sample_ids.kind

    @lazy
    def samples(self) -> Strings:
        """The IDs of this view's samples, or sample_0, sample_1, ... if the file has none."""
        selection = self._selection
        if selection.sample_ids.kind != "none":
            return read_only(selection.sample_ids.texts.take(selection.sample_rows).to_numpy())
        digits = len(str(selection.samples.n_in_file))
        names = arrays.allocate(selection, (self.n_samples,), np.dtype(f"U{7 + digits}"))
        np.add(NUMBERED_SAMPLE, as_array(selection.sample_rows).astype(f"U{digits}"), out=names)
        return read_only(names)

    @lazy
    def sample_columns(self) -> dict[str, Strings]:
        """Every column of the sample file as text, for this view's samples.

        It is empty if there is no sample file. If the BGEN file holds the IDs, the columns come
        from the sample file beside it, provided that this has the same IDs.
        """
        rows = self._selection.sample_rows
        return {
            name: read_only(Texts.of(column).take(rows).to_numpy())
            for name, column in self._selection.sample_ids.columns().items()
        }

    def __getitem__(self, key: Any) -> "Bgen":
        """Select variants with ``bgen[v]``, or variants and samples with ``bgen[v, s]``.

        Parameters
        ----------
        key : int, slice, sequence of int, boolean mask, or a pair of these
            Positions in this view. An int keeps its axis. Two lists select every combination of
            their variants and samples. A pandas mask that is labelled with rsids or sample IDs is
            aligned by them.

        Returns
        -------
        Bgen
            A view of the same open file.

        Examples
        --------
        {example_file}
        >>> bgen[0, [2, 0]].dosages()
        array([[2., 0.]], dtype=float32)
        """
        selection = self._selection
        if isinstance(key, tuple):
            if len(key) not in (1, 2):
                raise IndexError(f"there are two axes, variants and samples, not {len(key)}")
            for samples in key[1:]:
                samples = aligned_mask(samples, selection, "sample")
                rows = resolve_key(samples, self.n_samples, "sample")
                if not (isinstance(rows, range) and rows == range(self.n_samples)):
                    arrays.confirm_samples(selection)
                selection = selection.with_samples(rows)
            key = key[0]
        key = key if type(key) is int else aligned_mask(key, selection, "variant")
        return Bgen(selection.with_variants(resolve_key(key, len(selection.rows), "variant")))

    def select(
        self,
        *,
        region: Names | None = None,
        rsids: Names | None = None,
        varids: Names | None = None,
        sites: Names | None = None,
        samples: Names | None = None,
        absent: Literal["raise", "skip"] = "raise",
    ) -> "Bgen":
        """Return the part of this view that meets every criterion given.

        Variants and samples come in the order that you list them. With a region or a Python set,
        they keep the view's order. To read names from a file, pass a `pathlib.Path`. A string that
        looks like a path is also read as a file, unless it is itself a name in the view.

        Parameters
        ----------
        {names}
        absent : {"raise", "skip"}, default "raise"
            Whether a name that is not in the view raises KeyError, or is left out.

        Returns
        -------
        Bgen
            A view of the same open file.

        See Also
        --------
        exclude : Leave variants and samples out.

        Examples
        --------
        {example_file}
        >>> bgen.select(region="1:150-", samples=["bob", "ann"]).dosages()
        array([[0., 1.]], dtype=float32)
        """
        skip = arguments.one_of("absent", absent, "raise", "skip") == "skip"
        selection = self._selection
        if samples is not None:
            samples = queries.file_or_names(selection, "samples", samples)
            selection = sample_queries.select_samples(selection, samples, skip)
        if criteria := _given(selection, region=region, rsids=rsids, varids=varids, sites=sites):
            selection = queries.select_variants(selection, criteria, skip)
        return Bgen(selection)

    def exclude(
        self,
        *,
        region: Names | None = None,
        rsids: Names | None = None,
        varids: Names | None = None,
        sites: Names | None = None,
        samples: Names | None = None,
    ) -> "Bgen":
        """Return this view without whatever any criterion matches.

        Files of names are given as in `select`. Names that are not in the view are ignored. If the
        file has none of the samples in a list, you get a warning.

        Parameters
        ----------
        {names}

        Returns
        -------
        Bgen
            A view of the same open file.

        See Also
        --------
        select : Keep variants and samples.

        Examples
        --------
        {example_file}
        >>> bgen.exclude(region="1:100", samples="cy").shape
        (1, 2)
        """
        selection = self._selection
        if samples is not None:
            samples = queries.file_or_names(selection, "samples", samples)
            selection = sample_queries.exclude_samples(selection, samples)
        if criteria := _given(selection, region=region, rsids=rsids, varids=varids, sites=sites):
            selection = queries.exclude_variants(selection, criteria)
        return Bgen(selection)

    def find_samples(self, samples: Names) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Find the positions of samples in this view.

        Parameters
        ----------
        samples : str or list
            Sample IDs, or pairs (family, ID). If the file has no IDs, use the names in
            `Bgen.samples`.

        Returns
        -------
        requests, positions : ndarray of int64
            ``samples[requests[k]]`` names the sample at ``positions[k]``. An ID that is not in the
            view has no entry. An ID that several samples share has several entries.

        See Also
        --------
        select : Keep these samples.

        Examples
        --------
        {example_file}
        >>> bgen.find_samples(["cy", "nobody", "ann"])
        (array([0, 2]), array([2, 0]))
        """
        return sample_queries.paired_samples(self._selection, samples)

    def sample_mask(self, samples: Any) -> NDArray[np.bool_]:
        """Mark some of this view's samples.

        Parameters
        ----------
        samples : mask or IDs
            A boolean mask, which is aligned if pandas has labelled it with IDs, or names as in
            `select`. IDs that are not in the view are ignored, but the file must have one of them.

        Returns
        -------
        ndarray of bool, of shape (samples,)
            True for each sample that was named.

        Examples
        --------
        {example_file}
        >>> bgen.sample_mask(["cy", "ann"])
        array([ True, False,  True])
        """
        samples = queries.file_or_names(self._selection, "samples", samples)
        return sample_queries.marked_samples(self._selection, samples, "the list of samples")

    def with_all_variants(self) -> "Bgen":
        """Return a view of the same samples, with every variant of the files as they were opened.

        Returns
        -------
        Bgen
            A view of the same open files. A batch of a stream is returned unchanged.

        Examples
        --------
        {example_file}
        >>> bgen[0, :2].with_all_variants().shape
        (2, 2)
        """
        parts = self._selection.parts
        if not parts[0].file.options.location:
            return self
        files = dict.fromkeys(part.file for part in parts)
        return Bgen(self._selection.with_parts([Part(file) for file in files]))


def _given(selection: Selection, **criteria: Names | None) -> dict[str, Names]:
    return {
        name: queries.file_or_names(selection, name, names)
        for name, names in criteria.items()
        if names is not None
    }
