"""Coordinates in which NUTS samples the colony model well. They leave the posterior unchanged.

The balance penalties confine the posterior to two thin sheets. Here each penalised sum is linear in the
coordinates, so the sheets are flat and a dense metric removes them. The counts constrain sums of mortality
rates and of immigrants, so those are sampled on their own scale rather than as logarithms.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Data, Parameter, Values
from penguin_ipm.inference.aids import Coordinates
from penguin_ipm.inference.transforms import from_box, to_box
from penguin_ipm.kinds.colony import equations
from penguin_ipm.kinds.colony.config import ColonyConfig

SHARPNESS = 6  # shortens the plateau that a uniform prior on ln I makes near no immigration
WIDTH_OFFSET = 0.03
LEVEL_SCALE = 0.004
SURE = 0.8  # a year absorbs the balance if it is nearly as many standard errors above the floor as any


def _immigration(parameter: Parameter, estimate: np.ndarray, se: np.ndarray) -> Coordinates:
    spread = np.exp(estimate) * se
    scale = np.where(np.isfinite(spread), spread, np.nanmedian(np.append(spread, np.exp(estimate.max()) / 4)))

    def to_value(u: Array, p: Values, data: Data, box: Any) -> tuple[Array, Array]:
        immigrants, log_slope = to_box(u, *box)
        return jnp.log(immigrants), jnp.sum(log_slope - jnp.log(immigrants))

    def from_value(p: Values, data: Data, box: Any) -> Array:
        return from_box(jnp.exp(p[parameter.name]), *box)

    box = (np.exp(parameter.lower), np.exp(parameter.upper), np.maximum(scale / SHARPNESS, 1.0))
    return Coordinates(parameter.name, to_value, from_value, box)


def _width(parameter: Parameter) -> Coordinates:
    """δ has a long tail towards a flat curve, which a logarithm shortens."""
    box = (np.log(parameter.lower + WIDTH_OFFSET), np.log(parameter.upper + WIDTH_OFFSET), 0.2)

    def to_value(u: Array, p: Values, data: Data, _: None) -> tuple[Array, Array]:
        log_width, log_slope = to_box(u, *box)
        return jnp.exp(log_width) - WIDTH_OFFSET, jnp.sum(log_slope + log_width)

    return Coordinates("delta", to_value, lambda p, data, _: from_box(jnp.log(p["delta"] + WIDTH_OFFSET), *box))


def _level(config: ColonyConfig, parameter: Parameter) -> Coordinates:
    """The data fix the curve's mean far better than its shape, so that mean is the coordinate in place of α."""
    box = (parameter.lower, parameter.upper, LEVEL_SCALE)

    def line(p: Values, data: Data) -> tuple[Array, Array]:
        """The curve's mean is linear in α."""
        base, top = (jnp.mean(equations.prey_curve(config, p | {"alpha": at}, data["prey"])) for at in (0.0, 1.0))
        return base / LEVEL_SCALE, top - base

    def to_value(u: Array, p: Values, data: Data, _: None) -> tuple[Array, Array]:
        base, slope = line(p, data)
        alpha, log_slope = to_box((u - base) / slope, *box)
        return alpha, jnp.sum(log_slope) - jnp.log(slope)

    def from_value(p: Values, data: Data, _: None) -> Array:
        base, slope = line(p, data)
        return base + slope * from_box(p["alpha"], *box)

    return Coordinates("alpha", to_value, from_value)


def _breeding() -> Coordinates:
    return Coordinates(
        "breeding",
        lambda u, p, data, _: (u + equations.mean_success(p, data), 0.0),
        lambda p, data, _: p["breeding"] - equations.mean_success(p, data),
    )


def _mortality(config: ColonyConfig, parameter: Parameter, excess: np.ndarray, se: np.ndarray) -> Coordinates:
    """The coordinates are m = f·e^X. The years of clearly high mortality share out what the balance needs."""
    absorbing = excess / se >= max(np.max(excess / se) * SURE, 0)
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
    if config.curve == "logistic" and "delta" in free:
        found.append(_width(free["delta"]))
    if config.curve in ("logistic", "hockey_stick") and "alpha" in free:
        found.append(_level(config, free["alpha"]))
    if immigration := free.get("log_immigration"):
        found.append(_immigration(immigration, estimate["log_immigration"], se["log_immigration"]))
    if "breeding" in free and config.breeding.balance != "off":
        found.append(_breeding())
    if effects := free.get("mortality_effect"):
        excess = estimate["mortality"] - config.mortality.minimum
        found.append(_mortality(config, effects, excess, np.where(se["mortality"] > 0, se["mortality"], excess / 2)))
    return found
