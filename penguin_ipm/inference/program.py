"""A whole fit as one traceable program: scan the variances, optimise, and measure the curvature.

The program is a loop over legs. Each leg is a Newton solve with its own start, bounds and limits, so the
derivatives of the model are compiled once. Starts, bounds and data are arguments: a profile point, a
jittered start or a simulated replicate runs the same compiled program.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core.model import Array
from penguin_ipm.inference import laplace
from penguin_ipm.inference.layout import Inputs, Layout
from penguin_ipm.inference.newton import Limits, Point, free_gradient, minimise, select

SCAN_LIMITS = Limits(gradient=1e-3, decrease=1e-4, evaluations=150)
FINAL_LIMITS = Limits(gradient=1e-7, decrease=0.0, evaluations=500)
SCAN_INNER_TOLERANCE = 1e-11
HOPELESS = 25.0  # a scan climbs no further once it is this far above its best value
SHALLOW = 0.005  # a change of slope between grid points that is no more than this may be rounding error
ADRIFT = 1e3  # a scan point with a gradient this large was not solved, so its slope marks no minimum
PROBE = 1e-6
DIFFERENCE = 1e-4
BLOCK_ELEMENTS = 2_000_000


class Task(NamedTuple):
    """One fit. An entry with equal bounds is pinned; `scan` off starts the variances where they are."""

    start: Array
    lower: Array
    upper: Array
    inputs: Inputs
    scan: Array


class Scan(NamedTuple):
    """The profile of each variance (rows) over its grid (columns). Infinite where there is no value."""

    grid: Array
    value: Array
    slope: Array


class Solution(NamedTuple):
    """The end of a fit. `value` is infinite if the objective could not be evaluated at the start."""

    x: Array
    value: Array
    gradient: Array
    hessian: Array
    effects: laplace.Effects | None
    scan: Scan
    evaluations: Array


class _Carry(NamedTuple):
    point: Point  # the latest solve, other than a probe
    learnt: Array
    scanned: Array  # θ and û at each grid point
    value: Array
    slope: Array
    probes: Array
    evaluations: Array


def typical_range(lower: Array, upper: Array) -> Array:
    """The unit in which a parameter's steps are damped: its range, up to one."""
    return np.where(upper > lower, np.minimum(upper - lower, 1.0), 1.0)


def data_size(layout: Layout) -> int:
    return sum(np.size(leaf) for leaf in jax.tree.leaves(layout.inputs.data))


def block_width(layout: Layout) -> int:
    """How many derivative directions to take at once, so that memory stays bounded on large data."""
    return max(4, BLOCK_ELEMENTS // max(data_size(layout), 1))


def scanned_entries(layout: Layout) -> np.ndarray:
    """Positions of the variances that a fit scans."""
    return np.flatnonzero(layout.is_variance[: layout.n_outer] & (layout.n_inner > 0))


def variance_grid(layout: Layout) -> np.ndarray:
    """Geometric steps across each variance's bounds, beginning on the lower one."""
    entries = scanned_entries(layout)
    grid = np.zeros((len(entries), 14 if len(entries) == 1 else 7))
    for row, i in zip(grid, entries):
        top = layout.upper[i] if np.isfinite(layout.upper[i]) else 30 * max(layout.start[i], 0.1)
        row[:] = np.geomspace(max(layout.lower[i], top / 500), top, len(row))
        row[0] = max(layout.lower[i], 0.0)
    return grid


def _best_bracket(scan: Scan) -> tuple[Array, Array, Array, Array]:
    """Choose where to go on from: the lowest interior minimum if there is one, else the lowest point.

    A shallow minimum can hide between two grid points, so each gap is bridged by the cubic that matches the
    values and slopes at its ends. Returns the variance's row, the column to start from, and limits that
    enclose the minimum.
    """
    t, gap = np.linspace(0, 1, 17), jnp.diff(scan.grid)[..., None]
    left, right = scan.slope[:, :-1, None] * gap, scan.slope[:, 1:, None] * gap
    rise = jnp.diff(scan.value)[..., None]
    square, cube = 3 * rise - 2 * left - right, left + right - 2 * rise
    depth = jnp.minimum(scan.value[:, :-1], scan.value[:, 1:])[..., None]
    slope = left + t * (2 * square + 3 * t * cube)
    clear = ((left < 0) & (right > 0)) | (
        (slope.min(-1, keepdims=True) < -SHALLOW) & (slope.max(-1, keepdims=True) > SHALLOW)
    )
    turns = clear & (slope[..., :-1] < 0) & (slope[..., 1:] >= 0) & jnp.isfinite(rise)
    row, column, at = jnp.unravel_index(jnp.argmin(jnp.where(turns, depth, jnp.inf)), turns.shape)
    slope, places = slope[row, column], scan.grid[row, column] + t * gap[row, column]
    before = np.arange(len(t)) <= at
    low, high = jnp.argmin(jnp.where(before, slope, jnp.inf)), jnp.argmax(jnp.where(before, -jnp.inf, slope))
    interior = (row, column + (at >= len(t) // 2), places[low], places[high])
    lowest = (*jnp.divmod(jnp.argmin(scan.value), scan.value.shape[1]), -jnp.inf, jnp.inf)
    return select(jnp.any(turns), interior, lowest)


def solve(layout: Layout, by_differences: bool, task: Task) -> Solution:
    """Run a fit from start to finish. `by_differences` chooses `laplace.marginal_by_differences`."""
    n, width = layout.n_outer, block_width(layout)
    lower, upper = task.lower[:n], task.upper[:n]
    scale = typical_range(layout.lower[:n], layout.upper[:n])
    start = laplace.blank_point(task.start[:n], task.start[n:])

    def f(x: Array) -> Array:
        return layout.objective(x, task.inputs)

    def apart(theta: Array, u: Array) -> Array:
        return layout.objective(theta, task.inputs, u)

    if layout.n_inner == 0:
        point, _, count = minimise(lambda x, _: laplace.joint(f, x, width), start, lower, upper, scale, FINAL_LIMITS)
        nothing = jnp.zeros((0, 0))
        return Solution(point.x, point.value, point.gradient, point.hessian, None, Scan(*[nothing] * 3), count)

    entries, grid = jnp.asarray(scanned_entries(layout)), jnp.asarray(variance_grid(layout))
    columns, n_scan = grid.shape[1], grid.size
    middle = columns // 2
    order = jnp.asarray([*range(middle, -1, -1), *range(middle + 1, columns)])
    final_limits = FINAL_LIMITS._replace(gradient=1e-6) if by_differences else FINAL_LIMITS
    final_leg = n_scan + 1  # after the scan and the bracketed solve; then one probe a parameter

    def cell(leg: Array) -> tuple[Array, Array]:
        return jnp.minimum(leg // columns, len(entries) - 1), order[leg % columns]

    def resume(z: Array) -> Point:
        return laplace.blank_point(z[:n], z[n:])

    def small_step(x: Array, share: float) -> Array:
        size = share * jnp.maximum(jnp.abs(x), 0.1 * scale)
        return jnp.where(x + 2 * size > layout.upper[:n], -size, size)

    def probe_step(x: Array) -> Array:
        return small_step(x, 10 * DIFFERENCE if by_differences else PROBE)

    def marginal(x: Array, near: Point, tolerance: Array, whole: Array) -> Point:
        if by_differences:
            return laplace.marginal_by_differences(apart, x, near, width, tolerance, whole, small_step(x, DIFFERENCE))
        return laplace.marginal(apart, x, near, width, tolerance, whole)

    def plan(leg: Array, c: _Carry) -> tuple[Point, Array, Array, Limits]:
        """The start, bounds and limits of a leg."""
        probe = c.point.x + jnp.where(jnp.arange(n) == leg - final_leg - 1, probe_step(c.point.x), 0.0)
        is_free = jnp.any((jnp.arange(n) == leg - final_leg - 1) & (lower < upper))
        once = Limits(0.0, 0.0, (jnp.isfinite(c.point.value) & is_free).astype(int))
        latest = select(jnp.isfinite(c.point.value), c.point, start)
        chosen = select(leg > final_leg, (c.point, probe, probe, once), (latest, lower, upper, final_limits))
        if n_scan == 0:
            return chosen

        row, column, low, high = _best_bracket(Scan(grid, c.value, c.slope))
        here = jnp.arange(n) == entries[row]
        found = jnp.any(jnp.isfinite(c.value))
        bracketed = (
            resume(c.scanned[row, column]),
            jnp.where(here, jnp.maximum(lower, low), lower),
            jnp.where(here, jnp.minimum(upper, high), upper),
            SCAN_LIMITS._replace(evaluations=found * SCAN_LIMITS.evaluations),
        )

        row, column = cell(leg)
        here, rising = jnp.arange(n) == entries[row], column > middle
        previous = jnp.where(rising, column - 1, jnp.minimum(column + 1, middle))
        known = jnp.isfinite(c.value[row, previous])
        hopeless = rising & known & (c.value[row, previous] > jnp.min(c.value[row, middle:]) + HOPELESS)
        abandoned = rising & ~known & jnp.any(jnp.isfinite(c.value[row, middle:]))
        wanted = task.scan & (lower < upper)[entries[row]] & ~hopeless & ~abandoned
        pinned = (
            resume(jnp.where(known, c.scanned[row, previous], task.start)),
            jnp.where(here, grid[row, column], lower),
            jnp.where(here, grid[row, column], upper),
            SCAN_LIMITS._replace(evaluations=wanted * SCAN_LIMITS.evaluations),
        )
        return select(leg < n_scan, pinned, select(leg == n_scan, bracketed, chosen))

    def run_leg(leg: Array, c: _Carry) -> _Carry:
        begin, low, high, limits = plan(leg, c)
        tolerance = jnp.where(leg < final_leg, SCAN_INNER_TOLERANCE, laplace.INNER_TOLERANCE)
        point, learnt, count = minimise(
            lambda x, near: marginal(x, near, tolerance, leg <= final_leg),
            begin,
            low,
            high,
            scale,
            limits,
            c.learnt,
        )
        change = jnp.where(jnp.isfinite(point.value), point.rest_gradient - c.point.rest_gradient, jnp.nan)
        probing = (jnp.arange(n) == leg - final_leg - 1)[:, None]
        c = c._replace(
            point=select(leg > final_leg, c.point, point),
            learnt=learnt,
            probes=jnp.where(probing, change[None, :] / probe_step(c.point.x)[:, None], c.probes),
            evaluations=c.evaluations + count,
        )
        if n_scan == 0:
            return c
        at = cell(leg)
        adrift = (
            jnp.max(jnp.abs(jnp.where(low < high, free_gradient(point.x, point.gradient, low, high), 0.0))) > ADRIFT
        )
        recorded = c._replace(
            scanned=c.scanned.at[at].set(jnp.concatenate([point.x, point.extra.mode])),
            value=c.value.at[at].set(point.value),
            # Curvature learnt on a point that was not solved, or at the far end of the scan, would mislead.
            learnt=jnp.where(adrift | (at[1] == 0) | (leg == n_scan - 1), 0.0, learnt),
            slope=c.slope.at[at].set(jnp.where(adrift, jnp.nan, point.gradient[entries[at[0]]])),
        )
        return select(leg < n_scan, recorded, c)

    c = _Carry(
        point=start._replace(value=jnp.array(jnp.inf, float)),
        learnt=jnp.zeros((n, n)),
        scanned=jnp.zeros((*grid.shape, layout.size)),
        value=jnp.full(grid.shape, jnp.inf, float),
        slope=jnp.zeros(grid.shape),
        probes=jnp.zeros((n, n)),
        evaluations=jnp.array(0),
    )
    c = lax.fori_loop(0 if n_scan else final_leg, final_leg + 1 + n, run_leg, c)
    point = c.point
    return Solution(
        x=jnp.concatenate([point.x, point.extra.mode]),
        value=point.value,
        gradient=point.gradient,
        hessian=point.hessian + 0.5 * (c.probes + c.probes.T),
        effects=point.extra,
        scan=Scan(grid, c.value, c.slope),
        evaluations=c.evaluations,
    )
