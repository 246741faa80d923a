"""Maps from the real line onto an interval: one for the sampler, and one for Laplace's approximation."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax.nn import softplus

from penguin_ipm.core.model import Array


def to_box(u: Array, lower: Array, upper: Array, scale: Array) -> tuple[Array, Array]:
    """Map u into (lower, upper), and give ln(dy/du).

    The map is a straight line of slope `scale` that bends only within about `scale` of a bound. Unlike a
    logit it keeps linear correlations linear, which is all that a dense metric can undo.
    """
    width = (upper - lower) / scale
    above, beyond = softplus(u), softplus(u - width)
    log_slope = jnp.log(scale) + u - above - beyond + jnp.log(-jnp.expm1(-width))
    return lower + scale * (above - beyond), log_slope


def from_box(y: Array, lower: Array, upper: Array, scale: Array) -> Array:
    """The inverse of `to_box`."""
    rise, room = (y - lower) / scale, (upper - y) / scale
    return rise + jnp.log(-jnp.expm1(-rise)) - jnp.log(-jnp.expm1(-room))


def from_line(u: Array, lower: Array, upper: Array, xp: ModuleType = np) -> tuple[Array, Array]:
    """The value whose logit between two bounds, or log distance from one, is u; and ln |dy/du|.

    Equal bounds pin the value. Its u then has a standard normal density, which integrates to one.
    """
    has_lower, has_upper = xp.isfinite(lower), xp.isfinite(upper)
    low, high = xp.where(has_lower, lower, 0.0), xp.where(has_upper, upper, 0.0)
    both, one = has_lower & has_upper, has_lower != has_upper
    log_share, distance = -xp.logaddexp(0.0, -u), xp.exp(xp.where(one, u, 0.0))
    open_ended = xp.where(has_lower, low + distance, xp.where(has_upper, high - distance, u))
    log_width = xp.log(xp.where(both & (low < high), high - low, 1.0))
    log_slope = xp.where(both, log_width + 2 * log_share - u, xp.where(one, u, 0.0))
    value = xp.where(both, low + (high - low) * xp.exp(log_share), open_ended)
    return value, xp.where(lower < upper, log_slope, -0.5 * (u**2 + np.log(2 * np.pi)))


def to_line(y: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The inverse of `from_line`. A value on a bound is moved a little inside."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    inset = 1e-3 * np.where(lower < upper, np.minimum(upper - lower, 1.0), 1.0)
    above = np.log(np.where(has_lower, np.maximum(y - lower, inset), 1.0))
    below = np.log(np.where(has_upper, np.maximum(upper - y, inset), 1.0))
    return np.where(has_lower, above - below, np.where(has_upper, below, y))
