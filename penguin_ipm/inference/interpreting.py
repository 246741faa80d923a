"""From the end of a fit to standard errors, and a status for every number."""

from functools import cached_property

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Data, Quantity, Values
from penguin_ipm.inference import curvature
from penguin_ipm.inference.aids import Cells
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.estimate import Estimate, Reported
from penguin_ipm.inference.laplace.interface import Conditional
from penguin_ipm.inference.layout import Inputs, Layout, Task
from penguin_ipm.inference.optimise.program import Solution
from penguin_ipm.inference.slopes import Slopes, SparseJacobian, WholeJacobian, forward

AT_BOUND = 1e-6
NEAR_BOUND = 1e-4  # a rate this near 0 or 1, with no curvature left, has run off to it


def report_parameters(
    layout: Layout, x: Array, inputs: Inputs, variances: np.ndarray, status: np.ndarray
) -> dict[str, Reported]:
    """`variances` are of the entries on their own scale."""
    se, reported = np.where(np.isin(status, ["estimated", "random"]), np.sqrt(np.abs(variances)), np.nan), {}
    for name, value in layout.named(x, inputs.held).items():
        entry = Reported(np.ravel(value), np.full(value.size, np.nan), np.full(value.size, "fixed", object))
        entry.se[layout.free[name]] = se[layout.slices[name]]
        entry.status[layout.free[name]] = status[layout.slices[name]]
        reported[name] = entry
    return reported


class Interpreter:
    def __init__(self, layout: Layout) -> None:
        self.layout, self._score = layout, Compiled(self._scores)

    def _scores(self, x: Array, inputs: Inputs) -> tuple[Values, Values]:
        params = self.layout.unpack(x, inputs.held)
        return self.layout.terms(params, inputs.data), self.layout.derived(params, inputs.data)

    def prepare(self) -> None:
        self._score.prepare(self.layout.start, self.layout.inputs)
        _ = self._generic

    def evaluate(self, x: np.ndarray, inputs: Inputs) -> Estimate:
        layout, n, (terms, derived) = self.layout, self.layout.n_outer, self._score(x, inputs)
        unknown, square = np.full(layout.size, np.nan), np.full((n, n), np.nan)
        reported = report_parameters(layout, x, inputs, unknown, np.full(layout.size, "fixed", dtype=object))
        for name, value in derived.items():
            reported[name] = Reported(value, np.full(len(value), np.nan), np.full(len(value), "derived"))
        scores = {name: float(value) for name, value in terms.items()}
        return Estimate(
            layout, inputs, x, sum(scores.values()), scores, unknown[:n], square, np.nan, False, square, unknown,
            n, reported, None, is_fitted=False,
        )  # fmt: skip

    @np.errstate(invalid="ignore")  # a fit that failed has infinities throughout
    def interpret(
        self, task: Task, solution: Solution, effects: Conditional, jacobian: WholeJacobian | SparseJacobian, kept: int
    ) -> Estimate:
        """The covariance is formed for the first `kept` entries only."""
        layout, n = self.layout, self.layout.n_outer
        x, failed = solution.x, not np.isfinite(solution.value)
        lower, upper, theta = task.lower[:n], task.upper[:n], x[:n]
        pinned = lower >= upper
        at_lower, at_upper = (np.abs(theta - end) <= AT_BOUND * layout.scale for end in (lower, upper))
        pressing = pinned | (at_lower & (solution.gradient > 0)) | (at_upper & (solution.gradient < 0))
        steepest = np.max(np.abs(np.where(pressing, 0.0, solution.gradient)), initial=0.0)

        generic = self._generic
        hessian = np.full((n, n), np.nan) if failed else solution.hessian
        shape = curvature.analyse(hessian, ~(at_lower | at_upper), layout.scale, generic)
        reach, inner = np.vstack([np.eye(n), solution.effects.sensitivity]), np.arange(layout.n_inner)
        covariance, variances = reach[:kept] @ shape.covariance @ reach[:kept].T, _variances(reach, shape)
        covariance[n:, n:] += effects.times(np.eye(len(inner), kept - n))[: kept - n]
        variances[n:] += effects.between(inner, inner)

        entries = layout.on_own_scale(np.eye(n))
        flat = shape.undetermined(entries)
        status = np.where(layout.is_random, "random", "estimated").astype(object)
        # A direction that is flat here but not in principle is a rate that has run to 0 or 1.
        status[:n][flat] = np.where(
            generic.confounded(entries)[flat] if generic else True, "not_identified", "at_bound"
        )
        status[:n][at_lower | at_upper] = "at_bound"
        status[:n][pinned] = "fixed"

        terms, derived = self._score(x, task.inputs)
        reported = report_parameters(layout, x, task.inputs, layout.own_variances(covariance, variances), status)
        for name, slopes in jacobian.at(x, task.inputs, reach, effects).items():
            reported[name] = _derived(derived[name], slopes, shape, layout.model.quantities.get(name, Quantity()))
        lost = generic.deficiency if generic else int(shape.flat.sum())
        return Estimate(
            layout, task.inputs, x, float(solution.value), {name: float(v) for name, v in terms.items()},
            solution.gradient, hessian, np.nan if failed else float(steepest), shape.is_minimum, covariance, variances,
            n - int(pinned.sum()) - lost, reported, solution.scan, is_flat=shape.undetermined(np.eye(n)),
        )  # fmt: skip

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

        return Compiled(lambda x, inputs: forward(self.layout, sketch, x, inputs, n))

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
    def _generic(self) -> curvature.Structure | None:
        return self.structure(self.layout.inputs)


def _variances(slopes: np.ndarray, shape: curvature.Curvature) -> np.ndarray:
    """What the outer parameters' uncertainty gives to each row."""
    return np.asarray(np.sum((slopes @ shape.covariance) * slopes, axis=1))


def _derived(value: np.ndarray, slopes: Slopes, shape: curvature.Curvature, quantity: Quantity) -> Reported:
    spread = np.sqrt(np.abs(_variances(slopes.outer, shape) + slopes.variance))
    label = np.where(shape.undetermined(slopes.outer), "not_identified", "derived").astype(object)
    if quantity.scale == "logit":
        edge, moves = np.where(label == "derived", 2 * AT_BOUND, NEAR_BOUND), slopes.outer.any(axis=1)
        label[(np.minimum(value, 1 - value) < edge) & (moves | (slopes.variance != 0))] = "at_bound"
    if quantity.scale == "log":
        label[(label == "not_identified") & (value < NEAR_BOUND)] = "at_bound"
    return Reported(value, np.where((label == "derived") & (spread > 0), spread, np.nan), label)
