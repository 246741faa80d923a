"""Birds in moult through a season, as the sum of two Gaussian curves. Numbers are the paper's equations.

A curve's six numbers are the last axis: ln N₁, μ₁, σ₁, ln N₂, μ₂ − μ₁, σ₂.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp, ndtr

from penguin_ipm.core.densities import normal
from penguin_ipm.core.model import Array


def _components(curve: Array) -> tuple[Array, Array, Array]:
    return curve[..., ::3], jnp.cumsum(curve[..., 1::3], axis=-1), curve[..., 2::3]


def log_moulting(curve: Array, day: Array) -> Array:
    """(1) ln of the birds in moult on each day [..., count]."""
    size, peak, sd = (part[..., None, :] for part in _components(curve))
    return logsumexp(size - normal(day[..., None], peak, sd), axis=-1)


def half_deviance(curve: Array, day: Array, count: Array, used: Array) -> Array:
    """(2) The Poisson negative log-likelihood of a season, less its value for a perfect fit."""
    log_mean = log_moulting(curve, day)
    return jnp.sum(
        used * (jnp.exp(log_mean) - count + count * (jnp.log(jnp.maximum(count, 1e-300)) - log_mean)), axis=-1
    )


def total(curve: Array, length: Array, duration: float) -> Array:
    """(3–6) The area under the curve between day 0 and day `length`, over the days that one bird spends in moult."""
    size, peak, sd = _components(curve)
    return jnp.sum(jnp.exp(size) * (ndtr((length[..., None] - peak) / sd) - ndtr(-peak / sd)), axis=-1) / duration


def interpolated(day: np.ndarray, count: np.ndarray, length: float, duration: float) -> float:
    """The total by straight lines between counts, with the first and last held to the ends of the season."""
    if not len(day):
        return np.nan
    days, at = np.unique(day, return_inverse=True)
    return float(np.interp(np.arange(length), days, np.bincount(at, count) / np.bincount(at)).sum() / duration)


def dispersion(count: np.ndarray, expected: np.ndarray) -> float:
    """(7) D, from counts grouped in date order until each group expects over 5. NaN if there are six groups or
    fewer.
    """
    groups: list[np.ndarray] = []
    running = np.zeros(2)
    for pair in zip(count, expected):
        running = running + pair
        if running[1] > 5:
            groups, running = [*groups, running], np.zeros(2)
    if len(groups) <= 6:
        return np.nan
    observed, fitted = np.array([*groups[:-1], groups[-1] + running]).T
    return float(np.sqrt(np.sum((observed - fitted) ** 2 / fitted) / (len(groups) - 6)))
