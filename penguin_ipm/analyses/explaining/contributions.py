"""What made growth change from year to year: a transient life-table response experiment (Koons et al. 2016)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.analyses.summaries import quantiles
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.parts.life_cycle.dynamics import Stages
from penguin_ipm.parts.life_cycle.future import Future
from penguin_ipm.parts.life_cycle.levers import each_cell, label_cells

NOISE = "demographic_noise"


class Experiment(NamedTuple):
    """Each cause's part [..., class] in the variance of growth, and in its change after each of the `pairs`."""

    growth: Array  # that really happened, by usable interval
    to_variance: Values
    to_change: Values


def pairs(future: Future) -> np.ndarray:
    """The positions among the usable intervals of those that the next year's follows."""
    return np.flatnonzero(np.diff(future.usable) == 1)


def _experiment(future: Future, data: Data, p: Values) -> Experiment:
    stages, (numbers, causes) = Stages(future.stages), future.causes(p, data)
    totals = jnp.sum(stages.of(numbers), axis=1)
    causes |= {"structure": (stages.of(numbers) / totals[:, None])[:-1]}
    causes, growth = jax.tree.map(lambda own: own[future.usable], (causes, totals[1:] / totals[:-1]))

    def expected(year: Values) -> Array:
        shares = stages.spread(year["structure"] / jnp.sum(year["structure"]))
        return jnp.sum(future.cycle.step(shares, future.from_causes(p, data, year))) + jnp.sum(year.get(NOISE, 0.0))

    if future.is_noisy:
        causes[NOISE] = (growth - jax.vmap(expected)(causes))[:, None]
    means, at = {name: jnp.mean(own, axis=0) for name, own in causes.items()}, pairs(future)
    slopes = jax.grad(expected)(means)
    effects = {name: (own - means[name]) * slopes[name] for name, own in causes.items()}
    together = sum(jnp.sum(own, axis=1) for own in effects.values())
    midway = jax.vmap(jax.grad(expected))({name: (own[at] + own[at + 1]) / 2 for name, own in causes.items()})
    return Experiment(
        growth,
        {name: together @ own / (len(growth) - 1) for name, own in effects.items()},
        {name: (own[at + 1] - own[at]) * midway[name] for name, own in causes.items()},
    )


def experiment(future: Future, draws: Values) -> Experiment:
    found: Experiment = Compiled(lambda data, p: future.over_draws(partial(_experiment, future, data), (p,)))(
        future.data, draws
    )
    return found


def tables(future: Future, found: Experiment) -> dict[str, pd.DataFrame]:
    """`contributions`, and in `expansion` their sums beside what they should add up to. A year is the later of two."""
    stages = [label_cells(one, future.stages, future.variables) for one in each_cell(future.stages)]
    labels, at = future.cause_labels | {"structure": stages} | ({NOISE: [""]} if future.is_noisy else {}), pairs(future)
    years, parts = pd.array([None, *future.years[future.usable[at + 1]]], dtype="Int64"), []
    for name, own in labels.items():
        values = np.concatenate([found.to_variance[name][:, None], found.to_change[name]], axis=1)
        parts += [
            pd.DataFrame({"rate": name, "index": label, "year": years} | quantiles(values[..., i]))
            for i, label in enumerate(own)
        ]
    actual = np.column_stack([found.growth.var(axis=1, ddof=1), np.diff(found.growth)[:, at]])
    summed = np.column_stack(
        [sum(own.sum(axis=-1) for own in part.values()) for part in (found.to_variance, found.to_change)]
    )
    expansion = {"year": years, "actual": np.median(actual, axis=0), "summed": np.median(summed, axis=0)}
    expansion["largest_error"] = np.abs(actual - summed).max(axis=0)
    return {"contributions": pd.concat(parts, ignore_index=True), "expansion": pd.DataFrame(expansion)}
