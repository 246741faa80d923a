"""A multistate population beyond its last year, with each year's rates drawn from the fitted years."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.models.future import Prey
from penguin_ipm.models.multistate.likelihood import Multistate
from penguin_ipm.models.multistate.population import next_year
from penguin_ipm.models.years import group_label

SETTLING_YEARS = 400


class MultistateFuture:
    def __init__(self, model: Multistate, estimates: pd.DataFrame) -> None:
        population = model.population
        assert population
        self.model, self.population, self.years = model, population, population.years
        self.quantity, self.unit, self.takes_spills = "counted", "Animals counted", False
        self.prey: Prey | None = None
        doubtful = np.zeros(len(self.years) - 1, dtype=bool)
        for name, index in model.data["population_index"].items():
            rate = model.rates[name]
            unknown = (estimates["status"][estimates["parameter"] == name] == "not_identified").to_numpy()
            doubtful |= np.isin(index, rate.reported_rows[unknown]).reshape(len(doubtful), -1).any(axis=1)
        if doubtful.all():
            raise InputError(
                "Every year has a rate that is not identified, so none can be projected. Simplify the model."
            )
        self._usable = np.flatnonzero(~doubtful)
        self.notes = [
            f"Each year takes all its rates from one of {group_label(self.years[self._usable])}, the years in "
            "which they are identified. There is no density dependence."
        ]
        self._paths = Compiled(
            lambda draws, picks, data: lax.map(lambda one: self._path(one[0], one[1], data), (draws, picks))
        )
        self._growths = Compiled(lambda draws, data: lax.map(lambda p: self._growth(p, data), draws))

    def _step(self, p: Values, numbers: Array, move: Array) -> Array:
        return next_year(numbers, move, p["offspring"] * self.population.breeders, self.population.born)

    def _path(self, p: Values, picks: Array, data: Data) -> Array:
        moves, last = self.model.population_moves(p, data), self.model.numbers(p, data)[-1]
        later = lax.scan(lambda numbers, pick: (self._step(p, numbers, moves[pick]),) * 2, last, picks)[1]
        return jnp.sum(self.population.expected(p, jnp.concatenate([last[None], later]))[0], axis=1)

    def paths(self, draws: Values, prey: np.ndarray, spills: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self._paths(draws, rng.choice(self._usable, prey.shape), self.model.data))

    def _growth(self, p: Values, data: Data) -> Array:
        move = jnp.mean(self.model.population_moves(p, data)[self._usable], axis=0)

        def settle(numbers: Array, _: None) -> tuple[Array, Array]:
            grown = self._step(p, numbers, move)
            return (numbers + grown / jnp.sum(grown)) / 2, jnp.sum(grown)  # averaging damps any cycle

        last = self.model.numbers(p, data)[-1]
        return lax.scan(settle, last / jnp.sum(last), length=SETTLING_YEARS)[1][-1]

    def growth(self, draws: Values, prey: np.ndarray) -> np.ndarray:
        return np.asarray(self._growths(draws, self.model.data))
