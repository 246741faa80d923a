"""Laplace's approximation with a dense Hessian, and its exact gradient, as one compiled program."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular

from penguin_ipm.core.densities import HALF_LOG_2PI
from penguin_ipm.core.model import Array
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.laplace.inner import find_mode
from penguin_ipm.inference.laplace.interface import INNER_TOLERANCE, Effects, Leg, Reached
from penguin_ipm.inference.layout import Inputs, Layout
from penguin_ipm.inference.optimise.newton import Point, minimise, select

Objective = Callable[[Array], Array]
Apart = Callable[[Array, Array], Array]  # of θ and u
DIFFERENCE = 1e-4


def second_order(f: Objective, x: Array, width: int) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian in one pass, taking `width` directions at a time to bound memory."""

    def along(direction: Array) -> tuple[Array, Array, Array]:
        (value, gradient), (_, column) = jax.jvp(jax.value_and_grad(f), (x,), (direction,))
        return value, gradient, column

    values, gradients, hessian = in_blocks(along, jnp.eye(len(x)), width)
    return values[0], gradients[0], 0.5 * (hessian + hessian.T)


def in_blocks(function: Callable[[Array], Array], rows: Array, width: int) -> Array:
    """`vmap` over rows, `width` at a time. The last block is padded, so the function is compiled once."""
    n = len(rows)
    if n <= width:
        return jax.vmap(function)(rows)
    blocks = -(-n // width)
    width = -(-n // blocks)
    padded = jnp.pad(rows, ((0, blocks * width - n), (0, 0))).reshape(blocks, width, -1)
    results = jax.lax.map(jax.vmap(function), padded)
    return jax.tree.map(lambda a: a.reshape(blocks * width, *a.shape[2:])[:n], results)


def blank_point(theta: Array, near: Effects | None = None) -> Point:
    """A starting point for `marginal`, or with no effects for `joint`."""
    n = len(theta)
    point = Point(theta, jnp.zeros(()), jnp.zeros(n), jnp.zeros((n, n)))
    if near is None:
        return point
    return point._replace(rest_gradient=jnp.zeros(n), extra=near._replace(curvature=jnp.zeros((len(near.mode),) * 2)))


def joint(f: Objective, x: Array, width: int) -> Point:
    """Evaluate an objective that has nothing to integrate out."""
    return Point(x, *second_order(f, x, width))


def marginal(
    f: Apart, theta: Array, near: Point, width: int, tolerance: Array = INNER_TOLERANCE, whole: Array = True
) -> Point:
    """Evaluate the marginal objective at θ, predicting û from the point `near`.

    The value is infinite if the inner solve finds no strict minimum. The Hessian is that of f(θ, û(θ));
    the gradient of the log-determinant, whose curvature it leaves out, is the point's `rest_gradient`.
    `f` takes θ and u apart, so that no derivative in u passes through what depends on θ alone. With `whole` off,
    the Hessian is not wanted.
    """
    n, m = len(theta), len(near.extra.mode)

    guess = near.extra.mode + jnp.clip(near.extra.sensitivity @ (theta - near.x), -1.0, 1.0)
    mode = find_mode(lambda z: f(z[:n], z[n:]), theta, guess, width, tolerance, whole)
    outer_gradient, inner_gradient, outer_columns = mode.gradient[:n], mode.gradient[n:], mode.hessian[:, :n]

    factor = jnp.linalg.cholesky(mode.hessian[n:, n:])
    root = solve_triangular(factor, jnp.eye(m), lower=True)  # H⁻¹ = rootᵀ root
    covariance = root.T @ root
    sensitivity = -covariance @ outer_columns[n:]

    # d(½ ln det H) = ½ tr(H⁻¹ dH) = ½ Σ d(rᵀ H r) over the rows r of the root, holding r constant.
    def bend(theta: Array, u: Array, direction: Array) -> Array:
        def slope(u: Array) -> Array:
            return jax.jvp(lambda u: f(theta, u), (u,), (direction,))[1]

        return jax.jvp(slope, (u,), (direction,))[1]

    bends = in_blocks(lambda direction: jnp.concatenate(jax.grad(bend, (0, 1))(theta, mode.u, direction)), root, width)
    third = 0.5 * jnp.sum(bends, axis=0)
    rest_gradient = third[:n] + third[n:] @ sensitivity

    # Allow, to first order, for the last sliver of the inner solve.
    remainder = -covariance @ inner_gradient
    value = mode.value + jnp.sum(jnp.log(jnp.diag(factor))) - m * HALF_LOG_2PI
    value += (third[n:] + inner_gradient / 2) @ remainder
    return Point(
        x=theta,
        value=jnp.where(mode.solved, value, jnp.inf),
        gradient=outer_gradient + inner_gradient @ sensitivity + rest_gradient,
        hessian=outer_columns[:n] + outer_columns[n:].T @ sensitivity,
        rest_gradient=rest_gradient,
        extra=Effects(mode.u, sensitivity, covariance),
    )


def marginal_by_differences(
    f: Apart, theta: Array, near: Point, width: int, tolerance: Array, whole: Array, steps: Array
) -> Point:
    """As `marginal`, with the log-determinant's gradient from its values one and two `steps` along each of θ.

    That needs no third derivatives, which take most of the compiling. It suits a few outer parameters.
    """
    n, m = len(theta), len(near.extra.mode)
    moves = jnp.concatenate([jnp.zeros((2, n)), jnp.diag(steps), 2 * jnp.diag(steps)])

    def visit(carry: tuple[Point, Array], move: tuple[Array, Array]) -> tuple[tuple[Point, Array], Array]:
        """The first visit solves for û. The others only take the Hessian, where û is predicted to be."""
        (base, u), (shift, is_first) = carry, move
        guess = u + base.extra.sensitivity @ shift
        enough = jnp.where(is_first, tolerance, jnp.inf)
        mode = find_mode(lambda z: f(z[:n], z[n:]), theta + shift, guess, width, enough, whole & is_first)
        factor, columns = jnp.linalg.cholesky(mode.hessian[n:, n:]), mode.hessian[:, :n]
        solved = -cho_solve((factor, True), jnp.column_stack([columns[n:], mode.gradient[n:]]))
        sensitivity, remainder = solved[:, :n], solved[:, n]
        point = Point(
            x=theta,
            value=jnp.where(mode.solved, mode.value + mode.gradient[n:] @ remainder / 2, jnp.inf),
            gradient=mode.gradient[:n] + mode.gradient[n:] @ sensitivity,
            hessian=columns[:n] + columns[n:].T @ sensitivity,
            rest_gradient=jnp.zeros(n),
            extra=Effects(mode.u, sensitivity, factor),
        )
        return select(is_first, (point, mode.u + remainder), carry), jnp.sum(jnp.log(jnp.diag(factor)))

    guess = near.extra.mode + jnp.clip(near.extra.sensitivity @ (theta - near.x), -1.0, 1.0)
    (point, _), halves = jax.lax.scan(visit, (near, guess), (moves, jnp.arange(len(moves)) == 0))
    rest_gradient = (4 * halves[2 : 2 + n] - halves[2 + n :] - 3 * halves[1]) / (2 * steps)
    covariance = cho_solve((point.extra.curvature, True), jnp.eye(m))  # until now it held the factor
    return point._replace(
        value=jnp.where(jnp.isfinite(point.value), point.value + halves[1] - m * HALF_LOG_2PI, jnp.inf),
        gradient=point.gradient + rest_gradient,
        rest_gradient=rest_gradient,
        extra=point.extra._replace(curvature=covariance),
    )


class Inverse(NamedTuple):
    matrix: np.ndarray

    def times(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self.matrix @ columns)

    def between(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self.matrix[rows, columns])


class Dense:
    """Its effects' `curvature` is H⁻¹. `identity` stands for the model's code in the cache."""

    def __init__(self, layout: Layout, identity: Callable[[Inputs], str], *, by_differences: bool = False) -> None:
        self.layout, self.by_differences = layout, by_differences
        self.final_gradient, self.probe = (1e-6, 10 * DIFFERENCE) if by_differences else (1e-7, 1e-6)
        self.program = Compiled(self._descend, lambda leg: identity(leg.inputs))

    def _descend(self, leg: Leg) -> Reached:
        layout, width = self.layout, self.layout.block_width

        def f(theta: Array, u: Array = None) -> Array:
            return layout.objective(theta, leg.inputs, u)

        def evaluate(theta: Array, near: Point) -> Point:
            if not layout.n_inner:
                return joint(f, theta, width)
            arguments = (f, theta, near, width, leg.tolerance, leg.wants_hessian)
            if self.by_differences:
                return marginal_by_differences(*arguments, layout.small_steps(theta, DIFFERENCE, jnp))
            return marginal(*arguments)

        start = blank_point(leg.theta, leg.near if layout.n_inner else None)
        point, learnt, count = minimise(evaluate, start, leg.lower, leg.upper, layout.scale, leg.limits, leg.learnt)
        return Reached(point if layout.n_inner else point._replace(extra=leg.near), learnt, count)

    @staticmethod
    def as_argument(leg: Leg) -> Leg:
        return leg._replace(near=leg.near._replace(curvature=None))

    def prepare(self, leg: Leg) -> None:
        self.program.prepare(self.as_argument(leg))

    def descend(self, leg: Leg) -> Reached:
        reached: Reached = self.program(self.as_argument(leg))
        return reached

    def conditional(self, effects: Effects) -> Inverse:
        return Inverse(effects.curvature if self.layout.n_inner else np.zeros((0, 0)))
