"""Data sets one observation at a time: their log-likelihoods for cross-validation, and their replicates."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.maths import cjs
from penguin_ipm.maths.densities import HALF_LOG_2PI
from penguin_ipm.models.series import LogSeries
from penguin_ipm.readers.encounters import Encounters

MOST_BATCHES = 300
Axes = Sequence[tuple[str, Any]]


class Observations(NamedTuple):
    """One data set. `expect` is JAX code for one draw; the other two functions take its results for many draws."""

    name: str
    values: np.ndarray  # what a replicate is compared with, NaN where nothing was observed
    axes: Axes
    labels: list[str]  # of the independent observations
    expect: Callable[[Values, Data], Any]
    log_likelihood: Callable[[Any], np.ndarray]  # [draw, observation]
    replicate: Callable[[np.random.Generator, Any], np.ndarray]  # [draw, *values.shape]


def labels_at(axes: Axes, chosen: np.ndarray) -> list[str]:
    """Such as `Robben:1995`, for each chosen cell."""
    along = [range(1, n + 1) if labels is None else labels for (_, labels), n in zip(axes, chosen.shape)]
    return [":".join(filter(None, (str(own[i]) for own, i in zip(along, at)))) for at in np.argwhere(chosen)]


def of_log_series(
    name: str, series: LogSeries, axes: Axes, expect: Callable[[Values, Data], tuple[Array, Array]]
) -> Observations:
    """One observation is one count. `expect` gives the mean and standard deviation of its logarithm."""
    counted = series.weight > 0

    def both(p: Values, data: Data) -> tuple[Array, Array]:
        mean, sd = expect(p, data)
        return mean, sd + 0 * mean

    def log_likelihood(expected: Any) -> np.ndarray:
        mean, sd = (part[:, counted] for part in expected)
        return np.asarray(-np.log(sd) - 0.5 * ((series.log_value[counted] - mean) / sd) ** 2 - HALF_LOG_2PI)

    def replicate(rng: np.random.Generator, expected: Any) -> np.ndarray:
        return np.where(counted, np.exp(rng.normal(*expected)), np.nan)

    return Observations(name, series.values, axes, labels_at(axes, counted), both, log_likelihood, replicate)


class Marked(NamedTuple):
    """What a model of marked animals expects."""

    chances: Array  # of every event that a history can hold, as one vector
    move: Array  # [interval, kind, from, to]: survive and end in that state
    detection: Array  # [interval, kind, state]


class Releases(NamedTuple):
    """The animals that were marked [interval, pool, state], and the `kind` [interval, pool] that each pool is."""

    marked: np.ndarray
    kind: np.ndarray


def cjs_events(encounters: Encounters, classes: np.ndarray, n_classes: int) -> tuple[np.ndarray, np.ndarray]:
    """Each event's history, and its place in `cjs.chances` [kind, class, interval]. `classes` are by interval."""
    happened = np.stack(cjs.events(encounters.seen, encounters.released))
    kind, history, interval = np.nonzero(happened)
    return history, np.ravel_multi_index((kind, classes[history, interval], interval), (3, n_classes, len(classes.T)))


def deal(encounters: Encounters) -> sparse.csr_array:
    """Animals [batch, history], dealt out at random: one a batch if there are few.

    Batches ignore the animals' fates, so they are independent and alike. The deal depends only on the histories,
    so that two models of them get the same batches.
    """
    informative = (encounters.first < len(encounters.times) - 1) & encounters.releases().any(axis=1)
    order = np.lexsort([encounters.recovered, encounters.released, *encounters.codes.T])
    pieces = np.ceil(encounters.count * informative).astype(int)
    history = np.random.default_rng(0).permutation(np.repeat(order, pieces[order]))
    batch = np.arange(len(history)) % MOST_BATCHES
    shape = (batch.max() + 1, len(pieces))
    return sparse.csr_array((encounters.count[history] / pieces[history], (batch, history)), shape)


def _simulate_seen(
    rng: np.random.Generator, releases: Releases, kept: np.ndarray, expected: Marked, c_hat: float
) -> np.ndarray:
    """Numbers resighted [draw, interval]. One animal stands for ĉ, and `kept` are the shares let go, new and old."""
    n, totals = len(expected.move), []
    alive = np.zeros((n, *releases.marked.shape[1:]), dtype=int)
    for t, (marked, kind) in enumerate(zip(*releases)):
        alive += np.floor(marked * kept[0, t] / c_hat + rng.random(alive.shape)).astype(int)
        fates = np.pad(expected.move[:, t, kind] * (1 - 1e-12), [(0, 0)] * 3 + [(0, 1)])  # the last takes the dead
        alive = rng.multinomial(alive, fates)[..., :-1].sum(axis=-2)
        seen = rng.binomial(alive, np.clip(expected.detection[:, t, kind], 0, 1))
        alive -= rng.binomial(seen, 1 - kept[1, t + 1])
        totals.append(c_hat * seen.sum(axis=(1, 2)))
    return np.stack(totals, axis=1)


def of_marked_animals(
    encounters: Encounters,
    events: tuple[np.ndarray, np.ndarray],
    releases: Releases | None,
    expect: Callable[[Values, Data], Marked],
    c_hat: float,
) -> Observations:
    """One observation is an animal, or a batch of them. Replicates are the numbers resighted each year.

    `events` are each event's history and its place in the `chances`. An m-array has no `releases` to replicate.
    """
    history, (used, column) = events[0], np.unique(events[1], return_inverse=True)
    by_history = sparse.csr_array((np.ones(len(history)), (history, column)), (len(encounters.count), len(used)))
    by_batch = deal(encounters) @ by_history / c_hat
    later = np.arange(len(encounters.times)) > encounters.first[:, None]
    surveyed = (later & encounters.watched).any(axis=0)[1:] & (releases is not None)
    seen = np.where(surveyed, (encounters.count @ (later & encounters.seen))[1:], np.nan)

    def log_likelihood(expected: Marked) -> np.ndarray:
        return np.asarray((by_batch @ np.log(expected.chances[:, used]).T).T)

    def replicate(rng: np.random.Generator, expected: Marked) -> np.ndarray:
        assert releases
        return np.where(surveyed, _simulate_seen(rng, releases, encounters.shares_released(), expected, c_hat), np.nan)

    labels = [str(batch + 1) for batch in range(by_batch.shape[0])]
    axes = [("resighting_year", encounters.labels[1:])]
    return Observations("resightings", seen, axes, labels, expect, log_likelihood, replicate)
