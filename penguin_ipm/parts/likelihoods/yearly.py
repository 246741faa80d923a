"""Data with one observation a year, or one for each year and group."""

from abc import abstractmethod
from collections.abc import Sequence
from importlib import import_module
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core.model import Array, Data, Parameter, Values
from penguin_ipm.parts.life_cycle.ages import ByAgeAndState
from penguin_ipm.readers.source import Source
from penguin_ipm.study.data_sets import DataSet, Observations, labels_at
from penguin_ipm.study.study import Axes, Labelled

# The modules here whose data a population can be fitted to, by their key under `data`. Each exports `TYPE`.
OF_POPULATIONS = {
    "counts": "counts",
    "age_composition": "composition",
}


class Series(NamedTuple):
    """Values [year, ...]. A gap has weight zero, so that every data set of a model has one shape."""

    value: Array
    weight: Array

    @property
    def values(self) -> np.ndarray:
        return np.where(self.weight > 0, self.value, np.nan)


class Yearly(DataSet):
    """Its one array, `data[name]`, is a `Series` or has the same fields."""

    parameters: Sequence[Parameter] = ()

    def __init__(self, name: str, series: Any, axes: Axes) -> None:
        self.name, self.data, self.axes, self.years = name, {name: series}, axes, np.asarray(axes[0][1])

    @abstractmethod
    def losses(self, expected: Any, series: Any) -> Array:
        """The negative log-likelihood of each observation. Those of gaps must be finite, and are left out."""

    @abstractmethod
    def noisy(self, rng: np.random.Generator, expected: Any, series: Any) -> np.ndarray:
        """New values. What is `expected` may have a leading axis of draws."""

    def term(self, expected: Any, data: Data) -> Array:
        return jnp.sum(data[self.name].weight * self.losses(expected, data[self.name]))

    def cells(self, expected: Any, data: Data) -> list[Array]:
        """All that the likelihood sees of the parameters."""
        return [(part.T * data[self.name].weight.T).T for part in jax.tree.leaves(expected)]

    def draw(self, rng: np.random.Generator, expected: Any, data: Data) -> Any:
        series = data[self.name]
        return type(series)(self.noisy(rng, expected, series), series.weight)

    def until(self, data: Data, last: float) -> dict[str, Any]:
        series = data[self.name]
        return {self.name: series._replace(weight=(series.weight.T * (self.years <= last)).T)}

    def series(self, data: Data) -> dict[str, pd.Series]:
        groups = self.axes[1][1] if len(self.axes) > 1 else [""]
        columns = data[self.name].values.reshape(len(self.years), -1).T
        return {f"{self.name} {group}".strip(): pd.Series(own, self.years) for group, own in zip(groups, columns)}

    def observed(self) -> dict[str, Labelled]:
        return {self.name: Labelled(self.data[self.name].values, self.axes)}

    def observations(self, data: Data) -> Observations:
        series = data[self.name]

        def expect(p: Values, data: Data) -> Any:
            return (expected := self.expect(p, data)), self.losses(expected, data[self.name])

        return Observations(
            self.name,
            series.values,
            self.axes,
            labels_at(self.axes, series.weight > 0),
            expect,
            lambda expected: -expected[1][:, series.weight > 0],
            lambda rng, expected: self.draw(rng, expected[0], data).values,
        )


class OfPopulation(Yearly):
    """Data on a whole population. A type is made from its section of the config and that population."""

    source: ClassVar[type[Source]] = Source
    meaning: ClassVar[str]  # for the config reference
    log_count: np.ndarray | None = None  # a typical one for each group, if these data give the population a scale
    population: ByAgeAndState

    @abstractmethod
    def given(self, p: Values, numbers: Array) -> Any:
        """What is expected of numbers [year, group, age, state]."""

    def expect(self, p: Values, data: Data) -> Any:
        return self.given(p, self.population.numbers(p, data))


def population_types() -> dict[str, Any]:
    return {key: import_module(f"{__package__}.{module}").TYPE for key, module in OF_POPULATIONS.items()}
