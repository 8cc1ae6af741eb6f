"""Other types and layouts of the result, against plain float32 and against converting in numpy."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .bench import Bench
from .checks import require_agreement
from .inputs import Inputs, excerpt, shape_of
from .readers import open_ours
from .report import duration, figure
from .timing import Case, Work

# Of float32 means and deviations in numpy, for the rarest variants.
TOLERANCE = 1e-2
COMPARED_SAMPLES = 997


def _standardized(x: np.ndarray) -> np.ndarray:
    x -= x.mean(axis=1, keepdims=True)
    deviations = np.sqrt(np.einsum("ij,ij->i", x, x, dtype=float) / x.shape[1])
    x *= np.divide(1, deviations, where=deviations > 0, out=np.zeros(len(x)))[:, None].astype("f4")
    return x


class Layout(NamedTuple):
    """`axes` is their order in memory, and `convert` makes the same from the plain result."""

    method: str
    convert: Callable[[np.ndarray], np.ndarray]
    dtype: str = "float32"
    axes: tuple[int, ...] = (0, 1)
    options: tuple[tuple[str, Any], ...] = ()


LAYOUTS = {
    "float16 dosages": Layout("dosages", lambda x: x.astype(np.float16), "float16"),
    "Standardized dosages": Layout("dosages", _standardized, options=(("standardize", "unit"),)),
    "Dosages with samples first": Layout("dosages", np.asfortranarray, axes=(1, 0)),
    "Probabilities as (samples, variants, 3)": Layout(
        "probabilities", lambda p: p.transpose(1, 0, 2).copy().transpose(1, 0, 2), axes=(1, 0, 2)
    ),
}


def prepare(inputs: Inputs) -> dict[str, Path]:
    """The file for each method. Probabilities take a third of it, to fit in memory."""
    path = inputs.workload("biobank")
    return {"dosages": path, "probabilities": excerpt(path, max(shape_of(path)[0] // 3, 1))}


def _ready(path: Path, name: str, how: str, is_new: bool) -> Work:
    view, layout = open_ours(path, 1), LAYOUTS[name]
    shape = (*view.shape, 3)[: len(layout.axes)]
    if how != "ours":
        layout = layout._replace(dtype="float32", axes=tuple(sorted(layout.axes)), options=())

    def empty() -> np.ndarray:
        memory = np.empty([shape[axis] for axis in layout.axes], layout.dtype)
        return memory.transpose(np.argsort(layout.axes))

    # Freeing this also spares new memory the erratic first touch of a virtual machine.
    held = [empty()]
    held[0].fill(1)
    if is_new:
        held.clear()

    def work() -> np.ndarray:
        out = getattr(view, layout.method)(out=(held or [empty()])[0], **dict(layout.options))
        held.append(layout.convert(out) if how == "numpy" else out)  # Freeing it is not timed.
        return held[-1][:, ::COMPARED_SAMPLES].astype(np.float32)

    return work


def run(bench: Bench) -> None:
    """Time each layout into new memory, and into a reused array."""
    paths, rows = prepare(bench.inputs), []
    for name, layout in LAYOUTS.items():
        path = paths[layout.method]
        ways = [("ours", False), ("plain", False), ("ours", True), ("plain", True), ("numpy", True)]
        cases = {way: Case(partial(_ready, path, name, *way), answers=True) for way in ways}
        reused, plain, new, new_plain, converted = bench.race(name, cases, share=2).values()
        for ours in (reused, new):
            require_agreement(converted, ours, TOLERANCE)
        each = partial(duration, per=shape_of(path)[0])
        ratios = figure(reused.seconds / plain.seconds), figure(new.seconds / new_plain.seconds)
        rows.append([name, each(reused), ratios[0], each(new), ratios[1], each(converted)])
    bench.report.table(
        "layouts",
        "The time per variant of biobank on one thread, into an `out` that is reused or new. "
        "Each ratio divides that time by the time of the same method with a C-ordered float32 "
        "`out`, so lower is better. The last column decodes to that, and then converts in numpy.",
        ["Result", "Reused", "Time ratio", "New", "Time ratio", "With numpy"],
        rows,
    )
