"""The colony beyond its last year."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.maths import colony
from penguin_ipm.models.colony import equations
from penguin_ipm.models.colony.config import ColonyConfig
from penguin_ipm.models.colony.inputs import ColonyInputs
from penguin_ipm.models.future import Prey, dominant


def noisy_excess(curve: Array, spread: Array, z: Array) -> Array:
    """Mortality above its floor: log-normal with mean f and standard deviation σ̃, from a standard normal z.

    The printed σ_y would raise the mean most where f is least, so that plentiful prey would shrink the colony.
    """
    return curve * jnp.exp(colony.centred_effect(spread, curve, z)[0])


class ColonyFuture:
    def __init__(self, config: ColonyConfig, inputs: ColonyInputs) -> None:
        self.config, self.data, self.years = config, inputs.data, inputs.years
        self.quantity, self.unit, self.takes_spills = "moulters", "Female moulters", True
        varies = config.curve != "constant" and inputs.prey_maximum
        self.prey = Prey(inputs.data["prey"], inputs.prey_maximum or 1.0, inputs.prey_column) if varies else None
        self.notes = [
            "Each year has fresh mortality and breeding effects. There is no immigration and no density dependence.",
            "Sizes are female moulters, which is half of the adults that a moult count would find.",
        ]
        self.notes += ["The prey that breeding depends on stays at its mean."] * ("breeding_prey" in inputs.data)
        self._paths = Compiled(jax.vmap(self._path, (0, 0, 0, 0, None, None)))
        self._matrices = Compiled(jax.vmap(self._matrix))

    def _path(self, p: Values, prey: Array, z: Array, success: Array, spills: Array, data: Data) -> Array:
        config, past = self.config, equations.state(self.config, p, data)
        assert past.numbers is not None
        fresh = config.mortality.minimum + noisy_excess(equations.prey_curve(config, p, prey), p["sigma_tilde"], z)
        mortality = jnp.append(past.mortality[-1], fresh)
        killed, month, oiled = (
            jnp.append(data[name][-1], part) for name, part in zip(("oil_killed", "oil_month", "chicks_oiled"), spills)
        )
        chicks = colony.chicks_per_female(
            config.breeding.maximum * success, mortality, oiled, config.breeding.chick_months
        )
        nobody = jnp.zeros((len(mortality), config.ages.plus_group))
        numbers, survival = colony.trajectory(
            past.numbers[-1], mortality, chicks, nobody, killed, month, config.ages.first_breeding
        )
        alive = jnp.cumprod(survival > 0)  # a spill can kill every adult
        return jnp.where(alive, jnp.exp(equations.log_moulters(config, numbers, survival)), 0.0)

    def paths(self, draws: Values, prey: np.ndarray, spills: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        a, b = (np.asarray(shape)[:, None] for shape in equations.beta_shapes(self.config, draws["eta"]))
        z, success = rng.normal(size=prey.shape), rng.beta(a, b, (len(prey), prey.shape[1] + 1))
        events = spills[["females_killed", "month", "chicks_killed_proportion"]].to_numpy().T
        return np.asarray(self._paths(draws, prey, z, success, events, self.data))

    def _matrix(self, p: Values, prey: Array) -> Array:
        config = self.config
        mortality = config.mortality.minimum + equations.prey_curve(config, p, prey[None])[0]
        chicks = colony.chicks_per_female(
            config.breeding.maximum * p["eta"], mortality, 0.0, config.breeding.chick_months
        )
        one_year = jax.vmap(
            lambda numbers: colony.age_one_year(numbers, jnp.exp(-mortality), chicks, config.ages.first_breeding)
        )
        return jnp.nan_to_num(one_year(jnp.eye(config.ages.plus_group)))

    def growth(self, draws: Values, prey: np.ndarray) -> np.ndarray:
        return dominant(self._matrices(draws, prey))
