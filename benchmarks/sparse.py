"""Reading blocks from their tokens, sparse or inflated."""

import struct
import zlib
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import zstandard

from bgen_fast._format.codecs import use_routes

from . import decode, floor, readers, records, reductions
from .bench import Bench
from .checks import require_agreement
from .inputs import SEQUENCED, Inputs, excerpt, made, recompressed, shape_of
from .readers import STREAM, WAYS, open_ours
from .report import Comparison, speed
from .timing import Case, Timing, Work

CROSSOVER_WORKLOADS = ("biobank", "zstd", "genomes")
# Samples a compressed byte
CROSSOVER_BANDS = (4, 6, 8, 12, 24, 32, 48, 96, np.inf)
BAND_VARIANTS = 30
SLOW_STREAM_COPIES = 50
PEER = next(way for way in WAYS if (way.reader, way.job, way.threads) == ("bgen", STREAM, 1))
INFLATING = "bgen_fast with codec libraries only"
WRITERS = {
    "plink2": (("libdeflate", 6), ("zstd", 3)),
    "qctool": (("zlib", 9), ("zstd", 17)),
    "Hail": (("zstd", 5),),
}


def _routed(route: str, ready: Callable[[], Work]) -> Work:
    use_routes(route)
    return ready()


def _case(route: str, ready: Callable[..., Work], *arguments: object) -> Case:
    return Case(partial(_routed, route, partial(ready, *arguments)), answers=True)


def _dense(path: Path, rows: np.ndarray | slice) -> Work:
    view = open_ours(path, 1)[rows]
    out = floor.touched_buffer(view.shape)
    return lambda: view.dosages(out=out)[:, :: 1 + view.n_samples // 100].copy()


def _subset_dot(path: Path) -> Work:
    n_samples = shape_of(path)[1]
    chosen = np.random.default_rng(0).permutation(n_samples)[: n_samples * 4 // 5]
    y = reductions.normal(len(chosen), reductions.COVARIATES + 1)
    return lambda: open_ours(path, 1)[:, chosen].dot(y)


def _band_stats(path: Path, rows: np.ndarray) -> Work:
    view = open_ours(path, 1)[rows]
    return lambda: view.stats().frequency


def _both_routes(
    bench: Bench, title: str, ready: Callable[..., Work], *arguments: object
) -> tuple[Timing, Timing]:
    cases = {name: _case(name, ready, *arguments) for name in ("auto", "libraries")}
    ours, theirs = bench.race(title, cases).values()
    require_agreement(ours, theirs)
    return ours, theirs


def _against_others(bench: Bench, paths: dict[str, Path]) -> None:
    stats = []
    for name in (*SEQUENCED, "biobank"):
        path = paths[name]
        count = shape_of(path)[0]
        cases = {route: _case(route, reductions.stats, path, 1) for route in ("auto", "libraries")}
        times = bench.race(name, cases | floor.codec_cases(path))
        require_agreement(times["libraries"], times["auto"])
        codec, inflating = floor.best_codec(times, path)
        stats.append(
            Comparison(f"`stats`, {name}", times["auto"], f"{codec} alone", inflating, count)
        )

    path = bench.inputs.workload("exomes")
    cases = {
        "out": _case("auto", _dense, path, slice(None)),
        "fill": floor.fill_case(shape_of(path)),
    }
    ours, fill = bench.race("fill", cases).values()
    dense = Comparison(
        "`dosages(out=)`, exomes", ours, "A memset of `out`", fill, shape_of(path)[0]
    )
    ours, theirs = _both_routes(bench, "dot", _subset_dot, paths["genomes"])
    case = "`dot`, 11 columns, a shuffled 80% of genomes' samples"
    dot = Comparison(case, ours, INFLATING, theirs, shape_of(paths["genomes"])[0])
    bench.report.compare(
        "gains",
        "The time per variant, on one thread. A codec alone only decompresses each block, through "
        "its Python package.",
        [*stats, dense, dot],
    )


def _crossover(bench: Bench, paths: dict[str, Path]) -> None:
    table, routes = [], ("tokens", "inflater", "libraries")
    for name in CROSSOVER_WORKLOADS:
        file = records.RecordFile(paths[name])
        ratios = file.n_samples / np.array([len(file.block(record)) for record in file.records()])
        for low, high in pairwise(CROSSOVER_BANDS):
            rows = np.flatnonzero((ratios >= low) & (ratios < high))[:BAND_VARIANTS]
            cells = [name, f"{low:,} to {high:,}"]
            for ready in (_band_stats, _dense) if len(rows) else ():
                title = f"{name} {low} {ready.__name__}"
                cases = {route: _case(route, ready, paths[name], rows) for route in routes}
                *ours, theirs = bench.race(title, cases, 0.1).values()
                for timing in ours:
                    require_agreement(theirs, timing)
                cells += [speed(timing, theirs) for timing in ours]
            table += [cells] * bool(len(rows))
    method = (
        "The speed of each route divided by the speed of the codec libraries, by the size of the "
        "block. Above 1, the route is faster."
    )
    jobs = [f"{job}, {how}" for job in ("stats", "dosages") for how in ("sparse", "inflated")]
    bench.report.table("crossover", method, ["File", "Samples per compressed byte", *jobs], table)


def _other_writers(bench: Bench, source: Path) -> None:
    comparisons, stream = [], readers.OUR_STREAM[1]
    for writer, settings in WRITERS.items():
        for codec, level in settings:
            path = recompressed(excerpt(source, max(shape_of(source)[0] // 3, 1)), codec, level)
            cases = {"ours": Case(partial(_routed, "auto", stream.case(path).ready))}
            ours, theirs = bench.race(path.stem, cases | {"bgen": PEER.case(path)}).values()
            theirs.problem = theirs.problem or decode.checked(bench.processes, [PEER], path)[PEER]
            case = f"{writer}: {codec}, level {level}"
            comparisons.append(Comparison(case, ours, "bgen", theirs, shape_of(path)[0]))
    method = (
        "The time per variant of `iter_dosages` on one thread, for a third of biobank as each "
        "program would compress it."
    )
    bench.report.compare("writers", method, comparisons)


def _slow_streams(n: int) -> dict[str, tuple[int, int, bytes]]:
    """Small streams that the token readers give up on as late as they can, or barely finish."""
    rng = np.random.default_rng(0)

    def block(is_carrier: np.ndarray) -> bytes:
        values = np.where(np.resize(is_carrier, n), 0xFF00, 0x00FF).astype("<u2")
        return struct.pack("<IHBB", n, 2, 2, 2) + b"\2" * n + b"\0\10" + values.tobytes()

    def flushed(raw: bytes, count: int) -> bytes:
        stream, step = zlib.compressobj(), len(raw) // count
        parts = (
            stream.compress(raw[at : at + step]) + stream.flush(zlib.Z_BLOCK)
            for at in range(0, len(raw), step)
        )
        return b"".join(parts) + stream.flush()

    rare, size = block(rng.random(n) < 0.008), 10 + 3 * n
    checked = zstandard.ZstdCompressor(write_checksum=True).compress(rare[-1:])
    streams = {
        "zlib, a byte after the checksum": (records.ZLIB, zlib.compress(rare) + b"\0"),
        "zlib, hundreds of code tables": (records.ZLIB, flushed(block(np.zeros(1)), n // 1200)),
        "zstd, a last frame with a checksum": (
            records.ZSTD,
            zstandard.compress(rare[:-1]) + checked,
        ),
    }
    for share in (0.03, 0.3):
        raw = block(rng.permutation(1_000) < 1_000 * share)
        what = f"overlapping matches over {share:.0%} carriers"
        streams[f"zlib, {what}"] = records.ZLIB, zlib.compress(raw, 9)
        streams[f"zstd, {what}"] = records.ZSTD, zstandard.compress(raw)
    return {name: (codec, size, stream) for name, (codec, stream) in streams.items()}


def _write_copies(n: int, codec: int, size: int, stream: bytes, path: Path) -> None:
    names = b"\0\0\0\0\0\0\1\0\0\0\2\0\1\0\0\0A\1\0\0\0G"
    record = names + struct.pack("<II", len(stream) + 4, size) + stream
    header = struct.pack("<4I4sI", 20, 20, SLOW_STREAM_COPIES, n, b"bgen", 8 + codec)
    path.write_bytes(header + record * SLOW_STREAM_COPIES)


def _worst_cases(bench: Bench, n: int) -> None:
    comparisons = []
    for number, (name, stream) in enumerate(_slow_streams(n).items()):
        path = made(bench.scratch / f"slow{number}.bgen", partial(_write_copies, n, *stream))
        ours, theirs = _both_routes(bench, name, reductions.stats, path, 1)
        comparisons.append(Comparison(name, ours, INFLATING, theirs, SLOW_STREAM_COPIES))
    method = "The time per variant of `stats`, on blocks designed to be slow for the token readers."
    bench.report.compare("worst cases", method, comparisons)


def prepare(inputs: Inputs) -> dict[str, Path]:
    """The workloads, uncut."""
    return {name: inputs.workload(name, whole=True) for name in (*SEQUENCED, "biobank", "zstd")}


def run(bench: Bench) -> None:
    """Measure the gains, the rule that chooses a route, and the worst cases."""
    paths = prepare(bench.inputs)
    _against_others(bench, paths)
    _other_writers(bench, paths["biobank"])
    _crossover(bench, paths)
    _worst_cases(bench, shape_of(paths["biobank"])[1])
