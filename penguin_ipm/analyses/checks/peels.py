"""Refits without the latest years: the retrospective, and hindcasts."""

from functools import partial

import numpy as np
import pandas as pd

from penguin_ipm.analyses.checks.common import MOST_PANELS, Check, NotApplicable, Options, failures, observer, refit_all
from penguin_ipm.batch.jobs import generator
from penguin_ipm.batch.kinds import new_data
from penguin_ipm.batch.refits import Outcome, Refit
from penguin_ipm.core.display import Figure, Layer, Panel
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Values
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.runs.reopening import Fitted

MOST_RHO = 0.2
FORECASTS = 100


def _refit_peels(fitted: Fitted, options: Options) -> list[Outcome]:
    """From the model's own start, so that nothing of the later years comes in with it. The context is the last year."""
    model, fitter = fitted.model, fitted.fitter
    if not model.peel or model.years is None:
        raise NotApplicable("This model has no `peel` function and `years`. Give Model both.")
    if not 1 <= options.peels <= len(model.years) - 2:
        raise InputError(f"--peels {options.peels}: with {len(model.years)} years, give 1 to {len(model.years) - 2}.")
    peel, years = model.peel, list(model.years)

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
    rows = pd.DataFrame(estimate.columns(names=model.hooks.headline or derived or None))
    rows = rows[rows["status"] != "not_identified"]
    years = {f"{year:g}" for year in model.years or ()}
    parts = [label.split(":") for label in rows["index"]]
    year = [next((float(part) for part in own if part in years), np.nan) for own in parts]
    series = [
        ":".join([name, *(part for part in own if part and part not in years)])
        for name, own in zip(rows["parameter"], parts)
    ]
    return rows.assign(year=year, series=series)[["series", "year", "estimate", "lower", "upper"]]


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


def retrospective(fitted: Fitted, options: Options) -> Check:
    outcomes, full = _refit_peels(fitted, options), _by_year(fitted.estimate)
    peels = {o.context: _by_year(o.estimate) for o in outcomes if o.estimate and o.converged}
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
                Layer(mark="points", x=ends["last_year"], y=ends["peel"], colour=1),
            ]
        else:
            layers = [
                Layer(mark="band", x=own["year"], low=own["lower"], high=own["upper"], colour=8, label="95% interval")
            ]
            for i, (last, peel) in enumerate(peels.items()):
                line, end = peel[(peel["series"] == series) & (peel["year"] <= last)], ends[ends["last_year"] == last]
                layers += [
                    Layer(mark="line", x=line["year"], y=line["estimate"], colour=i + 1),
                    Layer(mark="points", x=end["year"], y=end["peel"], colour=i + 1),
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


def _carried_forward(estimate: Estimate) -> Values:
    """The estimates, with an entry that no data touch set to the one before it: last year's rate for next year's."""
    layout, x = estimate.layout, estimate.x.copy()
    untouched = np.abs(np.diag(estimate.hessian)) < 1e-9
    for at in layout.slices.values():
        for i in range(at.start + 1, min(at.stop, layout.n_outer)):
            x[i] = x[i - 1] if untouched[i] else x[i]
    return layout.named(x, estimate.inputs.held)


def hindcast(fitted: Fitted, options: Options) -> Check:
    """Forecasts are medians of data simulated from each peel, for the first year that it did not see."""
    model, data, rng = fitted.model, fitted.data, generator(options.seed, 0)
    if not model.simulate:
        raise NotApplicable("This model has no `simulate` function. Give Model one.")
    outcomes, observe, rows = (
        _refit_peels(fitted, options),
        observer(model, data, new_data(model, fitted.params, data, rng)),
        [],
    )
    observed = {name: series.dropna() for name, series in observe(data).items()}
    for estimate, last in ((o.estimate, o.context) for o in outcomes if o.estimate and o.converged):
        params, year = _carried_forward(estimate), next(year for year in model.years or () if year > last)
        simulated = [observe(new_data(model, params, data, rng)) for _ in range(FORECASTS)]
        rows += [
            (
                name,
                year,
                series[year],
                np.median([own[name][year] for own in simulated]),
                series[series.index <= last].iloc[-1],
            )
            for name, series in observed.items()
            if year in series.index and series.index.min() <= last
        ]
    table = pd.DataFrame(rows, columns=["series", "year", "observed", "forecast", "naive"])
    if table.empty:
        return Check(None, ["No peel had a next observation to forecast.", *failures(outcomes)], table)
    errors = (
        table[["forecast", "naive"]].sub(table["observed"], axis=0).abs().groupby(table["series"], sort=False).mean()
    )
    mase, panels = errors["forecast"] / errors["naive"], []
    for name, own in list(table.groupby("series", sort=False))[:MOST_PANELS]:
        recent = observed[name].iloc[-options.peels - 6 :]
        layers = [
            Layer(mark="line", x=recent.index, y=recent),
            Layer(mark="points", x=recent.index, y=recent, label="Observed"),
        ]
        layers += [
            Layer(mark="points", x=own["year"], y=own["forecast"], label="Forecast", colour=1),
            Layer(mark="rings", x=own["year"], y=own["naive"], label="Naive", colour=2),
        ]
        panels.append(Panel(title=f"{name}: MASE {mase[name]:.2f}", x_label="Year", layers=layers))
    worse = mase.index[mase > 1]
    findings = [
        "Error of a forecast one year ahead, over that of repeating the last value (MASE): "
        + ", ".join(f"{k} {v:.2f}" for k, v in mase.items())
        + ".",
        f"For {', '.join(worse)} the model forecasts worse than no model, so trust its projections less."
        if len(worse)
        else "The model beats the naive forecast.",
        "Forecasts know the year's covariates. A rate with no data yet takes the year before's value, and a "
        "random effect its mode.",
    ]
    return Check(
        not len(worse),
        [*findings, *failures(outcomes)],
        table.assign(mase=table["series"].map(mase)),
        [Figure(name="hindcast", title="Hindcasts", panels=panels)],
    )
