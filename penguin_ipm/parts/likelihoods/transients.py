"""Resightings of a colony's adults, some of which leave for good in the year after they are marked.

It takes the colony's survival by year, and the parameters `resighting` and, if there are any, `transient`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.likelihoods import cjs
from penguin_ipm.parts.likelihoods.resightings import Histories, Marked, Releases, cjs_events
from penguin_ipm.readers.encounters.data import Encounters


def tag_tallies(seen: np.ndarray, count: np.ndarray, released: np.ndarray) -> cjs.Tallies:
    """Tallies in two classes: birds marked earlier, and birds in the interval after their marking."""
    n = seen.shape[1]
    by_cohort = cjs.tally(seen, count, released, seen.argmax(axis=1), n)
    return cjs.Tallies(*(np.stack([part.sum(axis=0) - part.diagonal(), part.diagonal()]) for part in by_cohort))


def rates(p: Values, data: Data, by_year: Array) -> tuple[Array, Array, Array]:
    """By interval: survival, resighting, and the share of newly marked birds that are not transient."""
    survival = by_year[data["tag_years"]]
    staying = jnp.ones_like(survival)
    if "transient" in p:
        staying = jnp.exp(-jnp.sum(data["transient_groups"] * p["transient"], axis=1))
    return survival, p["resighting"] * data["surveyed"], staying


def _by_class(survival: Array, resighting: Array, staying: Array) -> cjs.Tallies:
    """The CJS probabilities in two classes: old marks, and the interval after marking."""
    factor = jnp.stack([jnp.ones_like(staying), staying])
    return cjs.chances(factor * survival, resighting, factor * cjs.seen_again(survival, resighting))


def term(p: Values, data: Data, by_year: Array) -> Array:
    """The CJS likelihood over ĉ: equation 38 of the Robben Island paper."""
    return -sum(map(cjs.weighted_log, data["tallies"], _by_class(*rates(p, data, by_year)))) / data["c_hat"]


class WithTransients(Histories):
    def __init__(self, encounters: Encounters, data: Data, survival: Callable[[Values, Data], Array]) -> None:
        self.encounters, self.data, self._survival = encounters, data, survival

    def expect(self, p: Values, data: Data) -> Any:
        return rates(p, data, self._survival(p, data))

    def draw(self, rng: np.random.Generator, expected: Any, data: Data) -> tuple[Encounters]:
        """One bird in ĉ is simulated and counted ĉ times, which gives that overdispersion."""
        (survival, resighting, staying), c_hat = expected, float(data["c_hat"])
        if "marked" not in data:
            raise InputError(
                "An m-array does not say how many birds were newly marked, so it cannot be simulated. Give "
                "whole histories."
            )
        (first,) = cjs.release_groups(rng, data["marked"], c_hat)
        survival = survival * np.where(np.arange(len(survival)) == first[:, None], staying, 1.0)
        seen = cjs.simulate_histories(rng, first, survival, resighting)
        birds = self.encounters.take(0 * first, codes=1 * seen, count=np.full(len(first), c_hat), variables={})
        watched = np.broadcast_to(self.encounters.watched.any(axis=0), seen.shape)
        return (replace(birds, released=first >= 0, watched=watched),)

    def as_data(self, drawn: Any) -> dict[str, Any]:
        return {"tallies": tag_tallies(drawn[0].seen, drawn[0].count, drawn[0].released)}

    def until(self, data: Data, last: float) -> dict[str, Any]:
        surveyed = data["surveyed"] * (self.encounters.times[1:] <= last)
        return self.as_data([self.encounters.until(last)]) | {"surveyed": surveyed}

    def chances(self, p: Values, data: Data) -> Marked:
        """The two states are old marks and new ones. A new one that survives is old."""
        survival, resighting, staying = found = self.expect(p, data)
        move = jnp.stack([survival, survival * staying], axis=-1)[:, None, :, None] * np.array([1.0, 0.0])
        return Marked(jnp.ravel(jnp.stack(_by_class(*found))), move, resighting[:, None, None] * np.ones(2))

    def events(self) -> tuple[np.ndarray, np.ndarray]:
        is_new = np.arange(len(self.encounters.times) - 1) == self.encounters.first[:, None]
        return cjs_events(self.encounters, 1 * is_new, 2)

    def releases(self) -> Releases:
        marked = np.bincount(self.encounters.first, self.encounters.count, len(self.encounters.times))[:-1]
        return Releases(marked[:, None, None] * np.array([0.0, 1.0]), np.zeros((len(marked), 1), dtype=int))
