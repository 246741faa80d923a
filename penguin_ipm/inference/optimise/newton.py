"""Damped Newton steps inside a box, as one traceable loop with a single call of the objective."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax, tree
from jax.scipy.linalg import cho_solve

from penguin_ipm.core.model import Array

SMALLEST_DAMPING = 1e-9
LARGEST_DAMPING = 1e14
ACTIVE_SET_PASSES = 8


class Point(NamedTuple):
    """An evaluation. A failed one has a value that is not finite.

    `hessian` may leave out the curvature of a part of the objective whose gradient is `rest_gradient`.
    The solver then learns that curvature from its steps.
    """

    x: Array
    value: Array
    gradient: Array
    hessian: Array
    rest_gradient: Array = None
    extra: Any = None


class Limits(NamedTuple):
    """Stop when the free gradient is under `gradient`, or a step promises less than `decrease`."""

    gradient: float
    decrease: float
    evaluations: int


class State(NamedTuple):
    best: Point
    trial: Array
    promised: Array
    damping: Array
    rest_hessian: Array
    stalls: Array
    evaluations: Array
    done: Array


def select(condition: Array, a: Any, b: Any) -> Any:
    """`where` over a whole pytree."""
    return tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def steepest(x: Array, gradient: Array, lower: Array, upper: Array, xp: ModuleType = jnp) -> Array:
    """The largest slope that does not press against a bound."""
    pressing = (lower >= upper) | ((x <= lower) & (gradient > 0)) | ((x >= upper) & (gradient < 0))
    return xp.max(xp.where(pressing, 0.0, xp.abs(gradient)), initial=0.0)


def _box_step(
    gradient: Array, hessian: Array, low: Array, high: Array, metric: Array, damping: Array, blocked: Array
) -> tuple[Array, Array]:
    """Minimise the damped quadratic for low ≤ step ≤ high, raising the damping until it is convex.

    An entry that oversteps is held at its limit and the rest are solved again, because merely clipping it
    would break a tight constraint that it shares with them.
    """

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        step, held, damping, passes, _ = state
        matrix = hessian + jnp.diag(damping * metric)
        target = jnp.where(held, step, -gradient - matrix @ jnp.where(held, step, 0.0))
        factor = jnp.linalg.cholesky(
            jnp.where(held[:, None] | held[None, :], jnp.eye(len(step)), matrix), symmetrize_input=False
        )
        solved = cho_solve((factor, True), target)
        convex = jnp.all(jnp.isfinite(solved))
        outside = convex & ((solved < low) | (solved > high))
        again = jnp.where(convex, jnp.any(outside) & (passes < ACTIVE_SET_PASSES), damping < LARGEST_DAMPING)
        return (
            jnp.where(convex, jnp.clip(solved, low, high), step),
            held | outside,
            jnp.where(convex, damping, jnp.maximum(damping * 5, 1e-4)),
            passes + convex,
            again,
        )

    start = (jnp.zeros_like(gradient), blocked, damping, jnp.array(0), jnp.array(True))
    step, _, damping, _, _ = lax.while_loop(lambda state: state[-1], attempt, start)
    return step, damping


def secant_update(matrix: Array, step: Array, change: Array, xp: ModuleType = jnp) -> Array:
    """The symmetric rank-one update, which unlike BFGS allows curvature of either sign."""
    miss = change - matrix @ step
    overlap = miss @ step
    usable = (xp.abs(overlap) > 1e-6 * xp.linalg.norm(miss) * xp.linalg.norm(step)) & (step @ step > 1e-16)
    return xp.where(usable, matrix + xp.outer(miss, miss) / overlap, matrix)


def begin(start: Point, lower: Array, upper: Array, limits: Limits, rest_hessian: Array, xp: ModuleType = jnp) -> State:
    return State(
        best=start._replace(value=xp.array(xp.inf, float)),
        trial=xp.clip(start.x, lower, upper),
        promised=xp.array(1.0, float),
        damping=xp.array(1e-3, float),
        rest_hessian=xp.zeros(()) if rest_hessian is None else rest_hessian,
        stalls=xp.array(0),
        evaluations=xp.array(0),
        done=xp.asarray(limits.evaluations <= 0),
    )


def advance(state: State, new: Point, lower: Array, upper: Array, scale: Array, limits: Limits) -> State:
    """Judge the `new` evaluation at the state's trial point, and choose the next."""
    learning = new.rest_gradient is not None
    old, first = state.best, state.evaluations == 0
    finite = jnp.isfinite(new.value + jnp.sum(new.gradient) + jnp.sum(new.hessian))
    gain = old.value - new.value
    # Within rounding error of the minimum, values cannot rank two points but gradients still can.
    noise = 1e-10 + 1e-14 * jnp.abs(new.value)
    blurred = ~first & finite & (jnp.abs(state.promised) < noise)
    old_slope, new_slope = (steepest(p.x, p.gradient, lower, upper) for p in (old, new))
    better = jnp.where(blurred, (new_slope < old_slope) & (gain > -10 * noise), gain > 0)
    accept = finite & (first | better)
    best = select(accept, new, old)
    slope = jnp.where(accept, new_slope, old_slope)

    rest = state.rest_hessian
    if learning:
        learnt = secant_update(rest, new.x - old.x, new.rest_gradient - old.rest_gradient)
        rest = jnp.where(finite & ~first & (gain > -1.0), learnt, rest)
    hessian = best.hessian + rest if learning else best.hessian

    quality = jnp.where(blurred | first, 1.0, gain / state.promised)
    eased = state.damping * jnp.where(quality > 0.7, 0.1, jnp.where(quality > 0.2, 0.5, 2.0))
    damping = jnp.where(accept, eased, jnp.maximum(state.damping * 6, jnp.where(blurred, 0.0, 0.1)))

    # A parameter that enters squared has no slope at zero even when zero is a maximum: push it off.
    room_below, room_above = best.x - lower, upper - best.x
    curvature = jnp.diag(hessian)
    on_ridge = (
        (jnp.minimum(room_below, room_above) < 1e-6 * scale)
        & (jnp.abs(best.gradient) < 1e-5)
        & (curvature * scale**2 < -1e-2)
        & (lower < upper)
    )
    push = jnp.where(room_below < room_above, 0.05, -0.05) * curvature * scale
    gradient = jnp.where(on_ridge, push, best.gradient)
    blocked = (lower >= upper) | ((room_below <= 0) & (gradient > 0)) | ((room_above <= 0) & (gradient < 0))

    # Objectives are often singular at a bound, so cover only part of a long way there.
    low, high = (jnp.where(room > 0.01 * scale, 0.9, 1.0) * room for room in (room_below, room_above))
    step, damping = _box_step(gradient, hessian, -low, high, scale**-2, jnp.maximum(damping, SMALLEST_DAMPING), blocked)
    trial = jnp.where(step <= -room_below, lower, jnp.where(step >= room_above, upper, best.x + step))
    promised = -(best.gradient @ step + 0.5 * step @ hessian @ step)

    stalls = state.stalls + (blurred & ~(accept & (new_slope < 0.9 * old_slope)))
    settled = (slope < limits.gradient) | ((jnp.abs(promised) < limits.decrease) & (damping < 10))
    done = (
        (settled & ~jnp.any(on_ridge))
        | (first & ~finite)
        | (stalls >= (8 if learning else 2))
        | (damping >= LARGEST_DAMPING)
        | (state.evaluations + 1 >= limits.evaluations)
    )
    return State(best, trial, promised, damping, rest, stalls, state.evaluations + 1, done)


def minimise(
    evaluate: Callable[[Array, Point], Point],
    start: Point,
    lower: Array,
    upper: Array,
    scale: Array,
    limits: Limits,
    rest_hessian: Array | None = None,
) -> tuple[Point, Array, Array]:
    """Minimise from `start.x`. Returns the best point, the learnt curvature and the evaluations used.

    `evaluate(x, best)` sees the best point so far, to warm-start from. `start` only lends its position,
    extras and shapes. `scale` is a typical range of each entry. An entry with equal bounds is pinned.
    """

    def iterate(state: State) -> State:
        return advance(state, evaluate(state.trial, state.best), lower, upper, scale, limits)

    state = lax.while_loop(lambda state: ~state.done, iterate, begin(start, lower, upper, limits, rest_hessian))
    return state.best, state.rest_hessian, state.evaluations
