"""A population's fitted years and those after them, for explaining and projecting it."""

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
from penguin_ipm.parts.life_cycle.levers import Changes, Lever, Variables
from penguin_ipm.readers.yearly import SPILL_COLUMNS

MOST_AT_ONCE = 50  # ages times states, up to which all draws are projected together


class Prey(NamedTuple):
    """The fitted years' prey, relative to `maximum`, and the column that it came from."""

    history: np.ndarray
    maximum: float
    column: str


class Paths(NamedTuple):
    """[draw, year], from the last fitted year on."""

    size: Array
    impossible: Values  # by lever: whether an option took it out of its range, so that it was cut back


class Future(ABC):
    """A kind says what its years are like. A `year` is a dictionary with each lever's cells, and whatever else the
    kind needs. Draws are parameters with a leading axis.
    """

    prey: Prey | None = None  # without it, the model goes on under its fitted rates
    takes_spills = False
    is_noisy = False  # whether its numbers stray from what its rates lead one to expect
    first_open = 0  # years after the last fitted one, from which the rates are not yet settled
    levers: dict[str, Lever]
    stages: np.ndarray  # the cells of the numbers that can hold animals
    variables: Variables  # that tell those apart

    def __init__(self, cycle: LifeCycle, model: Model, quantity: str, unit: str, years: np.ndarray) -> None:
        self.cycle, self.data, self.quantity, self.unit, self.years = cycle, model.data, quantity, unit, years
        self.usable = np.arange(len(years) - 1)  # the intervals whose rates are known
        self.notes: list[str] = []
        self._paths = Compiled(lambda shared, *each: self.over_draws(partial(self._path, *shared), each))
        self._growths = Compiled(lambda shared, *each: self.over_draws(partial(self._growth, *shared), each))

    @abstractmethod
    def past(self, p: Values, data: Data) -> tuple[Array, Values]:
        """The numbers at each census, and the fitted years between them."""

    @abstractmethod
    def vitals(self, p: Values, year: Values) -> Vitals: ...

    @abstractmethod
    def size(self, p: Values, numbers: Array, vitals: Vitals) -> Array:
        """The `quantity` in one year."""

    def chance(self, draws: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
        """Random numbers for [draw, later year], which all scenarios share. By default, a fitted year to repeat."""
        return np.pad(rng.choice(self.usable, shape), ((0, 0), (0, 1)), "edge")

    def ahead(self, p: Values, data: Data, chance: Any, prey: Array, spills: Array) -> tuple[Array, Values]:
        """The numbers in the last fitted year, and the years from that one to the last that is projected."""
        numbers, years = self.past(p, data)
        return numbers[-1], {name: own[chance] for name, own in years.items()}

    def given(self, p: Values, data: Data, year: Values, numbers: Array) -> Values:
        """A year of `ahead` with its levers, if those depend on the numbers."""
        return year

    def step(self, numbers: Array, vitals: Vitals, year: Values) -> Array:
        return self.cycle.step(numbers, vitals)

    def average(self, p: Values, data: Data) -> tuple[Array, Values]:
        """The last numbers, and each lever's mean over the fitted years."""
        numbers, years = self.past(p, data)
        return numbers[-1], {name: jnp.mean(years[name][self.usable], axis=0) for name in self.levers}

    def typical(self, p: Values, data: Data, prey: Array) -> tuple[Array, Values]:
        """Any numbers to start from, and a later year with no noise."""
        return self.average(p, data)

    def typical_vitals(
        self, p: Values, data: Data, prey: Array, vitals_of: Callable[[Values], Vitals]
    ) -> tuple[Array, Vitals]:
        numbers, year = self.typical(p, data, prey)
        return numbers, vitals_of(year)

    def causes(self, p: Values, data: Data) -> tuple[Array, Values]:
        """The numbers, and what changes in growth are put down to [interval, class]. Numbers of animals are shares."""
        numbers, years = self.past(p, data)
        totals = jnp.sum(numbers[:-1].reshape(len(numbers) - 1, -1), axis=1, keepdims=True)
        found = {name: own.by_class(years[name]) / totals**own.is_number for name, own in self.levers.items()}
        return numbers, found

    @property
    def cause_labels(self) -> dict[str, list[str]]:
        return {name: own.labels for name, own in self.levers.items()}

    def from_causes(self, p: Values, data: Data, causes: Values) -> Vitals:
        """For one year, and a population of one."""
        return self.vitals(p, self.with_classes(self.average(p, data)[1], causes))

    def with_classes(self, year: Values, values: Values) -> Values:
        changed = {
            name: own.set(year[name], values[name][own.classes])
            for name, own in self.levers.items()
            if own.classes.max() >= 0
        }
        return year | changed

    def over_draws(self, function: Callable[..., Array], each: tuple[Any, ...]) -> Array:
        if self.stages.size <= MOST_AT_ONCE:
            return jax.vmap(function)(*each)
        return lax.map(lambda one: function(*one), each)

    def _path(
        self, data: Data, spills: Array, changes: Changes, p: Values, chance: Any, prey: Array, luck: Array
    ) -> Paths:
        def one_year(numbers: Array, now: tuple[Values, Changes, Array]) -> tuple[Array, Paths]:
            year, change, luck = now
            year = change.applied(self.levers, self.given(p, data, year, numbers), luck < change.chance)
            impossible = {name: ~own.is_possible(year[name]) for name, own in self.levers.items()}
            vitals = self.vitals(p, year | {name: own.clipped(year[name]) for name, own in self.levers.items()})
            following = jnp.maximum(jnp.nan_to_num(self.step(numbers, vitals, year)) + change.added, 0.0)
            return following, Paths(self.size(p, numbers, vitals), impossible)

        last, years = self.ahead(p, data, chance, prey, spills)
        return lax.scan(one_year, last, (years, changes, luck))[1]

    def _growth(self, data: Data, change: Changes, raised: Values, p: Values, prey: Array, factor: Array) -> Array:
        times = {name: own * factor ** raised[name] for name, own in change.times.items()}
        plus = {name: own * factor ** raised[name] for name, own in change.plus.items()}

        def changed(year: Values) -> Vitals:
            year = change._replace(times=times, plus=plus).applied(self.levers, year, change.chance)
            return self.vitals(p, year | {name: own.clipped(year[name]) for name, own in self.levers.items()})

        numbers, vitals = self.typical_vitals(p, data, prey, changed)
        return self.cycle.stable(numbers, vitals._replace(arrivals=None))[1]

    def unchanged(self, years: int, catastrophes: int = 0) -> Changes:
        """For the last fitted year and so many more."""
        return Changes.none(self.levers, self.stages.shape, years + 1, catastrophes)

    def paths(
        self, draws: Values, prey: np.ndarray, spills: pd.DataFrame, rng: np.random.Generator,
        changes: Changes | None = None,
    ) -> Paths:  # fmt: skip
        """`prey` is [draw, later year]."""
        changes, chance = changes or self.unchanged(prey.shape[1]), self.chance(draws, prey.shape, rng)
        luck = rng.random((len(prey), *changes.chance.shape))
        found: Paths = self._paths((self.data, spills[SPILL_COLUMNS].to_numpy().T, changes), draws, chance, prey, luck)
        return found

    def growth(
        self, draws: Values, prey: np.ndarray, changes: Changes | None = None, raised: Values | None = None,
        factor: Array = 1.0,
    ) -> np.ndarray:  # fmt: skip
        """The yearly growth factor in the long run with no noise, at each draw's prey level.

        The last year's `changes` go on for ever. The cells that are `raised` are also multiplied by each draw's factor.
        """
        change = jax.tree.map(lambda own: own[-2], changes or self.unchanged(1))
        cells = {name: np.zeros(own.classes.shape) + (raised or {}).get(name, 0.0) for name, own in self.levers.items()}
        return np.asarray(self._growths((self.data, change, cells), draws, prey, factor + 0 * prey))


@dataclass(frozen=True)
class Projection:
    """The ability to be projected. `future` takes the table of estimates."""

    future: Callable[[pd.DataFrame], Future]
    lacking = (
        "This run has no population to project or explain. That needs a colony with counts, a production or an "
        "integrated model, or a multistate model with `population`."
    )
