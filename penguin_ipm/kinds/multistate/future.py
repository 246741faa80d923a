"""A multistate population beyond its last year."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.config.years import group_label
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.parts.life_cycle.dynamics import Vitals
from penguin_ipm.parts.life_cycle.future import Resampled
from penguin_ipm.parts.life_cycle.population import Population


class PopulationFuture(Resampled):
    def __init__(self, population: Population, model: Model, estimates: pd.DataFrame) -> None:
        super().__init__(population.life_cycle, model, "counted", "Animals counted", population.years)
        self.population, doubtful = population, np.zeros(len(self.years) - 1, dtype=bool)
        for name, index in model.data["population_index"].items():
            unknown = (estimates["status"][estimates["parameter"] == name] == "not_identified").to_numpy()
            rows = population.rates[name].reported_rows[unknown]
            doubtful |= np.isin(index, rows).reshape(len(doubtful), -1).any(axis=1)
        if doubtful.all():
            raise InputError(
                "Every year has a rate that is not identified, so none can be projected. Simplify the model."
            )
        self.usable = np.flatnonzero(~doubtful)
        self.notes = [
            f"Each year takes all its rates from one of {group_label(self.years[self.usable])}, the years in "
            "which they are identified. There is no density dependence."
        ]

    def past(self, p: Values, data: Data) -> tuple[Array, Vitals]:
        return self.population.numbers(p, data), self.population.vitals(p, data)

    def size(self, p: Values, numbers: Array, years: Vitals) -> Array:
        return jnp.sum(self.population.count(p, numbers), axis=1)
