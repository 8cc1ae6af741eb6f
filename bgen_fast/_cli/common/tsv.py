"""Tables of variants, samples and statistics, with tabs between the fields."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common.names import (
    Write,
    chunks,
    comma_separated,
    decoded_chunks,
    digits,
    escaped,
    read_names,
)
from bgen_fast._dataset.sample_ids import NUMBERED_SAMPLE
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.arrays import confirm_samples
from bgen_fast._native.sinks.statistics import STATS_COLUMNS
from bgen_fast._native.text import table_fields
from bgen_fast._util.rows import as_array
from bgen_fast._util.string_column import Texts

Counted = int | NDArray[np.int32]

VARIANT_COLUMNS = ("chrom", "pos", "rsid", "varid", "n_alleles", "allele0", "other_alleles")

# Readers of tables join rows at an open quote, and spreadsheets run what starts as a formula.
NAME = table_fields.Escaper(b"\\x", anywhere=b'"', at_start=b"=@+-", empty=b".")
OPTIONAL = table_fields.Escaper(b"\\x", anywhere=b'"', at_start=b"=@+-", empty=b"")
ALLELE = table_fields.Escaper(b"\\x", anywhere=b'",', at_start=b"=@+-", empty=b".")


class Rows:
    """Holds the header back until there is a row, so that an early error comes alone."""

    def __init__(self, header: Iterable[str], write: Write, separator: str = "\t") -> None:
        self._header = (
            separator.join(escaped(NAME, Texts.of(list(header))).tolist()).encode() + b"\n"
        )
        self._write, self._separator = write, separator.encode()

    def add(self, columns: list[Texts]) -> None:
        self.finish()
        self._write(table_fields.join_columns(list(columns), self._separator, b"\n")[0].data)

    def finish(self) -> None:
        if self._header:
            self._write(self._header)
        self._header = b""


class VariantRows(Rows):
    def __init__(self, write: Write, is_counted: bool = False) -> None:
        super().__init__(VARIANT_COLUMNS + ("counted_allele",) * is_counted, write)

    def add_view(
        self, view: Bgen, advance: Callable[[int], object] = int, counted: Counted | None = None
    ) -> None:
        """`counted` is the number of the allele that an array counts, or that of each row."""
        done = 0
        for chunk in chunks(view._selection):
            rows = slice(done, done := done + len(chunk.rows))
            self.add(
                variant_fields(chunk, counted[rows] if isinstance(counted, np.ndarray) else counted)
            )
            advance(len(chunk.rows))


def write_stats(
    views: Iterable[Bgen], write: Write, advance: Callable[[int], object], allele: int
) -> None:
    rows = Rows(VARIANT_COLUMNS + STATS_COLUMNS, write)
    for view in views:
        for chunk in decoded_chunks(view._selection):
            stats = Bgen(chunk).stats(allele=allele)
            rows.add(variant_fields(chunk) + [cells(stats[name]) for name in STATS_COLUMNS])
            advance(len(chunk.rows))
    rows.finish()


def write_samples(view: Bgen, write: Write, with_columns: bool = False) -> None:
    """`with_columns` adds those of the sample file."""
    selection = view._selection
    others = selection.sample_ids.columns() if with_columns else {}
    columns = [Texts.of(column).take(selection.sample_rows) for column in others.values()]
    names, headings = sample_names(view), list(others)
    ids = selection.sample_ids
    # An id that is in two families names nobody on its own.
    is_unclear = not others and ids.kind != "none" and ids.texts.has_repeats()
    if is_unclear and ids.listing and ids.listing.families:
        headings, columns = ["FID"], [ids.listing.families.take(selection.sample_rows)]
    rows = Rows(["sample_id", *headings], write)
    rows.add([escaped(NAME, column) for column in (names, *columns)])


def cells(column: NDArray[Any]) -> Texts:
    """Counts, real numbers with NA for NaN, or names."""
    if column.dtype.kind in "iu":
        return digits(np.ascontiguousarray(column, np.int64))
    if column.dtype.kind == "f":
        return Texts.packed(*table_fields.real_numbers(np.ascontiguousarray(column, np.float64)))
    return escaped(NAME, Texts.of(column.tolist()))


def sample_names(view: Bgen) -> Texts:
    selection = view._selection
    if selection.sample_ids.kind == "none":
        confirm_samples(selection)
        numbers = digits(as_array(selection.sample_rows))
        stems = Texts.of([NUMBERED_SAMPLE]).take(np.zeros(len(numbers), np.int64))
        return stems.linked("", numbers)
    return selection.sample_ids.texts.take(selection.sample_rows)


def variant_fields(chunk: Selection, counted: Counted | None = None) -> list[Texts]:
    names = read_names(chunk)
    alleles, bounds = escaped(ALLELE, names.alleles), names.allele_bounds
    fields = [
        escaped(NAME, names.chrom),
        digits(names.pos),
        escaped(NAME, names.rsid),
        escaped(NAME, names.varid),
        digits(np.diff(bounds)),
        alleles.take(bounds[:-1]),
        comma_separated(alleles, bounds[:-1] + 1, bounds[1:]),
    ]
    if counted is not None:
        # A variant with one allele has none that the default counts.
        places = np.where(counted < np.diff(bounds), bounds[:-1] + counted, len(alleles))
        fields.append(Texts.joined([alleles, Texts.of(["."])]).take(places))
    return fields
