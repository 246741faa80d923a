"""Marked animals in hidden states, and the population that they stand for with its own data."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.inference.aids import Cells, SamplingPrior
from penguin_ipm.kinds.multistate.config import MultistateConfig
from penguin_ipm.kinds.multistate.findings import findings
from penguin_ipm.kinds.multistate.future import PopulationFuture
from penguin_ipm.parts.assembly import marked_model, marked_study
from penguin_ipm.parts.in_states.cohorts import CohortShare, share_variables, survival_between
from penguin_ipm.parts.in_states.cycle import make_cycle
from penguin_ipm.parts.in_states.marking import add_phantoms, first_states
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.life_cycle.future import Projection
from penguin_ipm.parts.life_cycle.population import Population, groups_of
from penguin_ipm.parts.likelihoods.counts import read_by_group, years_counted
from penguin_ipm.parts.likelihoods.hidden_states import HiddenStates, read_yearly
from penguin_ipm.parts.likelihoods.yearly import OfPopulation, population_types
from penguin_ipm.parts.marked.pools import Pools, pool
from penguin_ipm.readers.encounters.config import Coding
from penguin_ipm.study.study import Study


def _read_pools(config: MultistateConfig, cycle: Cycle) -> tuple[Pools, np.ndarray | None]:
    """The animals, and each occasion's share of phantoms."""
    parts = tuple((own.factor, tuple(own.texts)) for own in cycle.codes.by_factor)
    coding = Coding(cycle.codes.texts, recoveries=bool(config.recovery), factors=parts)
    real = read_yearly(config.data.encounters, coding)
    encounters, phantoms = add_phantoms(config, real) if config.data.phantoms else (real, None)
    names = [
        *cycle.variables,
        *share_variables(config.by_cohort),
        *["age"] * bool(config.products or config.population),
    ]
    names += [config.population.by] if config.population and config.population.by else []
    return replace(pool(encounters, config, names, also=cycle.own_names), as_read=real), phantoms


def _population(config: MultistateConfig, cycle: Cycle, pools: Pools) -> Population | None:
    if not config.population:
        return None
    counts = read_by_group(config.data.counts, groups_of(config.population, pools)) if config.data.counts else []
    return Population(config.population, cycle, pools, min(years_counted(counts), default=0))


def _with_shares(model: Model, animals: HiddenStates, shares: Mapping[str, CohortShare]) -> Model:
    def derived(p: Values, data: Data) -> Values:
        found, alive = animals.derived(p, data), animals.alive(animals.expect(p, data))[0]
        resighted = {"resighted": found.pop("resighted")}
        return found | {name: share(alive) for name, share in shares.items()} | resighted

    quantities = {**model.quantities, **{name: share.quantity for name, share in shares.items()}}
    return replace(model, derived=derived, quantities=quantities) if shares else model


def _with_population(model: Model, animals: HiddenStates, population: Population, sets: list[OfPopulation]) -> Model:
    def expected(p: Values, data: Data) -> list[tuple[OfPopulation, Any]]:
        numbers = population.numbers(p, data)
        return [(own, own.given(p, numbers)) for own in sets]

    def terms(p: Values, data: Data) -> Values:
        return animals.terms(p, data) | {own.name: own.term(found, data) for own, found in expected(p, data)}

    def cells(p: Values, data: Data) -> Array:
        parts = [part for own, found in expected(p, data) for part in own.cells(found, data)]
        return jnp.concatenate([animals.cells(p, data), *map(jnp.ravel, parts)])

    def derived(p: Values, data: Data) -> Values:
        assert model.derived
        return {**model.derived(p, data), **population.derived(p, data)}

    data = model.data | population.data | {own.name: own.data[own.name] for own in sets}
    quantities, aids = {**model.quantities, **population.quantities}, [Cells(cells), model.aid(SamplingPrior)]
    return replace(model, terms=terms, data=data, derived=derived, quantities=quantities, aids=aids)


def build(config: MultistateConfig) -> Study:
    cycle = make_cycle(config)
    if config.transition and len(config.steps) == 1:
        account.warn("transition changes nothing in this fit, since there is only one state.")
    pools, phantoms = _read_pools(config, cycle)
    marked_as = config.marked_as | ({"present": "here"} if config.fidelity else {})
    start, population = first_states(pools.encounters, cycle.codes, marked_as), _population(config, cycle, pools)
    animals = HiddenStates.with_own_rates(config, cycle, pools, start, population)
    animals.phantoms = phantoms
    for name, ages in config.products.items():
        animals.rates.add(name, survival_between(animals, name, ages))
    shares = {name: CohortShare(animals, name, share) for name, share in config.by_cohort.items()}
    if not population:
        model = _with_shares(marked_model("multistate", animals), animals, shares)
        return marked_study(model, animals, partial(findings, config, animals, shares, None, model.data))

    sources = [(own, getattr(config.data, key)) for key, own in population_types().items()]
    sets = [own(source, population) for own, source in sources if source]
    log_count = next((own.log_count for own in sets if own.log_count is not None), None)
    parameters = [*population.parameters(log_count, has_data=bool(sets)), *(p for own in sets for p in own.parameters)]
    model = _with_shares(marked_model("multistate", animals, parameters), animals, shares)
    model = _with_population(model, animals, population, sets)
    study = marked_study(model, animals, partial(findings, config, animals, shares, population, model.data), sets)
    fitted_to = " and ".join(own.name for own in sets) or "no counts"
    lines = [
        *study.evidence.overview,
        f"Population: {population.years[0]}–{population.years[-1]}, fitted to {fitted_to}.",
    ]
    weights = (*study.evidence.weights, population.options.aside("composition_size"))
    return replace(
        study,
        evidence=study.evidence._replace(overview=lines, weights=weights, likelihood_weights=weights),
        abilities=[*study.abilities, Projection(partial(PopulationFuture, population, model))],
    )
