"""A multistate model as a study: what it reports, and its figures."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.display import Chapter, Figure, Layer, Panel
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Data, Hooks, Model, Quantity, Values
from penguin_ipm.models.formulas.expressions import Expression
from penguin_ipm.models.formulas.rate import about
from penguin_ipm.models.formulas.review import check_condition
from penguin_ipm.models.formulas.rows import where
from penguin_ipm.models.marked import present
from penguin_ipm.models.marked.study import marked_study
from penguin_ipm.models.multistate.config import Share
from penguin_ipm.models.multistate.future import MultistateFuture
from penguin_ipm.models.multistate.likelihood import Multistate
from penguin_ipm.models.multistate.simulation import Simulator
from penguin_ipm.models.results import Results
from penguin_ipm.models.schema import apply_settings
from penguin_ipm.models.study import Study, from_key


class CohortShare:
    """A proportion of each cohort's expected survivors. The masks are [interval, pool, state]."""

    def __init__(self, model: Multistate, name: str, share: Share) -> None:
        lookup, pools = model.cycle.lookup(model.pools, arrival=True), model.pools
        with about(f"by_cohort.{name}"):
            for text in (share.share, share.among):
                check_condition(f"by_cohort.{name}", Expression(text))
            among = where(
                Expression(share.among), lookup, np.repeat(pools.active[..., None], model.cycle.states.size, axis=2)
            )
            self.among, self.chosen = among.swapaxes(0, 1), where(Expression(share.share), lookup, among).swapaxes(0, 1)
        reached = np.concatenate([model.reach[:, 1:], model.reach[:, -1:]], axis=1)
        self.cohorts = np.unique(pools.cohort[(among & reached).any(axis=(1, 2)), 0])
        if not len(self.cohorts):
            raise InputError(f"by_cohort.{name}: no animal can meet '{share.among}'. Check the condition.")
        self.members = 1.0 * (self.cohorts[:, None] == pools.cohort[:, 0])
        self.quantity = Quantity(
            [f"{year:g}" for year in self.cohorts],
            "logit",
            f"The share with {share.share} among those with {share.among}",
        )

    def __call__(self, alive: jnp.ndarray) -> jnp.ndarray:
        part, whole = (self.members @ jnp.sum(alive * mask, axis=(0, 2)) for mask in (self.chosen, self.among))
        return part / whole


def _derived(model: Multistate, shares: Mapping[str, CohortShare], p: Values, data: Data) -> Values:
    alive, seen = model.alive(model.year(p, data))
    found = model.rates.derived(p, data) | {name: share(alive) for name, share in shares.items()}
    found["resighted"] = jnp.sum(seen, axis=(1, 2))
    return found | (model.population.derived(p, model.numbers(p, data)) if model.population else {})


def _population_figures(model: Multistate, results: Results) -> list[Figure]:
    if not (population := model.population):
        return []
    years, ages, counts, bubbles = population.years, population.ages, [], []
    observed = (
        model.data["counts"].values if "counts" in model.data else np.full((len(years), len(population.groups)), np.nan)
    )
    numbers = results.value("numbers").reshape(len(population.groups), -1)
    for i, group in enumerate(population.groups):
        layers = results.trend("counted", years, at=slice(i * len(years), (i + 1) * len(years)))
        layers += [Layer(mark="points", x=years, y=observed[:, i], label="Observed")] * ("counts" in model.data)
        counts.append(Panel(title=group, x_label="Year", y_label="Count", layers=layers, y_range=(0, None)))
        layer = Layer(
            mark="bubbles", x=np.repeat(years, len(ages)), y=np.tile(ages, len(years)), size=numbers[i], colour=1
        )
        bubbles.append(
            Panel(title=group, x_label="Year", y_label=f"Age ({ages[-1]} is {ages[-1]} and over)", layers=[layer])
        )
    caption = f"Area is in proportion to number; the largest is {np.nanmax(numbers):,.0f}."
    scale = "" if "counts" in model.data else "There are no counts, so the scale is arbitrary."
    return [
        Figure(name="counted", title="The population and its counts", caption=scale, panels=counts),
        Figure(name="numbers", title="Females by age and year", caption=caption, panels=bubbles),
    ]


def _chapters(
    model: Multistate, simulator: Simulator, shares: Mapping[str, CohortShare], notes: list[str], results: Results
) -> list[Chapter]:
    findings, figures = present.describe(model.rates, results)
    for name, share in shares.items():
        title = name.replace("_", " ").capitalize()
        findings += present.rate_findings(name, f"{title}, by cohort", results)
        panel = Panel(
            x_label="Cohort",
            y_label="Proportion",
            layers=results.intervals(results[name], share.cohorts),
            y_range=(0, 1.02),
        )
        figures.append(Figure(name=name, title=title, caption=f"{share.quantity.description}.", panels=[panel]))
    seen = simulator.observe(model.data)["resightings"]
    fits = [
        present.resighting_figure(seen.index, seen, results.value("resighted")),
        *_population_figures(model, results),
    ]
    return [
        Chapter(name="findings", title="Findings", findings=[*findings, *notes], figures=figures),
        Chapter(name="fit", title="The fit in detail", figures=fits),
    ]


def _review(results: Results) -> list[str]:
    collapsed = "count_sd" in results and results["count_sd"]["status"].item() == "at_bound"
    return [
        "count_sd is at a bound. If the rates can fit the counts exactly, intervals are too narrow: fix it."
    ] * collapsed


def multistate_study(
    model: Multistate,
    name: str,
    notes: list[str],
    by_cohort: Mapping[str, Share] | None = None,
    phantoms: np.ndarray | None = None,
) -> Study:
    """`notes` join the findings."""
    population, simulator, encounters = model.population, Simulator(model, phantoms), model.encounters
    shares = {key: CohortShare(model, key, share) for key, share in (by_cohort or {}).items()}
    quantities = model.rates.quantities | {key: share.quantity for key, share in shares.items()}
    quantities |= {"resighted": Quantity(encounters.labels[1:], "log", "Expected resightings")}
    headline = ["survival", "resighting", *(["counted"] if population else [])]
    built = Model(
        apply_settings(
            [*model.rates.parameters, *(population.parameters if population else [])], model.config.parameters
        ),
        model.terms,
        model.data,
        derived=partial(_derived, model, shares),
        simulate=from_key(simulator.simulate),
        peel=model.peel,
        years=encounters.times[: -1 if model.cycle.recovery else None].tolist(),
        name=name,
        quantities=quantities | (population.quantities if population else {}),
        hooks=model.rates.hooks(Hooks(cells=model.cells, observe=simulator.observe, headline=headline)),
    )
    study = marked_study(
        built,
        model.config,
        model.pools,
        model.rates,
        partial(_chapters, model, simulator, shares, notes),
        simulator.files,
    )
    study = replace(study, observations=model.observations)
    if not population:
        return study
    study = replace(study, future=partial(MultistateFuture, model))
    observed = {"counts": model.data["counts"].values} if "counts" in model.data else {}
    observed |= {"age_composition": model.data["ages"]} if "ages" in model.data else {}
    axes = [("year", population.years), ("group", population.groups), ("age", population.ages)]
    return replace(
        study,
        overview=[
            *study.overview,
            f"Population: {population.years[0]}–{population.years[-1]}, fitted to "
            f"{' and '.join(observed) or 'no counts'}.",
        ],
        warnings=[*study.warnings, *population.warnings],
        review=_review,
        observed=study.observed | observed,
        axes=study.axes | {key: axes[: values.ndim] for key, values in observed.items()},
        weighting=(*study.weighting, population.options.aside("composition_size")),
    )
