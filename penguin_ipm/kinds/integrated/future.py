"""The population beyond its last year, and simulated afresh through its fitted ones."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from penguin_ipm.config.years import group_label
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.parts.life_cycle import formula_future, noise
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.life_cycle.dynamics import Vitals
from penguin_ipm.parts.life_cycle.future import Future

NEARLY_EMPTY = 1e-3  # stands for a stage with no animals, in parameters that are logarithms


def _whole_step(census: Census, numbers: Array, vitals: Vitals, key: Array) -> Array:
    u = jax.random.uniform(key, noise.uniforms_shape(numbers), minval=1e-12, maxval=1 - 1e-12)
    return noise.whole_step(census.life_cycle, numbers, vitals, u)


class FreshPopulation:
    """New year effects, and then whole animals that live and breed by chance."""

    def __init__(self, census: Census) -> None:
        self.census, self._run = census, Compiled(self._log_numbers)

    def _log_numbers(self, p: Values, data: Data, keys: Array) -> Array:
        census = self.census

        def step(numbers: Array, year: tuple[Values, Array]) -> tuple[Array, Array]:
            vitals = census.vitals(census.year_after(p, data, year[0], numbers))
            return (_whole_step(census, numbers, vitals, year[1]),) * 2

        later = lax.scan(step, census.first(p, data), (data["population_index"], keys))[1]
        return jnp.log(jnp.maximum(census.stages.of(later), NEARLY_EMPTY)).ravel()

    def draw(self, rng: np.random.Generator, p: Values, data: Data) -> Values:
        p = self.census.rates.draw_effects(rng, p, data)
        if not self.census.is_noisy:
            return p
        keys = rng.integers(2**32, size=(len(self.census.years) - 1, 2), dtype=np.uint32)
        return p | {"log_numbers": self._run(p, data, keys)}


class CensusFuture(Future):
    """A later year has fresh year effects. The rest of each formula is that of one fitted year."""

    def __init__(self, census: Census, model: Model, estimates: pd.DataFrame, *, has_priors: bool) -> None:
        quantity = "total" if "total" in model.quantities else "counted"
        super().__init__(census.life_cycle, model, quantity, "Animals counted", census.years)
        self.census, self.is_noisy, rates = census, census.is_noisy, census.rates
        if len(known := formula_future.identified_intervals(rates, model, estimates)):
            self.usable = known
        elif not has_priors:
            raise InputError(f"{formula_future.NOT_IDENTIFIED} Or fit by nuts, which has priors.")
        self.stages, self.variables = census.stages.holds, formula_future.cell_variables(census)
        self.levers = formula_future.levers_of(census, rates, model)
        if census.immigration and census.immigration.per == "year":
            self.levers["immigration"] = self.levers["immigration"]._replace(is_number=True)
        self.families = [own for own in rates.families if own.is_yearly]
        self.trending = [name for name in self.levers if "year" in rates[name].variables]
        self.notes = self._notes(estimates)
        if not len(known):
            self.notes.append("Some rates are not identified, so the result rests on their priors.")

    def _notes(self, estimates: pd.DataFrame) -> list[str]:
        census, usable = self.census, self.years[self.usable]
        yearly = [name for name in self.levers if name not in self.trending and self._has_fixed_years(name)]
        notes = ["Each year has new year effects."] * bool(self.families)
        notes += ["Births and deaths are by chance, in whole animals."] * census.is_noisy
        notes += [f"{name} does not follow its trend further: it stays as in {usable[-1]}." for name in self.trending]
        notes += [f"Each year's {name} has the covariates of one of {group_label(usable)}." for name in yearly]
        notes += ["There are no counts, so the scale is arbitrary."] * ("counts" not in self.data)
        density = "Rates follow the projected size." if census.has_density else "There is no density dependence."
        return [*notes, density]

    def _has_fixed_years(self, name: str) -> bool:
        rate = self.census.rates[name]
        named = {variable for factor in rate.formula.factors for variable in factor.variables}
        return bool(named & {"time", *self.census.rates.grid.annual})

    def past(self, p: Values, data: Data) -> tuple[Array, Values]:
        return self.census.past(p, data)

    def vitals(self, p: Values, year: Values) -> Vitals:
        return self.census.vitals(year)

    def size(self, p: Values, numbers: Array, vitals: Vitals) -> Array:
        return jnp.sum(self.census.sizes(p, numbers))

    def chance(self, draws: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
        each = (shape[0], shape[1] + 1)
        effects = [rng.normal(size=(*each, *family.yearly_shape)) for family in self.families]
        return rng.choice(self.usable, each), effects, rng.integers(2**32, size=(*each, 2), dtype=np.uint32)

    def _rows(self, data: Data, like: Array) -> Values:
        last = 0 * like + self.usable[-1]
        return {name: rows[last if name in self.trending else like] for name, rows in data["population_index"].items()}

    def ahead(self, p: Values, data: Data, chance: Any, prey: Array, spills: Array) -> tuple[Array, Values]:
        like, normals, keys = chance
        effects = {name: own for family, z in zip(self.families, normals) for name, own in family.onward(p, z).items()}
        last = self.census.solved(p, data)["numbers"][-1]
        return last, {"rows ": self._rows(data, like), "effects ": effects, "key ": keys}

    def given(self, p: Values, data: Data, year: Values, numbers: Array) -> Values:
        rates = self.census.year_after(p | year["effects "], data, year["rows "], numbers + 1e-9 * self.stages)
        return year | rates

    def step(self, numbers: Array, vitals: Vitals, year: Values) -> Array:
        if self.census.is_noisy:
            return _whole_step(self.census, numbers, vitals, year["key "])
        return self.cycle.step(numbers, vitals)

    def typical(self, p: Values, data: Data, prey: Array) -> tuple[Array, Values]:
        """At the last size, with each random walk where it ended and the other year effects at zero."""
        census, last = self.census, self.census.solved(p, data)["numbers"][-1]
        for family in self.families:
            still = family.onward(p, jnp.zeros((1, *family.yearly_shape)))
            p = p | {name: own[0] for name, own in still.items()}
        years = census.rates_at(
            p, census.at_size(data, census.sizes(p, last)), self._rows(data, self.usable), typical=True
        )
        return last, {name: jnp.mean(own, axis=0) for name, own in years.items()}
