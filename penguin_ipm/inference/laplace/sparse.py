"""Laplace's approximation with a sparse Hessian (after Kristensen et al. 2016).

JAX gives the derivatives, a few directions at a time, and the host does the linear algebra.
"""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from penguin_ipm.core import limits
from penguin_ipm.core.densities import HALF_LOG_2PI
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.laplace import colouring, probing
from penguin_ipm.inference.laplace.elimination import Elimination, Factor, TooFull
from penguin_ipm.inference.laplace.interface import Effects, Leg, Reached
from penguin_ipm.inference.laplace.probing import WIDTH, Seeds
from penguin_ipm.inference.layout import Inputs, Layout
from penguin_ipm.inference.optimise import newton
from penguin_ipm.inference.optimise.newton import Point

FEW_EFFECTS = 200
FULL = 0.3
MOST_STEPS = 200
SURE_STEP = 1e-6  # a step that promises less is taken on trust, since values are too rough to judge it
LEAST_TOLERANCE = 1e-15
WIDENINGS = 3


class Derivatives:
    """The compiled derivatives of the joint objective f(θ, u)."""

    def __init__(self, layout: Layout) -> None:
        def f(theta: Array, u: Array, inputs: Inputs) -> Array:
            return layout.objective(theta, inputs, u)

        def products(theta: Array, u: Array, inputs: Inputs, seeds: Seeds) -> Array:
            along = jax.linearize(lambda u: jax.grad(f, 1)(theta, u, inputs), u)[1]
            return jax.vmap(along)(seeds.directions())

        def outer_products(theta: Array, u: Array, inputs: Inputs, direction: Array, shift: Array) -> Array:
            return jax.jvp(lambda *both: jax.grad(f, (0, 1))(*both, inputs), (theta, u), (direction, shift))[1]

        def bend(theta: Array, u: Array, inputs: Inputs, seeds: Seeds, weights: Array) -> Array:
            return jnp.sum(weights * products(theta, u, inputs, seeds))

        self.slope = Compiled(jax.value_and_grad(f, (0, 1)))
        self.products, self.outer_products = Compiled(products), Compiled(outer_products)
        self.bend_slope = Compiled(jax.grad(bend, (0, 1)))
        theta, u = np.split(layout.start, [layout.n_outer])
        self._at, self._seeds = (theta, u, layout.inputs), probing.units(np.arange(1), len(u))

    def prepare(self) -> None:
        theta, u, _ = self._at
        with ThreadPoolExecutor(1) as pool:
            longest = pool.submit(self.bend_slope.prepare, *self._at, self._seeds, np.zeros((WIDTH, len(u))))
            self.slope.prepare(*self._at)
            self.outer_products.prepare(*self._at, theta, u)
            longest.result()


class Structure:
    """How to take and to factorise a Hessian of one pattern."""

    def __init__(self, pattern: sparse.csr_array, *, was_widened: bool = False) -> None:
        self.pattern, self.was_widened, self.elimination = pattern, was_widened, Elimination(pattern)
        self.rows, self.columns, self.blocks = colouring.colour(pattern)
        self.places = self.elimination.places(self.rows, self.columns)

    def entries(self, products: probing.Products) -> np.ndarray:
        found = np.empty(len(self.rows))
        for block in self.blocks:
            found[block.entries] = products(block.seeds).ravel()[block.places]
        return found

    def factorise(self, entries: np.ndarray, damping: float = 0.0) -> Factor | None:
        matrix = np.zeros(self.elimination.length)
        matrix[self.places] = entries
        matrix[: self.elimination.size] += damping
        return self.elimination.factorise(matrix)

    def misses_entries(self, products: probing.Products) -> bool:
        entries = self.entries(products)
        half = sparse.csr_array((entries / (1 + (self.rows == self.columns)), (self.rows, self.columns)))
        return bool(np.isfinite(entries).all() and len(probing.unexplained(products, half + half.T)[0]))


def too_full(size: int) -> InputError:
    return InputError(
        f"The model's {size:,} random effects are tied to each other too closely to integrate out. The limits are "
        f"{limits.HESSIAN_ENTRIES:,} non-zero second derivatives, and {limits.UPDATES:,} steps to factorise them. A "
        "recursion on its noise ties every year to every other: make its states the random effects instead."
    )


def find_pattern(derivatives: Derivatives, layout: Layout, x: np.ndarray, inputs: Inputs) -> sparse.csr_array | None:
    """The Hessian's pattern near x, where no entry is zero by chance. None if it has too many entries."""
    noise, n = np.random.default_rng(0).uniform(0.5, 1, len(x)), layout.n_outer
    scale = np.append(layout.scale, np.ones(layout.n_inner))
    for reach in (0.1, 1e-3, 1e-6, 0.0):
        moved = x + reach * noise * scale * np.where(x + reach < layout.upper, 1, -1)
        products = partial(derivatives.products, moved[:n], moved[n:], inputs)
        if np.isfinite(products(Seeds(np.zeros(layout.n_inner, dtype=int), noise[n:]))).all():
            found = probing.symmetric(products, layout.n_inner, limits.HESSIAN_ENTRIES)
            return None if found is None else (found != 0) + sparse.eye_array(layout.n_inner, dtype=bool, format="csr")
    return sparse.eye_array(layout.n_inner, dtype=bool, format="csr")  # the fit will fail, and say why


def structure_of(pattern: sparse.csr_array | None, size: int, *, was_widened: bool = False) -> Structure:
    try:
        if pattern is not None:
            return Structure(pattern, was_widened=was_widened)
    except TooFull:
        pass
    raise too_full(size)


class Sparse:
    """Its effects' `curvature` is a `Factor` of H."""

    final_gradient, probe = 1e-5, 1e-5

    def __init__(self, layout: Layout, derivatives: Derivatives, structure: Structure) -> None:
        self.layout, self.derivatives, self.structure = layout, derivatives, structure
        self._advance = Compiled(newton.advance)

    def prepare(self, leg: Leg) -> None:
        blank = _failed(leg.theta, None)
        state = newton.begin(blank, leg.lower, leg.upper, leg.limits, leg.learnt, np)
        self._advance.prepare(state, blank, leg.lower, leg.upper, self.layout.scale, leg.limits)
        self.derivatives.prepare()

    def conditional(self, effects: Effects) -> Factor:
        factor: Factor = effects.curvature
        return factor

    def draw(self, rng: np.random.Generator, theta: Array, u: Array, inputs: Inputs) -> np.ndarray | None:
        """Effects from the normal density that has the objective's slope and curvature at u, if there is one."""
        products = partial(self.derivatives.products, theta, u, inputs)
        if self.structure.misses_entries(products):
            self._widen(theta, u, inputs)
        factor = self.structure.factorise(self.structure.entries(products))
        return u - factor.times(self.derivatives.slope(theta, u, inputs)[1][1]) + factor.draw(rng) if factor else None

    def _widen(self, theta: Array, u: Array, inputs: Inputs) -> None:
        near = find_pattern(self.derivatives, self.layout, np.append(theta, u), inputs)
        here = probing.symmetric(partial(self.derivatives.products, theta, u, inputs), len(u), limits.HESSIAN_ENTRIES)
        wider = None if near is None or here is None else self.structure.pattern + near + (here != 0)
        self.structure = structure_of(wider, len(u), was_widened=True)

    def descend(self, leg: Leg) -> Reached:
        """An entry can be zero where the pattern was found and not elsewhere, so it is checked where each leg ends."""
        for _ in range(WIDENINGS):
            structure, reached = self.structure, self._descend(leg)
            theta, u = reached.point.x, reached.point.extra.mode
            products = partial(self.derivatives.products, theta, u, leg.inputs)
            if leg.limits.evaluations == 1 or not structure.misses_entries(products):
                return reached
            self._widen(theta, u, leg.inputs)
        return reached._replace(point=_failed(theta, reached.point.extra))

    def _descend(self, leg: Leg) -> Reached:
        leg, best = leg._replace(inputs=jax.device_put(leg.inputs)), _failed(leg.theta, leg.near)
        if leg.limits.evaluations == 1:
            return Reached(self._evaluate(np.clip(leg.theta, leg.lower, leg.upper), best, leg), leg.learnt, 1)
        state = newton.begin(best._replace(extra=None), leg.lower, leg.upper, leg.limits, leg.learnt, np)
        while not state.done:
            new = self._evaluate(state.trial, best, leg)
            state = self._advance(state, new._replace(extra=None), leg.lower, leg.upper, self.layout.scale, leg.limits)
            if not np.isfinite(best.value) or (state.best.value == new.value and np.all(state.best.x == new.x)):
                best = new
        return Reached(best, state.rest_hessian, state.evaluations)

    @np.errstate(all="ignore")
    def _evaluate(self, theta: np.ndarray, near: Point, leg: Leg) -> Point:
        """As `dense.marginal`. The value is infinite if the inner solve finds no strict minimum."""
        structure, derivatives, effects = self.structure, self.derivatives, near.extra
        guess = effects.mode + np.clip(effects.sensitivity @ (theta - near.x), -1.0, 1.0)
        search = _Search(derivatives, structure, theta, leg.inputs, guess)
        if not (factor := search.run(effects.curvature, max(leg.tolerance, LEAST_TOLERANCE))):
            return _failed(theta, effects._replace(mode=search.u))
        at, n, (outer_gradient, inner_gradient) = (theta, search.u, leg.inputs), len(theta), search.gradients
        by_theta, by_u = _log_det_gradient(derivatives, structure, factor, at)
        solved = factor.times(np.column_stack([inner_gradient, by_u]))
        remainder, pull = -solved[:, 0], -solved[:, 1]
        rest_gradient = by_theta + derivatives.outer_products(*at, np.zeros(n), pull)[0]
        hessian, sensitivity = near.hessian, effects.sensitivity
        if leg.wants_hessian:
            columns = [derivatives.outer_products(*at, unit, 0 * search.u) for unit in np.eye(n)]
            outer, mixed = (
                np.reshape([own[i] for own in columns], (n, size)).T for i, size in enumerate((n, len(guess)))
            )
            sensitivity = -factor.times(mixed)
            hessian = outer + mixed.T @ sensitivity
        value = search.value + factor.half_log_det - len(guess) * HALF_LOG_2PI + (by_u + inner_gradient / 2) @ remainder
        gradient = outer_gradient + inner_gradient @ sensitivity + rest_gradient
        return Point(theta, value, gradient, hessian, rest_gradient, Effects(search.u, sensitivity, factor))


def _failed(theta: np.ndarray, effects: Effects | None) -> Point:
    n = len(theta)
    return Point(theta, np.float64(np.inf), np.zeros(n), np.zeros((n, n)), np.zeros(n), effects)


def _log_det_gradient(
    derivatives: Derivatives, structure: Structure, factor: Factor, at: tuple[Any, ...]
) -> list[Array]:
    """By θ and by u. d(½ ln det H) = ½ Σ H⁻¹ᵢⱼ dHᵢⱼ, and each Hᵢⱼ is one place of a colour's product."""
    shares = factor.inverse[structure.places] / (1 + (structure.rows == structure.columns))
    total = [np.zeros_like(at[0]), np.zeros_like(at[1])]
    for block in structure.blocks:
        weights = np.zeros((WIDTH, len(at[1])))
        weights.ravel()[block.places] = shares[block.entries]
        total = [own + more for own, more in zip(total, derivatives.bend_slope(*at, block.seeds, weights))]
    return total


class _Search:
    """The minimum over the random effects. A factor costs many steps, so an old one serves while it is any good."""

    def __init__(self, derivatives: Derivatives, structure: Structure, theta: Array, inputs: Inputs, u: Array) -> None:
        self.structure, self.u = structure, u
        self._slope = lambda u: derivatives.slope(theta, u, inputs)
        self._products = lambda seeds: derivatives.products(theta, self.u, inputs, seeds)
        self.value, self.gradients = self._slope(u)

    def _newton(self, factor: Factor) -> tuple[np.ndarray, float]:
        """The step, and twice the decrease that it promises."""
        step = -factor.times(self.gradients[1])
        return step, float(-step @ self.gradients[1])

    def _move(self, step: np.ndarray, promised: float, shares: Iterable[float]) -> bool:
        for share in shares:
            value, gradients = self._slope(self.u + share * step)
            is_lower = value <= self.value - 1e-4 * share * promised or (promised < SURE_STEP and np.isfinite(value))
            if is_lower and np.isfinite(gradients[1]).all():
                self.u, self.value, self.gradients = self.u + share * step, value, gradients
                return True
        return False

    def _coast(self, factor: Factor, tolerance: float) -> None:
        before = np.inf
        while tolerance < (found := self._newton(factor))[1] < before / 4 and self._move(*found, [1.0]):
            before = found[1]

    def _fresh_factor(self) -> tuple[Factor | None, bool]:
        """Also whether it had to be damped to be positive definite."""
        entries = self.structure.entries(self._products)
        if not np.isfinite(entries).all():
            return None, False
        size = np.mean(np.abs(entries[self.structure.rows == self.structure.columns])) + 1e-3
        for damping in [0.0, *size * 10.0 ** np.arange(-6, 12)]:
            if factor := self.structure.factorise(entries, damping):
                break
        return factor, damping > 0

    def run(self, factor: Factor | None, tolerance: float) -> Factor | None:
        """The factor at the minimum, if there is one."""
        before = np.inf
        for _ in range(MOST_STEPS if np.isfinite(self.value) else 0):
            if factor:
                self._coast(factor, tolerance / 100)
            factor, is_damped = self._fresh_factor()
            if not factor:
                return None
            step, promised = self._newton(factor)
            if promised < tolerance or before / 4 < promised < 1e-10:  # rounding error can stop it short
                return None if is_damped else factor
            if not self._move(step, promised, 0.5 ** np.arange(40)):
                return None
            before = promised
        return None


def if_worthwhile(layout: Layout) -> Sparse | None:
    """None if a dense Hessian would serve as well: it is small, or few of its columns can share a product."""
    if (size := layout.n_inner) <= FEW_EFFECTS:
        return None
    derivatives = Derivatives(layout)
    with ThreadPoolExecutor(1) as pool:
        compiling = pool.submit(derivatives.slope.prepare, *np.split(layout.start, [layout.n_outer]), layout.inputs)
        pattern = find_pattern(derivatives, layout, layout.start, layout.inputs)
        compiling.result()
    can_be_dense = size <= limits.PARAMETERS
    if can_be_dense and (pattern is None or pattern.nnz > FULL * size**2):
        return None
    structure = structure_of(pattern, size)
    return None if can_be_dense and len(structure.blocks) * WIDTH > size / 2 else Sparse(layout, derivatives, structure)
