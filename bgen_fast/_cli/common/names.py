"""Variants' names and positions as safe fields of text, without a Python object for each."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common.reporting import say
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.arrays import confirm_samples
from bgen_fast._decode.driver import chunk_size
from bgen_fast._format.faults import CHANGED
from bgen_fast._index.scan import ScanTable
from bgen_fast._index.table import VariantTable
from bgen_fast._native.text import table_fields
from bgen_fast._native.text.table_fields import Escaper
from bgen_fast._util.errors import BgenError
from bgen_fast._util.rows import Integers, Rows, as_array, compose, expand
from bgen_fast._util.string_column import Texts

# Takes bytes, and keeps no reference to them.
Write: TypeAlias = Callable[[bytes | memoryview], object]

CHUNK_VARIANTS = 1 << 14
FIRST_READ = 256
READ_GROWTH = 16
COLUMNS = ("chrom", "rsid", "varid", "allele0", "allele1")


class Names(NamedTuple):
    chrom: Texts
    pos: Integers
    rsid: Texts
    varid: Texts
    alleles: Texts  # every allele, variant after variant
    allele_bounds: Integers


def chunks(selection: Selection, size: int = CHUNK_VARIANTS) -> Iterator[Selection]:
    everything = range(len(selection.rows))
    return (
        selection.with_variants(everything[start : start + size]) for start in everything[::size]
    )


def decoded_chunks(selection: Selection) -> Iterator[Selection]:
    """Enough variants a thread that few wait at the end of a chunk."""
    return chunks(selection, max(chunk_size(selection), 16 * selection.threads))


def escaped(escaper: Escaper, texts: Texts) -> Texts:
    return Texts.packed(*escaper.escape(texts))


def digits(numbers: Integers) -> Texts:
    return Texts.packed(*table_fields.whole_numbers(numbers))


def comma_separated(texts: Texts, firsts: Integers, stops: Integers) -> Texts:
    return Texts.packed(*table_fields.join_ranges(texts, firsts, stops))


def read_names(chunk: Selection) -> Names:
    by_file = chunk.by_file()
    if len(by_file) == 1 and _is_local_scan(table := by_file[0].part.table):
        # One visit to the records serves every column.
        columns = table.read_records(by_file[0].rows).names
    else:
        columns = {column: chunk.texts(column) for column in COLUMNS}

    counts = np.minimum(chunk.numbers("n_alleles"), 2)
    later_texts, later_owners = [], []
    for part, rows, positions in by_file:
        many = np.flatnonzero(part.table.locate(rows).n_alleles > 2)
        if len(many):
            texts, owners = _later_alleles(part.table, compose(rows, many))
            later_texts.append(texts)
            later_owners.append(as_array(positions)[many[owners]])
    paired = np.flatnonzero(counts == 2)
    alleles = Texts.joined([columns["allele0"], columns["allele1"].take(paired), *later_texts])
    owners = np.concatenate([np.arange(len(counts)), paired, *later_owners])
    return Names(
        columns["chrom"],
        chunk.numbers("pos"),
        columns["rsid"],
        columns["varid"],
        alleles.take(np.argsort(owners, kind="stable")),
        np.append(0, np.bincount(owners).cumsum()),
    )


def _is_local_scan(table: VariantTable) -> bool:
    return isinstance(table, ScanTable) and not table.data.source.is_remote


def _later_alleles(table: VariantTable, rows: Rows) -> tuple[Texts, Integers]:
    """The alleles after the first two, which no index holds, and which of `rows` each is of."""
    where = table.read_records(rows).locators
    counts = where.n_alleles.astype(np.int64) * (where.n_alleles > 2)
    sizes = np.minimum(where.size, FIRST_READ)
    while True:
        data = np.frombuffer(b"".join(table.data.source.read_each(where.offset, sizes)), np.uint8)
        starts, ends, is_whole = table_fields.find_alleles(
            data, np.append(0, sizes.cumsum()), counts
        )
        is_whole |= counts == 0
        if is_whole.all():
            break
        if (sizes == where.size)[~is_whole].any():
            raise BgenError(f"{table.data.name}: a variant's alleles are cut short. {CHANGED}")
        sizes = np.where(is_whole, sizes, np.minimum(where.size, sizes * READ_GROWTH))
    stops = counts.cumsum()
    owners, places = expand(np.minimum(stops - counts + 2, stops), stops)
    return Texts(data, starts[places], ends[places]).recoded(), owners


def warn_of_numbered_samples(view: Bgen) -> None:
    if view.sample_source == "none" and view.n_samples:
        confirm_samples(view._selection)
        say(
            "warning: there are no sample ids, so the samples are numbered. Use --sample-file to "
            "give their ids"
        )
