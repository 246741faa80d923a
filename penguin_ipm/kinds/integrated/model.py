"""Any species, from counts, marked animals and productivity."""

from functools import partial

import numpy as np

from penguin_ipm.config.years import group_label
from penguin_ipm.core import account
from penguin_ipm.core.display import Table
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Data
from penguin_ipm.kinds.integrated import evidence
from penguin_ipm.kinds.integrated.animals import Animals
from penguin_ipm.kinds.integrated.config import IntegratedConfig
from penguin_ipm.kinds.integrated.findings import findings
from penguin_ipm.kinds.integrated.future import CensusFuture, FreshPopulation
from penguin_ipm.kinds.integrated.whole import Integrated
from penguin_ipm.parts.assembly import warn_of_animals
from penguin_ipm.parts.life_cycle.future import Projection
from penguin_ipm.parts.marked import overdispersion, summary
from penguin_ipm.study.abilities import FreshEffects, LeavingOut, OtherPriors
from penguin_ipm.study.study import Evidence, Study


def _about_animals(config: IntegratedConfig, own: Animals) -> tuple[list[str], list[Table]]:
    pools = own.read.pools
    read, ages = pools.encounters, ""
    warn_of_animals(config, pools, own.name)
    if np.isfinite(pools.plus):
        at_marking = pools.age[pools.of, 0] + read.times[read.first] - read.times[0]
        ages = f" Ages at marking: {listing(f'{age:g}' for age in np.unique(at_marking))}."
    if not own.is_live:
        return [summary.recoveries_overview(read) + ages], [summary.recoveries_table(read)]
    c_hat = overdispersion.in_words(config.c_hat, float(own.inner.data["c_hat"]))
    return [summary.overview(read) + ages, *c_hat], summary.tables(read)


def _evidence(config: IntegratedConfig, whole: Integrated) -> Evidence:
    census = whole.census
    tables: list[Table] = []
    lines = [
        f"Population: {census.years[0]}–{census.years[-1]}, in the stages {listing(census.labels(census.stages))}."
    ]
    for own in whole.yearly:
        observed = own.data[own.name].weight.reshape(len(own.years), -1).any(axis=1)
        lines.append(f"{own.name.replace('_', ' ').capitalize()} in {group_label(own.years[observed])}.")
    if (broods := whole.inputs.broods) is not None:
        n, young = broods["broods"].sum(), broods["young"].sum()
        lines.append(f"There are {n:,.0f} broods, with a mean of {young / n:.3g} young.")
    for animals in whole.animals:
        about = _about_animals(config, animals)
        lines, tables = lines + about[0], tables + about[1]
    weights = (
        *((float(own.inner.data["c_hat"]), own.inner.encounters.alphabet) for own in whole.animals),
        whole.broods.c_hat if whole.broods else None,
        config.population.aside("composition_size"),
    )
    notes = [note for rate in whole.rates.by_name.values() if rate.active.any() for note in rate.notes]
    return Evidence([*lines, *notes], tables, whole.data_sets.observed, weights, weights)


def _without(data: Data, name: str) -> Data:
    return data | {"weights": data["weights"] | {name: np.array(0.0)}}


def build(config: IntegratedConfig) -> Study:
    whole = Integrated(config)
    model, census, live = whole.model(), whole.census, [own.read.pools.as_read for own in whole.animals if own.is_live]
    if not live and config.is_changed("c_hat"):
        account.warn("c_hat changes nothing in this fit: it applies only to data.encounters.")
    compared = [
        "mean_growth",
        *(whole.means.name_of(name) for name in whole.rates.shown if name in model.data["population_index"]),
    ]
    abilities = [
        whole.data_sets,
        whole.rates,
        *live,
        FreshEffects(FreshPopulation(census).draw),
        OtherPriors(evidence.priors(whole.means)),
        LeavingOut([own.name for own in whole.data_sets.sets], _without, compared),
        Projection(partial(CensusFuture, census, model, has_priors=config.inference.method == "nuts")),
    ]
    return Study(model, _evidence(config, whole), partial(findings, whole, model), abilities)
