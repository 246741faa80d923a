"""Growth at the mean rates, and how it responds to each (Caswell 2001). Derivatives come from the life cycle itself."""

from functools import partial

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

MOST_MATRIX_STAGES = 30


def _next(future: Future, p: Values, year: Values, changes: Values, by_stage: Array) -> Array:
    """Immigrants that come as a number are no part of the matrix."""
    stages, vitals = Stages(future.stages), future.vitals(p, year)._replace(arrivals=None, **changes)
    return stages.of(future.cycle.step(stages.spread(by_stage), vitals))


def _matrices(future: Future, data: Data, p: Values) -> tuple[Array, Array, Array]:
    """[to, from]: the whole, the same with no immigrants, and that with no young either."""
    year, units = future.average(p, data)[1], jnp.eye(int(future.stages.sum()))
    changes: list[Values] = [{}, {"joining": None}, {"joining": None, "fecundity": 0.0}]
    return tuple(jax.vmap(partial(_next, future, p, year, own), out_axes=1)(units) for own in changes)


def _slopes(future: Future, data: Data, p: Values, left: Array, right: Array) -> tuple[Values, Values]:
    """Each class's mean rate, and the sensitivity of growth to it: v·(dA/dθ)·w / (v·w)."""
    year = future.average(p, data)[1]
    means = {name: own.by_class(year[name]) for name, own in future.levers.items()}
    slopes = jax.grad(lambda own: left @ _next(future, p, future.with_classes(year, own), {}, right) / (left @ right))
    return means, slopes(means)


def _dominant(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each one's largest eigenvalue, and its eigenvector scaled to sum to one."""
    values, vectors = np.linalg.eig(matrices)
    draw, best = np.arange(len(values)), values.real.argmax(axis=1)
    vector = np.abs(vectors[draw, :, best])
    return values.real[draw, best], vector / vector.sum(axis=1, keepdims=True)


@np.errstate(all="ignore")
def _generation_time(closed: np.ndarray, survivors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R₀, and ln R₀ / ln λ. At λ = 1 that is its limit, the mean age of mothers."""
    births, (growth, right), left = closed - survivors, _dominant(closed), _dominant(closed.swapaxes(1, 2))[1]
    lifetime = _dominant(births @ np.linalg.pinv(np.eye(closed.shape[1]) - survivors))[0]
    limit = growth * np.sum(left * right, axis=1) / np.einsum("di,dij,dj->d", left, births, right)
    return lifetime, np.where(np.abs(growth - 1) < 1e-7, limit, np.log(lifetime) / np.log(growth))


def _populations(future: Future) -> dict[str, np.ndarray]:
    """The stages of each population that no animal moves to or from."""
    group = np.nonzero(future.stages)[0] * (future.stages.ndim == 3)
    names = next(iter(future.variables.values())).levels if group.max() else [""]
    return {str(name): np.flatnonzero(group == i) for i, name in enumerate(names)}


def _rows(values: np.ndarray, **columns: object) -> pd.DataFrame:
    return pd.DataFrame(columns | quantiles(values.reshape(len(values), -1)))


def long_run(future: Future, draws: Values) -> dict[str, pd.DataFrame]:
    whole, closed, survivors = Compiled(lambda data, p: future.over_draws(partial(_matrices, future, data), (p,)))(
        future.data, draws
    )
    slopes_at = Compiled(lambda data, *each: future.over_draws(partial(_slopes, future, data), each))
    stages = np.array(
        [label_cells(one, future.stages, future.variables) for one in each_cell(future.stages)], dtype=object
    )
    cycle, responses, entries = [], [], []
    for name, own in _populations(future).items():
        block = np.ix_(np.arange(len(whole)), own, own)
        (growth, right), left = _dominant(whole[block]), _dominant(whole[block].swapaxes(1, 2))[1]
        lifetime, generation = _generation_time(closed[block], survivors[block])
        cycle += [
            _rows(growth, quantity="growth", index=name),
            _rows(right, quantity="stable_structure", index=stages[own]),
            _rows(left, quantity="reproductive_value", index=stages[own]),
            _rows(generation, quantity="generation_time", index=name),
            _rows(lifetime, quantity="lifetime_daughters", index=name),
        ]
        spread = np.eye(len(stages))[own]
        means, slopes = slopes_at(future.data, draws, left @ spread, right @ spread)
        for rate, lever in (item for item in future.levers.items() if not item[1].is_number):
            used = slopes[rate].any(axis=0) | (not name)
            labels = [
                label if label.startswith(name) else f"{name}:{label}".rstrip(":")
                for label in np.array(lever.labels)[used]
            ]
            measures = {"sensitivity": slopes[rate], "elasticity": slopes[rate] * means[rate] / growth[:, None]}
            responses += [
                _rows(found[:, used], rate=rate, index=labels, measure=measure) for measure, found in measures.items()
            ]
        slope = left[:, :, None] * right[:, None] / np.sum(left * right, axis=1)[:, None, None]
        to, start = np.nonzero(whole[block].any(axis=0) | (len(own) <= MOST_MATRIX_STAGES))
        measures = {
            "value": whole[block],
            "sensitivity": slope,
            "elasticity": slope * whole[block] / growth[:, None, None],
        }
        ends = {"from": stages[own][start], "to": stages[own][to]}
        entries += [_rows(found[:, to, start], **ends, measure=measure) for measure, found in measures.items()]
    tables = {"life_cycle": cycle, "sensitivity": responses, "matrix": entries}
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
