"""The part of a report that draws each prior beside its posterior."""

import numpy as np

from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, intervals, line
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import entry_name
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.runs import priors
from penguin_ipm.study.results import BAND_LEVEL, Results
from penguin_ipm.study.study import Study

MOST_PANELS = 24
BARELY_NARROWED = 0.5  # of the prior's width
ENDS = [0.5 - BAND_LEVEL / 2, 0.5, 0.5 + BAND_LEVEL / 2]


def _density(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    below = np.interp(edges, np.sort(values), np.linspace(0, 1, len(values)))
    return np.diff(below) / np.diff(edges)


def _scalar_panel(name: str, prior: np.ndarray, draws: np.ndarray) -> Panel:
    low, high = np.quantile(draws, [0.002, 0.998])
    low, high = max(2 * low - high, min(prior[0], low)), min(2 * high - low, max(prior[-1], high))
    edges = np.linspace(low, high, 51)
    x = (edges[1:] + edges[:-1]) / 2
    layers = [
        Layer(mark="bars", x=x, y=_density(draws, edges), label="Posterior", colour=1),
        line(x, _density(prior, edges), "Prior", colour=2),
    ]
    return Panel(title=name, x_label=name, y_label="Density", layers=layers, y_range=(0, None))


def _interval_panel(name: str, prior: np.ndarray, results: Results) -> Panel:
    rows, (low, middle, high) = results[name], np.quantile(prior, ENDS, axis=0)
    x = np.arange(len(rows))
    layers = [
        *results.intervals(rows, x - 0.15, "Posterior" if results.draws else "Estimate"),
        intervals(x + 0.15, middle, low, high, "Prior", 2),
    ]
    return Panel(title=name, y_label=name, layers=layers, categories=[i.replace("+", ", ") for i in rows.index])


def _decided(quantiles: dict[str, np.ndarray], results: Results) -> str:
    """Names the entries whose interval is nearly as wide as the prior's, and lies about where it does."""
    names = []
    for name, prior in quantiles.items():
        rows, (low, middle, high) = results[name], np.quantile(prior, ENDS, axis=0)
        wide = (rows["high"] - rows["low"]) > BARELY_NARROWED * (high - low)
        unmoved = (rows["middle"] - middle).abs() < (high - low) / 6
        names += [entry_name(name, label) for label in rows.index[wide & unmoved]]
    if names:
        return f"The prior largely decides these, since the data neither narrow nor move it much: {listing(names)}."
    return "The data narrow or move every prior, so none decides its own parameter."


def chapter(study: Study, estimate: Estimate, results: Results) -> Chapter:
    """Empty unless the fit used priors: by sampling, by integrating over them, or as terms of its objective."""
    layout, quantiles = estimate.layout, priors.quantiles(study)
    if results.draws:
        quantiles = {name: own for name, own in quantiles.items() if np.ptp(results.draws[name], axis=0).any()}
    elif not estimate.restricted:
        quantiles = {p.name: quantiles[p.name] for p in layout.model.parameters if p.prior and p.name in quantiles}
    if not quantiles:
        return Chapter(name="priors", title="Priors", order=35)

    findings = [_decided(quantiles, results)]
    if results.draws and (log_priors := priors.log_densities(study, results.draws, estimate.inputs.data)):
        main = priors.headline_draws(layout, results.draws)
        findings += [priors.in_words(priors.sensitivity(main, log_priors))[1]] if len(main.columns) else []
    panels = [
        _scalar_panel(name, prior[:, 0], results.draws[name][:, 0])
        if results.draws and prior.shape[1] == 1
        else _interval_panel(name, prior, results)
        for name, prior in list(quantiles.items())[:MOST_PANELS]
    ]
    caption = f"Bars with dots are {BAND_LEVEL:.0%} intervals."
    if any(other and other.shapes for other in priors.others(study).values()):
        caption += " A rate's prior is drawn as given; it is weaker where several values share a coefficient."
    if len(quantiles) > MOST_PANELS:
        caption += f" The first {MOST_PANELS} of {len(quantiles)} are drawn."
    figure = Figure(name="priors", title="Priors beside what the data made of them", caption=caption, panels=panels)
    return Chapter(name="priors", title="Priors", order=35, findings=findings, figures=[figure])
