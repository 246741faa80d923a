"""What the futures of populations whose rates are formulas share."""

import numpy as np
import pandas as pd

from penguin_ipm.core.model import Model
from penguin_ipm.parts.life_cycle.ages import ByAgeAndState
from penguin_ipm.parts.life_cycle.levers import Lever, Variables
from penguin_ipm.parts.marked.rates import RateSet
from penguin_ipm.parts.rates.rate import Rate
from penguin_ipm.parts.rates.rows import Variable, distinct


def cell_variables(population: ByAgeAndState) -> dict[str, Variable]:
    """For cells [pool group, age, state]."""
    found, by, groups = population.states.variables(), population.options.by, population.pool_groups
    if by:
        site = found.get(by) or Variable(np.arange(len(groups))[:, None, None], np.array(groups, dtype=object))
        found = {by: site} | found
    return found | {"age": Variable(population.ages[:, None], 1.0 * population.ages)}


def lever_of(rate: Rate, rows: np.ndarray, variables: Variables) -> Lever:
    """`rows` are the rate's in each cell, with a leading axis of intervals."""
    value, history, staying = rate.stand_in[rows], list(rows), None
    is_free = ((value > 0) & ((value < 1) | (rate.scale == "log"))).any(axis=0)
    if choice := rate.choice:
        outcome = np.arange(len(choice.levels))
        variables = {name: own._replace(codes=own.codes[..., None]) for name, own in variables.items()}
        staying = np.broadcast_to(variables[choice.origin].codes == outcome, is_free.shape)
        variables[choice.outcome] = Variable(outcome, np.array(choice.levels, dtype=object))
        is_free, history = is_free & ~staying, [own[..., None] * len(outcome) + outcome for own in rows]
    classes = np.full(is_free.shape, -1)
    classes[is_free] = distinct([own[is_free] for own in history], int(is_free.sum()))[0]
    order = pd.factorize(classes[is_free])[0]
    classes[is_free] = order
    return Lever(classes, variables, rate.scale == "logit", staying)


def levers_of(population: ByAgeAndState, rates: RateSet, model: Model) -> dict[str, Lever]:
    variables, index = cell_variables(population), model.data["population_index"]
    return {name: lever_of(rates[name], rows, variables) for name, rows in index.items()}


def identified_intervals(rates: RateSet, model: Model, estimates: pd.DataFrame) -> np.ndarray:
    doubtful = []
    for name, index in model.data["population_index"].items():
        unknown = (estimates["status"][estimates["parameter"] == name] == "not_identified").to_numpy()
        doubtful.append(np.isin(index, rates[name].reported_rows[unknown]).reshape(len(index), -1).any(axis=1))
    return np.flatnonzero(~np.any(doubtful, axis=0))


NOT_IDENTIFIED = "Every year has a rate that is not identified, so none can be projected. Simplify the model."
