"""All that the rest of the engine asks of Laplace's approximation, however its linear algebra is done.

With θ the outer parameters, û(θ) the minimum of the joint objective f over the m random effects, and
H = ∂²f/∂u² there, the marginal objective is f + ½ ln det H − (m/2) ln 2π.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from penguin_ipm.core.model import Array
from penguin_ipm.inference.layout import Inputs
from penguin_ipm.inference.optimise.newton import Limits, Point

INNER_TOLERANCE = 1e-16


class Effects(NamedTuple):
    """The inner solution: û, dû/dθ, and H in whatever form its `Laplace` keeps it."""

    mode: Array
    sensitivity: Array
    curvature: Any = None


class Leg(NamedTuple):
    """One descent of the marginal objective, from `theta` within a box. `near` predicts û there."""

    theta: Array
    near: Effects
    lower: Array
    upper: Array
    inputs: Inputs
    limits: Limits
    learnt: Array  # the log-determinant's curvature, as far as earlier legs have shown it
    tolerance: float = INNER_TOLERANCE
    wants_hessian: bool = True


class Reached(NamedTuple):
    """The point's `extra` is its `Effects`, and its `rest_gradient` is the log-determinant's."""

    point: Point
    learnt: Array
    evaluations: Array


class Conditional(Protocol):
    """The covariance H⁻¹ of the random effects, given θ."""

    def times(self, columns: np.ndarray) -> np.ndarray: ...

    def between(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Single entries. All of the diagonal is there, but others may be NaN."""


class Unknown:
    """The `Conditional` of a fit that failed."""

    def times(self, columns: np.ndarray) -> np.ndarray:
        return np.full(columns.shape, np.nan)

    def between(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.full(len(rows), np.nan)


class Laplace(Protocol):
    final_gradient: float  # how small its gradient can be made
    probe: float  # the relative step over which that gradient can be differenced

    def prepare(self, leg: Leg) -> None:
        """Compile for legs like this one."""

    def descend(self, leg: Leg) -> Reached: ...

    def conditional(self, effects: Effects) -> Conditional: ...
