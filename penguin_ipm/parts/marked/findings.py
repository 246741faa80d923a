"""Findings, figures and tables for any set of rates."""

import re

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Figure, Panel
from penguin_ipm.core.model import Quantity
from penguin_ipm.parts.marked.rates import RateSet, labels_of, series_of
from penguin_ipm.study.results import Results

MOST_PANELS = 12
SERIES_A_PANEL = 3


def _is_number(labels: pd.Series) -> bool:
    return bool(pd.to_numeric(labels, errors="coerce").notna().all())


def rate_figure(name: str, quantity: Quantity, labels: pd.DataFrame, results: Results) -> Figure:
    """Against time or another number if the rate has one, with a series for each of its other labels."""
    rows, caption = results[name], f"Bars are {results.band_name}s. Values that are not identified are left out."
    unit, title = name.replace("_", " ").capitalize(), quantity.description
    y_label, y_range = ("Probability", (0, 1.02)) if quantity.scale == "logit" else (title, (0, None))
    numeric = [column for column in labels if _is_number(labels[column]) and labels[column].nunique() > 3]
    if not numeric:
        layers = results.intervals(rows, np.arange(len(rows)))
        panel = Panel(title=unit, y_label=y_label, layers=layers, categories=labels_of(labels), y_range=y_range)
        return Figure(name=name, title=title, caption=caption, panels=[panel])
    along = "time" if "time" in numeric else max(numeric, key=lambda column: labels[column].nunique())
    x, series = labels[along].to_numpy(dtype=float), list(series_of(labels, along).items())
    share, panels = 1 if 3 < len(series) <= 6 else SERIES_A_PANEL, []
    for begin in range(0, min(len(series), share * MOST_PANELS), share):
        layers, together = [], series[begin : begin + share]
        for i, (label, at) in enumerate(together):
            shift = 0.2 * (i - (len(together) - 1) / 2) * np.min(np.diff(np.unique(x)))
            layers += results.intervals(rows.iloc[at], x[at] + shift, label, i + 1)
        across = "Year" if along == "time" else along.capitalize()
        panels.append(Panel(title=unit, x_label=across, y_label=y_label, layers=layers, y_range=y_range))
    caption += f" Only the first {share * MOST_PANELS} of {len(series)} series are drawn." * (
        len(series) > share * MOST_PANELS
    )
    return Figure(name=name, title=title, caption=caption, panels=panels)


def rate_findings(name: str, title: str, results: Results, among: np.ndarray | None = None) -> list[str]:
    rows = results[name] if among is None else results[name][among]
    if len(rows) <= 4:
        return [f"{title}{', ' * bool(label)}{label}: {results.in_words(name, label)}." for label in rows.index]
    known = rows["middle"][rows["status"] != "not_identified"].dropna()
    if known.empty:
        return [f"{title}: not identified."]
    low, high = known.idxmin(), known.idxmax()
    if known[high] - known[low] < 1e-6:
        return [f"{title}: {results.in_words(name, low)} throughout."]
    return [
        f"{title} ranges from {results.in_words(name, low)}, for {low}, to {results.in_words(name, high)}, for {high}."
    ]


def rate_in_words(rates: RateSet, name: str, results: Results) -> list[str]:
    """Of many moves, the chances of staying are left out, since they are only what the others leave."""
    labels, title = rates.labels[name], rates.quantities[name].description
    choice = rates.by_name[name].choice if name in rates.by_name else None
    if choice and len(labels) > 4 and {choice.origin, choice.outcome} <= set(labels) and choice.outcome[:3] == "to_":
        return rate_findings(name, title, results, (labels[choice.origin] != labels[choice.outcome]).to_numpy())
    return rate_findings(name, title, results)


def describe(rates: RateSet, results: Results) -> tuple[list[str], list[Figure]]:
    findings, figures, quantities = [], [], rates.quantities
    for name, labels in rates.labels.items():
        findings += rate_in_words(rates, name, results)
        figures += [rate_figure(name, quantities[name], labels, results)] if len(labels) > 1 else []
    findings += [line for rate in rates.by_name.values() for line in rate.fixed_in_words]
    spreads = {p.name: p.description for p in rates.parameters if p.variance and not p.name.endswith("_partial")}
    spreads |= {name: own.description for family in rates.families for name, own in family.quantities.items()}
    findings += [line for name, title in spreads.items() for line in rate_findings(name, title, results)]
    findings += [
        f"Correlation, {pair.label}: {results.in_words('correlation', pair.label)}." for pair in rates.pairings
    ]
    panels = []
    for pair in rates.pairings[:MOST_PANELS]:
        layers = results.intervals(results[pair.rate].iloc[pair.at], pair.values)
        panels.append(Panel(title=pair.label, x_label=pair.covariate, y_label=pair.rate, layers=layers))
    caption = (
        "A correlation's interval carries the uncertainty of the rates in these years. It is no test of a "
        "relation: for that, put the covariate in the formula beside (1 | time)."
    )
    figures.append(Figure(name="correlations", title="Rates against covariates", caption=caption, panels=panels))
    return findings, figures


def resighting_figure(panel: Panel) -> Figure:
    caption = "Expected from the numbers marked."
    return Figure(name="resightings", title="Animals resighted", caption=caption, panels=[panel])


def rate_table(rates: RateSet) -> dict[str, pd.DataFrame]:
    """rates.csv: which variables each label stands for, for plotting and for averaging over models."""
    tables = [
        labels.rename(columns=lambda column: re.sub("^(parameter|index)$", r"\1_", column)).assign(
            parameter=name, index=labels_of(labels)
        )
        for name, labels in rates.labels.items()
    ]
    if not tables:
        return {}
    table = pd.concat(tables).fillna("")
    return {"rates.csv": table[["parameter", "index", *table.columns.drop(["parameter", "index"])]]}
