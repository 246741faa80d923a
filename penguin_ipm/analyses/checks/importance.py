"""Laplace's approximation against importance sampling of the random effects."""

from functools import partial

import jax
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp

from penguin_ipm.analyses.checks.common import Check, Options, refit_all
from penguin_ipm.analyses.checks.profile import pinned
from penguin_ipm.batch.jobs import generator
from penguin_ipm.core.display import Figure, Layer, Panel, intervals
from penguin_ipm.core.errors import NotApplicable
from penguin_ipm.core.progress import current
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.sample import metric
from penguin_ipm.inference.sample.space import Space, spreads
from penguin_ipm.runs.reopening import Fitted

BLOCK = 100
TUNING_ROUNDS = 4
LEAST_ESS = 100
MOST_SHIFT = 0.25  # standard errors
ADVICE = {
    True: "The approximation is good enough.",
    False: "The approximation matters here. Prefer NUTS with `inference.variances: sample`.",
    None: "Too few draws carried weight, or too few refits converged, to judge. Compare with NUTS and "
    "`variances: sample`.",
}


def integrate(estimate: Estimate, n: int, rng: np.random.Generator) -> tuple[float, float, float]:
    """The marginal objective by importance sampling, its standard error, and the effective number of draws.

    The proposal is a t distribution in the sampler's coordinates, moved towards the weighted draws over a few rounds.
    """
    layout = estimate.layout
    integrated = ~layout.is_variance if estimate.restricted else np.arange(layout.size) >= layout.n_outer
    space = Space(estimate, integrated, priors=estimate.restricted)
    slope, energies = Compiled(jax.value_and_grad(space.potential)), Compiled(jax.vmap(space.potential, (0, None)))
    centre, root = metric.from_curvature(
        lambda u: slope(u, space.frame), Compiled(space.start)(space.frame), np.zeros(space.size, dtype=bool)
    )
    shape = root @ root.T
    for size in [n // 2] * TUNING_ROUNDS + [n]:
        proposal = stats.multivariate_t(centre, shape, df=8, allow_singular=False)
        u = proposal.rvs(-(-size // BLOCK) * BLOCK, random_state=rng).reshape(-1, space.size)
        log_weights = -np.concatenate(
            [energies(block, space.frame) for block in u.reshape(-1, BLOCK, space.size)]
        ) - proposal.logpdf(u)
        log_weights[np.isnan(log_weights)] = -np.inf
        weights = np.exp(log_weights - logsumexp(log_weights))
        ess = 1 / np.sum(weights**2)
        trust = ess / (ess + 4 * space.size)
        centre = centre + trust * (weights @ u - centre)
        shape = shape + trust * (((u - centre).T * weights) @ (u - centre) - shape)
    return float(np.log(len(u)) - logsumexp(log_weights)), float(np.sqrt(max(1 / ess - 1 / len(u), 0))), float(ess)


def check(fitted: Fitted, options: Options) -> Check:
    """An error that is the same everywhere moves no estimate, so it is measured on either side of each spread."""
    layout, best, n = fitted.fitter.layout, fitted.estimate, max(options.replicates or 0, 20_000)
    if not layout.n_inner:
        raise NotApplicable("Nothing is integrated out of this fit, so there is no approximation to check.")
    if (size := layout.size if best.restricted else layout.n_inner) > metric.MOST_DENSE:
        raise NotApplicable(f"Importance sampling cannot integrate {size:,} effects. Compare with NUTS instead.")
    rows, panels, findings, shifts = [], [], [], []
    for i in np.flatnonzero(layout.is_variance) if layout.is_variance.any() else range(min(layout.n_outer, 1)):
        name, se = layout.names[i], spreads(best)[i]
        values = np.unique(np.clip(best.x[i] + se * np.array([-1, 0, 1]), layout.lower[i], layout.upper[i]))
        outcomes = refit_all(
            [partial(pinned, fitted, int(i), value) for value in values], options, f"Refitting about {name}"
        )
        with current().stage("importance", "Importance sampling"):
            own = [
                (name, o.context, o.estimate.value, *integrate(o.estimate, n, generator(options.seed, 0)))
                for o in outcomes
                if o.estimate and o.converged
            ]
        rows += own
        if len(own) > 1:
            x, approximate, sampled, error, _ = np.array([row[1:] for row in own]).T
            gap = sampled - approximate
            shifts.append(-(gap[-1] - gap[0]) / (x[-1] - x[0]) * se)
            findings.append(
                f"The exact marginal objective is {np.interp(best.x[i], x, gap):+.3f} ± {error.max():.3f} "
                "from Laplace's. "
                f"Its trend would move {name} by about {shifts[-1]:+.2f} standard errors."
            )
            layers = [Layer(mark="hline", y=[0]), intervals(x, gap, gap - 2 * error, gap + 2 * error)]
            panels.append(Panel(x_label=name, y_label="Importance sampling − Laplace", layers=layers))
    table = pd.DataFrame(rows, columns=["parameter", "value", "laplace", "importance_sampling", "se", "ess"])
    caption = "Bars are two Monte Carlo standard errors."
    figure = Figure(name="laplace_check", title="Laplace's approximation", caption=caption, panels=panels)
    passed = bool(np.max(np.abs(shifts)) < MOST_SHIFT) if shifts and table["ess"].min() >= LEAST_ESS else None
    return Check(passed, [*findings, ADVICE[passed]], table, [figure])
