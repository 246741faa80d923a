"""Draws the figures that models and analyses describe.

Every panel has a cell of one size, so that the page can cut a figure into panels and stack them on a phone.
"""

import io
import re
import textwrap
from typing import Any

import numpy as np
from matplotlib import figure, ticker
from matplotlib.axes import Axes

from penguin_ipm.core.display import Figure, Layer, Panel
from penguin_ipm.report import diagram

CELL = (5.0, 3.6)  # inches
DPI = 130
MANY = 8  # categories
# Black for data, then Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#1a1a1a", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8c6d31", "#777777"]


class _Figure(figure.Figure):
    def _repr_png_(self) -> bytes:
        """Shows in Jupyter even if pyplot was never imported."""
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=90)
        return stream.getvalue()


def _text(text: str, width: int = 60, lines: int = 3) -> str:
    """Text that matplotlib will not read as mathematics."""
    return textwrap.fill(text.replace("`", ""), width, max_lines=lines, placeholder="…").replace("$", r"\$")


def _draw_layer(axes: Axes, layer: Layer) -> Any:
    x, y, low, high, size = (
        np.array(part, dtype=float) for part in (layer.x, layer.y, layer.low, layer.high, layer.size)
    )
    colour = COLOURS[layer.colour and 1 + (layer.colour - 1) % (len(COLOURS) - 1)]
    match layer.mark:
        case "line" | "dashed":
            return axes.plot(x, y, "--" if layer.mark == "dashed" else "-", color=colour, linewidth=1.6)[0]
        case "nodes":
            return diagram.draw_nodes(axes, layer)
        case "arrows":
            return diagram.draw_arrows(axes, layer, colour)
        case "trace":
            return axes.plot(x, y, color=colour, linewidth=0.6, alpha=0.8)[0]
        case "points" | "rings":
            face = colour if layer.mark == "points" else "none"
            return axes.plot(x, y, "o", color=colour, markerfacecolor=face, markersize=4, zorder=3)[0]
        case "band":
            return axes.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        case "intervals":
            axes.vlines(x, low, high, color=colour, linewidth=1.2)
            return axes.plot(x, y, "o", color=colour, markersize=4)[0]
        case "bars":
            width = 0.7 * (np.min(np.diff(np.unique(x))) if len(np.unique(x)) > 1 else 1)
            edges = np.ravel([x - width / 2, x - width / 2, x + width / 2, x + width / 2], "F")
            return axes.fill_between(edges, np.ravel([0 * x, y, y, 0 * x], "F"), color=colour, linewidth=0)
        case "bubbles":
            area = 130 * np.nan_to_num(size) / max(np.nanmax(size, initial=0), 1e-300)
            return axes.scatter(x, y, area, color=colour, alpha=0.55, linewidths=0)
    style: Any = {
        "color": "#777777",
        "linewidth": 0.8,
        "linestyle": "--" if layer.label or layer.mark == "vline" else "-",
    }
    return axes.axhline(y[0], **style) if layer.mark == "hline" else axes.axvline(x[0], **style)


def _is_crowded(panel: Panel) -> bool:
    """Whether the names of its categories must be slanted, since they would touch or be broken within a word."""
    longest = max((len(word) for name in panel.categories for word in re.split(r"[ -]", name)), default=0)
    return len(panel.categories) > MANY or longest * len(panel.categories) > 56


def _draw_panel(axes: Axes, panel: Panel) -> None:
    drawn = [(layer.label, _draw_layer(axes, layer)) for layer in panel.layers]
    keys = {_text(label, 34): artist for label, artist in drawn if label}
    axes.set_xlabel(_text(panel.x_label), fontsize=9.5)
    axes.set_ylabel(_text(panel.y_label, 40), fontsize=9.5)
    axes.tick_params(labelsize=8.5)
    axes.spines[["top", "right"]].set_visible(False)
    if panel.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,g}"))
    if panel.categories:
        many = _is_crowded(panel)
        labels = [
            _text(name, 24, 2 if len(panel.categories) <= 12 else 1)
            if many
            else _text(name, 56 // len(panel.categories), 4)
            for name in panel.categories
        ]
        every = -(-len(labels) // 24)
        axes.set_xticks(
            range(0, len(labels), every),
            labels[::every],
            rotation=50 * many,
            ha="right" if many else "center",
            fontsize=7.5,
        )
        axes.set_xlim(-0.6, len(labels) - 0.4)
    elif not panel.log_x:
        whole = all(value is None or value % 1 == 0 for layer in panel.layers for value in layer.x)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
        axes.ticklabel_format(axis="x", useOffset=False)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.ticklabel_format(axis="y", useOffset=False)
    if panel.y_range[0] is not None:
        axes.update_datalim([(0, panel.y_range[0])], updatex=False)
        axes.autoscale_view()
    axes.set_ylim(*panel.y_range)
    if panel.right_axis:
        label, unit = panel.right_axis
        right = axes.secondary_yaxis("right", (lambda y: np.multiply(y, unit), lambda y: np.divide(y, unit)))
        right.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        right.tick_params(labelsize=8.5)
        right.set_ylabel(_text(label), fontsize=9.5)
    if keys:
        axes.legend(
            list(keys.values()),
            list(keys),
            loc="lower left",
            bbox_to_anchor=(-0.02, 1),
            ncols=3 if len(keys) < 7 else 4,
            frameon=False,
            fontsize=8 if len(keys) < 4 else 7,
            handlelength=1.3,
            columnspacing=1,
            borderaxespad=0,
            labelspacing=0.1,
        )


def grid(spec: Figure) -> tuple[int, int]:
    """Rows and columns."""
    columns = max(min(spec.columns, len(spec.panels)), 1)
    return max(-(-len(spec.panels) // columns), 1), columns


def draw(spec: Figure, stamp: str = "") -> figure.Figure:
    """`stamp` is written on every panel, so that a figure copied elsewhere keeps its warning."""
    rows, columns = grid(spec)
    drawn = _Figure(figsize=(CELL[0] * columns, CELL[1] * rows), dpi=DPI)
    for i, panel in enumerate(spec.panels):
        row, column = divmod(i, columns)
        width = 0.72 if panel.right_axis else 0.81
        is_wrapped = max(map(len, panel.categories), default=0) > 24
        bottom = 0.32 if _is_crowded(panel) else 0.24 if is_wrapped else 0.18  # room for the names
        box = ((column + 0.15) / columns, (rows - 1 - row + bottom) / rows, width / columns, (0.83 - bottom) / rows)
        _draw_panel(drawn.add_axes(box), panel)
        left, foot = (column + 0.02) / columns, (rows - 1 - row) / rows
        drawn.text(
            left, foot + 0.96 / rows, _text(panel.title or spec.title, 58, 1), size=10, weight="bold", va="center"
        )
        drawn.text(left, foot + 0.01 / rows, stamp, size=7, color="#b00020")
    return drawn
