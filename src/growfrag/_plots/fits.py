"""Figures of fits, and of the cells that they were fitted to."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from growfrag._core.arguments import Array
from growfrag._model.model import CONTROLS
from growfrag._plots.canvas import new_figure, tidy
from growfrag._plots.cells import draw_histogram
from growfrag._plots.laws import draw_law
from growfrag._simulate.table import lattice

if TYPE_CHECKING:
    from growfrag._infer.compare import Comparison
    from growfrag._infer.fit import Fit

_DOTS = 4000


def label_units(ax: Axes, x: Any, y: Any = None) -> None:
    """Add units, which come from a user's file and so are never read as mathematics."""
    for axis, unit in ((ax.xaxis, x), (ax.yaxis, y)):
        if unit:
            axis.set_label_text(f"{axis.get_label_text()} ({unit})", parse_math=False)


def draw_hazard(fit: "Fit", ax: Axes | None) -> Axes:
    """The fitted hazard. The dots scale it by the divisions that a bin holds over those that it should."""
    ax, spans, u = tidy(ax), fit._spans, fit._estimate.u
    seen = spans.exit[spans.event]
    low, high = np.quantile(seen, [0.001, 0.999])
    x = np.linspace(low, high, 300) * spans.unit
    ax.fill_between(x, *fit.band(x), alpha=0.25, linewidth=0, label="95% band")
    ax.plot(x, fit.hazard(x), label=f"{fit.control}, {fit.family}")
    if fit._family.stages(u) == 1:
        edges = np.linspace(low, high, int(np.clip(len(seen) ** (1 / 3), 5, 25)) + 1)
        if step := lattice(seen):  # Edges between the rounded values.
            edges = np.unique((np.floor(edges / step) + 0.5) * step)
        shown, middles = slice(None, None, 1 + len(seen) // 100_000), (edges[:-1] + edges[1:]) / 2
        part = spans.take(shown)
        fine = np.linspace(edges[:-1], edges[1:], 41, axis=1)
        points = (fine[:, :-1] + fine[:, 1:]) / 2
        at_risk = np.searchsorted(np.sort(part.entry), points) - np.searchsorted(np.sort(part.exit), points)
        expected = (at_risk * fit.hazard(points * spans.unit)).mean(axis=1) * np.diff(edges) * spans.unit
        counts = np.histogram(part.exit[part.event], edges)[0]
        held = (counts > 0) & (expected > 0)
        rates = fit.hazard(middles[held] * spans.unit) * counts[held] / expected[held]
        ax.errorbar(
            middles[held] * spans.unit, rates, rates / np.sqrt(counts[held]), fmt="k.", linewidth=0.8, label="cells"
        )
    top = 1.5 * fit.hazard(x[x > np.quantile(seen, 0.05) * spans.unit]).max()
    each = " of each stage," * (fit._family.stages(u) != 1)
    ax.set(xlabel=CONTROLS[fit.control], ylabel=f"hazard{each} per unit of {CONTROLS[fit.control]}", ylim=(0, top))
    ax.legend(frameon=False)
    return ax


def draw_sizes(born: Array, last: Array, ax: Axes) -> None:
    """Division size against birth size, with the means in bins and the lines of the three controls."""
    shown = slice(None, None, 1 + len(born) // _DOTS)
    ax.plot(born[shown], last[shown], ".", markersize=2.5, alpha=0.25, rasterized=True)
    ax.set(xlabel="birth size", ylabel="division size")
    (left, right), (bottom, top) = (np.quantile(sizes, [0.001, 0.999]) for sizes in (born, last))
    if len(born) < 30 or right - left < 1e-6 * right or top - bottom < 1e-6 * top:
        return
    bins = np.searchsorted(np.quantile(born, np.linspace(0, 1, int(np.clip(len(born) // 30, 3, 12)) + 1)[1:-1]), born)
    means = pd.DataFrame({"born": born, "last": last}).groupby(bins).mean()
    ax.plot(means["born"], means["last"], "ko", markersize=4, label="means", zorder=3)
    x = np.array([left, right])
    for slope, name, style in ((2, "timer, g = k·x", ":"), (1, "adder", "-"), (0, "sharp sizer", "--")):
        ax.plot(x, last.mean() + slope * (x - born.mean()), style, color="C3", linewidth=1, label=name)
    ax.set(xlim=(left - 0.05 * (right - left), right + 0.05 * (right - left)))
    ax.set(ylim=(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom)))
    ax.legend(frameon=False, fontsize=9)


def cells_figure(cells: pd.DataFrame, title: str) -> Figure:
    """The sizes that were read."""
    figure, (left, right) = new_figure(title, columns=2)
    divided, unit = cells[cells["divided"]], cells.attrs["reading"]["size_unit"]
    draw_histogram(cells["birth_size"].to_numpy(), right, label="at birth")
    if len(divided):
        draw_sizes(divided["birth_size"].to_numpy(), divided["division_size"].to_numpy(), left)
        draw_histogram(divided["division_size"].to_numpy(), right, label="at division")
    right.set(xlabel="size")
    right.legend(frameon=False)
    label_units(left, unit, unit)
    label_units(right, unit)
    return figure


def draw_panel(name: str, comparison: "Comparison", reading: dict[str, Any], ax: Axes) -> None:
    """One of `panels`."""
    fit, size, time = comparison.best, reading.get("size_unit"), reading.get("time_unit")
    cells = fit._observed
    if name == "sizes":
        draw_sizes(cells.born[cells.divided], cells.last[cells.divided], ax)
        label_units(ax, size, size)
    elif name == "hazard":
        label_units(draw_hazard(fit, ax), time if fit.control == "timer" else size)
    elif name == "rate":
        x = np.linspace(np.quantile(cells.born, 0.1), np.quantile(cells.last[cells.divided], 0.995), 300)
        for born in np.quantile(cells.born, [0.5] if fit._size_alone else [0.1, 0.5, 0.9]):
            ax.plot(x, fit.division_rate(x, born), label="any birth size" if fit._size_alone else f"born at {born:.3g}")
        ax.set(xlabel="size", ylabel="division rate B(x) per unit time", ylim=(0, None))
        ax.legend(frameon=False)
        label_units(ax, size, time and f"1/{time}")
    elif name == "residuals":
        chances, levels = comparison.residuals.chances, np.linspace(0, 1, 101)
        thirds = np.array_split(np.argsort(cells.born, kind="stable"), 3)
        for label, rows in zip(("born small", "born medium", "born large"), thirds, strict=True):
            ax.plot(np.quantile(chances[rows], levels), levels, linewidth=1.2, label=label)
        ax.plot([0, 1], [0, 1], "k:", linewidth=1)
        ax.set(xlabel="predicted share divided", ylabel="measured share divided")
        ax.legend(frameon=False)
    else:
        draw_histogram(cells.born, ax, label="measured")
        if comparison.births.law is not None:
            draw_law(comparison.births.law, ax, label="predicted")
        ax.set(xlabel="birth size")
        ax.legend(frameon=False)
        label_units(ax, size)


def panels(comparison: "Comparison") -> list[str]:
    """The figures that a comparison has."""
    return ["sizes", "hazard", *["rate"] * (comparison.best._habits.speed is not None), "residuals", "births"]


def comparison_figure(comparisons: dict[Any, "Comparison"], reading: dict[str, Any], title: str) -> Figure:
    """Four figures for each condition."""
    names = ("sizes", "hazard", "residuals", "births")
    figure, axes = new_figure(title, *((2, 2) if len(comparisons) == 1 else (4, len(comparisons))))
    for i, (condition, comparison) in enumerate(comparisons.items()):
        for name, ax in zip(names, axes[4 * i :], strict=False):
            draw_panel(name, comparison, reading, ax)
        axes[4 * i].set_title("" if condition is None else str(condition)[:50], parse_math=False)
    return figure
