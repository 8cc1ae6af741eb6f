"""Runs a scan a chunk of variants at a time, here or on a Dask cluster."""

import pickle
import warnings
from collections import deque
from collections.abc import Iterator
from typing import Any

from bgen_fast import Bgen
from bgen_fast._util.progress import progress_bar
from bgen_fast.gwas.association import Results, test_variants
from bgen_fast.gwas.study import Study
from bgen_fast.gwas.summary import Summary

TESTS_A_CHUNK = 20_000
FEWEST_VARIANTS = 500
# Enough that few threads wait at the end of a chunk.
VARIANTS_A_THREAD = 100
# A task should take seconds: long beside its overhead, and cheap to repeat if a worker is lost.
GENOTYPES_A_TASK = 2_000_000_000
MOST_TESTS_A_TASK = 100_000
# In flight. Finished ones wait on the workers until it is their turn to be written.
TASKS_A_THREAD = 4


def scan(
    bgen: Bgen, study: Study, client: Any, size: int | None, progress: bool
) -> Iterator[Results]:
    """The results in the view's order, at least once, in memory that does not grow with it."""
    n_phenotypes = len(study.names)
    usual = max(FEWEST_VARIANTS, VARIANTS_A_THREAD * bgen.threads, TESTS_A_CHUNK // n_phenotypes)
    if client is not None:
        fitting = min(GENOTYPES_A_TASK // bgen.n_samples, MOST_TESTS_A_TASK // n_phenotypes)
        usual = max(1, min(fitting, -(-len(bgen) // _window(client))))
    size = size or usual
    starts = range(0, max(len(bgen), 1), size)
    chunks = (bgen[start : start + size] for start in starts)
    found = (
        (test_variants(chunk, study) for chunk in chunks)
        if client is None
        else _on(client, chunks, study)
    )
    summary = Summary(study)
    with progress_bar(progress, len(bgen)) as advance:
        for start, results in zip(starts, found, strict=True):
            summary.add(results)
            yield results
            advance(min(size, len(bgen) - start))
    summary.report()


def _on(client: Any, chunks: Iterator[Bgen], study: Study) -> Iterator[Results]:
    # Both halves of a task travel as bytes, so that the scheduler needs no bgen_fast to read them.
    with warnings.catch_warnings():
        # Unlike scattered data, a task's result comes back if the workers that held it are lost.
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(pickle.loads, pickle.dumps(study), pure=False)

    def task(study: Any, job: bytes) -> Any:
        test, chunk = pickle.loads(job)
        return test(chunk, study)

    pending: deque[Any] = deque()
    for chunk in chunks:
        pending.append(
            client.submit(task, shared, pickle.dumps((test_variants, chunk)), pure=False)
        )
        while len(pending) >= _window(client):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _window(client: Any) -> int:
    """Asked for anew each time, as workers come and go."""
    return TASKS_A_THREAD * max(1, sum(client.nthreads().values()))
