"""The result of an optimisation: estimates, standard errors and a status for every number."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from penguin_ipm.core.model import Quantity, Scale, Values
from penguin_ipm.inference.layout import Inputs, Layout
from penguin_ipm.inference.program import Scan

GRADIENT_TOLERANCE = 1e-4
INTERVAL_LEVEL = 0.95
COLUMNS = ["parameter", "index", "estimate", "se", "lower", "upper", "status"]


class Reported(NamedTuple):
    """Flat arrays for one parameter or derived quantity. `se` is NaN where it would mean nothing."""

    value: np.ndarray
    se: np.ndarray
    status: np.ndarray


def interval(value: np.ndarray, se: np.ndarray, scale: Scale, level: float) -> tuple[np.ndarray, np.ndarray]:
    """A Wald interval, formed on the given scale and carried back."""
    reach = ndtri(0.5 + level / 2) * np.array([-1.0, 1.0])[:, None] * se
    with np.errstate(all="ignore"):
        if scale == "log":
            ends = value * np.exp(reach / value)
        elif scale == "logit":
            ends = expit(logit(value) + reach / (value * (1 - value)))
        elif scale == "correlation":
            ends = np.tanh(np.arctanh(value) + reach / (1 - value**2))
        else:
            ends = value + reach
    return ends[0], ends[1]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a fit ended. `value` is the marginal objective if effects were integrated out, else the joint.

    `covariance` covers the whole vector `x`. Like TMB's, it carries the uncertainty of the outer parameters
    into the random effects. It treats parameters at a bound as known.
    """

    layout: Layout
    inputs: Inputs
    x: np.ndarray
    value: float
    terms: dict[str, float]
    gradient: np.ndarray
    hessian: np.ndarray
    max_gradient: float
    is_minimum: bool
    covariance: np.ndarray
    n_parameters: int
    reported: dict[str, Reported]
    scan: Scan | None
    evaluations: int
    settled: bool = True  # false if weights that are estimated between fits kept changing

    @property
    def converged(self) -> bool:
        return bool(
            np.isfinite(self.value) and self.max_gradient < GRADIENT_TOLERANCE and self.is_minimum and self.settled
        )

    @property
    def params(self) -> Values:
        return self.layout.named(self.x, self.inputs.held)

    def columns(self, level: float = INTERVAL_LEVEL, names: Collection[str] | None = None) -> dict[str, np.ndarray]:
        """One entry for each entry of each parameter and derived quantity, or of those named."""
        parameters = {p.name: p for p in self.layout.model.parameters}
        columns: list[tuple[Any, ...]] = [([],) * len(COLUMNS)]
        for name, (value, se, status) in self.reported.items():
            if names is not None and name not in names:
                continue
            if p := parameters.get(name):
                ends = interval(value, se, "log" if p.variance else "identity", level)
                ends = (np.maximum(ends[0], p.lower), np.minimum(ends[1], p.upper))
            else:
                ends = interval(value, se, self.layout.model.quantities.get(name, Quantity()).scale, level)
            columns.append(([name] * len(value), self.layout.labels(name, len(value)), value, se, *ends, status))
        return {column: np.array([x for part in parts for x in part]) for column, parts in zip(COLUMNS, zip(*columns))}

    def table(self, level: float = INTERVAL_LEVEL) -> pd.DataFrame:
        return pd.DataFrame(self.columns(level))
