"""A bounded quasi-Newton descent, for a start or a rescue. The only module that imports jaxopt."""

import warnings

import numpy as np

from penguin_ipm.inference.layout import Inputs, Layout


class QuasiNewton:
    """L-BFGS-B on the joint objective. It needs only gradients, so it is cheap but does not finish the job."""

    def __init__(self, layout: Layout, iterations: int) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # jaxopt says on import that it is unmaintained
            from jaxopt import ScipyBoundedMinimize

        self._is_variance = layout.is_variance
        self._solver = ScipyBoundedMinimize(
            fun=layout.objective, method="L-BFGS-B", maxiter=iterations, options={"maxcor": 30}
        )

    def descend(self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray, inputs: Inputs) -> np.ndarray:
        """A lower point than `start`, or `start` itself. Variances are held, or they would collapse."""
        bounds = (np.where(self._is_variance, start, lower), np.where(self._is_variance, start, upper))
        if np.all(bounds[0] == bounds[1]):
            return start
        x, state = self._solver.run(start, bounds, inputs)
        return np.asarray(x) if np.isfinite(state.fun_val) else start
