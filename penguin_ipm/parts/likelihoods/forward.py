"""The forward algorithm for marked animals in hidden states, given first capture.

A history starts afresh wherever a sighting leaves one state possible, so histories are cut there, and pieces
that begin alike share their work. What remains is a tree of nodes, one layer an interval. Animals that face
the same rates from an interval on share a "future", so no matrix ever spans all ages.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from penguin_ipm.core.model import Array
from penguin_ipm.parts.life_cycle.cycle import Year
from penguin_ipm.parts.life_cycle.steps import times
from penguin_ipm.parts.likelihoods.cjs import weighted_log


class Nodes(NamedTuple):
    """The tree [interval, block, slot]. The nodes of a block share a future."""

    future: Array  # [interval, block], counted through all intervals
    known: Array  # [..., state]: the state, if it is certain; else zeros
    parent: Array  # otherwise the node of the interval before, counted through its blocks,
    emission: Array  # and what was recorded since, counted through intervals, futures and codes
    sighted: Array  # whether that was a sighting
    seen: Array  # [..., code]: animals recorded so at the end of the interval
    vanished: Array  # animals never heard of again
    dead: Array  # animals found dead
    used: Array  # 0 for padding


def heard_of_again(year: Year, following: Array) -> Array:
    """[interval, future, state]: the probability of any later record. `following` is each future's next."""

    def back(later: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        move, unseen, found, following = now
        again = found + jnp.sum(move * (1 - unseen * (1 - later[following]))[:, None, :], axis=-1)
        return again, again

    steps = (year.move, year.emit[:, :, 0], year.found, following)
    return lax.scan(back, jnp.zeros(year.found.shape[1:]), steps, reverse=True)[1]


def outcomes(year: Year, following: Array, nodes: Nodes) -> tuple[Array, Array, Array]:
    """For each node, since its last sighting: the probabilities of each code, of any later record, and of recovery."""
    size = year.move.shape[-1]

    def by_block(array: Array) -> Array:
        return array.reshape(-1, *array.shape[2:])[nodes.future]

    def forward(ahead: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        known, parent, emission, sighted, move = now
        state = ahead.reshape(-1, size)[parent] * emission
        state = state / jnp.where(sighted, jnp.sum(state, axis=-1), 1.0)[..., None]
        state = jnp.where(jnp.any(known, axis=-1, keepdims=True), known, state)
        ahead = times(state, move)
        return ahead, (state, ahead)

    steps = (nodes.known, nodes.parent, year.emit.reshape(-1, size)[nodes.emission], nodes.sighted, by_block(year.move))
    state, ahead = lax.scan(forward, jnp.zeros(nodes.known.shape[1:]), steps)[1]
    again, found = (
        jnp.sum(state * by_block(part)[..., None, :], axis=-1) for part in (heard_of_again(year, following), year.found)
    )
    return times(ahead, by_block(year.emit)[..., 1:, :].swapaxes(-1, -2)), again, found


def log_likelihood(year: Year, following: Array, nodes: Nodes) -> Array:
    seen, again, found = outcomes(year, following, nodes)
    return weighted_log(nodes.seen, seen) + weighted_log(nodes.vanished, 1 - again) + weighted_log(nodes.dead, found)
