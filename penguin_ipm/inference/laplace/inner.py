"""The minimum over the random effects at given outer parameters, and the whole Hessian there."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve

from penguin_ipm.core.model import Array
from penguin_ipm.inference.optimise.newton import select

MOST_STEPS = 300
PATIENCE = 3


class Mode(NamedTuple):
    """`gradient` and `hessian` are over all entries, the outer ones first. `solved` is false if no minimum was
    found.
    """

    u: Array
    value: Array
    gradient: Array
    hessian: Array
    solved: Array


class _Point(NamedTuple):
    u: Array
    value: Array
    gradient: Array
    hessian: Array


class _Search(NamedTuple):
    u: Array
    best: _Point
    damping: Array
    strikes: Array
    steps: Array
    solved: Array


def _descent(point: _Point, damping: Array) -> tuple[Array, Array]:
    """The damped Newton step, with the damping raised until the Hessian is positive definite."""
    least = 1e-6 * jnp.mean(jnp.abs(jnp.diag(point.hessian))) + 1e-9

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        factor = jnp.linalg.cholesky(point.hessian + state[1] * jnp.eye(len(point.u)), symmetrize_input=False)
        step = -cho_solve((factor, True), point.gradient)
        again = ~jnp.all(jnp.isfinite(step)) & (state[1] < 1e30)
        return step, jnp.where(again, jnp.maximum(4 * state[1], least), state[1]), again

    return lax.while_loop(lambda state: state[2], attempt, (point.gradient, damping, jnp.array(True)))[:2]


def _advance(search: _Search, here: _Point, tolerance: Array) -> _Search:
    """One Newton step.

    Along a stiff, curved penalty a good step first climbs out of the valley, and the next falls back in further
    on. So a few steps uphill are allowed before returning to the best point with more damping.
    """
    best, finite = search.best, jnp.isfinite(here.value + jnp.sum(here.gradient) + jnp.sum(here.hessian))
    better = finite & (here.value <= best.value + 1e-10 + 1e-14 * jnp.abs(here.value))
    onward = better | (finite & (search.strikes < PATIENCE))
    tried = here.u - best.u
    along = jnp.nan_to_num(jnp.abs(best.gradient @ tried) / (tried @ tried))
    eased = jnp.where(better, search.damping / 10, search.damping)
    origin = select(onward, here, best)
    step, damping = _descent(origin, jnp.where(onward, eased, jnp.maximum(4 * search.damping, along) + 1e-9))
    undamped = damping * (step @ step) <= 0.5 * -(origin.gradient @ step)
    solved = better & undamped & (-here.gradient @ step < tolerance)
    hopeless = ~finite & (search.steps == 0)
    return _Search(
        u=jnp.where(solved, here.u, origin.u + step),
        best=select(better, here, best),
        damping=damping,
        strikes=jnp.where(better, 0, search.strikes + 1),
        steps=jnp.where(hopeless, MOST_STEPS, search.steps + 1),
        solved=solved,
    )


def find_mode(
    f: Callable[[Array], Array], theta: Array, guess: Array, width: int, tolerance: Array, whole: Array
) -> Mode:
    """Stop when a step promises a decrease under `tolerance`.

    One loop takes the Hessian a block of directions at a time, so that the derivatives are compiled once. Newton's
    steps need only the blocks of the random effects; the others follow once those are solved, if the `whole` is wanted.
    """
    n, m = len(theta), len(guess)
    inner_blocks = -(-m // width)
    width = min(width, max(-(-m // inner_blocks), min(8, n + m)))
    blocks = -(-(n + m) // width)
    order = np.roll(np.arange(n + m), m)  # the random effects come first
    directions = np.pad(np.eye(n + m)[order], ((0, blocks * width - n - m), (0, 0))).reshape(blocks, width, -1)

    def iterate(state: tuple[_Search, Array, Array, Array, Array]) -> tuple[_Search, Array, Array, Array, Array]:
        search, block, rows, _, _ = state
        z = jnp.concatenate([theta, search.u])
        (value, gradient), (_, found) = jax.vmap(
            lambda direction: jax.jvp(jax.value_and_grad(f), (z,), (direction,)), out_axes=(None, 0)
        )(jnp.asarray(directions)[block])
        rows = rows.at[block].set(found)
        here = _Point(search.u, value, gradient[n:], rows.reshape(-1, n + m)[:m, n:])
        stepping = block == inner_blocks - 1
        search = lax.cond(stepping, _advance, lambda search, *_: search, search, here, tolerance)
        return search, jnp.where(stepping & ~search.solved, 0, block + 1), rows, value, gradient

    blank = _Point(guess, jnp.array(jnp.inf, float), jnp.zeros(m), jnp.eye(m))
    start = _Search(guess, blank, jnp.zeros(()), jnp.array(0), jnp.array(0), jnp.array(False))
    search, _, rows, value, gradient = lax.while_loop(
        lambda state: (
            (state[1] < jnp.where(whole, blocks, inner_blocks)) & (state[0].solved | (state[0].steps < MOST_STEPS))
        ),
        iterate,
        (start, jnp.array(0), jnp.zeros(directions.shape), jnp.zeros(()), jnp.zeros(n + m)),
    )
    hessian = jnp.roll(rows.reshape(-1, n + m)[: n + m], -m, axis=0)
    hessian = hessian.at[:n, n:].set(hessian[n:, :n].T)
    return Mode(search.u, value, gradient, 0.5 * (hessian + hessian.T), search.solved)
