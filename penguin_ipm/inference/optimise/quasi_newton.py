"""Bounded quasi-Newton descents. The only module that imports jaxopt."""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

from penguin_ipm.core.model import Array
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.laplace.interface import Laplace, Leg, Reached
from penguin_ipm.inference.layout import Inputs, Layout
from penguin_ipm.inference.optimise.newton import Limits, secant_update

ITERATIONS = 500
HANDOVER = 1e-3  # in standard errors from the minimum, where Newton's steps take over

_Slope = Callable[[np.ndarray], tuple[Array, np.ndarray]]


@cache
def load_solver() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt says on import that it is unmaintained
        from jaxopt import ScipyBoundedMinimize
    return ScipyBoundedMinimize


def _lbfgs(slope: _Slope, start: np.ndarray, first: float, lower: Array, upper: Array, **options: float) -> np.ndarray:
    """A lower point than `start`, whose value is `first`, or `start` itself."""

    def finite(x: np.ndarray) -> tuple[Array, np.ndarray]:
        """Where the objective is not finite, a high value makes the line search step back."""
        value, gradient = slope(np.asarray(x))
        return (value, gradient) if np.isfinite(value + gradient.sum()) else (first + abs(first) + 1, 0 * start)

    solver = load_solver()(
        fun=finite, value_and_grad=True, jit=False, method="L-BFGS-B", maxiter=ITERATIONS, tol=1e-12,
        options={"maxcor": 40} | options,
    )  # fmt: skip
    x, state = solver.run(start, (lower, upper))
    return np.asarray(x) if state.fun_val < first else start


class QuasiNewton:
    """L-BFGS-B on the joint objective. It needs only gradients, so it is cheap but does not finish the job."""

    def __init__(self, layout: Layout) -> None:
        self._is_variance = layout.is_variance
        self.slope = Compiled(jax.value_and_grad(layout.objective))

    def descend(self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, inputs: Inputs) -> np.ndarray:
        """A lower point than `start`, or `start` itself. Variances are held, or they would collapse."""
        lower, upper = np.where(self._is_variance, start, lower), np.where(self._is_variance, start, upper)
        if np.all(lower == upper) or not np.isfinite(first := self.slope(start, inputs)[0]):
            return start
        return _lbfgs(lambda x: self.slope(x, inputs), start, first, lower, upper)


def descend_marginal(laplace: Laplace, scale: np.ndarray, leg: Leg) -> Reached:
    """L-BFGS-B on the marginal objective, in units of its first curvature. Newton's steps give the last digits."""
    if leg.limits.evaluations == 1 or np.all(leg.lower >= leg.upper):
        return laplace.descend(leg)
    once, learnt = leg._replace(limits=Limits(0.0, 0.0, 1)), leg.learnt
    best = laplace.descend(once).point
    if not np.isfinite(best.value):
        return laplace.descend(leg)
    origin, unit = best.x, 1 / np.sqrt(np.maximum(np.abs(np.diag(best.hessian + learnt)), scale**-2))
    level = best.value

    def slope(z: np.ndarray) -> tuple[Array, np.ndarray]:
        nonlocal best, learnt
        theta, new = np.clip(origin + unit * z, leg.lower, leg.upper), best
        if np.any(theta != best.x):
            new = laplace.descend(once._replace(theta=best.x, near=best.extra, lower=theta, upper=theta)).point
        if new.value < best.value:
            learnt, best = secant_update(learnt, new.x - best.x, new.rest_gradient - best.rest_gradient, np), new
        return new.value - level, new.gradient * unit

    with np.errstate(all="ignore"):
        _lbfgs(
            slope, 0 * origin, 0.0, (leg.lower - origin) / unit, (leg.upper - origin) / unit, gtol=HANDOVER, ftol=1e-5
        )
    return laplace.descend(leg._replace(theta=best.x, near=best.extra, learnt=learnt))
