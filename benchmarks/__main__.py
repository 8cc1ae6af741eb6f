"""The command line of the benchmarks."""

import argparse
import os
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from . import (
    chart,
    cluster,
    compat,
    decode,
    export,
    gwas,
    index,
    layouts,
    memory,
    mount,
    publish,
    reductions,
    remote,
    saving,
    shapes,
    sparse,
    traits,
)
from .bench import Bench
from .inputs import Inputs
from .programs import ROOT
from .report import Report, machine, markdown
from .timing import Processes

SUITES = {
    "decode": decode,
    "shapes": shapes,
    "layouts": layouts,
    "compat": compat,
    "sparse": sparse,
    "memory": memory,
    "index": index,
    "reductions": reductions,
    "gwas": gwas,
    "traits": traits,
    "export": export,
    "saving": saving,
    "mount": mount,
    "remote": remote,
    "dask": cluster,
}
CHART, PUBLISH = "chart", "publish"
PAGE, README = ROOT / "docs" / "performance.md", ROOT / "README.md"
BUDGET_SECONDS = 1.5


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description="Measure bgen_fast against other tools, and print Markdown tables.",
        epilog="Example: python -m benchmarks decode chart --files my_bgens --only chr22",
    )
    add = parser.add_argument
    add(
        "suites",
        nargs="*",
        metavar="SUITE",
        help=f"of {', '.join(SUITES)} (default: all). `all` names them all, `{CHART}` draws the "
        f"saved results as docs/throughput.png, and `{PUBLISH}` also writes the tables of the "
        f"README and of docs/{PAGE.name}",
    )
    add(
        "--files",
        type=Path,
        metavar="DIR",
        help="decode these BGEN files in place of simulated ones; the other suites use the "
        "files there that are named as their workloads are. Nothing is written there",
    )
    add(
        "--work",
        type=Path,
        metavar="DIR",
        default=ROOT / "build" / "benchmarks",
        help="where inputs and results are kept, about 3 GB (default: build/benchmarks)",
    )
    add("--only", nargs="+", metavar="NAME", help="the workloads to decode, such as biobank")
    add(
        "--budget",
        type=float,
        metavar="SECONDS",
        help=f"how long each case is repeated (default: {BUDGET_SECONDS})",
    )
    add("--quick", action="store_true", help="small inputs and one run: it proves only the set-up")
    add("--prepare", action="store_true", help="make the inputs and stop")
    return parser


def _set_environment(work: Path) -> None:
    """For the processes that are started from here on."""
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # they can force slow BLAS kernels
        os.environ.pop(name, None)
    # An installed package has its bytecode; compiling it anew would count in each process's time.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ["OPENBLAS_NUM_THREADS"] = "2"
    os.environ["BGEN_FAST_CACHE"] = str(work / "cache")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.getenv("PYTHONPATH")]))


def _prepare(suites: list[str], inputs: Inputs, workloads: list[str]) -> None:
    for suite in suites:
        if suite == "decode":
            for name in workloads:
                decode.prepare(inputs, name)
        else:
            SUITES[suite].prepare(inputs)


def _measure(
    suites: list[str], inputs: Inputs, workloads: list[str], budget: float, results: Path
) -> None:
    setting = machine()
    print(markdown(["Setting", ""], setting.items()), end="\n\n")
    print(
        f"Contestants take turns, each for about {budget:g} s and confined to as many CPUs as it "
        "has threads. The quickest run counts.\n"
        if budget
        else "Each case runs once, with no warm-up, so the figures mean nothing.\n"
    )
    for suite in suites:
        report = Report(suite, setting)
        with (
            tempfile.TemporaryDirectory(prefix="scratch-", dir=results.parent) as scratch,
            closing(Processes()) as processes,
        ):
            SUITES[suite].run(Bench(inputs, workloads, budget, Path(scratch), processes, report))
        report.save(results)
    print(f"Saved in {results}", file=sys.stderr)


def main() -> None:
    """Run the suites that the command line names."""
    parser = _parser()
    options = parser.parse_args()
    steps = ["all", *SUITES, CHART, PUBLISH]
    if unknown := [name for name in options.suites if name not in steps]:
        parser.error(f"there is no suite {unknown[0]!r}; there are {', '.join(steps)}")
    asked = SUITES if "all" in options.suites else options.suites or SUITES
    suites = [name for name in asked if name in SUITES]
    work = options.work.resolve()
    results = work / ("quick-results" if options.quick else "results")
    default_budget = 0 if options.quick else BUDGET_SECONDS
    budget = default_budget if options.budget is None else options.budget
    try:
        inputs = Inputs(work, options.files, options.quick)
        workloads = options.only or inputs.names
        if unknown := [name for name in workloads if name not in inputs.names]:
            parser.error(
                f"there is no workload {unknown[0]!r}; there are {', '.join(inputs.names)}"
            )
        work.mkdir(parents=True, exist_ok=True)
        _set_environment(work)
        if options.prepare:
            _prepare(suites, inputs, workloads)
            return
        if suites:
            _measure(suites, inputs, workloads, budget, results)
        folder = results if options.quick else PAGE.parent
        if PUBLISH in options.suites:
            publish.require_all_shown(PAGE.read_text(encoding="utf-8"), results)
            pages = {p: publish.filled(p.read_text("utf-8"), results) for p in (PAGE, README)}
            for path, page in pages.items():
                (results / path.name if options.quick else path).write_text(page, encoding="utf-8")
        if {CHART, PUBLISH} & set(options.suites):
            chart.draw(results / "decode.json", folder / "throughput.png")
            print(f"Updated {folder}", file=sys.stderr)
    except (OSError, ValueError) as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
