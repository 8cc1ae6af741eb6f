"""Validation of an index: first on its own, then against the records that the file has."""

import sqlite3
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast._format.data import DataFile
from bgen_fast._format.faults import Place, index_error
from bgen_fast._format.records import Locators, Records
from bgen_fast._index import bfi, bgi
from bgen_fast._index.alleles import ALLELES, allele_changes, pair_at
from bgen_fast._index.opening import open_index
from bgen_fast._index.table import ColumnTable
from bgen_fast._io.local import LocalSource
from bgen_fast._io.sources import Source
from bgen_fast._util.errors import BgenError
from bgen_fast._util.string_column import Texts
from bgen_fast._util.wording import marked
from bgen_fast._validate.problems import Problems

_Rows = tuple[Locators, dict[str, Texts]]

LOOK_UP_ARRAYS = ("site_keys", "site_rows", "rsid_keys")
MISMATCHES = {
    "offset": "it to start at byte {expected}, as the index {index} says, found it at {found}",
    "size": "a record of {expected:,} bytes, as the index {index} says, found {found:,}",
    "pos": "position {expected:,}, as the index {index} says, found {found:,}",
    "n_alleles": "{expected} alleles, as the index {index} says, found {found}",
    "digest": "the ids and alleles from which the index {index} was made, found different values",
}


class IndexCheck(NamedTuple):
    """What an index says of each variant, in file order."""

    name: str
    locators: Locators
    alleles: dict[str, Texts]
    is_accepted: bool  # by `open`

    def can_guide(self, data: DataFile) -> bool:
        """Whether its records follow one another through the file, so that it may be believed."""
        offset, size = self.locators.offset, self.locators.size
        if not len(offset) or offset[0] != data.first_variant or size.min() < 1:
            return False
        room = data.source.size - int(offset[-1] + size[-1])
        is_whole = room == 0 or (room > 0 and len(offset) == data.header.n_variants)
        return is_whole and bool((np.diff(offset) == size[:-1]).all())

    def compare(
        self, file: str, first: int, records: Records, place: Callable[[int], Place], to: Problems
    ) -> None:
        """Note where it differs from these records, which start with the variant `first`."""
        if not self.is_accepted:
            return
        found = records.locators
        stated = self.locators.take(range(first, first + len(found.offset)))
        count = len(stated.offset)
        differs = {
            field: getattr(stated, field) != getattr(found, field)[:count]
            for field in MISMATCHES
            if getattr(stated, field) is not None
        }

        def word(i: int) -> str:
            field = next(field for field in differs if differs[field][i])
            expected, actual = (int(getattr(where, field)[i]) for where in (stated, found))
            mismatch = MISMATCHES[field].format(expected=expected, found=actual, index=self.name)
            return f"{place(i)}: expected {mismatch}"

        cases = np.flatnonzero(np.logical_or.reduce(list(differs.values())))
        to.add_each(file, f"an entry in {self.name} that does not match", cases, word)

        rows = np.setdiff1d(np.arange(count), cases)
        indexed = {name: self.alleles[name].take(first + rows) for name in ALLELES}
        stored = {name: records.names[name].take(rows) for name in ALLELES}
        to.add_each(
            file,
            f"alleles that {self.name} swaps",
            allele_changes(indexed, stored).swapped,
            lambda i: (
                f"{place(int(rows[i]))}: expected the alleles {pair_at(indexed, i)}, as the index "
                f"{self.name} says, found {pair_at(stored, i)}"
            ),
        )


def check_index(data: DataFile, source: Source, problems: Problems) -> IndexCheck | None:
    """Note what is wrong with the index itself. None if its rows cannot be read.

    Damage to the file can make its index look stale, so the rows of a refused one are still read.
    """
    local = source.local_source()
    refusal = None
    try:
        # The file's own check reports a header that counts too many variants.
        open_index(data, source, mapped=True, strict=False)
    except BgenError as error:
        refusal = marked(error)
    try:
        if local.read(0, min(len(bfi.MAGIC), local.size)) == bfi.MAGIC:
            locators, alleles = _checked_bfi(data, local, source.name)
        else:
            locators, alleles = _WholeBgi(data, local, source.name).checked_rows()
    except BgenError as error:
        problems.add(refusal or marked(error))
        return None
    index = IndexCheck(source.name, locators, alleles, refusal is None)
    if refusal:
        doubt = (
            " The index's records fit the size of the BGEN file, so it may be the file that is "
            "damaged, not the index."
        )
        problems.add(refusal + doubt * index.can_guide(data))
    return index


def _checked_bfi(data: DataFile, source: LocalSource, name: str) -> _Rows:
    header = source.read(0, min(bfi.HEADER.size, source.size)).ljust(bfi.HEADER.size)
    as_indexed: Any = copy(data)
    as_indexed.fingerprint = lambda: bfi.HEADER.unpack(header)[4]
    table = bfi.BfiTable(as_indexed, source, name, True)
    # Reading an array verifies its pages' checksums, and reading texts their bounds.
    arrays = {array: table.array(array) for array in bfi.ARRAYS}
    names = {}
    for column in ("chrom", "varid", "rsid", "allele0", "allele1"):
        names[column] = ColumnTable.texts(table, column, range(table.count))
    stored = {array: arrays.pop(array) for array in LOOK_UP_ARRAYS}
    rebuilt = ColumnTable(data, arrays, name, 0)
    for array, keys in stored.items():
        for entry in np.flatnonzero(keys != rebuilt.array(array))[:1]:
            problem = f"it is damaged: entry {entry} of its {array} does not match its variants"
            raise index_error(name, data.name, problem)
    return table.locate(range(table.count)), names


def _texts(connection: sqlite3.Connection, column: str) -> Texts:
    rows = connection.execute(f"SELECT {column} FROM Variant NOT INDEXED")
    return Texts.of_bytes([text for (text,) in rows]).recoded()


class _WholeBgi(bgi.BgiTable):
    """Reads every row, whatever file the index says that it is for."""

    def checked_rows(self) -> _Rows:
        numbers = ", ".join(f"ifnull(CAST({column} AS INTEGER), -1)" for column in bgi.NUMBERS)
        with self._connection() as connection:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != b"ok":
                finding = verdict.decode(errors="replace").splitlines()[-1]
                raise self._error(f"it is damaged: SQLite's integrity check says {finding}")
            connection.execute(f"SELECT {', '.join(bgi.NAMES.values())} FROM Variant LIMIT 0")
            rows = connection.execute(f"SELECT {numbers} FROM Variant NOT INDEXED")
            table = np.fromiter(rows, np.dtype((np.int64, len(bgi.NUMBERS))))
            alleles = {
                name: _texts(connection, f"ifnull(CAST({bgi.NAMES[name]} AS BLOB), '')")
                for name in ALLELES
            }
        order = np.argsort(table[:, 0])
        columns: list[NDArray[Any]] = [column[order] for column in table.T]
        offset, size, pos, n_alleles = columns
        # bgenix stores positions from 2^31 on as negative numbers.
        pos[(pos < 0) & (pos >= -(2**31))] += 2**32
        names = {name: texts.take(order) for name, texts in alleles.items()}
        return Locators(offset, size, pos, n_alleles, None), names

    def _check_metadata(self, connection: sqlite3.Connection) -> None:
        pass
