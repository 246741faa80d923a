"""What every likelihood of encounter histories shares: its files, its series and its observations."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from penguin_ipm.core.display import Panel, against_expected
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.likelihoods import cjs
from penguin_ipm.parts.marked.summary import as_file, distinct_histories
from penguin_ipm.readers.encounters import Encounters
from penguin_ipm.study.data_sets import DataSet, Observations, Simulated
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Labelled

MOST_BATCHES = 300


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


class Histories(DataSet):
    """One observation is an animal, or a batch of them. Replicates are the numbers resighted each year."""

    name = "resightings"
    encounters: Encounters

    @abstractmethod
    def chances(self, p: Values, data: Data) -> Marked: ...

    @abstractmethod
    def events(self) -> tuple[np.ndarray, np.ndarray]:
        """Each event's history, and its place in the `chances`."""

    @abstractmethod
    def releases(self) -> Releases: ...

    @property
    def years(self) -> list[float]:
        return list(self.encounters.times.tolist())

    def resighted(self, data: Data) -> np.ndarray:
        """Animals at the end of each interval."""
        return np.asarray(data["tallies"].seen.sum(axis=0))

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        return {"encounters": as_file(rng, drawn[0])}

    def series(self, data: Data) -> dict[str, pd.Series]:
        seen = np.where(data["surveyed"] > 0, self.resighted(data), np.nan)
        return {self.name: pd.Series(seen, self.encounters.times[1:])}

    def panel(self, results: Results, unit: str = "Animals", title: str = "") -> Panel:
        seen = self.series(self.data)[self.name]
        return against_expected(seen.index, seen, results.value("resighted"), unit, title)

    def observed(self) -> dict[str, Labelled]:
        return distinct_histories(self.encounters)

    def observations(self, data: Data) -> Observations:
        """An m-array does not say which animals were newly marked, so it has no replicates."""
        encounters, c_hat, (history, place) = self.encounters, float(data["c_hat"]), self.events()
        used, column = np.unique(place, return_inverse=True)
        by_history = sparse.csr_array((np.ones(len(history)), (history, column)), (len(encounters.count), len(used)))
        by_batch = deal(encounters) @ by_history / c_hat
        later = np.arange(len(encounters.times)) > encounters.first[:, None]
        surveyed = (later & encounters.watched).any(axis=0)[1:] & (encounters.layout != "m_array")
        seen = np.where(surveyed, (encounters.count @ (later & encounters.seen))[1:], np.nan)
        releases, kept = self.releases(), encounters.shares_released()

        def log_likelihood(expected: Marked) -> np.ndarray:
            return np.asarray((by_batch @ np.log(expected.chances[:, used]).T).T)

        def replicate(rng: np.random.Generator, expected: Marked) -> np.ndarray:
            return np.where(surveyed, _simulate_seen(rng, releases, kept, expected, c_hat), np.nan)

        labels = [str(batch + 1) for batch in range(by_batch.shape[0])]
        axes = [("resighting_year", encounters.labels[1:])]
        return Observations(self.name, seen, axes, labels, self.chances, log_likelihood, replicate)
