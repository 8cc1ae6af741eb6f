"""The `gwas` command."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from bgen_fast._cli.common import options, tsv
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.names import Write, escaped
from bgen_fast._cli.common.outputs import as_text, new_files, prefixed
from bgen_fast._cli.common.reporting import say, shows_progress
from bgen_fast._util.errors import quoted
from bgen_fast._util.filters import Filters
from bgen_fast._util.optional import optional_module
from bgen_fast._util.string_column import Texts

if TYPE_CHECKING:
    from bgen_fast.gwas.study import Study
    from bgen_fast.gwas.testing import Results

PLOTTED = ("chrom", "pos", "neg_log10_p")
COMMON_MAF = 0.01
COUNT = options.whole(1, 10**9)


@click.command(cls=options.ListingCommand)
@options.prefix
@options.tables("--pheno", "Phenotypes, by sample. May be repeated.", required=True)
@options.column_names("--pheno-name", "The columns to test.  [default: all]")
@options.covariates
@options.tables("--pred", "The _pred.list of REGENIE's step 1, to allow for relatives.")
@click.option("--linear", is_flag=True, help="Use linear regression for binary traits too.")
@click.option(
    "--zero",
    type=click.Choice(("missing", "value")),
    help="What 0 is in a phenotype of 0, 1 and 2.",
)
@click.option("--complete-cases", is_flag=True, help="Drop samples that lack any phenotype.")
@options.filters
@click.option(
    "--max-vif",
    type=click.FloatRange(1, 1e8),
    default=50,
    metavar="X",
    help="Test no variant whose variance the covariates inflate more.  [default: 50]",
)
@click.option("--gz", "--gzip", "gz", is_flag=True, help="Write PREFIX.tsv.gz.")
@click.option("--no-plots", is_flag=True, help="Write only the table.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option("--workers", type=COUNT, metavar="N", help="Run on this many local Dask workers.")
@click.option("--chunk-size", type=COUNT, metavar="N", help="Variants a task.")
@options.selection
def gwas(
    out: str,
    gz: bool,
    no_plots: bool,
    scheduler: str | None,
    workers: int | None,
    chunk_size: int | None,
    **shared: Any,
) -> None:
    """Test each variant for association with phenotypes.

    It writes PREFIX.tsv, and for each phenotype PREFIX.NAME.manhattan.png and PREFIX.NAME.qq.png.
    A trait of 0 and 1, or of 1 and 2, gets the logistic score test with the saddlepoint
    approximation, and any other linear regression. The effect allele is the second one stored.
    The filters go by each phenotype's samples.

    \b
    Example:
      bgen-fast gwas chr*.bgen --pheno traits.tsv --covar pcs.tsv --covar-name PC1-PC10 --out scan
    """
    optional_module("scipy", "gwas")
    from bgen_fast.gwas import running, study

    if scheduler and workers:
        raise click.UsageError("--scheduler does not go with --workers")
    if not no_plots and find_spec("matplotlib") is None:
        raise ValueError("the plots need matplotlib: install it, or add --no-plots")
    if scheduler or workers:
        shared["threads"] = shared["threads"] or 1
    tables = [shared.pop(name) for name in ("pheno", "covar", "pred")]
    names = ("pheno_name", "covar_name", "categorical", "linear", "zero", "complete_cases")
    asked = [shared.pop(name) for name in names]
    max_vif, source = shared.pop("max_vif"), Input.of(shared)
    source.require_file("gwas")
    source.require_distinct()
    inputs = source.identities(*(path for paths in tables for path in paths))
    with replace(source, filters=Filters()).selected() as selected:
        haploids = selected.measurer.haploids
        plan = study.Plan._make([*tables, *asked, source.filters, max_vif, haploids])
        prepared = study.prepare(selected.first, plan)
        images = [] if no_plots else _image_endings(prepared.names)
        paths = prefixed(out, [".tsv.gz" if gz else ".tsv", *images])
        with (
            new_files(paths, True, inputs) as (table, *pictures),
            as_text(table.write, paths[0]) as write,
            _client(scheduler, workers) as client,
        ):
            results = running.scan(selected.first, prepared, client, chunk_size, shows_progress())
            lines = _write(results, prepared, write, pictures)
    for line in lines:
        say(line)
    say(f"wrote {paths[0]}" + f" and {len(images)} plots" * bool(images))


@contextmanager
def _client(scheduler: str | None, n_workers: int | None) -> Iterator[Any]:
    if not (scheduler or n_workers):
        yield None
        return
    distributed = optional_module("distributed", "dask")
    if scheduler:
        with distributed.Client(scheduler) as client:
            if not client.nthreads():
                say(f"{scheduler} has no workers yet; waiting for one")
                client.wait_for_workers(1)
            try:
                yield client
            except FileNotFoundError as error:
                raise ValueError(
                    f"a worker cannot open the genotypes ({error}). Put them on shared storage"
                ) from None
        return
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=n_workers, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def _image_endings(names: Sequence[str]) -> list[str]:
    """Safe in a file's name, and distinct even where case is ignored."""
    stems = [re.sub(r"[^\w-]", "_", name)[:50] for name in names]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}_{stem}" for number, stem in enumerate(stems, 1)]
    return [f".{stem}.{kind}.png" for stem in stems for kind in ("manhattan", "qq")]


def _write(
    batches: Iterable["Results"], study: "Study", write: Write, pictures: list[Any]
) -> list[str]:
    """Returns what there is to say of the results."""
    from bgen_fast.gwas.plots import GENOME_WIDE, Plots

    plots = [Plots(name, bool(pictures)) for name in study.names]
    # Tests of rare variants have few possible outcomes, which drags the median down.
    common = [Plots(name, False) for name in study.names]
    names = escaped(tsv.NAME, Texts.of(study.names))
    rows = tsv.Rows(study.header, write)
    removed: Counter[str] = Counter()
    statuses: list[Counter[str]] = [Counter() for _ in plots]
    for columns, dropped in batches:
        own = {
            "phenotype": names.take(columns["phenotype"]),
            "p": Texts.of(list(map(p_text, columns["neg_log10_p"].tolist()))),
        }
        rows.add([own[name] if name in own else tsv.cells(columns[name]) for name in study.header])
        removed += dropped
        for number, (plot, counts) in enumerate(zip(plots, statuses, strict=True)):
            some = np.flatnonzero(columns["phenotype"] == number)
            plot.add(*(columns[name][some] for name in PLOTTED))
            frequent = some[abs(columns["frequency"][some] - 0.5) <= 0.5 - COMMON_MAF]
            common[number].add(*(columns[name][frequent] for name in PLOTTED))
            counts.update(columns["status"][some].tolist())
            counts["significant"] += int((columns["neg_log10_p"][some] > GENOME_WIDE).sum())
    for plot, manhattan, qq in zip(plots, pictures[::2], pictures[1::2], strict=False):
        plot.draw_manhattan(manhattan)
        plot.draw_qq(qq)
    lines = study.filters.report(removed, "test(s)")
    for name, plot, frequent_plot, counts in zip(study.names, plots, common, statuses, strict=True):
        line = (
            f"{quoted(name)}: {counts.pop('ok', 0):,} tests, {counts.pop('significant'):,} with p "
            "< 5e-8, "
        )
        line += f"genomic inflation factor (lambda) {plot.inflation():.3f}"
        if not math.isnan(inflation := frequent_plot.inflation()):
            line += f" ({inflation:.3f} from a MAF of {COMMON_MAF})"
        untested = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        lines.append(line + f"; not tested: {untested}" * bool(counts))
    return lines


def p_text(neg_log10_p: float) -> str:
    """A p-value in scientific notation, with an exponent of any size."""
    if math.isnan(neg_log10_p):
        return "NA"
    exponent = math.floor(-neg_log10_p)
    digits, carry = f"{10 ** (-neg_log10_p - exponent):.5e}".split("e")
    return f"{digits}e{exponent + int(carry):+03d}"
