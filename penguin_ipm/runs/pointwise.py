"""The log-likelihood of each observation, and a replicate of the data, at every draw."""

from typing import NamedTuple

import jax
import numpy as np

from penguin_ipm.core.model import Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.study.abilities import Simulation
from penguin_ipm.study.data_sets import DataSets, Observations
from penguin_ipm.study.study import Study

BLOCK = 100
MOST_VALUES = 5_000_000  # of a custom model's replicates, which are thinned to this


class Pointwise(NamedTuple):
    """Arrays are [chain, draw, ...]. `replicates` are of every `thinning`-th draw."""

    data_sets: list[Observations]
    log_likelihood: dict[str, np.ndarray]
    replicates: dict[str, np.ndarray]
    thinning: int = 1


def _by_chain(rows: list[np.ndarray], chains: int, draws: int) -> np.ndarray:
    joined = np.concatenate(rows)[: chains * draws]
    return joined.reshape(chains, draws, *joined.shape[1:])


def _simulated(study: Study, data: Data, draws: Values, rng: np.random.Generator) -> Pointwise:
    """A user's terms are sums, so they give no observations. Its `simulate` replicates the arrays that it changes."""
    model, (chains, length) = study.model, next(iter(draws.values())).shape[:2]
    observed = {name: own.values for name, own in study.evidence.observed.items()}
    if not (simulation := study.can(Simulation)):
        return Pointwise([], {}, {})
    every = -(-chains * length * sum(map(np.size, observed.values())) // MOST_VALUES) or 1
    params = model.parameters_in({name: values[:, ::every] for name, values in draws.items()})
    found = []
    for i in range(chains * len(range(0, length, every))):
        own = {name: values[i] for name, values in params.items()}
        found.append([leaf[None] for leaf in jax.tree.leaves(simulation.new_data(rng, own, data))])
    replicates = {
        name: _by_chain(list(rows), chains, len(found) // chains)
        for (name, values), rows in zip(observed.items(), zip(*found))
        if not np.array_equal(rows[0][0], values, equal_nan=True)
    }
    return Pointwise([], {}, replicates, every)


def evaluate(study: Study, data: Data, draws: Values, seed: int) -> Pointwise:
    """`draws` are [chain, draw, entry]. They are taken a block at a time, so that memory stays flat."""
    rng, (chains, length) = np.random.default_rng([seed, 1]), next(iter(draws.values())).shape[:2]
    if not (listed := study.can(DataSets)):
        return _simulated(study, data, draws, rng)
    data_sets = [own.observations(data) for own in listed.sets]
    expect = Compiled(jax.vmap(lambda p, data: [own.expect(p, data) for own in data_sets], (0, None)))
    params = study.model.parameters_in(draws)
    scores: dict[str, list[np.ndarray]] = {own.name: [] for own in data_sets}
    replicates: dict[str, list[np.ndarray]] = {own.name: [] for own in data_sets if np.isfinite(own.values).any()}
    for rows in np.resize(np.arange(chains * length), (-(-chains * length // BLOCK), BLOCK)):
        for own, expected in zip(data_sets, expect({name: values[rows] for name, values in params.items()}, data)):
            scores[own.name].append(own.log_likelihood(expected))
            if own.name in replicates:
                replicates[own.name].append(own.replicate(rng, expected))
    return Pointwise(
        data_sets,
        {name: _by_chain(rows, chains, length) for name, rows in scores.items()},
        {name: _by_chain(rows, chains, length) for name, rows in replicates.items()},
    )
