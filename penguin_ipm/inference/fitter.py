"""Compiles a model once and fits it as often as asked: new data, starts, bounds or fixed values."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial

import jax
import numpy as np

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Model
from penguin_ipm.inference.aids import OtherStarts, Reweighting, StartSearch
from penguin_ipm.inference.compiling import code_of, shapes_of
from penguin_ipm.inference.estimate import Estimate, Route
from penguin_ipm.inference.interpreting import Interpreter
from penguin_ipm.inference.laplace.dense import Dense
from penguin_ipm.inference.laplace.interface import Leg, Reached, Unknown
from penguin_ipm.inference.laplace.sparse import Sparse, if_worthwhile
from penguin_ipm.inference.layout import Inputs, Layout, Task
from penguin_ipm.inference.optimise.program import Solution, run_together, whole_fit
from penguin_ipm.inference.optimise.quasi_newton import QuasiNewton, descend_marginal, load_solver
from penguin_ipm.inference.optimise.scan import Steps, scanned_entries, variance_grid
from penguin_ipm.inference.slopes import SparseJacobian, WholeJacobian

WHOLE_COVARIANCE = 1000  # entries, beyond which a sparse fit keeps that of the outer ones only
REWEIGHTINGS = 100
COSTLY = 2_000_000  # parameters times data: beyond this a Hessian is worth saving by a quasi-Newton start
PLATEAU = 5.0  # how far from its usual start an entry with no curvature must be to count as having run off


def _is_better(new: Estimate, old: Estimate) -> bool:
    if new.converged == old.converged:
        return bool(new.value < old.value - 1e-6)
    return bool(new.value < old.value + (1e-3 if new.converged else -1e-3))


class Fitter:
    """Fits one model. With `integrate` off, random effects are optimised as plain parameters.

    The covariance always covers the first `kept` entries of the vector.
    """

    def __init__(
        self, model: Model, *, integrate: bool = True, optimiser: str = "auto", by_differences: bool = False,
        kept: int = 0,
    ) -> None:  # fmt: skip
        self.layout = layout = Layout(model, integrate=integrate)
        if layout.n_outer > limits.PARAMETERS:
            raise InputError(
                f"That would optimise {layout.n_outer:,} parameters together; the limit is {limits.PARAMETERS:,}. "
                "Use the method laplace, which integrates random effects out."
            )
        self.interpreter, self._optimiser, self._by_differences = Interpreter(layout), optimiser, by_differences
        self._kept, self._lock = max(kept, layout.n_outer), threading.Lock()
        self._identities: dict[object, str] = {}
        self._laplace: Dense | Sparse | None = None

    @property
    def laplace(self) -> Dense | Sparse:
        """Chosen on first use, since finding the Hessian's pattern needs compiling."""
        with self._lock:
            if not self._laplace:
                dense = Dense(self.layout, self._identity, by_differences=self._by_differences)
                self._laplace = if_worthwhile(self.layout) or dense
        return self._laplace

    @property
    def optimiser(self) -> str:
        """Left to choose, L-BFGS-B descends where Hessians are costly."""
        if self._optimiser != "auto":
            return self._optimiser
        is_large = isinstance(self.laplace, Sparse) if self.layout.n_inner else self._is_costly
        return "lbfgs" if is_large else "newton"

    @property
    def _is_costly(self) -> bool:
        return self.layout.size * self.layout.data_size > COSTLY and self.layout.model.aid(StartSearch) is None

    @property
    def _starts_on_the_joint(self) -> bool:
        """Whether quasi-Newton steps on the joint objective come first."""
        if not self.layout.n_inner:
            return self.optimiser == "lbfgs"
        return self._optimiser == "auto" and self._is_costly and isinstance(self.laplace, Dense)

    @property
    def can_be_vectorised(self) -> bool:
        return isinstance(self.laplace, Dense) and self._optimiser != "lbfgs"

    @cached_property
    def _jacobian(self) -> WholeJacobian | SparseJacobian:
        return (SparseJacobian if isinstance(self.laplace, Sparse) else WholeJacobian)(self.layout)

    @cached_property
    def _quasi_newton(self) -> QuasiNewton:
        return QuasiNewton(self.layout)

    def _identity(self, inputs: Inputs) -> str:
        layout, shapes = self.layout, shapes_of(inputs)
        if shapes not in self._identities:
            code = code_of(jax.value_and_grad(layout.objective), layout.start, inputs)
            vectors = (layout.lower, layout.upper, variance_grid(layout), scanned_entries(layout))
            sizes = [layout.n_outer, layout.block_width, *(vector.tolist() for vector in vectors)]
            described = repr([code, sizes, self._by_differences])
            self._identities[shapes] = hashlib.sha256(described.encode()).hexdigest()
        return self._identities[shapes]

    def identity(self, task: Task) -> str:
        """All that the fitting program takes from the model, for the cache: its gradient's code and its layout."""
        return self._identity(task.inputs)

    def steps(self, task: Task) -> Steps[Solution]:
        return whole_fit(self.layout, self.laplace, task)

    def solve(self, task: Task) -> Solution:
        descend: Callable[[Leg], Reached] = self.laplace.descend
        if self.optimiser == "lbfgs" and self.layout.n_inner:
            descend = partial(descend_marginal, self.laplace, self.layout.scale)
        return run_together([self.steps(task)], lambda legs: map(descend, legs))[0]

    def prepare(self, meanwhile: Sequence[Callable[[], object]] = ()) -> None:
        """Compile what a fit needs. The smaller programs, and any other work, go on while the large one compiles."""
        if not self.layout.size:
            return
        laplace = self.laplace
        with ThreadPoolExecutor(1 + len(meanwhile)) as pool:
            large = pool.submit(laplace.prepare, next(self.steps(self.task(start=self.layout.start))))
            while isinstance(laplace, Dense) and not (large.done() or laplace.program.is_traced.wait(0.02)):
                continue
            for work in meanwhile:
                pool.submit(work)  # if it fails, whoever needs it meets the same fault
            self.interpreter.prepare()
            self._jacobian.prepare()
            if self._starts_on_the_joint:
                self._quasi_newton.slope.prepare(self.layout.start, self.layout.inputs)
            if self.optimiser == "lbfgs":
                load_solver()
            large.result()

    def task(self, *, start: np.ndarray | None = None, inputs: Inputs | None = None, scan: bool = True) -> Task:
        """The model's own fit, or one from another start or on other inputs."""
        layout, inputs, starts = self.layout, inputs or self.layout.inputs, self.layout.model.aid(StartSearch)
        if start is None:
            start = layout.pack(layout.model.start() | (starts.given(inputs.data) if starts else {}))
        return Task(start, layout.lower, layout.upper, inputs, scan)

    def evaluate(self, x: np.ndarray | None = None, inputs: Inputs | None = None) -> Estimate:
        """Score a point, by default the start, without moving from it."""
        return self.interpreter.evaluate(self.layout.start if x is None else x, inputs or self.layout.inputs)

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
        if solution is None and self._starts_on_the_joint:
            task = task._replace(start=self._quasi_newton.descend(task.start, task.lower, task.upper, task.inputs))
        estimate = self.interpret(task, solution or self.solve(task))
        if not estimate.converged:
            x = estimate.x if np.isfinite(estimate.value) else task.start
            x = self._quasi_newton.descend(x, task.lower, task.upper, task.inputs)
            retry = self.interpret(task, self.solve(task._replace(start=x)))
            if retry.converged or retry.value < estimate.value:
                return retry
        return estimate

    def interpret(self, task: Task, solution: Solution) -> Estimate:
        """Add standard errors and statuses to a solution."""
        layout, laplace = self.layout, self.laplace
        route, kept = Route(self.optimiser, "dense" if layout.n_inner else None), layout.size
        if isinstance(laplace, Sparse):
            route = Route(self.optimiser, "sparse", laplace.structure.was_widened)
            kept = self._kept if layout.size > WHOLE_COVARIANCE else layout.size
        effects = laplace.conditional(solution.effects) if np.isfinite(solution.value) else Unknown()
        return replace(self.interpreter.interpret(task, solution, effects, self._jacobian, kept), route=route)
