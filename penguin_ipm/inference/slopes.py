"""How the derived quantities move with the parameters, and the variance that the random effects give them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.laplace import probing
from penguin_ipm.inference.laplace.dense import in_blocks
from penguin_ipm.inference.laplace.interface import Conditional
from penguin_ipm.inference.laplace.probing import WIDTH
from penguin_ipm.inference.layout import Inputs, Layout


class Slopes(NamedTuple):
    """For the entries of one derived quantity."""

    outer: np.ndarray  # [entry, outer parameter], with the effects following their mode
    variance: np.ndarray  # given the outer parameters


def forward(layout: Layout, function: Callable[[Values, Data], Any], x: Array, inputs: Inputs, n: int) -> Any:
    """Derivatives of `function(params, data)` along the first n entries, which are the leading axis."""

    def at(x: Array) -> Array:
        return function(layout.unpack(x, inputs.held), inputs.data)

    return in_blocks(lambda direction: jax.jvp(at, (x,), (direction,))[1], jnp.eye(n, len(x)), layout.block_width)


class WholeJacobian:
    """For a model with few enough parameters to differentiate along each."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._jacobian = Compiled(lambda x, inputs: forward(layout, layout.derived, x, inputs, len(x)))

    def prepare(self) -> None:
        self._jacobian.prepare(self.layout.start, self.layout.inputs)

    def at(self, x: Array, inputs: Inputs, reach: np.ndarray, effects: Conditional) -> dict[str, Slopes]:
        """`reach` is the derivative of the whole vector by its outer part."""
        inner = slice(self.layout.n_outer, None)
        return {
            name: Slopes(own.T @ reach, np.sum(own[inner] * effects.times(own[inner]), axis=0))
            for name, own in self._jacobian(x, inputs).items()
        }


def _from_entries(rows: sparse.csr_array, effects: Conditional) -> np.ndarray:
    """Each row's variance, from the covariances of its pairs of entries. NaN if one of those is not at hand."""
    lengths = np.diff(rows.indptr)
    owner = np.repeat(np.arange(len(lengths)), lengths)
    first = np.repeat(np.arange(rows.nnz), lengths[owner])
    second = rows.indptr[owner[first]] + np.arange(len(first)) - np.searchsorted(first, first)
    covariances = effects.between(rows.indices[first], rows.indices[second])
    return np.bincount(owner[first], rows.data[first] * rows.data[second] * covariances, len(lengths)).astype(float)


class SparseJacobian:
    """For many effects. A quantity that depends on a few is probed for; any other, such as a total, takes a solve."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        shapes = jax.eval_shape(layout.derived, layout.model.start(), layout.inputs.data)
        self._sizes = {name: shape.size for name, shape in shapes.items()}

        def flat(inputs: Inputs, x: Array) -> Array:
            return jnp.concatenate(list(layout.derived(layout.unpack(x, inputs.held), inputs.data).values()))

        self._along = Compiled(lambda x, inputs, rows: jax.vmap(jax.linearize(partial(flat, inputs), x)[1])(rows))
        self._back = Compiled(lambda x, inputs, rows: jax.vmap(jax.vjp(partial(flat, inputs), x)[1])(rows)[0])

    def prepare(self) -> None:
        if self._sizes:
            self._along.prepare(self.layout.start, self.layout.inputs, np.zeros((WIDTH, self.layout.size)))

    def at(self, x: Array, inputs: Inputs, reach: np.ndarray, effects: Conditional) -> dict[str, Slopes]:
        if not self._sizes:
            return {}
        n, total, inputs = self.layout.n_outer, sum(self._sizes.values()), jax.device_put(inputs)
        directions = np.pad(reach.T, ((0, WIDTH - n % WIDTH), (0, 0))).reshape(-1, WIDTH, len(x))
        outer = np.concatenate([self._along(x, inputs, block) for block in directions])[:n].T
        rows, longer = probing.short_rows(
            lambda seeds: self._along(x, inputs, np.pad(seeds.directions(), ((0, 0), (n, 0)))), (total, len(x) - n)
        )
        variance = _from_entries(rows, effects)
        variance[longer] = np.nan
        unknown = np.flatnonzero(np.isnan(variance))
        for block in (unknown[begin : begin + WIDTH] for begin in range(0, len(unknown), WIDTH)):
            gradients = self._back(x, inputs, probing.units(block, total).directions())[: len(block), n:].T
            variance[block] = np.sum(gradients * effects.times(gradients), axis=0)
        ends = np.cumsum(list(self._sizes.values()))[:-1]
        return dict(zip(self._sizes, map(Slopes, np.split(outer, ends), np.split(variance, ends))))
