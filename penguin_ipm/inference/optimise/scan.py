"""The scan of each variance across its range, which finds the valley that a fit should descend."""

from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from penguin_ipm.core.model import Array, T
from penguin_ipm.inference.laplace.interface import Effects, Leg, Reached
from penguin_ipm.inference.layout import Layout, Task
from penguin_ipm.inference.optimise.newton import Limits, steepest

SCAN_LIMITS = Limits(gradient=1e-3, decrease=1e-4, evaluations=150)
SCAN_INNER_TOLERANCE = 1e-11
HOPELESS = 25.0  # a scan climbs no further once it is this far above its best value
SHALLOW = 0.005  # a change of slope between grid points that is no more than this may be rounding error
ADRIFT = 1e3  # a scan point with a gradient this large was not solved, so its slope marks no minimum

Steps = Generator[Leg, Reached, T]  # yields each leg that it needs, and is sent where that leg ended


class Scan(NamedTuple):
    """The profile of each variance (rows) over its grid (columns). Infinite where there is no value."""

    grid: Array
    value: Array
    slope: Array


def scanned_entries(layout: Layout) -> np.ndarray:
    """Positions of the variances that a fit scans."""
    return np.flatnonzero((layout.is_variance & ~layout.is_correlation)[: layout.n_outer] & (layout.n_inner > 0))


def variance_grid(layout: Layout) -> np.ndarray:
    """Geometric steps across each variance's bounds, beginning on the lower one."""
    entries = scanned_entries(layout)
    grid = np.zeros((len(entries), 14 if len(entries) == 1 else 7))
    for row, i in zip(grid, entries):
        top = layout.upper[i] if np.isfinite(layout.upper[i]) else 30 * max(layout.start[i], 0.1)
        row[:] = np.geomspace(max(layout.lower[i], top / 500), top, len(row))
        row[0] = max(layout.lower[i], 0.0)
    return grid


def leg_from(layout: Layout, task: Task, x: np.ndarray, limits: Limits) -> Leg:
    """From a whole vector, within the task's bounds."""
    n = layout.n_outer
    near = Effects(x[n:], np.zeros((layout.n_inner, n)))
    return Leg(x[:n], near, task.lower[:n], task.upper[:n], task.inputs, limits, np.zeros((n, n)))


def _within(layout: Layout, task: Task, x: np.ndarray, entry: int, low: float, high: float) -> Leg:
    leg, here = leg_from(layout, task, x, SCAN_LIMITS), np.arange(layout.n_outer) == entry
    lower, upper = np.where(here, low, leg.lower), np.where(here, high, leg.upper)
    return leg._replace(lower=lower, upper=upper, tolerance=SCAN_INNER_TOLERANCE)


def _is_hopeless(places: np.ndarray, values: np.ndarray, slope: float) -> bool:
    """Whether the last value is far above the best, or is well above it and climbing so that the next will be."""
    rise, ahead = values[-1] - min(values.min(), 1e300), slope * (places[-1] - places[-2])
    return bool(np.isfinite(values).any() and (rise > HOPELESS or (rise > HOPELESS / 2 and rise + ahead > HOPELESS)))


def scan_variances(layout: Layout, task: Task) -> Steps[tuple[Scan, np.ndarray]]:
    """Hold each variance at each point of its grid: from the middle down, then up. Also gives each point's vector."""
    grid = variance_grid(layout)
    scan = Scan(grid, np.full(grid.shape, np.inf), np.zeros(grid.shape))
    solved, middle = np.tile(task.start, (*grid.shape, 1)), grid.shape[1] // 2
    learnt = np.zeros((layout.n_outer,) * 2)
    for entry, places, values, slopes, vectors in zip(scanned_entries(layout), *scan, solved):
        if not (task.scan and task.lower[entry] < task.upper[entry]):
            continue
        for at in [*range(middle, -1, -1), *range(middle + 1, len(places))]:
            before = at - 1 if at > middle else min(at + 1, middle)
            if at > middle and _is_hopeless(places[middle : at + 1], values[middle:at], slopes[before]):
                break
            start = vectors[before] if np.isfinite(values[before]) else task.start
            leg = _within(layout, task, start, entry, places[at], places[at])
            point, learnt, _ = yield leg._replace(learnt=learnt)
            is_adrift = steepest(point.x, point.gradient, leg.lower, leg.upper, np) > ADRIFT
            values[at], slopes[at] = point.value, np.nan if is_adrift else point.gradient[entry]
            vectors[at] = np.append(point.x, point.extra.mode)
            if is_adrift or at == 0:  # curvature learnt on a point that was not solved, or at the far end, misleads
                learnt = np.zeros_like(learnt)
    return scan, solved


@np.errstate(invalid="ignore")
def best_bracket(scan: Scan) -> tuple[Any, Any, float, float]:
    """Choose where to go on from: the lowest interior minimum if there is one, else the lowest point.

    A shallow minimum can hide between two grid points, so each gap is bridged by the cubic that matches the
    values and slopes at its ends. Returns the variance's row, the column to start from, and limits that
    enclose the minimum.
    """
    t, gap = np.linspace(0, 1, 17), np.diff(scan.grid)[..., None]
    left, right = scan.slope[:, :-1, None] * gap, scan.slope[:, 1:, None] * gap
    rise = np.diff(scan.value)[..., None]
    square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
    depth = np.minimum(scan.value[:, :-1], scan.value[:, 1:])[..., None]
    slope = left + t * (2 * square + 3 * t * cube)
    clear = ((left < 0) & (right > 0)) | (
        (slope.min(-1, keepdims=True) < -SHALLOW) & (slope.max(-1, keepdims=True) > SHALLOW)
    )
    turns = clear & (slope[..., :-1] < 0) & (slope[..., 1:] >= 0) & np.isfinite(rise)
    if not turns.any():
        row, column = np.unravel_index(np.argmin(scan.value), scan.value.shape)
        return row, column, -np.inf, np.inf
    row, column, at = np.unravel_index(np.argmin(np.where(turns, depth, np.inf)), turns.shape)
    slope, places = slope[row, column], scan.grid[row, column] + t * gap[row, column]
    before = np.arange(len(t)) <= at
    low, high = np.argmin(np.where(before, slope, np.inf)), np.argmax(np.where(before, -np.inf, slope))
    return row, column + (at >= len(t) // 2), places[low], places[high]


def into_best_valley(layout: Layout, task: Task, scan: Scan, solved: np.ndarray) -> Leg:
    row, column, low, high = best_bracket(scan)
    entry = scanned_entries(layout)[row]
    return _within(layout, task, solved[row, column], entry, max(low, task.lower[entry]), min(high, task.upper[entry]))
