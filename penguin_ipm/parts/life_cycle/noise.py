"""Demographic noise: births and immigrants are Poisson, and each animal survives and moves by chance.

A fit needs continuous numbers, so it gives each stage a log-normal with the same mean and variance. Simulations and
projections use whole animals.
"""

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtri

from penguin_ipm.core.model import Array
from penguin_ipm.parts.life_cycle.dynamics import BeforeBreeding, Vitals

LEAST_VARIANCE = 1e-6  # of a log number, so that a stage whose fate is certain still has a density
EXACT_BELOW = 25  # the mean up to which whole numbers come from their exact distribution
TERMS = 70


def moments(cycle: BeforeBreeding, numbers: Array, vitals: Vitals) -> tuple[Array, Array]:
    """The mean and the variance of each stage at the next census."""
    mean = cycle.step(numbers, vitals)
    return mean, mean - cycle.older(numbers, vitals.survival**2)


def log_normal(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The mean and SD of the logarithm."""
    spread = jnp.log1p(variance / mean**2) + LEAST_VARIANCE
    return jnp.log(mean) - spread / 2, jnp.sqrt(spread)


def _quantile(mean: Array, chance: Array, u: Array) -> Array:
    """Of a binomial with this mean and a `chance` up to ½. With a chance of 0 it is a Poisson's."""

    def add_term(k: Array, sums: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        term, below, count = sums
        following = term * jnp.maximum(mean - k * chance, 0.0) / ((k + 1) * (1 - chance))
        return following, below + following, count + (below < u)

    safe = jnp.maximum(chance, 1e-300)
    none = jnp.exp(mean * jnp.log1p(-safe) / safe)
    exact = lax.fori_loop(0, TERMS, add_term, (none, none, jnp.zeros_like(none)))[2]
    z = ndtri(u)
    skewed_normal = mean + jnp.sqrt(mean * (1 - chance)) * z + (1 - 2 * chance) * (z**2 - 1) / 6
    return jnp.where(mean < EXACT_BELOW, exact, jnp.maximum(jnp.round(skewed_normal), 0.0))


def binomial(n: Array, chance: Array, u: Array) -> Array:
    """From a uniform u, so that two scenarios with the same u are as alike as they can be."""
    is_likely = chance > 0.5
    rarer = jnp.clip(jnp.where(is_likely, 1 - chance, chance), 0.0, 0.5)
    count = jnp.minimum(_quantile(n * rarer, rarer, jnp.where(is_likely, 1 - u, u)), n)
    return jnp.where(is_likely, n - count, count)


def poisson(mean: Array, u: Array) -> Array:
    return _quantile(mean, 0 * mean, u)


def uniforms_shape(numbers: Array) -> tuple[int, ...]:
    return (numbers.shape[-1] + 2, *numbers.shape)


def whole_step(cycle: BeforeBreeding, numbers: Array, vitals: Vitals, u: Array) -> Array:
    """The next census in whole animals. Any fraction of an animal at this one is first rounded at random."""
    numbers = jnp.floor(numbers + u[0])

    def settle(rest: tuple[Array, Array], state: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        """Of the animals and the probability that are left, take those that end in one state."""
        (left, room), (chance, uniform) = rest, state
        ending = binomial(left, chance / jnp.maximum(room, 1e-12), uniform)
        return (left - ending, room - chance), jnp.sum(ending, axis=-1)

    by_state = lax.scan(settle, (numbers, jnp.ones_like(numbers)), (jnp.moveaxis(vitals.survival, -1, 0), u[2:]))[1]
    return cycle.aged(jnp.moveaxis(by_state, 0, -1)) + poisson(cycle.newcomers(numbers, vitals), u[1])
