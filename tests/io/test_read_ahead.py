"""On a file system that seems slow, a file is asked for once, in order, and not far ahead."""

import os

import numpy as np
import pytest
from support import builder, reference
from support.checks import assert_same

import bgen_fast
from bgen_fast._decode import driver
from bgen_fast._io import local, read_ahead

pytestmark = pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="it takes no advice")

LEAD = 1 << 19
WIDTHS = {"wide": (7_000, 300), "narrow": (500, 4_000)}


class Mount:
    """Says that each read waits for `latency`, and notes the ranges that are asked for."""

    def __init__(self, monkeypatch):
        self.latency, self.asked = 0.005, []
        for module in (local, read_ahead):
            monkeypatch.setattr(module, "time_a_read", lambda *_: self.latency)
            monkeypatch.setattr(module, "ask_for", lambda _, *span: self.asked.append(span))
            monkeypatch.setattr(module, "LEAD", LEAD)
        monkeypatch.setattr(local, "SCAN_STEP", LEAD // 4)
        monkeypatch.setattr(driver, "STEP_BYTES", LEAD // 2)
        monkeypatch.setattr(driver, "STEP_BYTES_A_THREAD", 1)

    def times_asked(self, path):
        times = np.zeros(path.stat().st_size, np.uint8)
        for start, stop in self.asked:
            times[start:stop] += 1
        return times


@pytest.fixture
def mount(monkeypatch):
    return Mount(monkeypatch)


@pytest.fixture(scope="module", params=WIDTHS)
def file(request, tmp_path_factory):
    """About 6 MB, and its first three variants' dosages, which repeat."""
    n_samples, n_variants = WIDTHS[request.param]
    few = [builder.random_variant(seed, 50).take(np.arange(n_samples) % 50) for seed in range(3)]
    content = builder.build(few, compression="none")
    first = 4 + int.from_bytes(content[:4], "little")
    count = n_variants // 3
    path = tmp_path_factory.mktemp("mount") / "x.bgen"
    head = content[:8] + (3 * count).to_bytes(4, "little") + content[12:first]
    path.write_bytes(head + content[first:] * count)
    bgen_fast.build_index(path, index_path=path.with_name("index.bfi"))
    return path, np.tile(reference.read(content).dosages(), (count, 1))


@pytest.mark.parametrize("mmap", [True, False])
@pytest.mark.parametrize("index", [None, "index.bfi"])
def test_a_pass_asks_for_the_file_once_and_keeps_a_bounded_lead(file, mount, mmap, index):
    path, dosages = file
    bgen = bgen_fast.open(path, mmap=mmap, index_path=bool(index) and path.with_name(index))
    bgen[-1 if index else 0].variants.pos  # noqa: B018
    mount.asked.clear()
    done, record = 0, path.stat().st_size / len(dosages)
    for _, batch in bgen.iter_dosages(5, dtype=float):
        assert_same(batch, dosages[done : done + 5])
        done += len(batch)
        reach = max(stop for _, stop in mount.asked)
        # Without an index, narrow records are found a page of 2,048 at a time.
        assert done * record <= reach + record <= done * record + 4 * LEAD + 1_540 * 2_048
    times = mount.times_asked(path)[LEAD:]
    assert times.min() == 1
    assert times.mean() < 1.2 + 0.5 * (index is None)


@pytest.mark.parametrize("job", ["names", "index", "validate"])
def test_a_scan_reads_through(file, mount, job, tmp_path):
    path, dosages = file
    if job == "names":
        assert len(bgen_fast.open(path).variants.rsid) == len(dosages)
    elif job == "index":
        index = bgen_fast.build_index(path, index_path=tmp_path / "x.bfi")
        assert index.read_bytes() == path.with_name("index.bfi").read_bytes()
    else:
        assert bgen_fast.validate(path) == []
    assert mount.times_asked(path)[LEAD:].min() >= 1


def test_a_scan_asks_for_nothing_from_a_quick_disk(file, mount):
    mount.latency = 2e-5
    assert len(bgen_fast.open(file[0]).variants.rsid) == len(file[1])
    assert mount.asked == []


@pytest.mark.parametrize("file", ["wide"], indirect=True)
def test_a_scan_skips_again_where_reading_through_proves_slower(file, mount, monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(local, "perf_counter", lambda: next(ticks))
    monkeypatch.setattr(read_ahead, "TRIAL_BYTES", LEAD)
    assert len(bgen_fast.open(file[0]).variants.rsid) == len(file[1])
    assert LEAD <= mount.times_asked(file[0]).sum() <= 3 * LEAD


def test_scattered_variants_are_asked_for_together(file, mount):
    path, dosages = file
    rows = np.arange(0, len(dosages), len(dosages) // 10)[::-1]
    view = bgen_fast.open(path, index_path=path.with_name("index.bfi"))[rows]
    offsets, sizes = (view._selection.numbers(name) for name in ("offset", "size"))
    mount.asked.clear()
    assert_same(view.dosages(dtype=float), dosages[rows])
    assert mount.asked == sorted(zip(offsets, offsets + sizes, strict=True))


@pytest.mark.parametrize("lost", [1, 20, 9_000, 2_500_001])
def test_a_truncated_file_has_the_same_error_on_a_slow_mount(file, mount, lost, tmp_path):
    (tmp_path / "x.bgen").write_bytes(file[0].read_bytes()[:-lost])
    outcomes = []
    for mount.latency in (0, 0.005):
        with pytest.raises(bgen_fast.BgenError) as error:
            bgen_fast.open(tmp_path / "x.bgen").variants.rsid  # noqa: B018
        outcomes.append((str(error.value), bgen_fast.validate(tmp_path / "x.bgen")))
    assert outcomes[0] == outcomes[1]
