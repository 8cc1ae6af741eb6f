"""The predictions of REGENIE's step 1: a _pred.list, and the .loco files that it names."""

import os
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bgen_fast._io.locations import open_text
from bgen_fast._io.urls import is_url, sibling
from bgen_fast._parsing.delimited import filled_lines, separators, split_line
from bgen_fast._parsing.numbers import parse_numbers
from bgen_fast._parsing.regions import canonical_chromosome
from bgen_fast._parsing.text_file import text_pieces
from bgen_fast._util.errors import BgenError, quoted
from bgen_fast._util.string_column import Texts

MOST_LINES = 100_000
MOST_CHROMOSOMES = 1000


def read_pred_list(location: str) -> dict[str, str]:
    """Each phenotype's .loco file. A relative path is looked for beside the list first."""
    found: dict[str, str] = {}
    for name, number, line in _lines(location):
        cells = line.strip().split(None, 1)
        cells = cells if cells[1:] else split_line(line, separators(line)[0])
        phenotype, *paths = (cell.strip('"') for cell in cells)
        if len(paths) != 1 or phenotype in found or phenotype == "FID_IID" or number > MOST_LINES:
            raise BgenError(
                f"{name}, line {number}: expected a new phenotype and the path of its .loco file, "
                f"as in REGENIE's _pred.list, found {quoted(line)}"
            )
        found[phenotype] = _resolved(paths[0], location)
    return found


def read_loco(location: str) -> tuple[list[str], dict[str, NDArray[np.float32]]]:
    """The samples as FID_IID, and their predictions by chromosome. NA becomes NaN."""
    lines = _lines(location)
    name, number, line = next(lines, (location, 1, ""))
    separator = separators(line)[0]
    label, *ids = split_line(line, separator) or [""]
    if label.upper() != "FID_IID":
        raise BgenError(
            f"{name}, line {number}: expected FID_IID and the samples, as in a .loco file of "
            f"REGENIE, found {quoted(line)}"
        )
    rows: dict[str, NDArray[np.float32]] = {}
    for _, number, line in lines:
        chrom, *cells = line.split() if separator == " " else split_line(line, separator)
        values, is_wrong = parse_numbers(Texts.of(cells))
        is_wrong |= np.isinf(values)
        chrom = canonical_chromosome(chrom, False)
        if (
            len(cells) != len(ids)
            or is_wrong.any()
            or chrom in rows
            or len(rows) > MOST_CHROMOSOMES
        ):
            found = quoted(cells[is_wrong.argmax()]) if is_wrong.any() else f"{len(cells):,}"
            raise BgenError(
                f"{name}, line {number}: expected a new chromosome and {len(ids):,} numbers, found "
                f"{quoted(chrom)} and {found}"
            )
        rows[chrom] = values.astype(np.float32)
    if not rows:
        raise BgenError(f"{name} has samples but no predictions")
    return ids, rows


def _lines(location: str) -> Iterator[tuple[str, int, str]]:
    with open_text(location) as (file, name):
        above = 0
        for piece in text_pieces(file, name):
            for line in filled_lines(piece):
                if not line.text.startswith("#"):
                    yield name, above + line.number, line.text
            above += piece.count("\n")


def _resolved(path: str, listed_in: str) -> str:
    if is_url(path):
        return path
    if is_url(listed_in):
        return sibling(listed_in, lambda own: f"{own.rpartition('/')[0]}/{os.path.basename(path)}")
    folder = os.path.dirname(os.path.expanduser(listed_in))
    # REGENIE writes absolute paths, which are wrong once its output has been moved.
    choices = [os.path.join(folder, path), path, os.path.join(folder, os.path.basename(path))]
    return next(filter(os.path.exists, choices), choices[0])
