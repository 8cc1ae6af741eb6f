"""Many Python threads use one view at once, from its first use on. Prints whether the GIL is on.

It runs as a new process, so that the codecs, the lazy attributes and the caches are all set up in
a race. It needs no test package. The argument is the number of rounds.
"""

import gc
import pickle
import sys
import sysconfig
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from support import builder, reference
from support.bgi_builder import write_bgi

import bgen_fast
from bgen_fast.compat.bgen import BgenReader

N_THREADS, N_VARIANTS, N_SAMPLES, DISTINCT = 12, 24, 6_000, 100
# Enough for a scan to have several pages, and for a .bgi to be searched and not loaded.
N_LONG = 4_500
SAMPLES = np.random.default_rng(0).permutation(N_SAMPLES)[:5_000]


def write(folder, compression):
    """Rare and common variants, so that every route is taken. Also the dosages of SAMPLES."""
    variants = [
        builder.random_variant(i, DISTINCT, common_rate=(0.99, 0.9, 0)[i % 3], missing_rate=0.01)
        for i in range(N_VARIANTS)
    ]
    few = reference.read(builder.write(folder / "few.bgen", variants))
    order = np.random.default_rng(1).geometric(0.2, N_SAMPLES) % DISTINCT
    wide, ids = [variant.take(order) for variant in variants], [f"s{i}" for i in range(N_SAMPLES)]
    path = builder.write(folder / f"{compression}.bgen", wide, samples=ids, compression=compression)
    return path, few.dosages()[:, order[SAMPLES]]


def tasks(view, dosages, folder):
    """Pairs of a call and what it must give."""
    filled, y = np.nan_to_num(dosages), np.arange(len(SAMPLES)) % 7.0
    is_missing = np.isnan(dosages)

    def streamed():
        # Other threads release these batches, and so return their buffers.
        leased.extend(batches := [x for _, x in view.iter_dosages(3, dtype=float)])
        leased.clear()
        return np.vstack(batches)

    def abandoned():
        batches = view.iter_dosages(2, dtype=float)
        leased.append(batches)
        return next(batches)[1]

    def saved():
        path = folder / f"{threading.get_ident()}.bgen"
        view[:4].write(path)
        return bgen_fast.open(path).dosages(dtype=float)

    leased = []
    return [
        (lambda: view.dosages(dtype=float), dosages),
        (lambda: view.dosages(order="F"), dosages),
        (lambda: view[5].dosages(), dosages[5:6]),
        (streamed, dosages),
        (abandoned, dosages[:2]),
        (saved, dosages[:4]),
        (lambda: view.dot(y, missing=0), filled @ y),
        (lambda: view.score(y[:N_VARIANTS], missing=0), y[:N_VARIANTS] @ filled),
        (lambda: view.qc().n_called, (~is_missing).sum(axis=1)),
        (lambda: view.sample_qc().missing_rate, is_missing.mean(axis=0)),
        (lambda: view.regression_sums(view.regression_design(y)).mean.T, [np.nanmean(dosages, 1)]),
        (lambda: view.select(rsids=["rs7", "rs2"]).dosages(), dosages[[7, 2]]),
        (lambda: view.select(samples=[f"s{SAMPLES[9]}"]).dosages(), dosages[:, 9:10]),
        (lambda: [int(name[1:]) for name in view.samples], SAMPLES),
        (lambda: [int(name[2:]) for name in view.variants.rsid], range(N_VARIANTS)),
        (lambda: pickle.loads(pickle.dumps(view[3:9])).dosages(), dosages[3:9]),
    ]


def race(path, dosages, number):
    barrier, shared = threading.Barrier(N_THREADS), {}

    def work(thread):
        barrier.wait(60)
        bgen = bgen_fast.open(path, threads=1 + number % 3, mmap=number % 2 == 0)
        todo = shared.setdefault("tasks", tasks(bgen[:, SAMPLES], dosages, path.parent))
        barrier.wait(60)
        # Half of the threads start on the same call, and the others each on their own.
        first = (number + thread * (thread % 2)) % len(todo)
        for call, expected in (todo[first:] + todo[:first])[:6]:
            np.testing.assert_allclose(call(), expected, 1e-6, 1e-6)
        if thread == 0:
            gc.collect()

    on_every_thread(work)


def on_every_thread(work):
    with ThreadPoolExecutor(N_THREADS) as pool:
        return list(pool.map(work, range(N_THREADS)))


def write_long(folder):
    few = [builder.random_variant(i, 4) for i in range(7)]
    variants = [replace(few[i % 7], rsid=f"rs{i}", pos=i + 1) for i in range(N_LONG)]
    path = builder.write(folder / "long.bgen", variants)
    return path, reference.read(path).dosages()


def look_up(path, dosages, mmap, is_closed_midway):
    """Each thread starts at another place in the table of variants."""
    barrier = threading.Barrier(N_THREADS)
    bgen = bgen_fast.open(path, mmap=mmap)

    def work(thread):
        barrier.wait(60)
        for row in np.random.default_rng(thread).integers(N_LONG, size=4).tolist():
            try:
                view = bgen.select(rsids=[f"rs{row}"]) if thread % 4 == 1 else bgen[row]
                assert view.variants.rsid.tolist() == [f"rs{row}"]
                np.testing.assert_allclose(view.dosages(), dosages[[row]], 1e-6)
            except ValueError as error:
                assert is_closed_midway and "has been closed" in str(error), error
            if is_closed_midway and thread == 0:
                bgen.close()

    on_every_thread(work)


def share(iterator):
    """All that the threads get from one iterator."""

    def work(thread):
        taken = []
        while True:
            try:
                taken.append(next(iterator))
            except StopIteration:
                return taken
            except ValueError as error:
                assert str(error) == "generator already executing"
                time.sleep(0)

    return [one for taken in on_every_thread(work) for one in taken]


def share_iterators(path, dosages):
    """Every variant must come out once."""
    with path.open("rb") as file:
        streamed = [(view, view.dosages()) for view in share(bgen_fast.stream(file, 20))]
    for batches in (streamed, share(bgen_fast.open(path).iter_dosages(20))):
        batches.sort(key=lambda batch: batch[0].variants.pos[0])
        np.testing.assert_allclose(np.vstack([x for _, x in batches]), dosages, 1e-6)
    assert sorted(variant.pos - 1 for variant in share(BgenReader(path))) == list(range(N_LONG))


if __name__ == "__main__":
    sys.setswitchinterval(1e-5)
    with tempfile.TemporaryDirectory() as temporary:
        files = [write(Path(temporary), compression) for compression in ("zlib", "zstd")]
        rounds = int(sys.argv[1]) if sys.argv[1:] else 18
        for number in range(rounds):
            path, dosages = files[number % 2]
            race(path, dosages, number)
            if number in (rounds // 3, rounds // 3 + 1):
                write_bgi(path)
            elif number in (2 * rounds // 3, 2 * rounds // 3 + 1):
                bgen_fast.build_index(path)
        path, dosages = write_long(Path(temporary))
        share_iterators(path, dosages)
        for make_index in (lambda path: None, write_bgi, bgen_fast.build_index):
            make_index(path)
            for mmap, is_closed_midway in product((False, True), repeat=2):
                look_up(path, dosages, mmap, is_closed_midway)
    has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()
    assert has_gil != bool(sysconfig.get_config_var("Py_GIL_DISABLED")), "the GIL was switched on"
    print(f"GIL: {has_gil}")
