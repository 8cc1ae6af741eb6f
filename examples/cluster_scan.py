"""Run the association scan over per-chromosome files on a Dask cluster.

    python cluster_scan.py chr*.bgen --pheno traits.tsv --covar pcs.tsv --out scan --workers 8
    python cluster_scan.py /data/chr*.bgen --pheno traits.tsv --out scan --scheduler tcp://HOST:8786

The tables and the outputs are those of association_scan.py, and stay on this machine. The workers
need bgen_fast and scipy, and must reach the BGEN files by the same path or URL. They need not have
these examples: the code travels with the tasks.
"""

import argparse
import pickle
import sys
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import association_scan
import cloudpickle
import linear_model
from distributed import Client, Future, LocalCluster
from linear_model import Filters, Model, Results
from reporting import InputError, exit_status, number_between, say

import bgen_fast

# A task should take seconds: long beside its overhead, and cheap to repeat if a worker is lost.
GENOTYPES_PER_TASK = 2_000_000_000
MOST_TESTS_PER_TASK = 100_000
TASKS_PER_THREAD = 4  # in flight; finished ones wait on the workers until their turn to be written

cloudpickle.register_pickle_by_value(linear_model)


def scan_on(
    client: Client,
    bgen: bgen_fast.Bgen,
    models: Sequence[Model],
    filters: Filters,
    chunk_size: int | None = None,
) -> Iterator[Results]:
    """The results in file order, as `association_scan.scan` gives them."""
    n_phenotypes = sum(len(model.phenotypes) for model in models)
    usual = min(GENOTYPES_PER_TASK // bgen.n_samples, MOST_TESTS_PER_TASK // n_phenotypes)
    chunk_size = chunk_size or max(1, min(usual, -(-len(bgen) // _window(client))))
    # Both halves of a task travel as bytes. Otherwise the scheduler would unpickle them, and pass
    # the code on by name to workers that lack it.
    job = cloudpickle.dumps(partial(linear_model.associate, models=models, filters=filters))

    def task(job: bytes, chunk: bytes) -> Results:
        return pickle.loads(job)(pickle.loads(chunk))

    with warnings.catch_warnings():
        # Unlike scattered data, a task's result comes back if the workers that held it are lost.
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(bytes, job, pure=False)
    pending: deque[Future] = deque()
    for chunk in association_scan.chunks(bgen, models, chunk_size):
        pending.append(client.submit(task, shared, pickle.dumps(chunk), pure=False))
        while len(pending) >= _window(client):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _window(client: Client) -> int:
    """Asked for anew each time, as workers come and go."""
    return TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))


@contextmanager
def connect(scheduler: str | None, n_workers: int | None) -> Iterator[Client]:
    """A client of the given scheduler, or of worker processes that last as long as the block."""
    if scheduler:
        with Client(scheduler) as client:
            if not client.nthreads():
                say(f"{scheduler} has no workers yet; waiting for one")
                client.wait_for_workers(1)
            yield client
        return
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=n_workers, **local) as cluster, Client(cluster) as client:
        yield client


def _scan(
    options: argparse.Namespace, bgen: bgen_fast.Bgen, models: Sequence[Model], filters: Filters
) -> Iterator[Results]:
    """Connects only now, when the tables have proved sound."""
    with connect(options.scheduler, options.workers) as client:
        try:
            yield from scan_on(client, bgen, models, filters, options.chunk_size)
        except FileNotFoundError as error:
            raise InputError(
                f"a worker cannot open the genotypes ({error}). Put them on shared storage"
            ) from None


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = association_scan.make_parser(__doc__)
    count = {"type": number_between(1, 10**9, int), "metavar": "N"}
    group = parser.add_argument_group("cluster")
    where = group.add_mutually_exclusive_group()
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    where.add_argument("--workers", **count, help="local worker processes (default: one a CPU)")
    group.add_argument("--threads", **count, default=1, help="decoding threads a task (default: 1)")
    group.add_argument("--chunk-size", **count, help="variants a task (default: a few seconds')")
    options = parser.parse_args(arguments)
    return exit_status(lambda: association_scan.run(options, partial(_scan, options)))


if __name__ == "__main__":
    sys.exit(main())
