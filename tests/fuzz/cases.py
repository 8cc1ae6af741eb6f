"""Turns a fuzzer's bytes into files.

An input is a few control bytes and a payload. Random changes never get past a checksum, so most
modes wrap or mend the payload after it has been changed.
"""

import struct
import tempfile
import zlib
from collections.abc import Iterator
from functools import cache
from math import comb
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from support import builder

import bgen_fast
from bgen_fast._format import codecs
from bgen_fast._index import bfi
from bgen_fast._native.core import isa

INDEXED_VARIANTS = 6
INDEXED_SAMPLES = 4
LARGEST_INDEX = 1 << 17
MOST_VALUES = 30_000
# A few bytes of phased data can stand for millions of genotypes, which take long to multiply out.
MOST_GENOTYPES = 100
# Samples, alleles, bits, phase, the highest ploidy, and the period of the ploidy bytes
SHAPE = struct.Struct("<H5B")
LARGE_BLOCK = 1 << 19
# Bits, further samples, then the place of the damage from the end and its bits
LARGE_SHAPE = struct.Struct("<BHHB")


class Control(NamedTuple):
    mode: int = 0
    encoding: int = 0
    action: int = 0
    options: int = 0
    subset: int = 0
    route: int = 0


class Case(NamedTuple):
    bgen: bytes
    bfi: bytes | None = None
    sample: bytes | None = None
    is_sound: bool = False  # so every decode must succeed, and agree with the reference


def parse(data: bytes) -> tuple[Control, Case]:
    size = len(Control._fields)
    control = Control(*data[:size])
    return control, MODES[control.mode](data[size:], control)


def whole_file(payload: bytes, control: Control) -> Case:
    return Case(payload)


def any_block(payload: bytes, control: Control) -> Case:
    """The payload is a block, under a header and a record that agree with its counts."""
    layout, compression = _encoding(control)
    n_samples, n_alleles = len(payload) // 6, 2
    if layout == 2:
        n_samples, n_alleles = struct.unpack_from("<IH", payload.ljust(6, b"\0"))
    overstated_by = (0, 0, 1, 70_000)[control.encoding >> 6]
    return Case(_file_of(payload, n_samples, n_alleles % 512, layout, compression, overstated_by))


def fitted_block(payload: bytes, control: Control) -> Case:
    """A block of a chosen shape, which ends with its last value. The payload repeats to fill it."""
    n_samples, n_alleles, bits, phased, highest, period = SHAPE.unpack_from(
        payload.ljust(SHAPE.size, b"\0")
    )
    filling = payload[SHAPE.size :]
    layout, compression = _encoding(control)
    # Few inputs are wide enough to be cut into several runs, as those are slow.
    n_samples = n_samples % 300 if n_samples < 60_000 else 2 * (n_samples - 60_000)
    if layout < 2:
        block = _repeated(filling, 6 * n_samples)
        return Case(_file_of(block, n_samples, 2, layout, compression), is_sound=True)

    # Most values of these bytes give the shapes that have kernels of their own.
    n_alleles = n_alleles - 191 if n_alleles >= 192 else 2
    highest = highest % 64 if highest >= 192 else 2
    bits, phased = bits % 32 + 1, phased & 1
    if phased and highest > 8:
        n_samples %= 8  # Multiplying out takes the cube of the ploidy.
    pattern = bytes(byte & 128 | highest - byte % 64 % (highest + 1) for byte in filling[:period])
    ploidy = _repeated(pattern or bytes([highest]), n_samples)
    counts = {z: ploidy.count(z) + ploidy.count(z | 128) for z in {b & 63 for b in set(ploidy)}}
    n_values = sum(
        count * (z * (n_alleles - 1) if phased else comb(z + n_alleles - 1, z) - 1)
        for z, count in counts.items()
    )
    if n_values > MOST_VALUES:
        return Case(b"")
    block = (
        struct.pack("<IHBB", n_samples, n_alleles, min(counts, default=2), max(counts, default=2))
        + ploidy
        + bytes([phased, bits])
        + _repeated(filling[period:], (n_values * bits + 7) // 8)
    )
    is_sound = comb(highest + n_alleles - 1, highest) <= MOST_GENOTYPES
    return Case(_file_of(block, n_samples, n_alleles, layout, compression), is_sound=is_sound)


def large_block(payload: bytes, control: Control) -> Case:
    """A large zlib block of long matches, perhaps with one damaged byte."""
    bits, extra, place, flip = LARGE_SHAPE.unpack_from(payload.ljust(LARGE_SHAPE.size, b"\0"))
    filling = payload[LARGE_SHAPE.size :]
    layout, bits = 1 + bool(control.encoding), bits % 32 + 1
    n_samples = 4 * LARGE_BLOCK // (4 + bits if layout == 2 else 24) + 1 + extra
    if layout == 2:
        pattern = bytes((2, 2, 1, 130)[byte % 4] for byte in filling[: control.encoding % 4])
        ploidy = _repeated(pattern or b"\2", n_samples)
        n_values = 2 * n_samples - ploidy.count(1)
        block = struct.pack("<IHBB", n_samples, 2, 1, 2) + ploidy
        block += bytes([control.encoding >> 7, bits]) + _repeated(filling, -(-n_values * bits // 8))
        block += bytes(control.encoding == 255)
    else:
        block = _repeated(filling, 6 * n_samples)
    content = bytearray(_file_of(block, n_samples, 2, layout, "zlib"))
    content[-1 - place % (len(content) // 2)] ^= flip
    return Case(bytes(content))


def _repeated(filling: bytes, size: int) -> bytes:
    return (filling * (size // len(filling) + 1))[:size] if filling else bytes(size)


def mended_index(payload: bytes, control: Control) -> Case:
    """The payload is a .bfi without its pages' checksums, and is made to pass every checksum."""
    data, sound = _indexed_file()
    header = bfi.HEADER
    magic, version, _, size, fingerprint, *_ = header.unpack_from(sound)
    lengths = header.unpack_from(payload.ljust(header.size, b"\0"))[5:]
    facts = (size, fingerprint, *lengths)
    checksum = zlib.crc32(header.pack(magic, version, 0, *facts)[bfi.CHECKED_FROM :])
    end = min(bfi._array_starts(list(lengths))[-1], LARGEST_INDEX)
    body = (header.pack(magic, version, checksum, *facts) + payload[header.size :]).ljust(
        end, b"\0"
    )[:end]
    checksums = [zlib.crc32(body[at : at + bfi.PAGE]) for at in range(0, end, bfi.PAGE)]
    return Case(data, bfi=body + np.array(checksums, "<u4").tobytes())


def sample_file(payload: bytes, control: Control) -> Case:
    return Case(_indexed_file()[0], sample=payload)


QUICK_MODES = [whole_file, any_block, fitted_block, mended_index, sample_file]
# Large blocks are slow, so only one value of the mode's byte gives them.
MODES = [*(QUICK_MODES * 51), large_block]


def _encoding(control: Control) -> tuple[int, str]:
    return builder.ENCODINGS[(control.encoding & 63) % len(builder.ENCODINGS)]


def _file_of(
    block: bytes,
    n_samples: int,
    n_alleles: int,
    layout: int,
    compression: str,
    overstated_by: int = 0,
) -> bytes:
    names = builder.Variant(range(n_samples), alleles=["A"] * n_alleles)
    record = builder.identifying_data(names, layout)
    record += builder.genotype_block(block, layout, compression, overstated_by)
    return builder.file_start(2, n_samples, layout=layout, compression=compression) + 2 * record


@cache
def _indexed_file() -> tuple[bytes, bytes]:
    variants = [
        builder.random_variant(i, INDEXED_SAMPLES, n_alleles=2 + i % 3, chrom="12X"[i // 2])
        for i in range(INDEXED_VARIANTS)
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = builder.write(Path(folder) / "x.bgen", variants)
        return path.read_bytes(), bgen_fast.build_index(path).read_bytes()


def _payloads() -> Iterator[tuple[object, int, bytes]]:
    rng = np.random.default_rng(0)
    shapes = [
        {"bits": 8, "missing_rate": 0.2},
        {"bits": 16, "phased": True},
        {"bits": 10, "ploidy": [1, 2, 2] * 3},
        {"bits": 3, "ploidy": [0, 3, 4] * 3, "n_alleles": 3},
        {"bits": 32, "ploidy": [1, 2, 3] * 3, "n_alleles": 4, "phased": True},
    ]
    for encoding, (layout, compression) in enumerate(builder.ENCODINGS):
        kinds = shapes if layout == 2 else [{}, {"missing_rate": 0.3}]
        variants = [builder.random_variant(rng, 9, layout=layout, **kind) for kind in kinds]
        for samples in (9, list("abcdefghé")):
            options = {"samples": samples, "layout": layout, "compression": compression}
            yield whole_file, encoding, builder.build(variants, **options)
        for variant in variants:
            yield any_block, encoding, builder.probability_data(variant, layout)
        for bits in (1, 8, 10, 16, 24, 32) if layout == 2 else (16,):
            shape = (int(rng.integers(300)), 2, bits - 1, encoding, 2, int(rng.choice([0, 5])))
            yield fitted_block, encoding, SHAPE.pack(*shape) + rng.bytes(24)
    yield fitted_block, 4, SHAPE.pack(65_000, 2, 7, 0, 2, 3) + rng.bytes(24)
    for encoding, bits in [(0, 16), (4, 8), (130, 20)]:
        yield large_block, encoding, LARGE_SHAPE.pack(bits - 1, 40_000, 0, 0) + b"\1\2\3\0"
    yield mended_index, 0, _indexed_file()[1][:-4]
    yield sample_file, 0, b"ID_1 ID_2 missing sex\n0 0 0 D\na a 0 1\nb b 0 2\nc c 0 NA\nd d 0 1\n"
    yield sample_file, 0, '\ufeff"ID"\r\n0\r\n"a b"\r\nb\r\né\r\nd\r\n'.encode("utf-16-le")


def seeds() -> Iterator[bytes]:
    """Sound inputs of every mode, with assorted requests."""
    rng = np.random.default_rng(1)
    for mode, encoding, payload in _payloads():
        for _ in range(32 if mode is mended_index else 4):
            yield bytes([MODES.index(mode), encoding]) + rng.bytes(4) + payload


def chosen_samples(control: Control, n_samples: int) -> NDArray[np.int64] | None:
    """Every kind of selection that has a path of its own. None is all the samples."""
    if control.subset < 96 or not n_samples:
        return None
    every = np.arange(n_samples)
    scattered = (every * 40_503 + control.subset) % 251
    kinds = [
        lambda: every[n_samples // 3 :],
        lambda: every[::-1],
        lambda: every[:0],
        lambda: every[-1:],
        lambda: every[scattered < 220],
        lambda: every[scattered < 20],
        lambda: np.argsort(scattered),
        lambda: np.append(scattered % n_samples, 0),
    ]
    return kinds[control.subset % len(kinds)]()


def choose_routes(control: Control) -> None:
    usable, routes = isa.usable(), list(codecs.ROUTES)
    isa.use(usable[control.route % len(usable)])
    codecs.use_routes(routes[(control.route >> 2) % len(routes)])
