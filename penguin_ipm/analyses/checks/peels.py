"""Refits without the latest years: the retrospective."""

from functools import partial

import numpy as np
import pandas as pd

from penguin_ipm.analyses.checks.common import MOST_PANELS, Check, Options, failures, refit_all
from penguin_ipm.batch.refits import Outcome, Refit
from penguin_ipm.core.display import Figure, Layer, Panel, points
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Quantity
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.runs.reopening import Fitted
from penguin_ipm.study.abilities import Peeling

MOST_RHO = 0.2


def refit_peels(fitted: Fitted, options: Options) -> list[Outcome]:
    """From the model's own start, so that nothing of the later years comes in with it. The context is the last year."""
    peel, fitter, years = fitted.study.need(Peeling).peel, fitted.fitter, list(fitted.model.years or ())
    if not 1 <= options.peels <= len(years) - 2:
        raise InputError(f"--peels {options.peels}: with {len(years)} years, give 1 to {len(years) - 2}.")

    def make(n: int) -> Refit:
        return Refit(
            fitter, fitter.task(inputs=fitted.estimate.inputs._replace(data=peel(fitted.data, n))), years[-1 - n]
        )

    return refit_all(
        [partial(make, n) for n in range(1, options.peels + 1)], options, "Refitting without the latest years"
    )


def _by_year(estimate: Estimate) -> pd.DataFrame:
    """The main quantities that are determined, with each label split into its year, if any, and the rest."""
    model = estimate.layout.model
    derived = [name for name in estimate.reported if name not in model.start()]
    rows = pd.DataFrame(estimate.columns(names=model.headline or derived or None))
    rows = rows[rows["status"] != "not_identified"]
    years = {f"{year:g}" for year in model.years or ()}
    parts = [label.split(":") for label in rows["index"]]
    year = [next((float(part) for part in own if part in years), np.nan) for own in parts]
    series = [
        ":".join([name, *(part for part in own if part and part not in years)])
        for name, own in zip(rows["parameter"], parts)
    ]
    ahead = [model.quantities.get(name, Quantity()).looks_ahead for name in rows["parameter"]]
    return rows.assign(year=year, series=series, ahead=ahead)[["series", "year", "ahead", "estimate", "lower", "upper"]]


def _informed(peel: pd.DataFrame, last: float) -> pd.DataFrame:
    """Without the years that the peel has no data for. Survival from its last year to the next is one of them."""
    return peel[~(peel["year"] > last) & ~(peel["ahead"] & (peel["year"] == last))]


def compare_peels(full: pd.DataFrame, peels: dict[float, pd.DataFrame]) -> pd.DataFrame:
    """Each peel's value in its last year, or the latest before it that it determines, against the full fit's."""
    rows = []
    for last, peel in peels.items():
        both = peel[~(peel["year"] > last) & ~(peel["year"] < last - 2)].merge(
            full, on=["series", "year"], suffixes=("_peel", "")
        )
        latest = both.sort_values("year").groupby("series", sort=False).tail(1)
        rows.append(latest.assign(last_year=last, relative_error=latest["estimate_peel"] / latest["estimate"] - 1))
    table = pd.concat(rows).rename(columns={"estimate_peel": "peel", "estimate": "full"})
    return table[["series", "last_year", "year", "peel", "full", "relative_error"]].reset_index(drop=True)


def mohns_rho(table: pd.DataFrame) -> pd.Series:
    return table.replace([np.inf, -np.inf], np.nan).groupby("series", sort=False)["relative_error"].mean().dropna()


def check(fitted: Fitted, options: Options) -> Check:
    outcomes, full = refit_peels(fitted, options), _by_year(fitted.estimate)
    peels = {o.context: _informed(_by_year(o.estimate), o.context) for o in outcomes if o.estimate and o.converged}
    if not peels or (rho := mohns_rho(table := compare_peels(full, peels))).empty:
        return Check(
            None, ["No peel gave estimates to compare.", *failures(outcomes)], pd.DataFrame(columns=["series"])
        )
    shown, panels = rho.abs().sort_values(ascending=False).index[:MOST_PANELS], []
    for series in shown:
        own, ends = full[full["series"] == series], table[table["series"] == series]
        if own["year"].isna().all():
            layers = [
                Layer(mark="hline", y=own["estimate"], label="All years"),
                points(ends["last_year"], ends["peel"], colour=1),
            ]
        else:
            layers = [
                Layer(mark="band", x=own["year"], low=own["lower"], high=own["upper"], colour=8, label="95% interval")
            ]
            for i, (last, peel) in enumerate(peels.items()):
                line, end = peel[(peel["series"] == series) & (peel["year"] <= last)], ends[ends["last_year"] == last]
                layers += [
                    Layer(mark="line", x=line["year"], y=line["estimate"], colour=i + 1),
                    points(end["year"], end["peel"], colour=i + 1),
                ]
            layers.append(Layer(mark="dashed", x=own["year"], y=own["estimate"], label="All years"))
        panels.append(Panel(title=f"{series}: ρ = {rho[series]:+.3f}", x_label="Year", layers=layers))
    passed = bool(rho.abs().max() <= MOST_RHO)
    findings = [
        f"Mohn's rho over {len(peels)} peels: " + ", ".join(f"{series} {rho[series]:+.3f}" for series in shown) + ".",
        f"All are within ±{MOST_RHO}, a rule of thumb, so the latest estimates are not revised steadily one way."
        if passed
        else (
            f"Beyond ±{MOST_RHO}, a rule of thumb, the latest estimates are revised steadily one way. "
            "Treat them as biased, and look for a rate that has changed."
        ),
    ]
    figure = Figure(
        name="retrospective", title="Retrospective", caption="Each colour is a fit that ends at its dot.", panels=panels
    )
    return Check(passed, [*findings, *failures(outcomes)], table.assign(mohns_rho=table["series"].map(rho)), [figure])
