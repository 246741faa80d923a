"""Searches among a config's candidate models."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np

from penguin_ipm.analyses.comparison import criterion_of, rank
from penguin_ipm.batch.refits import Refit, fit_many
from penguin_ipm.config.shared import Config
from penguin_ipm.config.years import group_label, years_of
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.progress import current
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.runs.record import Record
from penguin_ipm.study.abilities import Grouping, YearMerging
from penguin_ipm.study.study import Study

MOST_MODELS = 500
TRIALS = 3  # merges that are refitted at each step, of those that look cheapest
Groups = dict[int, list[int]]  # years, by the entry of the parameter that they share


def _merged(fitter: Fitter, latest: Estimate, grouping: Grouping, groups: Groups, pair: tuple[int, int]) -> Refit:
    """The next model: one group's years move to another's entry, and its own entry is pinned."""
    (kept, emptied), data, offset = pair, latest.inputs.data, fitter.layout.slices[grouping.parameter].start
    matrix = data[grouping.matrix].copy()
    matrix[:, kept], matrix[:, emptied] = matrix[:, kept] + matrix[:, emptied], 0
    groups = {i: sorted(years + groups[emptied] * (i == kept)) for i, years in groups.items() if i != emptied}
    x, idle = latest.x.copy(), [offset + i for i in range(matrix.shape[1]) if i not in groups]
    x[offset + kept] = (x[offset + kept] + x[offset + emptied]) / 2
    task = fitter.task(start=x, inputs=latest.inputs._replace(data=data | {grouping.matrix: matrix}))
    return Refit(fitter, task.holding(x, idle, x[idle]), groups)


def _groupings(study: Study) -> Mapping[str, Grouping]:
    return merging.groupings if (merging := study.can(YearMerging)) else {}


def merge_groups(study: Study, key: str, years: list[int]) -> list[list[str]]:
    """From a group for each year, merge two at a time down to one. Returns the best three groupings met, by AIC.

    Every step runs the one compiled program.
    """
    grouping, fitter, progress = _groupings(study)[key], Fitter(study.model), current()
    groups: Groups = {i: [year] for i, year in enumerate(years)}
    path = []
    with progress.stage("merging", f"Merging the years of {key}", len(years)):
        latest = fitter.fit()
        while np.isfinite(latest.value):
            if latest.converged:
                path.append((latest.value + len(groups), sorted(groups.values())))
            progress.advance()
            value, se, _ = latest.reported[grouping.parameter]
            variance = np.where(se > 0, se, np.nanmedian(np.append(se, 1.0))) ** 2
            order = sorted(groups, key=lambda i: groups[i][0] if grouping.neighbours_only else value[i])
            pairs = sorted(
                pairwise(order), key=lambda at: (value[at[0]] - value[at[1]]) ** 2 / variance[list(at)].sum()
            )
            trials = fit_many([partial(_merged, fitter, latest, grouping, groups, pair) for pair in pairs[:TRIALS]])
            if not (fitted := [(trial.estimate, trial.context) for trial in trials if trial.estimate]):
                break
            latest, groups = min(fitted, key=lambda trial: (not trial[0].converged, trial[0].value))
    return [list(map(group_label, found)) for _, found in sorted(path)[:3]]


def _setting(config: Config, key: str) -> Any:
    value: Any = config.model_dump(mode="json", by_alias=True)
    for name in key.split("."):
        value = value.get(name) if isinstance(value, dict) else None
    return value


def candidates_of(config: Config, study: Study, build: Callable[[Mapping[str, Any]], Study]) -> dict[str, list[Any]]:
    """The values to try for each key, each checked. `merge` stands for the config's groups and the best ones found."""
    if not config.candidates:
        raise InputError(
            "There is nothing to compare. Name two or more runs, or add `candidates: {survival: [~ 1, ~ "
            "time]}` to the config."
        )
    found = {}
    for key, values in config.candidates.items():
        for value in values if values != "merge" else ():
            build({key: value})
    for key, values in config.candidates.items():
        if isinstance(values, list):
            found[key] = values
            continue
        if key not in _groupings(study) or not (own := _setting(config, key)):
            raise InputError(
                f"candidates.{key}: `merge` needs a key that lists groups of years. {suggest(key, _groupings(study))}"
            )
        if (name := _groupings(study)[key].parameter) in config.parameters:
            raise InputError(f"candidates.{key}: `merge` changes the entries of {name}. Remove parameters.{name}.")
        years = sorted(year for group in own for year in years_of(group))
        found[key] = [
            own,
            *(best for best in merge_groups(build({key: years}), key, years) if sorted(best) != sorted(own)),
        ]
    return found


def worth_repeating(warnings: list[list[str]], keys: Iterable[str]) -> list[str]:
    """Of the candidates' warnings, those that all of them have, and those about what varies among them."""
    varied = tuple(key.removesuffix(".formula") for key in keys)
    every = dict.fromkeys(line for own in warnings for line in own)
    return [line for line in every if line.startswith(varied) or all(line in own for own in warnings)]


def name_of(choice: Mapping[str, Any]) -> str:
    return "; ".join(f"{key} {value}".replace("'", "") for key, value in choice.items())


def search(candidates: dict[str, list[Any]], how: str, fit: Callable[[Mapping[str, Any]], Record]) -> dict[str, Record]:
    """All combinations; or each key in turn with the others at their best so far, until that stops changing."""
    runs: dict[str, Record] = {}

    def tried(choice: dict[str, Any]) -> Record:
        if name_of(choice) not in runs:
            current().note(f"Model {len(runs) + 1}: {name_of(choice)}")
            runs[name_of(choice)] = fit(choice)
        return runs[name_of(choice)]

    if how == "all":
        if (n := math.prod(map(len, candidates.values()))) > MOST_MODELS:
            raise InputError(
                f"candidates: that is {n:,} models; the limit is {MOST_MODELS}. Use `search: one_at_a_time`."
            )
        for choice in product(*candidates.values()):
            tried(dict(zip(candidates, choice)))
        return runs
    best, before = {key: values[0] for key, values in candidates.items()}, -1
    while len(runs) > before:
        before = len(runs)
        for key, values in candidates.items():
            options = {str(i): tried(best | {key: value}) for i, value in enumerate(values)}
            best[key] = values[int(rank(options, criterion_of(options))["run"][0])]
    return runs
