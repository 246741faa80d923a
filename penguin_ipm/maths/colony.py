"""Age-structured dynamics of a colony's females. Numbers are the paper's equations."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core.model import Array


def initial_numbers(log_n0: Array, decline: Array, plus_age: int) -> Array:
    """(12) N₀·e^(−aλ) at ages 1 to A, the plus group divided by 1 − e^(−λ)."""
    ages = np.arange(1, plus_age + 1)
    return jnp.exp(log_n0 - ages * decline) / jnp.where(ages == plus_age, -jnp.expm1(-decline), 1.0)


def effect_sd(spread: Array, curve: Array, *, exact: bool) -> Array:
    """(20) σ_y, the standard deviation of the log-scale mortality effect, from σ̃ and f.

    As printed, σ_y² = exp((σ̃/f)²) − 1. The exact form gives f·e^X the standard deviation σ̃ at every f.
    """
    ratio = (spread / curve) ** 2
    if exact:  # ln((1 + √(1 + 4r))/2), written to keep its precision at small r
        return jnp.sqrt(jnp.log1p(2 * ratio / (1 + jnp.sqrt(1 + 4 * ratio))))
    return jnp.sqrt(jnp.expm1(ratio))


def centred_effect(spread: Array, curve: Array, z: Array) -> tuple[Array, Array]:
    """X = s·z − s²/2 from a standard normal z, and s. Then f·e^X has mean f and standard deviation σ̃ at every f."""
    variance = jnp.log1p((spread / curve) ** 2)
    return jnp.sqrt(variance) * z - variance / 2, jnp.sqrt(variance)


def chicks_per_female(success: Array, mortality: Array, oiled: Array, exposure: Array) -> Array:
    """(13) Daughters reaching 1 January: ½·H·e^(−M·months/12)·(1 − p_oil)."""
    return 0.5 * success * jnp.exp(-mortality * exposure / 12) * (1 - oiled)


def age_one_year(numbers: Array, survival: Array, chicks: Array, first_breeding: int) -> Array:
    """(13) Chicks enter at age 1, the rest move up an age, and the plus group accumulates."""
    recruits = chicks * jnp.sum(numbers[first_breeding - 1 :])
    older = jnp.concatenate([numbers[:-2], (numbers[-2] + numbers[-1])[None]]) * survival
    return jnp.concatenate([recruits[None], older])


def trajectory(
    initial: Array,
    mortality: Array,
    chicks: Array,
    arrivals: Array,
    killed: Array,
    spill_month: Array,
    first_breeding: int,
) -> tuple[Array, Array]:
    """Numbers [year, age] on 1 January, and survival [year] with oil deaths included (15, 16).

    `arrivals[y]` are the immigrants by age who are present on 1 January of year y. Survival is negative
    if a spill kills more birds than there are, so that no likelihood accepts it.
    """
    natural = jnp.exp(-mortality)
    oiled = killed * jnp.exp(-mortality * (1 - spill_month / 12))

    def year(numbers: Array, rates: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        natural, oiled, chicks, arrivals = rates
        numbers = numbers + arrivals
        survival = natural - oiled / jnp.sum(numbers)
        return age_one_year(numbers, survival, chicks, first_breeding), (numbers, survival)

    return lax.scan(year, initial, (natural, oiled, chicks, arrivals))[1]
