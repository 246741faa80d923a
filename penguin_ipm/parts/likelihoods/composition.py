"""Age compositions of the counted animals, as multinomial samples."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.life_cycle.ages import ByAgeAndState
from penguin_ipm.parts.likelihoods.yearly import OfPopulation, Series
from penguin_ipm.readers import yearly
from penguin_ipm.readers.source import Source
from penguin_ipm.study.data_sets import Simulated


class Tally(Series):
    """Animals [year, group, age]."""

    @property
    def values(self) -> np.ndarray:
        return np.asarray(self.value * self.weight[..., None])


class AgeComposition(OfPopulation):
    """One observation is one group's composition in one year. It counts as at most `composition_size` animals."""

    meaning = "`year`, `age` and `count` among those animals, and the `population.by` column if there is one."

    def __init__(self, source: Source, population: ByAgeAndState) -> None:
        self.population, self.most = population, population.options.composition_size or np.inf
        table = yearly.read_age_composition(source, population.options.by, population.groups)
        if len(outside := table[~table["year"].isin(population.years)]):
            account.warn(
                f"Age compositions in {listing(outside['year'].unique())} are outside the population's years "
                "and are left out."
            )
        table, counts = table.drop(outside.index), np.zeros([len(labels) for _, labels in population.axes])
        at = (table["year"] - population.years[0], table["group"], np.minimum(table["age"], population.ages[-1]))
        np.add.at(counts, at, table["count"])
        can_be_counted = (population.possible * population.counted).any(axis=1)
        for age in population.ages[counts.any(axis=(0, 1)) & ~can_be_counted][:1]:
            raise InputError(
                f"data.age_composition has animals of age {age}, at which none can be `counted`. Correct one "
                "or the other."
            )
        super().__init__("age_composition", Tally(counts, 1.0 * counts.any(axis=-1)), population.axes)

    def given(self, p: Values, numbers: Array) -> Any:
        by_age = jnp.sum(numbers * self.population.counted, axis=-1)
        return by_age / jnp.sum(by_age, axis=-1, keepdims=True)

    def losses(self, expected: Any, series: Any) -> Array:
        log_likelihood = jnp.sum(series.value * jnp.log(jnp.where(series.value > 0, expected, 1.0)), axis=-1)
        return -log_likelihood / jnp.maximum(jnp.sum(series.value, axis=-1) / self.most, 1.0)

    def noisy(self, rng: np.random.Generator, expected: Any, series: Any) -> np.ndarray:
        sizes = series.values.sum(axis=-1)
        drawn = np.ceil(np.minimum(sizes, self.most) - 1e-9).astype(int)
        return np.asarray(rng.multinomial(drawn, expected) * (sizes / np.maximum(drawn, 1))[..., None])

    def series(self, data: Data) -> dict[str, pd.Series]:
        return {}  # a composition is no single number a year

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        year, group, age = at = np.nonzero(drawn.value)
        columns = {"year": self.years[year], "age": age, "count": drawn.value[at].round(2)}
        if by := self.population.options.by:
            columns[by] = np.array(self.population.groups)[group]
        return {self.name: Simulated(pd.DataFrame(columns))}


TYPE = AgeComposition
