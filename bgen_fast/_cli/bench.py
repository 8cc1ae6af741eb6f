"""The subcommand bench."""

import json
import math
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import click
import numpy as np

import bgen_fast
from bgen_fast._api.view import Bgen
from bgen_fast._cli.common import options
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.names import chunks
from bgen_fast._cli.common.outputs import print_text
from bgen_fast._cli.common.reporting import shows_progress
from bgen_fast._cli.info import aligned
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.arrays import allocate, survey
from bgen_fast._decode.batches import default_batch_size
from bgen_fast._decode.driver import decode_into
from bgen_fast._native.core.sink import Sink
from bgen_fast._util.progress import progress_bar

SIMULATED_SHAPE = (100_000, 400)  # samples, variants
# The first variants are timed, up to these sizes.
MOST_GENOTYPES = 1 << 28
MOST_VARIANTS = 1 << 15
# Fewer would leave threads idle at the end of each call.
VARIANTS_A_THREAD = 8


@click.command()
@click.argument("file", required=False)
@options.together(options.index, options.no_strict)
@click.option(
    "-t",
    "--threads",
    type=options.whole(1, 4096),
    metavar="N",
    help="Highest number of threads to try.  [default: all CPUs]",
)
@click.option(
    "--seconds",
    type=options.real(3600),
    default=0.5,
    metavar="S",
    help="Number of seconds to repeat each measurement for. The best time is reported.  "
    "[default: 0.5]",
)
@options.as_json
def bench(file: str | None, seconds: float, as_json: bool, **shared: Any) -> None:
    """Measure how fast this machine decodes a BGEN file.

    The first variants are decoded repeatedly to float32 dosages, so a local file is read from the
    operating system's cache. If FILE is not given, a simulated file is used.

    \b
    Example:
      bgen-fast bench chr1.bgen
    """
    with _file_or_simulation(file, shared["threads"]) as path:
        source = Input((path,), **shared)
        source.require_file("bench")
        with source.open(mmap=True) as bgen:
            name = bgen._selection.parts[0].file.data.name
            if 0 in bgen.shape:
                raise ValueError(f"{name} contains no genotypes to decode")
            results = {"file": name if file else None, **_measure(bgen._selection, seconds)}
    print_text(json.dumps(results, indent=2) if as_json else _described(results))


@contextmanager
def _file_or_simulation(file: str | None, threads: int | None) -> Iterator[str]:
    if file is not None:
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "simulated.bgen")
        bgen_fast.simulate(path, *SIMULATED_SHAPE, threads=threads, progress=shows_progress())
        yield path


def _measure(whole: Selection, seconds: float) -> dict[str, Any]:
    n_samples = len(whole.sample_rows)
    wanted = max(min(MOST_GENOTYPES // n_samples, MOST_VARIANTS), VARIANTS_A_THREAD * whole.threads)
    timed = whole.with_variants(range(min(wanted, len(whole.rows))))
    n_variants = len(timed.rows)
    counts = sorted({2**power for power in range(whole.threads.bit_length())} | {whole.threads})
    alone = timed._replace(threads=1)
    times = []
    with progress_bar(shows_progress(), len(counts) + 1, "timings") as advance:
        decompression = _best_time(
            partial(decode_into, alone, Sink(alone.samples, n_variants)), seconds
        )
        advance(1)
        for count in counts:
            times.append(_best_time(_decoder(timed._replace(threads=count)), seconds))
            advance(1)
    share = min(decompression / times[0], 1)
    build = bgen_fast.build_info()
    return {
        "n_variants": n_variants,
        "n_samples": n_samples,
        "compression": whole.parts[0].file.data.header.compression,
        **{name: build[name] for name in ("version", "isa", "codecs")},
        "token_share": float(survey(timed)["sparse"].mean()),
        "decompression_share": share,
        "unpacking_share": 1 - share,
        "throughput": [
            {
                "threads": count,
                "variants_per_second": n_variants / taken,
                "genotypes_per_second": n_variants * n_samples / taken,
            }
            for count, taken in zip(counts, times, strict=True)
        ],
    }


def _decoder(selection: Selection) -> Callable[[], None]:
    """Decodes a batch at a time into one buffer, as a pass over a large file does."""
    n_variants, n_samples = selection.shape
    size = max(default_batch_size(selection, 4), VARIANTS_A_THREAD * selection.threads)
    buffer = allocate(selection, (min(size, n_variants), n_samples), np.dtype(np.float32))

    def decode() -> None:
        for batch in map(Bgen, chunks(selection, size)):
            batch.dosages(out=buffer[: len(batch)])

    return decode


def _best_time(job: Callable[[], object], seconds: float) -> float:
    job()  # fills the system's cache, and touches the buffer
    best, deadline = math.inf, time.perf_counter() + seconds
    while True:
        start = time.perf_counter()
        job()
        end = time.perf_counter()
        best = min(best, end - start)
        if end >= deadline:
            return best


def _described(results: dict[str, Any]) -> str:
    routes = ", ".join(f"{name} ({route})" for name, route in results["codecs"].items())
    shape = f"{results['n_variants']:,} variants x {results['n_samples']:,} samples"
    facts = [
        ("File", results["file"] or "simulated"),
        ("Timed", f"{shape}, compression {results['compression']}, to float32 dosages"),
        ("Instruction set", results["isa"]),
        ("Codecs", routes),
        (
            "Read from tokens",
            f"{results['token_share']:.0%} of the blocks, without full decompression",
        ),
        ("Decompression", f"{results['decompression_share']:.0%} of one thread's time"),
        ("Unpacking", f"{results['unpacking_share']:.0%}"),
    ]
    table = [f"{'threads':>7}  {'variants/s':>12}  {'genotypes/s':>15}"] + [
        "{threads:>7}  {variants_per_second:>12,.0f}  {genotypes_per_second:>15,.0f}".format(**row)
        for row in results["throughput"]
    ]
    return "\n".join([aligned(facts), "", *table])
