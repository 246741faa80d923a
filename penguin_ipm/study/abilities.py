"""What can be done with a study besides fitting it. An analysis asks for the one that it needs, by its type.

Three more are parts in their own right: `Projection`, the `Encounters` that were fitted, and a model's `Rates`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from penguin_ipm.core.model import Data, Values


class Simulation(ABC):
    """New data, for replicates, self-tests, hindcasts and predictive checks."""

    lacking = "This model has no `simulate` function, so it has no replicates. Give Model one."

    @abstractmethod
    def simulate(self, key: np.ndarray, params: Values, data: Data) -> Data: ...

    @abstractmethod
    def series(self, data: Data, simulated: Data) -> dict[str, pd.Series]:
        """The data as series to set beside replicates. `simulated` is any replicate of the model's own data."""

    def new_data(self, rng: np.random.Generator, params: Values, data: Data) -> Data:
        return jax.tree.map(np.asarray, self.simulate(rng.integers(2**32, size=2, dtype=np.uint32), params, data))


class Peeling(ABC):
    """The data as they stood some years earlier, for retrospectives and hindcasts."""

    lacking = "This model has no `peel` function and `years`. Give Model both."

    @abstractmethod
    def peel(self, data: Data, years: int) -> Data: ...


class FreshEffects(NamedTuple):
    """Draws random effects from the prior that is fitted. Without it, simulations keep the fitted ones."""

    draw: Callable[[np.random.Generator, Values, Data], Values]


class Likelihood(NamedTuple):
    """The objective is a plain negative log-likelihood, divided by `c_hat`, so AICc applies."""

    sample_size: float
    c_hat: float


class Grouping(NamedTuple):
    """A parameter with an entry for each group of years, and the [year, group] matrix in the data that assigns them."""

    parameter: str
    matrix: str
    neighbours_only: bool


class YearMerging(NamedTuple):
    """The groups of years that `compare` can search among, by the config key that lists them."""

    groupings: Mapping[str, Grouping]


class Prior(NamedTuple):
    """For a rate, its `shapes` by entry: a beta's, or a gamma's shape and rate. For a parameter, a `log_factor` on
    its own prior's density.
    """

    shapes: tuple[np.ndarray, np.ndarray] | None = None
    log_factor: Callable[[np.ndarray], np.ndarray] | None = None
    family: str = "beta"


@dataclass(frozen=True)
class LeavingOut:
    """The data sets by name, the model's data `without` one of them, and the quantities that they should agree on."""

    names: Sequence[str]
    without: Callable[[Data, str], Data]
    compared: Sequence[str]
    lacking = "Only an integrated model can leave out its data sets in turn. Fit this one again without each."


class OtherPriors(NamedTuple):
    """Priors that are not a parameter's own, by quantity. None is for one that has a fitted distribution instead."""

    by_name: Mapping[str, Prior | None]
