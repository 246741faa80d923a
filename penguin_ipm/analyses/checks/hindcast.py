"""Forecasts of years that a fit has not seen, against repeating the last value."""

import re
from functools import partial

import jax
import numpy as np
import pandas as pd

from penguin_ipm.analyses.checks.common import MOST_PANELS, Check, Options, failures
from penguin_ipm.analyses.checks.peels import refit_peels
from penguin_ipm.batch.jobs import generator
from penguin_ipm.core.display import Figure, Layer, Panel, line, points
from penguin_ipm.core.model import Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.parts.marked.rates import RateSet
from penguin_ipm.runs.reopening import Fitted
from penguin_ipm.study.abilities import Simulation

FORECASTS = 100


def _untouched(estimate: Estimate, slope: Compiled) -> np.ndarray:
    """The entries of the vector that nothing in the peel's objective depends on."""
    layout = estimate.layout
    x = estimate.x + 1e-4 * np.where(estimate.x + 1e-4 < layout.upper, 1, -1)
    return np.asarray((slope(x, estimate.inputs) == 0) & ~layout.is_random)


def _entries_carried_forward(estimate: Estimate, slope: Compiled) -> Values:
    """The estimates, with an entry that no data touch set to the latest of its own series that some do."""
    layout, x, untouched = estimate.layout, estimate.x.copy(), _untouched(estimate, slope)
    years = "|".join(f"{year:g}" for year in layout.model.years or ())
    latest: dict[str, float] = {}
    for i, name in enumerate(layout.names):
        series = re.sub(rf"\[\d+\]$|(?<![\d=.])({years})(?![\d.])", "", name)
        x[i] = latest[series] = latest.get(series, x[i]) if untouched[i] else x[i]
    return layout.named(x, estimate.inputs.held)


def _forecaster(fitted: Fitted, estimate: Estimate, slope: Compiled) -> tuple[Values, Data]:
    """Parameters and data under which what the peel leaves undetermined takes its latest determined value."""
    layout, rates = estimate.layout, fitted.study.can(RateSet)
    if not rates or not (structure := fitted.fitter.interpreter.structure(estimate.inputs)):
        return _entries_carried_forward(estimate, slope), fitted.data
    directions = np.zeros((structure.deficiency, layout.size))
    directions[:, : layout.n_outer] = structure.lost.T * structure.units
    directions /= np.max(np.abs(directions), axis=1, keepdims=True, initial=1e-300)
    nothing = {name: 0 * value for name, value in estimate.inputs.held.items()}
    return estimate.params, rates.carry_forward(fitted.data, layout.named(directions, nothing))


def check(fitted: Fitted, options: Options) -> Check:
    """Forecasts are medians of data simulated from each peel, for the first year that it did not see."""
    model, data, rng = fitted.model, fitted.data, generator(options.seed, 0)
    simulation, outcomes, rows = fitted.study.need(Simulation), refit_peels(fitted, options), []
    observe = partial(simulation.series, simulated=simulation.new_data(rng, fitted.params, data))
    slope = Compiled(jax.grad(fitted.fitter.layout.objective))
    observed = {name: series.dropna() for name, series in observe(data).items()}
    for estimate, last in ((o.estimate, o.context) for o in outcomes if o.estimate and o.converged):
        truth, year = _forecaster(fitted, estimate, slope), next(year for year in model.years or () if year > last)
        simulated = [observe(simulation.new_data(rng, *truth)) for _ in range(FORECASTS)]
        for name, series in observed.items():
            if year in series.index and series.index.min() <= last:
                forecast = np.median([own[name][year] for own in simulated])
                rows.append((name, year, series[year], forecast, series[series.index <= last].iloc[-1]))
    table = pd.DataFrame(rows, columns=["series", "year", "observed", "forecast", "naive"])
    if table.empty:
        return Check(None, ["No peel had a next observation to forecast.", *failures(outcomes)], table)
    errors = (
        table[["forecast", "naive"]].sub(table["observed"], axis=0).abs().groupby(table["series"], sort=False).mean()
    )
    mase, panels = errors["forecast"] / errors["naive"], []
    for name, own in list(table.groupby("series", sort=False))[:MOST_PANELS]:
        recent = observed[name].iloc[-options.peels - 6 :]
        layers = [line(recent.index, recent, colour=0), points(recent.index, recent, "Observed")]
        layers += [
            points(own["year"], own["forecast"], "Forecast", colour=1),
            Layer(mark="rings", x=own["year"], y=own["naive"], label="Naive", colour=2),
        ]
        panels.append(Panel(title=f"{name}: MASE {mase[name]:.2f}", x_label="Year", layers=layers))
    worse = mase.index[mase > 1]
    findings = [
        "Error of a forecast one year ahead, over that of repeating the last value (MASE): "
        + ", ".join(f"{k} {v:.2f}" for k, v in mase.items())
        + ".",
        f"For {', '.join(worse)} the model forecasts worse than no model, so trust its projections less. "
        "Over so few years, a right model can go a little over 1 by chance."
        if len(worse)
        else "The model beats the naive forecast.",
        "Forecasts know the year's covariates. A rate with no data yet takes the latest value that has, and a "
        "random effect its mode.",
    ]
    return Check(
        not len(worse),
        [*findings, *failures(outcomes)],
        table.assign(mase=table["series"].map(mase)),
        [Figure(name="hindcast", title="Hindcasts", panels=panels)],
    )
