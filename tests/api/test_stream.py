"""Batches from pipes."""

import io
import os
import pickle
import struct
import subprocess
import threading
import tracemalloc

import numpy as np
import pytest
from support import builder, reference
from support.checks import assert_same, check_reductions, check_view
from support.cohorts import damage_block, write_cohort
from support.resources import tool

import bgen_fast
from bgen_fast import BgenError, BgenWarning


class Trickle(io.RawIOBase):
    """Cannot seek, and gives a few bytes a read. `then` is repeated after them without end."""

    def __init__(self, content, step=7, then=b""):
        self.content, self.step, self.then, self.given = content, step, then, 0

    def read(self, size):
        piece = self.content[self.given : self.given + min(size, self.step)] or self.then[:size]
        self.given += len(piece)
        return piece


@pytest.fixture(scope="module")
def path(folder):
    return write_cohort(folder / "x.bgen", n_variants=23)


def check_batches(batches, expected, sizes):
    assert [len(batch) for batch in batches] == sizes
    for batch, start in zip(batches, np.cumsum([0, *sizes]), strict=False):
        check_view(batch, expected.take(slice(start, start + len(batch))))


@pytest.mark.parametrize(
    ("layout", "compression"),
    [(2, "zlib"), (2, "zstd"), (2, "none"), (1, "zlib"), (1, "none"), (0, "zlib")],
)
@pytest.mark.parametrize("step", [1, 100, 10**6])
def test_batches_stay_valid_whatever_the_reads_bring(layout, compression, step):
    variants = [builder.random_variant(seed, 5, layout=layout) for seed in range(11)]
    content = builder.build(
        variants, layout=layout, compression=compression, free_data=b"note", gap=13
    )
    batches = list(bgen_fast.stream(Trickle(content, step), 4))
    check_batches(batches, reference.read(content), [4, 4, 3])
    assert batches[2].header.free_data == b"note"


def test_a_batch_is_a_whole_view(tmp_path):
    path = write_cohort(tmp_path / "x.bgen", n_variants=20, n_alleles=3)
    expected = reference.read(path)
    first, second = bgen_fast.stream(io.BytesIO(path.read_bytes()), 10)
    first.close()
    with pytest.raises(ValueError, match="closed"):
        first.dosages()
    check_view(second.select(rsids=["rs17", "rs11"], samples="s4"), expected.take([17, 11], [4]))
    check_reductions(second[2:], expected.take(slice(12, None)))
    pieces = [x for _, x in second.iter_dosages(3, dtype=np.float64)]
    assert_same(np.concatenate(pieces), expected.dosages()[10:])
    assert second.index_path is None
    second.write(tmp_path / "y.bgen")
    assert_same(reference.read(tmp_path / "y.bgen").dosages(), expected.dosages()[10:])


def test_ids_are_parsed_once_and_a_sample_file_wins(path, tmp_path, monkeypatch):
    ids = [f"p{i}" for i in range(9)]
    sample_path = builder.write_sample_file(tmp_path / "x.sample", ids)
    batches = bgen_fast.stream(Trickle(path.read_bytes()), 5, sample_path=sample_path)
    with next(batches) as batch:
        assert batch.samples.tolist() == ids
    monkeypatch.delattr("bgen_fast._dataset.sample_ids.read_sample_file")
    assert [batch.samples.tolist() for batch in batches] == [ids] * 4


def test_a_stream_without_variants_has_its_header_and_samples():
    batches = bgen_fast.stream(io.BytesIO(builder.build([], samples=["ann", "bob"])))
    assert list(batches) == []
    assert (batches.header.n_variants, batches.header.n_samples) == (0, 2)
    assert batches.empty.samples.tolist() == ["ann", "bob"]
    assert batches.empty.dosages().shape == (0, 2)
    assert batches.empty.variants.rsid.tolist() == []


@pytest.mark.parametrize("extra", [0, 1, 30, -1])
def test_a_truncated_stream_gives_its_whole_variants_first(path, extra):
    expected = reference.read(path)
    cut = expected.variants[13]
    content = path.read_bytes()[: cut.offset + extra % cut.size]
    message = f"variant 13 at byte {cut.offset}:" if extra else "ends cleanly after 13 variants"
    batches = []
    with pytest.raises(BgenError, match=message):
        batches.extend(bgen_fast.stream(Trickle(content, 50), 5))
    check_batches(batches, expected, [5, 5, 3])
    with pytest.warns(BgenWarning, match="13 whole variants") as caught:
        check_batches(list(bgen_fast.stream(Trickle(content), strict=False)), expected, [13])
    assert caught[0].filename == __file__


def test_a_stream_that_ends_in_its_header(path):
    for size in range(reference.read(path).variants[0].offset):
        with pytest.raises(BgenError, match="incomplete"):
            bgen_fast.stream(io.BytesIO(path.read_bytes()[:size]))


def test_bytes_after_the_last_variant_are_reported(path):
    with pytest.warns(BgenWarning, match="goes on after the 23 variants") as caught:
        assert sum(map(len, bgen_fast.stream(io.BytesIO(path.read_bytes() * 2)))) == 23
    assert caught[0].filename == __file__


def test_a_damaged_block_is_named_by_its_place_in_the_stream(tmp_path):
    path = write_cohort(tmp_path / "x.bgen")
    variant = damage_block(path, 44)
    message = rf"x\.bgen, variant 44 \('rs44'\) at byte {variant.offset}:"
    with path.open("rb") as file, pytest.raises(BgenError, match=message):
        for batch in bgen_fast.stream(file, 10):
            batch.dosages()


@pytest.mark.parametrize(
    ("layout", "compression"), [(2, "zlib"), (2, "zstd"), (2, "none"), (1, "zlib")]
)
@pytest.mark.parametrize("length", [2**32 - 1, 2**25])
def test_a_damaged_length_is_refused_before_it_is_read(layout, compression, length):
    variant = builder.random_variant(0, 5, layout=layout, n_alleles=2 * layout)
    content = bytearray(builder.build([variant] * 2, layout=layout, compression=compression))
    offset = reference.read(bytes(content)).variants[1].offset
    struct.pack_into("<I", content, offset + len(builder.identifying_data(variant, layout)), length)
    source = Trickle(bytes(content), then=bytes(1 << 16))
    batches = bgen_fast.stream(source)
    assert len(next(batches)) == 1
    with pytest.raises(BgenError, match=f"variant 1 at byte {offset}: expected a record of at"):
        next(batches)
    assert source.given < 1 << 20


def test_a_sound_record_may_be_long():
    variant = builder.random_variant(0, 4, alleles=["A" * 5_000_000, "C"])
    content = builder.build([variant] * 2, compression="none")
    check_batches(list(bgen_fast.stream(io.BytesIO(content))), reference.read(content), [2])


def peak_memory(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_damaged_offset_of_the_first_variant_costs_little_memory(path):
    source = Trickle(struct.pack("<I", 2**29) + path.read_bytes()[4:], then=bytes(1 << 20))

    def read():
        with pytest.raises(BgenError, match="variant 0"):
            list(bgen_fast.stream(source))

    assert peak_memory(read) < 1 << 26


def test_memory_does_not_grow_with_the_stream():
    record = builder.record(builder.random_variant(0, 20_000), compression="none")
    start = builder.file_start(1000, 20_000, compression="none")
    batches = bgen_fast.stream(Trickle(start, then=record), 20)
    with pytest.warns(BgenWarning, match="goes on"):
        assert peak_memory(lambda: sum(map(len, batches))) < len(record) * 200


@pytest.mark.parametrize("kind", ["buffered", "raw", "non-blocking"])
def test_a_batch_arrives_before_the_writer_goes_on(path, kind):
    expected, content = reference.read(path), path.read_bytes()
    cut = expected.variants[5].offset
    reading, writing = os.pipe()
    os.set_blocking(reading, kind != "non-blocking")
    os.write(writing, content[:cut])

    def finish():
        os.write(writing, content[cut:])
        os.close(writing)

    with open(reading, "rb", buffering=-(kind != "raw")) as file:
        batches = bgen_fast.stream(file, 5)
        first = next(batches)
        threading.Timer(0.02, finish).start()
        check_batches([first, *batches], expected, [5, 5, 5, 5, 3])


@pytest.mark.thorough
def test_a_pipe_from_bgenix(tmp_path):
    path = write_cohort(tmp_path / "x.bgen")
    bgenix = [tool("bgenix"), "-g", path]
    subprocess.run([*bgenix, "-index"], check=True, capture_output=True)
    command = [*bgenix, "-incl-range", "1:1100-3000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        (batch,) = bgen_fast.stream(process.stdout)
    check_view(batch, reference.read(path).take(slice(10, 30)), ("rsid", "pos", "allele1"))


def test_what_cannot_be_streamed_is_refused(path):
    with path.open() as text, pytest.raises(TypeError, match=r"text mode.*stdin\.buffer"):
        bgen_fast.stream(text)
    with pytest.raises(TypeError, match=r"open\(\) takes a path"):
        bgen_fast.stream(path)
    with pytest.raises(ValueError, match="batch_size"):
        bgen_fast.stream(io.BytesIO(), 0)
    with pytest.raises(BgenError, match="a VCF file"):
        bgen_fast.stream(io.BytesIO(b"##fileformat=VCFv4.2\n#CHROM"))


def test_a_batch_says_why_it_does_not_pickle(path):
    with pytest.raises(TypeError, match="cannot be opened again"):
        pickle.dumps(next(bgen_fast.stream(io.BytesIO(path.read_bytes()))))
