"""Why a population grows as it does."""

import numpy as np
import pandas as pd

from penguin_ipm.analyses.explaining import contributions, long_run
from penguin_ipm.analyses.outcome import Analysis, about_run
from penguin_ipm.analyses.summaries import by_scenario, in_words, quantiles
from penguin_ipm.batch.jobs import generator
from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, intervals, line, number, table
from penguin_ipm.core.errors import InputError
from penguin_ipm.parts.life_cycle.future import Future, Projection
from penguin_ipm.runs.reopening import Fitted

MANY_STAGES = 60
MOST_SHOWN = 12
STEADY = 1e-14  # a variance of growth that is no more than rounding error


def _names(rows: pd.DataFrame) -> list[str]:
    labels = rows["index"] if "index" in rows else [""] * len(rows)
    return [f"{rate.replace('_', ' ')}, {label}".rstrip(", ") for rate, label in zip(rows["rate"], labels)]


def _ranked(rows: pd.DataFrame, title: str, unit: str) -> Panel:
    rows = rows.loc[rows["median"].abs().sort_values(ascending=False).index[:MOST_SHOWN]]
    marks = intervals(np.arange(len(rows)), rows["median"], rows["q05"], rows["q95"])
    return Panel(title=title, y_label=unit, layers=[Layer(mark="hline", y=[0]), marks], categories=_names(rows))


def _long_run_findings(tables: dict[str, pd.DataFrame]) -> list[str]:
    cycle, lines = tables["life_cycle"], []
    growths, generations = (
        cycle[cycle["quantity"] == name].to_dict("records") for name in ("growth", "generation_time")
    )
    for growth, generation in zip(growths, generations):
        lines.append(
            f"At the mean rates, {growth['index'] or 'the population'} would in the long run be multiplied by "
            f"{in_words(growth, digits=4)} a year. A generation is {in_words(generation)} years."
        )
    rows = tables["sensitivity"].query("measure == 'elasticity'").nlargest(1, "median")
    for name, row in zip(_names(rows), rows.to_dict("records")):
        lines.append(f"Growth responds most to {name}: 1% more of it gives {in_words(row, digits=2, unit='%')} more.")
    return lines


def _what_happened(
    future: Future, found: contributions.Experiment, tables: dict[str, pd.DataFrame]
) -> tuple[list[str], list[Panel]]:
    whole = sum(own.sum(axis=1) for own in found.to_variance.values())
    if np.median(whole) < STEADY:
        return ["Growth was the same in every year, so there are no changes to explain."], []
    each = {name: 100 * own.sum(axis=1) / whole for name, own in found.to_variance.items() if own.any()}
    shares = tables["shares"] = by_scenario(each, quantiles, "rate").sort_values(
        "median", ascending=False, ignore_index=True
    )
    words = [
        f"{name} {in_words(row, digits=2, unit='%')}" for name, row in zip(_names(shares), shares.to_dict("records"))
    ]
    variance, changes = tables["expansion"].iloc[0], tables["expansion"].iloc[1:]
    lines = [
        f"The variance of yearly growth, in all females, is shared among: {'; '.join(words)}.",
        f"The contributions are a linear expansion. They sum to a variance of {number(variance['summed'])}, against "
        f"{number(variance['actual'])} in fact.",
    ]
    panels = [_ranked(shares, "What made growth vary", "Share of the variance, %")]
    if len(changes):
        years, worst = changes["year"].to_numpy(dtype=int), int(changes["actual"].argmin())
        parts = {name: np.median(found.to_change[name].sum(axis=2), axis=0) for name in shares["rate"]}
        cause = min(parts, key=lambda name: parts[name][worst])
        lines[1] += f" From year to year they are within {changes['largest_error'].max():.1g} of the change in growth."
        fall = f"Growth fell most in {years[worst]}, by {number(-changes['actual'].iloc[worst], 2)}"
        lines[1:1] = [f"{fall}, of which {cause.replace('_', ' ')} gave {number(-parts[cause][worst], 2)}."] * bool(
            changes["actual"].min() < 0
        )
        layers = [line(years, own, name.replace("_", " "), i + 1) for i, (name, own) in enumerate(parts.items())]
        panels.append(
            Panel(title="Changes from the year before", x_label="Year", y_label="Contribution to growth", layers=layers)
        )
    return lines, panels


def explain(fitted: Fitted, seed: int) -> Analysis:
    projection, is_sampled = fitted.study.need(Projection), fitted.record.posterior is not None
    if fitted.record.summary["objective"] is None:
        raise InputError(f"{fitted.record.folder} has no usable estimates. Fit it again.")
    future = projection.future(fitted.record.estimates)
    draws = fitted.draws((200 if future.stages.sum() > MANY_STAGES else 1000) if is_sampled else 1, generator(seed, 0))
    tables = long_run.long_run(future, draws)
    lines = _long_run_findings(tables)
    lines += ["Those figures leave out oil spills and immigration."] * future.takes_spills
    lines += ["Those figures leave out the immigrants."] * any(own.is_number for own in future.levers.values())
    panels = [_ranked(tables["sensitivity"].query("measure == 'elasticity'"), "What growth responds to", "Elasticity")]
    if len(future.usable) > 1:
        found = contributions.experiment(future, draws)
        tables |= contributions.tables(future, found)
        more = _what_happened(future, found, tables)
        lines, panels = lines + more[0], panels + more[1]
    lines += ["This run has no posterior, so there are no intervals. Fit with nuts."] * (not is_sampled)
    chapter = Chapter(
        name="explanation",
        title="What drives growth",
        order=25,
        findings=lines,
        tables=[
            table("Sensitivity and elasticity of growth", tables["sensitivity"]),
            table("The life cycle at the mean rates", tables["life_cycle"]),
        ],
        figures=[
            Figure(name="explanation", title="What drives growth", caption="Medians and 90% intervals.", panels=panels)
        ],
    )
    return Analysis([chapter], tables, about_run(fitted.record.summary))
