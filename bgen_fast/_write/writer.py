"""Writes BGEN files from probabilities."""

import os
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bgen_fast._docstrings import documented
from bgen_fast._util.errors import printable, quoted
from bgen_fast._write.compress import BlockCompressor
from bgen_fast._write.encode import U32_MAX, Name, encode_identity, ordered, whole_number
from bgen_fast._write.output import BgenOutput
from bgen_fast._write.pack import DEFAULT_BITS, SampleError, check_encoding, pack_block


@documented
class Writer:
    """Write a BGEN file, one variant at a time.

    Use it in a ``with`` block, or call `close`. The file appears under its name only when the
    writer is closed. After an exception in the ``with`` block, or if the writer is never closed, an
    existing file is left unchanged.

    Parameters
    ----------
    path : str or path-like
        The file to create or replace.
    samples : int or iterable of str
        The sample IDs, which are stored in the file, or the number of samples for a file without
        IDs.
    {encoding}
    level : int, optional
        The compression level: 0 to 9 for zlib (default 6), or 1 to 22 for zstd (default 3).
    {threads}
    free_data : bytes, optional
        The content of the header's free area.
    always_checksum : bool, default False
        Put a checksum on every zstd block. By default, small blocks have none, because a checksum
        makes them up to ten times slower to read. A zlib block always has a checksum.

    See Also
    --------
    Bgen.write : Save a selection from an existing file.

    Examples
    --------
    >>> with bgen_fast.Writer("two.bgen", ["ann", "bob"], compression="zstd") as writer:
    ...     writer.add("1", 1000, ["A", "G"], [[1, 0, 0], [0, 0, 1]], rsid="rs1")
    >>> bgen_fast.open("two.bgen").dosages()
    array([[0., 2.]], dtype=float32)
    """

    __module__ = "bgen_fast"

    def __init__(
        self,
        path: str | os.PathLike[str],
        samples: int | np.integer[Any] | Iterable[Name],
        *,
        layout: int = 2,
        compression: str = "zlib",
        bits: int = DEFAULT_BITS,
        level: int | None = None,
        threads: int | None = None,
        free_data: bytes = b"",
        always_checksum: bool = False,
    ) -> None:
        self._layout, self._bits = check_encoding(layout, bits)
        compressor = BlockCompressor(self._layout, compression, level, bool(always_checksum))
        if not isinstance(free_data, bytes | bytearray | memoryview):
            raise TypeError(f"free_data must be bytes, not {type(free_data).__name__}")
        self._ids: list[Name] | None = None
        if isinstance(samples, Iterable):
            self._ids = ordered(samples, "samples")
            self._n_samples = len(self._ids)
        else:
            self._n_samples = whole_number(samples, "the number of samples", 0, U32_MAX)
        self._output = BgenOutput(
            path,
            self._n_samples if self._ids is None else self._ids,
            compressor,
            threads=threads,
            free_data=bytes(free_data),
        )

    @property
    def n_samples(self) -> int:
        """The number of samples in every variant."""
        return self._n_samples

    @property
    def n_variants(self) -> int:
        """The number of variants added so far."""
        return self._output.n_variants

    @property
    def closed(self) -> bool:
        """Whether the file has been finished or discarded."""
        return self._output.closed

    def add(
        self,
        chrom: Name,
        pos: int,
        alleles: Iterable[Name],
        probabilities: ArrayLike,
        *,
        rsid: Name = ".",
        varid: Name = "",
        ploidy: ArrayLike = 2,
        phased: bool = False,
    ) -> None:
        """Append a variant. You may change the arrays once this returns.

        Parameters
        ----------
        chrom : str
            The chromosome.
        pos : int
            The position, from 0 to 2**32 - 1.
        alleles : sequence of str
            The alleles, in the order that the probabilities use.
        probabilities : array_like
            The shape is (samples, genotypes), with the genotypes in VCF order. For phased data it
            is (samples, haplotypes, alleles). A missing sample is NaN in all its cells. Cells that
            a sample's ploidy does not use must be NaN or 0.
        rsid : str, default "."
            The rsid. The default is "." because plink2 refuses an empty rsid.
        varid : str, default ""
            The variant ID.
        ploidy : int or array_like of int, default 2
            The ploidy of all samples or of each sample, from 0 to 63.
        phased : bool, default False
            Whether `probabilities` holds haplotypes.

        Raises
        ------
        ValueError
            If the variant cannot be stored. Nothing is added, and the writer stays usable.

        Examples
        --------
        >>> with bgen_fast.Writer("x.bgen", ["ann", "bob"]) as writer:
        ...     writer.add("X", 500, ["C", "T"], [[0, 1, 0], [0, 1, np.nan]], ploidy=[2, 1])
        >>> bgen_fast.open("x.bgen").dosages()
        array([[1., 1.]], dtype=float32)
        """
        self._output.require_open()
        try:
            names = ordered(alleles, "alleles")
            identity = encode_identity(
                self._layout, self._n_samples, chrom, pos, names, rsid, varid
            )
            block = pack_block(
                probabilities,
                ploidy,
                n_samples=self._n_samples,
                n_alleles=len(names),
                phased=bool(phased),
                layout=self._layout,
                bits=self._bits,
            )
        except ValueError as error:
            raise ValueError(f"{self._place(chrom, pos, rsid, varid, error)}: {error}") from None
        self._output.add_block(identity, block.data)

    def close(self) -> None:
        """Finish the file and give it its name. Closing again does nothing.

        If it replaces a file that has an index, that index is renamed to end in ``.stale``, with a
        warning.

        Examples
        --------
        >>> writer = bgen_fast.Writer("x.bgen", ["ann"])
        >>> writer.add("1", 100, ["A", "G"], [[0, 1, 0]])
        >>> writer.close()
        >>> bgen_fast.open("x.bgen").shape
        (1, 1)
        """
        self._output.finish()

    def discard(self) -> None:
        """Delete the unfinished file. An existing file is left unchanged.

        Examples
        --------
        >>> import os
        >>> writer = bgen_fast.Writer("x.bgen", ["ann"])
        >>> writer.discard()
        >>> os.path.exists("x.bgen")
        False
        """
        self._output.discard()

    def __enter__(self) -> Self:
        self._output.require_open()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._output.__exit__(kind)

    def __repr__(self) -> str:
        return (
            f"<{'closed ' * self.closed}Writer {self._output.path!r}: "
            f"{self.n_variants:,} variants, {self.n_samples:,} samples>"
        )

    def _place(self, chrom: Name, pos: int, rsid: Name, varid: Name, error: ValueError) -> str:
        names = [
            quoted(str(name)) for name in (rsid, varid) if isinstance(name, str) and name.strip(".")
        ]
        variant = " at ".join([*names[:1], quoted(f"{chrom!s:.40}:{pos}")])
        place = f"{printable(self._output.path)}: variant {self.n_variants} ({variant})"
        if isinstance(error, SampleError):
            place += f", sample {error.sample}"
            if self._ids is not None:
                place += f" ({quoted(str(self._ids[error.sample]))})"
        return place
