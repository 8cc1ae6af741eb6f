"""The one place that turns the kernels' status codes into exceptions."""

import os
from typing import NamedTuple, TypeAlias

from bgen_fast._format.header import DAMAGED, INCOMPLETE
from bgen_fast._native.core import codec
from bgen_fast._native.core.block import MOST_GENOTYPES
from bgen_fast._native.core.general import MOST_MULTIPLIED
from bgen_fast._native.core.status import Status
from bgen_fast._util.errors import BgenError, quoted
from bgen_fast._util.wording import either, option

# A status, what was expected, and what was found.
Fault: TypeAlias = tuple[int, int, int]

# With an index, these say that there is no such record where it points.
RECORD_FAULTS = {
    Status.CUT_SHORT: "expected {expected:,} bytes, found {found:,} before the end of the file",
    Status.RECORD_SAMPLE_COUNT: "expected the header's {expected:,} samples, found {found:,}",
    Status.ID_SLOT: "expected an id of at most {expected} bytes, found {found}",
    Status.NO_ALLELES: "expected at least one allele, found none",
    Status.NAMES_TOO_LONG: "expected names of at most {expected:,} bytes, found {found:,}",
    Status.NO_LENGTH_FIELD: "expected a block of at least {expected} bytes, found {found}",
    Status.OTHER_POSITION: "expected position {expected:,}, found {found:,}",
    Status.OTHER_SIZE: "expected a record of {expected:,} bytes, found {found:,}",
    Status.OTHER_NAMES: "expected the ids and alleles that were read earlier, found different "
    "values",
}
BLOCK_FAULTS = {
    Status.BEYOND_CODEC: "expected a decompressed length of at most {expected:,} bytes, all that "
    "its compressed bytes can hold, found {found:,}",
    Status.BEYOND_NEED: "expected a decompressed length of at most {expected:,} bytes, all that "
    "its samples and alleles can need, found {found:,}",
    Status.CORRUPT: "expected {found:,} compressed bytes to decompress to {expected:,}, found "
    "corrupt data or a failed checksum",
    Status.LONGER_THAN_STATED: "expected the block to decompress to {expected:,} bytes, found more",
    Status.TOO_FEW_BYTES: "expected {expected:,} bytes of genotype data, found {found:,}",
    Status.BLOCK_SAMPLE_COUNT: "expected the header's {expected:,} samples in the block, found "
    "{found:,}",
    Status.BLOCK_ALLELE_COUNT: "expected the variant's {expected} alleles in the block, found "
    "{found}",
    Status.PLOIDY_LIMIT: "expected a ploidy of at most {expected}, found {found}",
    Status.PLOIDY_TOO_LOW: "expected the block's lowest ploidy of {expected} or more, found a "
    "sample with {found}",
    Status.PLOIDY_TOO_HIGH: "expected the block's highest ploidy of {expected} or less, found a "
    "sample with {found}",
    Status.PHASE_FLAG: "expected a phase flag of 0 or 1, found {found}",
    Status.BIT_DEPTH: "expected 1 to {expected} bits per probability, found {found}",
}
REQUEST_FAULTS = {
    Status.TOO_MANY_GENOTYPES: "ploidy {expected} with {found:,} alleles gives more genotypes than "
    f"the limit of {MOST_GENOTYPES:,} ({MOST_MULTIPLIED:,} for phased polyploids). Leave this "
    f"variant out{either('; if it is phased, dosages() and haplotypes() can read it')}.",
    Status.NO_SUCH_ALLELE: "allele {expected} was requested, but the variant has {found} "
    "allele(s), numbered from 0. "
    + either(
        "Pass an allele for each variant, or select by n_alleles", f"Change {option('allele')}"
    )
    + ".",
    Status.UNPHASED: "the variant is unphased, so it has no haplotypes. "
    f"{either('Select by phased(), or pass', 'Pass')} {option('unphased', 'split')} to divide the "
    "dosage equally between the haplotypes.",
    Status.UNNAMED_ALLELE: "the variant names one allele, but sample {found} may carry a second "
    "allele, and VCF cannot store an allele that has no name. Leave this variant out, or export "
    "an array.",
    Status.TOO_NARROW: "the variant needs {expected:,} cells per sample, but the last axis of the "
    "output has {found:,}. Make the last axis longer.",
}
CHANGED = "The file has changed since it was opened. Open the file again."
REBUILD = (
    "Rebuild it with `bgen-fast index --force`"
    f"{either(' or bgen_fast.build_index()')}, or ignore it with {option('index_path', False)}."
)
NOT_STRICT = option("strict", False)


class TooNarrowError(BgenError):
    """The output's last axis is too short for a variant."""

    def __reduce__(self) -> tuple[type[BgenError], tuple[object, ...]]:
        return BgenError, self.args


class Place(NamedTuple):
    file: str
    offset: int
    row: int | None = None
    rsid: str = ""

    def __str__(self) -> str:
        number = "" if self.row is None else f" {self.row}"
        name = f" ({quoted(self.rsid)})" if self.rsid else ""
        return f"{self.file}, variant{number}{name} at byte {self.offset}"


def fault_error(fault: Fault, place: Place, index: str | None = None) -> Exception:
    """`index` is the name of the index that said where the record is, if one did."""
    codec.raise_interruption()
    status, expected, found = Status(fault[0]), fault[1], fault[2]
    if status == Status.NO_MEMORY:
        return MemoryError(f"{place}: out of memory for {expected:,} bytes of working space")
    if status == Status.READ_FAILED:
        return OSError(found, f"{place}: {os.strerror(found)}")
    template = RECORD_FAULTS.get(status) or BLOCK_FAULTS.get(status) or REQUEST_FAULTS[status]
    message = f"{place}: {template.format(expected=expected, found=found)}"
    if status in REQUEST_FAULTS:
        return TooNarrowError(message) if status == Status.TOO_NARROW else BgenError(message)
    if index and status in RECORD_FAULTS:
        return BgenError(
            f"{message}. The index {index} is stale, is damaged or belongs to another file, unless "
            f"the BGEN file itself is damaged. {REBUILD}"
        )
    if status in (Status.OTHER_POSITION, Status.OTHER_SIZE, Status.OTHER_NAMES):
        return BgenError(f"{message}. {CHANGED}")
    if status == Status.CUT_SHORT:
        return BgenError(f"{message}. {INCOMPLETE} {NOT_STRICT} reads the variants before it.")
    return BgenError(f"{message}. {DAMAGED}")


def too_few_variants(file: str, stated: int, present: int) -> BgenError:
    return BgenError(
        f"{file} ends cleanly after {present:,} variants, but its header says {stated:,}. It may "
        "be an incomplete download; IMPUTE5 also writes such files. Open the file with "
        f"{NOT_STRICT} to read the variants that are there."
    )


def index_error(index: str, file: str, problem: str) -> BgenError:
    return BgenError(f"The index {index} cannot be used for {file}: {problem}. {REBUILD}")


def size_mismatch(indexed: int, found: int) -> str:
    hint = "; if the index is right, the BGEN file is an incomplete download" * (found < indexed)
    return (
        f"it is stale or belongs to another file: expected a file of {indexed:,} bytes, found "
        f"{found:,}{hint}"
    )
