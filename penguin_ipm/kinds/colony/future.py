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
from penguin_ipm.parts.rates import year_effects


def noisy_excess(curve: Array, spread: Array, z: Array) -> Array:
    """Mortality above its floor: log-normal with mean f and standard deviation σ̃, from a standard normal z.

    The printed σ_y would raise the mean most where f is least, so that plentiful prey would shrink the colony.
    """
    return curve * jnp.exp(year_effects.centred_effect(spread, curve, z)[0])


class ColonyFuture(Future):
    takes_spills = True

    def __init__(self, config: ColonyConfig, inputs: ColonyInputs, model: Model, estimates: pd.DataFrame) -> None:
        super().__init__(equations.life_cycle(config), model, "moulters", "Female moulters", inputs.years)
        self.config = config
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

    def ahead(self, p: Values, data: Data, chance: Any, prey: Array, spills: Array) -> tuple[Array, Vitals]:
        """The moult comes late in a year, so the rates include those of the last year that is projected."""
        config, past, (z, success) = self.config, equations.state(self.config, p, data), chance
        assert past.numbers is not None
        fresh = config.mortality.minimum + noisy_excess(equations.prey_curve(config, p, prey), p["sigma_tilde"], z)
        spills = [jnp.append(data[name][-1], later) for name, later in zip(equations.SPILLS, spills)]
        return past.numbers[-1], equations.vitals(config, jnp.append(past.mortality[-1], fresh), success, spills)

    def typical(self, p: Values, data: Data, prey: Array) -> tuple[Array, Vitals]:
        mortality = self.config.mortality.minimum + equations.prey_curve(self.config, p, prey[None])[0]
        year = equations.vitals(self.config, mortality, p["eta"], (0.0, 0.0, 0.0))
        return jnp.ones(len(self.cycle.born)), Vitals(year.survival, jnp.nan_to_num(year.fecundity))

    def size(self, p: Values, numbers: Array, years: Vitals) -> Array:
        survival = self.cycle.survival(numbers[:-1], years)
        alive = jnp.cumprod(survival > 0)  # a spill can kill every adult
        return jnp.where(alive, jnp.exp(equations.log_moulters(self.config, numbers[:-1], survival)), 0.0)
