"""What an integrated fit shows."""

import numpy as np

from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, by_year, number, points, table
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Model, Values
from penguin_ipm.kinds.integrated import evidence
from penguin_ipm.kinds.integrated.diagram import life_cycle_figure
from penguin_ipm.kinds.integrated.whole import Integrated
from penguin_ipm.parts.in_states.cohorts import describe_shares
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.likelihoods.census_counts import series_names
from penguin_ipm.parts.marked.findings import describe, rate_findings, rate_in_words, rate_table
from penguin_ipm.study.results import Results
from penguin_ipm.study.study import Findings

MOST_PANELS = 12
SMALL_STAGE = 5
REPLICATES = 60


def _panels(census: Census, results: Results, name: str, titles: list[str], unit: str) -> list[Panel]:
    """One for each of a quantity's series by year."""
    n = len(results[name]) // len(titles)
    return [
        by_year(results.trend(name, census.years[:n], at=slice(i * n, (i + 1) * n)), unit, title)
        for i, title in enumerate(titles[:MOST_PANELS])
    ]


def _count_figure(census: Census, model: Model, results: Results) -> Figure:
    panels = _panels(census, results, "counted", series_names(census), "Count")
    for panel, observed in zip(panels, model.data["counts"].values.T if "counts" in model.data else ()):
        panel.layers.append(points(census.years, observed, "Observed"))
    scale = "" if "counts" in model.data else "There are no counts, so the scale is arbitrary."
    return Figure(name="counted", title="The population and its counts", caption=scale, panels=panels)


def _population_figures(census: Census, results: Results) -> list[Figure]:
    growth = _panels(census, results, "growth", census.groups, "Next year over this year")
    for panel in growth:
        panel.layers, panel.y_range = [Layer(mark="hline", y=[1]), *panel.layers], (None, None)
    stages = _panels(census, results, "numbers", census.labels(census.stages), "Females")
    more = f"The first {MOST_PANELS} stages are drawn." * (census.stages.size > MOST_PANELS)
    return [
        Figure(name="growth", title="Growth", panels=growth),
        Figure(name="numbers", title="Females by stage", caption=more, panels=stages),
    ]


def _data_figure(whole: Integrated, model: Model, p: Values) -> Figure:
    sets, rng, panels = whole.data_sets, np.random.default_rng(0), []
    simulated = [sets.series(sets.new_data(rng, p, model.data)) for _ in range(REPLICATES)]
    for name, observed in list(sets.series(model.data).items())[: 2 * MOST_PANELS]:
        years = observed.dropna().index
        low, high = np.quantile([own[name][years] for own in simulated], [0.05, 0.95], axis=0)
        band = Layer(mark="band", x=years, low=low, high=high, label="90% of replicates", colour=1)
        unit = "Young a brood" if name.startswith("productivity") else "Animals"
        panels.append(
            by_year([band, points(years, observed[years], "Observed")], unit, name.capitalize()[0] + name[1:])
        )
    caption = "Replicates are simulated at the estimates. `diagnose RUN predictive` tests each series."
    return Figure(name="data", title="Each data set against the fit", caption=caption, panels=panels)


def _trend(census: Census, model: Model, results: Results) -> list[str]:
    name, (first, last) = "total" if "total" in results else "counted", census.years[[0, -1]]
    lines = [
        f"The counted population went from {number(results[name]['middle'].iloc[0])} in {first} to "
        f"{results.in_words(name, results[name].index[-1])} in {last}."
    ] * ("counts" in model.data)
    return lines + rate_findings("mean_growth", "Its yearly growth factor, on average", results)


def _warnings(census: Census, model: Model, results: Results) -> list[str]:
    warnings = []
    typical = np.median(results["numbers"]["middle"].to_numpy().reshape(census.stages.size, -1), axis=1)
    if census.is_noisy and (small := np.array(census.labels(census.stages))[typical < SMALL_STAGE].tolist()):
        warnings.append(
            f"These stages hold under {SMALL_STAGE} females in most years: {listing(small)}. Demographic noise is "
            "approximated by a log-normal, which is rough for so few and cannot be zero. Merge ages with a lower "
            "age.plus, or check the intervals with `diagnose RUN self_test`."
        )
    if "count_sd" in results and (results["count_sd"]["status"] == "at_bound").any():
        remedy = "The findings and posterior.csv are not affected" if results.draws else "Use nuts, or fix it"
        warnings.append(
            f"count_sd is at a bound in estimates.csv, so its intervals for sizes are too narrow. {remedy}."
        )
    if "initial_numbers" in results and (results["initial_numbers"]["status"] == "not_identified").any():
        warnings.append(
            "The counts cannot tell how the first year's females were shared among the stages. That matters little "
            "to the rest. `population.initial: stable` settles it."
        )
    for p in (p for p in model.parameters if p.name.startswith("initial_") and not p.is_fixed.all()):
        if np.any(results[p.name]["middle"].to_numpy() > p.lower + 0.9 * (p.upper - p.lower)):
            warnings.append(f"{p.name} is near its upper bound. Unless that is meant, raise its `bounds`.")
    return warnings


def findings(whole: Integrated, model: Model, results: Results) -> Findings:
    census, rates = whole.census, whole.rates
    p = {
        own.name: results[own.name]["middle"].fillna(results[own.name]["estimate"]).to_numpy().reshape(own.shape)
        for own in model.parameters
    }
    informed = evidence.evidence_table(whole.means, evidence.rows_observed(whole.animals, whole.broods), results)
    inferred, (rate_lines, figures) = evidence.in_words(informed, results), describe(rates, results)
    means = [
        line for name, own in whole.means.quantities.items() for line in rate_findings(name, own.description, results)
    ]
    steady = [
        line for name in rates.shown if name not in whole.means.series for line in rate_in_words(rates, name, results)
    ]
    for figure in figures:
        if (
            informed["informed_by"][informed["parameter"] == whole.means.name_of(figure.name)] == evidence.INFERRED
        ).any():
            figure.caption += f" Some or all of these values are {evidence.INFERRED}."
    share_lines, share_figures = describe_shares(whole.shares, results)
    chapters = [
        Chapter(
            name="findings",
            title="Findings",
            findings=[*_trend(census, model, results), *means, *steady, *inferred],
            figures=[_count_figure(census, model, results), life_cycle_figure(census, p, model.data)],
        ),
        Chapter(
            name="rates",
            title="The rates by year",
            findings=[*(line for line in rate_lines if line not in steady), *share_lines],
            figures=[*figures, *share_figures],
            tables=[
                table(
                    "The data behind each rate",
                    informed,
                    "Overlap is the share of a posterior that its prior has too.",
                    2,
                )
            ],
        ),
        Chapter(
            name="fit",
            title="The fit in detail",
            figures=[_data_figure(whole, model, p), *_population_figures(census, results)],
        ),
    ]
    return Findings(chapters, _warnings(census, model, results), files=rate_table(rates) | {"evidence.csv": informed})
