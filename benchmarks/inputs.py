"""The files that the suites read. Each is made on first use and kept in the work folder."""

import hashlib
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import bgen_fast

from . import records


class Shape(NamedTuple):
    """The arguments of `simulate`."""

    n_samples: int
    n_variants: int
    options: dict[str, Any]


IMPUTED = {
    "biobank": Shape(487_409, 1_000, {}),
    "common": Shape(487_409, 300, {"min_maf": 0.01}),
    "zstd": Shape(487_409, 1_000, {"compression": "zstd"}),
    "phased16": Shape(100_000, 2_000, {"phased": True, "bits": 16}),
    "bits10": Shape(100_000, 2_000, {"bits": 10}),
    "layout1": Shape(100_000, 2_000, {"layout": 1}),
    "narrow": Shape(2_504, 100_000, {}),
}
_CALLED = {"sequenced": True, "missing_rate": 0.001}
SEQUENCED = {
    "genomes": Shape(
        490_541, 4_000, _CALLED | {"compression": "zstd", "bits": 16, "reference_last": True}
    ),
    "exomes": Shape(469_835, 1_000, _CALLED | {"compression": "zstd"}),
    "genomes_zlib": Shape(490_541, 2_000, _CALLED),
    "genomes_heavy": Shape(
        490_541, 1_000, _CALLED | {"missing_rate": 0.007, "bits": 16, "reference_last": True}
    ),
}
WORKLOADS = IMPUTED | SEQUENCED
# A longer file is cut to this many genotypes, so that its whole matrix fits in memory.
MOST_GENOTYPES = 500_000_000
EXCERPT_GENOTYPES = 10_000_000
SAMPLES_OF_LONG_FILES = 16
# Their blocks repeat under new names, as simulating ten million would take minutes.
DISTINCT_IN_LONG_FILES = 10_000
# A quick run divides both axes by this.
QUICK_DIVISOR = 20


def shape_of(path: Path) -> tuple[int, int]:
    """A file's variants and samples."""
    file = records.RecordFile(path)
    return file.n_variants, file.n_samples


def made(path: Path, write: Callable[[Path], object]) -> Path:
    """`path`, written first if it is absent."""
    if not path.exists():
        print(f"making {path}", file=sys.stderr, flush=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial_path = path.with_name(f"partial-{path.name}")
        partial_path.unlink(missing_ok=True)
        write(partial_path)
        partial_path.replace(path)
    return path


def index_of(path: Path, kind: Literal["bfi", "bgi"]) -> Path:
    """The index beside a file of the work folder."""
    return made(
        path.with_name(f"{path.name}.{kind}"),
        lambda index: bgen_fast.build_index(path, index_path=index, format=kind, keep_names=False),
    )


def _derived(source: Path, label: str, write: Callable[..., None], *arguments: object) -> Path:
    return made(source.with_stem(f"{source.stem}-{label}"), partial(write, source, *arguments))


def excerpt(source: Path, count: int) -> Path:
    """A file of `count` typical variants."""
    return _derived(source, f"excerpt{count}", records.write_excerpt, count)


def a_tenth(source: Path) -> Path:
    """An excerpt of a tenth of the variants."""
    return excerpt(source, max(shape_of(source)[0] // 10, 1))


def ten_times_the_variants(source: Path) -> Path:
    """The same blocks, ten times over."""
    return _derived(source, "long", records.write_repeated, 10)


def four_times_the_variants(source: Path) -> Path:
    """The same blocks, four times over."""
    return _derived(source, "x4", records.write_repeated, 4)


def with_missing(source: Path) -> Path:
    """The same variants with 2% of the samples missing."""
    return _derived(source, "missing", records.write_with_missing, 0.02)


def half_haploid(source: Path) -> Path:
    """The same variants with half of the samples haploid."""
    return _derived(source, "haploid", records.write_half_haploid)


def recompressed(source: Path, codec: str, level: int) -> Path:
    """The same blocks, as another writer compresses them."""
    return _derived(source, f"{codec}{level}", records.write_recompressed, codec, level)


class Inputs:
    """The user's files, where there is a folder of them, and simulated ones for the rest."""

    def __init__(self, work: Path, folder: Path | None, quick: bool) -> None:
        self._work = work / "inputs"
        self._given = {path.stem: path for path in sorted(folder.glob("*.bgen"))} if folder else {}
        self._divisor = QUICK_DIVISOR if quick else 1
        if folder and not self._given:
            raise ValueError(f"there is no .bgen file in {folder}")

    @property
    def names(self) -> list[str]:
        """The workloads to decode: the standard ones first, in their usual order."""
        names = self._given or WORKLOADS
        return [name for name in WORKLOADS | dict.fromkeys(names) if name in names]

    def workload(self, name: str, whole: bool = False) -> Path:
        """The file of this name, inside the work folder so that indexes can lie beside it."""
        if name in self._given:
            source = self._given[name].resolve()
        else:
            n_samples, n_variants, options = WORKLOADS[name]
            shape = Shape(n_samples // self._divisor, n_variants // self._divisor, options)
            source = self._simulated(name, shape)
        status = source.stat()
        identity = f"{source} {status.st_size} {status.st_mtime_ns} {self._divisor} {whole}"
        digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:12]
        path = self._work / f"{name}-{digest}" / source.with_stem(name).name
        n_variants, n_samples = shape_of(source)
        if not n_variants * n_samples:
            raise ValueError(f"{source} holds no genotypes")
        most = max(MOST_GENOTYPES // self._divisor // n_samples, 1)
        if n_variants > most and not whole:
            return made(path, partial(records.write_first, source, most))
        return made(path, lambda link: link.symlink_to(source))

    def typical_part(self, path: Path) -> Path:
        """An excerpt small enough for the slowest reader."""
        genotypes = EXCERPT_GENOTYPES // self._divisor
        return excerpt(path, max(genotypes // shape_of(path)[1], 2))

    def millions(self, count: int) -> Path:
        """`count` million variants of a few samples."""
        shape = Shape(SAMPLES_OF_LONG_FILES, DISTINCT_IN_LONG_FILES // self._divisor, {})
        times = count * 1_000_000 // DISTINCT_IN_LONG_FILES // self._divisor
        return _derived(self._simulated("few", shape), f"x{times}", records.write_repeated, times)

    def _simulated(self, name: str, shape: Shape) -> Path:
        n_samples, n_variants, options = shape
        return made(
            self._work / f"simulated-{n_samples}x{n_variants}" / f"{name}.bgen",
            lambda path: bgen_fast.simulate(path, n_samples, n_variants, **options),
        )
