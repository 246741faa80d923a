"""Encounters of animals that move among states, which need not be seen."""

from dataclasses import replace
from typing import Any, NamedTuple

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
from penguin_ipm.parts.marked.rates import Rates, RateSet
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


def marked_in_states(pools: Pools, start: np.ndarray, states: int) -> np.ndarray:
    """Numbers marked [pool, occasion, state], from each history's state at marking."""
    n_pools, n = pools.active.shape
    if n_pools * n * states**2 > limits.CELLS:
        raise InputError(
            f"{n_pools:,} kinds of animal in {states} states are too many. Round the covariates, or use fewer states."
        )
    marked = np.zeros((n_pools, n + 1, states))
    np.add.at(marked, (pools.of, pools.encounters.first, start), pools.encounters.count)
    return marked


class Share(NamedTuple):
    """The part of a model's rates that applies to one set of animals. Arrays are [pool, interval, state]."""

    rates: RateSet
    rows: dict[str, np.ndarray]  # in each rate's table
    reach: np.ndarray  # where an animal can be


class HiddenStates(Histories):
    """`start` is each history's state at marking."""

    phantoms: np.ndarray | None = None  # the share of each occasion's marked animals that stand for unmarked dead

    def __init__(
        self, config: MarkedConfig, cycle: Cycle, pools: Pools, start: np.ndarray, share: Share, c_hat: float
    ) -> None:
        self.config, self.cycle, self.pools, self.start = config, cycle, pools, start
        self.rates, self.index, self.reach = share
        self.encounters = encounters = pools.encounters
        self.marked, n = marked_in_states(pools, start, cycle.states.size), pools.active.shape[1]
        self.futures = find_futures(list(share.rows.values()), pools.active)
        index = {name: rows[self.futures.example, np.arange(n)[:, None]] for name, rows in share.rows.items()}

        resighted = encounters.codes[np.arange(n + 1) > encounters.first[:, None]]
        self.used = np.flatnonzero(cycle.codes.modelled | np.isin(np.arange(len(cycle.codes.texts)) + 1, resighted))
        self._possible = cycle.year(
            lambda name: self.rates[name].stand_in[index[name]] if name in index else np.zeros(1), self.used
        )
        self.data = {
            "rates": self.rates.designs,
            "index": index,
            "following": self.futures.following,
            **self._statistics(encounters, pools.of, start),
            "surveyed": 1.0 * pools.surveyed.any(axis=0),
            "c_hat": np.array(c_hat),
        }

    @classmethod
    def with_own_rates(
        cls, config: MarkedConfig, cycle: Cycle, pools: Pools, start: np.ndarray, population: Population | None = None
    ) -> "HiddenStates":
        """For a model whose only marked animals these are. A `population` takes the same rates."""
        n_pools, everyone = len(pools.active), population.join(pools) if population else pools
        entering = marked_in_states(pools, start, cycle.states.size)[:, :-1] > 0
        entering = np.pad(entering, ((0, len(everyone.active) - n_pools), (0, 0), (0, 0)))
        made, reach = make_rates(cycle, everyone, entering, n_pools, population.grow if population else None)
        share = Share(Rates(made, pools, config), {own.name: own.index[:n_pools] for own in made}, reach[:n_pools])
        animals = cls(config, cycle, pools, start, share, overdispersion.resolve(config.c_hat, pools.as_read))
        if population:
            population.adopt(share.rates, reach)
        return animals

    def _statistics(self, histories: Encounters, pool: np.ndarray, start: np.ndarray, room: float = 0) -> Data:
        """All that the likelihood needs of some histories, in arrays of at least `room` times the model's own size."""
        blocks = int(self.data["nodes"].future.shape[1] * room) if room else 0
        return {"nodes": self._tree(histories, pool, start, blocks).nodes}

    def _tree(self, histories: Encounters, pool: np.ndarray, start: np.ndarray, least_blocks: int = 0) -> Tree:
        rows = np.zeros(len(self.cycle.codes.texts) + 1, dtype=int)
        rows[self.used + 1] = np.arange(len(self.used)) + 1
        future, following = self.futures.of[pool], self.futures.following
        return grow_tree(histories, rows[histories.codes], future, start, self._possible, following, least_blocks)

    def expect(self, p: Values, data: Data) -> Year:
        return self.cycle.year(self.rates.at(p, data, data["index"]), self.used)

    def log_likelihood(self, p: Values, data: Data) -> Array:
        return forward.log_likelihood(self.expect(p, data), data["following"], data["nodes"])

    def terms(self, p: Values, data: Data) -> Values:
        return {"encounters": -self.log_likelihood(p, data) / data["c_hat"]} | self.rates.terms(p)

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
        statistics = self._statistics(self.encounters.until(last), self.pools.of, self.start, room=1)
        return statistics | {"index": index, "surveyed": data["surveyed"] * known}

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
        return self._statistics(histories, pool, start, room=1.5)

    def found_dead(self, data: Data) -> np.ndarray:
        """Animals in each interval."""
        return np.asarray(data["nodes"].dead.sum(axis=(1, 2)))

    def without_phantoms(self, histories: Encounters) -> Encounters:
        """Reading a simulated file adds them again."""
        if self.phantoms is None:
            return histories
        never = (histories.first == histories.last) & (histories.recovered < 0)
        marked, silent = (np.bincount(histories.first, histories.count * w, len(self.phantoms)) for w in (1, never))
        share = np.minimum(self.phantoms * marked / np.maximum(silent, 1), 1)
        return replace(histories, count=histories.count * (1 - never * share[histories.first]))

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        histories = self.without_phantoms(drawn[0])
        if self.cycle.recovery:
            histories = histories.on_occasions(histories.times[:-1])
        return {"encounters": as_file(rng, histories, recoveries=bool(self.cycle.recovery))}

    @property
    def years(self) -> list[float]:
        """Without the occasion that recoveries add."""
        return super().years[: -1 if self.cycle.recovery else None]
