"""A whole fit: scan the variances, optimise, and take the curvature.

Each step yields the legs that it needs. All legs are one compiled program, whose starts, bounds and data are
arguments, so the model's derivatives are compiled once. Whoever runs the steps may run many fits' legs together.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from penguin_ipm.core.model import Array, T
from penguin_ipm.inference.laplace.interface import Effects, Laplace, Leg, Reached
from penguin_ipm.inference.layout import Layout, Task
from penguin_ipm.inference.optimise.newton import Limits, Point
from penguin_ipm.inference.optimise.scan import Scan, Steps, into_best_valley, leg_from, scan_variances

FINAL_EVALUATIONS = 500


class Solution(NamedTuple):
    """The end of a fit. `value` is infinite if the objective could not be evaluated at the start."""

    x: Array
    value: Array
    gradient: Array
    hessian: Array
    effects: Effects
    scan: Scan


def whole_fit(layout: Layout, laplace: Laplace, task: Task) -> Steps[Solution]:
    final = leg_from(layout, task, task.start, Limits(laplace.final_gradient, 0.0, FINAL_EVALUATIONS))
    scan, solved = yield from scan_variances(layout, task)
    if np.isfinite(scan.value).any():
        point, learnt, _ = yield into_best_valley(layout, task, scan, solved)
        final = _from_point(final, point)._replace(learnt=learnt) if np.isfinite(point.value) else final
    point, _, _ = yield final
    hessian = yield from _curvature(layout, laplace.probe, _from_point(final, point), point)
    return Solution(np.append(point.x, point.extra.mode), point.value, point.gradient, hessian, point.extra, scan)


def _from_point(leg: Leg, point: Point) -> Leg:
    return leg._replace(theta=point.x, near=point.extra)


def _curvature(layout: Layout, probe: float, leg: Leg, point: Point) -> Steps[np.ndarray]:
    """A point's Hessian lacks the log-determinant's part, which comes from differences of its gradient."""
    if not layout.n_inner:
        return np.asarray(point.hessian)
    rest, once = np.full(point.hessian.shape, np.nan), leg._replace(limits=Limits(0.0, 0.0, 1), wants_hessian=False)
    steps = np.diag(layout.small_steps(point.x, probe))
    for i in np.flatnonzero((leg.lower < leg.upper) & np.isfinite(point.value)):
        moved, _, _ = yield once._replace(lower=point.x + steps[i], upper=point.x + steps[i])
        if np.isfinite(moved.value):
            rest[i] = (moved.rest_gradient - point.rest_gradient) / steps[i, i]
    return np.asarray(point.hessian + 0.5 * (rest + rest.T))


def run_together(fits: Sequence[Steps[T]], descend: Callable[[list[Leg]], Iterable[Reached]]) -> list[T]:
    """Take each fit's next leg, all at once, until every fit has ended."""
    ended: dict[int, T] = {}
    latest: dict[int, Any] = dict.fromkeys(range(len(fits)))
    while latest:
        legs = {}
        for i, reached in latest.items():
            try:
                legs[i] = fits[i].send(reached)
            except StopIteration as end:
                ended[i] = end.value
        latest = dict(zip(legs, descend(list(legs.values())))) if legs else {}
    return [ended[i] for i in range(len(fits))]
