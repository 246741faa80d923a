"""Refits from other starting values."""

from functools import partial

import numpy as np
import pandas as pd

from penguin_ipm.analyses.checks.common import Check, Options, failures, refit_all
from penguin_ipm.batch.jobs import generator
from penguin_ipm.batch.refits import Refit
from penguin_ipm.core.display import Figure, Layer, Panel, points
from penguin_ipm.inference.aids import StartSearch
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.sample.space import spreads
from penguin_ipm.runs.reopening import Fitted

SAME = 0.01
LOGIT_SPREAD = 2.0


def _start(best: Estimate, rng: np.random.Generator, *, afresh: bool) -> np.ndarray:
    """The estimate moved by three standard errors' worth of noise, kept well inside the bounds.

    A start that is `afresh` forgets the estimate: it is about the model's usual start, with any rates spread widely.
    """
    layout, scale = best.layout, 3 * spreads(best)
    afresh = afresh and not layout.model.aid(StartSearch)
    x = (layout.usual if afresh else best.x) + rng.normal(0, np.minimum(scale, 3.0))
    params = layout.named(x, best.inputs.held)
    for p in layout.model.parameters:
        if afresh and p.design is not None and not p.is_fixed.any():
            logits = rng.normal(0, LOGIT_SPREAD / np.sqrt(p.size), p.size)
            params[p.name] = p.usual_starts + np.linalg.solve(p.design, logits)
    inset = np.minimum(0.02 * (layout.upper - layout.lower), 0.1 * scale)
    inside = np.clip(layout.pack(params), layout.lower + inset, layout.upper - inset)
    return np.where(layout.is_random, layout.usual if afresh else best.x, inside)


def check(fitted: Fitted, options: Options) -> Check:
    """Half of the starts are near the estimate, and half are afresh."""
    fitter, best, n = fitted.fitter, fitted.estimate, options.replicates or 40

    def start(number: int) -> Refit:
        x = _start(best, generator(options.seed, number), afresh=number % 2 == 1)
        return Refit(fitter, fitter.task(start=x, inputs=best.inputs))

    outcomes = refit_all([partial(start, number) for number in range(n)], options, "Refitting from jittered starts")
    rises = np.array([o.estimate.value - best.value if o.estimate else np.nan for o in outcomes])
    table = pd.DataFrame(
        {
            "start": range(n),
            "converged": [o.converged for o in outcomes],
            "objective": best.value + rises,
            "rise": rises,
        }
    )
    good = rises[table["converged"]]
    same, lower = int(np.sum(np.abs(good) <= SAME)), int(np.sum(good < -SAME))
    findings = [
        f"{same} of {n} jittered starts returned to the same minimum, and {len(good) - same - lower} stopped "
        "at a higher one."
    ]
    if lower:
        findings.append(
            f"{lower} found a lower one, by up to {-good.min():.2f}, so the estimate is only a local minimum. "
            "Refit from other starts."
        )
    layers = [Layer(mark="hline", y=[0]), points(table["start"][table["converged"]], good.round(4), colour=1)]
    figure = Figure(
        name="jitter",
        title="Jittered starts",
        panels=[Panel(x_label="Start", y_label="Objective − the run's", layers=layers)],
    )
    return Check(False if lower else True if same else None, [*findings, *failures(outcomes)], table, [figure])
