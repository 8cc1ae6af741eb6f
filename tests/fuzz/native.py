"""Runs one input through the scan, the block check and a sink, with little Python between."""

from collections.abc import Callable
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bgen_fast import BgenError
from bgen_fast._format import codecs
from bgen_fast._format.header import COMPRESSIONS, read_start
from bgen_fast._native.core.job import Job
from bgen_fast._native.core.record import Encoding
from bgen_fast._native.core.record_walker import Walker
from bgen_fast._native.core.runs import Samples
from bgen_fast._native.core.sink import Sink
from bgen_fast._native.core.thread_pool import ThreadPool
from bgen_fast._native.core.window import Window
from bgen_fast._native.sinks import block_survey, dense, products, statistics, subset_blocks
from bgen_fast._native.sinks.sample_quality import SampleQuality
from bgen_fast._native.sinks.sparse_rows import SparseRows
from bgen_fast._native.sinks.variant_quality import VariantQuality
from bgen_fast._native.write import edit_records
from fuzz.cases import MOST_GENOTYPES, Control, choose_routes, chosen_samples, parse

MOST_SAMPLES = 1 << 19
MOST_CELLS = 1 << 20
MOST_VARIANTS = 20


def check(data: bytes, folder: Path) -> None:
    control, case = parse(data)
    if case.bfi is not None or case.sample is not None:
        return
    try:
        start = read_start("input", lambda at, size: case.bgen[at : at + size])
    except BgenError:
        return
    header = start.header
    choose_routes(control)
    codecs.prepare(header.compression)
    compression = COMPRESSIONS.index(header.compression)
    encoding = Encoding(header.layout, compression, header.n_samples, start.sized_alleles)
    records = case.bgen[start.first_variant :]
    # ASan sees a read beyond an array's end, but a bytes object has a byte to spare.
    window = Window.of_buffer(np.frombuffer(records, np.uint8).copy())

    walker = Walker(encoding, bool(control.options & 64), 512)
    end, _ = walker.walk(window, 0, 0, MOST_VARIANTS)
    where, _ = walker.finish()
    count = len(where["offset"])
    if not count or header.n_samples > MOST_SAMPLES:
        return
    if control.options >= 240:
        assert b"".join(edit_records.split_records(records[:end], encoding)) == records[:end]
        assert len(edit_records.identities(records[:end], encoding, 1)) == count

    samples = Samples(header.n_samples, chosen_samples(control, header.n_samples))
    sink = _sink(control, samples, count)

    def succeeds(sink: Sink) -> bool:
        locators = (where[name] for name in ("offset", "size", "pos", "digest"))
        job = Job(window, encoding, sink, *locators, 0)
        pool = ThreadPool(1, False)
        pool.submit(job)
        while not pool.wait(job):
            pass
        return job.failure is None

    if isinstance(sink, dense.Calls | SampleQuality | VariantQuality):
        table = np.zeros((count, len(block_survey.SURVEY_COLUMNS)), np.int64)
        succeeds(block_survey.Survey(Samples(header.n_samples, None), table, False))
        if table[:, block_survey.SURVEY_COLUMNS.index("n_genotypes")].max() > MOST_GENOTYPES:
            return
    if not succeeds(sink):
        return
    if isinstance(sink, products.Score):
        sink.finish()
    elif isinstance(sink, subset_blocks.Subset):
        assert len(sink.hand_over()) == count


def _sink(control: Control, samples: Samples, count: int) -> Sink:
    n = len(samples)
    options = control.options
    allele = (1, 0, "minor", 2)[options & 3]
    real = np.float64 if options & 4 else np.float16 if options & 64 else np.float32
    flag = bool(options & 8)
    threshold = 0.9 if flag else 0.3
    rule = (allele, ("mean", "expected")[options >> 7] if options & 16 else -1.0, flag)
    standardize = (None, None, None, None, None, "center", "unit", "hwe")[control.action >> 5]
    width = (3, 2, 3, 1, 4, 6, 19, 70)[control.action >> 5]
    width = min(width, max(MOST_CELLS // (n + 1), 3))

    def out(dtype: Any, *last_axis: int) -> NDArray[Any]:
        shape = (count, n, *last_axis)
        orders = list(permutations(range(len(shape))))
        order = orders[control.route % len(orders)]
        return np.empty([shape[axis] for axis in order], dtype).transpose(np.argsort(order))

    def stats() -> statistics.Stats:
        return statistics.Stats(samples, np.empty((len(statistics.STATS_COLUMNS), count)), allele)

    def dot(also: statistics.Stats | None) -> Sink:
        return products.Dot(
            samples,
            np.ones((n, width)),
            np.empty((count, width)),
            *rule,
            None if also else standardize,
            also,
        )

    def dosages() -> Sink:
        sink = dense.Dosages(samples, out(real), *rule, standardize)
        sink.bypasses_cache = bool(options & 32)
        return sink

    def quality() -> Sink:
        tables = np.empty((len(statistics.STATS_COLUMNS), count)), np.empty((2, count))
        is_haploid = np.arange(n) % 3 == 0 if options & 4 else None
        return VariantQuality(samples, *tables, np.empty((3, count), int), threshold, is_haploid)

    sinks: list[Callable[[], Sink]] = [
        dosages,
        lambda: dense.Probabilities(samples, out(real, width)),
        lambda: dense.Haplotypes(samples, out(real, width), allele, flag),
        lambda: dense.Calls(samples, out(np.int8), allele, threshold),
        lambda: dense.Ploidy(samples, out(np.uint8)),
        lambda: dense.Missing(samples, out(np.bool_)),
        lambda: block_survey.Survey(
            samples, np.empty((count, len(block_survey.SURVEY_COLUMNS)), int), flag
        ),
        lambda: subset_blocks.Subset(samples, count),
        lambda: SparseRows(samples, count, np.promote_types(real, np.float32), *rule, None),
        stats,
        quality,
        lambda: SampleQuality(samples, count, np.zeros((3, n), int), threshold),
        lambda: dot(stats() if options & 32 else None),
        lambda: products.Score(
            samples, np.ones((count, width)), np.zeros((n, width)), *rule, standardize
        ),
    ]
    return sinks[control.action % 32 % len(sinks)]()
