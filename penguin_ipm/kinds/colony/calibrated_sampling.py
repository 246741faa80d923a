"""Coordinates in which NUTS samples the calibrated colony model well. They leave the posterior unchanged."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.nn import softplus

from penguin_ipm.core.model import Array, Data, Parameter, Values
from penguin_ipm.inference.aids import Coordinates
from penguin_ipm.inference.transforms import from_line
from penguin_ipm.kinds.colony import equations
from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.parts.rates import year_effects

SKEWED = ("sigma_tilde", "alpha", "delta", "lambda")
KNEE = 1.5  # standard errors from zero within which a rate's coordinate bends to a logarithm
TRUST = 5.0  # the counts fix sums of rates far better than any one rate, so each is treated as this much surer


def _logit(value: Array, parameter: Parameter) -> Array:
    return jnp.log(value - parameter.lower) - jnp.log(parameter.upper - value)


def _skewed(parameter: Parameter) -> Coordinates:
    """Far below the upper bound a logit is a logarithm."""

    def to_value(u: Array, p: Values, data: Data, _: None) -> tuple[Array, Array]:
        value, log_slope = from_line(u, parameter.lower, parameter.upper, jnp)
        return value, jnp.sum(log_slope)

    return Coordinates(parameter.name, to_value, lambda p, data, _: _logit(p[parameter.name], parameter))


def _scarce(config: ColonyConfig, beta: Parameter) -> Coordinates:
    """The data fix mortality in the poor years, which is β times how far up the curve they lie, and not β itself."""

    def log_reach(p: Values, data: Data) -> Array:
        share = equations.prey_curve(config, p | {"alpha": 0.0, "beta": 1.0}, data["prey"]) + 1e-6
        return jnp.log(jnp.sum(share**2) / jnp.sum(share))

    def to_value(u: Array, p: Values, data: Data, _: None) -> tuple[Array, Array]:
        value, log_slope = from_line(u - log_reach(p, data), beta.lower, beta.upper, jnp)
        return value, jnp.sum(log_slope)

    return Coordinates("beta", to_value, lambda p, data, _: _logit(p["beta"], beta) + log_reach(p, data))


class _Known(NamedTuple):
    """Roughly what the data say of each year's m = f·e^X, in a coordinate whose softplus is m over `knee`."""

    centre: Array
    precision: Array
    knee: Array


def _deviates(config: ColonyConfig, excess: np.ndarray, se: np.ndarray) -> Coordinates:
    """The coordinate follows m while σ̃ is large, since the data then hold m still, and follows z as σ̃ shrinks."""

    def given_the_curve(p: Values, data: Data, known: _Known) -> tuple[Array, Array, Array, Array]:
        """The centre and spread of m's coordinate, and the log median of its prior in knees, with its SD."""
        curve = equations.prey_curve(config, p, data["prey"])
        shift, sd = year_effects.centred_effect(p["sigma_tilde"], curve, 0.0)
        log_median = jnp.log(curve / known.knee) + shift
        median = jnp.exp(log_median)
        slope = -jnp.expm1(-median)
        prior_centre, prior_spread = median + jnp.log(slope), median * sd / slope
        kept = 1 / (1 + known.precision * prior_spread**2)
        return known.centre + kept * (prior_centre - known.centre), prior_spread * jnp.sqrt(kept), log_median, sd

    def to_value(u: Array, p: Values, data: Data, known: _Known) -> tuple[Array, Array]:
        centre, spread, log_median, sd = given_the_curve(p, data, known)
        at = centre + spread * u
        m = softplus(at)
        return (jnp.log(m) - log_median) / sd, jnp.sum(at - m + jnp.log(spread / (m * sd)))

    def from_value(p: Values, data: Data, known: _Known) -> Array:
        centre, spread, log_median, sd = given_the_curve(p, data, known)
        m = jnp.exp(log_median + sd * p["mortality_deviate"])
        return (m + jnp.log(-jnp.expm1(-m)) - centre) / spread

    rise = excess / (KNEE * se)
    slope = KNEE * -np.expm1(-rise)  # of m in standard errors, along the coordinate
    known = _Known(rise + np.log(-np.expm1(-rise)), TRUST * slope**2, KNEE * se)
    return Coordinates("mortality_deviate", to_value, from_value, known)


def coordinates(config: ColonyConfig, free: Mapping[str, Parameter], estimate: Values, se: Values) -> list[Coordinates]:
    own = {p.name for p in config._extension.parameters}
    found = [_skewed(free[name]) for name in SKEWED if name in free and name not in own]
    if config.curve == "logistic" and "beta" in free:
        found.append(_scarce(config, free["beta"]))
    if "mortality_deviate" in free:
        excess = estimate["mortality"] - config.mortality.minimum
        found.append(_deviates(config, excess, np.where(se["mortality"] > 0, se["mortality"], excess / 2)))
    return found
