"""The Cormack–Jolly–Seber likelihood, given first capture, from sufficient statistics.

Arrays have the interval as their last axis. Interval j runs from occasion j to occasion j + 1, and its
resighting probability is that of occasion j + 1. Leading axes are classes of animals that share their rates.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core.model import Array


class Tallies(NamedTuple):
    """Numbers of animals [class, interval]."""

    seen: Array  # seen at the end of the interval
    missed: Array  # not seen then, but seen later
    vanished: Array  # released at its start and never seen again


def events(seen: np.ndarray, released: np.ndarray) -> Tallies:
    """What each history `seen` [history, occasion] does in each interval, as truth values.

    `released` is false for an animal that was not let go at its last capture.
    """
    intervals = np.arange(seen.shape[1] - 1)
    first, last = seen.argmax(1)[:, None], seen.shape[1] - 1 - seen[:, ::-1].argmax(1)[:, None]
    known = (first <= intervals) & (intervals < last)
    return Tallies(known & seen[:, 1:], known & ~seen[:, 1:], (last == intervals) & released[:, None])


def tally(seen: np.ndarray, count: np.ndarray, released: np.ndarray, classes: np.ndarray, n: int) -> Tallies:
    """Pool histories into n classes."""

    def pool(happened: np.ndarray) -> np.ndarray:
        return np.stack([np.bincount(classes, count * column, minlength=n) for column in happened.T], axis=1)

    return Tallies(*map(pool, events(seen, released)))


def seen_again(survival: Array, resighting: Array, following: Array = None) -> Array:
    """The probability that an animal released at the start of each interval is ever seen again: 1 − χ.

    If classes merge as time goes on, `following` [interval, class] is what each becomes in the next interval.
    """

    def back(later: Array, rates: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        now = rates[0] * (rates[1] + (1 - rates[1]) * (later if following is None else later[rates[2]]))
        return now, now

    rates = (jnp.moveaxis(survival, -1, 0), jnp.moveaxis(resighting, -1, 0), following)
    return jnp.moveaxis(lax.scan(back, jnp.zeros(survival.shape[:-1]), rates, reverse=True)[1], 0, -1)


def weighted_log(count: Array, probability: Array) -> Array:
    """Σ count·ln(probability). A cell with no animals adds nothing, to the value or to its derivatives."""
    return jnp.sum(count * jnp.log(jnp.where(count > 0, probability, 1.0)))


def chances(survival: Array, resighting: Array, again: Array) -> Tallies:
    """The probability of each kind of event, with `again` from `seen_again`."""
    return Tallies(survival * resighting, survival * (1 - resighting), 1 - again)


def log_likelihood(tallies: Tallies, survival: Array, resighting: Array, again: Array) -> Array:
    return sum(map(weighted_log, tallies, chances(survival, resighting, again)))


def expected_seen(marked: Array, survival: Array, resighting: Array, first_survival: Array, kept: Array = 1.0) -> Array:
    """Expected numbers resighted at the end of each interval, from the numbers `marked` at its start.

    `kept` is the share of the animals resighted at its start that were let go again.
    """

    def forward(alive: Array, rates: tuple[Array, Array]) -> tuple[Array, Array]:
        alive = alive * rates[0] + rates[1]
        return alive, alive

    staying = survival * (1 - jnp.roll(resighting, 1, axis=-1) * (1 - kept))
    rates = (jnp.moveaxis(staying, -1, 0), jnp.moveaxis(marked * first_survival, -1, 0))
    return jnp.moveaxis(lax.scan(forward, jnp.zeros(survival.shape[:-1]), rates)[1], 0, -1) * resighting


def release_groups(rng: np.random.Generator, marked: np.ndarray, size: float) -> tuple[np.ndarray, ...]:
    """The position in `marked` of each animal to simulate.

    One animal stands for a group of `size` with one fate, which gives the data an overdispersion of that size.
    """
    groups = np.floor(marked / size + rng.random(marked.shape)).astype(int)
    return np.unravel_index(np.repeat(np.arange(groups.size), groups.ravel()), groups.shape)


def remove_losses(
    rng: np.random.Generator, seen: np.ndarray, new: np.ndarray, old: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """End histories at a loss on capture, given the shares of `new` and `old` animals let go at each occasion."""
    lost = seen & (rng.random(seen.shape) >= np.where(np.cumsum(seen, axis=1) == 1, new, old))
    return seen & (np.cumsum(lost, axis=1) == lost), ~lost.any(axis=1)


def simulate_histories(
    rng: np.random.Generator, first: np.ndarray, survival: np.ndarray, resighting: np.ndarray
) -> np.ndarray:
    """Histories [animal, occasion] for animals marked at occasions `first`, with rates [animal, interval]."""
    waiting = np.arange(survival.shape[1]) < first[:, None]
    alive = np.cumprod(waiting | (rng.random(survival.shape) < survival), axis=1).astype(bool) & ~waiting
    seen = np.zeros((len(first), survival.shape[1] + 1), dtype=bool)
    seen[:, 1:] = alive & (rng.random(survival.shape) < resighting)
    seen[np.arange(len(first)), first] = True
    return seen
