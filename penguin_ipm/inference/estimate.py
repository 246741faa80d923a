"""The result of an optimisation: estimates, standard errors and a status for every number."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from penguin_ipm.core.model import Array, Quantity, Scale, Values
from penguin_ipm.inference.layout import Inputs, Layout
from penguin_ipm.inference.optimise.scan import Scan, scanned_entries
from penguin_ipm.inference.profiles import Profile

GRADIENT_TOLERANCE = 1e-4
INTERVAL_LEVEL = 0.95
COLUMNS = ["parameter", "index", "estimate", "se", "lower", "upper", "status"]
Interval = tuple[np.ndarray, np.ndarray]


class Reported(NamedTuple):
    """Flat arrays for one parameter or derived quantity. `se` is NaN where it would mean nothing."""

    value: np.ndarray
    se: np.ndarray
    status: np.ndarray


class Route(NamedTuple):
    """How a fit was computed."""

    optimiser: str | None = None
    hessian: str | None = None  # of the random effects: dense or sparse
    was_widened: bool = False  # a sparse pattern lacked entries that were zero at the start


class Link(NamedTuple):
    """A scale on which an interval is formed: the way there, its slope, and the way back."""

    forward: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    back: Callable[[Array], Array]


LINKS: dict[Scale, Link] = {
    "identity": Link(np.positive, np.ones_like, np.positive),
    "log": Link(np.log, np.reciprocal, np.exp),
    "logit": Link(logit, lambda value: 1 / (value * (1 - value)), expit),
    "correlation": Link(np.arctanh, lambda value: 1 / (1 - value**2), np.tanh),
}


def interval(value: np.ndarray, se: np.ndarray, scale: Scale, level: float) -> Interval:
    """A Wald interval, formed on the given scale and carried back."""
    link = LINKS[scale]
    with np.errstate(all="ignore"):
        centre, reach = link.forward(value), ndtri(0.5 + level / 2) * se * link.slope(value)
        return link.back(centre - reach), link.back(centre + reach)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Where a fit ended. `value` is the marginal objective if effects were integrated out, else the joint.

    `variances` are of the whole vector `x`. `covariance` covers it too, or with very many effects only its leading
    entries. Like TMB's, they carry the uncertainty of the outer parameters into the random effects. They treat
    parameters at a bound as known.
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
    variances: np.ndarray
    n_parameters: int
    reported: dict[str, Reported]
    scan: Scan | None
    is_fitted: bool = True  # false if a point was only scored
    settled: bool = True  # false if weights that are estimated between fits kept changing
    is_flat: np.ndarray | None = None  # the outer entries along which the objective has no curvature
    route: Route = field(default_factory=Route)
    # Only a restricted fit has these: each quantity's interval at any level, and the variances' profiles by position.
    intervals: Mapping[str, Callable[[float], Interval]] = field(default_factory=dict)
    profiles: Mapping[int, Profile] = field(default_factory=dict)

    @property
    def restricted(self) -> bool:
        return bool(self.intervals)

    @property
    def scanned(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Each scanned variance's position, its grid, and the marginal objective there."""
        return list(zip(scanned_entries(self.layout), self.scan.grid, self.scan.value)) if self.scan else []

    @property
    def own_covariance(self) -> np.ndarray:
        """The covariance of the parameters' entries, on their own scale."""
        return self.layout.on_own_scale(self.layout.on_own_scale(self.covariance).T)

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
            if self.restricted:
                low, high = np.where(np.isnan(se) & (status != "at_bound"), np.nan, self.intervals[name](level))
                ends = (low, high)
            elif p := parameters.get(name):
                ends = interval(value, se, "log" if p.variance and not p.is_correlation else "identity", level)
                ends = (np.maximum(ends[0], p.lower), np.minimum(ends[1], p.upper))
            else:
                ends = interval(value, se, self.layout.model.quantities.get(name, Quantity()).scale, level)
            columns.append(([name] * len(value), self.layout.labels(name, len(value)), value, se, *ends, status))
        return {column: np.array(list(chain(*parts))) for column, parts in zip(COLUMNS, zip(*columns))}

    def table(self, level: float = INTERVAL_LEVEL) -> pd.DataFrame:
        return pd.DataFrame(self.columns(level))
