"""The whole population by age and state, under the marked animals' rates."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Array, Data, Parameter, Quantity, Values
from penguin_ipm.parts.life_cycle import config
from penguin_ipm.parts.life_cycle.ages import ByAgeAndState
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.life_cycle.dynamics import LifeCycle, Vitals
from penguin_ipm.parts.life_cycle.steps import run_cycle
from penguin_ipm.parts.marked.pools import Pools
from penguin_ipm.parts.marked.rates import RateSet


def groups_of(options: config.Population, pools: Pools) -> list[str]:
    if not (by := options.by):
        return [""]
    if by not in pools.own or pools.own[by].dtype != object:
        raise InputError(
            f"population.by: the encounters have no column of categories '{by}'. "
            f"{suggest(by, pools.encounters.variables)}"
        )
    return sorted(set(pools.own[by][:, 0]))


class Population(ByAgeAndState):
    """The census follows breeding. `adopt` gives it its rates."""

    def __init__(self, options: config.Population, cycle: Cycle, pools: Pools, first_counted: int) -> None:
        super().__init__(options, cycle, groups_of(options, pools), int(pools.plus), len(pools.active))
        start, last = pools.encounters.times[0], pools.encounters.times[-1] - bool(cycle.recovery)
        first = options.first_year or max(first_counted, start)
        if not start <= first < last:
            raise InputError(
                f"population: it would start in {first:g}, outside the years of the encounters. Set `first_year`."
            )
        self.years, self.intervals = np.arange(int(first), int(last) + 1), slice(int(first - start), int(last - start))
        self.life_cycle = LifeCycle(self.born, self._chosen(options.breeders), counts_newborn=True)
        self.counted = self._chosen(options.counted or options.breeders)

    def join(self, pools: Pools) -> Pools:
        """Add the population's pools."""
        needed = {name for step in self.cycle.steps if not step.marks_only for name in step.rate.variables}
        times_, size = pools.encounters.times, self.rows.size
        own = {
            name: np.vstack([pools.own[name], np.broadcast_to(value, (size, len(times_)))])
            for name, value in self.covariates(pools.own, needed, pools.columns).items()
        }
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

    def adopt(self, rates: RateSet, reach: np.ndarray) -> None:
        """Take the rates that were built for the joined pools, and the states that those can `reach`."""
        self.rates, self.possible = rates, np.asarray(reach[self.rows].any(axis=(0, 2)))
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
