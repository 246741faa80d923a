"""Curves that give mortality above its floor from relative prey biomass B. Numbers are the paper's equations."""

import jax.numpy as jnp
from jax.nn import sigmoid

from penguin_ipm.core.model import Array

CORNER = 1e-4


def logistic(prey: Array, alpha: Array, beta: Array, gamma: Array, delta: Array) -> Array:
    """(26) α + (β − α)/(1 + e^((B − γ)/δ))."""
    return alpha + (beta - alpha) * sigmoid((gamma - prey) / delta)


def inverse_power(prey: Array, u: Array, v: Array, power: Array, floor: Array) -> Array:
    """(23, 24) floor + (a + B/b)^(−n), set by u = f(1) and v = f(0.1) − f(1).

    a + B/b is the straight line through its values at B = 0.1 and B = 1. It may reach zero below B = 0.1,
    where the curve is not defined and the result is infinite.
    """
    rich, poor = (u - floor) ** (-1 / power), (u + v - floor) ** (-1 / power)
    line = poor + (rich - poor) * (prey - 0.1) / 0.9
    return jnp.where(line > 0, floor + jnp.where(line > 0, line, 1.0) ** -power, jnp.inf)


def hockey_stick(prey: Array, alpha: Array, beta: Array, threshold: Array) -> Array:
    """(25) α above the threshold, rising in a straight line to α + β at B = 0.

    The corner is rounded within `CORNER` of the threshold. The best threshold is often a year's own prey
    level, where a sharp corner would leave no gradient to judge convergence by.
    """
    shortfall = threshold - prey
    rounded = jnp.where(jnp.abs(shortfall) < CORNER, (shortfall + CORNER) ** 2 / (4 * CORNER), 0.0)
    return alpha + beta * jnp.where(shortfall >= CORNER, shortfall, rounded) / threshold


def constant(prey: Array, alpha: Array) -> Array:
    return alpha + jnp.zeros_like(prey)
