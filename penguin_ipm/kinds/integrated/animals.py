"""Marked animals as one of several data sets, with their rates taken from the whole model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.kinds.integrated.config import IntegratedConfig
from penguin_ipm.kinds.integrated.marked import MarkedSet
from penguin_ipm.parts.life_cycle import steps
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.life_cycle.states import Codes, States, readings
from penguin_ipm.parts.likelihoods.hidden_states import HiddenStates, Share
from penguin_ipm.parts.likelihoods.one_state import OneState
from penguin_ipm.parts.marked import overdispersion
from penguin_ipm.parts.marked.summary import as_file, distinct_histories
from penguin_ipm.parts.rates.density import SIZE
from penguin_ipm.study.data_sets import DataSet, Observations, Simulated
from penguin_ipm.study.study import Labelled


def _without_states(share: Share, cells: tuple[slice, slice]) -> Share | None:
    """The same rates for a single state, if no state has its own chance of surviving, being seen or being found."""
    index: dict[str, np.ndarray] = {}
    for name in (name for name in ("survival", "resighting", "recovery") if name in share.rows):
        rows, applies = share.rows[name], share.rates[name].active[cells]
        own = np.take_along_axis(rows, applies.argmax(axis=-1)[..., None], axis=-1)
        if np.any(applies & (rows != own)):
            return None
        index[name] = own
    return Share(share.rates, index, np.asarray(share.reach.any(axis=-1, keepdims=True)))


def _one_state(cycle: Cycle) -> Cycle:
    states = States({"state": ["1"]})
    codes = Codes.every(states, [readings("state", ["1"], None, counts_tags=False)])
    survive = steps.survive(next(step.rate for step in cycle.steps if not step.factor), "Survival", states)
    return Cycle(states, codes, [survive], cycle.resighting, codes.visible, cycle.recovery)


def _likelihood(config: IntegratedConfig, own: MarkedSet, census: Census, reach: np.ndarray) -> HiddenStates:
    rates, cycle, pools = census.rates, own.cycle, own.pools
    cells, is_live = census.rates.grid.cells_of(pools), own.key == "encounters"  # type: ignore[attr-defined]
    names = [*(step.name for step in cycle.steps), "resighting", *["recovery"] * bool(cycle.recovery)]
    names += [f"{factor}_reading" for factor in cycle.classification]
    share = Share(rates, {name: rates[name].index[cells] for name in names}, reach[cells])
    c_hat = overdispersion.resolve(config.c_hat, pools.as_read) if is_live else 1.0
    can_reduce = own.is_plain and cycle.visible.all() and not config.by_cohort
    if can_reduce and (reduced := _without_states(share, cells)):
        plain = replace(pools.encounters, codes=1 * pools.encounters.seen, alphabet=("0", "1", "?"))
        return OneState(config, _one_state(cycle), replace(pools, encounters=plain), 0 * own.start, reduced, c_hat)
    return HiddenStates(config, cycle, pools, own.start, share, c_hat)


class Animals(DataSet):
    """Its arrays are in the model's data as `NAME.KEY`."""

    def __init__(self, config: IntegratedConfig, own: MarkedSet, census: Census, reach: np.ndarray) -> None:
        self.name, self.read, self.census, self.is_live = own.key, own, census, own.key == "encounters"
        self.inner = _likelihood(config, own, census, reach)
        self.inner.phantoms = own.phantoms
        self._keys = [key for key in self.inner.data if key != "rates"]
        self.data = self._named({key: self.inner.data[key] for key in self._keys})

    def _named(self, arrays: Data) -> dict[str, Any]:
        return {f"{self.name}.{key}": value for key, value in arrays.items()}

    def _arrays(self, data: Data) -> Data:
        return {key: data[f"{self.name}.{key}"] for key in self._keys}

    def view(self, p: Values, data: Data) -> Data:
        """The data as the likelihood knows them."""
        return self._arrays(data) | {"rates": data["rates"], SIZE: self.census.solved(p, data)[SIZE]}

    def term(self, p: Values, data: Data) -> Array:
        return -self.inner.log_likelihood(p, self.view(p, data)) / data[f"{self.name}.c_hat"]

    def cells(self, p: Values, data: Data) -> Array:
        return self.inner.cells(p, self.view(p, data))

    def expect(self, p: Values, data: Data) -> Any:
        return self.inner.expect(p, self.view(p, data))

    def draw(self, rng: np.random.Generator, expected: Any, data: Data) -> Any:
        """If the real animals' states were not recorded, nor are those of simulated ones."""
        histories, pool, start = self.inner.draw(rng, expected, self._arrays(data))
        if self.read.is_plain:
            histories = replace(histories, codes=histories.seen * self.inner.encounters.codes.max())
        return histories, pool, start

    def as_data(self, drawn: Any) -> dict[str, Any]:
        return self._named(self.inner.as_data(drawn))

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        histories = drawn[0]
        if self.read.is_plain:
            histories = replace(histories, codes=1 * histories.seen, alphabet=("0", "1"))
        if self.is_live:
            return self.inner.as_files(rng, (histories,))
        histories = self.inner.without_phantoms(histories)
        found = (
            np.arange(len(histories.times)) == np.where(histories.recovered < 0, -1, histories.recovered + 1)[:, None]
        )
        codes = histories.codes + found * histories.codes.max(axis=1, keepdims=True)
        return {self.name: as_file(rng, replace(histories, codes=codes, watched=np.ones_like(found)))}

    def until(self, data: Data, last: float) -> dict[str, Any]:
        """A file of recoveries that ends in a year has nobody who died after it began."""
        return self._named(self.inner.until(self._arrays(data), last if self.is_live else last - 1))

    def series(self, data: Data) -> dict[str, pd.Series]:
        found = self.inner.series(self._arrays(data)) if self.is_live else {}
        if self.inner.cycle.recovery:
            dead = pd.Series(self.inner.found_dead(self._arrays(data)), self.inner.encounters.times[1:])
            found["found dead" if self.is_live else self.name] = dead
        return found

    def observed(self) -> dict[str, Labelled]:
        found = distinct_histories(self.read.pools.encounters)
        if self.is_live:
            return found
        read = self.read.pools.encounters
        cells = np.zeros((len(read.times),) * 2)
        np.add.at(cells, (read.first, read.recovered), read.count)
        return {"recovery_array": Labelled(cells, [("marked", read.labels), ("found", [*read.labels[1:], "never"])])}

    def observations(self, data: Data) -> Observations:
        own = self.inner.observations(self._arrays(data))
        own = own._replace(expect=lambda p, data: self.inner.chances(p, self.view(p, data)))
        if self.is_live:
            return own
        axes = [("recovery_year", self.inner.encounters.labels[1:])]
        return own._replace(name=self.name, axes=axes)
