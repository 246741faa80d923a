"""The colony's data sets, one observation at a time."""

from functools import partial

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.models.colony import equations
from penguin_ipm.models.colony.config import ColonyConfig
from penguin_ipm.models.colony.inputs import ColonyInputs
from penguin_ipm.models.observations import (
    Marked,
    Observations,
    Releases,
    cjs_events,
    of_log_series,
    of_marked_animals,
)
from penguin_ipm.readers.encounters import Encounters


def _count(config: ColonyConfig, name: str, p: Values, data: Data) -> tuple[Array, Array]:
    return equations.predictions(config, p, data, equations.state(config, p, data))[name]


def _marked(config: ColonyConfig, p: Values, data: Data) -> Marked:
    """The two states are old marks and new ones. A new one that survives is old."""
    now = equations.state(config, p, data)
    survival, resighting, staying = equations.tag_rates(p, data, now)
    move = jnp.stack([survival, survival * staying], axis=-1)[:, None, :, None] * np.array([1.0, 0.0])
    chances = jnp.ravel(jnp.stack(equations.tag_chances(p, data, now)))
    return Marked(chances, move, resighting[:, None, None] * np.ones(2))


def _tags(config: ColonyConfig, encounters: Encounters, data: Data) -> Observations:
    n, releases = len(encounters.times) - 1, None
    if "marked" in data:
        marked = np.bincount(encounters.first, encounters.count, n + 1)[:-1]
        releases = Releases(marked[:, None, None] * np.array([0.0, 1.0]), np.zeros((n, 1), dtype=int))
    events = cjs_events(encounters, 1 * (np.arange(n) == encounters.first[:, None]), 2)
    return of_marked_animals(encounters, events, releases, partial(_marked, config), float(data["c_hat"]))


def observations(config: ColonyConfig, inputs: ColonyInputs, data: Data) -> list[Observations]:
    axes = [("year", inputs.years.tolist())]
    found = [
        of_log_series(name, data[name], axes, partial(_count, config, name))
        for name in equations.FITTED
        if name in data
    ]
    return [*found, _tags(config, inputs.encounters, data)] if inputs.encounters else found
