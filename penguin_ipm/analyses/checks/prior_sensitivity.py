"""How far the main results move when the priors are weakened or strengthened. It needs no refit."""

import numpy as np

from penguin_ipm.analyses.checks.common import MOST_PANELS, Check, Options
from penguin_ipm.core.display import Figure, Layer, Panel, number, points
from penguin_ipm.core.errors import NotApplicable
from penguin_ipm.runs import priors, record
from penguin_ipm.runs.reopening import Fitted


def check(fitted: Fitted, options: Options) -> Check:
    if (draws := record.draws(fitted.record)) is None:
        raise NotApplicable("This check reweights posterior draws, and the run has none. Fit it by nuts.")
    log_priors = priors.log_densities(fitted.study, draws, fitted.model.data)
    results = priors.headline_draws(fitted.fitter.layout, draws)
    if not log_priors or results.empty:
        raise NotApplicable(
            "Every prior here is uniform, or is a term of your own, so none can be raised to a power. Refit with "
            "other `bounds`, or give a `prior`."
        )
    table = priors.sensitivity(results, log_priors)
    passed, summary = priors.in_words(table)
    findings, panels = [summary], []
    for row in priors.largest_moves(table)[:MOST_PANELS].itertuples():
        which = "all priors" if row.prior == priors.ALL else f"the prior of {row.prior}"
        findings.append(
            f"{row.quantity} moves from {number(row.mean)} to {number(row.moved_mean)} with {which} "
            f"raised to the power {row.power:g}."
        )
        own = table[table["quantity"] == row.quantity]
        weaker, stronger = (own[side]["shift_per_doubling"] for side in (own["power"] < 1, own["power"] > 1))
        x, names = np.arange(len(weaker)), list(dict.fromkeys(own["prior"]))
        layers = [
            Layer(mark="hline", y=[0]),
            Layer(mark="rings", x=x, y=weaker, label="Halved", colour=1),
            points(x, stronger, "Doubled", colour=2),
        ]
        panels.append(Panel(title=row.quantity, y_label="Move, in posterior SDs", layers=layers, categories=names))
    if not passed:
        findings.append("Make sure that you can defend those priors, and report the results under another too.")
    findings.append("Uniform priors and bounds are not tested, since a power leaves them as they are.")
    caption = "Each panel is the entry of a main result that moves most, against the prior that is changed."
    figure = Figure(name="prior_sensitivity", title="Sensitivity to the priors", caption=caption, panels=panels)
    is_reliable = table["weighted_draws"].min() >= priors.LEAST_WEIGHTED_DRAWS
    if not is_reliable:
        findings.append("Too few draws carry weight to be sure. Raise inference.draws.")
    return Check(passed if is_reliable else None, findings, table, [figure])
