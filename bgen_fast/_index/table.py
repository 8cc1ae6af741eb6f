"""What a scan, a .bgi and a .bfi all answer: where each variant is, and what it is called."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bgen_fast._format.data import DataFile
from bgen_fast._format.faults import Fault, Place, fault_error, index_error
from bgen_fast._format.records import Locators, Records, visit_records
from bgen_fast._index.alleles import ALLELES, allele_changes, pair_at
from bgen_fast._native.core.status import Status
from bgen_fast._util.errors import BgenError, warn
from bgen_fast._util.rows import Integers, Rows, expand, pick
from bgen_fast._util.string_column import ROW_BITS, Keys, Texts, find_texts
from bgen_fast._util.wording import option


class Spans(NamedTuple):
    """Closed ranges of positions, each on the chromosome names[chrom]."""

    names: list[str]
    chrom: Integers
    start: Integers
    end: Integers


class VariantTable(ABC):
    """`count` variants of a file, in file order. Rows given to its methods are in range."""

    def __init__(
        self, data: DataFile, count: int, index: str | None, first_row: int | None
    ) -> None:
        self.data = data
        self.count = count
        self.index = index  # its name, for messages
        self.first_row = first_row  # in the file; None if the rows are scattered

    @abstractmethod
    def locate(self, rows: Rows) -> Locators: ...

    @abstractmethod
    def texts(self, column: str, rows: Rows) -> Texts:
        """The column varid, rsid, chrom, allele0 or allele1."""

    @abstractmethod
    def columns(self) -> "ColumnTable":
        """The same variants, in the form that can be searched."""

    def chromosomes(self) -> list[str]:
        return self.columns().chromosomes()

    def narrowed(self, spans: list[Spans], rsids: Texts | None) -> "ColumnTable":
        """A table with at least the variants in any of the spans and those with these ids."""
        return self.columns()

    def read_records(self, rows: Rows) -> Records:
        """These variants as the file has them, confirmed to be the ones meant."""
        known = self.locate(rows)
        records = visit_records(self.data, known.offset, known.size)
        read = records.locators
        for status, expected, found in (
            (Status.OTHER_POSITION, known.pos, read.pos),
            (Status.OTHER_SIZE, known.size, read.size),
            (Status.OTHER_NAMES, known.digest, read.digest),
        ):
            if expected is not None and found is not None:
                for i in np.flatnonzero(expected[: len(found)] != found)[:1]:
                    raise self.error(int(rows[i]), (status, int(expected[i]), int(found[i])))
        if records.fault:
            raise self.error(int(rows[len(read.offset)]), records.fault)
        return records

    def confirm_alleles(self, rows: Rows, stored: dict[str, Texts] | None = None) -> None:
        """Refuse an index that swaps the alleles, as dosages would then count the other one."""
        stored = stored or VariantTable.read_records(self, rows).names
        indexed = {name: self._unconfirmed_texts(name, rows) for name in ALLELES}
        swapped, renamed = allele_changes(indexed, stored)
        for i in swapped[:1].tolist():
            raise index_error(
                str(self.index),
                self.data.name,
                f"it swaps alleles, giving {pair_at(indexed, i)} where the file has "
                f"{pair_at(stored, i)} ({self.place(int(rows[i]))})",
            )
        if len(renamed):
            warn(
                f"the index {self.index} has other alleles than {self.data.name} for some "
                "variants. The index's allele names are used, in the index's order; use "
                f"{option('index_path', False)} to ignore the index"
            )

    def _unconfirmed_texts(self, column: str, rows: Rows) -> Texts:
        return self.texts(column, rows)

    def end(self) -> int:
        """The offset after the last record."""
        if not self.count:
            return self.data.first_variant
        last = self.locate(range(self.count - 1, self.count))
        return int(last.offset[0] + last.size[0])

    def place(self, row: int) -> Place:
        rows = range(row, row + 1)
        known = self.locate(rows)
        rsid = ""
        with suppress(BgenError, OSError):
            rsid = "".join(self._rsid_for_message(rows, known).tolist())
        number = None if self.first_row is None else self.first_row + row
        return Place(self.data.name, int(known.offset[0]), number, rsid)

    def error(self, row: int, fault: Fault) -> Exception:
        return fault_error(fault, self.place(row), self.index)

    def _rsid_for_message(self, rows: range, known: Locators) -> Texts:
        return visit_records(self.data, known.offset, known.size).names["rsid"]


class ColumnTable(VariantTable):
    """A table held as arrays. Text columns that it lacks are read from the file."""

    def __init__(
        self,
        data: DataFile,
        arrays: dict[str, NDArray[Any]],
        index: str | None,
        first_row: int | None,
    ) -> None:
        super().__init__(data, len(arrays["offset"]), index, first_row)
        self._arrays = arrays

    @staticmethod
    def arrays_of(locators: Locators, names: dict[str, Texts]) -> dict[str, NDArray[Any]]:
        arrays = {name: column for name, column in locators._asdict().items() if column is not None}
        for name, texts in names.items():
            if name == "chrom":
                chromosomes, arrays["chrom"] = texts.categories()
                name, texts = "chromosomes", Texts.of(chromosomes)
            arrays[f"{name}.bytes"], arrays[f"{name}.bounds"] = texts.pack()
        return arrays

    def array(self, name: str) -> NDArray[Any]:
        """A whole array, which is built first if it serves look-ups."""
        if name not in self._arrays:
            self._arrays.update(self._builders()[name]())
        return self._arrays[name]

    def locate(self, rows: Rows) -> Locators:
        columns: list[Any] = [
            self._take(name, rows) if name in self._arrays else None for name in Locators._fields
        ]
        return Locators(*columns)

    def texts(self, column: str, rows: Rows) -> Texts:
        if column == "chrom" and column in self._arrays:
            return Texts.of(self.chromosomes()).take(self._take(column, rows).astype(np.int64))
        if f"{column}.bytes" not in self._arrays:
            return self.read_records(rows).names[column]
        return self._stored_texts(column, rows)

    def read_records(self, rows: Rows) -> Records:
        records = super().read_records(rows)
        if self.index and "allele0.bytes" in self._arrays:
            self.confirm_alleles(rows, records.names)
        return records

    def columns(self) -> "ColumnTable":
        if "chrom" in self._arrays:
            return self
        records = self.read_records(range(self.count))
        arrays = self.arrays_of(records.locators, records.names)
        return ColumnTable(self.data, arrays, self.index, self.first_row)

    def chromosomes(self) -> list[str]:
        if "chrom" not in self._arrays:
            return self.columns().chromosomes()
        count = len(self._arrays["chromosomes.bounds"]) - 1
        return self._stored_texts("chromosomes", range(count)).tolist()

    def chromosomes_at(self, rows: Rows) -> list[str]:
        names = self.chromosomes()
        return [names[code] for code in np.flatnonzero(np.bincount(self._take("chrom", rows)))]

    def find_spans(self, spans: Spans) -> tuple[Integers, Integers]:
        """The pairs (i, row) of the variants in each span."""
        codes = {name: code for code, name in enumerate(self.chromosomes())}
        chrom = np.array([codes.get(name, len(codes)) for name in spans.names], np.uint64)
        high_half = chrom[spans.chrom] << ROW_BITS
        low, high = (high_half | ends.astype(np.uint64) for ends in (spans.start, spans.end))
        found, places = expand(*self._search("site_keys", low, high))
        return found, self._take("site_rows", places).astype(np.int64)

    def find_rsids(self, rsids: Texts) -> tuple[Integers, Integers]:
        """The pairs (i, row) of the variants with each id."""

        def keys_between(low: Keys, high: Keys) -> tuple[Integers, Keys]:
            found, places = expand(*self._search("rsid_keys", low, high))
            return found, self._take("rsid_keys", places)

        return find_texts(rsids, keys_between, lambda rows: self.texts("rsid", rows))

    def _take(self, name: str, rows: Rows) -> NDArray[Any]:
        return pick(self._arrays[name], rows)

    def _search(self, name: str, low: Keys, high: Keys) -> tuple[Integers, Integers]:
        keys = self.array(name)
        return keys.searchsorted(low), keys.searchsorted(high, "right")

    def _stored_texts(self, name: str, rows: Rows) -> Texts:
        arrays = self._arrays
        return Texts.packed(arrays[f"{name}.bytes"], arrays[f"{name}.bounds"]).take(rows)

    def _rsid_for_message(self, rows: range, known: Locators) -> Texts:
        if "rsid.bytes" in self._arrays:
            return self.texts("rsid", rows)
        return super()._rsid_for_message(rows, known)

    def _builders(self) -> dict[str, Callable[[], dict[str, NDArray[Any]]]]:
        return {
            "rsid_keys": lambda: {"rsid_keys": self.texts("rsid", range(self.count)).keys()},
            "site_keys": self._sorted_sites,
            "site_rows": self._sorted_sites,
        }

    def _sorted_sites(self) -> dict[str, NDArray[Any]]:
        keys = self._arrays["chrom"].astype(np.uint64) << ROW_BITS | self._arrays["pos"]
        order = np.argsort(keys, kind="stable")
        return {"site_rows": order.astype(np.uint32), "site_keys": keys[order]}
