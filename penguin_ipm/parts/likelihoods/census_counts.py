"""Counts of a census, by site and stage, with Poisson, normal or log-normal error."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.config.years import group_label
from penguin_ipm.core import account, densities
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Parameter, Values
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.likelihoods.yearly import OfPopulation, Series
from penguin_ipm.readers import yearly
from penguin_ipm.study.data_sets import Simulated


def series_names(census: Census, joiner: str = ":") -> list[str]:
    return [joiner.join(filter(None, [site, name])) for site in census.groups for name in census.series]


def count_by_series(census: Census, p: Values, numbers: Array) -> Array:
    """What each count would find [year, series], from numbers [year, site, age, state]."""
    masks = np.array(list(census.series.values()))
    return p.get("count_scale", 1.0) * jnp.sum(numbers[:, :, None] * masks, axis=(-2, -1)).reshape(len(numbers), -1)


def read_counts(source: yearly.SeriesSource, census: Census) -> pd.DataFrame:
    """A column for each series, and a row for each year with any count."""
    headers, distribution = series_names(census, "_"), census.options.counts
    if any(headers) and source.column:
        account.warn("data.counts.column changes nothing, since population.by and `counted` name the columns.")
    table, years = yearly.read_by_year(source, [*filter(None, [*headers, source.column]), "count", "pairs"])
    columns = {}
    for name, header in zip(series_names(census), headers):
        column = header or yearly.value_column(table, source, "count", "pairs")
        columns[name] = counts = table.numbers(column, count=True)
        table.refuse(counts < 0, column, "is negative. Correct it, or list it under `missing` if it is a code")
        problem = "cannot be a log-normal count. Leave it blank if there was no count, or set population.counts"
        table.refuse((counts == 0) & (distribution == "lognormal"), column, f"{problem} to poisson or normal")
        problem = "is not a whole number, as a Poisson count is. Set population.counts to lognormal or normal"
        table.refuse((counts % 1 > 0) & (distribution == "poisson"), column, problem)
        if not np.any(counts > 0):
            raise InputError(f"{source.file}, column {column}: nobody is ever counted. Check it.")
    return pd.DataFrame(columns, years).dropna(how="all").sort_index()


class CensusCounts(OfPopulation):
    """What is expected is the mean of each count, and its SD or that of its logarithm."""

    population: Census

    def __init__(self, counts: pd.DataFrame, census: Census) -> None:
        self.population, self.distribution = census, census.options.counts
        if outside := set(counts.index) - set(census.years):
            account.warn(f"Counts in {group_label(outside)} are outside the population's years and are left out.")
        values = counts.reindex(census.years).to_numpy()
        series = Series(np.nan_to_num(values, nan=1.0), 1.0 * ~np.isnan(values))
        super().__init__("counts", series, [("year", census.years), ("series", series_names(census))])
        self.parameters = self._spread(counts)

    def _spread(self, counts: pd.DataFrame) -> list[Parameter]:
        labels = list(counts) if counts.shape[1] > 1 else None
        # With noise, the counts can also be fitted exactly. The scan of a variance finds the better of the two minima.
        shared: dict[str, Any] = {"labels": labels, "variance": self.population.is_noisy}
        if self.distribution == "lognormal":
            meaning = "The SD of the log count"
            return [Parameter("count_sd", 0.1, bounds=(0.01, 2), limits=(1e-4, 10), description=meaning, **shared)]
        typical = np.maximum(counts.mean().to_numpy(), 10.0).reshape(-1 if labels else ())
        spread = Parameter(
            "count_sd", 0.1 * typical, bounds=(0.5, 2 * typical), limits=(1e-4, 1e12),
            description="The SD of a count", **shared,
        )  # fmt: skip
        return [spread] if self.distribution == "normal" else []

    def given(self, p: Values, numbers: Array) -> Any:
        return tuple(jnp.broadcast_arrays(count_by_series(self.population, p, numbers), p.get("count_sd", 0.0)))

    def losses(self, expected: Any, series: Any) -> Array:
        mean, sd = expected
        if self.distribution == "poisson":
            return densities.poisson(series.value, mean)
        if self.distribution == "normal":
            return densities.normal(series.value, mean, sd)
        return densities.lognormal(series.value, jnp.log(mean), sd)

    def noisy(self, rng: np.random.Generator, expected: Any, series: Any) -> np.ndarray:
        mean, sd = expected
        if self.distribution == "poisson":
            return 1.0 * rng.poisson(mean)
        return np.asarray(rng.normal(mean, sd) if self.distribution == "normal" else rng.lognormal(np.log(mean), sd))

    def cells(self, expected: Any, data: Data) -> list[Array]:
        """As logarithms, so that they are alike in scale however large the population is."""
        return super().cells([jnp.log(part + 1e-300) for part in expected], data)

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        values = np.maximum(drawn.values.round(), 1.0 * (self.distribution == "lognormal"))
        columns = {name or "count": own for name, own in zip(series_names(self.population, "_"), values.T)}
        return {"counts": Simulated(pd.DataFrame({"year": self.years} | columns))}
