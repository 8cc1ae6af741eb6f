"""The methods of a view that turn it into a file, a Dask array or an xarray Dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from bgen_fast._api.decoding import Decoding
from bgen_fast._docstrings import documented
from bgen_fast._io.locations import PathLike
from bgen_fast._util.optional import optional_module
from bgen_fast._util.string_column import Strings

if TYPE_CHECKING:
    import dask.array
    import xarray

    from bgen_fast._distributed.dask_array import ChunksLike


@documented
class Exporting(Decoding):
    """The part of `Bgen` that hands its genotypes to files and to other libraries."""

    samples: Strings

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
        {progress}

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
