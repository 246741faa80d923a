"""Pools merged, interval by interval, with those that have the same rates from then on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penguin_ipm.parts.rates.rows import distinct, pool_rows


class Futures(NamedTuple):
    """Pools that have the same rates from an interval on."""

    of: np.ndarray  # [pool, interval]
    example: np.ndarray  # [interval, future]: one of its pools
    following: np.ndarray  # [interval, future]: what it becomes in the next interval


def find_futures(indexes: Sequence[np.ndarray], active: np.ndarray) -> Futures:
    """`indexes` are each rate's rows [pool, interval, state]."""
    n = active.shape[1]
    rates = pool_rows(np.concatenate(indexes, axis=2).reshape(active.size, -1))[1].reshape(active.shape)
    of = np.zeros((len(active), n + 1), dtype=np.int32)
    examples: list[np.ndarray] = []
    for t in reversed(range(n)):
        here = np.flatnonzero(active[:, t])
        of[here, t], position = distinct([rates[here, t], of[here, t + 1]], len(here))
        examples.insert(0, here[position])
    example = np.array([np.resize(row, max(map(len, examples))) for row in examples])
    return Futures(of[:, :-1], example, of[example, np.arange(1, n + 1)[:, None]])
