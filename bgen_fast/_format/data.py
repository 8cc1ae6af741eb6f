"""A BGEN file as bytes and a header."""

import copy
import hashlib

import numpy as np

from bgen_fast._format import codecs
from bgen_fast._format.header import COMPRESSIONS, INCOMPLETE, Start, ends_in_header, read_start
from bgen_fast._io.sources import Source
from bgen_fast._native.core.block import MOST_EXPANSION
from bgen_fast._native.core.record import Encoding
from bgen_fast._util.errors import BgenError
from bgen_fast._util.wording import option

# From this mean size on, reading each record's names beats passing over all the bytes.
WIDE_RECORD = 1 << 14
# The identifying data with empty names and one allele, by layout.
SHORTEST_NAMES = (14, 22, 16)
FINGERPRINT_PIECE = 4096
FINGERPRINT_SPREAD = 7


class DataFile:
    def __init__(self, source: Source, start: Start | None = None) -> None:
        self.source = source
        self.name = source.name
        self.start = start or read_start(self.name, self.read_up_to)
        self.header = header = self.start.header
        self.first_variant = self.start.first_variant
        if self.first_variant > source.size:
            raise ends_in_header(self.name, self.first_variant, source.size)
        compression = COMPRESSIONS.index(header.compression)
        self.encoding = Encoding(
            header.layout, compression, header.n_samples, self.start.sized_alleles
        )
        codecs.prepare(header.compression)
        self.is_confirmed = False  # the number of samples, by something other than the header
        self.mean_record_size = (source.size - self.first_variant) // max(header.n_variants, 1)
        self.is_wide = self.mean_record_size >= WIDE_RECORD
        source.expect_records(self.mean_record_size, self.is_wide)

    def with_source(self, source: Source) -> "DataFile":
        """The same file, reached through another source."""
        other = copy.copy(self)
        other.source = source
        return other

    def read_up_to(self, offset: int, size: int) -> bytes:
        size = min(size, self.source.size - offset)
        return self.source.read(offset, size) if size > 0 else b""

    def check_counts(self) -> None:
        """Refuse a header that promises more than the file has room for."""
        header = self.header
        block = header.n_samples * (1 if header.layout == 2 else 6)
        shortest = SHORTEST_NAMES[header.layout] + block // MOST_EXPANSION[header.compression]
        room = self.source.size - self.first_variant
        if header.n_variants * shortest > room:
            raise BgenError(
                f"{self.name}, byte 8: the header says {header.n_variants:,} variants of "
                f"{header.n_samples:,} samples, which need at least "
                f"{header.n_variants * shortest:,} bytes; found {room:,}. {INCOMPLETE} If only the "
                "count of variants is wrong, as can happen in files written by IMPUTE5, use "
                f"{option('strict', False)}."
            )

    def fingerprint(self) -> bytes:
        """A digest of the file's start, and of pieces from its first variant to its end."""
        size = self.source.size
        room = max(size - self.first_variant - FINGERPRINT_PIECE, 0)
        steps = FINGERPRINT_SPREAD - 1
        offsets = np.array([0] + [self.first_variant + room * i // steps for i in range(steps + 1)])
        digest = hashlib.blake2b(digest_size=16)
        for piece in self.source.read_each(offsets, np.minimum(FINGERPRINT_PIECE, size - offsets)):
            digest.update(piece)
        return digest.digest()
