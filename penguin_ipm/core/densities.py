"""Negative log densities."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.nn import softplus
from jax.scipy.special import gammaln

from penguin_ipm.core.model import Array

HALF_LOG_2PI = 0.5 * float(np.log(2 * np.pi))


def normal_kernel(residual: Array, sd: Array) -> Array:
    """ln σ + ½(residual/σ)²: the normal's negative log density without ½ ln 2π."""
    return jnp.log(sd) + 0.5 * (residual / sd) ** 2


def normal(x: Array, mean: Array, sd: Array) -> Array:
    return normal_kernel(x - mean, sd) + HALF_LOG_2PI


def lognormal(x: Array, log_mean: Array, log_sd: Array) -> Array:
    return normal(jnp.log(x), log_mean, log_sd) + jnp.log(x)


def beta(x: Array, a: Array, b: Array) -> Array:
    log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
    return log_beta - (a - 1) * jnp.log(x) - (b - 1) * jnp.log1p(-x)


def gamma(x: Array, shape: Array, rate: Array) -> Array:
    return gammaln(shape) - shape * jnp.log(rate) - (shape - 1) * jnp.log(x) + rate * x


def exponential(x: Array, rate: Array) -> Array:
    return rate * x - jnp.log(rate)


def logistic(x: Array, location: Array, scale: Array) -> Array:
    """With location 0 and scale 1, this on a logit is uniform on the probability."""
    z = (x - location) / scale
    return softplus(z) + softplus(-z) + jnp.log(scale)


def poisson(count: Array, mean: Array) -> Array:
    return mean - count * jnp.log(jnp.where(count > 0, mean, 1.0)) + gammaln(count + 1.0)


class Family(NamedTuple):
    density: Callable[..., Array]
    arguments: tuple[str, ...]
    support: tuple[float, float]


PRIORS = {
    "normal": Family(normal, ("mean", "sd"), (-np.inf, np.inf)),
    "lognormal": Family(lognormal, ("log_mean", "log_sd"), (1e-9, np.inf)),
    "beta": Family(beta, ("a", "b"), (1e-9, 1 - 1e-9)),
    "gamma": Family(gamma, ("shape", "rate"), (1e-9, np.inf)),
    "exponential": Family(exponential, ("rate",), (0.0, np.inf)),
    "logistic": Family(logistic, ("location", "scale"), (-np.inf, np.inf)),
}
UNSIGNED_ARGUMENTS = ("mean", "log_mean", "location")
