"""Young, as Poisson about broods times fecundity. An observation is one year's total for one class of mothers."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.stats import chi2

from penguin_ipm.core import account
from penguin_ipm.core.densities import poisson
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.likelihoods.yearly import Series, Yearly
from penguin_ipm.readers.productivity import UNKNOWN, ProductivitySource
from penguin_ipm.study.data_sets import Simulated

DISPERSED = 1.25  # times a Poisson's variance, above which it is worth a warning


class Broods(NamedTuple):
    """[year, class]."""

    number: Array
    rows: Array  # of the fecundity's table; for classes that mix several, [year, pool group, age, state]


def mothers_factors(census: Census) -> dict[str, list[str]]:
    """What a file can say of a mother besides her age."""
    factors = {name: list(levels) for name, levels in census.states.factors.items() if len(levels) > 1}
    return factors | ({census.options.by: census.groups} if census.options.by else {})


class Productivity(Yearly):
    """Broods of mothers whose class is partly unknown are a mixture, in the proportions of that year's breeders."""

    def __init__(self, source: ProductivitySource, table: pd.DataFrame, census: Census) -> None:
        self.source, self.census, self.c_hat, self.factors = source, census, source.c_hat, mothers_factors(census)
        table, keys = table.assign(age=np.minimum(table["age"], census.ages[-1])), [*self.factors, "age"]
        self.classes = table[keys].drop_duplicates().sort_values(keys, ignore_index=True)
        table["class "], years = table.groupby(keys).ngroup(), np.arange(table["year"].min(), table["year"].max() + 1)
        young, broods = np.zeros((2, len(years), len(self.classes)))
        for total, column in ((young, "young"), (broods, "broods")):
            np.add.at(total, (table["year"] - years[0], table["class "]), table[column])
        labels = [self._label(mothers) for _, mothers in self.classes.iterrows()]
        super().__init__(
            "productivity", Series(young, 1.0 * (broods > 0)), [("brood_year", years), ("mothers", labels)]
        )
        self.members = np.array([self._members(mothers) for _, mothers in self.classes.iterrows()])
        has_mothers = np.array([own.any() for own in self.members])
        for row in table["row"][~has_mothers[table["class "]]][:1]:
            raise InputError(
                f"{source.file}, row {row}: no breeder of the model has this age, site and state. Correct the row, or "
                "population.breeders."
            )
        self.data["broods"] = Broods(broods, self._rows(table, broods > 0))
        self._check_dispersion(table)

    def _label(self, mothers: pd.Series) -> str:
        parts = [levels[mothers[name]] for name, levels in self.factors.items() if mothers[name] != UNKNOWN]
        age = f"age={mothers['age']}" + "+" * int(mothers["age"] == self.census.ages[-1])
        return ":".join([*parts, *[age] * int(mothers["age"] != UNKNOWN)])

    def _members(self, mothers: pd.Series) -> np.ndarray:
        """The cells that such mothers can be in."""
        census = self.census
        cells = census.stages.holds & (census.life_cycle.breeders > 0)
        for name, level in mothers[mothers != UNKNOWN].items():
            if name == "age":
                cells = cells & (census.ages == level)[:, None]
            elif name == census.options.by:
                cells = cells & (census.site == level)[:, None, :]
            else:
                cells = cells & (census.states.level(str(name)) == level)
        return np.asarray(cells)

    def _rows(self, table: pd.DataFrame, is_observed: np.ndarray) -> np.ndarray:
        census, at = self.census, (self.years - self.census.rates.grid.times[0]).astype(int)
        index = np.moveaxis(census.rates["fecundity"].index[census.rows][:, :, at], 2, 0)
        lowest, highest = (
            np.stack([extreme(index[:, cells], axis=1) for cells in self.members], axis=1)
            for extreme in (np.min, np.max)
        )
        is_mixed = (lowest != highest) & is_observed
        cell = (table["year"] - self.years[0], table["class "])
        for row in table["row"][is_mixed[cell] & (table["year"] < census.years[0])][:1]:
            raise InputError(
                f"{self.source.file}, row {row}: the fecundity depends on what this row does not say of the mothers, "
                f"and the population starts only in {census.years[0]}. Add that, or set population.first_year."
            )
        is_barren = census.rates["fecundity"].stand_in[np.where(is_mixed, 0, lowest)] == 0
        for row in table["row"][is_barren[cell] & (table["young"] > 0)][:1]:
            raise InputError(f"{self.source.file}, row {row}: there are young, but the fecundity is fixed at 0 there.")
        return index if is_mixed.any() else lowest

    def _check_dispersion(self, table: pd.DataFrame) -> None:
        """From the rows that share a year and a class."""
        totals = table.groupby(["year", "class "])[["young", "broods"]]
        summed = totals.transform("sum")
        expected = (table["broods"] * summed["young"] / summed["broods"])[summed["young"] > 0]
        freedom = len(expected) - (totals.sum()["young"] > 0).sum()
        statistic = ((table["young"] - expected) ** 2 / expected).sum() / self.c_hat
        if freedom and statistic > max(DISPERSED * freedom, chi2.isf(0.01, freedom)):
            ratio = self.c_hat * statistic / freedom
            account.warn(
                f"{self.source.file.name}: broods vary {ratio:.2g} times as much as a Poisson allows, so intervals for "
                f"fecundity are too narrow. Add `c_hat: {ratio:.2g}` to data.productivity."
            )

    def expect(self, p: Values, data: Data) -> Any:
        census, data = self.census, self.census.solved(p, data)
        fecundity = census.rates["fecundity"].table(p, data)[data["broods"].rows]
        if fecundity.ndim > 2:
            mothers = data["numbers"][np.maximum(self.years - census.years[0], 0), None] * self.members + 1e-300
            fecundity = jnp.sum(mothers * fecundity[:, None], axis=(2, 3, 4)) / jnp.sum(mothers, axis=(2, 3, 4))
        return data["broods"].number * fecundity

    def losses(self, expected: Any, series: Any) -> Array:
        return poisson(series.value, expected) / self.c_hat

    def noisy(self, rng: np.random.Generator, expected: Any, series: Any) -> np.ndarray:
        return np.round(self.c_hat * rng.poisson(expected / self.c_hat))

    def cells(self, expected: Any, data: Data) -> list[Array]:
        return super().cells(jnp.log(expected + 1e-9), data)

    def series(self, data: Data) -> dict[str, pd.Series]:
        """Young for each brood."""
        broods = np.maximum(data["broods"].number, 1)
        return super().series(data | {self.name: data[self.name]._replace(value=data[self.name].value / broods)})

    def observed(self) -> dict[str, Any]:
        found = super().observed()
        return found | {"broods": found[self.name]._replace(values=self.data["broods"].number)}

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        year, mothers = at = np.nonzero(drawn.weight)
        table = pd.DataFrame(
            {"year": self.years[year], "broods": self.data["broods"].number[at], "young": drawn.value[at]}
        )
        for name, levels in self.classes.items():
            if (levels != UNKNOWN).any():
                words = np.array([*self.factors.get(str(name), self.census.ages), ""], dtype=object)
                table[name] = words[levels.to_numpy()[mothers]]
        return {self.name: Simulated(table, {"c_hat": self.c_hat} if self.c_hat > 1 else {})}
