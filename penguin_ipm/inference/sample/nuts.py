"""NUTS through NumPyro, started from a fit and tuned on all chains together.

On a CPU each chain has a thread. On other devices the chains are one vectorised program.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from penguin_ipm.core.model import Array, Values
from penguin_ipm.core.progress import Progress
from penguin_ipm.core.runtime import devices, usable_cores
from penguin_ipm.inference.aids import OverDraws, ShortWarmUp
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.sample import metric
from penguin_ipm.inference.sample.space import Frame, Space

STRETCH = 50  # iterations in one call of the compiled program
WINDOWS = (0.1, 0.15, 0.2, 0.3)  # shares of the warm-up that each end in a new metric; the rest tunes the step


class Settings(NamedTuple):
    seed: int = 1
    chains: int = 4
    warmup: int = 600
    draws: int = 1000
    target_accept: float = 0.9
    max_tree_depth: int = 10
    hold_variances: bool = True


@dataclass(frozen=True, eq=False)
class Sample:
    """`draws` are [chain, draw, entry] for every parameter and derived quantity; `stats` are [chain, draw]."""

    draws: Values
    stats: Values
    settings: Settings


class SamplerFailure(RuntimeError):
    """The sampler could not start."""


class _Chain(NamedTuple):
    z: Array
    potential: Array
    gradient: Array
    key: Array
    tuning: Any  # the state of dual averaging, whose first two entries are ln step and its running mean


class _Plan(NamedTuple):
    centre: Array
    root: Array
    iterations: Array
    adapt: Array
    target: Array
    frame: Frame


def _tuning(log_step: float) -> tuple[np.ndarray, ...]:
    return (*np.array([log_step, log_step, 0.0]), np.array(0), np.array(log_step))


def _stretch(space: Space, depth: int, chain: _Chain, plan: _Plan) -> tuple[_Chain, Values]:
    """Up to `STRETCH` iterations of one chain."""
    from numpyro.infer.hmc import hmc
    from numpyro.infer.hmc_util import dual_averaging
    from numpyro.infer.util import ParamInfo

    begin, move = hmc(lambda z: space.potential(plan.centre + metric.times(plan.root, z), plan.frame), algo="NUTS")
    tune = dual_averaging(gamma=0.15)[1]
    state = begin(
        ParamInfo(chain.z, chain.potential, chain.gradient), 0, adapt_step_size=False, adapt_mass_matrix=False,
        trajectory_length=None, max_tree_depth=depth, rng_key=chain.key,
    )  # fmt: skip

    def record(state: Any) -> Values:
        return {
            "z": state.z,
            "gradient": state.z_grad,
            "lp": -state.potential_energy,
            "energy": state.energy,
            "diverging": state.diverging,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }

    def iterate(i: Array, carry: tuple[Any, Any, Values]) -> tuple[Any, Any, Values]:
        state, tuning, trace = carry
        step = jnp.exp(jnp.where(plan.adapt, tuning[0], tuning[1]))
        state = move(state._replace(adapt_state=state.adapt_state._replace(step_size=step)))
        tuned = tune(plan.target - state.accept_prob, tuning)
        tuning = jax.tree.map(lambda new, old: jnp.where(plan.adapt, new, old), tuned, tuning)
        return state, tuning, jax.tree.map(lambda rows, row: rows.at[i].set(row), trace, record(state))

    empty = jax.tree.map(lambda row: jnp.zeros((STRETCH, *jnp.shape(row)), jnp.result_type(row)), record(state))
    state, tuning, trace = lax.fori_loop(0, plan.iterations, iterate, (state, chain.tuning, empty))
    return _Chain(state.z, state.potential_energy, state.z_grad, state.rng_key, tuning), trace


def _stack(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)


class Sampler:
    """Samples the posterior of a fitted model."""

    def __init__(self, estimate: Estimate, settings: Settings, *, vectorise: bool | None = None) -> None:
        self.settings = settings
        self.space = space = Space(estimate, ~(estimate.layout.is_variance & settings.hold_variances))
        self._vectorise = devices()[0].platform != "cpu" if vectorise is None else vectorise

        def stretch(chain: _Chain, plan: _Plan) -> tuple[_Chain, Values]:
            return _stretch(space, settings.max_tree_depth, chain, plan)

        programs = (
            Compiled(jax.vmap(stretch, (0, None)) if self._vectorise else stretch),
            Compiled(jax.value_and_grad(space.potential)),
            Compiled(space.start),
            Compiled(jax.vmap(space.report, (0, None))),
        )
        kind = (settings.hold_variances, settings.max_tree_depth, self._vectorise, *(own.name for own in space.changes))
        self._stretch, self._slope, self._start, self._report = estimate.layout.programs.setdefault(kind, programs)

    def prepare(self) -> None:
        """Compile."""
        if not (size := self.space.size):
            raise SamplerFailure("every parameter is fixed, so there is nothing to sample")
        frame, u = self.space.frame, np.zeros(size)
        chain = _Chain(u, np.array(0.0), u, np.zeros(2, np.uint32), _tuning(0.0))
        chains = _stack([chain] * self.settings.chains) if self._vectorise else chain
        with ThreadPoolExecutor(1) as pool:
            longest = pool.submit(self._stretch.prepare, chains, self._plan(u, metric.unit(size), 0, adapt=True))
            self._slope.prepare(u, frame)
            self._start.prepare(frame)
            self._report.prepare(np.zeros((STRETCH, size)), frame)
            longest.result()

    def _plan(self, centre: np.ndarray, root: np.ndarray, iterations: int, *, adapt: bool) -> _Plan:
        target = np.array(self.settings.target_accept)
        return _Plan(centre, root, np.array(iterations), np.array(adapt), target, self.space.frame)

    def _place(self, u: np.ndarray, plan: _Plan, key: np.ndarray, log_step: float) -> _Chain:
        value, gradient = self._slope(u, plan.frame)
        z = metric.solve(plan.root, u - plan.centre)
        return _Chain(z, value, metric.times(plan.root.T, gradient), key, _tuning(log_step))

    def _advance(self, chains: list[_Chain], plan: _Plan, progress: Progress) -> tuple[list[_Chain], Values]:
        """Run every chain. The trace is [chain, iteration, ...]."""
        traces = []
        with ThreadPoolExecutor(min(len(chains), 2 * usable_cores())) as pool:
            for done in range(0, int(plan.iterations), STRETCH):
                count = min(STRETCH, int(plan.iterations) - done)
                part = plan._replace(iterations=np.array(count))
                if self._vectorise:
                    together = self._stretch(_stack(chains), part)
                    results = [jax.tree.map(lambda a, i=i: a[i], together) for i in range(len(chains))]
                else:
                    results = list(pool.map(self._stretch, chains, [part] * len(chains)))
                chains = [chain for chain, _ in results]
                traces.append({name: rows[:, :count] for name, rows in _stack([t for _, t in results]).items()})
                progress.advance(count)
        return chains, {name: np.concatenate([trace[name] for trace in traces], axis=1) for name in traces[0]}

    def _begin(self) -> tuple[list[_Chain], _Plan]:
        """Chains scattered about the mode as the normal approximation there suggests."""
        space, frame = self.space, self.space.frame
        still = space.layout.is_variance[space.moving]
        centre, root = metric.from_curvature(lambda u: self._slope(u, frame), self._start(frame), still)
        plan, chains = self._plan(centre, root, 0, adapt=True), []
        rise = space.size + 10 if space.layout.model.aid(ShortWarmUp) else 10 * space.size
        for seed in np.random.SeedSequence(self.settings.seed).spawn(self.settings.chains):
            rng = np.random.default_rng(seed)
            for reach in 0.8 ** np.arange(50):
                u = centre + metric.times(reach * root, rng.normal(size=space.size))
                chain = self._place(u, plan, seed.generate_state(2), np.log(0.1))
                if chain.potential < self._slope(centre, frame)[0] + rise and np.isfinite(chain.gradient).all():
                    chains.append(chain)
                    break
            else:
                raise SamplerFailure("the posterior density is not finite near the estimates")
        return chains, plan

    def _warm_up(self, progress: Progress) -> tuple[list[_Chain], _Plan]:
        settings, (chains, plan) = self.settings, self._begin()
        windows = [int(share * settings.warmup) for share in WINDOWS]
        for window, length in enumerate([*windows, settings.warmup - sum(windows)]):
            chains, trace = self._advance(chains, plan._replace(iterations=np.array(length)), progress)
            log_step = float(np.median([chain.tuning[1] for chain in chains]))
            positions = [plan.centre + metric.times(plan.root, chain.z) for chain in chains]
            if window < len(windows):
                z, gradients = (
                    trace[name][:, length // 10 :].reshape(-1, self.space.size) for name in ("z", "gradient")
                )
                plan = plan._replace(root=metric.times(plan.root, metric.from_draws(z, gradients)))
            chains = [self._place(u, plan, chain.key, log_step) for u, chain in zip(positions, chains)]
        return chains, plan

    def _reported(self, z: np.ndarray, plan: _Plan) -> Values:
        """Every parameter and derived quantity [chain, draw, entry]."""
        rows = z.reshape(-1, self.space.size)
        u = plan.centre + (rows @ plan.root.T if plan.root.ndim == 2 else rows * plan.root)
        padded = np.resize(u, (-(-len(u) // STRETCH), STRETCH, self.space.size))
        blocks = _stack([self._report(block, plan.frame) for block in padded])
        return {
            name: rows.reshape(padded.shape[0] * STRETCH, -1)[: len(u)].reshape(*z.shape[:2], -1)
            for name, rows in blocks.items()
            if rows.size
        }

    def start(self, progress: Progress) -> None:
        """Warm up."""
        self._chains, self._tuned = self._warm_up(progress)
        self._parts: list[tuple[Values, Values]] = []

    def draw(self, n: int, progress: Progress) -> Sample:
        """Draw n more a chain, and give all that have been kept."""
        plan = self._plan(self._tuned.centre, self._tuned.root, n, adapt=False)
        self._chains, trace = self._advance(self._chains, plan, progress)
        del trace["gradient"]
        self._parts.append((self._reported(trace.pop("z"), plan), trace))
        draws, stats = ({name: np.hstack([part[name] for part in own]) for name in own[0]} for own in zip(*self._parts))
        draws = over.revise(draws) if (over := self.space.layout.model.aid(OverDraws)) else draws
        return Sample(draws, stats, self.settings._replace(draws=stats["lp"].shape[1]))

    def restart_with_shorter_steps(self) -> None:
        """Halve the step, and count the draws so far as warm-up."""
        self._chains = [chain._replace(tuning=_tuning(chain.tuning[1] - np.log(2))) for chain in self._chains]
        self._parts = []

    def sample(self, progress: Progress | None = None) -> Sample:
        """Warm up and draw. Reports `warmup + draws` steps of progress."""
        self.start(progress := progress or Progress())
        return self.draw(self.settings.draws, progress)
