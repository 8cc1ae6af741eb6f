"""A sparse matrix as `scipy.sparse.load_npz` reads it, written without scipy in bounded memory."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.format import write_array, write_array_header_1_0

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common.tsv import VariantRows
from bgen_fast._decode.outputs import Output
from bgen_fast._decode.sparse import index_type, row_bounds, sparse_batches
from bgen_fast._genetics.dosage_rule import DosageRule

COPIED_BYTES = 1 << 20


def write_npz(
    views: Iterable[Bgen],
    file: BinaryIO,
    table: VariantRows,
    advance: Callable[[int], object],
    output: Output,
    folder: str,
) -> None:
    """A member's length comes before its bytes, so the entries wait in `folder` until the end."""
    dtype, rule = output.dtype, DosageRule(*output.options)
    counts, alleles = [np.empty(0, np.int64)], [np.empty(0, np.int32)]
    n_samples = 0
    with (
        tempfile.TemporaryFile(dir=folder) as data,
        tempfile.TemporaryFile(dir=folder) as indices,
        zipfile.ZipFile(file, "w") as archive,
    ):
        for view in views:
            n_samples = view.n_samples
            for batch, rows in sparse_batches(view._selection, None, dtype, rule, False):
                table.add_view(Bgen(batch), counted=rows.allele)
                data.write(rows.data.data)
                indices.write(rows.indices.astype(index_type(n_samples), copy=False).data)
                counts.append(rows.counts)
                alleles.append(rows.allele)
                advance(len(rows.counts))
        per_row = np.concatenate(counts)
        total = int(per_row.sum())
        small: dict[str, Any] = {
            "format": b"csr",
            "_is_array": True,
            "shape": (len(per_row), n_samples),
            "indptr": row_bounds(per_row, index_type(total)),
            "allele": np.concatenate(alleles),
        }
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                write_array(member, np.asarray(value), allow_pickle=False)
        for name, spooled, kind in (
            ("data", data, dtype),
            ("indices", indices, index_type(n_samples)),
        ):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": kind.str, "fortran_order": False, "shape": (total,)}
                write_array_header_1_0(member, header)
                spooled.seek(0)
                shutil.copyfileobj(spooled, member, COPIED_BYTES)
