"""A population by group, age and state, as further pools of animals after those that are marked."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.life_cycle import config
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rate import about
from penguin_ipm.parts.rates.review import check_condition
from penguin_ipm.parts.rates.rows import Variable, where


class ByAgeAndState(ABC):
    """`groups` are counted apart. They are the `pool_groups`, unless they are the levels of a state."""

    built_in: tuple[str, ...] = ()  # variables that `like` may give, besides the animals' covariates
    years: np.ndarray
    intervals: slice  # of the pools' own, those that it lives through
    counted: np.ndarray  # [age, state]
    possible: np.ndarray  # [age, state]: where animals can be

    def __init__(
        self, options: config.Population, cycle: Cycle, groups: Sequence[str], plus: int, first_row: int
    ) -> None:
        self.options, self.cycle, self.states = options, cycle, cycle.states
        self.groups = self.pool_groups = list(groups)
        self.ages = np.arange(plus + 1)
        self.rows = first_row + np.arange(len(groups) * len(self.ages)).reshape(len(groups), -1)
        self.born_as = {factor: levels[0] for factor, levels in self.states.factors.items()} | options.born
        self.born = 1.0 * np.outer(self.ages == 0, self.states.having(self.born_as))
        self.arriving = np.zeros(self.born.shape, dtype=bool)  # where immigrants enter
        self.here = self.states.having({"present": "here"} if "present" in self.states.factors else {})

    @abstractmethod
    def numbers(self, p: Values, data: Data) -> Array:
        """[year, group, age, state]."""

    @property
    def axes(self) -> list[tuple[str, Array]]:
        return [("year", self.years), ("group", self.groups), ("age", self.ages)]

    def _chosen(self, text: str) -> np.ndarray:
        """[age, state]: where a condition holds. Emigrants neither breed here nor are counted."""
        check_condition("population", Expression(text))
        known = self.states.variables() | {"age": Variable(self.ages[:, None], 1.0 * self.ages)}

        def lookup(name: str) -> Variable:
            if name not in known:
                raise InputError(f"There is no variable '{name}' here. {suggest(name, known)}")
            return known[name]

        with about("population"):
            return 1.0 * where(Expression(text), lookup, np.tile(self.here, (len(self.ages), 1)))

    def _value_of(self, name: str, values: np.ndarray, *, is_needed: bool) -> Array:
        """The population's value of a covariate that the marked animals have."""
        if name == self.options.by:
            return np.repeat(np.array(self.pool_groups, dtype=object), len(self.ages))[:, None]
        if is_needed and name not in self.options.like:
            raise InputError(f"population: its rates depend on {name}. Give its value, as `like: {{{name}: VALUE}}`.")
        value = self.options.like.get(name, values[0, -1])
        if values.dtype == object and value not in values:
            raise InputError(f"population.like: no {name} is '{value}'. {suggest(value, set(values.ravel()))}")
        if values.dtype != object and np.isnan(value := pd.to_numeric(value, errors="coerce")) and is_needed:
            raise InputError(f"population.like: {name} must be a number.")
        return value

    def covariates(self, own: Mapping[str, np.ndarray], needed: Collection[str], columns: Collection[str]) -> Values:
        """Its value of each of the marked animals' covariates. `needed` are those that its rates name."""
        for name in self.options.like.keys() - ({*own, *self.built_in} & set(needed) - {self.options.by}):
            if name not in columns:
                account.refuse(f"population.like: there is no covariate '{name}'. {suggest(name, own)}")
            else:
                account.warn(f"population.like: {name} changes nothing, since the population's rates do not take it.")
        return {
            name: np.asarray(self._value_of(name, values, is_needed=name in needed), dtype=values.dtype)
            for name, values in own.items()
        }

    def grow(self, interval: int, reach: np.ndarray, through: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        """The states that each age can be in at the start of an interval, from where it ended the one before."""

        def aged(ended: np.ndarray) -> np.ndarray:
            old, new = ended[self.rows], reach.copy()
            new[self.rows] = np.concatenate(
                [0 * old[:, :1] + self.born[0], old[:, :-2], old[:, -2:-1] | old[:, -1:]], axis=1
            )
            new[self.rows] |= self.arriving
            return new

        if interval != self.intervals.start:
            return aged(reach) if interval > self.intervals.start else reach
        now = aged(reach)
        for _ in range(len(self.ages) + self.states.size):
            now = now | aged(through(interval, now))
        return now
