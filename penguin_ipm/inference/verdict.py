"""Whether a fit can be trusted, in words, and what to try if it cannot."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import entry_name
from penguin_ipm.inference.estimate import GRADIENT_TOLERANCE, Estimate

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.005
NEAR = 1.0  # standard errors


class Mixing(NamedTuple):
    """A sampler's checks, with the entries that did worst."""

    min_ess_bulk: float
    max_r_hat: float
    divergences: int
    draws: int
    at_max_depth: int
    lowest_ess: str
    highest_r_hat: str

    @property
    def needs_more_draws(self) -> bool:
        return not (self.max_r_hat <= MOST_R_HAT and self.min_ess_bulk >= LEAST_ESS)

    @property
    def diverged(self) -> bool:
        return self.divergences >= MOST_DIVERGENT * self.draws


@dataclass
class Verdict:
    """`converged` is None if nothing was fitted. `failures` say why it is false."""

    converged: bool | None = True
    failures: list[str] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def fail(self, reason: str) -> None:
        self.converged = False
        self.failures.append(reason)

    @property
    def lines(self) -> list[str]:
        headlines = {
            True: "The fit converged.",
            False: "The fit did NOT converge. Do not use its numbers.",
            None: "Nothing was fitted: these are the starting values and their score.",
        }
        return [headlines[self.converged], *self.failures, *self.checks]


def _having(estimate: Estimate, status: str) -> list[str]:
    found = []
    for name, reported in estimate.reported.items():
        quantity = estimate.layout.model.quantities.get(name)
        if len(at := np.flatnonzero(reported.status == status)) and not (quantity and quantity.is_minor):
            labels = estimate.layout.labels(name, len(reported.value))
            found += [entry_name(name, labels[i]) for i in at]
    return found


def _not_finite(estimate: Estimate) -> str:
    if terms := [name for name, value in estimate.terms.items() if not np.isfinite(value)]:
        return (
            f"The objective is not finite at the starting values, in {listing(terms)}. Change the starts under "
            "`parameters`, and check that the model can produce the data."
        )
    if estimate.restricted:
        return (
            "The restricted fit found no minimum over the parameters that it integrates out. One may be undetermined "
            "and have no prior or bounds: `inference.restricted: false` names such parameters."
        )
    what = (
        "The inner solve found no minimum over the random effects"
        if estimate.layout.n_inner
        else "The derivatives are not finite"
    )
    return f"{what} at the starting values. Change the starts under `parameters`, or simplify the model."


Variances = Literal["laplace", "held", "sampled"]  # how the results that are shown treat them


def _near_bound(estimate: Estimate, i: int, variances: Variances) -> list[str]:
    """A warning if the intervals that are shown take a variance to be known, though it may be at its lower bound."""
    layout, name = estimate.layout, estimate.layout.names[i]
    room, se = estimate.x[i] - layout.lower[i], np.sqrt(np.abs(estimate.variances[i]))
    if room > max(1e-6, NEAR * se) or variances == "sampled" or (estimate.restricted and variances == "laplace"):
        return []
    remedy = "inference.variances: sample" if variances == "held" else "inference.restricted: true"
    return [
        f"{name} is {'at' if room <= 1e-6 else 'near'} its lower bound, {layout.lower[i]:g}: these data do not show "
        "the variation that it measures. Intervals then leave that variation out, so they may be too narrow. "
        f"`{remedy}` carries its uncertainty into them."
    ]


def _variance_warnings(estimate: Estimate, variances: Variances) -> list[str]:
    layout, x, warnings = estimate.layout, estimate.x, []
    if layout.n_inner == 0 and layout.is_variance.any() and layout.is_random.any():
        return [
            f"The joint mode does not estimate {listing(np.array(layout.names)[layout.is_variance])}: it drives "
            "the spread of random effects towards a bound. Use the method laplace, or fix the spread."
        ]
    for i, grid, values in estimate.scanned:
        name, best = layout.names[i], int(np.argmin(values))
        if near := _near_bound(estimate, i, variances):
            warnings += near
        elif values[best] < estimate.value - 0.01 and variances != "sampled":
            where = "its lower bound" if best == 0 else "another value"
            warnings.append(
                f"{name} = {x[i]:.3g} is an interior, local minimum: {where}, {grid[best]:.3g}, scores lower "
                f"({values[best]:.2f} against {estimate.value:.2f}). The data say little about it. Look at its "
                "profile, and see whether your conclusions change when it is fixed at other values."
            )
        if i in estimate.profiles and estimate.profiles[i].is_cut_short and variances == "laplace":
            warnings.append(
                f"The profile of {name} was still low at {estimate.profiles[i].grid[-1]:.3g}, as far as it could be "
                "followed, so the intervals may be too narrow. Give it an upper bound or a prior."
            )
    return warnings


def _doubts(estimate: Estimate, variances: Variances) -> list[str]:
    layout, x, names = estimate.layout, estimate.x, np.array(estimate.layout.names)
    warnings = _variance_warnings(estimate, variances)
    if unknown := _having(estimate, "not_identified"):
        warnings.append(
            f"Not identified: {listing(unknown)}. The data cannot tell these apart or say nothing about them, so "
            "their values are arbitrary. Fix one, share it with another, or add data."
        )
    se = layout.gather({name: reported.se for name, reported in estimate.reported.items()})
    if len(vague := names[se > layout.upper - layout.lower]):
        warnings.append(f"Barely determined, with a standard error wider than the bounds: {listing(vague)}.")
    if len(outside := names[(x < layout.lower) | (x > layout.upper)]):
        warnings.append(
            f"Laplace's approximation does not bound random effects, and these are outside their bounds: "
            f"{listing(outside)}. Look for an outlier in those years."
        )
    return warnings


def of_start(estimate: Estimate) -> Verdict:
    verdict = Verdict(None)
    if not np.isfinite(estimate.value):
        verdict.fail(_not_finite(estimate))
    return verdict


def of_optimum(estimate: Estimate, variances: Variances = "laplace") -> Verdict:
    verdict = Verdict()
    if not np.isfinite(estimate.value):
        verdict.fail(_not_finite(estimate))
        return verdict
    gradient = f"The largest free gradient is {estimate.max_gradient:.1e}"
    if not estimate.max_gradient < GRADIENT_TOLERANCE:
        steepest = estimate.layout.names[int(np.argmin(np.abs(np.abs(estimate.gradient) - estimate.max_gradient)))]
        verdict.fail(
            f"{gradient}, for {steepest}, and must be under {GRADIENT_TOLERANCE:.0e}. Try other starting values, "
            "fix or bound that parameter, or simplify the model."
        )
    elif not estimate.is_minimum:
        verdict.fail("The optimiser stopped at a point that is not a minimum. Try other starting values.")
    elif not estimate.settled:
        verdict.fail("The overdispersion did not settle between refits. Give it a fixed value.")
    else:
        verdict.checks.append(f"{gradient}, under the limit of {GRADIENT_TOLERANCE:.0e}.")
    if bounded := _having(estimate, "at_bound"):
        where = "" if variances == "laplace" else " in the fit that NUTS started from"
        verdict.checks.append(f"At a bound{where}, so with no standard error: {listing(bounded)}.")
    if estimate.route.was_widened:
        verdict.checks.append(
            "Some random effects proved to be linked that were not at the start, so the fit was repeated with them."
        )
    if estimate.restricted:
        verdict.checks.append(
            "Laplace's fit is restricted: all but the spreads is integrated out, so AIC cannot compare fixed effects."
        )
    verdict.warnings += _doubts(estimate, variances)
    return verdict


def add_mixing(verdict: Verdict, mixing: Mixing) -> None:
    verdict.checks.append(
        f"NUTS: the largest R-hat is {mixing.max_r_hat:.3f} and the smallest bulk ESS {mixing.min_ess_bulk:,.0f}, "
        f"with {mixing.divergences} divergences in {mixing.draws:,} draws."
    )
    if not mixing.max_r_hat <= MOST_R_HAT:
        verdict.fail(
            f"The chains disagree about {mixing.highest_r_hat}: R-hat must be at most {MOST_R_HAT}. Raise "
            "inference.draws and inference.warmup, or give weakly determined parameters a prior."
        )
    if not mixing.min_ess_bulk >= LEAST_ESS:
        verdict.fail(f"{mixing.lowest_ess} has under {LEAST_ESS} effective draws. Raise inference.draws.")
    if mixing.divergences:
        text = (
            f"{mixing.divergences} draws ({mixing.divergences / mixing.draws:.2%}) diverged, so the sampler may miss "
            "part of the posterior. Raise inference.target_accept, or give weakly determined parameters a prior."
        )
        (verdict.fail if mixing.diverged else verdict.warnings.append)(text)
    if mixing.at_max_depth > 0.05 * mixing.draws:
        verdict.warnings.append(
            f"{mixing.at_max_depth / mixing.draws:.0%} of draws were cut short, which slows mixing. Raise "
            "inference.max_tree_depth."
        )
