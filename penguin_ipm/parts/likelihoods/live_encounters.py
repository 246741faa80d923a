"""Live encounters under the Cormack–Jolly–Seber model, with formulas for apparent survival and resighting."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.likelihoods import cjs
from penguin_ipm.parts.likelihoods.resightings import Histories, Marked, Releases, cjs_events
from penguin_ipm.parts.marked import overdispersion
from penguin_ipm.parts.marked.config import MarkedConfig
from penguin_ipm.parts.marked.futures import find_futures
from penguin_ipm.parts.marked.pools import pool
from penguin_ipm.parts.marked.rates import Rates
from penguin_ipm.parts.rates.rate import Rate, known_values
from penguin_ipm.readers.encounters import Encounters


class LiveEncounters(Histories):
    def __init__(self, config: MarkedConfig, encounters: Encounters) -> None:
        self.config = config
        c_hat = overdispersion.resolve(config.c_hat, encounters)
        self.pools = pools = pool(encounters, config, [*config.survival.variables, *config.resighting.variables])
        self.encounters = encounters = pools.encounters
        known, rates = {}, []
        for name, arrival, meaning, start in (
            ("survival", False, "Apparent survival", 0.7),
            ("resighting", True, "Resighting", 0.5),
        ):
            own, lookup = getattr(config, name), pools.lookup(arrival=arrival)
            known[name] = np.where(pools.surveyed | (not arrival), known_values(name, own, lookup, pools.active), 0.0)
            rates.append(Rate(name, own, lookup, pools.active, about_it=meaning, start=start, known=known[name]))
        self.rates = Rates(rates, pools, config)
        self._refuse_impossible(known)
        self.futures = find_futures([rate.index[..., None] for rate in rates], pools.active)
        self._lengths, self._kept = np.diff(encounters.times), encounters.shares_released()
        marked = pools.marked()[:, :-1]
        self.data = {
            "rates": self.rates.designs,
            **self._indexes({rate.name: rate.index for rate in rates}),
            "following": self.futures.following,
            "tallies": self._tally(encounters),
            "marked": marked,
            "releasable": 1.0
            * ((marked > 0) | np.pad(pools.active & (known["resighting"] != 0), ((0, 0), (1, 0)))[:, :-1]),
            "surveyed": 1.0 * pools.surveyed.any(axis=0),
            "c_hat": np.array(c_hat),
        }

    def _indexes(self, index: dict[str, np.ndarray]) -> Data:
        """Each rate's rows [pool, interval], and the same by future, which is all that the likelihood needs."""
        example = self.futures.example.T
        return {
            "index": index,
            "future_index": {name: np.take_along_axis(rows, example, 0) for name, rows in index.items()},
        }

    def _tally(self, encounters: Encounters, pools: np.ndarray | None = None) -> cjs.Tallies:
        """By future and interval."""
        of, (n, futures) = self.pools.of if pools is None else pools, self.futures.example.shape
        by_pool = cjs.tally(encounters.seen, encounters.count, encounters.released, of, len(self.pools.active))
        cell = np.ravel(self.futures.of * n + np.arange(n))
        return cjs.Tallies(*(np.bincount(cell, part.ravel(), futures * n).reshape(futures, n) for part in by_pool))

    def _refuse_impossible(self, known: dict[str, np.ndarray]) -> None:
        encounters = self.encounters
        survival, resighting = (np.nan_to_num(known[name], nan=0.5) for name in ("survival", "resighting"))
        if np.all((survival > 0) & (survival < 1) & ((resighting > 0) | ~self.pools.surveyed) & (resighting < 1)):
            return
        never = 1 - np.asarray(cjs.seen_again(survival, resighting))[self.pools.of]
        survival, resighting, interval = survival[self.pools.of], resighting[self.pools.of], np.arange(len(never.T))
        alive = (encounters.first[:, None] <= interval) & (interval < encounters.last[:, None])
        impossible = alive & (survival * np.where(encounters.seen[:, 1:], resighting, 1 - resighting) == 0)
        impossible |= (interval == encounters.last[:, None]) & encounters.released[:, None] & (never < 1e-14)
        for history, at in np.argwhere(impossible)[:1]:
            raise encounters.impossible(history, at + 1)

    def probabilities(self, p: Values, data: Data, by: str = "index") -> tuple[Array, Array]:
        """Survival through each interval and resighting at its end, by pool."""
        survival, resighting = (self.rates[name].table(p, data)[data[by][name]] for name in ("survival", "resighting"))
        if np.any(self._lengths != 1):
            survival = jnp.where(survival > 0, jnp.where(survival > 0, survival, 1.0) ** self._lengths, 0.0)
        return survival, resighting

    def terms(self, p: Values, data: Data) -> Values:
        survival, resighting = self.probabilities(p, data, "future_index")
        again = cjs.seen_again(survival, resighting, data["following"])
        likelihood = cjs.log_likelihood(data["tallies"], survival, resighting, again)
        return {"encounters": -likelihood / data["c_hat"]} | self.rates.terms(p)

    def cells(self, p: Values, data: Data) -> Array:
        """For each possible release, the chances of being seen at the next occasion and of being seen at all."""
        survival, resighting = self.probabilities(p, data)
        return jnp.ravel(data["releasable"] * jnp.stack([survival * resighting, cjs.seen_again(survival, resighting)]))

    def derived(self, p: Values, data: Data) -> Values:
        survival, resighting = self.probabilities(p, data)
        new, old = self._kept[:, :-1]
        expected = cjs.expected_seen(data["marked"] * new, survival, resighting, survival, old)
        return self.rates.derived(p, data) | {"resighted": jnp.sum(expected, axis=0)}

    def expect(self, p: Values, data: Data) -> Any:
        return self.probabilities(p, data)

    def draw(self, rng: np.random.Generator, expected: Any, data: Data) -> tuple[Encounters, np.ndarray]:
        """Simulated histories of the animals that were marked, and the pool of each."""
        pools, first = cjs.release_groups(rng, data["marked"], float(data["c_hat"]))
        survival, resighting = (rate[pools] for rate in expected)
        seen, released = cjs.remove_losses(rng, cjs.simulate_histories(rng, first, survival, resighting), *self._kept)
        count = np.full(len(first), float(data["c_hat"]))
        return replace(self.pools.design(pools, self.config), codes=1 * seen, count=count, released=released), pools

    def as_data(self, drawn: Any) -> dict[str, Any]:
        return {"tallies": self._tally(*drawn)}

    def until(self, data: Data, last: float) -> dict[str, Any]:
        known = self.encounters.times[1:] <= last
        # Resighting points at the fixed 0 once surveys have stopped, so that later years tell nothing.
        index = data["index"] | {
            "resighting": np.where(known, data["index"]["resighting"], self.rates["resighting"].zero)
        }
        tallies = self._tally(self.encounters.until(last))
        return {"tallies": tallies, "surveyed": data["surveyed"] * known} | self._indexes(index)

    def chances(self, p: Values, data: Data) -> Marked:
        survival, resighting = self.probabilities(p, data, "future_index")
        chances = cjs.chances(survival, resighting, cjs.seen_again(survival, resighting, data["following"]))
        return Marked(jnp.ravel(jnp.stack(chances)), survival.T[..., None, None], resighting.T[..., None])

    def events(self) -> tuple[np.ndarray, np.ndarray]:
        return cjs_events(self.encounters, self.futures.of[self.pools.of], self.futures.example.shape[1])

    def releases(self) -> Releases:
        return Releases(self.data["marked"].T[..., None], self.futures.of.T)
