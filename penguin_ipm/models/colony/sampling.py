"""Coordinates in which NUTS samples the colony model well. They leave the posterior unchanged.

The balance penalties confine the posterior to two thin sheets. Here each penalised sum is linear in the
coordinates, so the sheets are flat and a dense metric removes them. The counts constrain sums of mortality
rates and of immigrants, so those are sampled on their own scale rather than as logarithms.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Coordinates, Data, Parameter, Values
from penguin_ipm.maths.transforms import from_box, to_box
from penguin_ipm.models.colony import equations
from penguin_ipm.models.colony.config import ColonyConfig

SURE = 5.0  # standard errors between a year's mortality and its floor, for the year to absorb the balance


def _immigration(parameter: Parameter, estimate: np.ndarray, se: np.ndarray) -> Coordinates:
    spread = np.exp(estimate) * se
    scale = np.where(np.isfinite(spread), spread, np.nanmedian(np.append(spread, np.exp(estimate.max()) / 4)))

    def to_value(u: Array, p: Values, data: Data, box: Any) -> tuple[Array, Array]:
        immigrants, log_slope = to_box(u, *box)
        return jnp.log(immigrants), jnp.sum(log_slope - jnp.log(immigrants))

    def from_value(p: Values, data: Data, box: Any) -> Array:
        return from_box(jnp.exp(p[parameter.name]), *box)

    box = (np.exp(parameter.lower), np.exp(parameter.upper), np.maximum(scale, 1.0))
    return Coordinates(parameter.name, to_value, from_value, box)


def _breeding() -> Coordinates:
    return Coordinates(
        "breeding",
        lambda u, p, data, _: (u + equations.mean_success(p, data), 0.0),
        lambda p, data, _: p["breeding"] - equations.mean_success(p, data),
    )


def _mortality(config: ColonyConfig, parameter: Parameter, excess: np.ndarray, se: np.ndarray) -> Coordinates:
    """The coordinates are m = f·e^X. The years of clearly high mortality share out what the balance needs."""
    absorbing = excess > SURE * se
    absorbing[np.argmax(excess / se)] = True
    absorbing &= config.mortality.balance != "off"
    reach = np.exp(parameter.lower), np.exp(parameter.upper)

    def to_value(u: Array, p: Values, data: Data, constants: Any) -> tuple[Array, Array]:
        (share, scale), curve = constants, equations.prey_curve(config, p, data["prey"])
        bounded, log_slope = to_box(u, curve * reach[0], curve * reach[1], scale)
        needed = jnp.sum(curve - jnp.where(share > 0, 0.0, bounded))
        m = jnp.where(share > 0, u + share * needed, bounded)
        return jnp.log(m / curve), jnp.sum(jnp.where(share > 0, 0.0, log_slope) - jnp.log(m))

    def from_value(p: Values, data: Data, constants: Any) -> Array:
        (share, scale), curve = constants, equations.prey_curve(config, p, data["prey"])
        m = curve * jnp.exp(p[parameter.name])
        needed = jnp.sum(curve - jnp.where(share > 0, 0.0, m))
        return jnp.where(share > 0, m - share * needed, from_box(m, curve * reach[0], curve * reach[1], scale))

    return Coordinates(parameter.name, to_value, from_value, (absorbing / max(absorbing.sum(), 1), se))


def coordinates(config: ColonyConfig, free: Mapping[str, Parameter], estimate: Values, se: Values) -> list[Coordinates]:
    found = []
    if immigration := free.get("log_immigration"):
        found.append(_immigration(immigration, estimate["log_immigration"], se["log_immigration"]))
    if "breeding" in free and config.breeding.balance != "off":
        found.append(_breeding())
    if effects := free.get("mortality_effect"):
        excess = estimate["mortality"] - config.mortality.minimum
        found.append(_mortality(config, effects, excess, np.where(se["mortality"] > 0, se["mortality"], excess / 2)))
    return found
