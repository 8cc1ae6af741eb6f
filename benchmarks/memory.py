"""Peak private memory, each case in a new process. It needs Linux's /proc."""

import os
import re
import runpy
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from . import index, reductions
from .bench import Bench
from .inputs import Inputs, a_tenth, shape_of, ten_times_the_variants
from .readers import OUR_STREAM, open_ours
from .report import figure
from .timing import OURS, Failure, Work

MB = 1e6
POLL_SECONDS = 0.001
Ready = Callable[[], Work]

# In the measured process: the work, and then its result, which must outlive the last poll.
_held: list[object] = []


def prepare(inputs: Inputs) -> dict[str, tuple[Path, Path]]:
    """Pairs of files. The second has ten times the variants."""
    biobank, genomes = inputs.workload("biobank"), inputs.workload("genomes")
    tenth = a_tenth(biobank)
    return {
        "biobank": (biobank, ten_times_the_variants(biobank)),
        "genomes": (genomes, ten_times_the_variants(genomes)),
        "tenth": (tenth, biobank),
        "hundredth": (a_tenth(tenth), tenth),
        "millions": index.prepare(inputs)[:2],
    }


def _private_bytes(pid: int) -> int:
    """Anonymous pages only: those of a mapped file belong to the page cache."""
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * sum(map(int, re.findall(r"^(?:RssAnon|VmSwap):\s*(\d+)", status, re.MULTILINE)))


def _get_ready(ready: Ready) -> int:
    _held[:] = [ready()]
    return os.getpid()


def _do_work() -> None:
    _held.append(_held[0]())


def _peak(bench: Bench, ready: Ready) -> str:
    """Megabytes above the level just before the work, in a process that ends with it."""
    try:
        pid = bench.processes.call(OURS, _get_ready, ready)
        before = highest = _private_bytes(pid)
        with ThreadPoolExecutor(1) as caller:
            call = caller.submit(bench.processes.call, OURS, _do_work)
            while not call.done():
                highest = max(highest, _private_bytes(pid))
                time.sleep(POLL_SECONDS)
        call.result()
        return figure((max(highest, _private_bytes(pid)) - before) / MB)
    except (Failure, OSError) as error:
        return str(error)
    finally:
        bench.processes.close()


def _exporting(path: Path, out: Path) -> Work:
    options = ["--ref-allele", "first"] * (out.suffix == ".vcf")

    def work() -> None:
        sys.argv[1:] = ["export", str(path), "-o", str(out), "--threads", "2", "--force", *options]
        try:
            runpy.run_module("bgen_fast", run_name="__main__")
        except SystemExit as ending:
            if ending.code:
                raise Failure(f"failed with status {ending.code}") from None
        for written in out.parent.glob(f"{out.stem}.*"):
            written.unlink()

    return work


def _looking_up(path: Path) -> Work:
    return index.our_look_up(path, index.queries(path)[0])


def _streaming(path: Path) -> Work:
    return OUR_STREAM[2].case(path).ready()


def _transposing(path: Path) -> Work:
    bgen = open_ours(path, 2)
    out = np.ones(bgen.shape[::-1], np.float32).T
    return lambda: bgen.dosages(out=out)


def run(bench: Bench) -> None:
    """Measure what each call needs, and whether that grows with the file."""
    pairs = prepare(bench.inputs)

    def export(suffix: str) -> Callable[[Path], Work]:
        return partial(_exporting, out=bench.scratch / f"export{suffix}")

    calls = [
        ("`iter_dosages`", _streaming, pairs["biobank"]),
        ("`dosages(out=)` with samples first", _transposing, pairs["tenth"]),
        ("`iter_sparse_dosages`, genomes", reductions.sparse_pass, pairs["genomes"]),
        ("`stats`", reductions.stats, pairs["biobank"]),
        ("`score`", reductions.score, pairs["biobank"]),
        ("`dot`, 11 columns", reductions.dot, pairs["biobank"]),
        ("`ld`", reductions.ld, pairs["tenth"]),
        ("Export to .npy", export(".npy"), pairs["tenth"]),
        ("Export to .bgen", export(".bgen"), pairs["tenth"]),
        # A VCF of the whole of `biobank` would take ten gigabytes.
        ("Export to .vcf", export(".vcf"), pairs["hundredth"]),
        ("Open and one rsid, .bfi", _looking_up, pairs["millions"]),
    ]
    bench.report.table(
        "peaks",
        "The rise in a new process's private memory, polled every millisecond. Variants are "
        "biobank's unless stated, on two threads.",
        ["Call", "Variants", "MB", "With ten times as many"],
        [
            [call, f"{shape_of(pair[0])[0]:,}", *(_peak(bench, partial(ready, p)) for p in pair)]
            for call, ready, pair in calls
        ],
    )
