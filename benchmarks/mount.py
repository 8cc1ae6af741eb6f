"""Files that are not in the page cache, on a mount that delays every read."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import bgen_fast

from .bench import Bench
from .checks import require_agreement
from .inputs import Inputs, index_of, ten_times_the_variants
from .programs import ROOT
from .readers import open_ours
from .report import duration, figure
from .timing import OURS, Case, Failure, Timing, Work

DELAYS_MS = (5, 30)
SCATTERED = 200
MOUNTING_SECONDS = 10


def prepare(inputs: Inputs) -> Path:
    """Ten times `biobank`, with both indexes."""
    path = ten_times_the_variants(inputs.workload("biobank"))
    index_of(path, "bfi")
    index_of(path, "bgi")
    return path


def _cat(path: Path) -> None:
    subprocess.run(["cat", path], stdout=subprocess.DEVNULL, check=True)


def _built_index(path: Path) -> np.ndarray:
    index = path.parent.with_name("built.bfi")
    bgen_fast.build_index(path, index_path=index, keep_names=False)
    return np.fromfile(index, np.uint8)


def _scattered(path: Path) -> np.ndarray:
    bgen = bgen_fast.open(path, threads=2)
    return bgen[np.random.default_rng(0).permutation(len(bgen))[:SCATTERED]].stats().frequency


JOBS: dict[str, Callable[[Path], object]] = {
    "`stats`, no index": lambda path: open_ours(path, 2).stats().frequency,
    "The same with `mmap=False`": lambda path: open_ours(path, 2, mmap=False).stats().frequency,
    "`stats`, with a .bgi": lambda path: (
        bgen_fast.open(path, index_path=f"{path}.bgi", threads=2).stats().frequency
    ),
    "List the rsids, no index": lambda path: open_ours(path, 2).variants.rsid,
    "`build_index`": _built_index,
    "`validate`": lambda path: bgen_fast.validate(path, threads=2),
    f"`stats` of {SCATTERED} random variants, with a .bfi": _scattered,
}


def _ready(job: str, path: Path, is_cold: bool) -> Work:
    work = partial(JOBS.get(job, _cat), path)
    if is_cold:
        for suffix in ("", ".bfi", ".bgi"):
            with open(f"{path}{suffix}", "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    else:
        work()
    return work


@contextmanager
def _mounted(folder: Path, mount: Path, delay_ms: int) -> Iterator[None]:
    mount.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "benchmarks.slow_mount", folder, mount, str(delay_ms / 1000)]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as server:
        try:
            deadline = time.monotonic() + MOUNTING_SECONDS
            while not mount.is_mount():
                if server.poll() is not None or time.monotonic() > deadline:
                    server.kill()
                    raise Failure(f"not measured: no FUSE mount: {server.communicate()[1][-200:]}")
                time.sleep(0.05)
            yield
        finally:
            server.terminate()


def _row(job: str, cold: Timing, warm: Timing, cat: Timing) -> list[str]:
    require_agreement(warm, cold)
    ratio = cold.seconds / (cat.seconds + warm.seconds)
    return [job, duration(cold), duration(warm), duration(cat), figure(ratio)]


def run(bench: Bench) -> None:
    """Time each job cold and warm, beside `cat`."""
    source, rows = prepare(bench.inputs), []
    path = bench.scratch / "mount" / source.name
    for delay in DELAYS_MS:
        cases = {
            (job, is_cold): Case(partial(_ready, job, path, is_cold), 2, OURS, True)
            for job, is_cold in [("cat", True), *((job, c) for job in JOBS for c in (True, False))]
        }
        try:
            with _mounted(source.parent, path.parent, delay):
                times = bench.race(f"{delay} ms", cases)
                bench.processes.close()
        except Failure as failure:
            times = dict.fromkeys(cases, Timing(problem=str(failure)))
        rows += [
            [f"{delay} ms", *_row(job, times[job, True], times[job, False], times["cat", True])]
            for job in JOBS
        ]
    bench.report.table(
        "cold",
        f"A biobank file of {source.stat().st_size / 1e6:,.0f} MB on a FUSE mount that delays "
        "every read, on two threads, from `open` to the result. The mount takes 64 reads at once, "
        "and shares the two CPUs. `cat` reads the whole file with the system's default read-ahead.",
        ["Delay", "Job", "Cold", "Warm", "Cold `cat`", "Cold / (`cat` + warm)"],
        rows,
    )
