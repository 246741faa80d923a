"""From a multistate config to its cycle, its data and its study."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.models import overdispersion
from penguin_ipm.models.formulas.config import RateConfig
from penguin_ipm.models.formulas.expressions import Expression
from penguin_ipm.models.marked.pools import pool
from penguin_ipm.models.marked.rates import Product
from penguin_ipm.models.multistate import steps
from penguin_ipm.models.multistate.config import MultistateConfig, Process
from penguin_ipm.models.multistate.cycle import Cycle
from penguin_ipm.models.multistate.likelihood import Multistate
from penguin_ipm.models.multistate.population import Population
from penguin_ipm.models.multistate.states import Codes, States, readings
from penguin_ipm.models.multistate.study import multistate_study
from penguin_ipm.models.study import Study
from penguin_ipm.readers import yearly
from penguin_ipm.readers.encounters import Coding, Encounters, EncounterSource, read_encounters


def _step(process: Process, states: States) -> steps.Step:
    arguments = (process.name, process.name.replace("_", " ").capitalize(), process, states, process.factor)
    levels = states.factors[process.factor]
    if process.change:
        return steps.change(*arguments, process.from_, process.to or "", process.otherwise)
    if process.move:
        return steps.move(*arguments, np.ones((len(levels),) * 2, dtype=bool))
    counts = np.array(levels, dtype=int)
    return replace(
        steps.move(*arguments, counts[:, None] >= counts) if process.dependent else steps.lose(*arguments),
        marks_only=True,
    )


def make_cycle(config: MultistateConfig) -> Cycle:
    states = States(config.states | ({"present": ["here", "away"]} if config.fidelity else {}))
    tagged = {step.lose for step in config.steps if isinstance(step, Process) and step.lose}
    survival = "Survival" if tagged else "Survival, confounded with tag loss"
    made, arrival = [], False
    for step in config.steps:
        arrival |= step == "age"
        if step == "survive":
            made.append(steps.survive(config.survival, survival, states, arrival=arrival))
        elif isinstance(step, Process):
            made.append(replace(_step(step, states), arrival=arrival))
    if config.fidelity:
        made.append(
            steps.change("fidelity", "Fidelity", config.fidelity, states, "present", ["here"], "here", "away", 0.9)
        )
    by_factor = [
        readings(factor, levels, config.observations.get(factor), counts_tags=factor in tagged)
        for factor, levels in config.states.items()
    ]
    if np.prod([float(len(own.texts)) for own in by_factor]) > 50 * limits.STATES:
        raise InputError("states: the factors and their readings make too many codes. Use fewer.")
    codes, classified = Codes.every(states, by_factor), [own.factor for own in by_factor if own.choice]
    for factor in set(config.classification) - set(classified):
        raise InputError(
            f"classification: no level of '{factor}' has several readings under `observations`. Remove it."
        )
    classification = {f: config.classification.get(f) or RateConfig(formula=f"~ 0 + {f}:reading") for f in classified}
    visible = codes.visible & states.having({"present": "here"} if config.fidelity else {})
    return Cycle(states, codes, made, config.resighting, visible, config.recovery, classification)


def read_yearly(source: EncounterSource, coding: Coding) -> Encounters:
    """Animals can be found dead after the last occasion, so recoveries add an interval with no survey at its end."""
    encounters = read_encounters(source, coding).yearly()
    if coding.recoveries and not np.any(encounters.recovered >= 0):
        raise InputError(
            f"{source.file} has no dead recoveries. Remove `recovery`, or for live–dead histories add `layout: ldld`."
        )
    return (
        encounters.on_occasions(np.append(encounters.times, encounters.times[-1] + 1))
        if coding.recoveries
        else encounters
    )


def first_states(encounters: Encounters, codes: Codes, marked_as: Mapping[str, str]) -> np.ndarray:
    """Each history's state at marking. `marked_as` settles a factor that the first code leaves open."""
    states, first = codes.states, encounters.codes[np.arange(len(encounters.count)), encounters.first] - 1
    possible = codes.stands_for
    for factor, level in marked_as.items():
        narrowed = possible & states.having({factor: level})
        possible = np.where(narrowed.any(axis=1, keepdims=True), narrowed, possible)
    for history in np.flatnonzero(possible.sum(axis=1)[first] != 1)[:1]:
        open_ = [factor for factor in states.factors if len(set(states.level(factor)[possible[first[history]]])) > 1]
        raise InputError(
            f"{encounters.place(history)}: the first code, '{codes.texts[first[history]]}', leaves "
            f"{listing(open_)} open. "
            f"Give the state at marking, as `marked_as: {{{listing(open_[:1])}: LEVEL}}`, or correct the record."
        )
    return np.asarray(possible.argmax(axis=1)[first])


def _add_phantoms(config: MultistateConfig, encounters: Encounters) -> tuple[Encounters, np.ndarray]:
    """For each animal marked at age 0, d/(1 − d) more that are never seen, where d died before marking."""
    assert config.data.phantoms
    given = yearly.read_proportions(config.data.phantoms)
    yearly.note_other_years(given, encounters.times, config.data.phantoms)
    died = given.reindex(encounters.times).fillna(0.0).to_numpy()
    age = pool(encounters, config, ["age"])
    for warning in age.warnings:
        raise InputError(f"data.phantoms needs every animal's age at marking, but {warning} Fill in their ages.")
    young = age.age[age.of, 0] + encounters.times[encounters.first] - encounters.times[0] == 0
    real = np.flatnonzero(young & (died[encounters.first] > 0))
    if not len(real):
        account.warn("data.phantoms changes nothing in this fit, since no animal was marked at age 0 in its years.")
    both = encounters.take(np.append(np.arange(len(young)), real))
    added, first = slice(len(young), None), encounters.first[real]
    both.codes[added] *= np.arange(len(died)) == first[:, None]
    both.count[added] *= died[first] / (1 - died[first])
    both.released[added], both.recovered[added] = True, -1
    return both.noting("Phantoms added for young that died before marking", round(both.count[added].sum())), died


def _survival_between(model: Multistate, name: str, ages: tuple[int, int]) -> Product:
    """Follow each cohort in the state in which it was marked, multiplying its survival at those ages."""
    rate, pools = model.rates["survival"], model.pools
    pool_, first, state = np.nonzero(model.marked[:, :-1])
    intervals = (first + ages[0] - pools.age[pool_, first]).astype(int)[:, None] + np.arange(ages[1] - ages[0])
    inside = (intervals >= first[:, None]).all(axis=1) & (intervals < pools.active.shape[1]).all(axis=1)
    rows = rate.index[pool_[inside, None], intervals[inside], state[inside, None]]
    labels = pd.DataFrame({"cohort": [f"{year:g}" for year in pools.cohort[pool_[inside], 0]]})
    if not rows.size or rows.max() >= rate.rows.fitted or rate.rows.size > rate.rows.fitted:
        raise InputError(
            f"products.{name}: no cohort is followed from age {ages[0]} to {ages[1]} with an estimated "
            "survival. Change the ages."
        )
    for column in rate.labels.columns.difference(["time", "age", "new", "since_marking", "cohort"]):
        labels.insert(0, column, rate.labels[column].to_numpy()[rows[:, 0]])
    ages_at_marking = pools.age[pool_, first][inside]
    if np.ptp(ages_at_marking) > 0:  # one year's marks are then of several years' births
        labels.insert(0, "age_at_marking", [f"{age:g}" for age in ages_at_marking])
    labels = labels.drop_duplicates()
    factors = [("survival", column) for column in rows[labels.index].T]
    return Product(f"{rate.description} from age {ages[0]} to {ages[1]}", labels.reset_index(drop=True), factors)


def build(config: MultistateConfig) -> Study:
    cycle = make_cycle(config)
    if config.transition and len(config.steps) == 1:
        account.warn("transition changes nothing in this fit, since there is only one state.")
    parts = tuple((own.factor, tuple(own.texts)) for own in cycle.codes.by_factor)
    encounters = read_yearly(
        config.data.encounters, Coding(cycle.codes.texts, recoveries=bool(config.recovery), factors=parts)
    )
    c_hat, phantoms = overdispersion.resolve(config.c_hat, encounters), None
    real = encounters
    if config.data.phantoms:
        encounters, phantoms = _add_phantoms(config, encounters)
    names = [
        *cycle.variables,
        *(
            name
            for s in config.by_cohort.values()
            for text in (s.share, s.among)
            for name in Expression(text).variables
        ),
    ]
    names += ["cohort"] * bool(config.by_cohort) + ["age"] * bool(config.products or config.population)
    names += [config.population.by] if config.population and config.population.by else []
    pools = replace(pool(encounters, config, names, also=cycle.own_names), as_read=real)
    start = first_states(
        pools.encounters, cycle.codes, config.marked_as | ({"present": "here"} if config.fidelity else {})
    )
    last = encounters.times[-1] - bool(config.recovery)
    model = Multistate(
        config, cycle, pools, start, c_hat, Population(config, cycle.states, pools, last) if config.population else None
    )
    for name, ages in config.products.items():
        model.rates.add(name, _survival_between(model, name, ages))
    notes = [
        "The model has no tag loss, so an animal that loses its tags counts as dead, and survival is too low "
        "by that much."
    ]
    notes *= not any(step.marks_only for step in cycle.steps)
    notes += ["Permanent emigration from the study also counts as death."] * (
        not config.fidelity and not config.recovery
    )
    return multistate_study(model, "multistate", notes, config.by_cohort, phantoms)
