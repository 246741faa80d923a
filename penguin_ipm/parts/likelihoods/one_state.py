"""Live encounters and dead recoveries of animals whose state makes no difference to them.

Their likelihood needs only a tally of each kind of event by future and interval, which is an m-array's information.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.likelihoods import cjs
from penguin_ipm.parts.likelihoods.hidden_states import HiddenStates
from penguin_ipm.parts.likelihoods.resightings import Marked
from penguin_ipm.readers.encounters import Encounters

FEW_FUTURES = 8  # up to which a product with a matrix is quicker than looking each one's successor up


class Events(NamedTuple):
    """By interval, and by future or history."""

    seen: Array  # at its end
    missed: Array  # alive and not seen at its end, as a later record shows
    vanished: Array  # released at its start and never heard of again
    dead: Array  # found dead in it


def events_of(histories: Encounters) -> Events:
    """Truth values [history, interval]."""
    intervals, is_dead = np.arange(len(histories.times) - 1), histories.recovered[:, None] >= 0
    end = np.where(is_dead, histories.recovered[:, None], histories.last[:, None])
    alive, seen = (histories.first[:, None] <= intervals) & (intervals < end), histories.seen[:, 1:]
    ending = end == intervals
    return Events(alive & seen, alive & ~seen, ending & ~is_dead & histories.released[:, None], ending & is_dead)


def heard_of_again(now: Array, missed: Array, following: Array) -> Array:
    """[interval, future]: the probability of a record `now`, or of being `missed` and heard of later."""
    if now.shape[1] > FEW_FUTURES:
        steps = (now, missed, following)
        return lax.scan(lambda later, own: (own[0] + own[1] * later[own[2]],) * 2, 0 * now[0], steps, reverse=True)[1]
    onward = missed[..., None] * (following[..., None] == np.arange(now.shape[1]))
    return lax.scan(
        lambda later, own: (own[0] + jnp.sum(own[1] * later, axis=1),) * 2, 0 * now[0], (now, onward), reverse=True
    )[1]


class OneState(HiddenStates):
    def _places(self, histories: Encounters, pool: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each event's history, and its place in [kind, interval, future]."""
        kind, history, interval = np.nonzero(np.stack(events_of(histories)))
        at = (kind, interval, self.futures.of[pool[history], interval])
        return history, np.ravel_multi_index(at, (len(Events._fields), *self.futures.example.shape))

    def _statistics(self, histories: Encounters, pool: np.ndarray, start: np.ndarray, room: float = 0) -> Data:
        if not room:
            self._tree(histories, pool, start)  # which refuses a history that the model cannot produce
        (history, place), shape = self._places(histories, pool), (len(Events._fields), *self.futures.example.shape)
        return {"tallies": np.bincount(place, histories.count[history], np.prod(shape)).reshape(shape)}

    def _chances(self, p: Values, data: Data) -> Events:
        rate = self.rates.at(p, data, {name: rows[..., 0] for name, rows in data["index"].items()})
        survival, resighting = rate("survival"), rate("resighting")
        seen, missed, dead = survival * resighting, survival * (1 - resighting), (1 - survival) * rate("recovery")
        return Events(seen, missed, 1 - heard_of_again(seen + dead, missed, data["following"]), dead)

    def log_likelihood(self, p: Values, data: Data) -> Array:
        return cjs.weighted_log(data["tallies"], jnp.stack(self._chances(p, data)))

    def cells(self, p: Values, data: Data) -> Array:
        """The m-array's probabilities: for a release [interval, future], of each record after each further interval."""
        (seen, missed, _, dead), (n, futures) = self._chances(p, data), self.futures.example.shape
        can_be_released = np.zeros((n, futures))
        releasable = (self.marked[:, :-1, 0] > 0) | (
            self.reach[..., 0] & np.pad(self.pools.surveyed, ((0, 0), (1, 0)))[:, :-1]
        )
        can_be_released[np.nonzero(releasable)[1], self.futures.of[releasable]] = 1.0

        def onward(carry: tuple[Array, Array], wait: Array) -> tuple[tuple[Array, Array], Array]:
            (unrecorded, future), interval = carry, np.arange(n)[:, None] + wait
            at, unrecorded = (jnp.minimum(interval, n - 1), future), unrecorded * (interval < n)
            return (unrecorded * missed[at], data["following"][at]), unrecorded * jnp.stack([seen[at], dead[at]])

        every = np.tile(np.arange(futures, dtype=np.int32), (n, 1))
        data = data | {"following": jnp.asarray(data["following"])}
        return jnp.ravel(lax.scan(onward, (can_be_released, every), np.arange(n))[1])

    def chances(self, p: Values, data: Data) -> Marked:
        year = self.expect(p, data)
        return Marked(jnp.ravel(jnp.stack(self._chances(p, data))), year.move, 1 - year.emit[:, :, 0])

    def events(self) -> tuple[np.ndarray, np.ndarray]:
        return self._places(self.encounters, self.pools.of)

    def resighted(self, data: Data) -> np.ndarray:
        return np.asarray(Events(*data["tallies"]).seen.sum(axis=1))

    def found_dead(self, data: Data) -> np.ndarray:
        return np.asarray(Events(*data["tallies"]).dead.sum(axis=1))
