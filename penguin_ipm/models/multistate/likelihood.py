"""The objective of a multistate model, and what is derived from it."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.maths import forward
from penguin_ipm.models.marked.config import MarkedConfig
from penguin_ipm.models.marked.futures import find_futures
from penguin_ipm.models.marked.pools import Pools
from penguin_ipm.models.marked.rates import Rates
from penguin_ipm.models.multistate.cycle import Cycle, make_rates
from penguin_ipm.models.multistate.population import Population
from penguin_ipm.models.multistate.steps import run_cycle
from penguin_ipm.models.multistate.tree import Tree, grow_tree
from penguin_ipm.models.observations import Marked, Observations, Releases, of_marked_animals
from penguin_ipm.readers.encounters import Encounters


class Multistate:
    """`start` is each history's state at marking."""

    def __init__(
        self,
        config: MarkedConfig,
        cycle: Cycle,
        pools: Pools,
        start: np.ndarray,
        c_hat: float,
        population: Population | None = None,
    ) -> None:
        self.config, self.cycle, self.pools, self.population = config, cycle, pools, population
        self.encounters = encounters = pools.encounters
        n_pools, n = pools.active.shape
        if n_pools * n * cycle.states.size**2 > limits.CELLS:
            raise InputError(
                f"{n_pools:,} kinds of animal in {cycle.states.size} states are too many. Round the "
                "covariates, or use fewer states."
            )
        self.marked = np.zeros((n_pools, n + 1, cycle.states.size))
        np.add.at(self.marked, (pools.of, encounters.first, start), encounters.count)
        everyone, entering = pools, self.marked[:, :-1] > 0
        if population:
            everyone = population.join(
                pools, {name for step in cycle.steps if not step.marks_only for name in step.rate.variables}
            )
            entering = np.pad(entering, ((0, population.rows.size), (0, 0), (0, 0)))
        rates, reach = make_rates(cycle, everyone, entering, n_pools, population.grow if population else None)
        self.rates, self.reach = Rates(rates, pools, config), reach[:n_pools]
        self.futures = find_futures([rate.index[:n_pools] for rate in rates], pools.active)
        index = {rate.name: rate.index[self.futures.example, np.arange(n)[:, None]] for rate in rates}

        resighted = encounters.codes[np.arange(n + 1) > encounters.first[:, None]]
        self.used = np.flatnonzero(cycle.codes.modelled | np.isin(np.arange(len(cycle.codes.texts)) + 1, resighted))
        self._possible = cycle.year(
            lambda name: self.rates[name].stand_in[index[name]] if name in index else np.zeros(1), self.used
        )
        self.data: dict[str, Data] = {
            "rates": self.rates.designs,
            "index": index,
            "following": self.futures.following,
            "nodes": self.tree(encounters, pools.of, start),
            "counted": 1.0 * pools.surveyed.any(axis=0),
            "c_hat": np.array(c_hat),
        }
        if population:
            population.check(reach)
            own = {
                step.name: np.moveaxis(self.rates[step.name].index[population.rows, population.intervals], 2, 0)
                for step in cycle.steps
            }
            self.data |= {"population_index": own, **population.data}
        self.start = start

    def tree(self, histories: Encounters, pool: np.ndarray, start: np.ndarray, least_blocks: int = 0) -> forward.Nodes:
        return self._grow(histories, pool, start, least_blocks).nodes

    def _grow(self, histories: Encounters, pool: np.ndarray, start: np.ndarray, least_blocks: int = 0) -> Tree:
        rows = np.zeros(len(self.cycle.codes.texts) + 1, dtype=int)
        rows[self.used + 1] = np.arange(len(self.used)) + 1
        future, following = self.futures.of[pool], self.futures.following
        return grow_tree(histories, rows[histories.codes], future, start, self._possible, following, least_blocks)

    def _rate_of(self, p: Values, data: Data, index: Mapping[str, Array]) -> Callable[[str], Array]:
        return lambda name: self.rates[name].table(p, data)[index[name]] if name in index else np.zeros(1)

    def year(self, p: Values, data: Data) -> forward.Year:
        return self.cycle.year(self._rate_of(p, data, data["index"]), self.used)

    def population_moves(self, p: Values, data: Data) -> Array:
        """[interval, group, age, from, to]."""
        return run_cycle(self.cycle.steps, self.cycle.states, self._rate_of(p, data, data["population_index"]))[0]

    def numbers(self, p: Values, data: Data) -> Array:
        assert self.population
        return self.population.numbers(p, self.population_moves(p, data))

    def terms(self, p: Values, data: Data) -> Values:
        found = {
            "encounters": -forward.log_likelihood(self.year(p, data), data["following"], data["nodes"]) / data["c_hat"]
        }
        if self.population and self.population.data:
            found |= self.population.terms(p, data, self.numbers(p, data))
        return found | self.rates.terms(p)

    def cells(self, p: Values, data: Data) -> Array:
        """The probability of each record that could follow each node, and what the counts would be."""
        seen, again, found = forward.outcomes(self.year(p, data), data["following"], data["nodes"])
        used = data["nodes"].used
        parts = [seen * used[..., None], again * used, found * used]
        if self.population and self.population.data:
            parts += self.population.cells(p, data, self.numbers(p, data))
        return jnp.concatenate([jnp.ravel(part) for part in parts])

    def _expect(self, p: Values, data: Data) -> Marked:
        year = self.year(p, data)
        seen, again, found = forward.outcomes(year, data["following"], data["nodes"])
        chances = jnp.concatenate([seen, 1 - again[..., None], found[..., None]], axis=-1)
        return Marked(jnp.ravel(chances), year.move, 1 - year.emit[:, :, 0])

    def observations(self, data: Data) -> list[Observations]:
        events = self._grow(self.encounters, self.pools.of, self.start).events
        releases = Releases(self.marked[:, :-1].swapaxes(0, 1), self.futures.of.T)
        found = [of_marked_animals(self.encounters, events, releases, self._expect, float(data["c_hat"]))]
        return found + (self.population.observations(data, self.numbers) if self.population else [])

    def alive(self, year: forward.Year) -> tuple[Array, Array]:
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

    def peel(self, data: Data, years: int) -> Data:
        """Nothing is seen after the new last year. As in a file that ends then, those that die next are found."""
        last = self.encounters.times[-1 - years - bool(self.cycle.recovery)]
        known, index = self.encounters.times[1:] <= last, dict(data["index"])
        for name, kept in (("resighting", known), ("recovery", self.encounters.times[:-1] <= last)):
            if name in index:
                index[name] = np.where(kept[:, None, None], index[name], self.rates[name].zero)
        early = self.encounters.until(last)
        nodes = self.tree(early, self.pools.of, self.start, data["nodes"].future.shape[1])
        peeled = {"nodes": nodes, "index": index, "counted": data["counted"] * known}
        return data | peeled | (self.population.peel(data, last) if self.population else {})
