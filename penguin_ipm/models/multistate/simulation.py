"""New histories and counts from a multistate model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from penguin_ipm.core.model import Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.maths import cjs
from penguin_ipm.models import encounter_summary
from penguin_ipm.models.multistate.likelihood import Multistate
from penguin_ipm.models.study import Simulated
from penguin_ipm.readers.encounters import Encounters


def _choose(rng: np.random.Generator, probabilities: np.ndarray) -> np.ndarray:
    """An outcome for each row; one past the last if the row's probabilities leave room."""
    return np.asarray(np.sum(rng.random((len(probabilities), 1)) >= np.cumsum(probabilities, axis=1), axis=1))


class Simulator:
    """`phantoms` is the share of each occasion's marked animals that stand for young which died unmarked."""

    def __init__(self, model: Multistate, phantoms: np.ndarray | None = None) -> None:
        self.model, self.phantoms = model, phantoms
        population = model.population
        self._expected = Compiled(
            lambda p, data: (model.year(p, data), population and population.expected(p, model.numbers(p, data)))
        )

    def _marking_codes(self) -> np.ndarray:
        """For each state, the code that names it most closely."""
        stands_for = self.model.cycle.codes.stands_for
        return np.asarray(np.argmin(np.where(stands_for, stands_for.sum(axis=1, keepdims=True), np.inf), axis=0) + 1)

    def draw(self, rng: np.random.Generator, p: Values, data: Data) -> tuple[Encounters, np.ndarray, np.ndarray, Data]:
        """Histories, the pool and first state of each, and the population's data."""
        model, (year, expected), c_hat = self.model, self._expected(p, data), float(data["c_hat"])
        pool, first, start = cjs.release_groups(rng, model.marked[:, :-1], c_hat)
        size, modelled = model.cycle.states.size, np.append(True, model.cycle.codes.modelled[model.used])
        codes, recovered = np.zeros((len(pool), len(model.encounters.times)), dtype=int), np.full(len(pool), -1)
        codes[np.arange(len(pool)), first], state = self._marking_codes()[start], start.copy()
        for t in range(codes.shape[1] - 1):
            here = np.flatnonzero((first <= t) & (state < size))
            future = model.futures.of[pool[here], t]
            state[here] = _choose(
                rng, np.column_stack([year.move[t, future, state[here]], year.found[t, future, state[here]]])
            )
            recovered[here[state[here] == size]] = t
            here, future = here[state[here] < size], future[state[here] < size]
            codes[here, t + 1] = np.append(0, [*model.used + 1, 0])[
                _choose(rng, year.emit[t, future, :, state[here]] * modelled)
            ]
        seen, released = cjs.remove_losses(rng, codes > 0, *model.encounters.shares_released())
        histories = replace(
            model.pools.design(pool, model.config),
            codes=codes * seen,
            count=np.full(len(pool), c_hat),
            released=released,
            recovered=np.where(released, recovered, -1),
        )
        return histories, pool, start, model.population.simulate(rng, p, data, expected) if model.population else {}

    def simulate(self, rng: np.random.Generator, p: Values, data: Data) -> Data:
        histories, pool, start, counts = self.draw(rng, p, data)
        tree = self.model.tree(histories, pool, start, data["nodes"].future.shape[1] * 3 // 2)
        return data | counts | {"nodes": tree}

    def files(self, rng: np.random.Generator, p: Values, data: Data) -> dict[str, Simulated]:
        model = self.model
        histories, _, _, counts = self.draw(rng, p, data)
        if self.phantoms is not None:  # reading the file adds them again
            never = (histories.first == histories.last) & (histories.recovered < 0)
            marked, silent = (np.bincount(histories.first, histories.count * w, len(self.phantoms)) for w in (1, never))
            share = np.minimum(self.phantoms * marked / np.maximum(silent, 1), 1)
            histories = replace(histories, count=histories.count * (1 - never * share[histories.first]))
        if model.cycle.recovery:
            histories = histories.on_occasions(histories.times[:-1])
        found = {"encounters": encounter_summary.as_file(rng, histories, recoveries=bool(model.cycle.recovery))}
        return found | (model.population.files(counts) if model.population else {})

    def observe(self, data: Data) -> dict[str, pd.Series]:
        seen = np.where(data["counted"] > 0, data["nodes"].seen.sum(axis=(1, 2, 3)), np.nan)
        found = {"resightings": pd.Series(seen, self.model.encounters.times[1:])}
        return found | (self.model.population.observe(data) if self.model.population else {})
