"""The whole population by age and state, under the marked animals' rates."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Array, Data, Parameter, Quantity, Values
from penguin_ipm.parts.life_cycle import config
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.life_cycle.dynamics import LifeCycle, Vitals
from penguin_ipm.parts.life_cycle.steps import run_cycle
from penguin_ipm.parts.marked.pools import Pools
from penguin_ipm.parts.marked.rates import Rates
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rate import about
from penguin_ipm.parts.rates.review import check_condition
from penguin_ipm.parts.rates.rows import Variable, where


def groups_of(options: config.Population, pools: Pools) -> list[str]:
    if not (by := options.by):
        return [""]
    if by not in pools.own or pools.own[by].dtype != object:
        raise InputError(
            f"population.by: the encounters have no column of categories '{by}'. "
            f"{suggest(by, pools.encounters.variables)}"
        )
    return sorted(set(pools.own[by][:, 0]))


class Population:
    """Each group and age is one more pool, after those of the marked animals. `adopt` gives it its rates."""

    def __init__(self, options: config.Population, cycle: Cycle, pools: Pools, first_counted: int) -> None:
        self.options, self.cycle, self.states = options, cycle, cycle.states
        self.groups, self.ages = groups_of(options, pools), np.arange(int(pools.plus) + 1)
        start, last = pools.encounters.times[0], pools.encounters.times[-1] - bool(cycle.recovery)
        first = options.first_year or max(first_counted, start)
        if not start <= first < last:
            raise InputError(
                f"population: it would start in {first:g}, outside the years of the encounters. Set `first_year`."
            )
        self.years, self.intervals = np.arange(int(first), int(last) + 1), slice(int(first - start), int(last - start))
        self.axes = [("year", self.years), ("group", self.groups), ("age", self.ages)]
        self.rows = len(pools.active) + np.arange(len(self.groups) * len(self.ages)).reshape(len(self.groups), -1)
        first_levels = {factor: levels[0] for factor, levels in self.states.factors.items()}
        self.born = 1.0 * np.outer(self.ages == 0, self.states.having(first_levels | options.born))
        self.life_cycle = LifeCycle(self.born, self._chosen(options.breeders), counts_newborn=True)
        self.counted = self._chosen(options.counted or options.breeders)

    def _chosen(self, text: str) -> np.ndarray:
        """[age, state]: where a condition holds. Emigrants neither breed here nor are counted."""
        check_condition("population", Expression(text))
        known = self.states.variables() | {"age": Variable(self.ages[:, None], 1.0 * self.ages)}

        def lookup(name: str) -> Variable:
            if name not in known:
                raise InputError(f"There is no variable '{name}' here. {suggest(name, known)}")
            return known[name]

        here = self.states.having({"present": "here"} if "present" in self.states.factors else {})
        with about("population"):
            return 1.0 * where(Expression(text), lookup, np.tile(here, (len(self.ages), 1)))

    def _value_of(self, name: str, values: np.ndarray, *, is_needed: bool) -> Array:
        """The population's value of a covariate that the marked animals have."""
        if name == self.options.by:
            return np.repeat(np.array(self.groups, dtype=object), len(self.ages))[:, None]
        if is_needed and name not in self.options.like:
            raise InputError(f"population: its rates depend on {name}. Give its value, as `like: {{{name}: VALUE}}`.")
        value = self.options.like.get(name, values[0, -1])
        if values.dtype == object and value not in values:
            raise InputError(f"population.like: no {name} is '{value}'. {suggest(value, set(values.ravel()))}")
        if values.dtype != object and np.isnan(value := pd.to_numeric(value, errors="coerce")) and is_needed:
            raise InputError(f"population.like: {name} must be a number.")
        return value

    def join(self, pools: Pools) -> Pools:
        """Add the population's pools."""
        needed = {name for step in self.cycle.steps if not step.marks_only for name in step.rate.variables}
        times_, size, own = pools.encounters.times, self.rows.size, {}
        for name in self.options.like.keys() - (needed & pools.own.keys() - {self.options.by}):
            if name not in pools.encounters.variables:
                account.refuse(f"population.like: there is no covariate '{name}'. {suggest(name, pools.own)}")
            else:
                account.warn(f"population.like: {name} changes nothing, since the population's rates do not take it.")
        for name, values in pools.own.items():
            value = np.asarray(self._value_of(name, values, is_needed=name in needed), dtype=values.dtype)
            own[name] = np.vstack([values, np.broadcast_to(value, (size, len(times_)))])
        age = np.broadcast_to(np.tile(self.ages, len(self.groups))[:, None], (size, len(times_) - 1))
        active = np.broadcast_to(times_[:-1] >= self.years[0], age.shape)
        return replace(
            pools,
            active=np.vstack([pools.active, active]),
            surveyed=np.vstack([pools.surveyed, np.zeros_like(active)]),
            cohort=np.vstack([pools.cohort, times_[:-1] - age]),
            age=np.vstack([pools.age, age]),
            own=own,
        )

    def grow(self, interval: int, reach: np.ndarray, through: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
        """The states that each age can be in at the start of an interval, from where it ended the one before."""

        def aged(ended: np.ndarray) -> np.ndarray:
            old, new = ended[self.rows], reach.copy()
            new[self.rows] = np.concatenate(
                [0 * old[:, :1] + self.born[0], old[:, :-2], old[:, -2:-1] | old[:, -1:]], axis=1
            )
            return new

        if interval != self.intervals.start:
            return aged(reach) if interval > self.intervals.start else reach
        now = aged(reach)
        for _ in range(len(self.ages) + self.states.size):
            now = now | aged(through(interval, now))
        return now

    def adopt(self, rates: Rates, reach: np.ndarray) -> None:
        """Take the rates that were built for the joined pools, and the states that those can `reach`."""
        self.rates, self.possible = rates, reach[self.rows].any(axis=(0, 2))
        for name, chosen in (("breeders", self.life_cycle.breeders), ("counted", self.counted)):
            if not np.any(self.possible & (chosen > 0)):
                raise InputError(
                    f"population.{name}: no animal born in the population can meet this condition. Check it and `born`."
                )
        index = {step.name: rates[step.name].index[self.rows, self.intervals] for step in self.cycle.steps}
        self.data = {"population_index": {name: np.moveaxis(own, 2, 0) for name, own in index.items()}}

    def parameters(self, log_count: np.ndarray | None, *, has_data: bool) -> list[Parameter]:
        """`log_count` is a typical count of each group, if any data give the population a scale."""
        groups = self.groups if self.options.by else None
        size = np.log(0.5) + (np.log([200] * len(self.groups)) if log_count is None else log_count)
        return [
            Parameter(
                "log_n0", size if groups else size[0], bounds=(-5, 25), labels=groups, fixed=log_count is None,
                description=f"ln of the steady number of young that shaped {self.years[0]}",
            ),
            Parameter(
                "initial_growth", bounds=(-0.3, 0.3), limits=(-1, 1), labels=groups, fixed=not has_data,
                description="The growth rate that shaped the first year's ages",
            ),
            Parameter("offspring", 0.5, bounds=(1e-6, 20), fixed=True, description="Female young for each breeder"),
        ]  # fmt: skip

    def vitals(self, p: Values, data: Data) -> Vitals:
        moves = run_cycle(self.cycle.steps, self.states, self.rates.at(p, data, data["population_index"]))[0]
        return Vitals(moves, jnp.full(len(moves), p["offspring"]))

    def numbers(self, p: Values, data: Data) -> Array:
        """[year, group, age, state]. The first year has the structure that its own rates would give."""
        years, young, growth = self.vitals(p, data), jnp.exp(p["log_n0"]), p["initial_growth"]
        first = Vitals(years.survival[0], p["offspring"])
        return self.life_cycle.run(
            self.life_cycle.steady(young.reshape(-1, 1, 1), growth.reshape(-1, 1, 1), first), years
        )

    def count(self, p: Values, numbers: Array) -> Array:
        """What a count would find [year, group]."""
        return p.get("count_scale", 1.0) * jnp.sum(numbers * self.counted, axis=(-2, -1))

    def derived(self, p: Values, data: Data) -> Values:
        numbers = self.numbers(p, data)
        return {"counted": self.count(p, numbers).T, "numbers": jnp.sum(numbers, axis=-1).swapaxes(0, 1)}

    @property
    def quantities(self) -> dict[str, Quantity]:
        years = [f"{group}:{year}".lstrip(":") for group in self.groups for year in self.years]
        by_age = [f"{year}:{age}" for year in years for age in self.ages]
        return {
            "counted": Quantity(years, "log", "What a count would find", headline=True),
            "numbers": Quantity(by_age, "log", "Females by year and age"),
        }
