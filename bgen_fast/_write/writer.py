"""Writes BGEN files from probabilities."""

import os
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bgen_fast._util.errors import printable, quoted
from bgen_fast._write.compress import BlockCompressor
from bgen_fast._write.encode import U32_MAX, Name, encode_identity, ordered, whole_number
from bgen_fast._write.output import BgenOutput
from bgen_fast._write.pack import DEFAULT_BITS, SampleError, check_encoding, pack_block


class Writer:
    """Writes a BGEN file, one variant at a time. Use it in a `with` block, or call `close`.

    The file appears under its name only when the writer is closed. After an exception in
    the `with` block, or if the writer is never closed, an existing file stays as it was.

    Parameters
    ----------
    path : str or path-like
        The file to create or replace.
    samples : int or iterable of str
        The sample IDs, which are stored in the file, or the number of samples for a file without
        IDs.
    layout : {2, 1}, default 2
        Layout 2 is BGEN 1.2 and 1.3. Layout 1 is BGEN 1.1, which holds only unphased, diploid,
        biallelic data.
    compression : {"zlib", "zstd", "none"}, default "zlib"
        The compression of the genotype blocks. "zstd" needs layout 2.
    bits : int, default 8
        The number of bits for each stored probability, from 1 to 32. Layout 1 always stores 16.
    level : int, optional
        The compression level: 0 to 9 for zlib (default 6), or 1 to 22 for zstd (default 3).
    threads : int, optional
        The number of threads that compress. The default is the environment variable
        ``BGEN_FAST_THREADS``, or else the number of usable CPUs.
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
        """Append a variant. The caller may change its arrays once this returns.

        Args:
            probabilities: (samples, genotypes) in VCF order, or if `phased`
                (samples, haplotypes, alleles). A sample whose cells are NaN is missing.
                Cells beyond those that a sample's ploidy uses must be NaN or 0.
            rsid: "." stands for none, as plink2 refuses an empty one.
            ploidy: 0 to 63, for all samples or one for each.

        Raises:
            ValueError: the variant cannot be stored. Nothing is added, and the writer stays usable.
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
        """Finish the file and put it in place. Closing again does nothing.

        An index of the replaced file is renamed to <name>.stale, with a BgenWarning.
        """
        self._output.finish()

    def discard(self) -> None:
        """Give up the unfinished file. An existing file stays as it was."""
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
