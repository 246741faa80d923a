"""One rate of several models, matched by the animals, years and states that its values stand for."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from penguin_ipm.parts.marked.rates import Rates
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rate import Rate
from penguin_ipm.parts.rates.rows import Variable, distinct, find_rows, variable


class Unmatched(Exception):
    """Completes the sentence "... is left out of the average, because ..."."""


def common_animals(models: Sequence[Rates]) -> list[np.ndarray]:
    """For each model, the pool of every kind of animal that any of the models can tell apart."""
    names, keys = sorted({name for model in models for name in model.pools.used}), []
    for model in models:
        encounters = model.pools.encounters
        if lacking := set(names) - set(encounters.variables):
            raise Unmatched(f"one of the files has no {min(lacking)}")
        columns = [encounters.variable(name).reshape(len(encounters.count), -1).astype(str) for name in names]
        keys.append(np.column_stack([encounters.first.astype(str), *columns]))
    if len({key.shape[1] for key in keys}) > 1:
        raise Unmatched("the models read a covariate in different ways")
    joined = np.concatenate(keys)
    kind = distinct([variable(column.astype(object)).codes for column in joined.T], len(joined))[0]
    pools = np.full((len(models), kind.max() + 1), -1)
    for row, model, own in zip(pools, models, np.split(kind, np.cumsum([len(key) for key in keys])[:-1])):
        row[own] = model.pools.of
    if np.any(pools < 0):
        raise Unmatched("the files give the animals different covariates")
    return list(pools)


def _by_animal(rate: Rate, pools: np.ndarray, name: str) -> Variable:
    found = rate.lookup(name)
    return found._replace(codes=np.broadcast_to(found.codes, rate.index.shape)[pools])


def _values(rate: Rate, estimates: pd.DataFrame) -> pd.DataFrame:
    """Estimates by `family` of rows, and by what else labels them. Fixed values have families under zero."""
    extra = [*rate.rows.measured, *([rate.choice.outcome] if rate.choice else [])]
    own = estimates[estimates["parameter"] == rate.name][["estimate", "se", "status"]].reset_index(drop=True)
    own = rate.labels[extra].join(own).assign(family=rate.rows.families[rate.reported_rows])
    if rate.choice:  # a move that is ruled out is not reported
        grid = own[["family", *rate.rows.measured]].drop_duplicates()
        grid = grid.merge(pd.DataFrame({rate.choice.outcome: rate.choice.levels}), how="cross")
        return grid.merge(own, how="left").fillna({"estimate": 0.0, "status": "fixed"})
    constants = rate.design.constants
    fixed = pd.DataFrame({"family": -1 - np.arange(len(constants)), "estimate": constants, "status": "fixed"})
    return pd.concat([own, fixed.merge(own[extra].drop_duplicates(), how="cross") if extra else fixed])


def match(rates: Sequence[Rate], pools: Sequence[np.ndarray], estimates: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A row for each situation that some animal is in: `by NAME` columns, and each model's numbered results."""
    if len({(rate.index.shape[1:], rate.choice and tuple(rate.choice.levels)) for rate in rates}) > 1:
        raise Unmatched("the models have different states")
    variables: dict[str, Variable] = {}
    expressions: list[Expression] = []
    for rate, own in zip(rates, pools):
        expressions += rate.expressions
        for name in {*rate.variables, "time"} - set(rate.rows.measured):
            found = _by_animal(rate, own, name)
            variables[name] = max(variables.get(name, found), found, key=lambda own: len(own.levels))
    names = list(dict.fromkeys(name for rate in rates for name in rate.variables if name in variables))
    if clashing := [n for n in names if variables[n].kind == "measured" or any(n in r.rows.measured for r in rates)]:
        raise Unmatched(
            f"{clashing[0]} is cut into classes in one place, and is a smooth covariate or absent in another"
        )

    occupied = np.all([rate.active[own] for rate, own in zip(rates, pools)], axis=0)
    estimated = np.any([rate.rows.index[own] >= 0 for rate, own in zip(rates, pools)], axis=0)
    rows = find_rows(names, expressions, variables.__getitem__, occupied & estimated)
    cells = rows.index >= 0
    families = [
        np.append(rate.rows.families, -1 - np.arange(len(rate.design.constants)))[rate.index[own][cells]]
        for rate, own in zip(rates, pools)
    ]
    example = distinct([rows.index[cells], *families], int(cells.sum()))[1]
    if len(example) > rows.size:
        raise Unmatched("the models give one variable different values")
    joined = rows.labels.add_prefix("by ").assign(**{f"family{i}": own[example] for i, own in enumerate(families)})
    for i, (rate, own) in enumerate(zip(rates, estimates)):
        joined = joined.merge(_values(rate, own).rename(columns=partial(_numbered, i)))
    return joined


def _numbered(model: int, column: str) -> str:
    return f"{column}{model}" if column in ("family", "estimate", "se", "status") else f"by {column}"
