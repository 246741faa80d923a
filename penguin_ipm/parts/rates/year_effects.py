"""Year effects on a mortality rate whose curve is f. Numbers are the equations of the Robben Island paper."""

import jax.numpy as jnp

from penguin_ipm.core.model import Array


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
