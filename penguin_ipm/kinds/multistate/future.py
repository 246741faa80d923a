"""A multistate population beyond its last year."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.config.years import group_label
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.parts.life_cycle import formula_future
from penguin_ipm.parts.life_cycle.dynamics import Vitals
from penguin_ipm.parts.life_cycle.future import Future
from penguin_ipm.parts.life_cycle.levers import Lever
from penguin_ipm.parts.life_cycle.population import Population
from penguin_ipm.parts.life_cycle.steps import run_cycle


class PopulationFuture(Future):
    def __init__(self, population: Population, model: Model, estimates: pd.DataFrame) -> None:
        super().__init__(population.life_cycle, model, "counted", "Animals counted", population.years)
        self.population, self.usable = (
            population,
            formula_future.identified_intervals(population.rates, model, estimates),
        )
        if not len(self.usable):
            raise InputError(formula_future.NOT_IDENTIFIED)
        self.steps = [step for step in population.cycle.steps if not step.marks_only]
        self.stages = np.tile(population.possible & population.here, (len(population.groups), 1, 1))
        self.variables, levers = (
            formula_future.cell_variables(population),
            formula_future.levers_of(population, population.rates, model),
        )
        self.levers = {step.name: levers[step.name] for step in self.steps}
        breeders = np.where(self.stages & (self.cycle.breeders > 0), 0, -1)
        self.levers["fecundity"] = Lever(breeders, self.variables, is_probability=False)
        self.notes = [
            f"Each year takes all its rates from one of {group_label(self.years[self.usable])}, the years in "
            "which they are identified. There is no density dependence."
        ]

    def past(self, p: Values, data: Data) -> tuple[Array, Values]:
        rate = self.population.rates.at(p, data, data["population_index"])
        fecundity = jnp.full((len(self.years) - 1, *self.stages.shape), p["offspring"])
        return self.population.numbers(p, data) * self.stages, {step.name: rate(step.name) for step in self.steps} | {
            "fecundity": fecundity
        }

    def vitals(self, p: Values, year: Values) -> Vitals:
        moves = run_cycle(self.steps, self.population.states, lambda name: year.get(name, np.zeros(1)))[0]
        return Vitals(moves * self.population.here, year["fecundity"])

    def size(self, p: Values, numbers: Array, vitals: Vitals) -> Array:
        return jnp.sum(self.population.count(p, numbers))

    def typical_vitals(
        self, p: Values, data: Data, prey: Array, vitals_of: Callable[[Values], Vitals]
    ) -> tuple[Array, Vitals]:
        """The mean of the fitted years' matrices, since a later year repeats one of them whole."""
        numbers, years = self.past(p, data)
        each = jax.vmap(vitals_of)({name: own[self.usable] for name, own in years.items()})
        return numbers[-1], jax.tree.map(lambda own: jnp.mean(own, axis=0), each)
