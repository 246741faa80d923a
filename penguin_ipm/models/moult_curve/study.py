"""The moult-curve study: its table of totals, its figures and its warnings."""

from functools import partial

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, number, table
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Data, Hooks, Model, Quantity, Values
from penguin_ipm.maths import moult
from penguin_ipm.models.moult_curve.model import CURVE, MoultCurveConfig, MoultCurves
from penguin_ipm.models.results import Results
from penguin_ipm.models.study import Simulated, Study, from_key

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


def _chapters(curves: MoultCurves, results: Results) -> list[Chapter]:
    found, p, years, days = totals(curves, results), _params(results), curves.years, np.arange(0.0, 366, 3)
    drawn = curves.expected(p, {"day": np.tile(days, (len(curves.labels), 1))})
    findings, panels, seasons = [], [], []
    for i, (plumage, own) in enumerate(zip(curves.plumages, curves.dispersions(p, curves.data))):
        at = np.arange(len(years)) + i * len(years)
        findings.append(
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
            layers += [Layer(mark="line", x=days, y=drawn[k], colour=i + 1)] * bool(curves.enough[k])
            layers += [
                Layer(mark="points", x=day[used], y=count[used], label=plumage.capitalize(), colour=i + 1),
                Layer(mark="rings", x=day[~used], y=count[~used], colour=i + 1),
            ]
        seasons.append(
            Panel(
                title=found["season"][season],
                x_label=f"Days from the start of {year}'s season",
                y_label="Birds in moult",
                layers=layers,
                y_range=(0, None),
            )
        )
    figure = Figure(name="totals", title="Season totals", caption=f"Bars are {results.band_name}s.", panels=panels)
    findings.append("The run's moult_counts.csv is ready for a colony model.")
    return [
        Chapter(
            name="findings",
            title="Findings",
            findings=findings,
            figures=[figure],
            tables=[table("Season totals", found)],
        ),
        Chapter(
            name="fit",
            title="Each season",
            figures=[
                Figure(
                    name="seasons",
                    title="Counts and curves",
                    caption="Rings are excluded counts.",
                    panels=seasons,
                    columns=4,
                )
            ],
        ),
    ]


def _files(curves: MoultCurves, rng: np.random.Generator, p: Values, data: Data) -> dict[str, Simulated]:
    counts = np.where(np.isnan(curves.counts) | ~curves.enough[:, None], np.nan, curves.simulate(rng, p, data)["count"])
    columns = {
        plumage: pd.array(own[curves.at], dtype="Int64")
        for plumage, own in zip(curves.plumages, np.split(counts, len(curves.plumages)))
    }
    dates, excluded = (
        curves.table["date"].dt.strftime("%Y-%m-%d").to_numpy(),
        np.where(curves.table["excluded"], "yes", ""),
    )
    return {"counts": Simulated(pd.DataFrame({"date": dates, **columns, "excluded": excluded}), {})}


def build(config: MoultCurveConfig) -> Study:
    curves = MoultCurves(config)
    curves.data["dispersion"] *= config.dispersion or 1.0
    model = Model(
        curves.parameters,
        curves.terms,
        curves.data,
        derived=curves.derived,
        simulate=from_key(curves.simulate),
        peel=curves.peel,
        years=curves.years.tolist(),
        name="moult_curve",
        quantities={"total": Quantity(curves.labels, "log", "Birds that moulted in the season")},
        hooks=Hooks(
            starts=curves.starts,
            reweight=None if config.dispersion else curves.reweight,
            observe=curves.observe,
            headline=["total"],
        ),
    )
    sparse = np.array(curves.labels)[~curves.enough]
    too_few = (
        "Six parameters need at least seven counts, three of them above zero. These have too few, so get "
        f"no curve: {listing(sparse)}."
    )
    return Study(
        model,
        partial(_chapters, curves),
        overview=[
            f"Counts of {' and '.join(curves.plumages)} on {len(curves.table):,} days in {len(curves.years)} "
            f"seasons; {curves.table['excluded'].sum()} days are excluded."
        ],
        warnings=[too_few] * bool(len(sparse)),
        review=partial(_review, curves),
        observed={"day": curves.data["day"], "moulting": np.where(curves.usable, curves.counts, np.nan)},
        axes={name: [("curve", curves.labels), ("visit", None)] for name in ("day", "moulting")},
        outputs=lambda results: {"moult_counts.csv": totals(curves, results)},
        observations=curves.observations,
        simulate_inputs=partial(_files, curves),
    )
