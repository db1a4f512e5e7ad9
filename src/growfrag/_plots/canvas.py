"""Figures and axes to draw on."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from growfrag._core.text import printable


def new_figure(title: str, columns: int = 1, rows: int = 1) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, and its axes. The title is plain text, whatever it holds."""
    figure = Figure(figsize=(1.6 + 4.4 * columns, 0.7 + 3.5 * rows), layout="constrained")
    lines = [textwrap.fill(printable(line), 20 + 45 * columns, max_lines=3) for line in title.splitlines()]
    figure.suptitle("\n".join(lines), parse_math=False, fontsize=11)
    return figure, [tidy(figure.add_subplot(rows, columns, i + 1)) for i in range(rows * columns)]


def tidy(ax: Axes | None) -> Axes:
    """`ax`, or pyplot's current axes, without the upper and right frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    ax.spines[["top", "right"]].set_visible(False)
    return ax
