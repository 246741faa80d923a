"""Encounter histories as the tree that the forward algorithm walks."""

from typing import NamedTuple

import numpy as np

from penguin_ipm.parts.life_cycle.cycle import Year
from penguin_ipm.parts.likelihoods.forward import Nodes
from penguin_ipm.parts.rates.rows import distinct
from penguin_ipm.readers.encounters import Encounters

SLOTS = 4


class Tree(NamedTuple):
    """`events` are each event's history, and its place in [interval, node, (each code, vanished, dead)]."""

    nodes: Nodes
    events: tuple[np.ndarray, np.ndarray]


def _slots(future: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places for nodes that are sorted by future, such that a block holds only one; and the future of each block."""
    sizes = np.bincount(future)
    blocks = -(-sizes // SLOTS)
    offset = (np.cumsum(blocks) - blocks) * SLOTS - (np.cumsum(sizes) - sizes)
    return offset[future] + np.arange(len(future)), np.repeat(np.arange(len(sizes)), blocks)


def _ever_silent(possible: Year, following: np.ndarray) -> np.ndarray:
    """[interval, future, state]: whether an animal can go unrecorded to the end."""
    silent = np.ones((len(following) + 1, *possible.found.shape[1:]))
    for t in reversed(range(len(following))):
        unseen = possible.emit[t, :, 0] * silent[t + 1][following[t]]
        lost = 1 - possible.found[t] - possible.move[t].sum(axis=-1)
        silent[t] = (lost > 1e-12) | ((possible.move[t] * unseen[:, None, :]).sum(axis=-1) > 0)
    return silent[:-1] > 0


def grow_tree(
    histories: Encounters, codes: np.ndarray, future: np.ndarray, start: np.ndarray, possible: Year,
    following: np.ndarray, least_blocks: int = 0,
) -> Tree:  # fmt: skip
    """Pool histories into nodes, refusing any that `possible` gives no probability.

    `codes` number the rows of `possible.emit`, `future` is [history, interval] and `start` is the state at marking.
    The tree is padded to `least_blocks`, or to that times a power of 1.5, so that replicates share a shape.
    """
    (n, n_futures, n_codes, size), count = possible.emit.shape, histories.count
    first, dead, silent = histories.first, histories.recovered >= 0, _ever_silent(possible, following)
    end = np.where(dead, histories.recovered, histories.last)
    state, known = np.eye(size, dtype=bool)[start], start.copy()
    parent, emission = np.zeros((2, len(count)), dtype=int)
    layers, events = [], []
    for t in range(n):
        here = np.flatnonzero((first <= t) & (t < end + (dead | histories.released)) & (count > 0))
        hidden = known[here] < 0
        node, example = distinct(
            [future[here, t], known[here], parent[here] * hidden, emission[here] * hidden], len(here)
        )
        example, own = here[example], future[here, t]
        slot, block_future = _slots(future[example, t])
        layer = _blank(len(block_future) * SLOTS, size, n_codes)
        layer.known[slot] = known[example, None] == np.arange(size)
        layer.parent[slot], layer.emission[slot], layer.used[slot] = parent[example], emission[example], 1
        layer.sighted[slot] = (known[example] < 0) & (codes[example, t] > 0)

        code, ending = codes[here, t + 1], end[here] == t
        np.add.at(layer.seen, (slot[node], code - 1), count[here] * (code > 0))
        np.add.at(layer.vanished, slot[node], count[here] * (ending & ~dead[here]))
        np.add.at(layer.dead, slot[node], count[here] * (ending & dead[here]))
        outcome = np.where(ending, n_codes - 1 + dead[here], code - 1)
        events.append(np.stack([here, np.full(len(here), t), slot[node], outcome])[:, outcome >= 0])
        layers.append(layer._replace(future=block_future + t * n_futures))

        ahead = np.einsum("ns,nsz->nz", state[example], possible.move[t, future[example, t]]) > 0
        fate = state[here] & np.where(dead[here, None], possible.found[t, own] > 0, silent[t, own])
        state[here] = ahead[node] & (possible.emit[t, own, code] > 0)
        for history in here[~np.where(ending[:, None], fate, state[here]).any(axis=1)][:1]:
            raise histories.impossible(history, t + 1)
        known[here] = np.where((code > 0) & (state[here].sum(axis=1) == 1), state[here].argmax(axis=1), -1)
        parent[here], emission[here] = slot[node], (t * n_futures + own) * n_codes + code

    needed = max(1, *(len(layer.future) for layer in layers))
    blocks = least_blocks or needed
    while blocks < needed:
        blocks += -(-blocks // 2)
    tree = _blank(n * blocks * SLOTS, size, n_codes)
    tree = Nodes(
        np.zeros((n, blocks), np.int32), *(part.reshape(n, blocks * SLOTS, *part.shape[1:]) for part in tree[1:])
    )
    for t, layer in enumerate(layers):
        for whole, part in zip(tree, layer):
            whole[t, : len(part)] = part
    history, *place = np.concatenate(events, axis=1)
    return Tree(
        Nodes(tree.future, *(part.reshape(n, blocks, SLOTS, *part.shape[2:]) for part in tree[1:])),
        (history, np.ravel_multi_index(tuple(place), (n, blocks * SLOTS, n_codes + 1))),
    )


def _blank(n: int, states: int, codes: int) -> Nodes:
    known = np.tile(np.arange(states) == 0, (n, 1))
    parent, emission = np.zeros((2, n), dtype=np.int32)
    return Nodes(None, known, parent, emission, np.zeros(n, dtype=bool), np.zeros((n, codes - 1)), *np.zeros((3, n)))
