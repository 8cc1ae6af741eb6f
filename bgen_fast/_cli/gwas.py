"""The `gwas` command."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, BinaryIO

import click
import numpy as np

from bgen_fast._cli.common import options
from bgen_fast._cli.common.ids import given_ids
from bgen_fast._cli.common.input import Input
from bgen_fast._cli.common.outputs import as_text, new_files, prefixed
from bgen_fast._cli.common.reporting import say, shows_progress
from bgen_fast._genetics.filters import Filters
from bgen_fast._util.errors import quoted
from bgen_fast._util.optional import optional_module

if TYPE_CHECKING:
    from bgen_fast.gwas.association import Results

ENDINGS = {"table": ".tsv", "regenie": ".regenie", "gwas-ssf": ".tsv"}
COMMON_MAF = 0.01
COUNT = options.whole(1, 10**9)


@click.command(cls=options.ListingCommand)
@options.prefix
@options.tables(
    "--pheno",
    "Table of phenotypes, with one row per sample. This option can be repeated.",
    required=True,
)
@options.column_names("--pheno-name", "Phenotype columns to test.  [default: all]")
@options.covariates
@options.tables(
    "--pred",
    "The _pred.list file from REGENIE step 1. Its predictions are used to adjust for relatedness.",
)
@click.option("--linear", is_flag=True, help="Use linear regression for binary traits too.")
@click.option(
    "--zero",
    type=click.Choice(("missing", "value")),
    help="Meaning of 0 in a phenotype with the values 0, 1 and 2. With `missing`, 0 is missing, 1 "
    "is a control and 2 is a case, as in PLINK. With `value`, 0 is an ordinary value.",
)
@click.option(
    "--complete-cases",
    is_flag=True,
    help="Use only the samples that have a value for every phenotype.",
)
@click.option(
    "--firth",
    is_flag=True,
    help="For binary traits, report approximate Firth estimates where |z| > 1.96. Use this if you "
    "need effect sizes.",
)
@click.option(
    "--rank-normalize",
    "--apply-rint",
    "rank_normalize",
    is_flag=True,
    help="Apply the rank-based inverse normal transform to each quantitative trait.",
)
@click.option(
    "--condition",
    metavar="IDS",
    multiple=True,
    help="Add the dosages of these variants as covariates. Give rsids, variant IDs or sites, "
    "separated by commas or in a file.",
)
@options.filters
@click.option(
    "--max-vif",
    type=click.FloatRange(1, 1e8),
    default=50,
    metavar="X",
    help="Do not test a variant whose variance inflation factor (VIF), given the covariates, is "
    "above this value.  [default: 50]",
)
@click.option(
    "--format",
    "kind",
    type=click.Choice(tuple(ENDINGS)),
    default="table",
    show_default=True,
    help="Output format. `table` writes all traits to PREFIX.tsv. `regenie` writes "
    "PREFIX_TRAIT.regenie for each trait. `gwas-ssf` writes PREFIX_TRAIT.tsv for each trait, in "
    "the GWAS Catalog's format.",
)
@click.option("--gz", "--gzip", "gz", is_flag=True, help="Compress the results with gzip.")
@click.option("--no-plots", is_flag=True, help="Do not draw the Manhattan and Q-Q plots.")
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on the Dask cluster whose scheduler has this address.",
)
@click.option("--workers", type=COUNT, metavar="N", help="Run on this many local Dask workers.")
@click.option(
    "--chunk-size",
    type=COUNT,
    metavar="N",
    help="Number of variants to test in each task.  [default: automatic]",
)
@options.selection
def gwas(
    out: str,
    kind: str,
    condition: tuple[str, ...],
    gz: bool,
    no_plots: bool,
    scheduler: str | None,
    workers: int | None,
    chunk_size: int | None,
    **shared: Any,
) -> None:
    """Test each variant for association with phenotypes.

    The results are written to PREFIX.tsv. The plots for each phenotype are written to
    PREFIX.NAME.manhattan.png and PREFIX.NAME.qq.png.

    A binary trait (coded 0 and 1, or 1 and 2) is tested with the logistic score test and the
    saddlepoint approximation. Any other trait is tested with linear regression. The effect allele
    is the second allele stored in the file. The variant filters are computed separately for each
    phenotype, from the samples used for that phenotype.

    \b
    Example:
      bgen-fast gwas chr*.bgen --pheno traits.tsv --covar pcs.tsv --covar-name PC1-PC10 --out scan
    """
    optional_module("scipy", "gwas")
    from bgen_fast._cli.common.scan_tables import FORMATS
    from bgen_fast.gwas import running, study

    if scheduler and workers:
        raise click.UsageError(
            "--scheduler does not go with --workers. Give only one of these options"
        )
    if not no_plots and find_spec("matplotlib") is None:
        raise ValueError("the plots need matplotlib. Install matplotlib, or add --no-plots")
    if scheduler or workers:
        shared["threads"] = shared["threads"] or 1
    tables = [shared.pop(name) for name in ("pheno", "covar", "pred")]
    names = ("pheno_name", "covar_name", "categorical", "linear", "zero", "complete_cases")
    asked = [shared.pop(name) for name in (*names, "firth", "rank_normalize")]
    max_vif, source = shared.pop("max_vif"), Input.of(shared)
    source.require_file("gwas")
    source.require_distinct()
    inputs = source.identities(*(path for paths in tables for path in paths), *condition)
    listed = given_ids(condition, "variants", "--condition")
    asked.append(listed.ids if listed else None)
    with replace(source, filters=Filters()).selected() as selected:
        haploids = selected.measurer.haploids
        plan = study.Plan._make([*tables, *asked, source.filters, max_vif, haploids])
        prepared = study.prepare(selected.first, plan)
        stems = [""] if kind == "table" else [f"_{s}" for s in _stems(prepared.names, ".+", 150)]
        endings = [stem + ENDINGS[kind] + ".gz" * gz for stem in stems]
        images = [
            f".{s}.{plot}.png" for s in _stems(prepared.names) for plot in ("manhattan", "qq")
        ]
        paths = prefixed(out, endings if no_plots else endings + images)
        with new_files(paths, True, inputs) as files, ExitStack() as stack:
            writes = [
                stack.enter_context(as_text(file.write, path))
                for file, path in zip(files[: len(endings)], paths, strict=False)
            ]
            chromosomes = () if kind == "table" else selected.first.with_all_variants().chromosomes
            table = FORMATS[kind](prepared, chromosomes, writes)
            overview = _Overview(prepared.names, not no_plots)
            client = stack.enter_context(_client(scheduler, workers))
            results = running.scan(selected.first, prepared, client, chunk_size, shows_progress())
            _consume(results, table.add, overview.add)
            table.finish()
            overview.draw(files[len(endings) :])
    for line in overview.lines():
        say(line)
    more = f", {len(endings) - 1:,} more result file(s)" * (len(endings) > 1)
    say(f"wrote {paths[0]}{more}" + f" and {len(images)} plots" * (not no_plots))


def _consume(batches: Iterable["Results"], *takers: Callable[["Results"], object]) -> None:
    """Each batch is written on a thread of its own, while the next is being tested."""
    with ThreadPoolExecutor(1) as writer:
        pending: list[Future[object]] = []
        for results in batches:
            for future in pending:
                future.result()
            pending = [writer.submit(take, results) for take in takers]
        for future in pending:
            future.result()


@contextmanager
def _client(scheduler: str | None, n_workers: int | None) -> Iterator[Any]:
    if not (scheduler or n_workers):
        yield None
        return
    distributed = optional_module("distributed", "dask")
    if scheduler:
        with distributed.Client(scheduler) as client:
            if not client.nthreads():
                say(
                    f"the scheduler {scheduler} has no workers yet. Waiting for a worker to connect"
                )
                client.wait_for_workers(1)
            try:
                yield client
            except FileNotFoundError as error:
                raise ValueError(
                    f"a Dask worker cannot open the genotype files ({error}). Put the files on "
                    "storage that all workers can read"
                ) from None
        return
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=n_workers, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def _stems(names: Sequence[str], also_safe: str = "", length: int = 50) -> list[str]:
    """Safe in a file's name, and distinct even where case is ignored."""
    stems = [re.sub(rf"[^\w{also_safe}-]", "_", name)[:length] for name in names]
    if len({stem.casefold() for stem in stems}) < len(stems):
        stems = [f"{number}_{stem}" for number, stem in enumerate(stems, 1)]
    return stems


class _Overview:
    """Each phenotype's plots, and its line of the final report."""

    def __init__(self, names: list[str], is_drawn: bool) -> None:
        from bgen_fast.gwas.association import STATUSES
        from bgen_fast.gwas.plots import Plots

        self._names, self._statuses = names, STATUSES
        self._plots = [Plots(name, is_drawn) for name in names]
        # Tests of rare variants have few possible outcomes, which drags the median down.
        self._common = [Plots(name, False) for name in names]
        self._counts = np.zeros((len(names), len(STATUSES)), np.int64)

    def add(self, results: "Results") -> None:
        tests, chrom, pos = results.tests, results.variants["chrom"], results.variants["pos"]
        heights = np.where(tests["passes"], tests["neg_log10_p"], np.nan)
        common = np.where(abs(tests["frequency"] - 0.5) <= 0.5 - COMMON_MAF, heights, np.nan)
        for trait, counts in enumerate(self._counts):
            self._plots[trait].add(chrom, pos, heights[:, trait])
            self._common[trait].add(chrom, pos, common[:, trait])
            statuses = tests["status"][tests["passes"][:, trait], trait]
            counts += np.bincount(statuses, minlength=len(counts))

    def draw(self, pictures: list[BinaryIO]) -> None:
        for plot, manhattan, qq in zip(self._plots, pictures[::2], pictures[1::2], strict=False):
            plot.draw_manhattan(manhattan)
            plot.draw_qq(qq)

    def lines(self) -> Iterator[str]:
        for name, plot, common, (n_tested, *others) in zip(
            self._names, self._plots, self._common, self._counts.tolist(), strict=True
        ):
            line = f"{quoted(name)}: {n_tested:,} tests, {plot.n_significant:,} with p < 5e-8, "
            line += f"genomic inflation factor (lambda) {plot.inflation():.3f}"
            if not math.isnan(inflation := common.inflation()):
                line += f" ({inflation:.3f} for variants with MAF >= {COMMON_MAF})"
            pairs = zip(others, self._statuses[1:], strict=True)
            untested = ", ".join(f"{count:,} {status}" for count, status in pairs if count)
            yield line + f"; not tested: {untested}" * bool(untested)
