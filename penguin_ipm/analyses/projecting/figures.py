"""The pictures of a projection."""

import pandas as pd

from penguin_ipm.core.display import Figure, Layer, Panel, by_year, line
from penguin_ipm.parts.life_cycle.future import Future
from penguin_ipm.runs.record import Record

SCENARIOS_A_PANEL = 3


def _fans(rows: pd.DataFrame, prefix: str, under: list[Layer]) -> list[list[Layer]]:
    """The layers of each panel."""
    panels, groups = [], list(rows.groupby("scenario", sort=False))
    for begin in range(0, len(groups), SCENARIOS_A_PANEL):
        layers = list(under)
        for i, (name, fan) in enumerate(groups[begin : begin + SCENARIOS_A_PANEL], start=1):
            layers.append(Layer(mark="band", x=fan["year"], low=fan["q05"], high=fan["q95"], colour=i))
            layers.append(line(fan["year"], fan["median"], f"{prefix}{name}", colour=i))
        panels.append(layers)
    return panels


def sizes(run: Record, future: Future, fans: pd.DataFrame, prefix: str) -> Figure:
    rows, column = (run.estimates, "estimate") if run.posterior is None else (run.posterior, "median")
    past = rows[column][rows["parameter"] == future.quantity].to_numpy().reshape(-1, len(future.years)).sum(axis=0)
    fitted = [line(future.years, past, "Fitted", colour=0)] * bool(past.any())
    panels = [by_year(layers, future.unit) for layers in _fans(fans, prefix, fitted)]
    return Figure(name="projection", title="Projection", caption="Medians and 90% intervals.", panels=panels)


def ratios(rows: pd.DataFrame) -> Figure:
    panels = [by_year(layers, "Size over the reference's") for layers in _fans(rows, "", [Layer(mark="hline", y=[1])])]
    caption = "Draw by draw, so that the uncertainty that scenarios share cancels. Medians and 90% intervals."
    return Figure(name="paired", title="Each scenario against the first", caption=caption, panels=panels)


def risks(rows: pd.DataFrame) -> Figure:
    titles = {
        "p_decline": "Smaller in that year than at the start",
        "p_below_threshold": "Under the threshold by that year",
    }
    panels: list[Panel] = []
    for column, title in titles.items():
        groups = enumerate(rows.groupby("scenario", sort=False), start=1)
        layers = [line(own["year"], own[column], str(name), colour=i) for i, (name, own) in groups]
        panels.append(by_year(layers, "Probability", title, top=1.02))
    return Figure(name="risk", title="Risks by year", panels=panels)
