"""Refits without each data set in turn, to see where the data sets disagree.

If they agree, leaving one out moves an estimate by no more than the precision that is lost allows (Hausman 1978).
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from penguin_ipm.analyses.checks.common import MOST_PANELS, Check, Options, refit_all
from penguin_ipm.batch.refits import Refit
from penguin_ipm.core.display import Figure, Layer, Panel, intervals, number
from penguin_ipm.core.errors import NotApplicable, listing
from penguin_ipm.core.model import entry_name
from penguin_ipm.inference.estimate import LINKS, Estimate
from penguin_ipm.runs.reopening import Fitted
from penguin_ipm.study.abilities import LeavingOut

LEVEL = 0.01  # for all comparisons together
SLACK = 0.1  # of the full fit's variance, since both variances are approximate and their difference may be tiny
NOTHING = "nothing"


def _rows(estimate: Estimate, names: list[str], left_out: str) -> pd.DataFrame:
    """Each quantity, also on the scale on which its interval is formed."""
    tables = []
    for name in names:
        rows, link = pd.DataFrame(estimate.columns(names=[name])), LINKS[estimate.layout.model.quantities[name].scale]
        with np.errstate(all="ignore"):
            tables.append(
                rows.assign(linked=link.forward(rows["estimate"]), spread=rows["se"] * link.slope(rows["estimate"]))
            )
    return pd.concat(tables, ignore_index=True).assign(left_out=left_out)


def _against(rows: pd.DataFrame, full: pd.DataFrame) -> pd.DataFrame:
    lost = np.maximum(rows["spread"] ** 2 - full["spread"] ** 2, 0) + SLACK * full["spread"] ** 2
    return rows.assign(z=(rows["linked"] - full["linked"]) / np.sqrt(lost))


def _figure(table: pd.DataFrame) -> Figure:
    panels, size = [], table["z"].abs().groupby(table["quantity"], sort=False).max().dropna()
    for quantity in size.sort_values(ascending=False).index[:MOST_PANELS]:
        own = table[table["quantity"] == quantity]
        known = own["estimate"].where(own["se"] > 0)
        layers = [Layer(mark="hline", y=known[:1]), intervals(np.arange(len(own)), known, own["lower"], own["upper"])]
        panels.append(Panel(title=quantity, x_label="Left out", layers=layers, categories=list(own["left_out"])))
    caption = "Bars are 95% intervals. A gap is a value that the other data cannot tell."
    return Figure(name="conflict", title="Each data set left out", caption=caption, panels=panels)


def check(fitted: Fitted, options: Options) -> Check:
    """The spreads of random effects are held, so that a conflict cannot hide in them."""
    sets, fitter, whole = fitted.study.need(LeavingOut), fitted.fitter, fitted.estimate
    if len(sets.names) < 2:
        raise NotApplicable("This fit has one data set, so there is nothing for it to disagree with.")
    held = np.flatnonzero(fitter.layout.is_variance)

    def make(name: str) -> Refit:
        inputs = whole.inputs._replace(data=fitted.data if name == NOTHING else sets.without(fitted.data, name))
        return Refit(fitter, fitter.task(start=whole.x, inputs=inputs).holding(whole.x, held, whole.x[held]), name)

    names = [NOTHING, *sets.names]
    outcomes = refit_all([partial(make, name) for name in names], options, "Leaving out each data set")
    found = {
        o.context: _rows(o.estimate, list(sets.compared), o.context) for o in outcomes if o.estimate and o.converged
    }
    failed = [f"The fit without {name} did not converge, so it is left out." for name in names if name not in found]
    if NOTHING not in found:
        return Check(None, ["The fit with all the data did not converge."], pd.DataFrame())
    table = pd.concat([_against(rows, found[NOTHING]) for rows in found.values()], ignore_index=True)
    table["z"] = table["z"].where(table["left_out"] != NOTHING)
    table["p"] = np.minimum(2 * ndtr(-table["z"].abs()) * table["z"].count(), 1.0)
    table["quantity"] = list(map(entry_name, table["parameter"], table["index"]))
    findings, full = [], table[table["left_out"] == NOTHING].set_index("quantity")["estimate"]
    for name in list(found)[1:]:
        own = table[table["left_out"] == name]
        line = f"Without {name}, nothing can be compared."
        if own["z"].count():
            worst = own.loc[own["z"].abs().idxmax()]
            verdict = "The other data disagree with it" if worst["p"] < LEVEL else "That is within chance"
            line = (
                f"Without {name}, {worst['quantity']} moves most: from {number(full[worst['quantity']])} to "
                f"{number(worst['estimate'])} (z = {worst['z']:+.1f}). {verdict}."
            )
        unknown = own["quantity"][own["status"] == "not_identified"]
        findings.append(line + f" The others cannot tell {listing(unknown, 6)}." * bool(len(unknown)))
    is_conflict = bool((table["p"] < LEVEL).any())
    findings += [
        "A conflict does not say which data are wrong. Look for what the model lacks: immigration or emigration, tag "
        "loss, breeders that skip a year, or samples that are not typical."
    ] * is_conflict
    findings += ["A rate with no data of its own takes up a conflict, which this check then cannot see."] * any(
        table["status"] == "not_identified"
    )
    passed = False if is_conflict else True if table["z"].count() and not failed else None
    columns = ["left_out", "parameter", "index", "estimate", "se", "lower", "upper", "status", "z", "p"]
    return Check(passed, [*findings, *failed], table[columns], [_figure(table)])
