"""A population that is counted before breeding, with fecundity, immigration and demographic noise.

Inside, numbers are [pool group, age, state]. Sites are either those groups or the levels of one factor.
"""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from penguin_ipm.core.densities import normal
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.life_cycle import config, noise
from penguin_ipm.parts.life_cycle.ages import ByAgeAndState
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.life_cycle.dynamics import BeforeBreeding, Stages, Vitals
from penguin_ipm.parts.life_cycle.steps import run_cycle
from penguin_ipm.parts.marked.rates import RateSet, labels_of
from penguin_ipm.parts.rates.density import SIZE

HARDLY_ANY = 1e-6  # stands for an empty stage, whose logarithm is needed
SETTLING_YEARS = 60


class Census(ByAgeAndState):
    """`adopt` gives it its rates. Without counts it has no scale, so it starts stable and has no noise."""

    built_in = ("new",)
    options: config.Census

    def __init__(
        self, options: config.Census, cycle: Cycle, groups: Sequence[str], plus: int, first_row: int,
        immigration: config.Immigrants | None, *, has_counts: bool,
    ) -> None:  # fmt: skip
        super().__init__(options, cycle, groups, plus, first_row)
        self.steps, self.immigration = [step for step in cycle.steps if not step.marks_only], immigration
        self.is_noisy = has_counts and options.noise == "demographic"
        self.starts_stable = not has_counts or options.initial == "stable"
        self.site = np.arange(len(groups))[:, None] + np.zeros(self.states.size, dtype=int)  # [pool group, state]
        if options.by and options.by in self.states.factors:
            self.groups, self.site = list(self.states.factors[options.by]), self.states.level(options.by)[None]
            del self.born_as[options.by]
            self.born = 1.0 * np.outer(self.ages == 0, self.states.having(self.born_as))
        self.at_site = 1.0 * (np.arange(len(self.groups))[:, None, None, None] == self.site[:, None, :])
        if immigration:
            state = self.born_as | {factor: level for factor, level in immigration.as_.items() if factor != "age"}
            self.arriving = np.outer(
                self.ages == min(int(immigration.as_.get("age", 1)), plus), self.states.having(state)
            )
        named = options.counted if isinstance(options.counted, dict) else {"": options.counted or options.breeders}
        self.series = {name: self._at_census(text) for name, text in named.items()}
        self.counted = np.max(list(self.series.values()), axis=0)
        same_site = 1.0 * (self.site[0][:, None] == self.site[0])
        self.life_cycle = BeforeBreeding(self.born, self._at_census(options.breeders), same_site=same_site)

    def _at_census(self, condition: str) -> np.ndarray:
        return self._chosen(condition) * (self.ages > 0)[:, None]

    def locate(self, reach: np.ndarray) -> None:
        """Find its stages, from the states that the pools can `reach`."""
        by_year = reach[self.rows, self.intervals.start : self.intervals.stop + 1]
        by_year = by_year & self.here & (self.ages > 0)[:, None, None]
        self.stages, self.first_stages = Stages(by_year.any(axis=2)), Stages(by_year[:, :, 0])
        self.possible = np.asarray(self.stages.holds.any(axis=0))

    def adopt(self, rates: RateSet) -> None:
        self.rates = rates
        names = [*(step.name for step in self.steps), "fecundity", *["immigration"] * bool(self.immigration)]
        index = {name: np.moveaxis(rates[name].index[self.rows, self.intervals], 2, 0) for name in names}
        self.data = {"population_index": index}
        self.has_density = any(rates[name].density for name in names)

    def rates_at(self, p: Values, data: Data, index: Mapping[str, Array], *, typical: bool = False) -> Values:
        return {name: self.rates[name].table(p, data, typical=typical)[rows] for name, rows in index.items()}

    def vitals(self, rates: Values) -> Vitals:
        """From each rate by cell."""
        survival = run_cycle(self.steps, self.states, lambda name: rates.get(name, np.zeros(1)))[0] * self.here
        vitals = Vitals(survival, self.options.daughters * rates["fecundity"])
        if not self.immigration:
            return vitals
        return vitals._replace(
            **{"joining" if self.immigration.per == "resident" else "arrivals": rates["immigration"]}
        )

    def by_site(self, numbers: Array) -> Array:
        """[..., site]."""
        return jnp.sum(numbers[..., None, :, :, :] * self.at_site, axis=(-3, -2, -1))

    def sizes(self, p: Values, numbers: Array) -> Array:
        """What a count of all the counted stages would find [..., site]."""
        return p.get("count_scale", 1.0) * self.by_site(numbers * self.counted)

    def at_size(self, data: Data, sizes: Array) -> Data:
        """Data in which every year has these sizes."""
        return data | {SIZE: jnp.repeat(sizes[:, None], len(self.rates.grid.times) - 1, axis=1)}

    def year_after(self, p: Values, data: Data, index: Mapping[str, Array], numbers: Array) -> Values:
        """One year's rates, given the numbers at its start."""
        return self.rates_at(p, self.at_size(data, self.sizes(p, numbers)), index)

    def first(self, p: Values, data: Data) -> Array:
        if not self.starts_stable:
            return self.first_stages.spread(jnp.ravel(p["initial_numbers"]))
        sizes, index = jnp.ravel(p["initial_size"]), {name: rows[0] for name, rows in data["population_index"].items()}
        year = self.vitals(self.rates_at(p, self.at_size(data, sizes), index))
        alone = year._replace(survival=year.survival * self.life_cycle.same_site, arrivals=None)
        shares = self.life_cycle.stable(1.0 * self.first_stages.holds, alone, SETTLING_YEARS + 3 * len(self.ages))[0]
        return shares * (sizes / self.sizes(p, shares))[self.site][:, None, :]

    def at_known_sizes(self, p: Values, data: Data) -> Array:
        """Numbers by year with no noise, if any `size` in a formula is the data's."""
        return self.life_cycle.run(self.first(p, data), self.vitals(self.rates_at(p, data, data["population_index"])))

    def without_noise(self, p: Values, data: Data) -> Array:
        """Numbers by year, if each census were just what the one before leads one to expect."""
        if not self.has_density:
            return self.at_known_sizes(p, data)
        first, index = self.first(p, data), data["population_index"]

        def step(numbers: Array, rows: Values) -> tuple[Array, Array]:
            return (self.life_cycle.step(numbers, self.vitals(self.year_after(p, data, rows, numbers))),) * 2

        return jnp.concatenate([first[None], lax.scan(step, first, index)[1]])

    def with_numbers(self, p: Values, data: Data, numbers: Array) -> Data:
        after = len(self.rates.grid.times) - 2 - self.intervals.stop
        sizes = jnp.pad(self.sizes(p, numbers).T, ((0, 0), (self.intervals.start, after)), "edge")
        return data | {"numbers": numbers, SIZE: sizes}

    def solved(self, p: Values, data: Data) -> Data:
        """The data with the `numbers` by year, and the sizes that formulas can name."""
        if "numbers" in data:
            return data
        if not self.is_noisy:
            return self.with_numbers(p, data, self.without_noise(p, data))
        later = self.stages.spread(jnp.exp(p["log_numbers"].reshape(-1, self.stages.size)))
        return self.with_numbers(p, data, jnp.concatenate([self.first(p, data)[None], later]))

    def numbers(self, p: Values, data: Data) -> Array:
        return jnp.sum(self.solved(p, data)["numbers"][:, None] * self.at_site, axis=2)

    def past(self, p: Values, data: Data) -> tuple[Array, Values]:
        """The numbers by year, and each rate by interval."""
        data = self.solved(p, data)
        return data["numbers"], self.rates_at(p, data, data["population_index"])

    def expected(self, numbers: Array, vitals: Vitals) -> tuple[Array, Array]:
        """The mean and the SD of each stage's log number at the next census."""
        moments = noise.moments(self.life_cycle, numbers, vitals)
        return noise.log_normal(*jax.tree.map(lambda own: self.stages.of(own) + HARDLY_ANY, moments))

    def terms(self, p: Values, data: Data) -> Values:
        if not self.is_noisy:
            return {}
        numbers, rates = self.past(p, data)
        mean, sd = self.expected(numbers[:-1], self.vitals(rates))
        return {"demographic_noise": jnp.sum(normal(p["log_numbers"].reshape(mean.shape), mean, sd))}

    def labels(self, stages: Stages) -> list[str]:
        """Such as `Robben:breeder:age=3+`. What is the same for every stage is left out."""
        every = self._described(self.stages)
        telling = [name for name in every if every[name].nunique() > 1] or ["age"]
        return labels_of(self._described(stages)[telling])

    def _described(self, stages: Stages) -> pd.DataFrame:
        group, age, state = np.nonzero(stages.holds)
        columns = {self.options.by: np.array(self.groups)[self.site[group, state]]} if self.options.by else {}
        columns |= {
            name: np.array(levels)[self.states.level(name)[state]] for name, levels in self.states.factors.items()
        }
        return pd.DataFrame(columns | {"age": [f"{own}{'+' * int(own == self.ages[-1])}" for own in age]})
