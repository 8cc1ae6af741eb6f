"""Opens an index of either kind."""

from bgen_fast._format.data import DataFile
from bgen_fast._format.faults import index_error, too_few_variants
from bgen_fast._index.bfi import MAGIC as BFI_MAGIC
from bgen_fast._index.bfi import BfiTable
from bgen_fast._index.bgi import MAGIC as BGI_MAGIC
from bgen_fast._index.bgi import BgiTable
from bgen_fast._index.table import VariantTable
from bgen_fast._io.sources import Source

NO_INDEX = "it is neither a .bfi nor a .bgi"


def is_index(start: bytes) -> bool:
    return start.startswith((BFI_MAGIC, BGI_MAGIC))


def open_index(data: DataFile, index: Source, mapped: bool, strict: bool) -> VariantTable:
    """The content says which kind it is, whatever its name."""
    local = index.local_source()
    start = local.read(0, min(len(BGI_MAGIC), local.size))
    table: VariantTable
    if start.startswith(BFI_MAGIC):
        table = BfiTable(data, local, index.name, mapped)
    elif start == BGI_MAGIC:
        table = BgiTable(data, local, index.name)
    else:
        found = f"it starts with {start!r}" if start else "it is empty"
        raise index_error(index.name, data.name, f"{NO_INDEX}: {found}")

    stated = data.header.n_variants
    if table.count == stated:
        return table
    # A .bgi's own quick answer would not notice rows that are missing in the middle.
    if table.count < stated and VariantTable.end(table) == data.source.size:
        if strict:
            raise too_few_variants(data.name, stated, table.count)
        return table
    problem = f"it has {table.count:,} variants, and the file's header says {stated:,}"
    raise index_error(index.name, data.name, problem)
