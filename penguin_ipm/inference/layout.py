"""Named parameters to and from the flat vector that the solvers move."""

from collections import OrderedDict
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import solve_triangular

from penguin_ipm.core.densities import PRIORS
from penguin_ipm.core.model import Array, Data, Model, Parameter, Values, entry_name
from penguin_ipm.core.runtime import configure_jax

BLOCK_ELEMENTS = 2_000_000
WELL_SCALED = (1e-3, 1e2)  # the singular values of a design that is left as it is


class Inputs(NamedTuple):
    """What a compiled objective takes besides the vector: values for the fixed entries, and the data."""

    held: Values
    data: Data


class Task(NamedTuple):
    """One fit. An entry with equal bounds is pinned; `scan` off starts the variances where they are."""

    start: Array
    lower: Array
    upper: Array
    inputs: Inputs
    scan: bool

    def holding(self, start: np.ndarray, at: Array, values: Array) -> "Task":
        """The same fit from another start and with no scan, with the entries `at` these positions pinned."""
        start, lower, upper = start.copy(), self.lower.copy(), self.upper.copy()
        start[at] = lower[at] = upper[at] = values
        return Task(start, lower, upper, self.inputs, False)


def basis_of(p: Parameter) -> np.ndarray | None:
    """If a covariate is badly scaled, such as a calendar year, the map to its coefficients from orthonormal ones."""
    free = ~p.is_fixed
    if p.design is None or not free.any() or np.isfinite([p.lower, p.upper]).any():
        return None
    root = np.linalg.qr(p.design[:, free], mode="r")
    sizes = np.linalg.svd(root, compute_uv=False)
    return (
        None if WELL_SCALED[0] < sizes[-1] <= sizes[0] < WELL_SCALED[1] else solve_triangular(root, np.eye(len(root)))
    )


class Layout:
    """The free entries of a model as one vector: `n_outer` ordinary ones, then `n_inner` to integrate out.

    With `integrate` off, random effects count as ordinary parameters. For a parameter in `bases`, the vector holds
    well-scaled coordinates in place of its entries.
    """

    def __init__(self, model: Model, *, integrate: bool = True) -> None:
        configure_jax()
        self.model = model
        ordered = sorted(model.parameters, key=lambda p: p.random and integrate)
        self.free = {p.name: np.flatnonzero(~p.is_fixed) for p in ordered}
        ends = np.cumsum([0, *(len(free) for free in self.free.values())])
        self.slices = {p.name: slice(int(a), int(b)) for p, a, b in zip(ordered, ends, ends[1:])}
        self.size = int(ends[-1])
        self.n_inner = sum(len(self.free[p.name]) for p in ordered if p.random and integrate)
        self.n_outer = self.size - self.n_inner
        self.names = [entry_name(p.name, p.index[i]) for p in ordered for i in self.free[p.name].tolist()]
        self.bases = {p.name: basis for p in ordered if (basis := basis_of(p)) is not None}
        self.start = self.pack(model.start())
        self.usual = self.pack({p.name: p.usual_starts for p in ordered})
        self.lower = self.gather({p.name: p.lower for p in ordered})
        self.upper = self.gather({p.name: p.upper for p in ordered})
        self.is_variance = self.gather({p.name: np.full(p.size, p.variance) for p in ordered}).astype(bool)
        self.is_correlation = self.gather({p.name: np.full(p.size, p.is_correlation) for p in ordered}).astype(bool)
        self.is_random = self.gather({p.name: np.full(p.size, p.random) for p in ordered}).astype(bool)
        self.inputs = Inputs(model.start(), model.data)
        self.programs: dict[object, Any] = {}  # what has been compiled for this model, so that refits need no tracing

    def gather(self, values: Mapping[str, Array]) -> np.ndarray:
        """The free entries of anything that is given by name, in the vector's order."""
        parts = [np.ravel(values[name])[free] for name, free in self.free.items()]
        return np.concatenate([np.zeros(0), *parts])

    def pack(self, values: Mapping[str, Array]) -> np.ndarray:
        """The vector that stands for these values."""
        x = self.gather(values)
        for name, basis in self.bases.items():
            x[self.slices[name]] = solve_triangular(basis, x[self.slices[name]], check_finite=False)
        return x

    def on_own_scale(self, rows: np.ndarray) -> np.ndarray:
        """A linear map from the vector, or from its outer part, along the first axis, to the parameters' entries."""
        rows = rows.copy()
        for name, basis in self.bases.items():
            rows[self.slices[name]] = basis @ rows[self.slices[name]]
        return rows

    def unpack(self, x: Array, held: Values, inner: Array = None) -> Values:
        """Named values from the vector, with `held` supplying the fixed entries. Its `inner` part may come apart."""
        values = {}
        for p in self.model.parameters:
            free, at = self.free[p.name], self.slices[p.name]
            apart = inner is not None and at.start >= self.n_outer
            part = inner[at.start - self.n_outer : at.stop - self.n_outer] if apart else x[at]
            part = self.bases[p.name] @ part if p.name in self.bases else part
            if len(free) == p.size:
                values[p.name] = part.reshape(p.shape)
            elif len(free) == 0:
                values[p.name] = held[p.name]
            else:
                values[p.name] = jnp.where(p.is_fixed, held[p.name], part[np.cumsum(~p.is_fixed) - 1])
        return values

    def named(self, x: np.ndarray, held: Values | None = None) -> Values:
        """`unpack` for NumPy arrays, which may have leading axes."""
        held = self.inputs.held if held is None else held
        x, values = self.on_own_scale(x.T).T, {}
        for p in self.model.parameters:
            full = np.broadcast_to(np.ravel(held[p.name]), (*x.shape[:-1], p.size)).astype(float)
            full[..., self.free[p.name]] = x[..., self.slices[p.name]]
            values[p.name] = full.reshape(x.shape[:-1] + p.shape)
        return values

    def labels(self, name: str, size: int) -> list[str]:
        """The labels of a parameter or derived quantity. One that has none is numbered from 1."""
        described = next((p for p in self.model.parameters if p.name == name), self.model.quantities.get(name))
        if described is None or described.labels is None:
            return [""] if size == 1 else [str(i + 1) for i in range(size)]
        return [str(label) for label in described.labels]

    def derived(self, params: Values, data: Data) -> Values:
        """The model's derived quantities, each as a flat array. They keep their order through `jit`."""
        quantities = self.model.derived(params, data) if self.model.derived else {}
        return OrderedDict((name, jnp.ravel(jnp.asarray(value, float))) for name, value in quantities.items())

    def terms(self, params: Values, data: Data) -> Values:
        """The model's terms, and `priors` where a free parameter has one."""
        terms = OrderedDict(self.model.terms(params, data))
        priors = [
            jnp.sum(PRIORS[p.prior[0]].density(jnp.ravel(params[p.name])[free], *p.prior[1]))
            for p in self.model.parameters
            if p.prior and len(free := self.free[p.name])
        ]
        if priors:
            terms["priors"] = sum(priors)
        return terms

    def objective(self, x: Array, inputs: Inputs, inner: Array = None) -> Array:
        """The joint objective: the sum of the terms."""
        return sum(self.terms(self.unpack(x, inputs.held, inner), inputs.data).values(), jnp.zeros(()))

    @property
    def scale(self) -> np.ndarray:
        """The unit in which each outer entry's steps are damped: its range, up to one."""
        return np.where(self.upper > self.lower, np.minimum(self.upper - self.lower, 1.0), 1.0)[: self.n_outer]

    @property
    def data_size(self) -> int:
        return sum(np.size(leaf) for leaf in jax.tree.leaves(self.inputs.data))

    @property
    def block_width(self) -> int:
        """How many derivative directions to take at once, so that memory stays bounded on large data."""
        return max(4, BLOCK_ELEMENTS // max(self.data_size, 1))

    def small_steps(self, theta: Array, share: float, xp: ModuleType = np) -> Array:
        """For finite differences. They point away from an upper bound that is near."""
        size = share * xp.maximum(xp.abs(theta), 0.1 * self.scale)
        return xp.where(theta + 2 * size > self.upper[: self.n_outer], -size, size)

    def own_variances(self, covariance: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Of the entries on their own scale. `covariance` need cover only the outer ones."""
        variances = variances.copy()
        for name, basis in self.bases.items():
            variances[self.slices[name]] = np.diag(basis @ covariance[self.slices[name], self.slices[name]] @ basis.T)
        return variances
