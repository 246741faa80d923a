"""The whole population by age and state, driven by the marked animals' rates and fitted to counts."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from scipy.special import xlogy

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.core.model import Array, Data, Parameter, Quantity, Values
from penguin_ipm.maths.cjs import weighted_log
from penguin_ipm.maths.densities import normal
from penguin_ipm.models.formulas.expressions import Expression
from penguin_ipm.models.formulas.rate import about
from penguin_ipm.models.formulas.review import check_condition
from penguin_ipm.models.formulas.rows import Variable, where
from penguin_ipm.models.marked.pools import Pools
from penguin_ipm.models.multistate.config import MultistateConfig
from penguin_ipm.models.multistate.states import States
from penguin_ipm.models.observations import Observations, labels_at, of_log_series
from penguin_ipm.models.series import LogSeries
from penguin_ipm.models.study import Simulated
from penguin_ipm.models.years import group_label
from penguin_ipm.readers import yearly

OLD_AGE = 40  # years of the plus group that the first year's numbers add up


def age_by_one(numbers: Array, move: Array) -> Array:
    """Numbers [group, age, state] a year on, with no young yet. `move` is [group, age, from, to]."""
    older = (numbers[..., None, :] @ move)[..., 0, :]
    return jnp.concatenate([0 * older[:, :1], older[:, :-2], older[:, -2:-1] + older[:, -1:]], axis=1)


def next_year(numbers: Array, move: Array, fertility: Array, born: Array) -> Array:
    """Add the young of those who breed. `fertility` is [age, state]."""
    older = age_by_one(numbers, move)
    return older + jnp.sum(older * fertility, axis=(1, 2))[:, None, None] * born


class Population:
    """Each group and age is one more pool, after those of the marked animals."""

    def __init__(self, config: MultistateConfig, states: States, pools: Pools, last_year: float) -> None:
        assert config.population
        assert config.age.plus
        self.options, self.states, self.ages = config.population, states, np.arange(config.age.plus + 1)
        self.groups, self.warnings = self._groups(pools), []  # type: ignore[var-annotated]
        counts = {group: self._read_counts(config, group) for group in self.groups} if config.data.counts else {}
        counted_years = [int(year) for series in counts.values() for year in series.dropna().index]
        first = self.options.first_year or max(min(counted_years, default=0), pools.encounters.times[0])
        if not pools.encounters.times[0] <= first < last_year:
            raise InputError(
                f"population: it would start in {first:g}, outside the years of the encounters. Set `first_year`."
            )
        self.years = np.arange(int(first), int(last_year) + 1)
        self.intervals = slice(int(first - pools.encounters.times[0]), int(last_year - pools.encounters.times[0]))
        if outside := set(counted_years) - set(self.years):
            self.warnings.append(
                f"Counts in {group_label(outside)} are outside the population's years and are left out."
            )
        self.rows = len(pools.active) + np.arange(len(self.groups) * len(self.ages)).reshape(len(self.groups), -1)

        first_levels = {factor: levels[0] for factor, levels in states.factors.items()}
        self.born = 1.0 * np.outer(self.ages == 0, states.having(first_levels | self.options.born))
        self.breeders, self.counted = (
            self._chosen(text) for text in (self.options.breeders, self.options.counted or self.options.breeders)
        )
        self.data: dict[str, Array] = {}
        if counts:
            self.data["counts"] = LogSeries(
                *np.stack([LogSeries.of(series, self.years) for series in counts.values()], axis=2)
            )
        if config.data.age_composition:
            self.data["ages"] = self._read_ages(config)

    def _groups(self, pools: Pools) -> list[str]:
        if not (by := self.options.by):
            return [""]
        if by not in pools.own or pools.own[by].dtype != object:
            raise InputError(
                f"population.by: the encounters have no column of categories '{by}'. "
                f"{suggest(by, pools.encounters.variables)}"
            )
        return sorted(set(pools.own[by][:, 0]))

    def _read_counts(self, config: MultistateConfig, group: str) -> pd.Series:
        assert config.data.counts
        if group and config.data.counts.column:
            account.warn("data.counts.column changes nothing in this fit, since `population.by` names the columns.")
        source = config.data.counts.model_copy(update={"column": group}) if group else config.data.counts
        return yearly.read_series(source, "count", "pups", logged=True)

    def _read_ages(self, config: MultistateConfig) -> np.ndarray:
        assert config.data.age_composition
        table = yearly.read_age_composition(config.data.age_composition, self.options.by, self.groups)
        if len(outside := table[~table["year"].isin(self.years)]):
            self.warnings.append(
                f"Age compositions in {listing(outside['year'].unique())} are outside the population's years "
                "and are left out."
            )
        table, counts = table.drop(outside.index), np.zeros((len(self.years), *self.rows.shape))
        np.add.at(
            counts,
            (table["year"] - self.years[0], table["group"], np.minimum(table["age"], self.ages[-1])),
            table["count"],
        )
        return counts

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

    def join(self, pools: Pools, needed: set[str]) -> Pools:
        """Add the population's pools. `needed` are the variables that its rates depend on."""
        times_, size, own = pools.encounters.times, self.rows.size, {}
        for name in self.options.like.keys() - (needed & pools.own.keys() - {self.options.by}):
            if name not in pools.encounters.variables:
                account.refuse(f"population.like: there is no covariate '{name}'. {suggest(name, pools.own)}")
            else:
                account.warn(f"population.like: {name} changes nothing, since the population's rates do not take it.")
        for name, values in pools.own.items():
            if name == self.options.by:
                value: Array = np.repeat(np.array(self.groups, dtype=object), len(self.ages))[:, None]
            elif name in needed and name not in self.options.like:
                raise InputError(
                    f"population: its rates depend on {name}. Give its value, as `like: {{{name}: VALUE}}`."
                )
            else:
                value = self.options.like.get(name, values[0, -1])
                if values.dtype == object and value not in values:
                    raise InputError(f"population.like: no {name} is '{value}'. {suggest(value, set(values.ravel()))}")
                if (
                    values.dtype != object
                    and np.isnan(value := pd.to_numeric(value, errors="coerce"))
                    and name in needed
                ):
                    raise InputError(f"population.like: {name} must be a number.")
            own[name] = np.vstack([values, np.broadcast_to(np.asarray(value, dtype=values.dtype), (size, len(times_)))])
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

    def check(self, reach: np.ndarray) -> None:
        possible = reach[self.rows].any(axis=(0, 2))
        for name, chosen in (("breeders", self.breeders), ("counted", self.counted)):
            if not np.any(possible & (chosen > 0)):
                raise InputError(
                    f"population.{name}: no animal born in the population can meet this condition. Check it and `born`."
                )
        for age in (
            self.ages[self.data["ages"].any(axis=(0, 1)) & ~(possible * self.counted).any(axis=1)][:1]
            if "ages" in self.data
            else ()
        ):
            raise InputError(
                f"data.age_composition has animals of age {age}, at which none can be `counted`. Correct one "
                "or the other."
            )

    @property
    def parameters(self) -> list[Parameter]:
        counts, groups = self.data.get("counts"), self.groups if self.options.by else None
        size = np.log(0.5) + (
            counts.log_value.sum(axis=0) / np.maximum(counts.weight.sum(axis=0), 1)
            if counts
            else np.log([200] * len(self.groups))
        )
        found = [
            Parameter(
                "log_n0",
                size if groups else size[0],
                bounds=(-5, 25),
                labels=groups,
                fixed=not counts,
                description=f"ln of the steady number of young that shaped {self.years[0]}",
            ),
            Parameter(
                "initial_growth",
                bounds=(-0.3, 0.3),
                limits=(-1, 1),
                labels=groups,
                fixed=not self.data,
                description="The growth rate that shaped the first year's ages",
            ),
            Parameter("offspring", 0.5, bounds=(1e-6, 20), fixed=True, description="Female young for each breeder"),
        ]
        if counts:
            found += [
                Parameter(
                    "count_scale", 1.0, bounds=(1e-6, 100), fixed=True, description="The count for each counted female"
                ),
                Parameter(
                    "count_sd",
                    0.1,
                    bounds=(0.01, 2),
                    limits=(1e-4, 10),
                    fixed=True,
                    description="The SD of the log count",
                ),
            ]
        return found

    def numbers(self, p: Values, move: Array) -> Array:
        """[year, group, age, state], from `move` [interval, group, age, from, to].

        The first year has the ages and states that its own rates would give a population growing steadily,
        except that its young are those of its own breeders.
        """
        young = jnp.exp(p["log_n0"]).reshape(-1, 1, 1) * self.born
        shrink = jnp.exp(-p["initial_growth"]).reshape(-1, 1, 1)
        first = lax.scan(
            lambda n, _: (young + shrink * age_by_one(n, move[0]), None), young, length=len(self.ages) + OLD_AGE
        )[0]

        first = first - young + jnp.sum(first * p["offspring"] * self.breeders, axis=(1, 2))[:, None, None] * self.born

        def step(numbers: Array, move: Array) -> tuple[Array, Array]:
            return (next_year(numbers, move, p["offspring"] * self.breeders, self.born),) * 2

        return jnp.concatenate([first[None], lax.scan(step, first, move)[1]])

    def expected(self, p: Values, numbers: Array) -> tuple[Array, Array]:
        """The count [year, group], and its proportions by age."""
        by_age = jnp.sum(numbers * self.counted, axis=-1)
        total = jnp.sum(by_age, axis=-1)
        return p.get("count_scale", 1.0) * total, by_age / total[..., None]

    def terms(self, p: Values, data: Data, numbers: Array) -> Values:
        (count, ages), found = self.expected(p, numbers), {}
        if "counts" in data:
            found["counts"] = jnp.sum(
                data["counts"].weight * normal(data["counts"].log_value, jnp.log(count), p["count_sd"])
            )
        if "ages" in data:
            found["age_composition"] = -weighted_log(data["ages"] * self._weights(data["ages"]), ages)
        return found

    def _weights(self, ages: Array) -> Array:
        most = self.options.composition_size
        return most / jnp.maximum(jnp.sum(ages, axis=-1, keepdims=True), most) if most else 1.0

    def cells(self, p: Values, data: Data, numbers: Array) -> list[Array]:
        count, ages = self.expected(p, numbers)
        found = [data["counts"].weight * jnp.log(count), p["count_sd"]] if "counts" in data else []
        return found + ([ages * jnp.any(data["ages"] > 0, axis=-1, keepdims=True)] if "ages" in data else [])

    def derived(self, p: Values, numbers: Array) -> Values:
        return {"counted": self.expected(p, numbers)[0].T, "numbers": jnp.sum(numbers, axis=-1).swapaxes(0, 1)}

    @property
    def quantities(self) -> dict[str, Quantity]:
        years = [f"{group}:{year}".lstrip(":") for group in self.groups for year in self.years]
        return {
            "counted": Quantity(years, "log", "What a count would find"),
            "numbers": Quantity(
                [f"{year}:{age}" for year in years for age in self.ages], "log", "Females by year and age"
            ),
        }

    def simulate(
        self, rng: np.random.Generator, p: Values, data: Data, expected: tuple[np.ndarray, np.ndarray]
    ) -> Data:
        (count, ages), new = expected, {}
        if "counts" in data:
            new["counts"] = data["counts"]._replace(
                log_value=rng.normal(np.log(count), p["count_sd"]) * data["counts"].weight
            )
        if "ages" in data:
            new["ages"] = self._draw_ages(rng, data["ages"], ages)
        return new

    def _draw_ages(self, rng: np.random.Generator, observed: np.ndarray, shares: np.ndarray) -> np.ndarray:
        sizes = observed.sum(axis=-1)
        drawn = np.ceil(np.minimum(sizes, self.options.composition_size or np.inf) - 1e-9).astype(int)
        return np.asarray(rng.multinomial(drawn, shares) * (sizes / np.maximum(drawn, 1))[..., None])

    def observations(self, data: Data, numbers: Callable[[Values, Data], Array]) -> list[Observations]:
        """One observation is a count, or one group's age composition in one year."""
        axes, found = [("year", self.years), ("group", self.groups), ("age", self.ages)], []

        def log_count(p: Values, data: Data) -> tuple[Array, Array]:
            return jnp.log(self.expected(p, numbers(p, data))[0]), p["count_sd"]

        if "counts" in data:
            found.append(of_log_series("counts", data["counts"], axes[:2], log_count))
        if "ages" in data:
            weighted, sampled = data["ages"] * np.asarray(self._weights(data["ages"])), data["ages"].any(axis=-1)
            composition = Observations(
                "age_composition", data["ages"], axes, labels_at(axes, sampled),
                expect=lambda p, data: self.expected(p, numbers(p, data))[1],
                log_likelihood=lambda shares: xlogy(weighted, shares).sum(axis=-1)[:, sampled],
                replicate=lambda rng, shares: self._draw_ages(rng, data["ages"], shares),
            )  # fmt: skip
            found.append(composition)
        return found

    def peel(self, data: Data, last: float) -> Data:
        kept = (self.years <= last)[:, None]
        peeled = {"counts": data["counts"]._replace(weight=data["counts"].weight * kept)} if "counts" in data else {}
        return peeled | ({"ages": data["ages"] * kept[..., None]} if "ages" in data else {})

    def observe(self, data: Data) -> dict[str, pd.Series]:
        columns = data["counts"].values.T if "counts" in data else []
        return {f"counts {group}".strip(): pd.Series(values, self.years) for group, values in zip(self.groups, columns)}

    def files(self, data: Data) -> dict[str, Simulated]:
        found = {}
        if "counts" in data:
            table = pd.DataFrame(data["counts"].values.round(1), columns=[group or "count" for group in self.groups])
            found["counts"] = Simulated(table.assign(year=self.years)[["year", *table]], {})
        if "ages" in data:
            year, group, age = np.nonzero(data["ages"])
            table = pd.DataFrame(
                {"year": self.years[year], "age": age, "count": data["ages"][year, group, age].round(2)}
            )
            by = {self.options.by: np.array(self.groups)[group]} if self.options.by else {}
            found["age_composition"] = Simulated(table.assign(**by), {})
        return found
