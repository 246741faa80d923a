"""A population from one year to the next. Every kind that has a population steps it here."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core.model import Array

OLD_AGE = 40  # years of the plus group that a steady structure adds up
SETTLING_YEARS = 400


class Vitals(NamedTuple):
    """What happens between two censuses. With a leading axis, in each of several years."""

    survival: Array  # one number, or with states a matrix [..., age, from, to]
    fecundity: Array  # young that reach the next census, for each breeder
    killed: Array = None  # animals lost besides, from all ages alike
    arrivals: Array = None  # by age: those who have joined by the next census
    joining: Array = None  # the same, for each resident of their site


class Stages(NamedTuple):
    """The cells of the numbers that can hold animals at a census."""

    holds: np.ndarray

    @property
    def size(self) -> int:
        return int(self.holds.sum())

    def of(self, numbers: Array) -> Array:
        """[..., stage]."""
        return numbers.reshape(*numbers.shape[: -self.holds.ndim], -1)[..., np.flatnonzero(self.holds)]

    def spread(self, by_stage: Array) -> Array:
        """The inverse, with the other cells empty."""
        return by_stage[..., np.maximum(np.cumsum(self.holds) - 1, 0).reshape(self.holds.shape)] * self.holds


@dataclass(frozen=True, eq=False)
class LifeCycle:
    """Numbers are [age], or [..., age, state]. The last age is a plus group."""

    born: np.ndarray  # 1 where the young enter
    breeders: np.ndarray
    counts_newborn: bool = False  # the census follows breeding, so the young are of those who survived to it

    @classmethod
    def by_age(cls, ages: np.ndarray, first_breeding: int) -> "LifeCycle":
        return cls(1.0 * (ages == ages[0]), 1.0 * (ages >= first_breeding))

    def total(self, numbers: Array) -> Array:
        return jnp.sum(numbers, axis=tuple(range(-self.born.ndim, 0)), keepdims=True)

    def young(self, numbers: Array, fecundity: Array) -> Array:
        if jnp.ndim(fecundity):  # by age, as when an option changes it for some
            return self.total(fecundity * numbers * self.breeders) * self.born
        return fecundity * self.total(numbers * self.breeders) * self.born

    def survival(self, numbers: Array, vitals: Vitals) -> Array:
        """With the killed. It is negative if they are more than there are, so that no likelihood accepts it."""
        return vitals.survival if vitals.killed is None else vitals.survival - vitals.killed / jnp.sum(numbers, axis=-1)

    def older(self, numbers: Array, survival: Array) -> Array:
        """The survivors, each a year older."""
        alive = numbers * survival if self.born.ndim == 1 else jnp.sum(numbers[..., None] * survival, axis=-2)
        return self.aged(alive)

    def aged(self, alive: Array) -> Array:
        axis = alive.ndim - self.born.ndim
        rest, nearly_old, old = jnp.split(alive, [len(self.born) - 2, len(self.born) - 1], axis)
        return jnp.concatenate([jnp.zeros_like(old), rest, nearly_old + old], axis)

    def step(self, numbers: Array, vitals: Vitals) -> Array:
        older = self.older(numbers, self.survival(numbers, vitals))
        grown = older + self.young(older if self.counts_newborn else numbers, vitals.fecundity)
        return grown if vitals.arrivals is None else grown + vitals.arrivals

    def run(self, first: Array, years: Vitals) -> Array:
        """Numbers at the first census, and after each of the years."""
        later = lax.scan(lambda numbers, vitals: (self.step(numbers, vitals),) * 2, first, years)[1]
        return jnp.concatenate([first[None], later])

    def stable(self, start: Array, vitals: Vitals, years: int = SETTLING_YEARS) -> tuple[Array, Array]:
        """The structure that steady rates lead to, which sums to one, and its yearly growth factor."""

        def settle(shares: Array, _: None) -> tuple[Array, Array]:
            grown = self.step(shares, vitals)
            growth = jnp.sum(grown)
            return (shares + grown / jnp.where(growth > 0, growth, 1.0)) / 2, growth  # averaging damps any cycle

        shares, growths = lax.scan(settle, start / jnp.sum(start), length=years)
        return shares, growths[-1]

    def steady(self, young: Array, growth_rate: Array, vitals: Vitals) -> Array:
        """The ages and states of a population whose `young` grew at a steady rate, with its own breeders' young."""

        def earlier(numbers: Array, _: None) -> tuple[Array, None]:
            return young * self.born + jnp.exp(-growth_rate) * self.older(numbers, vitals.survival), None

        numbers = lax.scan(earlier, young * self.born, length=len(self.born) + OLD_AGE)[0]
        return numbers - young * self.born + self.young(numbers, vitals.fecundity)


@dataclass(frozen=True, eq=False)
class BeforeBreeding(LifeCycle):
    """The census comes just before breeding, so age 0 is empty at it. The young then live a year like any others.

    Fecundity may differ by age and state. The young start at their mother's site: `same_site` is [state, state].
    """

    same_site: np.ndarray = field(kw_only=True)

    def _at_site(self, numbers: Array) -> Array:
        return jnp.sum(numbers[..., None] * self.same_site, axis=(-3, -2))[..., None, :]

    def young(self, numbers: Array, fecundity: Array) -> Array:
        return self._at_site(numbers * self.breeders * fecundity) * self.born

    def immigrants(self, numbers: Array, vitals: Vitals) -> Array:
        by_rate = 0.0 if vitals.joining is None else vitals.joining * self._at_site(numbers)
        return by_rate + (0.0 if vitals.arrivals is None else vitals.arrivals)

    def newcomers(self, numbers: Array, vitals: Vitals) -> Array:
        """Those at the next census who were not at this one."""
        return self.older(self.young(numbers, vitals.fecundity), vitals.survival) + self.immigrants(numbers, vitals)

    def step(self, numbers: Array, vitals: Vitals) -> Array:
        everyone = numbers + self.young(numbers, vitals.fecundity)
        return self.older(everyone, vitals.survival) + self.immigrants(numbers, vitals)


def declining(log_n0: Array, decline: Array, ages: np.ndarray, *, pools_the_old: bool) -> Array:
    """N₀·e^(−aλ) at each age a. If the plus group pools all later ages, it is divided by 1 − e^(−λ)."""
    numbers = jnp.exp(log_n0 - ages * decline)
    return numbers / jnp.where(ages == ages[-1], -jnp.expm1(-decline), 1.0) if pools_the_old else numbers
