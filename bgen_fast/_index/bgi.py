"""Reads bgenix's SQLite index."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

import numpy as np

from bgen_fast._format.data import DataFile
from bgen_fast._format.faults import index_error, size_mismatch
from bgen_fast._format.records import Locators, allele_digests
from bgen_fast._index.database import Database
from bgen_fast._index.scan import ScanTable
from bgen_fast._index.table import ColumnTable, Spans, VariantTable
from bgen_fast._io.local import LocalSource
from bgen_fast._util.errors import BgenError, printable
from bgen_fast._util.lazy import lazy
from bgen_fast._util.rows import Integers, Rows, as_array, distinct, extremes
from bgen_fast._util.string_column import Texts

MAGIC = b"SQLite format 3\0"
NUMBERS = ("file_start_position", "size_in_bytes", "position", "number_of_alleles")
NAMES = {"chrom": "chromosome", "rsid": "rsid", "allele0": "allele1", "allele1": "allele2"}

# One row of long strings is several times faster to fetch than a row for each variant.
SELECT_COLUMNS = "SELECT count(*), " + ", ".join(
    [f"group_concat(CAST(v.{column} AS INTEGER))" for column in NUMBERS]
    + [
        expression.format(f"ifnull(v.{column}, '')")
        for column in NAMES.values()
        for expression in ("group_concat(length(CAST({} AS BLOB)))", "group_concat({}, '')")
    ]
)
IN_SPANS = """FROM spans CROSS JOIN Variant v
    ON v.chromosome = spans.chromosome AND v.position BETWEEN spans.low AND spans.high"""
WITH_IDS = "FROM Variant v WHERE v.rsid IN ids"

# Up to this size, a table is loaded, and so checked, as a whole.
SMALL_TABLE = 4096
MOST_REQUESTS = 50_000
# A search by rsid reads every row, so after a few it is cheaper to have them loaded.
MOST_RSID_SEARCHES = 4
SPOT_CHECKS = 3
# SQLite's strings end at 10^9 bytes. Pages are large, as it steps over all rows before each.
PAGE_ROWS = 1 << 22
# The names of consecutive variants are fetched by a query for each sorted run among them.
ROWS_AHEAD = 2048
LONGEST_STRETCH = 1 << 17
MOST_SORTED_RUNS = 64


class _Stretch(NamedTuple):
    """Consecutive rows of the file, and where a smaller table has each."""

    rows: range
    table: ColumnTable
    found: Integers


class BgiTable(VariantTable):
    """A row's place in file order is known only once all are loaded, so that is put off."""

    def __init__(self, data: DataFile, source: LocalSource, name: str) -> None:
        self.data = data
        self.index = name
        self._database = Database(source)
        with self._connection() as connection:
            self._check_metadata(connection)
            (count,) = connection.execute("SELECT count(*) FROM Variant").fetchone()
        super().__init__(data, count, name, 0)
        self._scan = ScanTable(data, data.first_variant, count)
        self._loaded: ColumnTable | None = None
        self._stretch: _Stretch | None = None
        self._rsid_searches = 0
        # Records before this offset may be decoded without a look at the index.
        self._scanned_to = 0

    def locate(self, rows: Rows) -> Locators:
        if not self._is_within_scan(rows):
            return self.columns().locate(rows)
        if not self._scanned_to:
            # An index that swaps every pair of alleles is refused at once.
            self._looked_up(0, 0, 1)
        where = self._scan.locate(rows)
        self._scanned_to = max(self._scanned_to, int(where.offset.max(initial=0)) + 1)
        return where

    def texts(self, column: str, rows: Rows) -> Texts:
        if len(rows) and self._is_within_scan(rows):
            first, last = extremes(rows)
            stretch = self._stretch
            if not (stretch and first in stretch.rows and last in stretch.rows):
                stretch = self._stretch = self._looked_up(first, last, ROWS_AHEAD)
            if stretch:
                within = stretch.found[as_array(rows) - stretch.rows.start]
                return stretch.table.texts(column, within)
        return self.columns().texts(column, rows)

    def columns(self) -> ColumnTable:
        if self._loaded is None:
            self._loaded = self._confirmed(self.as_stored())
        return self._loaded

    def as_stored(self) -> ColumnTable:
        """Every row, not yet compared with the file's records."""
        with self._connection() as connection:
            locators, names = self._fetch(connection, "FROM Variant v")
        table = self._in_file_order(locators, names, 0)
        offset, size = table.array("offset"), table.array("size")
        expected = np.append(self.data.first_variant, offset + size)[:-1]
        if table.count != self.count or (offset != expected).any():
            raise self._error(
                "it is damaged or belongs to another file: its records do not follow one another "
                f"from byte {self.data.first_variant}"
            )
        return table

    def end(self) -> int:
        query = "SELECT max(CAST(file_start_position + size_in_bytes AS INTEGER)) FROM Variant"
        # In a sorted file the last record has a chromosome's last position, which the key finds.
        last = (
            "chromosome = ?1 AND "
            "position = (SELECT max(position) FROM Variant WHERE chromosome = ?1)"
        )
        chromosomes = self.chromosomes() if self._is_worth_sparing() else []
        with self._connection() as connection:
            for name in reversed(chromosomes):
                (end,) = connection.execute(f"{query} WHERE {last}", [name]).fetchone()
                if end == self.data.source.size:
                    return self.data.source.size
            return int(connection.execute(query).fetchone()[0] or self.data.first_variant)

    def chromosomes(self) -> list[str]:
        if not self._is_worth_sparing():
            return self.columns().chromosomes()
        return self._stored_chromosomes

    def narrowed(self, spans: list[Spans], rsids: Texts | None) -> ColumnTable:
        ids = [] if rsids is None or len(rsids) > MOST_REQUESTS else rsids.tolist()
        self._rsid_searches += bool(ids)
        if (
            not self._is_worth_sparing()
            or sum(len(some.chrom) for some in spans) + len(rsids or ()) > MOST_REQUESTS
            or self._rsid_searches > MOST_RSID_SEARCHES
            # Other names may be stored in another encoding than the query would have.
            or not "".join(ids + [name for some in spans for name in some.names]).isascii()
        ):
            return self.columns()
        with self._connection() as connection:
            connection.execute("CREATE TEMP TABLE spans (chromosome TEXT, low INT, high INT)")
            connection.execute("CREATE TEMP TABLE ids (rsid TEXT)")
            connection.executemany("INSERT INTO spans VALUES (?, ?, ?)", _span_rows(spans))
            connection.executemany("INSERT INTO ids VALUES (?)", zip(ids))
            found = [self._fetch(connection, IN_SPANS)]
            if ids:
                found.append(self._fetch(connection, WITH_IDS))
        return self._confirmed(self._in_file_order(*_joined(found), None))

    def _is_within_scan(self, rows: Rows) -> bool:
        """One pass from the start of a local file finds its own way, in constant memory."""
        return (
            self._is_worth_sparing()
            and self.count == self.data.header.n_variants
            and not self.data.source.is_remote
            and (not len(rows) or extremes(rows)[1] < self._scan.reach() + len(rows))
        )

    def _looked_up(self, first: int, last: int, least: int) -> _Stretch | None:
        """These rows and some more, found by the sites that the file gives them, if that works."""
        rows = range(first, min(max(last + 1, first + least), self.count))
        if last - first >= min(self.count // 2, LONGEST_STRETCH):
            return None
        where, names, _ = self._scan.read_records(rows)
        spelled, codes = names["chrom"].categories()
        if len(indexed := self.chromosomes()) == 1:
            spelled = indexed * len(spelled)
        pos = where.pos.astype(np.int64)
        ends = np.flatnonzero(np.append((np.diff(codes) != 0) | (np.diff(pos) < 0), True))
        if len(ends) > MOST_SORTED_RUNS:
            return None
        starts = np.append(0, ends[:-1] + 1)
        spans = Spans(spelled, codes[starts].astype(np.int64), pos[starts], pos[ends])
        table = self.narrowed([spans], None)
        found = table.array("offset").searchsorted(where.offset)
        if found[-1] == table.count:
            return None
        listed = table.locate(found)
        is_same = (
            (listed.offset == where.offset) & (listed.size == where.size) & (listed.pos == pos)
        )
        if not is_same.all():
            return None
        table.confirm_alleles(found, names)
        return _Stretch(rows, table, found)

    def _is_worth_sparing(self) -> bool:
        return self._loaded is None and self.count > SMALL_TABLE

    @lazy
    def _stored_chromosomes(self) -> list[str]:
        names: list[bytes] = []
        with self._connection() as connection:
            # Each step is one descent of the primary key.
            (name,) = connection.execute("SELECT min(chromosome) FROM Variant").fetchone()
            while isinstance(name, bytes) and (not names or name > names[-1]):
                names.append(name)
                (name,) = connection.execute(
                    "SELECT min(chromosome) FROM Variant WHERE chromosome > CAST(? AS TEXT)", [name]
                ).fetchone()
        if name is not None:
            return self.columns().chromosomes()
        return Texts.of_bytes(names).tolist()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        self.data.source.check_open()
        try:
            with closing(self._database.connect()) as connection:
                connection.text_factory = bytes
                connection.execute("PRAGMA temp_store = MEMORY")
                # Python runs signal handlers inside this call, which lets Ctrl-C end a query.
                connection.set_progress_handler(lambda: 0, 1_000_000)
                yield connection
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_INTERRUPT:
                raise KeyboardInterrupt from None
            problem = f"it is damaged or is not a bgenix index: SQLite says {printable(str(error))}"
            raise self._error(problem) from None

    def _check_metadata(self, connection: sqlite3.Connection) -> None:
        if connection.execute("PRAGMA encoding").fetchone() != (b"UTF-8",):
            raise self._error("its text is not stored as UTF-8")
        # Indexes from before 2017 have no such table.
        if not connection.execute("SELECT 1 FROM pragma_table_info('Metadata')").fetchone():
            return
        row = connection.execute(
            "SELECT CAST(file_size AS INTEGER), CAST(first_1000_bytes AS BLOB) FROM Metadata"
        ).fetchone()
        if row is None or None in row:
            raise self._error("it is incomplete: its Metadata table is empty")
        if row[0] != self.data.source.size:
            raise self._error(size_mismatch(row[0], self.data.source.size))
        if row[1][: self.data.source.size] != self.data.read_up_to(0, 1000):
            raise self._error(
                "it is stale or belongs to another file: the first 1000 bytes differ from those "
                "indexed"
            )

    def _fetch(
        self, connection: sqlite3.Connection, source: str
    ) -> tuple[Locators, dict[str, Texts]]:
        pages, done, size = [], 0, PAGE_ROWS
        while True:
            is_whole = not done and size >= self.count
            page = (
                source if is_whole else f"FROM (SELECT v.* {source} LIMIT {size} OFFSET {done}) v"
            )
            try:
                count, *fields = connection.execute(f"{SELECT_COLUMNS} {page}").fetchone()
            except sqlite3.DataError:
                size = min(size, self.count) // 2
                if not size:
                    raise
                continue
            pages.append(self._parsed([field or b"" for field in fields]))
            done += count
            if is_whole or count < size:
                return _joined(pages)

    def _parsed(self, fields: list[bytes]) -> tuple[Locators, dict[str, Texts]]:
        offset, size, pos, n_alleles = numbers = [_integers(field) for field in fields[:4]]
        lengths, texts = [_integers(field) for field in fields[4::2]], fields[5::2]
        room = self.data.source.size
        if (
            len({len(column) for column in numbers + lengths}) > 1
            or [column.sum() for column in lengths] != list(map(len, texts))
            or ((pos < -(2**31)) | (pos >= 2**32) | (n_alleles < 1) | (n_alleles >= 2**16)).any()
        ):
            raise self._error("it is damaged: some of its values are missing or invalid")
        if ((offset < self.data.first_variant) | (size < 1) | (size > room - offset)).any():
            raise self._error(
                f"it has records outside the file's {room:,} bytes. The index is damaged or "
                "belongs to another file, or the BGEN file is an incomplete download"
            )
        # bgenix stores positions from 2^31 on as negative numbers, which the cast undoes.
        locators = Locators(offset, size, pos.astype(np.uint32), n_alleles.astype(np.uint16), None)
        names = {
            name: Texts.packed(
                np.frombuffer(text, np.uint8), np.append(0, sizes.cumsum())
            ).recoded()
            for name, sizes, text in zip(NAMES, lengths, texts, strict=True)
        }
        return locators, names

    def _in_file_order(
        self, locators: Locators, names: dict[str, Texts], first_row: int | None
    ) -> ColumnTable:
        order = np.unique(locators.offset, return_index=True)[1]
        names = {name: texts.take(order) for name, texts in names.items()}
        digests = allele_digests(names["allele0"], names["allele1"])
        arrays = ColumnTable.arrays_of(locators.take(order)._replace(alleles=digests), names)
        return ColumnTable(self.data, arrays, self.index, first_row)

    def _confirmed(self, table: ColumnTable) -> ColumnTable:
        """Decoding from this table will confirm each record, but some may have been decoded."""
        scanned = range(table.array("offset").searchsorted(self._scanned_to))
        for start in scanned[::LONGEST_STRETCH]:
            table.read_records(scanned[start : start + LONGEST_STRETCH])
        if len(scanned) < table.count:
            # This serves those who only ask for names.
            table.read_records(distinct(np.linspace(0, table.count - 1, SPOT_CHECKS, dtype=int)))
        return table

    def _error(self, problem: str) -> BgenError:
        return index_error(str(self.index), self.data.name, problem)


def _joined(parts: list[tuple[Locators, dict[str, Texts]]]) -> tuple[Locators, dict[str, Texts]]:
    names = {name: Texts.joined([texts[name] for _, texts in parts]) for name in NAMES}
    return Locators.joined([where for where, _ in parts]), names


def _integers(listed: bytes) -> Integers:
    return np.fromstring(listed, np.int64, sep=",") if listed else np.empty(0, np.int64)


def _span_rows(spans: list[Spans]) -> Iterator[tuple[Any, ...]]:
    for names, *columns in spans:
        for chrom, start, end in zip(*(column.tolist() for column in columns), strict=True):
            yield names[chrom], start, end
            if end >= 2**31:
                yield names[chrom], max(start, 2**31) - 2**32, end - 2**32
