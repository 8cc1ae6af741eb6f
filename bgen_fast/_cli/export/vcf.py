"""VCF with calls, dosages and genotype probabilities."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from itertools import chain, cycle

import numpy as np
from numpy.typing import NDArray

from bgen_fast._api.view import Bgen
from bgen_fast._cli.common.names import Write, chunks, comma_separated, digits, escaped, read_names
from bgen_fast._cli.common.tsv import sample_names
from bgen_fast._dataset.selection import Selection
from bgen_fast._decode.arrays import confirm_samples
from bgen_fast._decode.batches import decoded_ahead
from bgen_fast._native.sinks.vcf_lines import VcfLines
from bgen_fast._native.text import table_fields
from bgen_fast._util.errors import first_few
from bgen_fast._util.rows import Integers
from bgen_fast._util.string_column import Texts
from bgen_fast._version import __version__

# A few megabytes of text, which are still in the cache when they are written.
BATCH_GENOTYPES = 1 << 19
# A line's fixed costs, counted as samples.
LINE_OVERHEAD = 64
# One thread does the writing, and more than these cannot be kept busy.
MOST_THREADS = 8

# 0 is PLINK's name for an unknown chromosome.
CONTIG = table_fields.Escaper(
    b"%", anywhere=b" \"'(),<>[\\]`{}" + bytes(range(128, 256)), at_start=b"#*=", empty=b"0"
)
ID = table_fields.Escaper(b"%", anywhere=b" ", at_start=b"", empty=b".")
SAMPLE = table_fields.Escaper(b"%", anywhere=b"", at_start=b"", empty=b".")
ALLELE = table_fields.Escaper(b"%", anywhere=b" ,", at_start=b"", empty=b".")

FORMATS = (
    ("GT", "1", "String", "The likeliest genotype, if its probability is at least {threshold}"),
    ("DS", "A", "Float", "Expected copies of each alternate allele"),
    ("GP", "G", "Float", "Genotype probabilities"),
)
FIXED_COLUMNS = ("#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO")


def write_vcf(
    views: Iterable[Bgen],
    write: Write,
    advance: Callable[[int], object],
    *,
    reference_last: bool,
    threshold: float,
) -> None:
    """There is at least one view. The header declares the chromosomes of the first."""
    views = iter(views)
    first = next(views)
    selection = first._selection
    confirm_samples(selection)
    write(_header(first, threshold))
    threads = min(selection.threads, MOST_THREADS)
    size = max(BATCH_GENOTYPES // (selection.samples.n_in_file + LINE_OVERHEAD), 2 * threads)
    sinks = cycle([VcfLines(selection.samples, size, reference_last, threshold) for _ in range(2)])

    def begin(
        sites: NDArray[np.uint8], bounds: Integers, start: int, stop: int
    ) -> tuple[VcfLines, VcfLines]:
        lines = next(sinks)
        lines.begin(sites, bounds[start : stop + 1])
        return lines, lines

    for view in chain([first], views):
        for chunk in chunks(view._selection._replace(threads=threads)):
            begin_batch = partial(begin, *_sites(chunk, reference_last))
            # One batch is formatted while this thread writes the one before it.
            with closing(decoded_ahead(chunk, lambda: size, 1, begin_batch, False)) as batches:
                for batch, lines in batches:
                    lines.write_to(write)
                    advance(len(batch.rows))


def _header(view: Bgen, threshold: float) -> bytes:
    samples = escaped(SAMPLE, sample_names(view))
    _refuse_repeats(samples)
    contigs = dict.fromkeys(
        name
        for chunk in chunks(view._selection)
        for name in escaped(CONTIG, chunk.texts("chrom")).categories()[0]
    )
    lines = [
        "##fileformat=VCFv4.3",
        f"##source=bgen-fast {__version__}",
        *(f"##contig=<ID={name}>" for name in contigs),
        *(
            f'##FORMAT=<ID={name},Number={number},Type={kind},Description="{meaning}">'.format(
                threshold=threshold
            )
            for name, number, kind, meaning in FORMATS
        ),
        "\t".join([*FIXED_COLUMNS, *["FORMAT"] * bool(samples)]),
    ]
    # An empty first column puts a tab before each id.
    nothing = Texts(samples.data, samples.starts, samples.starts)
    ids, _ = table_fields.join_columns([nothing, samples], b"\t", b"")
    return b"".join(["\n".join(lines).encode(), ids.data, b"\n"])


def _refuse_repeats(samples: Texts) -> None:
    if samples.has_repeats():
        repeated = [name for name, count in Counter(samples.tolist()).items() if count > 1]
        raise ValueError(
            f"VCF needs distinct sample ids, and these are repeated: {first_few(repeated)}. "
            "Give other ids with --sample-file"
        )


def _sites(chunk: Selection, reference_last: bool) -> tuple[NDArray[np.uint8], Integers]:
    """The text before each line's samples, packed."""
    names = read_names(chunk)
    alleles = escaped(ALLELE, names.alleles)
    firsts, stops = names.allele_bounds[:-1], names.allele_bounds[1:]
    if reference_last:
        reference, others = alleles.take(stops - 1), comma_separated(alleles, firsts, stops - 1)
    else:
        reference, others = alleles.take(firsts), comma_separated(alleles, firsts + 1, stops)
    columns = [escaped(CONTIG, names.chrom), digits(names.pos), _ids(names.rsid, names.varid)]
    ending = b"\t.\t.\t." + b"\tGT:DS:GP" * bool(len(chunk.sample_rows))
    return table_fields.join_columns([*columns, reference, others], b"\t", ending)


def _ids(rsids: Texts, varids: Texts) -> Texts:
    """The rsid, or the variant id where there is none."""
    count = len(rsids)
    ids = escaped(ID, Texts.joined([rsids, varids]))
    starts = ids.starts[:count]
    is_absent = (ids.ends[:count] - starts == 1) & (ids.data[starts] == ord("."))
    return ids.take(np.arange(count) + count * is_absent)
