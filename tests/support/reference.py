"""A slow, obvious BGEN decoder in exact arithmetic, sharing no code with the library.

    expected = reference.read(path)         # or the file's bytes
    expected.dosages(allele=0), expected.take([2, 0], [5, 5, 1]).probabilities()
    expected.column("rsid"), expected.variants[3].offset, expected.samples

Each number is a fraction until the end, where it is rounded once to float64.
"""

import io
import zlib
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import combinations_with_replacement
from math import comb, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zstandard

LAYOUT_0_CHROMOSOMES = {code: f"{code:02}" for code in range(1, 23)}
LAYOUT_0_CHROMOSOMES |= {23: "0X", 24: "0Y", 253: "XY", 254: "MT"}
STATS = ("n_called", "frequency", "mac", "mean", "variance", "info", "r2")


@cache
def genotypes(ploidy, n_alleles):
    """Every genotype as its sorted alleles, in VCF order."""
    return sorted(combinations_with_replacement(range(n_alleles), ploidy), key=lambda g: g[::-1])


class Sample(NamedTuple):
    """One sample at one variant. A probability is a weight divided by `scale`."""

    ploidy: int
    missing: bool
    phased: bool
    n_alleles: int
    scale: int
    weights: tuple  # by genotype; when phased, by haplotype and then by allele

    def genotype_weights(self):
        """The weight of each genotype, and the weight that stands for certainty."""
        order = genotypes(self.ploidy, self.n_alleles)
        if not self.phased:
            return dict(zip(order, self.weights, strict=True)), self.scale
        weights = {(): 1}
        for haplotype in self.weights:
            longer = Counter()
            for genotype, so_far in weights.items():
                for allele, weight in enumerate(haplotype):
                    longer[tuple(sorted((*genotype, allele)))] += so_far * weight
            weights = longer
        return {genotype: weights[genotype] for genotype in order}, self.scale**self.ploidy

    def probabilities(self):
        weights, certain = self.genotype_weights()
        return [weight / certain for weight in weights.values()]

    def stored(self):
        """By genotype, or by haplotype and then by allele."""
        weights = (
            [w for haplotype in self.weights for w in haplotype] if self.phased else self.weights
        )
        return [Fraction(weight, self.scale) for weight in weights]

    def haplotypes(self, allele):
        if self.phased:
            return [Fraction(sum(h[allele : allele + 1]), self.scale) for h in self.weights]
        return [self.dosage(allele) / self.ploidy for _ in range(self.ploidy)]

    def moment(self, allele, power):
        weights, certain = self.genotype_weights()
        return Fraction(sum(g.count(allele) ** power * w for g, w in weights.items()), certain)

    def dosage(self, allele):
        return sum(self.haplotypes(allele), Fraction(0)) if self.phased else self.moment(allele, 1)

    def variance(self, allele):
        """Of the allele's count."""
        if self.phased:
            return sum(p * (1 - p) for p in self.haplotypes(allele))
        return self.moment(allele, 2) - self.moment(allele, 1) ** 2

    def call(self, allele, threshold):
        weights, certain = self.genotype_weights()
        top = max(weights.values())
        likeliest = [genotype for genotype, weight in weights.items() if weight == top]
        if len(likeliest) > 1 or top / certain < threshold:
            return -1
        return likeliest[0].count(allele)


@dataclass(frozen=True)
class Variant:
    varid: str
    rsid: str
    chrom: str
    pos: int
    alleles: tuple
    offset: int
    size: int  # of the whole record
    phased: bool
    bits: int
    max_ploidy: int  # of all the file's samples
    distinct: list  # each different Sample once, which keeps wide variants quick
    which: np.ndarray  # for each sample, its place in `distinct`

    @property
    def samples(self):
        return [self.distinct[i] for i in self.which]

    def take(self, samples):
        return replace(self, which=self.which[samples])

    def each(self, function, missing):
        """`function` of every called sample, and `missing` for the others."""
        results = [missing if s.missing else function(s) for s in self.distinct]
        return np.array([*results, missing])[self.which]

    def called(self):
        """The distinct called samples, each with its count."""
        counts = np.bincount(self.which, minlength=len(self.distinct)).tolist()
        return {s: n for s, n in zip(self.distinct, counts, strict=True) if not s.missing}

    def dosages(self, allele, missing, haploid):
        def dosage(sample):
            return sample.dosage(allele) * (2 if (haploid, sample.ploidy) == ("double", 1) else 1)

        if missing == "expected":
            called = self.called()
            copies = sum(n * s.dosage(allele) for s, n in called.items())
            frequency = copies / (sum(n * s.ploidy for s, n in called.items()) or 1)
            ploidies = [
                2 if (haploid, s.ploidy) == ("double", 1) else s.ploidy for s in self.samples
            ]
            filled = [float(frequency * ploidy) for ploidy in ploidies]
            dosages = self.dosages(allele, nan, haploid)
            return np.where(np.isnan(dosages), filled, dosages)
        if missing == "mean":
            called = self.called()
            missing = sum(n * dosage(s) for s, n in called.items()) / (sum(called.values()) or 1)
        return self.each(lambda sample: float(dosage(sample)), float(missing))

    def stats(self, allele):
        called = [(n, s.ploidy, s.dosage(allele), s) for s, n in self.called().items()]
        n_called = sum(n for n, _, _, _ in called)
        copies = sum(n * e for n, _, e, _ in called)
        chromosomes = sum(n * z for n, z, _, _ in called)
        stats = dict.fromkeys(STATS, nan)
        # Unscaled triples can hold more copies than there are chromosomes.
        stats.update(n_called=n_called, mac=max(min(copies, chromosomes - copies), 0))
        if n_called:
            mean = copies / n_called
            variance = sum(n * (e - mean) ** 2 for n, _, e, _ in called) / n_called
            stats.update(mean=mean, variance=variance)
        if chromosomes:
            t = copies / chromosomes
            stats.update(frequency=t, info=1)
            if (binomial := chromosomes * t * (1 - t)) > 0:
                stats["info"] -= sum(n * s.variance(allele) for n, _, _, s in called) / binomial
                stats["r2"] = sum(n * (e - z * t) ** 2 for n, z, e, _ in called) / binomial
        return stats


@dataclass(frozen=True)
class File:
    """A decoded file. Its methods take the library's options and give float64."""

    layout: int
    compression: str
    free_data: bytes
    n_samples: int
    samples: list | None  # the embedded ids
    variants: list

    @property
    def shape(self):
        return len(self.variants), self.n_samples

    def take(self, variants=slice(None), samples=slice(None)):
        """A selection; each part is a slice, a list of positions or a mask."""
        rows = np.arange(len(self.variants))[variants].tolist()
        columns = np.arange(self.n_samples)[samples]
        chosen = [self.variants[v] for v in rows]
        return replace(
            self,
            n_samples=len(columns),
            samples=self.samples and [self.samples[s] for s in columns],
            variants=[v.take(columns) for v in chosen],
        )

    def column(self, name):
        """One of the library's variant columns, as a list."""
        derived = {
            "n_alleles": lambda v: len(v.alleles),
            "allele0": lambda v: v.alleles[0],
            "allele1": lambda v: "".join(v.alleles[1:2]),
        }
        return [derived[name](v) if name in derived else getattr(v, name) for v in self.variants]

    def with_alleles(self, allele):
        return zip(self.variants, np.broadcast_to(allele, len(self.variants)).tolist(), strict=True)

    def matrix(self, rows, dtype, *width):
        return np.array(rows, dtype).reshape(*self.shape, *width)

    def padded(self, function, width, allele=1):
        def row(variant, allele):
            def cells(sample):
                return (list(map(float, function(sample, allele))) + [nan] * width)[:width]

            return variant.each(cells, [nan] * width)

        return self.matrix([row(v, a) for v, a in self.with_alleles(allele)], float, width)

    def dosages(self, allele=1, missing=nan, haploid="count"):
        rows = [v.dosages(a, missing, haploid) for v, a in self.with_alleles(allele)]
        return self.matrix(rows, float)

    def probabilities(self):
        widths = [len(genotypes(max(v.max_ploidy, 2), len(v.alleles))) for v in self.variants]
        return self.padded(lambda sample, _: sample.probabilities(), max(widths, default=3))

    def by_haplotype(self):
        widths = [
            max(len(genotypes(z, k)), 2 * k, v.phased * v.max_ploidy * k)
            for v in self.variants
            for k, z in [(len(v.alleles), 2 if v.phased else max(v.max_ploidy, 2))]
        ]
        return self.padded(lambda sample, _: sample.stored(), max(widths, default=4))

    def haplotypes(self, allele=1):
        """Unphased variants are split."""
        return self.padded(Sample.haplotypes, max([2, *self.column("max_ploidy")]), allele)

    def calls(self, threshold=0.9, allele=1):
        rows = [
            v.each(lambda s, a=a: s.call(a, threshold), -1) for v, a in self.with_alleles(allele)
        ]
        return self.matrix(rows, np.int8)

    def ploidy(self):
        rows = [np.array([s.ploidy for s in v.distinct])[v.which] for v in self.variants]
        return self.matrix(rows, np.uint8)

    def missing(self):
        return self.matrix([v.each(lambda _: False, True) for v in self.variants], bool)

    def phased(self):
        return np.array(self.column("phased"), bool)

    def stats(self, allele=1):
        rows = [v.stats(a) for v, a in self.with_alleles(allele)]
        return {name: np.array([float(row[name]) for row in rows]) for name in STATS}


class Cursor(io.BytesIO):
    def take(self, size):
        data = self.read(size)
        if len(data) != size:
            raise EOFError(f"wanted {size} bytes, found {len(data)}")
        return data

    def number(self, size):
        return int.from_bytes(self.take(size), "little")

    def text(self, length_size):
        return as_text(self.take(self.number(length_size)))


def as_text(data):
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def unpack_bits(data, bits):
    """Yields the values in `data`, lowest bit first."""
    for start in range(0, 8 * len(data) - bits + 1, bits):
        window = int.from_bytes(data[start // 8 : start // 8 + 5], "little")
        yield (window >> start % 8) % 2**bits


def grouped(samples):
    places = {}
    which = [places.setdefault(sample, len(places)) for sample in samples]
    return {"distinct": list(places), "which": np.array(which, int)}


def read_triples(block, n_samples, scale):
    triples = [(block.number(2), block.number(2), block.number(2)) for _ in range(n_samples)]
    samples = [Sample(2, not any(triple), False, 2, scale, triple) for triple in triples]
    return {"phased": False, "bits": 16, "max_ploidy": 2, **grouped(samples)}


def read_packed(block, n_samples, n_alleles):
    assert (block.number(4), block.number(2)) == (n_samples, n_alleles)
    min_ploidy, max_ploidy = block.take(2)
    ploidy_bytes = block.take(n_samples)
    phased, bits = bool(block.number(1)), block.number(1)
    scale = 2**bits - 1
    values = unpack_bits(block.read(), bits)

    def next_weights(count):
        stored = [next(values) for _ in range(count - 1)]
        return (*stored, max(scale - sum(stored), 0))

    samples = []
    for byte in ploidy_bytes:
        ploidy = byte % 64
        assert min_ploidy <= ploidy <= max_ploidy
        if phased:
            weights = tuple(next_weights(n_alleles) for _ in range(ploidy))
        else:
            weights = next_weights(comb(ploidy + n_alleles - 1, ploidy))
        samples.append(Sample(ploidy, byte >= 128, phased, n_alleles, scale, weights))
    return {"phased": phased, "bits": bits, "max_ploidy": max_ploidy, **grouped(samples)}


def read_names(file, layout):
    if layout == 0:
        width = file.number(1)
        slots = [file.take(1 + width) for _ in range(2)]
        varid, rsid = (as_text(slot[1 : 1 + slot[0]]) for slot in slots)
        chrom = LAYOUT_0_CHROMOSOMES.get(file.number(1), "NA")
        return varid, rsid, chrom, file.number(4), (as_text(file.take(1)), as_text(file.take(1)))
    varid, rsid, chrom, pos = file.text(2), file.text(2), file.text(2), file.number(4)
    n_alleles = file.number(2) if layout == 2 else 2
    return varid, rsid, chrom, pos, tuple(file.text(4) for _ in range(n_alleles))


def read_block(file, layout, compression, n_samples):
    if compression == "none":
        return file.take(file.number(4) if layout == 2 else 6 * n_samples)
    packed = file.take(file.number(4))[4 if layout == 2 else 0 :]
    if compression == "zlib":
        return zlib.decompress(packed)
    return zstandard.ZstdDecompressor().decompressobj().decompress(packed)


def read_variant(file, layout, compression, n_samples):
    offset = file.tell()
    if layout < 2:
        assert file.number(4) == n_samples
    varid, rsid, chrom, pos, alleles = read_names(file, layout)
    block = Cursor(read_block(file, layout, compression, n_samples))
    if layout == 2:
        content = read_packed(block, n_samples, len(alleles))
    else:
        content = read_triples(block, n_samples, 32_768 if layout == 1 else 10_000)
    return Variant(varid, rsid, chrom, pos, alleles, offset, file.tell() - offset, **content)


def read(source, limit=None):
    """Decodes a path or bytes: every variant, or the first `limit`."""
    file = Cursor(source if isinstance(source, bytes) else Path(source).read_bytes())
    offset, header_size, n_variants, n_samples = (file.number(4) for _ in range(4))
    assert file.take(4) in (b"bgen", bytes(4))
    free_data = file.take(header_size - 20)
    flags = file.number(4)
    layout, compression = flags >> 2 & 15, ("none", "zlib", "zstd")[flags & 3]
    ids = None
    if flags >> 31:
        file.number(4)
        ids = [file.text(2) for _ in range(file.number(4))]
    file.seek(offset + 4)
    variants = [
        read_variant(file, layout, compression, n_samples) for _ in range(n_variants)[:limit]
    ]
    return File(layout, compression, free_data, n_samples, ids, variants)
