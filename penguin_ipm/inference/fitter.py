"""Compiles a model once and fits it as often as asked: new data, starts, bounds or fixed values."""

import hashlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Data, Model, Quantity, Values
from penguin_ipm.inference import curvature
from penguin_ipm.inference.aids import Cells, OtherStarts, Reweighting, StartSearch
from penguin_ipm.inference.compiling import Compiled, code_of, shapes_of
from penguin_ipm.inference.estimate import Estimate, Reported
from penguin_ipm.inference.laplace.dense import Dense, in_blocks
from penguin_ipm.inference.layout import Inputs, Layout, Task
from penguin_ipm.inference.optimise.program import Solution, run_together, whole_fit
from penguin_ipm.inference.optimise.quasi_newton import QuasiNewton
from penguin_ipm.inference.optimise.scan import Steps, scanned_entries, variance_grid

AT_BOUND = 1e-6
NEAR_BOUND = 1e-4  # a rate this near 0 or 1, with no curvature left, has run off to it
REWEIGHTINGS = 100
COSTLY = 2_000_000  # parameters times data: beyond this a Hessian is worth saving by a quasi-Newton start
PLATEAU = 5.0  # how far from its usual start an entry with no curvature must be to count as having run off


def _is_better(new: Estimate, old: Estimate) -> bool:
    if new.converged == old.converged:
        return bool(new.value < old.value - 1e-6)
    return bool(new.value < old.value + (1e-3 if new.converged else -1e-3))


class Fitter:
    """Fits one model. With `integrate` off, random effects are optimised as plain parameters."""

    def __init__(self, model: Model, *, integrate: bool = True, by_differences: bool = False) -> None:
        self.layout = layout = Layout(model, integrate=integrate)
        self.laplace = Dense(layout, self._identity, by_differences=by_differences)
        self._identities: dict[object, str] = {}
        self._costly = layout.size * layout.data_size > COSTLY and model.aid(StartSearch) is None
        self._score = Compiled(self._scores)
        self._describe = Compiled(lambda x, inputs: (self._scores(x, inputs), self._jacobian(x, inputs)))

    def _identity(self, inputs: Inputs) -> str:
        layout, shapes = self.layout, shapes_of(inputs)
        if shapes not in self._identities:
            code = code_of(jax.value_and_grad(layout.objective), layout.start, inputs)
            vectors = (layout.lower, layout.upper, variance_grid(layout), scanned_entries(layout))
            sizes = [layout.n_outer, layout.block_width, *(vector.tolist() for vector in vectors)]
            described = repr([code, sizes, self.laplace.by_differences])
            self._identities[shapes] = hashlib.sha256(described.encode()).hexdigest()
        return self._identities[shapes]

    def identity(self, task: Task) -> str:
        """All that the fitting program takes from the model, for the cache: its gradient's code and its layout."""
        return self._identity(task.inputs)

    def steps(self, task: Task) -> Steps[Solution]:
        return whole_fit(self.layout, self.laplace, task)

    def solve(self, task: Task) -> Solution:
        return run_together([self.steps(task)], lambda legs: map(self.laplace.descend, legs))[0]

    def prepare(self) -> None:
        """Compile what a fit needs, the smaller programs beside the large one."""
        if not self.layout.size:
            return
        with ThreadPoolExecutor(1) as pool:
            large = pool.submit(self.laplace.program.prepare, next(self.steps(self.task(start=self.layout.start))))
            self._describe.prepare(self.layout.start, self.layout.inputs)
            _ = self._structure
            if self._costly:
                self._quasi_newton.slope.prepare(self.layout.start, self.layout.inputs)
            large.result()

    def task(self, *, start: np.ndarray | None = None, inputs: Inputs | None = None, scan: bool = True) -> Task:
        """The model's own fit, or one from another start or on other inputs."""
        layout, inputs, starts = self.layout, inputs or self.layout.inputs, self.layout.model.aid(StartSearch)
        if start is None:
            start = layout.pack(layout.model.start() | (starts.given(inputs.data) if starts else {}))
        return Task(start, layout.lower, layout.upper, inputs, scan)

    def evaluate(self, x: np.ndarray | None = None, inputs: Inputs | None = None) -> Estimate:
        """Score a point, by default the start, without moving from it."""
        layout, inputs = self.layout, inputs or self.layout.inputs
        x = layout.start if x is None else x
        terms, derived = self._score(x, inputs)
        unknown = np.full(layout.size, np.nan)
        square, n = np.outer(unknown, unknown), layout.n_outer
        reported = self._parameters(x, inputs, square, np.full(layout.size, "fixed", dtype=object))
        for name, value in derived.items():
            reported[name] = Reported(value, np.full(len(value), np.nan), np.full(len(value), "derived"))
        scores = {name: float(value) for name, value in terms.items()}
        return Estimate(
            layout, inputs, x, sum(scores.values()), scores, unknown[:n], square[:n, :n], np.nan, False, square,
            n, reported, None, is_fitted=False,
        )  # fmt: skip

    def fit(self, task: Task | None = None, solution: Solution | None = None, *, escape: bool = True) -> Estimate:
        """Optimise, or finish from a `solution` of the task, refitting for as long as the model's weights change.

        With `escape` off, a fit that starts at a minimum stays there.
        """
        task, reweight = task or self.task(), self.layout.model.aid(Reweighting)
        estimate = self._optimise(task, solution)
        for start in self._other_starts(task, estimate) if escape else ():
            retry = self._optimise(task._replace(start=np.clip(start, task.lower, task.upper)))
            if _is_better(retry, estimate):
                estimate = retry
            if estimate.converged:
                break
        for _ in range(REWEIGHTINGS):
            data = reweight.update(estimate.params, task.inputs.data) if reweight and estimate.converged else None
            if data is None:
                return estimate
            task = task._replace(start=estimate.x, inputs=task.inputs._replace(data=data))
            estimate = self._optimise(task)
        return replace(estimate, settled=False)

    def _other_starts(self, task: Task, estimate: Estimate) -> Iterator[np.ndarray]:
        """Where to try again, if the objective was not finite or an entry never left the plateau that it began on.

        A rate at 0 or 1 has a logit with no slope, so it would stay there even when the data pull it away.
        """
        layout, n, others = self.layout, self.layout.n_outer, self.layout.model.aid(OtherStarts)
        if not np.isfinite(estimate.value) and others:
            yield from map(layout.pack, others.after(layout.named(task.start, task.inputs.held)))
        if estimate.is_flat is None or layout.model.aid(StartSearch) is not None:
            return
        began, ended = (np.where(estimate.is_flat, (x - layout.usual)[:n], 0.0) for x in (task.start, estimate.x))
        if np.any(np.abs(began) > PLATEAU):
            start = estimate.x.copy()
            start[:n] -= ended * (1 - min(1, 0.5 * PLATEAU / np.max(np.abs(ended), initial=1.0)))
            yield start
            yield layout.usual

    def _optimise(self, task: Task, solution: Solution | None = None) -> Estimate:
        """If Newton's steps fail, descend by quasi-Newton ones and try again."""
        if not self.layout.size:  # every parameter is fixed
            return replace(self.evaluate(task.start, task.inputs), max_gradient=0.0, is_minimum=True, is_fitted=True)
        if solution is None and self._costly:
            task = task._replace(start=self._quasi_newton.descend(task.start, task.lower, task.upper, task.inputs))
        estimate = self.interpret(task, solution or self.solve(task))
        if not estimate.converged:
            x = estimate.x if np.isfinite(estimate.value) else task.start
            x = self._quasi_newton.descend(x, task.lower, task.upper, task.inputs)
            retry = self.interpret(task, self.solve(task._replace(start=x)))
            if retry.converged or retry.value < estimate.value:
                return retry
        return estimate

    @np.errstate(invalid="ignore")  # a fit that failed has infinities throughout
    def interpret(self, task: Task, solution: Solution) -> Estimate:
        """Add standard errors and statuses to a solution."""
        layout, n = self.layout, self.layout.n_outer
        x, failed = solution.x, not np.isfinite(solution.value)
        lower, upper, theta = task.lower[:n], task.upper[:n], x[:n]
        pinned = lower >= upper
        at_lower, at_upper = (np.abs(theta - end) <= AT_BOUND * layout.scale for end in (lower, upper))
        pressing = pinned | (at_lower & (solution.gradient > 0)) | (at_upper & (solution.gradient < 0))
        steepest = np.max(np.abs(np.where(pressing, 0.0, solution.gradient)), initial=0.0)

        generic = self._structure
        hessian = np.full((n, n), np.nan) if failed else solution.hessian
        shape = curvature.analyse(hessian, ~(at_lower | at_upper), layout.scale, generic)
        reach = np.vstack([np.eye(n), solution.effects.sensitivity])
        covariance = reach @ shape.covariance @ reach.T
        if layout.n_inner:
            covariance[n:, n:] += self.laplace.conditional(solution.effects).times(np.eye(layout.n_inner))

        entries = layout.on_own_scale(np.eye(n))
        flat = shape.undetermined(entries)
        status = np.where(layout.is_random, "random", "estimated").astype(object)
        # A direction that is flat here but not in principle is a rate that has run to 0 or 1.
        status[:n][flat] = np.where(
            generic.confounded(entries)[flat] if generic else True, "not_identified", "at_bound"
        )
        status[:n][at_lower | at_upper] = "at_bound"
        status[:n][pinned] = "fixed"

        (terms, derived), jacobians = self._describe(x, task.inputs)
        reported = self._parameters(x, task.inputs, covariance, status)
        for name, value in derived.items():
            jacobian = jacobians[name].T
            spread = np.sqrt(np.abs(np.sum((jacobian @ covariance) * jacobian, axis=1)))
            label = np.where(shape.undetermined(jacobian @ reach), "not_identified", "derived").astype(object)
            if layout.model.quantities.get(name, Quantity()).scale == "logit":
                edge = np.where(label == "derived", 2 * AT_BOUND, NEAR_BOUND)
                label[(np.minimum(value, 1 - value) < edge) & jacobian.any(axis=1)] = "at_bound"
            reported[name] = Reported(value, np.where((label == "derived") & (spread > 0), spread, np.nan), label)

        lost = generic.deficiency if generic else int(shape.flat.sum())
        return Estimate(
            layout, task.inputs, x, float(solution.value), {name: float(v) for name, v in terms.items()},
            solution.gradient, hessian, np.nan if failed else float(steepest), shape.is_minimum, covariance,
            n - int(pinned.sum()) - lost, reported, solution.scan, is_flat=shape.undetermined(np.eye(n)),
        )  # fmt: skip

    def _parameters(self, x: Array, inputs: Inputs, covariance: np.ndarray, status: np.ndarray) -> dict[str, Reported]:
        variance = np.diag(self.layout.on_own_scale(self.layout.on_own_scale(covariance).T))
        se = np.where(np.isin(status, ["estimated", "random"]), np.sqrt(np.abs(variance)), np.nan)
        reported = {}
        for name, value in self.layout.named(x, inputs.held).items():
            entry = Reported(np.ravel(value), np.full(value.size, np.nan), np.full(value.size, "fixed", object))
            entry.se[self.layout.free[name]] = se[self.layout.slices[name]]
            entry.status[self.layout.free[name]] = status[self.layout.slices[name]]
            reported[name] = entry
        return reported

    def _scores(self, x: Array, inputs: Inputs) -> tuple[Values, Values]:
        params = self.layout.unpack(x, inputs.held)
        return self.layout.terms(params, inputs.data), self.layout.derived(params, inputs.data)

    def _jacobian(self, x: Array, inputs: Inputs) -> Values:
        return self._forward(self.layout.derived, x, inputs, len(x))

    def _forward(self, function: Array, x: Array, inputs: Inputs, n: int) -> Array:
        """Derivatives of `function(params, data)` along the first n entries, which are the leading axis."""

        def at(x: Array) -> Array:
            return function(self.layout.unpack(x, inputs.held), inputs.data)

        width = self.layout.block_width
        return in_blocks(lambda direction: jax.jvp(at, (x,), (direction,))[1], jnp.eye(len(x))[:n], width)

    @cached_property
    def _quasi_newton(self) -> QuasiNewton:
        return QuasiNewton(self.layout)

    @cached_property
    def _cell_slopes(self) -> Compiled:
        cells, n = self.layout.model.aid(Cells), self.layout.n_outer
        assert cells

        def sketch(params: Values, data: Data) -> Array:
            """Cells summed with scrambled weights into a few times n, which keeps their rank and their metric."""
            found, most = cells.at(params, data), 10 * n + 1001
            if len(found) <= most:
                return found
            weighted = found * 2**0.5 * jnp.sin(jnp.arange(len(found), dtype=float) ** 2)
            return jnp.pad(weighted, (0, -len(found) % most)).reshape(-1, most).sum(axis=0)

        return Compiled(lambda x, inputs: self._forward(sketch, x, inputs, n))

    def structure(self, inputs: Inputs) -> curvature.Structure | None:
        """The rank of the likelihood at a generic point near the usual start, if the model offers its cells."""
        layout, n = self.layout, self.layout.n_outer
        if layout.model.aid(Cells) is None or n == 0:
            return None
        # Move each entry in proportion to its effect, so that a covariate's units do not matter.
        effect = np.max(np.abs(self._cell_slopes(layout.usual, inputs)), axis=1, initial=0.0)
        x = layout.usual.copy()
        x[:n] += np.random.default_rng(0).uniform(-0.2, 0.2, n) * layout.scale / np.maximum(effect, 1.0)
        jacobian = self._cell_slopes(np.clip(x, layout.lower, layout.upper), inputs).T
        with_prior = layout.gather({p.name: np.full(p.size, p.prior is not None) for p in layout.model.parameters})
        return curvature.structure(jacobian, (layout.is_variance | layout.is_random | (with_prior > 0))[:n])

    @cached_property
    def _structure(self) -> curvature.Structure | None:
        return self.structure(self.layout.inputs)
