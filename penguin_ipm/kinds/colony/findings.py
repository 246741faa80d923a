"""The colony model's findings, figures and warnings."""

from collections.abc import Mapping

import numpy as np

from penguin_ipm.core.display import Figure, Layer, Panel, by_year, line, number, points, residual_panel
from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.kinds.colony.equations import FITTED, PREY_LEVELS
from penguin_ipm.kinds.colony.inputs import ColonyInputs
from penguin_ipm.parts.likelihoods.counts import TITLES, ColonyCounts
from penguin_ipm.parts.likelihoods.transients import WithTransients
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings, two_chapters

_PREY = "Prey, relative to its maximum"
TOO_NARROW = (
    "In simulation, the intervals of the paper's method were too narrow. For advice, use `formulation: calibrated` "
    "with `inference.variances: sample`."
)


def _warnings(config: ColonyConfig, inputs: ColonyInputs, results: Results) -> list[str]:
    warnings, spread = [], results["sigma_tilde"].iloc[0]
    collapsed = spread["status"] == "at_bound" and not spread["low"] < spread["high"]
    if collapsed and spread["estimate"] < 0.01 and inputs.encounters is None:
        warnings.append(
            "Counts alone cannot estimate sigma_tilde (σ̃): it has gone to its lower bound, so the intervals for "
            "mortality and survival are too narrow. Add encounters, fix the prey curve, or fix sigma_tilde."
        )
    if "mean_breeding_success" in results and not config.calibrated:
        mean = results["mean_breeding_success"]["middle"].to_numpy() / config.breeding.maximum
        if np.any(np.minimum(mean, 1 - mean) * (mean * (1 - mean) / config.breeding.sd**2 - 1) < 1):
            warnings.append(
                "Mean breeding success is so near 0 or its maximum that a shape of its beta distribution is held "
                "at 1, which shifts its mean and spread. This can be a false minimum: fix or bound eta."
            )
    return warnings


def _in_words(config: ColonyConfig, inputs: ColonyInputs, results: Results) -> list[str]:
    survival = results["survival"]["middle"].dropna()
    if survival.empty:
        return []
    worst, best, findings = survival.idxmin(), survival.idxmax(), []
    if config.has_counts:
        name, what = ("moulters", "Moulting adult females") if "moult_counts" in inputs.data else ("nests", "Nests")
        size = results[name]["middle"]
        peak, last = size.idxmax(), size.index[-1]
        fall = f", {1 - size[last] / size[peak]:.0%} below the peak of {number(size[peak])} in {peak}"
        findings.append(f"{what} in {last}: {results.in_words(name, last)}{'' if peak == last else fall}.")
    extremes = (
        f"was lowest in {worst}, at {results.in_words('survival', worst)}, and highest in {best}, "
        f"at {results.in_words('survival', best)}"
    )
    steady = f"hardly varies between years, at {results.in_words('survival', best)}"
    findings.append(f"Adult survival {extremes if np.ptp(survival) > 0.002 else steady}.")
    if config.curve != "constant":
        findings.append(
            f"On the {config.curve.replace('_', ' ')} curve, the yearly mortality rate is "
            f"{results.in_words('mortality_by_prey', '0.5')} with prey at half its maximum, and "
            f"{results.in_words('mortality_by_prey', '0.1')} at a tenth."
        )
    words = f"The spread of mortality about the curve, σ̃, is {results.in_words('sigma_tilde')}."
    if results.draws and np.ptp(results.draws["sigma_tilde"]) > 0:
        words += f" Laplace's estimate is {Results(results.estimates).in_words('sigma_tilde')}."
    return [*findings, words]


def _trend_figures(inputs: ColonyInputs, results: Results) -> list[Figure]:
    years = inputs.years
    layers = results.trend("survival", years)
    if results.draws:
        layers.append(points(years, results.value("survival"), "Best fit"))
    panel = by_year(layers, "Adult survival", top=1)
    figures = [Figure(name="survival", title="Adult survival", caption="Oil deaths are included.", panels=[panel])]
    for series in ("moult_counts", "nest_counts"):
        if series in inputs.data:
            (title, unit), name = TITLES[series], FITTED[series]
            counts = points(years, inputs.data[series].values, "Observed")
            panel = by_year([*results.trend(name, years), counts], unit)
            caption = "The band is for the modelled number; a count also has its own error."
            figures.insert(-1, Figure(name=name, title=title, caption=caption, panels=[panel]))
    return figures


def _mortality_figure(config: ColonyConfig, inputs: ColonyInputs, results: Results) -> Figure:
    years, prey = inputs.years, inputs.data["prey"]
    mortality, on_curve = results.value("mortality"), results.value("mortality_on_curve")
    effects, panels = results.value("mortality_effect"), []
    if config.curve != "constant":
        layers = [*results.trend("mortality_by_prey", PREY_LEVELS), points(prey, mortality, "Years")]
        panels = [
            Panel(
                title="Mortality against prey",
                x_label=_PREY,
                y_label="Mortality rate",
                layers=layers,
                y_range=(0, None),
            ),
            residual_panel(prey, mortality - on_curve, "Residuals about the curve", "Mortality − curve", _PREY),
        ]
    survival, rates = (
        [line(years, curve, "On the curve"), points(years, fitted, "Estimate")]
        for curve, fitted in ((np.exp(-on_curve), results.value("survival")), (on_curve, mortality))
    )
    panels += [
        residual_panel(years, effects, "Mortality effects", "X"),
        residual_panel(years, effects / results.value("mortality_effect_sd"), "Standardised effects", "X over its SD"),
        by_year(survival, "Adult survival", "Survival", top=1),
        by_year(rates, "Mortality rate", "Mortality"),
    ]
    caption = "Points and residuals are at the best fit. Mortality leaves out oil deaths; survival includes them."
    return Figure(name="mortality", title="Mortality and prey", caption=caption, panels=panels)


def _count_figure(counts: Mapping[str, ColonyCounts], years: np.ndarray, results: Results) -> Figure:
    panels = [panel for name, own in counts.items() for panel in own.panels(results.value(FITTED[name]))]
    success, mean = results.value("breeding_success"), results.value("mean_breeding_success")
    layers = [line(years[:-1], mean, "Expected"), points(years[:-1], success, "Estimate")]
    panels += [
        by_year(layers, "Chicks a female", "Breeding success"),
        residual_panel(years[:-1], success - mean, "Breeding success: residuals", "Estimate − expected"),
    ]
    return Figure(name="fits", title="Fits and residuals", caption="At the best fit.", panels=panels)


def _tag_figure(tags: WithTransients, results: Results) -> Figure:
    layers = results.intervals(results["resighting"], tags.encounters.times[1:])
    seen = [tags.panel(results, "Birds", "Birds resighted")] if "resighted" in results else []
    return results.figure("resightings", "Resightings", by_year(layers, "Probability", "Resighting", 1), *seen)


def _short(group: str) -> str:
    """A group of years, short enough to stand under its bar."""
    first, *others = group.split("+")
    return first + " and more" * bool(others)


def _group_figure(results: Results, name: str, title: str, unit: str) -> Figure:
    rows = results[name]
    labels = [_short(label) for label in rows.index]
    layers = results.intervals(rows.assign(low=rows["low"].clip(lower=0)), np.arange(len(rows)))
    figure = results.figure(name, title, Panel(y_label=unit, layers=layers, categories=labels))
    for group in (group for group in rows.index if "+" in group):
        figure.caption += f" “{_short(group)}” is {group.replace('+', ', ')}."
    return figure


def findings(
    config: ColonyConfig, inputs: ColonyInputs, counts: Mapping[str, ColonyCounts], tags: WithTransients | None,
    results: Results,
) -> Findings:  # fmt: skip
    details = []
    if inputs.prey_maximum:
        layers = [Layer(mark=mark, x=inputs.years, y=inputs.data["prey"]) for mark in ("line", "points")]
        right = ("Biomass, in the file's units", inputs.prey_maximum)
        panel = Panel(x_label="Year", y_label=_PREY, layers=layers, y_range=(0, 1.05), right_axis=right)
        details.append(Figure(name="prey", title="Prey", panels=[panel]))
    if config.has_counts:
        details.append(_count_figure(counts, inputs.years, results))
    details.append(_mortality_figure(config, inputs, results))
    if tags:
        details.append(_tag_figure(tags, results))
    if "immigrants" in results:
        details.append(_group_figure(results, "immigrants", "Immigration", "Females a year"))
    if "transient" in results:
        details.append(_group_figure(results, "transient", "Transients", "Extra mortality after marking"))
    chapters = two_chapters(_in_words(config, inputs, results), _trend_figures(inputs, results), details)
    return Findings(chapters, _warnings(config, inputs, results), [] if config.calibrated else [TOO_NARROW])
