"""Draws the saved decode results."""

import json
from pathlib import Path
from typing import Any

COLOURS = {"ours": "#0b62a4", "peer": "#b4b9bf"}
LEGEND = {"ours": "bgen_fast, iter_dosages", "peer": "the fastest other reader"}
TITLES = {"1": "One thread", "2": "Up to two threads"}
BAR = 0.38


def draw(results: Path, picture: Path) -> None:
    """Genotypes a second on each workload: ours beside the fastest peer's, by thread count."""
    from matplotlib.figure import Figure

    if not results.exists():
        raise ValueError(f"{results} is absent: run the decode suite first")
    saved = json.loads(results.read_text(encoding="utf-8"))
    workloads = saved["streaming"]
    figure = Figure(figsize=(10, 1.9 + 0.62 * len(workloads)), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    bars = {}
    for panel, (threads, title) in zip(panels, TITLES.items(), strict=True):
        for row, workload in enumerate(workloads.values()):
            bars |= _draw_pair(panel, row, workload, threads)
        panel.set_title(title, loc="left", fontsize=11, fontweight="bold")
        panel.set_xlabel("billion genotypes a second (longer is faster)")
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(axis="y", length=0)
        panel.margins(x=0.24, y=0.02)
    labels = [f"{name}\n{each['samples']:,} samples" for name, each in workloads.items()]
    panels[0].set_yticks(range(len(labels)), labels, parse_math=False)
    panels[0].invert_yaxis()
    figure.suptitle(f"Decoding BGEN to float32 dosages\n{saved['machine']['CPU']}", fontsize=12)
    names = [LEGEND[side] for side in bars]
    figure.legend(bars.values(), names, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(picture, dpi=110)


def _draw_pair(panel: Any, row: int, workload: dict[str, Any], threads: str) -> dict[str, Any]:
    sides = workload["threads"][threads]
    bars = {}
    for side, result in sides.items():
        rate = workload["variants"] * workload["samples"] / result["seconds"] / 1e9
        if side == "peer":
            shift, label = BAR / 2, f"{rate:.2f}  {result['reader']}"
        else:
            shift, label = -BAR / 2, f"{rate:.2f}"
            if "peer" in sides:
                label += f"  ({sides['peer']['seconds'] / result['seconds']:.1f}x)"
        bars[side] = panel.barh(row + shift, rate, BAR, color=COLOURS[side])
        weight = "bold" if side == "ours" else "normal"
        panel.bar_label(bars[side], [label], padding=3, fontsize=9, fontweight=weight)
    return bars
