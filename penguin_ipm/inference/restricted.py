"""Restricted estimation, as in REML: Laplace's approximation integrates out everything but the variances.

Maximising over many parameters lets them absorb variation, so a variance comes out too low. Here they are
integrated out under the priors that NUTS uses. The other intervals are then averaged over the variances' profiles.
"""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from penguin_ipm.core.model import Array, Model, Parameter, Quantity, Scale, Values
from penguin_ipm.inference import profiles
from penguin_ipm.inference.aids import SamplingPrior
from penguin_ipm.inference.estimate import LINKS, Estimate, Interval, Reported
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.interpreting import report_parameters
from penguin_ipm.inference.laplace.dense import Dense
from penguin_ipm.inference.laplace.sparse import Sparse
from penguin_ipm.inference.layout import Inputs, Task
from penguin_ipm.inference.optimise.program import Solution
from penguin_ipm.inference.optimise.scan import Steps
from penguin_ipm.inference.profiles import Profile
from penguin_ipm.inference.transforms import from_line, to_line

FEW_VARIANCES = 3
_ENTRIES = "entries "  # the whole vector, back within its bounds, under a name that no quantity can have


class Bounded(NamedTuple):
    """The data of the unbounded model: the real inputs, and the bounds of all that is integrated out."""

    inputs: Inputs
    lower: Array
    upper: Array


class Mixture(NamedTuple):
    """Fits with the variances held at several points, and the weight of each."""

    weights: np.ndarray
    fits: list[Estimate]

    def moments(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Estimates and standard errors [node, entry]."""
        reported = [fit.reported[name] for fit in self.fits]
        return np.array([own.value for own in reported]), np.nan_to_num([own.se for own in reported])

    def spread(self, name: str) -> np.ndarray:
        means, sds = self.moments(name)
        return np.sqrt(self.weights @ (sds**2 + (means - self.weights @ means) ** 2))

    def interval(self, means: np.ndarray, sds: np.ndarray, back: Callable[[Array], Array], level: float) -> Interval:
        with np.errstate(all="ignore"):
            low, high = (profiles.mixture_quantile(self.weights, means, sds, 0.5 + s * level / 2) for s in (-1, 1))
            return back(low), back(high)

    def interval_on(self, scale: Scale, name: str, level: float) -> Interval:
        (means, sds), link = self.moments(name), LINKS[scale]
        with np.errstate(all="ignore"):
            return self.interval(link.forward(means), sds * link.slope(means), link.back, level)


class RestrictedFitter(Fitter):
    """Poses the fit as one of another model, in which all but the variances are unbounded random effects."""

    def __init__(self, model: Model, *, optimiser: str = "auto") -> None:
        super().__init__(model, optimiser=optimiser)
        layout = self.layout
        self._is_outer = layout.is_variance & ~layout.is_random
        self._order = np.argsort(~self._is_outer, kind="stable")
        self._n = int(self._is_outer.sum())
        few, unbounded = self._n <= FEW_VARIANCES, self._unbounded_model()
        self._plain = Fitter(unbounded, optimiser=optimiser, by_differences=few, kept=layout.n_outer)

    @property
    def laplace(self) -> Dense | Sparse:
        return self._plain.laplace

    def _bounded(self, task: Task) -> Bounded:
        """Random effects have no bounds under Laplace's approximation."""
        rest, is_random = ~self._is_outer, self.layout.is_random
        return Bounded(
            task.inputs, np.where(is_random, -np.inf, task.lower)[rest], np.where(is_random, np.inf, task.upper)[rest]
        )

    def _unbounded_model(self) -> Model:
        layout, outer = self.layout, self._is_outer
        data, sampling_prior = self._bounded(self.task(start=layout.start)), layout.model.aid(SamplingPrior)

        def entries(p: Values, data: Bounded) -> tuple[Array, Array]:
            rest, log_slope = from_line(p["rest"], data.lower, data.upper, jnp)
            return jnp.concatenate([p["variances"], rest])[np.argsort(self._order)], jnp.sum(log_slope)

        def terms(p: Values, data: Bounded) -> Values:
            x, log_jacobian = entries(p, data)
            params = layout.unpack(x, data.inputs.held)
            prior = sampling_prior.energy(params, data.inputs.data) if sampling_prior else 0.0
            return layout.terms(params, data.inputs.data) | {"measure ": prior - log_jacobian}

        def derived(p: Values, data: Bounded) -> Values:
            x, _ = entries(p, data)
            params = layout.unpack(x, data.inputs.held)
            own_scale = {f"{name} ": params[name] for name in layout.bases}
            return OrderedDict({_ENTRIES: x} | own_scale) | layout.derived(params, data.inputs.data)

        bounds = (layout.lower[outer], layout.upper[outer])
        parameters = [
            Parameter("variances", layout.start[outer], bounds=bounds, variance=True),
            Parameter("rest", to_line(layout.start[~outer], data.lower, data.upper), random=True),
        ]
        return Model(parameters, terms, data, derived=derived)

    def posed(self, task: Task) -> Task:
        own, outer, data = self._plain.layout, self._is_outer, self._bounded(task)
        start = np.append(task.start[outer], to_line(task.start[~outer], data.lower, data.upper))
        lower, upper = own.lower.copy(), own.upper.copy()
        lower[: self._n], upper[: self._n] = task.lower[outer], task.upper[outer]
        return Task(start, lower, upper, own.inputs._replace(data=data), task.scan)

    def identity(self, task: Task) -> str:
        return self._plain.identity(self.posed(task))

    def steps(self, task: Task) -> Steps[Solution]:
        return self._plain.steps(self.posed(task))

    def prepare(self, meanwhile: Sequence[Callable[[], object]] = ()) -> None:
        self._plain.prepare(meanwhile)

    def _optimise(self, task: Task, solution: Solution | None = None) -> Estimate:
        posed = self.posed(task)
        best = self._plain.fit(posed, solution)
        free = np.flatnonzero((posed.lower < posed.upper)[: self._n] & best.converged)
        found = {int(i): self._profile(posed, best, int(i)) for i in free}
        return self._estimate(task, best, found, self._mixture(posed, best, found))

    def _profile(self, posed: Task, best: Estimate, i: int) -> Profile:
        solved = [best.x]

        def rise_at(value: float) -> float:
            nearest = min(solved, key=lambda x: abs(x[i] - value))
            solution = self._plain.solve(posed.holding(nearest, [i], value))
            if np.isfinite(solution.value):
                solved.append(solution.x)
            return float(solution.value - best.value)

        centre, se = best.x[i], best.reported["variances"].se[i]
        typical = max(abs(centre), 0.1 * abs(self._plain.layout.start[i]), 1e-3)
        return profiles.follow(rise_at, centre, 0.5 * np.fmin(se, typical), posed.lower[i], posed.upper[i])

    def _mixture(self, posed: Task, best: Estimate, found: dict[int, Profile]) -> Mixture:
        """Points are drawn from the profiles one variance at a time, and weighted by the joint density."""
        if not found:
            return Mixture(np.ones(1), [best])
        fits: list[Estimate] = []
        log_weights, at = [], list(found)
        for point, log_density in zip(*profiles.nodes(list(found.values()))):
            nearest = min([best, *fits], key=lambda fit: np.sum((fit.x[at] - point) ** 2))
            task = posed.holding(nearest.x, at, point)
            if np.isfinite((solution := self._plain.solve(task)).value):
                fits.append(self._plain.interpret(task, solution._replace(hessian=np.eye(self._n))))
                log_weights.append(-solution.value - log_density)
        return Mixture(softmax(log_weights), fits) if fits else Mixture(np.ones(1), [best])

    def _covariance(self, mixture: Mixture, data: Bounded) -> np.ndarray:
        """The mean of the covariances given the variances, and the covariance of the estimates over them."""
        kept = len(mixture.fits[0].covariance)
        means, back = mixture.moments(_ENTRIES)[0][:, :kept], np.argsort(self._order)[:kept]
        departures = means - mixture.weights @ means
        covariance = (departures.T * mixture.weights) @ departures
        for weight, fit in zip(*mixture):
            slopes = np.exp(from_line(fit.x[self._n :], data.lower, data.upper)[1]) * (data.lower < data.upper)
            slopes = np.append(np.ones(self._n), slopes)[:kept]
            covariance += weight * (fit.covariance * np.outer(slopes, slopes))[np.ix_(back, back)]
        return np.asarray(covariance)

    def _entry_interval(self, mixture: Mixture, found: dict[int, Profile], data: Bounded, level: float) -> Interval:
        """Intervals for the whole vector. Each is formed on the scale on which its entry was integrated."""
        ends = np.full((2, self.layout.size), np.nan)
        ends[:, ~self._is_outer] = mixture.interval(
            *mixture.moments("rest"), lambda u: from_line(u, data.lower, data.upper)[0], level
        )
        for i, profile in found.items():
            ends[:, self._order[i]] = profile.interval(level)
        return ends[0], ends[1]

    def _statuses(self, task: Task, best: Estimate) -> np.ndarray:
        status = np.where(self.layout.is_random, "random", "estimated").astype(object)
        status[self._is_outer] = best.reported["variances"].status
        status[task.lower >= task.upper] = "fixed"
        return status

    def _estimate(self, task: Task, best: Estimate, found: dict[int, Profile], mixture: Mixture) -> Estimate:
        """The fit of the unbounded model, in terms of the user's."""
        layout, n, data = self.layout, self.layout.n_outer, best.inputs.data
        x, status = best.reported[_ENTRIES].value, self._statuses(task, best)
        covariance, variances = self._covariance(mixture, data), mixture.spread(_ENTRIES) ** 2
        variances[: len(covariance)] = np.diag(covariance)
        reported = report_parameters(layout, x, task.inputs, layout.own_variances(covariance, variances), status)

        of_entries = cache(partial(self._entry_interval, mixture, found, data))

        def of_parameter(name: str, level: float) -> Interval:
            ends = np.full((2, len(reported[name].value)), np.nan)
            ends[:, layout.free[name]] = np.where(status == "fixed", np.nan, of_entries(level))[:, layout.slices[name]]
            return ends[0], ends[1]

        intervals = {name: partial(of_parameter, name) for name in reported}
        intervals |= {name: partial(mixture.interval_on, "identity", f"{name} ") for name in layout.bases}
        for name in list(best.reported)[3 + len(layout.bases) :]:
            spread, scale = mixture.spread(name), layout.model.quantities.get(name, Quantity()).scale
            value = best.reported[name].value
            varies = spread > 1e-12 * np.abs(value)
            reported[name] = Reported(value, np.where(varies, spread, np.nan), np.full(len(value), "derived", object))
            intervals[name] = partial(mixture.interval_on, scale, name)

        gradient = np.zeros(n)
        gradient[self._is_outer[:n]] = best.gradient
        known = np.isfinite(covariance).all()
        return replace(
            best, layout=layout, inputs=task.inputs, x=x, gradient=gradient, covariance=covariance, variances=variances,
            reported=reported, terms={name: value for name, value in best.terms.items() if name != "measure "},
            hessian=np.linalg.pinv(covariance[:n, :n], hermitian=True) if known else covariance[:n, :n],
            n_parameters=int(np.sum(status[:n] != "fixed")), intervals=intervals, is_flat=None,
            profiles={int(self._order[i]): profile for i, profile in found.items()},
        )  # fmt: skip
