"""Builds an index of either kind."""

import os
import time
import warnings
from pathlib import Path
from typing import Literal

import numpy as np

from bgen_fast._dataset.file import BgenFile, FileOptions
from bgen_fast._docstrings import documented
from bgen_fast._index.alleles import ALLELES, allele_changes
from bgen_fast._index.bfi import write_bfi
from bgen_fast._index.bgi import NAMES, BgiTable
from bgen_fast._index.bgi_writer import write_bgi
from bgen_fast._index.opening import open_index
from bgen_fast._index.scan import ScanTable
from bgen_fast._index.table import ColumnTable
from bgen_fast._io.local import LocalSource
from bgen_fast._io.locations import PathLike, as_location
from bgen_fast._io.storage_options import StorageOptions, scoped
from bgen_fast._io.urls import is_url
from bgen_fast._util.arguments import one_of
from bgen_fast._util.atomic import replacing
from bgen_fast._util.errors import BgenError, BgenWarning, printable, warn
from bgen_fast._util.progress import progress_bar
from bgen_fast._util.string_column import Texts
from bgen_fast._util.wording import either, with_marks


@documented
def build_index(
    path: PathLike,
    *,
    index_path: PathLike | None = None,
    format: Literal["bfi", "bgi"] = "bfi",
    keep_names: bool = True,
    strict: bool = True,
    progress: bool = False,
    storage_options: StorageOptions = None,
) -> Path:
    """Build an index, which makes selecting variants fast.

    An existing index is replaced only when the new one is complete.

    Parameters
    ----------
    path : str or path-like
        The BGEN file, which may be a URL.
    index_path : str or path-like, optional
        The local file to write. The default is ``x.bgen.bfi`` or ``x.bgen.bgi``.
    format : {"bfi", "bgi"}, default "bfi"
        "bfi" is this library's index, which is faster. "bgi" is the index of bgenix.
    keep_names : bool, default True
        If a valid .bgi index lies beside the file, take the rsids, chromosomes and alleles from
        it, because people edit them on purpose. False takes them from the BGEN file.
    {strict}
    {progress}
    {storage_options}

    Returns
    -------
    pathlib.Path
        The path of the index.

    Examples
    --------
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20)
    >>> bgen_fast.build_index("cohort.bgen").name
    'cohort.bgen.bfi'
    """
    one_of("format", format, "bfi", "bgi")
    location = as_location(path, "path")
    target = as_location(f"{location}.{format}" if index_path is None else index_path, "index_path")
    if is_url(target):
        advice = f"give its path {either('as index_path', 'with --output')}"
        raise with_marks(ValueError(f"an index is written to a local file: {advice}"))
    if target.endswith((".bfi", ".bgi")) and not target.endswith(format):
        flag = "--bgi" if format == "bfi" else "the command without --bgi"
        needed = either(f'format="{target[-3:]}"', flag)
        raise with_marks(ValueError(f"an index named {target[-4:]} needs {needed}"))
    storage = scoped(storage_options, [location])
    file = BgenFile.opened(FileOptions(location, None, False, True, strict, storage))
    try:
        source = file.data.source
        is_local = isinstance(source, LocalSource)
        if is_local and os.path.exists(target) and os.path.samefile(target, location):
            raise ValueError(f"the index would replace the BGEN file itself: {source.name}")
        # The output is claimed first, so that a read-only folder is found out before a long scan.
        with replacing(target) as temporary:
            with progress_bar(progress, file.n_variants) as advance:
                scan = file.table
                table = scan.columns(advance) if isinstance(scan, ScanTable) else scan.columns()
            if keep_names:
                table = _with_edited_names(file, table)
            if format == "bfi":
                write_bfi(table, temporary)
            else:
                modified = os.path.getmtime(location) if is_local else time.time()
                write_bgi(table, temporary, printable(os.path.basename(source.name)), modified)
    finally:
        file.close()
    return Path(target)


def _with_edited_names(file: BgenFile, table: ColumnTable) -> ColumnTable:
    options = file.options
    _, index = next(file.sidecars.indexes(skipped=1), (None, None))
    if index is None:
        return table
    rows = range(table.count)
    scanned = table.locate(rows)
    try:
        opened = open_index(file.data, index, True, options.strict)
        edited = opened.as_stored() if isinstance(opened, BgiTable) else opened.columns()
        indexed = edited.locate(range(edited.count))
        if edited.count != table.count or any(
            (getattr(indexed, name) != getattr(scanned, name)).any() for name in ("size", "pos")
        ):
            raise BgenError
    except BgenError:
        warnings.warn(
            f"{index.name} does not match {file.data.name}, so the names come from the file.",
            BgenWarning,
            stacklevel=3,
        )
        return table
    names = {name: edited.texts(name, rows) for name in NAMES} | {
        "varid": table.texts("varid", rows)
    }
    stored = {name: table.texts(name, rows) for name in ALLELES}
    swapped = allele_changes(names, stored).swapped
    if len(swapped):
        warn(
            f"{index.name} swaps the alleles of {len(swapped):,} variant(s) of {file.data.name}, "
            "so the alleles of these variants are taken from the BGEN file."
        )
        chosen = np.arange(table.count)
        chosen[swapped] += table.count
        names |= {name: Texts.joined([names[name], stored[name]]).take(chosen) for name in ALLELES}
    return ColumnTable(file.data, ColumnTable.arrays_of(scanned, names), None, 0)
