"""The colony beyond its last year."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.kinds.colony import equations
from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.kinds.colony.inputs import ColonyInputs
from penguin_ipm.parts.life_cycle.dynamics import Vitals
from penguin_ipm.parts.life_cycle.future import Future, Prey
from penguin_ipm.parts.life_cycle.levers import by_age
from penguin_ipm.parts.rates import year_effects


def noisy_excess(curve: Array, spread: Array, z: Array) -> Array:
    """Mortality above its floor: log-normal with mean f and standard deviation σ̃, from a standard normal z.

    The printed σ_y would raise the mean most where f is least, so that plentiful prey would shrink the colony.
    """
    return curve * jnp.exp(year_effects.centred_effect(spread, curve, z)[0])


class ColonyFuture(Future):
    """Survival at age 0 is a chick's yearly rate until 1 January. Fecundity is fledglings a pair."""

    takes_spills = True
    first_open = 1

    def __init__(self, config: ColonyConfig, inputs: ColonyInputs, model: Model, estimates: pd.DataFrame) -> None:
        super().__init__(equations.life_cycle(config), model, "moulters", "Female moulters", inputs.years)
        self.config, ages = config, np.append(0, equations.ages(config))
        self.levers = {
            "survival": by_age(ages, ages >= 0, is_probability=True),
            "fecundity": by_age(ages[1:], self.cycle.breeders > 0, is_probability=False),
        }
        self.stages, self.variables = ages[1:] > 0, self.levers["fecundity"].variables
        varies = config.curve != "constant" and inputs.prey_maximum
        self.prey = Prey(inputs.data["prey"], inputs.prey_maximum or 1.0, inputs.prey_column) if varies else None
        self.notes = [
            "Each year has fresh mortality and breeding effects. There is no immigration and no density dependence.",
            "Sizes are female moulters, which is half of the adults that a moult count would find.",
        ]
        self.notes += ["The prey that breeding depends on stays at its mean."] * ("breeding_prey" in inputs.data)

    def chance(self, draws: Values, shape: tuple[int, ...], rng: np.random.Generator) -> Any:
        a, b = (np.asarray(own)[:, None] for own in equations.beta_shapes(self.config, draws["eta"]))
        return rng.normal(size=shape), rng.beta(a, b, (shape[0], shape[1] + 1))

    def _levers(self, mortality: Array, success: Array) -> Values:
        survival = jnp.exp(-mortality)[..., None] * np.ones(len(self.stages) + 1)
        return {"survival": survival, "fecundity": (self.config.breeding.maximum * success)[..., None] * self.stages}

    def vitals(self, p: Values, year: Values) -> Vitals:
        mortality, spills = -jnp.log(year["survival"] + 1e-300), year.get("spills", np.zeros(3))
        success = jnp.nan_to_num(year["fecundity"]) / self.config.breeding.maximum
        of_chicks, of_adults = (equations.vitals(self.config, mortality[at], success, spills) for at in (0, -1))
        return Vitals(year["survival"][1:], of_chicks.fecundity, of_adults.killed if "spills" in year else None)

    def past(self, p: Values, data: Data) -> tuple[Array, Values]:
        past = equations.state(self.config, p, data)
        return past.numbers, self._levers(past.mortality[:-1], p["breeding"])

    def ahead(self, p: Values, data: Data, chance: Any, prey: Array, spills: Array) -> tuple[Array, Values]:
        config, past, (z, success) = self.config, equations.state(self.config, p, data), chance
        assert past.numbers is not None
        fresh = config.mortality.minimum + noisy_excess(equations.prey_curve(config, p, prey), p["sigma_tilde"], z)
        spills = [jnp.append(data[name][-1], later) for name, later in zip(equations.SPILLS, spills)]
        years = self._levers(jnp.append(past.mortality[-1], fresh), success)
        return past.numbers[-1], years | {"spills": jnp.stack(spills, axis=1)}

    def typical(self, p: Values, data: Data, prey: Array) -> tuple[Array, Values]:
        mortality = self.config.mortality.minimum + equations.prey_curve(self.config, p, prey[None])[0]
        return jnp.ones(len(self.stages)), self._levers(mortality, p["eta"])

    def step(self, numbers: Array, vitals: Vitals, year: Values) -> Array:
        """A spill can kill every adult, and then no chick lives."""
        return self.cycle.step(numbers, vitals) * jnp.any(self.cycle.survival(numbers, vitals) > 0)

    def size(self, p: Values, numbers: Array, vitals: Vitals) -> Array:
        survival = jnp.maximum(jnp.nan_to_num(self.cycle.survival(numbers, vitals)), 0.0)
        return jnp.sum(
            jnp.exp(equations.log_moulters(self.config, jnp.diag(numbers), survival + 1e-300)) * (survival > 0)
        )

    def causes(self, p: Values, data: Data) -> tuple[Array, Values]:
        """Prey is the mortality on its curve, and `other_mortality` the rest."""
        config, past = self.config, equations.state(self.config, p, data)
        assert past.numbers is not None
        totals, spills = jnp.sum(past.numbers, axis=1), [data[name] for name in equations.SPILLS]
        killed = equations.vitals(config, past.mortality, 0.0, spills).killed / totals
        arrivals = (
            jnp.sum(data["immigration_groups"] * equations.immigrants(p), axis=1)
            if config.immigration.groups
            else 0 * totals
        )
        found = {
            "prey": past.curve[:-1, None],
            "other_mortality": (past.mortality - past.curve)[:-1, None],
            "oil": jnp.stack([killed, data["chicks_oiled"]], axis=1)[:-1],
            "immigration": (arrivals[1:] / totals[:-1])[:, None],
            "breeding": p["breeding"][:, None],
        }
        return past.numbers, found

    @property
    def cause_labels(self) -> dict[str, list[str]]:
        return {
            "prey": [""],
            "other_mortality": [""],
            "oil": ["adults", "chicks"],
            "immigration": [""],
            "breeding": [""],
        }

    def from_causes(self, p: Values, data: Data, causes: Values) -> Vitals:
        mortality, (killed, chicks) = causes["prey"][0] + causes["other_mortality"][0], causes["oil"]
        year = equations.vitals(self.config, mortality, causes["breeding"][0], (0.0, 0.0, chicks))
        arrivals = causes["immigration"][0] * (equations.ages(self.config) == self.config.immigration.age)
        return year._replace(survival=year.survival - killed, killed=None, arrivals=arrivals)
