"""Refits without each data set in turn, to see where the data sets disagree.

If they agree, leaving one out moves an estimate by no more than the precision that is lost allows (Hausman 1978).
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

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
            linked, spread = link.forward(rows["estimate"]), rows["se"] * link.slope(rows["estimate"])
        tables.append(rows.assign(link=[link] * len(rows), linked=linked, spread=spread))
    return pd.concat(tables, ignore_index=True).assign(left_out=left_out)


def _against(rows: pd.DataFrame, full: pd.DataFrame, deviance: float) -> pd.DataFrame:
    """`deviance` is how much worse the remaining data fit at the full estimates.

    What is barely known can have a small standard error at a far-off optimum. No quantity can truly be more than
    √deviance standard errors from its full estimate, so its error and its interval are widened until it is not.
    """
    moved = rows["linked"] - full["linked"]
    spread = np.maximum(rows["spread"], np.abs(moved) / np.sqrt(max(deviance, 1e-6)))
    lost = np.abs(spread**2 - full["spread"] ** 2) + SLACK * full["spread"] ** 2
    with np.errstate(all="ignore"):
        ends = {
            name: [link.back(at) for link, at in zip(rows["link"], rows["linked"] + ndtri(share) * spread)]
            for name, share in (("lower", 0.025), ("upper", 0.975))
        }
    return rows.assign(z=moved / np.sqrt(lost), se=rows["se"] * spread / rows["spread"], **ends)


def _figure(table: pd.DataFrame) -> Figure:
    panels, size = [], table["z"].abs().groupby(table["quantity"], sort=False).max().dropna()
    for quantity in size.sort_values(ascending=False).index[:MOST_PANELS]:
        own = table[table["quantity"] == quantity]
        known = own["estimate"].where(own["se"] > 0)
        layers = [Layer(mark="hline", y=known[:1]), intervals(np.arange(len(own)), known, own["lower"], own["upper"])]
        panels.append(Panel(title=quantity, x_label="Left out", layers=layers, categories=list(own["left_out"])))
    caption = "Bars are 95% intervals. A gap is a value that the other data cannot tell."
    return Figure(name="conflict", title="Each data set left out", caption=caption, panels=panels)


def _refits(fitted: Fitted, sets: LeavingOut, options: Options) -> dict[str, pd.DataFrame]:
    """By what is left out, if its refit converged. Spreads are held, so that a conflict cannot hide in them."""
    fitter, whole, names = fitted.fitter, fitted.estimate, [NOTHING, *sets.names]

    def make(name: str, held: np.ndarray) -> Refit:
        inputs = whole.inputs._replace(data=fitted.data if name == NOTHING else sets.without(fitted.data, name))
        return Refit(fitter, fitter.task(start=whole.x, inputs=inputs).holding(whole.x, held, whole.x[held]))

    spreads, everything = np.flatnonzero(fitter.layout.is_variance), np.arange(fitter.layout.n_outer)
    makers = [partial(make, name, held) for held in (spreads, everything) for name in names]
    outcomes, found = list(refit_all(makers, options, "Leaving out each data set")), dict[str, pd.DataFrame]()
    for name, free, held in zip(names, outcomes, outcomes[len(names) :]):
        if free.estimate and free.converged and held.estimate and (found or name == NOTHING):
            rows = _rows(free.estimate, list(sets.compared), name)
            found[name] = _against(rows, found.get(NOTHING, rows), 2 * (held.estimate.value - free.estimate.value))
    return found


def _in_words(name: str, table: pd.DataFrame) -> str:
    own, full = table[table["left_out"] == name], table[table["left_out"] == NOTHING].set_index("quantity")["estimate"]
    line = f"Without {name}, nothing can be compared."
    if own["z"].count():
        worst = own.loc[own["z"].abs().idxmax()]
        verdict = "The other data disagree with it" if worst["p"] < LEVEL else "That is within chance"
        line = (
            f"Without {name}, {worst['quantity']} moves most: from {number(full[worst['quantity']])} to "
            f"{number(worst['estimate'])} (z = {worst['z']:+.1f}). {verdict}."
        )
    unknown = own["quantity"][own["status"] == "not_identified"]
    return line + f" The others cannot tell {listing(unknown, 6)}." * bool(len(unknown))


def check(fitted: Fitted, options: Options) -> Check:
    sets = fitted.study.need(LeavingOut)
    if len(sets.names) < 2:
        raise NotApplicable("This fit has one data set, so there is nothing for it to disagree with.")
    if not (found := _refits(fitted, sets, options)):
        return Check(None, ["The fit with all the data did not converge."], pd.DataFrame())
    failed = [
        f"The fit without {name} did not converge, so it is left out." for name in sets.names if name not in found
    ]
    table = pd.concat(found.values(), ignore_index=True)
    table["z"] = table["z"].where(table["left_out"] != NOTHING)
    table["p"] = np.minimum(2 * ndtr(-table["z"].abs()) * table["z"].count(), 1.0)
    table["quantity"] = list(map(entry_name, table["parameter"], table["index"]))
    findings, is_conflict = [_in_words(name, table) for name in list(found)[1:]], bool((table["p"] < LEVEL).any())
    if is_conflict:
        findings.append(
            "A conflict does not say which data are wrong. Look for what the model lacks: immigration or emigration, "
            "tag loss, breeders that skip a year, or samples that are not typical."
        )
    if any(table["status"] == "not_identified"):
        findings.append("A rate with no data of its own takes up a conflict, which this check then cannot see.")
    passed = False if is_conflict else True if table["z"].count() and not failed else None
    columns = ["left_out", "parameter", "index", "estimate", "se", "lower", "upper", "status", "z", "p"]
    return Check(passed, [*findings, *failed], table[columns], [_figure(table)])
