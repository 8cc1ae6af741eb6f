"""The `qc` command."""

from collections.abc import Callable
from typing import Any

import click
import numpy as np

from bgen_fast._cli.common import options, tsv
from bgen_fast._cli.common.input import Input, Selected
from bgen_fast._cli.common.names import Write, decoded_chunks, escaped, warn_of_numbered_samples
from bgen_fast._cli.common.outputs import STANDARD_OUTPUT
from bgen_fast._cli.common.outputs import output as open_output
from bgen_fast._cli.common.reporting import progress
from bgen_fast._decode.arrays import confirm_samples
from bgen_fast._decode.quality import CALL_COUNTS, sample_counts, sample_measures
from bgen_fast._native.sinks.statistics import STATS_COLUMNS

BEFORE_THE_ALLELE = (*STATS_COLUMNS, "maf")
AFTER_THE_ALLELE = ("missing_rate", *CALL_COUNTS, "hwe_p")


@click.command()
@options.selection
@options.filters
@click.option(
    "--by-sample", is_flag=True, help="Print one row per sample instead of one row per variant."
)
@options.threshold("the genotype counts and the Hardy-Weinberg test")
@options.table_output
def qc(by_sample: bool, threshold: float, output: str, force: bool, **shared: Any) -> None:
    """Print QC measures per variant or per sample as TSV.

    The variant table has the columns of `stats`, followed by maf, minor_allele, missing_rate,
    n_hom0, n_het, n_hom1 and hwe_p. n_hom0, n_het and n_hom1 count the diploid genotype calls.
    hwe_p is the p-value of the exact Hardy-Weinberg test on those counts.

    With --by-sample, the columns are sample_id, n_called, missing_rate, n_het and heterozygosity.

    FILE is a path, a URL, or - for standard input. Several files are read as one data set.

    \b
    Examples:
      bgen-fast qc chr1.bgen --exclude-samples withdrawn.csv -o chr1.qc.tsv
      bgen-fast qc chr*.bgen --min-maf 0.01 --by-sample -o samples.tsv
    """
    source = Input.of(shared, threshold)
    with (
        open_output(output, force, source.identities()) as write,
        source.selected(is_filtered=by_sample) as selected,
        progress(selected.n_variants, output == STANDARD_OUTPUT) as advance,
    ):
        if by_sample:
            _write_samples(selected, threshold, write, advance)
        else:
            _write_variants(selected, write, advance)


def _write_variants(selected: Selected, write: Write, advance: Callable[[int], object]) -> None:
    header = (*tsv.VARIANT_COLUMNS, *BEFORE_THE_ALLELE, "minor_allele", *AFTER_THE_ALLELE)
    rows = tsv.Rows(header, write)
    for view in selected.views:
        for chunk, measures, is_kept in selected.measurer.measured(view, advance):
            if not is_kept.any():
                continue
            kept = chunk if is_kept.all() else chunk.with_variants(np.flatnonzero(is_kept))
            is_second = ~(measures["frequency"][is_kept] > 0.5)
            *names, minor = tsv.variant_fields(kept, is_second.astype(np.int32))
            before, after = (
                [tsv.cells(measures[name][is_kept]) for name in some]
                for some in (BEFORE_THE_ALLELE, AFTER_THE_ALLELE)
            )
            rows.add([*names, *before, minor, *after])
    rows.finish()


def _write_samples(
    selected: Selected, threshold: float, write: Write, advance: Callable[[int], object]
) -> None:
    first = selected.first
    warn_of_numbered_samples(first)
    confirm_samples(first._selection)
    counts = np.zeros((4, first.n_samples), np.int64)
    for view in selected.views:
        for chunk in decoded_chunks(view._selection):
            for some, is_haploid in selected.measurer.with_haploids(chunk):
                found = sample_counts(some, threshold, False)
                if is_haploid is not None:
                    found[2, is_haploid], found[3, is_haploid] = 0, len(some.rows)
                counts += found
            advance(len(chunk.rows))
    measures = sample_measures(counts)
    ids = escaped(tsv.NAME, tsv.sample_names(first))
    tsv.Rows(["sample_id", *measures], write).add([ids, *map(tsv.cells, measures.values())])
