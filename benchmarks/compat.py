"""The same code on the stand-ins of `bgen_fast.compat`, and on the packages that they replace."""

from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

from .bench import Bench
from .checks import DECODING_TOLERANCE, require_agreement
from .inputs import Inputs, a_tenth, shape_of
from .report import duration, speed
from .timing import OURS, Case, Work

COMPARED_SAMPLES = 997
MODULES = {"bgen": "bgen", "bgen-reader": "bgen_reader"}


def prepare(inputs: Inputs) -> dict[str, Path]:
    """An imputed file, a tenth of it for whole arrays, and two of other kinds."""
    paths = {name: inputs.workload(name) for name in ("biobank", "phased16", "narrow")}
    return paths | {"a tenth of biobank": a_tenth(paths["biobank"])}


def _read(module: str, path: Path, threads: int, scratch: Path) -> Work:
    metadata = scratch / f"{path.name}.metadata"
    bgen = import_module(module).open_bgen(path, metadata_filepath=metadata, verbose=False)
    # Freeing this spares new memory the erratic first touch of a virtual machine.
    np.ones(bgen.shape, np.float32)
    held = []

    def work() -> np.ndarray:
        held.append(bgen.read(dtype="float32", num_threads=threads))  # Freeing it is not timed.
        return held[0][::COMPARED_SAMPLES].copy()

    return work


def _loop(member: str, module: str, path: Path, threads: int, scratch: Path) -> Work:
    reader = import_module(module).BgenReader(path)
    if member == "rsid":
        return lambda: [variant.rsid for variant in reader]
    return lambda: [getattr(variant, member)[::COMPARED_SAMPLES].copy() for variant in reader]


JOBS = [
    ('`read(dtype="float32")`', "a tenth of biobank", "bgen-reader", _read, 1),
    ('`read(dtype="float32")`', "a tenth of biobank", "bgen-reader", _read, 2),
    *(
        (f"Each `{member}`", name, "bgen", partial(_loop, member), threads)
        for member, name, threads in [
            ("probabilities", "biobank", 1),
            ("probabilities", "biobank", 2),
            ("alt_dosage", "biobank", 1),
            ("alt_dosage", "biobank", 2),
            ("minor_allele_dosage", "biobank", 2),
            ("probabilities", "phased16", 2),
            ("alt_dosage", "narrow", 2),
            ("rsid", "narrow", 2),
        ]
    ),
]


def run(bench: Bench) -> None:
    """Time each job on both sides."""
    paths, rows = prepare(bench.inputs), []
    for call, name, original, ready, threads in JOBS:
        title = f"{call}, {name}, {threads} CPU{'s' * (threads > 1)}"
        modules = {OURS: f"bgen_fast.compat.{MODULES[original]}", original: MODULES[original]}
        cases = {
            who: Case(
                partial(ready, module, paths[name], threads, bench.scratch), threads, who, True
            )
            for who, module in modules.items()
        }
        ours, theirs = bench.race(title, cases, share=2).values()
        require_agreement(ours, theirs, DECODING_TOLERANCE)
        time = duration(ours, shape_of(paths[name])[0])
        rows.append([title, time, original, theirs.problem or speed(ours, theirs)])
    bench.report.table(
        "originals",
        "The time per variant, with the same code on both sides. The file is open, and "
        "bgen-reader has its metadata file. bgen decodes on one thread, however many CPUs it has.",
        ["Case", OURS, "Original", "Speed ratio"],
        rows,
    )
