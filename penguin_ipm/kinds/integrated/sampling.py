"""Coordinates for NUTS, which leave the posterior as it is.

Under its own number, a stage is tied ever more tightly to the year before as a rate nears 0 or 1. Under its
standardised noise alone, every later count hangs on each rate. So the coordinates are what is left of the noise once
each year has been drawn towards the fitted total, as a Kalman filter would draw it.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core.model import Array, Data, Parameter, Values
from penguin_ipm.inference.aids import Coordinates
from penguin_ipm.inference.layout import basis_of
from penguin_ipm.parts.life_cycle.census import Census


class Guide(NamedTuple):
    log_totals: Array  # [year, site], as fitted
    variance: Array  # of one of those


def _sites(census: Census) -> np.ndarray:
    """[site, stage]."""
    return np.asarray(census.stages.of(census.at_site + 0 * census.born))


def _guided(census: Census, numbers: Array, vitals: Any, log_totals: Array, variance: Array) -> tuple[Array, Array]:
    """The centre and the scale of each stage's log number."""
    (mean, sd), sites = census.expected(numbers, vitals), _sites(census)
    expected = jnp.exp(mean)
    totals = jnp.sum(expected[..., None, :] * sites, axis=-1)
    shares = expected[..., None, :] * sites / totals[..., None]
    pull = (log_totals - jnp.log(totals)) / (jnp.sum((shares * sd[..., None, :]) ** 2, axis=-1) + variance)
    return mean + sd**2 * jnp.sum(shares * pull[..., None], axis=-2), sd


def _from_noise(census: Census, u: Array, p: Values, data: Data, guide: Guide) -> tuple[Array, Array]:
    index = data["population_index"]
    years = index if census.has_density else census.vitals(census.rates_at(p, data, index))

    def step(before: Array, now: tuple[Any, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        (year, noise, log_totals), numbers = now, census.stages.spread(before)
        vitals = census.vitals(census.year_after(p, data, year, numbers)) if census.has_density else year
        centre, sd = _guided(census, numbers, vitals, log_totals, guide.variance)
        return jnp.exp(centre + sd * noise), (centre + sd * noise, sd)

    first = census.stages.of(census.first(p, data))
    log_numbers, sd = lax.scan(step, first, (years, u.reshape(-1, census.stages.size), guide.log_totals))[1]
    return jnp.ravel(log_numbers), jnp.sum(jnp.log(sd))


def _to_noise(census: Census, p: Values, data: Data, guide: Guide) -> Array:
    numbers, rates = census.past(p, data)
    centre, sd = _guided(census, numbers[:-1], census.vitals(rates), *guide)
    return (p["log_numbers"].reshape(centre.shape) - centre) / sd


def _noise(census: Census, values: Values, errors: Values) -> Coordinates:
    totals = np.exp(values["log_numbers"]).reshape(-1, census.stages.size) @ _sites(census).T
    spread = np.median(np.nan_to_num(errors["counted"] / values["counted"], nan=0.05))
    guide = Guide(np.log(totals), np.array(spread**2))
    return Coordinates("log_numbers", partial(_from_noise, census), partial(_to_noise, census), guide)


def _recruits(census: Census) -> Coordinates:
    """With no broods, the counts tell only fecundity times the survival of the young. NUTS moves that product."""
    rate, rows = census.rates["fecundity"], census.data["population_index"]["fecundity"]
    uses = np.zeros((rate.rows.size + len(rate.design.constants), len(census.groups)))
    np.add.at(uses, (rows, census.site[:, None, :]), 1.0)
    uses = uses[: rate.rows.size]
    shift = np.linalg.pinv(rate.design.matrix) @ (uses / np.maximum(uses.sum(axis=1, keepdims=True), 1))

    def offset(p: Values, data: Data) -> Array:
        survival = census.vitals(census.rates_at(p, data, data["population_index"])).survival
        return shift @ jnp.log(jnp.mean(census.by_site(jnp.sum(survival, axis=-1) * census.born), axis=0) + 1e-9)

    return Coordinates(
        "fecundity_coef",
        lambda u, p, data, _: (u - offset(p, data), 0.0),
        lambda p, data, _: p["fecundity_coef"] + offset(p, data),
    )


def coordinates(
    census: Census, free: Mapping[str, Parameter], values: Values, errors: Values, *, has_broods: bool
) -> list[Coordinates]:
    own = free.get("fecundity_coef")
    is_plain = own is not None and not (has_broods or census.has_density or np.isfinite([own.lower, own.upper]).any())
    found = [_recruits(census)] if own and is_plain and basis_of(own) is None else []
    return found + ([_noise(census, values, errors)] if "log_numbers" in free else [])
