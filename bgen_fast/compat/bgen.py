"""Stands in for the reading half of the package `bgen` 1.10.

Write ``from bgen_fast.compat.bgen import BgenReader`` in place of ``from bgen import BgenReader``.
To write a file, use `bgen_fast.Writer`.
"""

import operator
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NoReturn, Self, TextIO

import numpy as np

import bgen_fast
from bgen_fast import Bgen, Stream
from bgen_fast._docstrings import documented
from bgen_fast.compat._rows import Rows
from bgen_fast.compat._variant import BgenVar, compression_of

__all__ = ["BgenFile", "BgenHeader", "BgenReader", "BgenVar"]

_STANDARD_INPUT = "/dev/stdin"


@documented
@dataclass(frozen=True)
class BgenHeader:
    """The header of a `BgenReader`.

    Attributes
    ----------
    offset : int
        The byte at which the variants start, less 4, as the file states it.
    nvariants, nsamples : int
        The numbers of variants and of samples.
    compression : {None, "zlib", "zstd"}
        The codec.
    layout : int
        The layout: 0, 1 or 2.
    has_sample_ids : bool
        Whether the file holds sample IDs.
    metadata : str
        The header's free data, as text.

    Examples
    --------
    {example_reader}
    >>> reader.header.nvariants, reader.header.compression
    (20, 'zlib')
    """

    offset: int
    nvariants: int
    nsamples: int
    compression: str | None
    layout: int
    has_sample_ids: bool
    metadata: str = field(repr=False)

    def __repr__(self) -> str:
        shown = (f"{name}={value}" for name, value in vars(self).items() if name != "metadata")
        return f"BgenHeader({', '.join(shown)})"


@documented
class BgenReader:
    """An open BGEN file, which gives a `BgenVar` for each variant, by iteration or by position.

    Once a loop has read the same kind of value from two variants in a row, the next variants'
    values are decoded ahead on threads. A loop that reads only names decompresses nothing.

    Parameters
    ----------
    path : str, path-like or sys.stdin
        The file. "-" and "/dev/stdin" also mean standard input, which can only be iterated.
    sample_path : str or path-like, optional
        A sample file. Its first column names the samples if the BGEN file does not.
    delay_parsing : bool, default True
        It has no effect: variants are located when they are needed.

    Examples
    --------
    >>> from bgen_fast.compat.bgen import BgenReader
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
    >>> with BgenReader("cohort.bgen") as reader:
    ...     dosages = [variant.alt_dosage for variant in reader]
    >>> np.array(dosages).shape
    (20, 100)
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | TextIO,
        sample_path: str | os.PathLike[str] = "",
        delay_parsing: bool = True,
    ) -> None:
        is_piped = path is sys.stdin or str(path) in ("-", _STANDARD_INPUT)
        self._path = _STANDARD_INPUT if is_piped else os.fspath(path)  # type: ignore[arg-type]
        self._sample_path = os.fspath(sample_path or "")
        self._is_closed = threading.Event()
        self._stream: Stream | None = None
        self._next = 0
        self._advancing = threading.Lock()
        try:
            self._rows = Rows(self._opened(is_piped), self._is_closed)
        except OSError as error:
            raise ValueError(str(error)) from error
        if self._sample_path:
            self._rows.view.samples  # noqa: B018  # A file of other samples is refused at once.

    def _opened(self, is_piped: bool) -> Bgen:
        if is_piped:
            pipe = open(0, "rb", closefd=False)  # noqa: SIM115
            self._stream = bgen_fast.stream(pipe, sample_path=self._sample_path or None)
            return self._stream.empty
        view = bgen_fast.open(self._path, sample_path=False)
        if self._sample_path and not view.header.has_sample_ids:
            view.close()
            return bgen_fast.open(self._path, sample_path=self._sample_path)
        return view

    def __repr__(self) -> str:
        return f'BgenFile("{self._path}", "{self._sample_path}")'

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file. Variants keep their names, but their genotypes cannot be read.

        Examples
        --------
        {example_reader}
        >>> variant = reader[0]
        >>> reader.close()
        >>> variant.pos
        10000
        """
        self._is_closed.set()
        self._rows.stop()
        (self._stream or self._rows.view).close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> BgenVar:
        self._check_open()
        with self._advancing:
            if self._next >= len(self._rows.view):
                if self._stream is None:
                    raise StopIteration
                # A batch holds its own bytes, so its variants outlive the reader.
                self._rows, self._next = Rows(next(self._stream), threading.Event()), 0
            variant = BgenVar(self._rows, self._next)
            self._next += 1
        return variant

    def __len__(self) -> int:
        return self.header.nvariants if self._stream else len(self._view)

    def __getitem__(self, idx: int) -> BgenVar:
        """Return the variant at this position, which counts from the end if it is negative."""
        count = len(self)
        if not -count <= operator.index(idx) < count:
            raise IndexError(f"cannot get Variant at index: {idx}")
        self._view  # noqa: B018
        return BgenVar(self._rows, operator.index(idx) % count)

    @property
    def header(self) -> BgenHeader:
        """The file's header."""
        self._check_open()
        view = self._rows.view
        header = view.header
        return BgenHeader(
            view.data_offset - 4,
            header.n_variants,
            header.n_samples,
            compression_of(view),
            header.layout,
            header.has_sample_ids,
            header.free_data.decode(errors="replace"),
        )

    @property
    def samples(self) -> list[str]:
        """The sample IDs: those in the file, or else in the sample file, or else "0", "1", ..."""
        self._check_open()
        view = self._rows.view
        if view.sample_source == "sample_file":
            return list(next(iter(view.sample_columns.values())).tolist())
        ids: list[str] = view.samples.tolist()
        return ids if view.sample_source == "bgen" else list(map(str, range(len(ids))))

    def varids(self) -> list[str]:
        """List the ID of every variant.

        Returns
        -------
        list of str
            In file order.

        Examples
        --------
        {example_reader}
        >>> len(reader.varids())
        20
        """
        return list(self._view.variants.varid.tolist())

    def rsids(self) -> list[str]:
        """List the rsid of every variant.

        Returns
        -------
        list of str
            In file order.

        Examples
        --------
        {example_reader}
        >>> reader.rsids()[4] == reader[4].rsid
        True
        """
        return list(self._view.variants.rsid.tolist())

    def chroms(self) -> list[str]:
        """List the chromosome of every variant.

        Returns
        -------
        list of str
            In file order.

        Examples
        --------
        {example_reader}
        >>> set(reader.chroms())
        {'1'}
        """
        return list(self._view.variants.chrom.tolist())

    def positions(self) -> list[int]:
        """List the position of every variant.

        Returns
        -------
        list of int
            In file order.

        Examples
        --------
        {example_reader}
        >>> reader.positions()[0]
        10000
        """
        return list(self._view.variants.pos.tolist())

    def fetch(
        self, chrom: str, start: int | None = None, stop: int | None = None
    ) -> Iterator[BgenVar]:
        """Yield the variants in a region, in order of position. No index is needed.

        Parameters
        ----------
        chrom : str
            The chromosome, spelled exactly as in the file.
        start, stop : int, optional
            The first and the last position, both included.

        Yields
        ------
        BgenVar
            Each variant in the region.

        Examples
        --------
        {example_reader}
        >>> len(list(reader.fetch("1", stop=reader[4].pos)))
        5
        """
        view = self._view
        first = 0 if start is None else max(int(np.ceil(float(start))), 0)
        last = 2**32 - 1 if stop is None else int(min(np.floor(float(stop)), 2**32 - 1))
        if first > last:
            return
        try:
            found = view.select(region=f"{chrom}:{first}-{last}", absent="skip")
        except KeyError:  # Several chromosomes could be meant, and none has this name.
            return
        yield from self._variants(_in_index_order(found[found.variants.chrom == str(chrom)]))

    def with_rsid(self, rsid: str) -> list[BgenVar]:
        """Find the variants with an rsid. No index is needed.

        Parameters
        ----------
        rsid : str
            The rsid, exactly as it is stored.

        Returns
        -------
        list of BgenVar
            It is empty if there is none.

        Examples
        --------
        {example_reader}
        >>> len(reader.with_rsid(reader[4].rsid))
        1
        """
        found = self._view.select(rsids=[rsid], absent="skip")
        return self._listed(found[found.variants.rsid == str(rsid)])

    def at_position(self, pos: int) -> list[BgenVar]:
        """Find the variants at a position, on any chromosome. No index is needed.

        Parameters
        ----------
        pos : int
            The position.

        Returns
        -------
        list of BgenVar
            It is empty if there is none.

        Examples
        --------
        {example_reader}
        >>> reader.at_position(0)
        []
        """
        return self._listed(self._view[self._view.variants.pos == float(pos)])

    def drop_variants(self, indices: list[int]) -> None:
        """Leave variants out from now on. It is deprecated, as it is in `bgen`.

        Parameters
        ----------
        indices : list of int
            The positions of the variants, each given once and none negative.

        Examples
        --------
        {example_reader}
        >>> import warnings
        >>> with warnings.catch_warnings(action="ignore"):
        ...     reader.drop_variants([0, 5])
        >>> len(reader)
        18
        """
        view = self._view
        warnings.warn(
            "BgenReader.drop_variants is deprecated. Skip the variants in your loop instead.",
            DeprecationWarning,
            stacklevel=2,
        )
        if not all(0 <= index < len(view) for index in indices):
            raise IndexError(f"indices must be from 0 to {len(view) - 1}")
        if len(set(indices)) < len(indices):
            raise ValueError("an index is given more than once")
        self._rows.stop()
        self._rows = Rows(view[np.delete(np.arange(len(view)), indices)], self._is_closed)
        self._next -= sum(index < self._next for index in indices)

    @property
    def _view(self) -> Bgen:
        self._check_open()
        if self._stream:
            raise ValueError(
                "stdin cannot seek, so its variants can only be iterated. Open the file by name"
            )
        return self._rows.view

    def _check_open(self) -> None:
        if self._is_closed.is_set():
            raise ValueError("bgen file is closed")

    def _variants(self, view: Bgen) -> Iterator[BgenVar]:
        rows = Rows(view, self._is_closed)
        return (BgenVar(rows, row) for row in range(len(view)))

    def _listed(self, view: Bgen) -> list[BgenVar]:
        return list(self._variants(_in_index_order(view) if view.index_path else view))


BgenFile = BgenReader


def _in_index_order(view: Bgen) -> Bgen:
    """That of a .bgi, in which `bgen` returns what it looks up."""
    table = view.variants
    columns = (table.chrom, table.pos, table.rsid, table.allele0, table.allele1, table.offset)
    keys = list(zip(*(column.tolist() for column in columns), strict=True))
    return view[np.array(sorted(range(len(keys)), key=keys.__getitem__), np.int64)]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> NoReturn:
        if name == "BgenWriter":
            raise ImportError(f"{__name__} only reads. To write a file, use bgen_fast.Writer")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
