"""Runs one input through the public interface. Whatever this raises is a finding."""

import io
import warnings
from collections.abc import Callable
from math import comb
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from support import reference

import bgen_fast
from bgen_fast import Bgen, BgenError
from bgen_fast._io.local import LocalSource
from bgen_fast._native.core import isa
from fuzz.cases import MOST_GENOTYPES, Case, Control, choose_routes, chosen_samples, parse

# Beyond these, a request is slow whatever the library does.
MOST_SAMPLES = 1 << 16
MOST_FOR_REFERENCE = 40
# The first action of each kind, after those that decode. `validate` never raises for damage.
LOOK_UP, STREAM, VALIDATE = 128, 224, 240


def check(data: bytes, folder: Path) -> None:
    control, case = parse(data)
    choose_routes(control)
    with warnings.catch_warnings(), mock.patch.object(LocalSource, "mapping", _heap_copy):
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", bgen_fast.BgenWarning)
        try:
            if control.action >= STREAM:
                _read_whole(case, control, folder)
            else:
                with _open(case, control, folder) as bgen:
                    _exercise(bgen, case, control)
        except BgenError:
            if case.is_sound or control.action >= VALIDATE:
                raise
        except MemoryError as error:
            if "iter_dosages" not in str(error) and "working space" not in str(error):
                raise


def _heap_copy(source: LocalSource) -> memoryview:
    """ASan sees a read beyond a heap block, but not one beyond a mapped file's last byte."""
    return np.fromfile(source.path, np.uint8).data


def _saved(folder: Path, suffix: str, content: bytes | None) -> Path | None:
    path = folder / f"input.{suffix}"
    # Overwriting would make some file systems flush to disk.
    path.unlink(missing_ok=True)
    if content is None:
        return None
    path.write_bytes(content)
    return path


def _read_whole(case: Case, control: Control, folder: Path) -> None:
    """The two readers that do not go through `open`."""
    if control.action < VALIDATE:
        for batch in bgen_fast.stream(io.BytesIO(case.bgen), 2):
            batch.variants.rsid, batch.phased()
    else:
        bgen_fast.validate(
            _saved(folder, "bgen", case.bgen),
            index_path=_saved(folder, "bfi", case.bfi),
            sample_path=_saved(folder, "sample", case.sample),
        )


def _open(case: Case, control: Control, folder: Path) -> Bgen:
    return bgen_fast.open(
        _saved(folder, "bgen", case.bgen),
        index_path=_saved(folder, "bfi", case.bfi) or False,
        sample_path=_saved(folder, "sample", case.sample),
        threads=1,
        # Without a mapping, each record is read into a heap block of its own size.
        mmap=control.route >> 5 == 7 or (case.bfi is not None and control.route >= 128),
        strict=control.options < 192,
    )


def _exercise(bgen: Bgen, case: Case, control: Control) -> None:
    if case.sample is not None:
        assert len(bgen.samples) == bgen.n_samples
        assert all(len(column) == bgen.n_samples for column in bgen.sample_columns.values())
    elif control.action >= LOOK_UP and not case.is_sound:
        LOOK_UPS[control.action % len(LOOK_UPS)](bgen)
    elif bgen.n_samples > MOST_SAMPLES:
        bgen[:, -1].dosages()
    else:
        _decode(bgen, case, control)


def _names(bgen: Bgen) -> None:
    for column in ("chrom", "pos", "rsid", "varid", "n_alleles", "allele0", "allele1", "offset"):
        assert len(getattr(bgen.variants, column)) == len(bgen)


def _alleles(bgen: Bgen) -> None:
    for i in range(min(len(bgen), 6)):
        bgen.variants.alleles(i)


def _sample_ids(bgen: Bgen) -> None:
    if bgen.n_samples <= MOST_SAMPLES or bgen.header.has_sample_ids:
        assert len(bgen.samples) == bgen.n_samples
    if bgen.header.has_sample_ids:
        bgen.select(samples=["a", "é"], absent="skip")


def _selecting(**criteria: Any) -> Callable[[Bgen], None]:
    def select(bgen: Bgen) -> None:
        found = bgen.select(**criteria, absent="skip")
        found.variants.rsid, found.phased()

    return select


LOOK_UPS: list[Callable[[Bgen], None]] = [
    _names,
    lambda bgen: _names(bgen[::-3]),
    _alleles,
    _sample_ids,
    _selecting(region=["chr1:150-", "X"]),
    _selecting(rsids=["rs3", "rs0", "é"]),
    _selecting(sites=["1:100:G:A", "2:400:A:G"]),
]


def _request(control: Control, shape: tuple[int, int]) -> tuple[str, dict[str, Any]]:
    """A method of the view and its arguments."""
    bit = [control.options >> i & 1 for i in range(6)]
    allele = {"allele": 1 - bit[0]}
    dtype = {"dtype": (np.float32, np.float64)[bit[1]]}
    rule = allele | {"missing": ("mean", -1.0)[bit[2]], "haploid": ("count", "double")[bit[3]]}

    def matrix(n_rows: int) -> np.ndarray[Any, Any]:
        n_columns = (1, 2, 5, 19)[bit[4] + 2 * bit[5]]
        return np.arange(n_rows * n_columns).reshape(n_rows, n_columns) % 7 - 3.0

    requests: list[tuple[str, Callable[[], dict[str, Any]]]] = [
        ("dosages", lambda: dtype),
        ("dosages", lambda: dtype | rule),
        ("probabilities", lambda: dtype),
        ("haplotypes", lambda: dtype | allele | {"unphased": "split"}),
        ("calls", lambda: allele | {"threshold": (0.9, 0.3)[bit[1]]}),
        ("ploidy", dict),
        ("missing", dict),
        ("phased", dict),
        ("stats", lambda: allele),
        ("stats", lambda: allele | {"dot": matrix(shape[1])}),
        ("regression_sums", lambda: {"hwe": bool(bit[1])}),
        ("dot", lambda: rule | {"y": matrix(shape[1])}),
        ("score", lambda: rule | {"weights": matrix(shape[0])}),
    ]
    method, arguments = requests[control.action % len(requests)]
    return method, arguments()


def _decode(bgen: Bgen, case: Case, control: Control) -> None:
    chosen = chosen_samples(control, bgen.n_samples)
    samples = slice(None) if chosen is None else chosen
    view = bgen[:50, samples]
    method, arguments = _request(control, view.shape)
    if method == "regression_sums":
        traits = np.where(np.arange(view.n_samples)[:, None] % [2, 3, 5], 1.0, np.nan)
        arguments["design"] = view.regression_design(traits, np.isnan(traits), {1: traits[:, 1]})
    if method in ("probabilities", "calls", "regression_sums") and not case.is_sound:
        ploidy = int(bgen[:50].ploidy().max(initial=2))
        n_alleles = int(view.variants.n_alleles.max(initial=2))
        if comb(ploidy + n_alleles - 1, ploidy) > MOST_GENOTYPES:
            return
    result = getattr(view, method)(**arguments)
    if method in ("stats", "regression_sums"):
        return
    stored = result.tobytes()
    if method not in ("dot", "score") and isa.current() != "scalar":
        isa.use("scalar")
        assert getattr(view, method)(**arguments).tobytes() == stored, "sets differ"
    if case.is_sound and 0 < bgen.n_samples <= MOST_FOR_REFERENCE and bgen.ploidy().max() <= 4:
        truth = reference.read(case.bgen, 1).take([0, 0], samples)
        np.testing.assert_allclose(result, _expected(truth, method, arguments), 1e-5, 1e-6)


def _expected(truth: reference.File, method: str, arguments: dict[str, Any]) -> Any:
    options = {k: v for k, v in arguments.items() if k not in ("dtype", "unphased", "y", "weights")}
    if method == "dot":
        return truth.dosages(**options) @ arguments["y"]
    if method == "score":
        return truth.dosages(**options).T @ arguments["weights"]
    return getattr(truth, method)(**options)
