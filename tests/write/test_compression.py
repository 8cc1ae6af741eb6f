"""Which zstd blocks get a checksum, and zlib streams that are put together from two parts."""

import zlib

import deflate
import numpy as np
import pytest
import zstandard
from support import reference
from support.command import run

import bgen_fast
from benchmarks.records import RecordFile
from bgen_fast._decode.arrays import survey

N_SAMPLES = 40_000
RATES = (0, 0.001, 0.02, 0.5)


def frames(path):
    file = RecordFile(path)
    return [file.block(record) for record in file.records()]


def checksums(path):
    return [zstandard.get_frame_parameters(frame).has_checksum for frame in frames(path)]


def written(path, missing=(), **options):
    """Rare to common variants. Returns their dosages."""
    rng = np.random.default_rng(0)
    copies = np.array([rng.binomial(2, rate, N_SAMPLES) for rate in RATES])
    with bgen_fast.Writer(path, N_SAMPLES, **options) as writer:
        for pos, row in enumerate(copies):
            probabilities = np.eye(3)[row]
            probabilities[list(missing)] = np.nan
            writer.add("1", pos, ["A", "G"], probabilities)
    return np.where(np.isin(np.arange(N_SAMPLES), missing), np.nan, copies)


@pytest.mark.parametrize("always", [False, True])
@pytest.mark.parametrize("source_always", [False, True])
def test_only_large_blocks_have_a_checksum_unless_all_must(tmp_path, source_always, always):
    source, usual = tmp_path / "source.bgen", [False, False, False, True]
    dosages = written(source, compression="zstd", always_checksum=source_always)
    assert checksums(source) == ([True] * 4 if source_always else usual)
    bgen = bgen_fast.open(source)

    bgen[:, 1:].write(tmp_path / "subset.bgen", always_checksum=always)
    assert checksums(tmp_path / "subset.bgen") == ([True] * 4 if always else usual)
    np.testing.assert_array_equal(
        reference.read(tmp_path / "subset.bgen").dosages(), dosages[:, 1:]
    )

    run("export", source, "-o", tmp_path / "all.bgen", *["--always-checksum"] * always)
    assert checksums(tmp_path / "all.bgen") == ([True] * 4 if always else checksums(source))
    assert list(map(zstandard.decompress, frames(tmp_path / "all.bgen"))) == list(
        map(zstandard.decompress, frames(source))
    )


def test_a_checksum_that_was_added_finds_damage(tmp_path):
    written(tmp_path / "x.bgen", compression="zstd")
    frame = frames(tmp_path / "x.bgen")[-1]
    assert frame == zstandard.ZstdCompressor(write_checksum=True).compress(
        zstandard.decompress(frame)
    )
    content = bytearray((tmp_path / "x.bgen").read_bytes())
    content[-1] ^= 1
    (tmp_path / "x.bgen").write_bytes(content)
    with pytest.raises(bgen_fast.BgenError, match="variant 3"):
        bgen_fast.open(tmp_path / "x.bgen").stats()


def test_simulate_leaves_it_off_the_blocks_that_the_token_readers_take(tmp_path):
    bgen_fast.simulate(tmp_path / "x.bgen", 20_000, 100, compression="zstd")
    has_checksum = checksums(tmp_path / "x.bgen")
    assert set(has_checksum) == {False, True}
    assert has_checksum == [6 * len(frame) > 20_000 + 24 for frame in frames(tmp_path / "x.bgen")]
    from_tokens = survey(bgen_fast.open(tmp_path / "x.bgen")._selection)["from_tokens"]
    assert not (from_tokens & has_checksum).any()


@pytest.mark.parametrize("missing", [(), (0,), (N_SAMPLES - 1,)])
@pytest.mark.parametrize("level", [1, 6, 9])
def test_wide_zlib_blocks_are_sound_to_other_libraries(tmp_path, level, missing):
    dosages = written(tmp_path / "x.bgen", missing, level=level)
    for frame in frames(tmp_path / "x.bgen"):
        assert deflate.zlib_decompress(frame, 10 + 3 * N_SAMPLES) == zlib.decompress(frame)
    np.testing.assert_array_equal(reference.read(tmp_path / "x.bgen").dosages(), dosages)
