"""Saving a subset of the samples against plink2, and reading what each has saved."""

from functools import partial
from pathlib import Path

import numpy as np

from . import programs, reductions
from .bench import Bench
from .checks import require_agreement
from .inputs import Inputs
from .readers import open_ours
from .report import duration, figure, speed
from .timing import Case

# What plink2 must be told to write each workload in its own encoding.
ENCODINGS = {"biobank": ("bgen-1.2", "bits=8"), "genomes": ("bgen-1.3", "bits=16")}
KEPT_SHARE = 0.8
# plink2 keeps dosages to 1/16384, and works probabilities out from them again.
FREQUENCY_TOLERANCE = 1e-3


def prepare(inputs: Inputs) -> dict[str, Path]:
    """An imputed workload and a sequenced one."""
    return {name: inputs.workload(name, whole=True) for name in ENCODINGS}


def _compared(bench: Bench, name: str, path: Path) -> list[str]:
    ids, keep = open_ours(path, 1).samples, bench.scratch / "keep.txt"
    kept = ids[np.random.default_rng(0).permutation(len(ids)) < KEPT_SHARE * len(ids)]
    keep.write_text("\n".join(["#IID", *kept]) + "\n")
    out = {who: bench.scratch / f"{who}.bgen" for who in ("ours", "plink2")}
    ours = [*programs.BGEN_FAST, "export", path, "--samples", keep, "-o", out["ours"]]
    theirs = ["plink2", "--bgen", path, "ref-first", "--keep", keep]
    theirs += ["--export", *ENCODINGS[name], "ref-first", "--out", out["plink2"].with_suffix("")]
    cases = {
        who: programs.command(
            *words, "--threads", 2, clears=[out[who], out[who].with_suffix(".sample")]
        )
        for who, words in (("ours", ours), ("plink2", theirs))
    }
    saving = bench.race(f"save {name}", cases, share=8)
    cases = {who: Case(partial(reductions.stats, out[who], 1), answers=True) for who in out}
    reading = bench.race(f"read {name}", cases)
    require_agreement(*reading.values(), FREQUENCY_TOLERANCE)
    saving["plink2"].problem = saving["plink2"].problem or reading["plink2"].problem
    sizes = [file.stat().st_size if file.exists() else np.nan for file in out.values()]
    return [
        name,
        *map(duration, saving.values()),
        speed(*saving.values()),
        figure(sizes[0] / sizes[1]),
        figure(reading["ours"].seconds / reading["plink2"].seconds),
    ]


def run(bench: Bench) -> None:
    """Save each workload both ways."""
    bench.report.table(
        "subsets",
        f"`export` of a random {KEPT_SHARE:.0%} of the samples to BGEN, against `plink2 --export`, "
        "as whole processes on two threads. The last two columns divide ours by plink2's: the "
        "size of the new file, and the time that `stats` takes to read it.",
        ["File", "bgen_fast", "plink2", "Speed ratio", "Size", "Time to read"],
        [_compared(bench, name, path) for name, path in prepare(bench.inputs).items()],
    )
