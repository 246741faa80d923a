"""Draws nodes that lie on the unit circle, and arrows between them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from penguin_ipm.core.display import Layer

NODE = 19  # the radius, in points
STRETCH = np.array([1.7, 1.0])
_BACKED = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}


def draw_nodes(axes: Axes, layer: Layer) -> Any:
    places = np.column_stack([layer.x, layer.y]) * STRETCH
    for place, text in zip(places, layer.texts):
        axes.text(place[0], place[1], text.replace("$", ""), ha="center", va="center", size=7.5, zorder=5)
    axes.set(xlim=(-3.2, 3.2), ylim=(-1.75, 1.75), aspect="equal")
    axes.set_axis_off()
    return axes.scatter(places[:, 0], places[:, 1], (2 * NODE) ** 2, "#f1f1f1", edgecolors="#555555", zorder=4)


def _loop(axes: Axes, place: np.ndarray, turn: float, colour: str) -> np.ndarray:
    """An arrow back to its own node, on the side away from the others. Returns the place for its text."""
    angle = np.arctan2(place[1], place[0]) + turn + np.pi * (not place.any()) * (turn < 0)
    outward = np.array([np.cos(angle), np.sin(angle)])
    around = angle + np.linspace(-2.1, 2.1, 30)
    path = place + 0.52 * outward + 0.26 * np.column_stack([np.cos(around), np.sin(around)])
    axes.plot(*path.T, color=colour, linewidth=1.2)
    axes.annotate("", tuple(path[-1]), tuple(path[-3]), arrowprops={"arrowstyle": "-|>", "color": colour})
    return np.asarray(place + 0.82 * outward)


def draw_arrows(axes: Axes, layer: Layer, colour: str) -> Any:
    """Each colour bends by its own amount, so that two arrows between the same nodes stay apart."""
    starts, ends = (np.array(own, dtype=float).T * STRETCH for own in ([layer.x, layer.y], [layer.low, layer.high]))
    bend = 0.22 * layer.colour - 0.04
    for start, end, text in zip(starts, ends, layer.texts):
        if np.allclose(start, end):
            middle = _loop(axes, start, 0.7 if layer.colour == 1 else -0.7, colour)
        else:
            style = {"arrowstyle": "-|>", "color": colour, "connectionstyle": f"arc3,rad={bend}", "linewidth": 1.2}
            axes.annotate("", tuple(end), tuple(start), arrowprops=style | {"shrinkA": NODE, "shrinkB": NODE})
            across = end - start
            middle = (start + end) / 2 + bend / 2 * np.array([across[1], -across[0]])
        axes.text(middle[0], middle[1], text, ha="center", va="center", size=7.5, color=colour, bbox=_BACKED, zorder=6)
    return axes.plot([], [], color=colour)[0]
