"""Counts, and other yearly series, with log-normal error."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.config.years import group_label
from penguin_ipm.core import account
from penguin_ipm.core.densities import normal, normal_kernel
from penguin_ipm.core.display import Panel, by_year, line, points, residual_panel
from penguin_ipm.core.model import Array, Data, Parameter, Values
from penguin_ipm.parts.life_cycle.population import Population
from penguin_ipm.parts.likelihoods.yearly import OfPopulation, Yearly
from penguin_ipm.readers import yearly
from penguin_ipm.study.data_sets import Simulated

TITLES = {
    "moult_counts": ("Moult counts", "Adult females"),
    "juvenile_proportion": ("Juvenile proportion", "Share of moulters"),
    "nest_counts": ("Nest counts", "Pairs"),
}


class LogSeries(NamedTuple):
    """Logarithms by year. A gap has weight zero, so that every data set of a model has one shape."""

    log_value: Array
    weight: Array

    @classmethod
    def of(cls, values: pd.Series, years: np.ndarray) -> "LogSeries":
        chosen = values.reindex(years).to_numpy(dtype=float)
        return cls(np.log(np.where(np.isnan(chosen), 1.0, chosen)), 1.0 * ~np.isnan(chosen))

    @property
    def values(self) -> np.ndarray:
        return np.where(self.weight > 0, np.exp(self.log_value), np.nan)


class LogNormal(Yearly):
    """What is expected is the mean and the standard deviation of each logarithm."""

    def losses(self, expected: Any, series: Any) -> Array:
        return normal(series.log_value, *expected)

    def noisy(self, rng: np.random.Generator, expected: Any, series: Any) -> np.ndarray:
        return np.asarray(rng.normal(*expected) * (series.weight > 0))


class ColonyCounts(LogNormal):
    """One of a colony's series. `predictions` gives what is expected of them all, by name."""

    def __init__(self, name: str, data: Data, years: np.ndarray, predictions: Callable[[Values, Data], Values]) -> None:
        super().__init__(name, data[name], [("year", years.tolist())])
        self._predictions = predictions
        self.columns: dict[str, Array] = {"year": years}  # of its file, besides its own

    def expect(self, p: Values, data: Data) -> Any:
        return tuple(jnp.broadcast_arrays(*self._predictions(p, data)[self.name]))

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        file, column, values = {
            "moult_counts": ("moult_counts", "adults", 2 * drawn.values),
            "juvenile_proportion": ("moult_counts", "juvenile_proportion", np.minimum(drawn.values, 1.0)),
            "nest_counts": ("nest_counts", "pairs", drawn.values),
        }[self.name]
        return {file: Simulated(pd.DataFrame({"year": None, column: values} | self.columns))}

    def panels(self, fitted: np.ndarray) -> list[Panel]:
        """The fit, and its log residuals."""
        (title, unit), years, observed = TITLES[self.name], self.years, self.data[self.name].values
        return [
            by_year([line(years, fitted, "Model"), points(years, observed, "Observed")], unit, title),
            residual_panel(years, np.log(observed / fitted), f"{title}: residuals", "ln observed − ln model"),
        ]


def colony_terms(predictions: Values, data: Data) -> Values:
    """As in the papers, the terms of a colony's series leave out ½ ln 2π."""
    return {
        name: jnp.sum(data[name].weight * normal_kernel(data[name].log_value - mean, sd))
        for name, (mean, sd) in predictions.items()
    }


def read_by_group(source: yearly.SeriesSource, groups: Sequence[str]) -> list[pd.Series]:
    if any(groups) and source.column:
        account.warn("data.counts.column changes nothing in this fit, since `population.by` names the columns.")
    sources = [source.model_copy(update={"column": group}) if group else source for group in groups]
    return [yearly.read_series(own, "count", "pups", logged=True) for own in sources]


def years_counted(counts: Sequence[pd.Series]) -> set[int]:
    return {int(year) for series in counts for year in series.dropna().index}


class Counts(LogNormal, OfPopulation):
    population: Population
    source = yearly.SeriesSource
    meaning = "Yearly counts of the `population.counted` animals. With `population.by`, one column a group."
    parameters = [
        Parameter("count_scale", 1.0, bounds=(1e-6, 100), fixed=True, description="The count for each counted female"),
        Parameter(
            "count_sd", 0.1, bounds=(0.01, 2), limits=(1e-4, 10), fixed=True, description="The SD of the log count"
        ),
    ]

    def __init__(self, source: yearly.SeriesSource, population: Population) -> None:
        counts, self.population = read_by_group(source, population.groups), population
        if outside := years_counted(counts) - set(population.years):
            account.warn(f"Counts in {group_label(outside)} are outside the population's years and are left out.")
        series = LogSeries(*np.stack([LogSeries.of(own, population.years) for own in counts], axis=2))
        super().__init__("counts", series, population.axes[:2])
        self.log_count = series.log_value.sum(axis=0) / np.maximum(series.weight.sum(axis=0), 1)

    def given(self, p: Values, numbers: Array) -> Any:
        return tuple(jnp.broadcast_arrays(jnp.log(self.population.count(p, numbers)), p["count_sd"]))

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        columns = {group or "count": own.round(1) for group, own in zip(self.population.groups, drawn.values.T)}
        return {"counts": Simulated(pd.DataFrame({"year": self.years} | columns))}


TYPE = Counts
