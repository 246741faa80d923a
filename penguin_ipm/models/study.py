"""What a model kind gives the rest of the package: a study, which is a config with its data read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from penguin_ipm.core.display import Chapter, Table
from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.models.future import Future
from penguin_ipm.models.observations import Observations
from penguin_ipm.models.results import Results
from penguin_ipm.models.schema import Config
from penguin_ipm.readers.encounters import Encounters

if TYPE_CHECKING:
    from penguin_ipm.models.marked.rates import Rates


class Likelihood(NamedTuple):
    """Present when the objective is a plain negative log-likelihood, divided by `c_hat`, so that AICc applies."""

    sample_size: float
    c_hat: float = 1.0


class Grouping(NamedTuple):
    """A parameter with an entry for each group of years, and the [year, group] matrix in the data that assigns them."""

    parameter: str
    matrix: str
    neighbours_only: bool


class Prior(NamedTuple):
    """For a probability, its beta `shapes` by entry. For a parameter, a `log_factor` on its own prior's density."""

    shapes: tuple[np.ndarray, np.ndarray] | None = None
    log_factor: Callable[[np.ndarray], np.ndarray] | None = None


class Simulated(NamedTuple):
    """A simulated input: its table, and the config section that reads it back, less `file`."""

    table: pd.DataFrame
    section: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Study:
    """A model, with what is needed to describe its inputs and present its results. Nothing is compiled yet."""

    model: Model
    present: Callable[[Results], list[Chapter]]
    overview: list[str] = field(default_factory=list)  # the inputs, a line each
    tables: list[Table] = field(default_factory=list)  # the inputs in detail
    warnings: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)  # what was given and left out, with the reasons
    review: Callable[[Results], list[str]] = lambda results: []  # warnings that depend on the estimates
    likelihood: Likelihood | None = None
    encounters: Encounters | None = None  # as they were fitted
    rates: "Rates | None" = None  # of a model with formulas
    groupings: dict[str, Grouping] = field(default_factory=dict)  # by the config key that lists the groups
    # What the likelihood is of. Runs can be compared only if this is the same.
    observed: dict[str, np.ndarray] = field(default_factory=dict)
    # Labels along the axes of `observed`, as (dimension, its labels or None).
    axes: dict[str, list[tuple[str, Any]]] = field(default_factory=dict)
    weighting: tuple[object, ...] = ()  # whatever else must be the same, such as ĉ
    likelihood_weights: tuple[object, ...] | None = None  # those that matter to LOO, if that is not all of them
    outputs: Callable[[Results], dict[str, pd.DataFrame]] = lambda results: {}  # further tables, by file name
    # Each data set by observation, given the data with any weights that the fit estimated.
    observations: Callable[[Data], list[Observations]] = lambda data: []
    # Priors that are not a parameter's own, by quantity. None is for one that has a fitted distribution instead.
    priors: dict[str, Prior | None] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)  # lines for the verdict
    future: Callable[[pd.DataFrame], Future] | None = None  # from the table of estimates
    simulate_inputs: Callable[[np.random.Generator, Values, Data], dict[str, Simulated]] | None = None

    @property
    def real_animals(self) -> Encounters | None:
        """The encounters with no phantoms, and with any that lack a covariate."""
        return self.rates.pools.as_read if self.rates else self.encounters


class Kind(NamedTuple):
    """A model kind: its config schema, and the function that reads the inputs and builds the study."""

    config: type[Config]
    build: Callable[[Any], Study]


def from_key(
    simulate: Callable[[np.random.Generator, Values, Data], Data],
) -> Callable[[Array, Values, Data], Data]:
    """A simulator that uses NumPy's generator, as `Model.simulate`, which takes a JAX key."""

    def keyed(key: Array, params: Values, data: Data) -> Data:
        bits = key if isinstance(key, np.ndarray) else jax.random.key_data(key)
        return simulate(np.random.default_rng(np.asarray(bits)), params, data)

    return keyed
