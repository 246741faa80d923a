"""Encounters of animals that move among states, which need not be seen."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.life_cycle.cycle import Cycle, Year, make_rates
from penguin_ipm.parts.life_cycle.population import Population
from penguin_ipm.parts.likelihoods import cjs, forward
from penguin_ipm.parts.likelihoods.resightings import Histories, Marked, Releases
from penguin_ipm.parts.likelihoods.tree import Tree, grow_tree
from penguin_ipm.parts.marked import overdispersion
from penguin_ipm.parts.marked.config import MarkedConfig
from penguin_ipm.parts.marked.futures import find_futures
from penguin_ipm.parts.marked.pools import Pools
from penguin_ipm.parts.marked.rates import Rates
from penguin_ipm.parts.marked.summary import as_file
from penguin_ipm.readers.encounters.config import Coding, EncounterSource
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.read import read_encounters
from penguin_ipm.study.data_sets import Simulated


def read_yearly(source: EncounterSource, coding: Coding) -> Encounters:
    """Animals can be found dead after the last occasion, so recoveries add an interval with no survey at its end."""
    encounters = read_encounters(source, coding).yearly()
    if coding.recoveries and not np.any(encounters.recovered >= 0):
        raise InputError(
            f"{source.file} has no dead recoveries. Remove `recovery`, or for live–dead histories add `layout: ldld`."
        )
    return (
        encounters.on_occasions(np.append(encounters.times, encounters.times[-1] + 1))
        if coding.recoveries
        else encounters
    )


def _choose(rng: np.random.Generator, probabilities: np.ndarray) -> np.ndarray:
    """An outcome for each row; one past the last if the row's probabilities leave room."""
    return np.asarray(np.sum(rng.random((len(probabilities), 1)) >= np.cumsum(probabilities, axis=1), axis=1))


class HiddenStates(Histories):
    """`start` is each history's state at marking. A `population` takes the same rates."""

    phantoms: np.ndarray | None = None  # the share of each occasion's marked animals that stand for unmarked dead

    def __init__(
        self, config: MarkedConfig, cycle: Cycle, pools: Pools, start: np.ndarray, population: Population | None = None
    ) -> None:
        self.config, self.cycle, self.pools, self.start = config, cycle, pools, start
        self.encounters = encounters = pools.encounters
        n_pools, n = pools.active.shape
        if n_pools * n * cycle.states.size**2 > limits.CELLS:
            raise InputError(
                f"{n_pools:,} kinds of animal in {cycle.states.size} states are too many. Round the "
                "covariates, or use fewer states."
            )
        self.marked = np.zeros((n_pools, n + 1, cycle.states.size))
        np.add.at(self.marked, (pools.of, encounters.first, start), encounters.count)
        everyone = population.join(pools) if population else pools
        entering = np.pad(self.marked[:, :-1] > 0, ((0, len(everyone.active) - n_pools), (0, 0), (0, 0)))
        rates, reach = make_rates(cycle, everyone, entering, n_pools, population.grow if population else None)
        self.rates, self.reach = Rates(rates, pools, config), reach[:n_pools]
        self.futures = find_futures([rate.index[:n_pools] for rate in rates], pools.active)
        index = {rate.name: rate.index[self.futures.example, np.arange(n)[:, None]] for rate in rates}

        resighted = encounters.codes[np.arange(n + 1) > encounters.first[:, None]]
        self.used = np.flatnonzero(cycle.codes.modelled | np.isin(np.arange(len(cycle.codes.texts)) + 1, resighted))
        self._possible = cycle.year(
            lambda name: self.rates[name].stand_in[index[name]] if name in index else np.zeros(1), self.used
        )
        self.data = {
            "rates": self.rates.designs,
            "index": index,
            "following": self.futures.following,
            "nodes": self._tree(encounters, pools.of, start).nodes,
            "surveyed": 1.0 * pools.surveyed.any(axis=0),
            "c_hat": np.array(overdispersion.resolve(config.c_hat, pools.as_read)),
        }
        if population:
            population.adopt(self.rates, reach)

    def _tree(self, histories: Encounters, pool: np.ndarray, start: np.ndarray, least_blocks: int = 0) -> Tree:
        rows = np.zeros(len(self.cycle.codes.texts) + 1, dtype=int)
        rows[self.used + 1] = np.arange(len(self.used)) + 1
        future, following = self.futures.of[pool], self.futures.following
        return grow_tree(histories, rows[histories.codes], future, start, self._possible, following, least_blocks)

    def expect(self, p: Values, data: Data) -> Year:
        return self.cycle.year(self.rates.at(p, data, data["index"]), self.used)

    def terms(self, p: Values, data: Data) -> Values:
        likelihood = forward.log_likelihood(self.expect(p, data), data["following"], data["nodes"])
        return {"encounters": -likelihood / data["c_hat"]} | self.rates.terms(p)

    def cells(self, p: Values, data: Data) -> Array:
        """The probability of each record that could follow each node."""
        seen, again, found = forward.outcomes(self.expect(p, data), data["following"], data["nodes"])
        used = data["nodes"].used
        return jnp.concatenate([jnp.ravel(part) for part in (seen * used[..., None], again * used, found * used)])

    def alive(self, year: Year) -> tuple[Array, Array]:
        """Expected marked animals [interval, pool, state] at each interval's end, and those of them that are seen."""
        new, old = self.encounters.shares_released()

        def step(alive: Array, now: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
            marked, future, move, unseen, kept = now
            alive = ((alive + marked)[:, None, :] @ move[future])[:, 0]
            seen = alive * (1 - unseen[future])
            return alive - seen * (1 - kept), (alive, seen)

        marked = (self.marked * new[:, None])[:, :-1].swapaxes(0, 1)
        return lax.scan(
            step, jnp.zeros(marked.shape[1:]), (marked, self.futures.of.T, year.move, year.emit[:, :, 0], old[1:])
        )[1]

    def derived(self, p: Values, data: Data) -> Values:
        return self.rates.derived(p, data) | {"resighted": jnp.sum(self.alive(self.expect(p, data))[1], axis=(1, 2))}

    def chances(self, p: Values, data: Data) -> Marked:
        year = self.expect(p, data)
        seen, again, found = forward.outcomes(year, data["following"], data["nodes"])
        chances = jnp.concatenate([seen, 1 - again[..., None], found[..., None]], axis=-1)
        return Marked(jnp.ravel(chances), year.move, 1 - year.emit[:, :, 0])

    def events(self) -> tuple[np.ndarray, np.ndarray]:
        return self._tree(self.encounters, self.pools.of, self.start).events

    def releases(self) -> Releases:
        return Releases(self.marked[:, :-1].swapaxes(0, 1), self.futures.of.T)

    def resighted(self, data: Data) -> np.ndarray:
        return np.asarray(data["nodes"].seen.sum(axis=(1, 2, 3)))

    def until(self, data: Data, last: float) -> dict[str, Any]:
        """Nothing is seen after the new last year. As in a file that ends then, those that die next are found."""
        known, index = self.encounters.times[1:] <= last, dict(data["index"])
        for name, kept in (("resighting", known), ("recovery", self.encounters.times[:-1] <= last)):
            if name in index:
                index[name] = np.where(kept[:, None, None], index[name], self.rates[name].zero)
        tree = self._tree(self.encounters.until(last), self.pools.of, self.start, data["nodes"].future.shape[1])
        return {"nodes": tree.nodes, "index": index, "surveyed": data["surveyed"] * known}

    def _marking_codes(self) -> np.ndarray:
        """For each state, the code that names it most closely."""
        stands_for = self.cycle.codes.stands_for
        return np.asarray(np.argmin(np.where(stands_for, stands_for.sum(axis=1, keepdims=True), np.inf), axis=0) + 1)

    def draw(self, rng: np.random.Generator, expected: Year, data: Data) -> tuple[Encounters, np.ndarray, np.ndarray]:
        """Histories, and the pool and first state of each."""
        pool, first, start = cjs.release_groups(rng, self.marked[:, :-1], float(data["c_hat"]))
        size, modelled = self.cycle.states.size, np.append(True, self.cycle.codes.modelled[self.used])
        fates, readings = np.concatenate([expected.move, expected.found[..., None]], -1), np.r_[0, self.used + 1, 0]
        codes, recovered = np.zeros((len(pool), len(self.encounters.times)), dtype=int), np.full(len(pool), -1)
        codes[np.arange(len(pool)), first], state = self._marking_codes()[start], start.copy()
        for t in range(codes.shape[1] - 1):
            here = np.flatnonzero((first <= t) & (state < size))
            future = self.futures.of[pool[here], t]
            state[here] = _choose(rng, fates[t, future, state[here]])
            recovered[here[state[here] == size]] = t
            here, future = here[state[here] < size], future[state[here] < size]
            codes[here, t + 1] = readings[_choose(rng, expected.emit[t, future, :, state[here]] * modelled)]
        seen, released = cjs.remove_losses(rng, codes > 0, *self.encounters.shares_released())
        histories = replace(
            self.pools.design(pool, self.config),
            codes=codes * seen,
            count=np.full(len(pool), float(data["c_hat"])),
            released=released,
            recovered=np.where(released, recovered, -1),
        )
        return histories, pool, start

    def as_data(self, drawn: Any) -> dict[str, Any]:
        histories, pool, start = drawn
        return {"nodes": self._tree(histories, pool, start, self.data["nodes"].future.shape[1] * 3 // 2).nodes}

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        histories = drawn[0]
        if self.phantoms is not None:  # reading the file adds them again
            never = (histories.first == histories.last) & (histories.recovered < 0)
            marked, silent = (np.bincount(histories.first, histories.count * w, len(self.phantoms)) for w in (1, never))
            share = np.minimum(self.phantoms * marked / np.maximum(silent, 1), 1)
            histories = replace(histories, count=histories.count * (1 - never * share[histories.first]))
        if self.cycle.recovery:
            histories = histories.on_occasions(histories.times[:-1])
        return {"encounters": as_file(rng, histories, recoveries=bool(self.cycle.recovery))}

    @property
    def years(self) -> list[float]:
        """Without the occasion that recoveries add."""
        return super().years[: -1 if self.cycle.recovery else None]
