"""Writes an index as bgenix does."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from bgen_fast._index.table import VariantTable

SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
CREATE TABLE Metadata (
    filename TEXT NOT NULL, file_size INT NOT NULL, last_write_time INT NOT NULL,
    first_1000_bytes BLOB NOT NULL, index_creation_time INT NOT NULL
);
CREATE TABLE Variant (
    chromosome TEXT NOT NULL, position INT NOT NULL, rsid TEXT NOT NULL,
    number_of_alleles INT NOT NULL, allele1 TEXT NOT NULL, allele2 TEXT NULL,
    file_start_position INT NOT NULL, size_in_bytes INT NOT NULL,
    PRIMARY KEY (chromosome, position, rsid, allele1, allele2, file_start_position)
) WITHOUT ROWID;
"""
CHUNK = 1 << 15


def write_bgi(table: VariantTable, path: Path, file_name: str, modified: float) -> None:
    data = table.data
    created = time.strftime("%Y-%m-%d %H:%M:%S")
    metadata = (file_name, data.source.size, int(modified), data.read_up_to(0, 1000), created)
    try:
        # Nobody else knows of the file yet, and Lustre is often mounted without locks.
        address = f"{path.absolute().as_uri()}?nolock=1"
        with closing(sqlite3.connect(address, uri=True)) as connection:
            connection.executescript(SCHEMA)
            connection.execute("INSERT INTO Metadata VALUES (?, ?, ?, ?, ?)", metadata)
            for start in range(0, table.count, CHUNK):
                rows = range(start, min(start + CHUNK, table.count))
                where = table.locate(rows)
                columns = zip(
                    table.texts("chrom", rows).tolist(),
                    where.pos.astype(np.int32).tolist(),
                    table.texts("rsid", rows).tolist(),
                    where.n_alleles.tolist(),
                    table.texts("allele0", rows).tolist(),
                    table.texts("allele1", rows).tolist(),
                    where.offset.tolist(),
                    where.size.tolist(),
                    strict=True,
                )
                connection.executemany("INSERT INTO Variant VALUES (?,?,?,?,?,?,?,?)", columns)
            connection.commit()
    except sqlite3.OperationalError as error:
        raise OSError(f"the index of {data.name} could not be written: {error}") from None
