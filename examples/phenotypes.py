"""Turns phenotype and covariate tables into arrays in the order of a BGEN file's samples."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from reporting import InputError, first_few, say
from text_tables import Table, bare, read_table

ID_NAMES = ("IID", "ID_2", "sample_id", "sample", "eid", "ID", "ID_1")  # best first
FAMILY_NAMES = ("fid", "id1")
NOT_MEASUREMENTS = {*map(bare, ID_NAMES), *FAMILY_NAMES, "sid", "pat", "mat"}
PLINK_MISSING = -9
PLINK_MISSING_CATEGORIES = ("", "-9", "NONE")
MOST_CATEGORIES = 200


class Columns(NamedTuple):
    """Named columns, with a row for each sample of the BGEN file and NaN where it has no value."""

    names: list[str]
    values: NDArray[np.float64]


def read_phenotypes(
    path: str, samples: NDArray, names: Sequence[str] = (), zero: str | None = None
) -> Columns:
    """Read the named phenotypes, or all of them.

    To plink a column of 0, 1 and 2 means missing, control and case, but it could be a count.
    `zero` says which: "missing" or "value".
    """
    table, rows, names = _open(path, samples, names, ())
    columns = []
    for name in names:
        values = _numbers(table, name, "Write NA if it is missing, or choose with --pheno-name")
        called = values[~np.isnan(values)]
        if np.isin(called, (0, 1, 2)).all() and 2 in called and 0 in called:
            if zero is None:
                raise InputError(
                    f"{path}, column {name!r}: 0, 1 and 2 may be plink's missing, control and "
                    "case, or counts. Add --zero missing or --zero value"
                )
            if zero == "missing":
                values[values == 0] = np.nan
        columns.append(values)
    return Columns(names, _in_sample_order(columns, rows))


def read_covariates(
    path: str, samples: NDArray, names: Sequence[str] = (), categorical: Sequence[str] = ()
) -> Columns:
    """Read the named covariates, or all of them.

    A column of words, or one named in `categorical`, becomes an indicator for each category
    but the first.
    """
    table, rows, names = _open(path, samples, names, categorical)
    categorical = table.named(categorical)
    columns = {}
    for name in dict.fromkeys([*names, *categorical]):
        if name in categorical or _holds_words(table, name):
            columns |= _indicators(table, name)
        else:
            remedy = "Write NA if it is missing, or name the column in --categorical"
            columns[name] = _numbers(table, name, remedy)
    for name, values in columns.items():
        if np.isnan(values).all():
            raise InputError(f"{path}: the column {name!r} is empty. Choose with --covar-name")
    return Columns(list(columns), _in_sample_order(list(columns.values()), rows))


def match_samples(table: Table, samples: NDArray) -> NDArray[np.intp]:
    """The table's row for each sample, or -1. The samples may be called IID or FID_IID."""
    id_name, family_name = table.find(map(bare, ID_NAMES)), table.find(FAMILY_NAMES)
    ids = table.columns[id_name]
    table.refuse(ids == "", id_name, "is not an id")
    if np.array_equal(ids, samples):
        rows = np.arange(len(ids))
    else:
        wanted, known = _index(samples), _index(ids)
        rows = known.get_indexer_for(wanted)
        if family_name not in (None, id_name) and 2 * np.sum(rows >= 0) < len(ids):
            joined = _index(table.columns[family_name] + "_" + ids)
            joined_rows = joined.get_indexer_for(wanted)
            if np.sum(joined_rows >= 0) > np.sum(rows >= 0):
                known, rows = joined, joined_rows
        if not known.is_unique:
            table.refuse(known.duplicated(), id_name, "is there twice. Keep one row a sample")
    uses = np.bincount(rows[rows >= 0], minlength=len(ids))
    table.refuse(uses > 1, id_name, "is the id of several samples in the genotypes")
    if not uses.any():
        raise InputError(
            f"no id in {table.path} ({first_few(ids)}) is among those of the genotypes "
            f"({first_few(samples)}). If their ids are in a .sample file, give it with --sample"
        )
    message = f"{table.path}: matched {uses.sum():,} of the {len(samples):,} genotyped samples"
    if not uses.all():
        absent = ids[uses == 0]
        message += f"; {len(absent):,} of its ids have no genotypes ({first_few(absent)})"
    say(message)
    return rows


def _index(ids: NDArray) -> pd.Index:
    """macOS may store a letter and its accent apart, so accents are given one form."""
    texts = ids.tolist()
    if not "".join(texts).isascii():
        texts = [unicodedata.normalize("NFC", text) for text in texts]
    return pd.Index(texts, dtype=object)


def _open(
    path: str, samples: NDArray, names: Sequence[str], categorical: Sequence[str]
) -> tuple[Table, NDArray[np.intp], list[str]]:
    text_columns = NOT_MEASUREMENTS.union(map(bare, categorical))
    table = read_table(path, ID_NAMES, text_columns, plink_ids=True)
    names = table.named(names) or [n for n in table.names if bare(n) not in NOT_MEASUREMENTS]
    if not names:
        raise InputError(f"{path} has ids but no other column")
    return table, match_samples(table, samples), names


def _numbers(table: Table, name: str, remedy: str) -> NDArray[np.float64]:
    values = table.numbers(name, remedy)
    coded = values == PLINK_MISSING
    if coded.any() and (values < PLINK_MISSING + 1).sum() > coded.sum():
        say(
            f"warning: {table.path}, column {name!r}: -9 counts as missing ({coded.sum():,} rows), "
            "though other values are about as low. Write -9.000001 where it is a measurement"
        )
    values[coded] = np.nan
    return values


def _holds_words(table: Table, name: str) -> bool:
    """Whether every value starts with a letter. One stray word among numbers is a mistake."""
    if table.columns[name].dtype.kind in "iuf":
        return False
    words = set(table.text(name)).difference(PLINK_MISSING_CATEGORIES)
    return bool(words) and all(word[0].isalpha() for word in words)


def _indicators(table: Table, name: str) -> dict[str, NDArray[np.float64]]:
    text = table.text(name)
    codes, categories = pd.factorize(text.where(~text.isin(PLINK_MISSING_CATEGORIES)), sort=True)
    if len(categories) > MOST_CATEGORIES:
        raise InputError(
            f"{table.path}: the column {name!r} has {len(categories):,} categories, and at most "
            f"{MOST_CATEGORIES} are supported. Choose with --covar-name"
        )
    respelled = categories[categories.map(str.casefold).duplicated()]
    table.refuse(text.isin(respelled), name, "is also there in another case. Spell it one way")
    # A column with one category still marks its missing samples.
    kept = range(1, len(categories)) if len(categories) > 1 else [0]
    labels = [f"{name}={category}" for category in categories] or [name]
    return {labels[code]: np.where(codes < 0, np.nan, codes == code) for code in kept}


def _in_sample_order(columns: list[NDArray[np.float64]], rows: NDArray[np.intp]) -> NDArray:
    values = np.empty((len(rows), len(columns)), order="F")
    for column, out in zip(columns, values.T, strict=True):
        out[:] = column[rows]
    values[rows < 0] = np.nan
    return values
