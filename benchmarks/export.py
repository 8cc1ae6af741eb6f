"""The command's start, and its listing and VCF export against bgenix."""

import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import programs
from .bench import Bench
from .checks import require_agreement
from .inputs import Inputs, a_tenth, excerpt, index_of, shape_of
from .report import Comparison

# bgenix prints 8-bit probabilities to three decimals.
GP_TOLERANCE = 1.1e-3
COMPARED_SAMPLES = 50_000


def prepare(inputs: Inputs) -> tuple[Path, Path, Path]:
    """A million variants, and a tenth and a third of `biobank`, each with a .bgi for bgenix."""
    million, biobank = inputs.millions(1), inputs.workload("biobank")
    tenth, third = a_tenth(biobank), excerpt(biobank, max(shape_of(biobank)[0] // 3, 1))
    index_of(million, "bgi")
    index_of(million, "bfi")
    index_of(tenth, "bgi")
    index_of(third, "bgi")
    return million, tenth, third


def _rows(path: Path) -> Iterator[str]:
    with path.open() as file:
        yield from (line.rstrip("\n") for line in file if not line.startswith("#"))


def _rsids(listing: Path) -> list[str]:
    rows = _rows(listing)
    column = next(rows).split("\t").index("rsid")
    return [row.split("\t")[column] for row in rows]


def _summary(vcf: Path) -> np.ndarray:
    """The number of variants, then the first samples' GP in the last of them."""
    ((count, last),) = deque(enumerate(_rows(vcf), 1), maxlen=1)
    cells = last.split("\t")
    field = cells[8].split(":").index("GP")
    values = [cell.split(":")[field].split(",") for cell in cells[9 : 9 + COMPARED_SAMPLES]]
    return np.append(count, np.array(values, float))


def _listing(bench: Bench, million: Path) -> list[Comparison]:
    bare = bench.scratch / "bare.bgen"
    bare.symlink_to(million)
    out = {name: bench.scratch / f"{name}.tsv" for name in ("indexed", "bare", "bgenix")}
    cases = {
        "indexed": programs.command(*programs.BGEN_FAST, "list", million, stdout=out["indexed"]),
        "bare": programs.command(*programs.BGEN_FAST, "list", bare, stdout=out["bare"]),
        "bgenix": programs.command(programs.bgenix(), "-g", million, "-list", stdout=out["bgenix"]),
    }
    times = bench.race("list", cases)
    for name, timing in times.items():
        timing.answer = None if timing.problem else _rsids(out[name])
    require_agreement(times["indexed"], times["bare"])
    require_agreement(times["indexed"], times["bgenix"])
    case = f"`list`, {shape_of(million)[0]:,} variants"
    return [
        Comparison(f"{case}, with a .bfi", times["indexed"], "`bgenix -list`", times["bgenix"]),
        Comparison(f"{case}, no index", times["bare"], "`bgenix -list`", times["bgenix"]),
    ]


def _vcf(bench: Bench, path: Path, longer: Path) -> list[Comparison]:
    out = {name: bench.scratch / f"{name}.vcf" for name in ("ours", "bgenix")}
    export = (*programs.BGEN_FAST, "export", "--ref-allele", "first", "--threads", 2)
    cases = {
        "ours": programs.command(*export, path, "-o", out["ours"], clears=[out["ours"]]),
        "bgenix": programs.command(programs.bgenix(), "-g", path, "-vcf", stdout=out["bgenix"]),
    }
    times = bench.race("vcf", cases)
    for name, timing in times.items():
        timing.answer = None if timing.problem else _summary(out[name])
    require_agreement(times["ours"], times["bgenix"], GP_TOLERANCE)
    cases = {
        "ours": programs.command(*export, longer, "-o", "-"),
        "bgenix": programs.command(programs.bgenix(), "-g", longer, "-vcf"),
    }
    discarded = bench.race("vcf, discarded", cases)
    label = "VCF of {:,} variants of {:,} samples, {}".format
    return [
        Comparison(label(*shape_of(source), where), each["ours"], "`bgenix -vcf`", each["bgenix"])
        for source, where, each in ((path, "to a file", times), (longer, "discarded", discarded))
    ]


def _start(bench: Bench) -> Comparison:
    cases = {
        "ours": programs.command(*programs.BGEN_FAST, "--version"),
        "numpy": programs.command(sys.executable, "-c", "import numpy"),
    }
    ours, theirs = bench.race("start", cases).values()
    return Comparison("`--version`", ours, "`import numpy`", theirs)


def run(bench: Bench) -> None:
    """Measure the three commands."""
    million, tenth, third = prepare(bench.inputs)
    bench.report.compare(
        "commands",
        "These are whole processes, including the start of Python. Lists are written to a file. "
        "bgenix has its .bgi and uses one thread. Our export uses two threads, and writes DS in "
        "addition to the GT and GP that bgenix writes.",
        [*_listing(bench, million), *_vcf(bench, tenth, third), _start(bench)],
    )
