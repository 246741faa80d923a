"""A bounded quasi-Newton descent, for a start or a rescue. The only module that imports jaxopt."""

import warnings

import jax
import numpy as np

from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.layout import Inputs, Layout

ITERATIONS = 500


class QuasiNewton:
    """L-BFGS-B on the joint objective. It needs only gradients, so it is cheap but does not finish the job."""

    def __init__(self, layout: Layout) -> None:
        self._is_variance = layout.is_variance
        self.slope = Compiled(jax.value_and_grad(layout.objective))

    def descend(self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, inputs: Inputs) -> np.ndarray:
        """A lower point than `start`, or `start` itself. Variances are held, or they would collapse."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt says on import that it is unmaintained
            from jaxopt import ScipyBoundedMinimize

        bounds = (np.where(self._is_variance, start, lower), np.where(self._is_variance, start, upper))
        if np.all(bounds[0] == bounds[1]) or not np.isfinite(first := self.slope(start, inputs)[0]):
            return start

        def slope(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Where the objective is not finite, a high value makes the line search step back."""
            value, gradient = self.slope(np.asarray(x), inputs)
            return (value, gradient) if np.isfinite(value + gradient.sum()) else (first + abs(first) + 1, 0 * start)

        solver = ScipyBoundedMinimize(
            fun=slope, value_and_grad=True, jit=False, method="L-BFGS-B", maxiter=ITERATIONS, tol=1e-12,
            options={"maxcor": 40},
        )  # fmt: skip
        x, state = solver.run(start, bounds)
        return np.asarray(x) if state.fun_val < first else start
