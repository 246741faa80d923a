"""A population beyond its last year."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.parts.life_cycle.dynamics import LifeCycle, Vitals
from penguin_ipm.readers.yearly import SPILL_COLUMNS

MOST_AT_ONCE = 50  # ages times states, up to which all draws are projected together


class Prey(NamedTuple):
    """The fitted years' prey, relative to `maximum`, and the column that it came from."""

    history: np.ndarray
    maximum: float
    column: str


class Future(ABC):
    """A kind says what its later years are like. Draws are parameters with a leading axis."""

    prey: Prey | None = None  # without it, the model goes on under its fitted rates
    takes_spills = False

    def __init__(self, cycle: LifeCycle, model: Model, quantity: str, unit: str, years: np.ndarray) -> None:
        self.cycle, self.data, self.quantity, self.unit, self.years = cycle, model.data, quantity, unit, years
        self.notes: list[str] = []
        self._paths = Compiled(lambda shared, *each: self._over_draws(partial(self._path, *shared), each))
        self._growths = Compiled(lambda data, *each: self._over_draws(partial(self._growth, data), each))

    @abstractmethod
    def chance(self, draws: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
        """Random numbers for [draw, later year]. They do not depend on the prey, so scenarios share them."""

    @abstractmethod
    def ahead(self, p: Values, data: Data, chance: Any, prey: Array, spills: Array) -> tuple[Array, Vitals]:
        """The numbers in the last fitted year, and the vital rates from then on."""

    @abstractmethod
    def typical(self, p: Values, data: Data, prey: Array) -> tuple[Array, Vitals]:
        """Any numbers to start from, and the vital rates of a year with no noise."""

    @abstractmethod
    def size(self, p: Values, numbers: Array, years: Vitals) -> Array:
        """The `quantity` by year."""

    def _over_draws(self, function: Callable[..., Array], each: tuple[Any, ...]) -> Array:
        if self.cycle.born.size <= MOST_AT_ONCE:
            return jax.vmap(function)(*each)
        return lax.map(lambda one: function(*one), each)

    def _path(self, data: Data, spills: Array, p: Values, chance: Any, prey: Array) -> Array:
        last, years = self.ahead(p, data, chance, prey, spills)
        return self.size(p, self.cycle.run(last, years), years)

    def _growth(self, data: Data, p: Values, prey: Array) -> Array:
        return self.cycle.stable(*self.typical(p, data, prey))[1]

    def paths(self, draws: Values, prey: np.ndarray, spills: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        """Sizes [draw, year] from the last fitted year on, given `prey` [draw, later year]."""
        events = spills[SPILL_COLUMNS].to_numpy().T
        return np.asarray(self._paths((self.data, events), draws, self.chance(draws, prey.shape, rng), prey))

    def growth(self, draws: Values, prey: np.ndarray) -> np.ndarray:
        """The yearly growth factor in the long run with no noise, at each draw's prey level."""
        return np.asarray(self._growths(self.data, draws, prey))


class Resampled(Future):
    """Each later year takes all its rates from one of the `usable` fitted years."""

    usable: np.ndarray

    @abstractmethod
    def past(self, p: Values, data: Data) -> tuple[Array, Vitals]:
        """The numbers and the vital rates of the fitted years."""

    def chance(self, draws: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
        return rng.choice(self.usable, shape)

    def ahead(self, p: Values, data: Data, chance: Any, prey: Array, spills: Array) -> tuple[Array, Vitals]:
        numbers, years = self.past(p, data)
        return numbers[-1], jax.tree.map(lambda rate: rate[chance], years)

    def typical(self, p: Values, data: Data, prey: Array) -> tuple[Array, Vitals]:
        numbers, years = self.past(p, data)
        return numbers[-1], jax.tree.map(lambda rate: jnp.mean(rate[self.usable], axis=0), years)


@dataclass(frozen=True)
class Projection:
    """The ability to be projected. `future` takes the table of estimates."""

    future: Callable[[pd.DataFrame], Future]
    lacking = (
        "This run has no population to project. That needs a colony with counts, a production model, or a multistate "
        "model with `population`."
    )
