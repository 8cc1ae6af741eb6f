"""The variant objects of `bgen_fast.compat.bgen`."""

import threading
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bgen_fast import Bgen
from bgen_fast._docstrings import documented
from bgen_fast.compat._rows import Batches, Names, Rows

# The minor alleles of this many variants are found in one pass, before their dosages are decoded.
MINOR_ALLELES_AT_ONCE = 256
SAMPLES_GLANCED_AT = 64


def compression_of(view: Bgen) -> str | None:
    return None if view.header.compression == "none" else view.header.compression


def _minor_alleles(view: Bgen) -> NDArray[np.int32]:
    """A tie goes to the first allele, where `allele="minor"` would take the second."""
    return (view.stats().frequency < 0.5).astype(np.int32)


def _minor_dosages(view: Bgen) -> Batches:
    for start in range(0, len(view), MINOR_ALLELES_AT_ONCE):
        part = view[start : start + MINOR_ALLELES_AT_ONCE]
        yield from part.iter_dosages(allele=_minor_alleles(part))


@documented
class BgenVar:
    """One variant of a `BgenReader`. Its genotypes are decoded each time that they are read.

    It can be pickled, and read in another process, as long as the file does not change.

    Examples
    --------
    >>> from bgen_fast.compat.bgen import BgenReader
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
    >>> variant = BgenReader("cohort.bgen")[0]
    >>> variant.probabilities.shape, variant.alt_dosage.shape
    ((100, 3), (100,))
    """

    __module__ = "bgen_fast.compat.bgen"
    __slots__ = ("_names", "_row", "_rows")

    def __init__(self, rows: Rows, row: int) -> None:
        self._rows, self._row, self._names = rows, row, rows.names(row)

    def __getstate__(self) -> tuple[Bgen, tuple[Any, ...]]:
        return self._view, tuple(self._names)

    def __setstate__(self, state: tuple[Bgen, tuple[Any, ...]]) -> None:
        view, names = state
        self._rows, self._row, self._names = Rows(view, threading.Event()), 0, Names(*names)

    def __copy__(self) -> Self:
        return self  # It cannot be changed.

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        texts = ", ".join(f'"{text}"' for text in (self.varid, self.rsid, self.chrom))
        return f"BgenVar({texts}, {self.pos}, {self.alleles})"

    def __str__(self) -> str:
        return f"{self.rsid} - {self.chrom}:{self.pos} {self.alleles}"

    @property
    def varid(self) -> str:
        """The variant ID."""
        return self._names.varid

    @property
    def rsid(self) -> str:
        """The rsid."""
        return self._names.rsid

    @property
    def chrom(self) -> str:
        """The chromosome, as the file spells it."""
        return self._names.chrom

    @property
    def pos(self) -> int:
        """The position."""
        return self._names.pos

    @property
    def alleles(self) -> list[str]:
        """The alleles, in stored order."""
        return list(self._names.alleles)

    @property
    def fileoffset(self) -> int:
        """The byte at which the variant starts."""
        return self._names.offset

    @property
    def next_variant_offset(self) -> int:
        """The byte after the variant's last."""
        return self._names.offset + self._names.size

    @property
    def layout(self) -> int:
        """The file's layout."""
        return self._rows.view.header.layout

    @property
    def compression(self) -> str | None:
        """The file's codec: None, "zlib" or "zstd"."""
        return compression_of(self._rows.view)

    @property
    def n_samples(self) -> int:
        """The number of samples."""
        return self._rows.view.n_samples

    @property
    def is_phased(self) -> bool:
        """Whether the variant is flagged as phased."""
        return bool(self._view.phased()[0])

    @property
    def ploidy(self) -> NDArray[np.uint8]:
        """The ploidy of each sample."""
        return self._view.ploidy().reshape(-1)

    @property
    def minor_allele(self) -> str:
        """The rarer allele of a biallelic variant, or the first on a tie."""
        self._check_biallelic()
        return self._names.alleles[int(_minor_alleles(self._view)[0])]

    @property
    def minor_allele_dosage(self) -> NDArray[np.float32]:
        """Each sample's expected copies of `minor_allele`, or NaN if it is missing."""
        self._check_biallelic()
        dosages = self._rows.decoded_ahead("minor", self._row, _minor_dosages)
        if dosages is None:
            view = self._view
            dosages = view.dosages(allele=_minor_alleles(view))[0]
        return dosages

    @property
    def alt_dosage(self) -> NDArray[np.float32]:
        """Each sample's expected copies of the second allele, or NaN if it is missing."""
        self._check_biallelic()
        dosages = self._rows.decoded_ahead("alt", self._row, Bgen.iter_dosages)
        return self._view.dosages()[0] if dosages is None else dosages

    @property
    def probabilities(self) -> NDArray[np.float32]:
        """A row for each sample: by genotype, or for phased data haplotype by haplotype.

        Missing samples, and the cells that a sample of lower ploidy does not use, are NaN.
        """
        self._rows.check_open()
        table = self._rows.decoded_ahead("probabilities", self._row, _probabilities_like_first)
        # A number in the last column shows that the batch is no wider than this variant.
        if table is not None and not np.isnan(table[:SAMPLES_GLANCED_AT, -1]).all():
            return table
        view = self._view
        shape = (view.n_samples, _width(view))
        if table is None or table.shape != shape:
            table = np.empty(shape, np.float32)
            view.probabilities(out=table[None], by_haplotype=True)
        return table

    def copy_data(self) -> list[int]:
        """Read the variant as the file stores it.

        Returns
        -------
        list of int
            The bytes of its names and of its compressed block.

        Examples
        --------
        >>> from bgen_fast.compat.bgen import BgenReader
        >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
        >>> variant = BgenReader("cohort.bgen")[0]
        >>> len(variant.copy_data()) == variant.next_variant_offset - variant.fileoffset
        True
        """
        return list(self._view.variants.record(0))

    @property
    def _view(self) -> Bgen:
        self._rows.check_open()
        return self._rows.view[self._row]

    def _check_biallelic(self) -> None:
        self._rows.check_open()
        if (count := len(self._names.alleles)) != 2:
            raise ValueError(
                f"can't get allele dosages for non-biallelic var. {self.rsid!r} has {count} "
                "allele(s): read its probabilities, or use bgen_fast's dosages(allele=...)"
            )


def _width(view: Bgen) -> int:
    """The number of columns that `bgen` gives the first variant."""
    first = view[0]
    found = first.encodings()
    if found.phased[0]:
        return int(found.max_ploidy[0] * max(first.variants.n_alleles[0], 2))
    return int(found.n_probabilities[0])


def _probabilities_like_first(view: Bgen) -> Batches:
    yield from view.iter_probabilities(by_haplotype=True, width=max(_width(view), 1))
