"""Manhattan and QQ plots of any number of tests, in bounded memory."""

import re
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bgen_fast._util.errors import printable

GENOME_WIDE = -np.log10(5e-8)
# Points that share a cell of this grid would be drawn on top of each other.
GRID_COLUMNS, GRID_ROWS = 1200, 250
BINS_PER_UNIT = 5000  # of log(1 - log10 p), in the histogram behind the QQ plot
COLOURS = ("#1f4e79", "#6fa8dc")
ALERT = "#c0392b"


class Plots:
    """Collects one phenotype's results, keeping only what can be seen in the plots."""

    def __init__(self, title: str, is_drawn: bool = True) -> None:
        self._title = printable(title)
        self._is_drawn = is_drawn
        self._points: dict[str, tuple[NDArray[Any], NDArray[Any]]] = {}
        self._counts = np.zeros(0, np.int64)
        self.n_significant = 0

    def add(self, chrom: NDArray[Any], pos: NDArray[Any], neg_log10_p: NDArray[Any]) -> None:
        """Take more tests. NaN is left out."""
        tested = ~np.isnan(neg_log10_p)
        chrom, pos, height = chrom[tested], pos[tested], neg_log10_p[tested]
        self.n_significant += int((height > GENOME_WIDE).sum())
        bins = np.rint(np.log1p(height) * BINS_PER_UNIT).astype(np.intp)
        counts = np.bincount(bins, minlength=len(self._counts))
        counts[: len(self._counts)] += self._counts
        self._counts = counts
        if not self._is_drawn:
            return
        names = set(chrom.tolist())
        for name in names:
            x, y = self._points.get(name, (pos[:0], height[:0]))
            here = chrom == name
            self._points[name] = np.append(x, pos[here]), np.append(y, height[here])
        self._thin(names)

    def inflation(self) -> float:
        """The genomic inflation factor: the median chi-square over its expectation."""
        if not self._counts.any():
            return np.nan
        median = np.searchsorted(np.cumsum(self._counts), self._counts.sum() / 2)
        log_p = -np.expm1(median / BINS_PER_UNIT) * np.log(10)
        return float((special.ndtri_exp(log_p - np.log(2)) / special.ndtri(0.25)) ** 2)

    def draw_manhattan(self, file: BinaryIO) -> None:
        """Write a PNG file."""
        axes = self._axes(12, 4.5)
        self._thin(set(self._points))
        names = sorted(self._points, key=_natural_order)
        gap, start, middles = self._span() / 150, 0.0, []
        for number, name in enumerate(names):
            pos, y = self._points[name]
            x = pos / 1e6 if len(names) == 1 else pos - pos.min() + start
            hit = y > GENOME_WIDE
            axes.plot(x[~hit], y[~hit], ".", color=COLOURS[number % 2], markersize=4)
            axes.plot(x[hit], y[hit], ".", color=ALERT, markersize=7)
            middles.append(start + np.ptp(pos) / 2)
            start += np.ptp(pos) + gap
        if len(names) == 1:
            label = f"Position on chromosome {printable(names[0])} (Mb)"
            axes.set_xlabel(label, parse_math=False)
            axes.ticklabel_format(axis="x", useOffset=False)
        else:
            labels = [printable(re.sub(r"^(chr|0)(?=.)", "", name)) for name in names]
            axes.set_xticks(middles, labels, parse_math=False, fontsize=8)
            axes.set_xlabel("Chromosome")
        axes.axhline(GENOME_WIDE, color="grey", linestyle="--", linewidth=0.8)
        axes.margins(x=0.01)
        axes.set(ylabel=r"$-\log_{10}\,p$", ylim=(0, 1.06 * self._top()))
        axes.figure.savefig(file, format="png")

    def draw_qq(self, file: BinaryIO) -> None:
        """Write a PNG file."""
        axes = self._axes(5, 5)
        n_tests = self._counts.sum()
        if n_tests:
            # Every one of the best tests, and ever fewer of the rest.
            ranks = np.unique(np.geomspace(1, n_tests, 3000).round())
            from_top = np.searchsorted(np.cumsum(self._counts[::-1]), ranks)
            observed = np.expm1((len(self._counts) - 1 - from_top) / BINS_PER_UNIT)
            expected = -np.log10((ranks - 0.5) / n_tests)
            band = (special.betaincinv(ranks, n_tests + 1 - ranks, q) for q in (0.025, 0.975))
            axes.fill_between(expected, *(-np.log10(p) for p in band), color="0.88", linewidth=0)
            axes.plot(expected, expected, color="grey", linewidth=0.8)
            axes.plot(expected, observed, ".", color=COLOURS[0], markersize=5)
            summary = f"{n_tests:,} tests\n$\\lambda_{{GC}}$ = {self.inflation():.3f}"
            axes.text(0.04, 0.96, summary, transform=axes.transAxes, va="top")
        axes.set(xlabel=r"Expected $-\log_{10}\,p$", ylabel=r"Observed $-\log_{10}\,p$")
        axes.set(xlim=(0, None), ylim=(0, None))
        axes.figure.savefig(file, format="png")

    def _axes(self, width: float, height: float) -> Any:
        from matplotlib.figure import Figure  # slow to import, and needs no display

        axes = Figure((width, height), dpi=130, layout="constrained").subplots()
        axes.set_title(self._title, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        if not self._points:
            axes.text(0.5, 0.5, "No variant was tested", transform=axes.transAxes, ha="center")
        return axes

    def _span(self) -> float:
        return max(1.0, sum(float(np.ptp(x)) for x, _ in self._points.values()))

    def _top(self) -> float:
        return float(max([GENOME_WIDE, *(y.max() for _, y in self._points.values())]))

    def _thin(self, names: set[str]) -> None:
        """Keep the highest point of each cell. The axes only grow, so nothing is lost early."""
        width, height = self._span() / GRID_COLUMNS, self._top() / GRID_ROWS
        for name in names:
            x, y = self._points[name]
            order = np.argsort(-y)
            cells = (x // width) * (GRID_ROWS + 1) + y // height
            kept = order[np.unique(cells[order], return_index=True)[1]]
            self._points[name] = x[kept], y[kept]


def _natural_order(chrom: str) -> tuple[float, int, str]:
    name = chrom.upper().removeprefix("CHR").lstrip("0")
    return int(name) if name.isdecimal() else np.inf, name not in ("X", "Y", "XY"), name
