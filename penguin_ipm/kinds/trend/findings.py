"""What a trend fit shows."""

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, by_year, line, number, points, table
from penguin_ipm.kinds.trend.red_list import CATEGORIES, LEFT, RedList
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings

MOST_PANELS = 30
HOPEFUL = (
    "A projected total can understate the decline: a colony that had good years by chance weighs more in the total, "
    "and is also projected to grow too fast."
)


def _change(row: pd.Series) -> str:
    chances = ", ".join(f"{words} {row[name]:.0%}" for name, words in CATEGORIES.items())
    return f"{row['median']:+.1f}% (95% interval {row['q025']:+.1f}% to {row['q975']:+.1f}%). Probabilities: {chances}."


def _lines(red_list: RedList, decline: pd.DataFrame, results: Results) -> list[str]:
    rows, (first, last), end = (
        decline.set_index(["region", "end_year"]),
        red_list.years[[0, -1]],
        red_list.end_years[-1],
    )
    lines = [
        f"All colonies together went from {number(results['total']['middle'].iloc[0])} in {first} to "
        f"{results.in_words('total', str(last))} in {last}, in the units of the counts.",
        f"Criterion A2: over the {red_list.span} years to {last}, the change is {_change(rows.loc['all', last])}",
        *(f"{name}: {_change(rows.loc[name, last])}" for name in red_list.regions),
    ]
    how = "at each colony's recent growth" if red_list.is_jara else "with each colony's drift and fresh noise"
    if end > last:
        lines.append(f"Criterion A4, projected to {end} {how}: {_change(rows.loc['all', end])}")
    if end > last and len(red_list.colonies) > 1:
        lines.append(HOPEFUL)
    return [*lines, "These are the thresholds of criterion A alone. A listing also needs a judgement of the causes."]


def _decline_figure(decline: pd.DataFrame) -> Figure:
    rows = decline[decline["region"] == "all"]
    limits = [Layer(mark="hline", y=[100 * (share - 1)], label="VU, EN and CR limits") for share in LEFT]
    marks = Layer(mark="intervals", x=rows["end_year"], y=rows["median"], low=rows["q025"], high=rows["q975"], colour=1)
    panel = Panel(x_label="Last year of the three generations", y_label="Change, %", layers=[*limits, marks])
    return Figure(name="decline", title="Change in the total", caption="Bars are 95% intervals.", panels=[panel])


def _colony_figure(counts: pd.DataFrame, results: Results) -> Figure:
    bands, years, panels = np.exp(results["log_size"][["low", "middle", "high"]].to_numpy()), counts.index, []
    for (name, observed), (low, middle, high) in zip(
        list(counts.items())[:MOST_PANELS], bands.reshape(-1, len(years), 3).swapaxes(1, 2)
    ):
        layers = [
            Layer(mark="band", x=years, low=low, high=high, colour=1),
            line(years, middle),
            points(years, observed),
        ]
        panels.append(by_year(layers, "Count", str(name), top=1.5 * max(observed.max(), middle.max())))
    caption = f"Bands are {results.band_name}s." + f" The first {MOST_PANELS} are drawn." * (
        counts.shape[1] > MOST_PANELS
    )
    return Figure(name="colonies", title="Each colony and its counts", caption=caption, panels=panels)


def findings(red_list: RedList, counts: pd.DataFrame, results: Results) -> Findings:
    decline, years = red_list.decline(results), red_list.years
    panels = [by_year(results.trend("total", years), "Count", "All colonies")]
    for i, name in enumerate(red_list.regions):
        panels.append(
            by_year(results.trend("region_total", years, at=slice(i * len(years), (i + 1) * len(years))), "Count", name)
        )
    figures = [Figure(name="total", title="Totals", panels=panels), _decline_figure(decline)]
    shown = table(f"Change to {years[-1]}, in per cent", decline[decline["end_year"] == years[-1]], digits=3)
    chapters = [
        Chapter(name="findings", title="Findings", findings=_lines(red_list, decline, results), figures=figures),
        Chapter(name="colonies", title="The colonies", tables=[shown], figures=[_colony_figure(counts, results)]),
    ]
    warning = (
        "Without draws, a total is the sum of each colony's likeliest size, with no bias correction, and its change "
        "is taken to be log-normal. That is rough where gaps are long, and for A4. For an assessment use nuts."
    )
    return Findings(chapters, [warning] * (not results.draws), files={"decline.csv": decline})
