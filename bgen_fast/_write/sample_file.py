"""The .sample file that goes with a saved view, in the form that plink2 and REGENIE take."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bgen_fast._dataset.id_sources import as_one_word
from bgen_fast._dataset.selection import Selection
from bgen_fast._io.locations import usual_sample_file
from bgen_fast._native.text.table_fields import join_columns
from bgen_fast._parsing.column_names import FILLERS, bare_name
from bgen_fast._parsing.sample_file import SEX_CODES, SampleFile, read_sample_file
from bgen_fast._util.atomic import replacing
from bgen_fast._util.errors import BgenError, first_few, printable, warn
from bgen_fast._util.string_column import Texts
from bgen_fast._write.stale import stale_name

# Each column's type, then its values.
Columns = dict[str, list[str]]

RENAMED = {"pat": "father", "mat": "mother", "sex": "sex", "missing": "missing"}
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|NA")


@contextmanager
def sample_file_for(
    selection: Selection, target: str, inputs: list[os.stat_result]
) -> Iterator[None]:
    """Writes the sample file of `target` once the block has ended well. It keeps the `inputs`."""
    path = usual_sample_file(target)
    columns = None if selection.sample_ids.kind == "none" else _columns(selection)
    old = _old_file(path, len(selection.sample_rows))
    shown = printable(path)
    # x.sample belongs to x.bgen, whatever else is called x.
    is_of_another = not target.lower().endswith(".bgen") and os.path.exists(f"{target}.bgen")
    is_there = os.path.lexists(path)
    is_read = os.path.exists(path) and any(os.path.samestat(os.stat(path), read) for read in inputs)
    if columns and old and _holds(old, columns):
        yield
    elif is_there and (is_read or is_of_another or os.path.isdir(path) or (old and not columns)):
        yield
        warn(
            f"{shown} existed before {printable(target)} was written and is left unchanged, but it "
            "may not describe these samples. Check or move the sample file, because other programs "
            "will use it"
        )
    elif columns is None:
        yield
        if is_there:
            _set_aside(path)
    else:
        # The old file may be a link or write-protected, so it is moved and not written over.
        new = f"{path}.{os.urandom(4).hex()}" if is_there else path
        with replacing(new) as temporary:
            texts = [Texts.of([name, *cells]) for name, cells in columns.items()]
            temporary.write_bytes(join_columns(list(texts), b" ", b"\n")[0].data)
            yield
        if is_there:
            _set_aside(path, new)


def _set_aside(path: str, successor: str | None = None) -> None:
    stale = stale_name(path)
    os.rename(path, stale)
    if successor:
        os.rename(successor, path)
    warn(
        f"{printable(path)} did not describe these samples, and has been renamed to "
        f"{printable(os.path.basename(stale))}"
    )


def _old_file(path: str, n_samples: int) -> SampleFile | None:
    if os.path.isfile(path):
        with suppress(BgenError, OSError), open(path, "rb") as file:
            return read_sample_file(file, path, n_samples)
    return None


def _holds(old: SampleFile, columns: Columns) -> bool:
    """Whether an old file says all that the new one would. It may say more."""
    has_families = columns["ID_1"] != columns["ID_2"]
    found = old.columns() | {"ID_2": old.individuals.tolist()}
    unneeded = ["missing"] if has_families else ["missing", "ID_1"]
    return bool(old.types) and all(
        name in unneeded or found.get(name) == cells[1:] for name, cells in columns.items()
    )


def families_and_individuals(selection: Selection) -> tuple[list[str] | None, list[str]]:
    """The samples' two IDs. There are no families without a sample file that has them."""
    ids, rows = selection.sample_ids, selection.sample_rows
    listed = ids.listing
    names = (listed.individuals if listed else ids.texts).take(rows).tolist()
    families = listed.families.take(rows).tolist() if listed and listed.families else None
    if families and listed and listed.ids is not listed.individuals and set(names) <= FILLERS:
        names = families
    return families, names


def _columns(selection: Selection) -> Columns:
    listed, rows = selection.sample_ids.listing, selection.sample_rows
    families, names = families_and_individuals(selection)
    families = families or names
    given = {"ID_1": ("0", families), "ID_2": ("0", names), "missing": ("0", ["0"] * len(rows))}
    for name, column in listed.columns().items() if listed else ():
        assert listed is not None
        if name in (listed.key_name, listed.family_name):
            continue
        kind, cells = listed.types.get(name, "0").upper(), [column[row] for row in rows]
        usual = RENAMED.get(bare_name(name), name)
        if usual == "sex" and all(cell.lower() in SEX_CODES or cell in FILLERS for cell in column):
            given[usual] = "D", [SEX_CODES.get(cell.lower(), "NA") for cell in cells]
        elif usual == "missing":
            given[usual] = "0", cells
        else:
            if not listed.types and usual.startswith("PHENO"):
                kind, cells = "0", ["NA" if cell == "-9" else cell for cell in cells]
            if kind not in ("D", "B", "C", "P"):
                is_number = all(_NUMBER.fullmatch(cell or "NA") for cell in column)
                kind = "C" if is_number and usual not in ("father", "mother") else "D"
            while usual in given:
                usual += "_"
            given[usual] = kind, cells
    columns, changed = {}, []
    for name, (kind, cells) in given.items():
        # One search of a whole column takes a fraction of the time of one for each cell.
        joined, words = "".join(cells), cells
        if not all(cells) or '"' in joined or as_one_word(joined) != joined:
            words = list(map(as_one_word, cells))
            if any(cell and cell != word for cell, word in zip(cells, words, strict=True)):
                changed.append(name)
        columns[as_one_word(name)] = [kind, *words]
    if changed:
        warn(
            f"a sample file cannot hold spaces, so the spaces in {first_few(changed)} are replaced "
            "with underscores"
        )
    return columns
