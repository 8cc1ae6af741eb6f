"""The names and positions of a view's variants."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._dataset.selection import Selection
from bgen_fast._docstrings import documented
from bgen_fast._format.records import Locators, later_alleles
from bgen_fast._index.table import VariantTable
from bgen_fast._util.columns import Columns
from bgen_fast._util.errors import first_few, quoted
from bgen_fast._util.lazy import lazy
from bgen_fast._util.rows import Rows, resolve_key
from bgen_fast._util.string_column import Strings

COLUMNS = ("chrom", "pos", "rsid", "varid", "n_alleles", "allele0", "allele1", "offset")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


@documented
class Variants(Columns):
    """The names and positions of a view's variants, as returned by `Bgen.variants`.

    Each column is a read-only numpy array that is loaded on first use. The names are those in the
    index if there is one, and otherwise those in the file. BGEN does not record which allele is
    the reference allele.

    Examples
    --------
    {example_file}
    >>> bgen.variants.pos, bgen.variants.allele1
    (array([100, 200]), array(['G', 'T'], dtype='<U1'))
    """

    def __init__(self, selection: Selection) -> None:
        self._selection = selection

    def __len__(self) -> int:
        return len(self._selection.rows)

    def keys(self) -> tuple[str, ...]:
        """List the names of the columns.

        {keys}

        Examples
        --------
        {example_file}
        >>> bgen.variants.keys()
        ('chrom', 'pos', 'rsid', 'varid', 'n_alleles', 'allele0', 'allele1', 'offset')
        """
        return COLUMNS

    @lazy
    def chrom(self) -> Strings:
        """The chromosome, as the file spells it."""
        return self._texts("chrom")

    @lazy
    def pos(self) -> NDArray[np.int64]:
        """The position."""
        return read_only(self._selection.numbers("pos"))

    @lazy
    def rsid(self) -> Strings:
        """The rsid, which need not be unique."""
        return self._texts("rsid")

    @lazy
    def varid(self) -> Strings:
        """The variant ID. Many programs leave it empty."""
        return self._texts("varid")

    @lazy
    def n_alleles(self) -> NDArray[np.int64]:
        """The number of alleles."""
        return read_only(self._selection.numbers("n_alleles"))

    @lazy
    def allele0(self) -> Strings:
        """The first stored allele."""
        return self._texts("allele0")

    @lazy
    def allele1(self) -> Strings:
        """The second stored allele, which dosages count by default. It is "" if there is none."""
        return self._texts("allele1")

    @lazy
    def offset(self) -> NDArray[np.int64]:
        """The byte at which the variant starts in its file."""
        return read_only(self._selection.numbers("offset"))

    @lazy
    def size(self) -> NDArray[np.int64]:
        """The number of bytes that the variant takes in its file. It is not one of the `keys`.

        Examples
        --------
        >>> bgen_fast.simulate("cohort.bgen", n_samples=10, n_variants=2)
        >>> variants = bgen_fast.open("cohort.bgen").variants
        >>> print(variants.offset[0] + variants.size[0] == variants.offset[1])
        True
        """
        return read_only(self._selection.numbers("size"))

    @lazy
    def layout(self) -> NDArray[np.int64]:
        """The layout of the variant's file. It is not one of the `keys`.

        Examples
        --------
        >>> bgen_fast.simulate("old.bgen", n_samples=10, n_variants=2, layout=1)
        >>> bgen_fast.open("old.bgen").variants.layout
        array([1, 1])
        """
        return read_only(self._selection.layouts())

    def record(self, i: int) -> bytes:
        """Read a variant as its file stores it: the names, then the compressed block.

        Parameters
        ----------
        i : int
            The variant's position in the view.

        Returns
        -------
        bytes
            The whole record, with all of the file's samples. The block is not checked.

        Examples
        --------
        >>> bgen_fast.simulate("cohort.bgen", n_samples=10, n_variants=2)
        >>> variants = bgen_fast.open("cohort.bgen").variants
        >>> variants.rsid[1].encode() in variants.record(1)
        True
        """
        table, rows = self._table_and_row(i)
        return _stored(table, table.read_records(rows).locators)

    def alleles(self, i: int) -> tuple[str, ...]:
        """List all the alleles of one variant.

        Parameters
        ----------
        i : int
            The variant's position in the view.

        Returns
        -------
        tuple of str
            The alleles, in stored order.

        Examples
        --------
        {example_file}
        >>> bgen.variants.alleles(1)
        ('C', 'T')
        """
        table, rows = self._table_and_row(i)
        where = table.locate(rows)
        alleles = [table.texts(column, rows).tolist()[0] for column in ("allele0", "allele1")]
        if where.n_alleles[0] > 2 and table.read_records(rows).locators.n_alleles[0] > 2:
            alleles += later_alleles(_stored(table, where))
        return tuple(alleles[: where.n_alleles[0]])

    def _table_and_row(self, i: int) -> tuple[VariantTable, Rows]:
        (position,) = resolve_key(i, len(self), "variant")
        ((part, rows, _),) = self._selection.by_file(position, position + 1)
        return part.table, rows

    def _texts(self, column: str) -> Strings:
        return read_only(self._selection.texts(column).to_numpy())


def _stored(table: VariantTable, where: Locators) -> bytes:
    return table.data.source.read(int(where.offset[0]), int(where.size[0]))


def allele_numbers(variants: Variants, letters: list[str]) -> NDArray[np.int32]:
    """The place of an allele in each variant. Case counts only where it tells two apart."""
    if len(letters) != len(variants):
        raise ValueError(
            f"allele must have one entry for each of the {len(variants):,} variants, not "
            f"{len(letters):,}"
        )
    wanted = np.array(letters, np.dtypes.StringDType())
    is_first = variants.allele0 == wanted
    is_second = (variants.allele1 == wanted) & (variants.n_alleles > 1)
    numbers: NDArray[np.int32] = is_second.astype(np.int32)
    for row in np.flatnonzero(is_first == is_second).tolist():
        alleles, letter = variants.alleles(row), letters[row]
        places = [i for i, allele in enumerate(alleles) if allele == letter]
        places = places or [
            i for i, allele in enumerate(alleles) if allele.upper() == letter.upper()
        ]
        if len(places) != 1:
            raise ValueError(
                f"variant {row} of the view, {quoted(variants.rsid[row])}, has "
                f"{'more than one' if places else 'no'} allele {quoted(letter)}: its alleles are "
                f"{first_few(alleles)}"
            )
        numbers[row] = places[0]
    return numbers
