"""The `Bgen` view: the library's public face. The work is done in the modules that it calls."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bgen_fast._api.docstrings import with_shared_text
from bgen_fast._api.reducing import Reducing
from bgen_fast._dataset import queries, sample_queries
from bgen_fast._dataset.labels import aligned_mask
from bgen_fast._dataset.sample_ids import NUMBERED_SAMPLE
from bgen_fast._dataset.selection import Part, Selection
from bgen_fast._dataset.variants import Variants, read_only
from bgen_fast._decode import arrays
from bgen_fast._distributed.pickling import PickledView
from bgen_fast._format.header import Header
from bgen_fast._io.locations import PathLike
from bgen_fast._util import arguments
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.lazy import lazy
from bgen_fast._util.optional import optional_module
from bgen_fast._util.rows import as_array, resolve_key
from bgen_fast._util.string_column import Strings, Texts

if TYPE_CHECKING:
    import dask.array
    import xarray

    from bgen_fast._distributed.dask_array import ChunksLike

Names: TypeAlias = str | int | PathLike | Iterable[Any]


class Bgen(Reducing):
    """A lazy matrix of variants by samples. `bgen_fast.open` makes one.

    Indexing and `select` give smaller views of the same open file. Arrays have variants on
    their first axis. A method with `out` fills that array and returns it, and one with `progress`
    can show a bar on standard error. A view is safe to share between threads, and survives a fork.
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
        """Close the file, for every view of it. Arrays that were returned stay valid."""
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
        """(n_variants, n_samples)."""
        return self._selection.shape

    @property
    def header(self) -> Header:
        """The file's header, whatever is selected; the first file's if there are several."""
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

    @with_shared_text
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
        """The index in use, or None; the first file's if there are several."""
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
        """Where the ids in `samples` come from: "bgen", "sample_file" or "none"."""
        return self._selection.sample_ids.kind

    @lazy
    def samples(self) -> Strings:
        """The ids of this view's samples; `sample_0`, `sample_1`, ... if the file has none."""
        selection = self._selection
        if selection.sample_ids.kind != "none":
            return read_only(selection.sample_ids.texts.take(selection.sample_rows).to_numpy())
        digits = len(str(selection.samples.n_in_file))
        names = arrays.allocate(selection, (self.n_samples,), np.dtype(f"U{7 + digits}"))
        np.add(NUMBERED_SAMPLE, as_array(selection.sample_rows).astype(f"U{digits}"), out=names)
        return read_only(names)

    @lazy
    def sample_columns(self) -> dict[str, Strings]:
        """Every column of the sample file as text, for this view's samples; {} without one.

        Where the ids are embedded, it is the sample file beside the file, if that has the same ids.
        """
        rows = self._selection.sample_rows
        return {
            name: read_only(Texts.of(column).take(rows).to_numpy())
            for name, column in self._selection.sample_ids.columns().items()
        }

    def __getitem__(self, key: Any) -> "Bgen":
        """`bgen[v]` or `bgen[v, s]`, each an int, a slice, ints or a boolean mask.

        An int keeps its axis, and two lists select their outer product. A mask that pandas has
        labelled with rsids or sample ids is aligned by them.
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

    @with_shared_text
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

        Variants and samples come in the order asked for; a region or a set keeps the view's order.
        A `pathlib.Path` is a file of names. So is a string that looks like a path, unless it is
        itself a name in the view.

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

    @with_shared_text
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

        Files of names are given as in `select`. Names that are not in the view are ignored, but a
        list of samples of whom the file has none gets a warning.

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
        """The pairs (i, j), as two arrays, in which `samples[i]` names this view's sample j.

        The names are as in `select`, or else those of `samples` if the file has none. One that is
        not there has no pair, and one that is ambiguous has several.
        """
        return sample_queries.paired_samples(self._selection, samples)

    @with_shared_text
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

        Examples
        --------
        {example_file}
        >>> bgen.sample_mask(["cy", "ann"])
        array([ True, False,  True])
        """
        samples = queries.file_or_names(self._selection, "samples", samples)
        return sample_queries.marked_samples(self._selection, samples, "the list of samples")

    @with_shared_text
    def with_all_variants(self) -> "Bgen":
        """Return a view of the same samples, with every variant of the files as they were opened.

        Returns
        -------
        Bgen
            A batch of a stream is returned unchanged.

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

    def write(
        self, path: PathLike, *, always_checksum: bool = False, progress: bool = False
    ) -> None:
        """Save this view as a BGEN file, with its sample IDs and every stored value unchanged.

        If the view has all samples in their order, blocks are checked and copied as they are.
        ``x.sample`` is written beside ``x.bgen``, with the family IDs and the other columns.

        Parameters
        ----------
        path : str or path-like
            The file to create or replace. It appears only when it is complete, and must not be a
            file that the view reads.
        always_checksum : bool, default False
            Put a checksum on every zstd block, as in `Writer`. Every block is then compressed
            again.
        progress : bool, default False
            Show a progress bar on standard error.

        See Also
        --------
        Writer : Write a file from probabilities.

        Examples
        --------
        >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
        >>> bgen_fast.open("cohort.bgen")[:5, :10].write("subset.bgen")
        >>> bgen_fast.open("subset.bgen").shape
        (5, 10)
        """
        from bgen_fast._write import save

        save.save(self._selection, path, bool(always_checksum), progress)

    @with_shared_text
    def to_dask(
        self,
        kind: str = "dosages",
        *,
        chunks: "ChunksLike" = None,
        threads: int | None = 1,
        **options: Any,
    ) -> "dask.array.Array":
        """Return the result of a decoding method as a lazy Dask array.

        It needs the ``dask`` extra.

        Parameters
        ----------
        kind : str, default "dosages"
            The method: "dosages", "probabilities", "haplotypes", "calls", "ploidy", "missing" or
            "phased".
        chunks : int, str or tuple, optional
            Variants in a chunk, or a size such as "64MB". The default is about 128 MB.
        threads : int or None, default 1
            The number of decoding threads in each task. None takes the worker's default.
        **options
            The options of that method, without `out` and `progress`. `order` applies to each chunk.
            Probabilities and haplotypes also take `width`, as in `to_xarray`.

        Returns
        -------
        dask.array.Array
            It stays usable after `close`.

        See Also
        --------
        to_xarray : A Dataset with sgkit's names.

        Examples
        --------
        {example_file}
        >>> bgen.to_dask(chunks=1, missing=0).sum(axis=1).compute()
        array([3., 1.], dtype=float32)
        """
        optional_module("dask.array", "dask")
        from bgen_fast._distributed.dask_array import to_dask

        if "allele" in options:
            options["allele"] = self._allele(options["allele"])
        return to_dask(self._selection, kind, chunks, threads, options)

    @with_shared_text
    def to_xarray(
        self,
        *,
        chunks: "ChunksLike" = None,
        threads: int | None = 1,
        dtype: DTypeLike = np.float32,
        width: int | None = None,
    ) -> "xarray.Dataset":
        """Return an xarray Dataset with sgkit's names, whose genotypes are lazy.

        It needs the ``xarray`` extra.

        Parameters
        ----------
        chunks : int, str or tuple, optional
            Variants in a chunk, or a size such as "64MB". The default is about 128 MB.
        threads : int or None, default 1
            The number of decoding threads in each task. None takes the worker's default.
        {dtype}
        width : int, optional
            The length of the last axis of the probabilities. The default fits diploids and
            the first variant.

        Returns
        -------
        xarray.Dataset
            Its ``call_dosage`` counts the second stored allele.

        See Also
        --------
        to_dask : One lazy array.

        Examples
        --------
        {example_file}
        >>> bgen.to_xarray()["call_dosage"].dims
        ('variants', 'samples')
        """
        optional_module("xarray", "xarray")
        optional_module("dask.array", "xarray")
        from bgen_fast._distributed.xarray_dataset import to_xarray

        return to_xarray(self._selection, self.samples, chunks, threads, dtype, width)


def _given(selection: Selection, **criteria: Names | None) -> dict[str, Names]:
    return {
        name: queries.file_or_names(selection, name, names)
        for name, names in criteria.items()
        if names is not None
    }
