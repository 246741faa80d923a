"""What a fit of moult curves shows: its table of totals, its figures and its warnings."""

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, line, number, points, table
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Values
from penguin_ipm.kinds.moult_curve.curves import CURVE, MoultCurves
from penguin_ipm.parts.likelihoods import moult
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings

LONG_GAP = 35  # days


def _params(results: Results) -> Values:
    return {name: results.value(name) for name, _, _ in CURVE}


def totals(curves: MoultCurves, results: Results) -> pd.DataFrame:
    """In the layout that the colony model reads. A total with no usable CV is left blank."""
    rows, years, config = results["total"], curves.years, curves.config
    cv = (rows["se"] / rows["estimate"]).to_numpy()
    total = np.where((cv <= 1) & (rows["estimate"] >= 0.5), rows["estimate"].round(), np.nan)
    linear = [
        moult.interpolated(day[used], count[used], length, config.moult_days)
        for day, count, used, length in zip(curves.data["day"], curves.counts, curves.usable, curves.length)
    ]
    found = pd.DataFrame(
        {"year": years, "season": [f"{year}/{year + 1}" if config.season_start > 1 else str(year) for year in years]}
    )
    found["n_counts"] = curves.usable.sum(axis=1)[: len(years)]
    for i, plumage in enumerate(curves.plumages):
        own = slice(i * len(years), (i + 1) * len(years))
        found[plumage], found[f"{plumage}_cv"] = total[own], np.where(np.isnan(total[own]), np.nan, cv[own].round(4))
        found[f"{plumage}_linear"] = np.round(linear[own])
    if len(curves.plumages) == 2:
        found["juvenile_proportion"] = (found["juveniles"] / (found["adults"] + found["juveniles"])).round(5)
    return found.assign(simulated=True) if config.data.counts.is_simulated else found


def _review(curves: MoultCurves, results: Results) -> list[str]:
    found, labels, p = totals(curves, results), np.array(curves.labels), _params(results)
    blank = curves.enough & np.concatenate([found[plumage].isna() for plumage in curves.plumages])
    peak = p["peak1"] + p["gap"] * (p["log_n2"] - np.log(p["sd2"]) > p["log_n1"] - np.log(p["sd1"]))
    after = np.where(curves.usable, curves.data["day"] - peak[:, None], np.nan)
    gap = np.where(after >= 0, after, np.inf).min(axis=1) - np.where(after < 0, after, -np.inf).max(axis=1)
    unjudged = [name for name, own in zip(curves.plumages, curves.dispersions(p, curves.data)) if np.isnan(own).all()]
    problems = [
        (labels[blank], "The counts do not determine these totals, which are left blank"),
        (
            labels[curves.enough & (gap > LONG_GAP)],
            f"No count for over {LONG_GAP} days across the peak, so these totals rest on the curve's shape",
        ),
        (
            unjudged,
            "No season has enough counts to measure overdispersion, so CVs assume Poisson error and are too small, for",
        ),
    ]
    return [f"{words}: {listing(names)}." for names, words in problems if len(names)]


def findings(curves: MoultCurves, results: Results) -> Findings:
    found, p, years, days = totals(curves, results), _params(results), curves.years, np.arange(0.0, 366, 3)
    drawn = curves.expected(p, {"day": np.tile(days, (len(curves.labels), 1))})
    lines, panels, seasons = [], [], []
    for i, (plumage, own) in enumerate(zip(curves.plumages, curves.dispersions(p, curves.data))):
        at = np.arange(len(years)) + i * len(years)
        lines.append(
            f"{plumage.capitalize()}: totals for {found[plumage].notna().sum()} of {len(years)} seasons, with "
            "a median CV of "
            f"{number(found[f'{plumage}_cv'].median(), 2)}. CVs include the median overdispersion, D = "
            f"{number(pd.Series(own).median())}."
        )
        linear = Layer(
            mark="rings", x=years + 0.25, y=found[f"{plumage}_linear"], label="Linear interpolation", colour=2
        )
        shown = found[plumage].notna().to_numpy()
        layers = [*results.intervals(results["total"].iloc[at[shown]], years[shown], "Curve"), linear]
        panels.append(
            Panel(title=plumage.capitalize(), x_label="Season", y_label="Birds", layers=layers, y_range=(0, None))
        )
    for season, year in enumerate(years[-60:], start=max(len(years) - 60, 0)):
        layers = []
        for i, plumage in enumerate(curves.plumages):
            k = season + i * len(years)
            day, count, used = curves.data["day"][k], curves.counts[k], curves.usable[k]
            layers += [line(days, drawn[k], colour=i + 1)] * bool(curves.enough[k])
            layers += [
                points(day[used], count[used], plumage.capitalize(), colour=i + 1),
                Layer(mark="rings", x=day[~used], y=count[~used], colour=i + 1),
            ]
        title, across = found["season"][season], f"Days from the start of {year}'s season"
        seasons.append(Panel(title=title, x_label=across, y_label="Birds in moult", layers=layers, y_range=(0, None)))
    lines.append("The run's moult_counts.csv is ready for a colony model.")
    figures, tables = [results.figure("totals", "Season totals", *panels)], [table("Season totals", found)]
    caption = "Rings are excluded counts."
    each = Figure(name="seasons", title="Counts and curves", caption=caption, panels=seasons, columns=4)
    chapters = [
        Chapter(name="findings", title="Findings", findings=lines, figures=figures, tables=tables),
        Chapter(name="fit", title="Each season", figures=[each]),
    ]
    return Findings(chapters, _review(curves, results), files={"moult_counts.csv": found})
