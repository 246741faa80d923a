"""The unbounded coordinates in which NUTS moves, and the posterior's potential energy in them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Values
from penguin_ipm.inference.aids import SamplingCoordinates, SamplingPrior
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.layout import Inputs
from penguin_ipm.inference.transforms import from_box, to_box

FAR = 1e6  # an infinite bound is put this many standard errors away


class Frame(NamedTuple):
    """The numbers that define a space. They are arguments, so that other data reuse the compiled program."""

    x: Array  # the estimate, which supplies the entries that are held
    lower: Array
    upper: Array
    scale: Array
    constants: Any  # of the model's own coordinates
    inputs: Inputs


def spreads(estimate: Estimate) -> np.ndarray:
    """A rough posterior standard deviation of each entry, whether or not it has a standard error."""
    layout, n = estimate.layout, estimate.layout.n_outer
    se = layout.gather({name: reported.se for name, reported in estimate.reported.items()})
    for name in layout.bases:
        se[layout.slices[name]] = np.sqrt(np.abs(estimate.variances[layout.slices[name]]))
    steepness = np.ones(layout.size)
    steepness[:n] = np.fmax(np.abs(estimate.gradient), np.sqrt(np.abs(np.diag(estimate.hessian))))
    unit = np.maximum(np.abs(layout.start) / 10, 1.0)  # for thousands of animals, a margin of one would be a wall
    guess = 1 / np.fmax(steepness, 1 / unit)
    return np.minimum(np.where(se > 0, np.minimum(se, 1e3 * unit), guess), (layout.upper - layout.lower) / 4)


class Space:
    """Bounded entries pass through a soft box; a model may give other coordinates for whole parameters."""

    def __init__(self, estimate: Estimate, moving: np.ndarray, *, priors: bool = True) -> None:
        self.layout = layout = estimate.layout
        model, scale = layout.model, spreads(estimate)
        self.moving, self._prior = moving, model.aid(SamplingPrior) if priors else None
        self.size = int(self.moving.sum())
        free = {p.name: p for p in model.parameters if not p.is_fixed.any() and moving[layout.slices[p.name]].all()}
        values, errors = ({name: r[i] for name, r in estimate.reported.items()} for i in (0, 1))
        self.changes = own.choose(free, values, errors) if (own := model.aid(SamplingCoordinates)) else []
        self.boxed = self.moving.copy()
        for change in self.changes:
            self.boxed[layout.slices[change.name]] = False
        lower, upper = (
            np.maximum(layout.lower, estimate.x - FAR * scale),
            np.minimum(layout.upper, estimate.x + FAR * scale),
        )
        constants = [change.constants for change in self.changes]
        self.frame = Frame(estimate.x, lower, upper, scale, constants, estimate.inputs)

    def start(self, frame: Frame) -> Array:
        """The estimate in these coordinates, moved a little off any bound."""
        layout, margin = self.layout, np.where(self.boxed, 0.2, 1e-3) * frame.scale
        x = jnp.where(self.moving, jnp.clip(frame.x, frame.lower + margin, frame.upper - margin), frame.x)
        u, params = from_box(x, frame.lower, frame.upper, frame.scale), layout.unpack(x, frame.inputs.held)
        for change, constants in zip(self.changes, frame.constants):
            u = u.at[layout.slices[change.name]].set(jnp.ravel(change.from_value(params, frame.inputs.data, constants)))
        return u[np.flatnonzero(self.moving)]

    def values(self, u: Array, frame: Frame) -> tuple[Values, Array]:
        """The parameters at u, and the logarithm of the Jacobian, which is −∞ outside their bounds."""
        layout = self.layout
        u = u if self.moving.all() else u[np.maximum(np.cumsum(self.moving) - 1, 0)]
        x, log_slope = to_box(u, frame.lower, frame.upper, frame.scale)
        params = layout.unpack(jnp.where(self.moving, x, frame.x), frame.inputs.held)
        log_jacobian = jnp.sum(jnp.where(self.boxed, log_slope, 0.0))
        for change, constants in zip(self.changes, frame.constants):
            at = layout.slices[change.name]
            value, log_slope = change.to_value(u[at], params, frame.inputs.data, constants)
            inside = jnp.all((value >= frame.lower[at]) & (value <= frame.upper[at]))
            params[change.name] = value.reshape(params[change.name].shape)
            log_jacobian += jnp.where(inside, log_slope, -jnp.inf)
        return params, log_jacobian

    def potential(self, u: Array, frame: Frame) -> Array:
        """The negative log posterior density of u, up to a constant."""
        params, log_jacobian = self.values(u, frame)
        energy = sum(self.layout.terms(params, frame.inputs.data).values(), -log_jacobian)
        return energy + self._prior.energy(params, frame.inputs.data) if self._prior else energy

    def report(self, u: Array, frame: Frame) -> Values:
        """Every parameter and derived quantity at u, each as a flat array."""
        params, _ = self.values(u, frame)
        return {name: jnp.ravel(value) for name, value in params.items()} | self.layout.derived(
            params, frame.inputs.data
        )
