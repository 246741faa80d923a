"""What a multistate fit shows."""

from collections.abc import Mapping

import numpy as np

from penguin_ipm.core.display import Figure, Layer, Panel, by_year, points
from penguin_ipm.core.model import Data
from penguin_ipm.kinds.multistate.config import MultistateConfig
from penguin_ipm.parts.in_states.cohorts import CohortShare, describe_shares
from penguin_ipm.parts.life_cycle.population import Population
from penguin_ipm.parts.likelihoods.hidden_states import HiddenStates
from penguin_ipm.parts.marked.findings import describe, resighting_figure
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings, two_chapters


def _population_figures(population: Population, data: Data, results: Results) -> list[Figure]:
    years, ages, counts, bubbles = population.years, population.ages, [], []
    numbers = results.value("numbers").reshape(len(population.groups), -1)
    for i, group in enumerate(population.groups):
        layers = results.trend("counted", years, at=slice(i * len(years), (i + 1) * len(years)))
        layers += [points(years, data["counts"].values[:, i], "Observed")] if "counts" in data else []
        counts.append(by_year(layers, "Count", group))
        layer = Layer(
            mark="bubbles", x=np.repeat(years, len(ages)), y=np.tile(ages, len(years)), size=numbers[i], colour=1
        )
        bubbles.append(
            Panel(title=group, x_label="Year", y_label=f"Age ({ages[-1]} is {ages[-1]} and over)", layers=[layer])
        )
    caption = f"Area is in proportion to number; the largest is {np.nanmax(numbers):,.0f}."
    scale = "" if "counts" in data else "There are no counts, so the scale is arbitrary."
    return [
        Figure(name="counted", title="The population and its counts", caption=scale, panels=counts),
        Figure(name="numbers", title="Females by age and year", caption=caption, panels=bubbles),
    ]


def findings(
    config: MultistateConfig, animals: HiddenStates, shares: Mapping[str, CohortShare], population: Population | None,
    data: Data, results: Results,
) -> Findings:  # fmt: skip
    lines, figures = describe(animals.rates, results)
    share_lines, share_figures = describe_shares(shares, results)
    lines, figures = lines + share_lines, figures + share_figures
    if not any(step.marks_only for step in animals.cycle.steps):
        lines.append(
            "The model has no tag loss, so an animal that loses its tags counts as dead, and survival is too low "
            "by that much."
        )
    if not config.fidelity and not config.recovery:
        lines.append("Permanent emigration from the study also counts as death.")
    details = [resighting_figure(animals.panel(results))]
    details += _population_figures(population, data, results) if population else []
    collapsed = "count_sd" in results and results["count_sd"]["status"].item() == "at_bound"
    warning = "count_sd is at a bound. If the rates can fit the counts exactly, intervals are too narrow: fix it."
    return Findings(two_chapters(lines, figures, details), [warning] * collapsed)
