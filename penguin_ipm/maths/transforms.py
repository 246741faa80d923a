"""A map from the real line onto an interval, for the sampler."""

import jax.numpy as jnp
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
