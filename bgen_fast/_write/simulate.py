"""Writes simulated files that compress and decode like real imputed or sequenced data."""

import os
from functools import partial
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from bgen_fast._docstrings import documented
from bgen_fast._native.write.draw_samples import draw_blocks
from bgen_fast._util.cpus import resolve_threads
from bgen_fast._util.progress import progress_bar
from bgen_fast._util.wording import option, with_marks
from bgen_fast._write.compress import BlockCompressor
from bgen_fast._write.encode import U16_MAX, U32_MAX, encode_identity, name_bytes, whole_number
from bgen_fast._write.output import (
    BATCH_BYTES,
    THREADED_BLOCK_BYTES,
    VARIANT_OVERHEAD,
    BgenOutput,
)
from bgen_fast._write.pack import (
    DEFAULT_BITS,
    FIXED_BLOCK_BYTES,
    PLOIDY_OFFSET,
    Block,
    check_encoding,
    pack_block,
)
from bgen_fast._write.variant_model import Cohort, Genotypes, VariantModel, Variants

# Variants are planned in runs of this length, whatever the number of threads.
PLANNED_VARIANTS = 4096
# libdeflate needs level 7 for streams that inflate about as quickly as those of stock zlib.
WIDE_ZLIB_LEVEL = 7
# On narrow files a lower level saves a third of the time and adds about 5% to the blocks.
NARROW_ZLIB_LEVEL = 4
NARROW_SAMPLES = 10_000
# The variant id holds the chromosome, the position and the alleles.
LONGEST_CHROM = U16_MAX - 1000


@documented
def simulate(
    path: str | os.PathLike[str],
    n_samples: int,
    n_variants: int,
    *,
    layout: int = 2,
    compression: str = "zlib",
    bits: int = DEFAULT_BITS,
    phased: bool = False,
    sequenced: bool = False,
    reference_last: bool = False,
    min_maf: float = 0.0,
    missing_rate: float = 0.0,
    haploid_rate: float = 0.0,
    chrom: str = "1",
    first_pos: int = 10_000,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> None:
    """Write a BGEN file of simulated biallelic variants.

    The sample IDs are s0, s1 and so on. There is no linkage and no relatedness. As in a biobank,
    most variants are very rare, so set `min_maf` if the file has few samples.

    Parameters
    ----------
    path : str or path-like
        The file to create or replace.
    n_samples, n_variants : int
        The numbers of samples and of variants.
    {encoding}
    phased : bool, default False
        Store haplotype probabilities. It needs layout 2.
    sequenced : bool, default False
        Make hard calls instead of imputed probabilities. About half of the variants are then
        singletons, and the missing rate varies widely between variants.
    reference_last : bool, default False
        Store the reference allele, which is usually the major allele, last, as plink2 does.
    min_maf : float, default 0
        The lowest minor allele frequency in the population that the samples are drawn from.
    missing_rate : float, default 0
        The mean fraction of genotypes that are missing.
    haploid_rate : float, default 0
        The fraction of samples that are haploid in every variant. Layout 1 stores them as
        homozygous diploids.
    chrom : str, default "1"
        The chromosome.
    first_pos : int, default 10000
        The position of the first variant. The others follow about 30 bases apart.
    seed : int, default 0
        The random seed. The same arguments give the same file, with any number of threads.
    {threads}
    {progress}

    See Also
    --------
    Writer : Write your own genotypes.

    Examples
    --------
    >>> bgen_fast.simulate("cohort.bgen", n_samples=100, n_variants=20, min_maf=0.05)
    >>> bgen_fast.open("cohort.bgen").shape
    (20, 100)
    """
    n_samples = whole_number(n_samples, "n_samples", 0, U32_MAX)
    n_variants = whole_number(n_variants, "n_variants", 0, U32_MAX)
    first_pos = whole_number(first_pos, option("first_pos"), 0, U32_MAX + 1 - max(n_variants, 1))
    min_maf = _fraction(min_maf, "min_maf", 0.5)
    missing_rate = _fraction(missing_rate, "missing_rate", 1)
    haploid_rate = _fraction(haploid_rate, "haploid_rate", 1)
    layout, bits = check_encoding(layout, bits)
    if phased and layout == 1:
        raise with_marks(ValueError(f"{option('phased', True)} needs {option('layout', 2)}"))
    level = None
    if compression == "zlib":
        level = NARROW_ZLIB_LEVEL if n_samples < NARROW_SAMPLES else WIDE_ZLIB_LEVEL
    compressor = BlockCompressor(layout, compression, level)
    threads = resolve_threads(threads)
    stored_chrom = name_bytes(chrom, "chrom", LONGEST_CHROM)
    seed = whole_number(seed, "seed", 0, 2**64 - 1)

    sample_rng, variant_rng = np.random.default_rng(seed).spawn(2)
    ploidy = np.full(n_samples, 2, np.uint8)
    ploidy[sample_rng.choice(n_samples, round(haploid_rate * n_samples), replace=False)] = 1
    cohort = Cohort(n_samples, bool(sequenced), bool(reference_last), min_maf, missing_rate)
    room = U32_MAX + 1 - first_pos
    model = VariantModel(
        variant_rng, n_variants, cohort, stored_chrom.decode("latin-1"), first_pos, room
    )
    maker = _RecordMaker(stored_chrom, ploidy, bits, bool(phased), compressor)
    batch = max(1, BATCH_BYTES // (maker.block_bytes + VARIANT_OVERHEAD))
    if maker.block_bytes < THREADED_BLOCK_BYTES:
        threads = 1
    ids = [f"s{number}" for number in range(n_samples)]

    with (
        BgenOutput(path, ids, compressor, threads=threads) as sink,
        progress_bar(progress, n_variants) as advance,
    ):
        while sink.n_variants < n_variants:
            planned = min(PLANNED_VARIANTS, n_variants - sink.n_variants)
            variants = model.take(planned)
            for start in range(0, planned, batch):
                count = min(batch, planned - start)
                job = partial(maker.records, variants, slice(start, start + count))
                sink.add_job(job, count, count * maker.block_bytes)
                advance(count)


def _fraction(value: float, what: str, highest: float) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) <= highest:
        raise ValueError(f"{what} must be a number from 0 to {highest}, not {value!r}")
    return float(value)


class _RecordMaker:
    """Turns planned variants into stored records, on any thread."""

    def __init__(
        self,
        chrom: bytes,
        ploidy: NDArray[np.uint8],
        bits: int,
        phased: bool,
        compressor: BlockCompressor,
    ) -> None:
        self._chrom = chrom
        self._ploidy = ploidy
        self._compressor = compressor
        self._layout, self._bits, self._phased = compressor.layout, bits, phased
        widths = [3 * bits, 3 * bits] if self._layout == 1 else [bits, 2 * bits]
        self._code_bits = np.array(widths, np.int64)
        self._codes = np.stack([self._codes_for(z, widths[z - 1]) for z in (1, 2)])
        # Any sound block of these samples has the size and the opening bytes that all share.
        certain = np.zeros(len(ploidy))
        block, values = self._pack(certain, certain, ploidy)
        self._prefix = block[: len(block) - len(values)]
        self.block_bytes = len(block)

    def records(self, variants: Variants, rows: slice) -> bytes:
        """The stored bytes of some of the variants."""
        blocks = np.empty((rows.stop - rows.start, self.block_bytes), np.uint8)
        draw_blocks(
            blocks,
            self._prefix,
            PLOIDY_OFFSET,
            self._ploidy,
            self._codes,
            self._code_bits,
            *Genotypes._make(column[rows] for column in variants.genotypes),
        )
        names = variants.positions[rows], variants.rs_numbers[rows], variants.alleles[rows]
        parts: list[bytes] = []
        for block, pos, rs_number, alleles in zip(blocks, *names, strict=True):
            varid = self._chrom + f":{pos}_{alleles[0]}_{alleles[1]}".encode()
            identity = encode_identity(
                self._layout, len(self._ploidy), self._chrom, pos, alleles, f"rs{rs_number}", varid
            )
            parts += identity, self._compressor(block.data)
        return b"".join(parts)

    def _codes_for(self, ploidy: int, width: int) -> NDArray[np.uint64]:
        """The stored bits of a sample, for every pair of haplotype percentages."""
        first, second = np.indices((101, 101)).reshape(2, -1) / 100
        _, values = self._pack(first, second, np.full(len(first), ploidy, np.uint8))
        stream = np.unpackbits(values, count=len(first) * width, bitorder="little")
        padded = np.pad(stream.reshape(-1, width), ((0, 0), (0, 64 - width)))
        return np.packbits(padded, bitorder="little").view("<u8").astype(np.uint64)

    def _pack(
        self, first: NDArray[np.float64], second: NDArray[np.float64], ploidy: NDArray[np.uint8]
    ) -> tuple[Block, Block]:
        """A block, and the values in it, from each haplotype's chance of the second allele."""
        haploid = ploidy == 1
        if self._phased:
            probabilities = np.stack([1 - first, first, 1 - second, second], 1).reshape(-1, 2, 2)
            probabilities[haploid, 1] = 0
        else:
            neither, both = (1 - first) * (1 - second), first * second
            probabilities = np.stack([neither, 1 - neither - both, both], 1)
            probabilities[haploid] = 0
            probabilities[haploid, 0] = 1 - first[haploid]
            probabilities[haploid, 2 if self._layout == 1 else 1] = first[haploid]
        block = pack_block(
            probabilities,
            2 if self._layout == 1 else ploidy,
            n_samples=len(ploidy),
            n_alleles=2,
            phased=self._phased,
            layout=self._layout,
            bits=self._bits,
        )
        return block, block if self._layout == 1 else block[FIXED_BLOCK_BYTES + len(ploidy) :]
