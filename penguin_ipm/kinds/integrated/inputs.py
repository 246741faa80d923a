"""All the files of an integrated model, and the census that they imply: its sites and its years."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.kinds.integrated.config import IntegratedConfig
from penguin_ipm.kinds.integrated.marked import MarkedSet, read_marked
from penguin_ipm.parts.in_states.cycle import make_cycle
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.likelihoods.census_counts import read_counts
from penguin_ipm.parts.likelihoods.productivity import mothers_factors
from penguin_ipm.parts.rates.config import RateConfig
from penguin_ipm.parts.rates.density import SIZE
from penguin_ipm.readers import yearly
from penguin_ipm.readers.productivity import read_productivity

ARBITRARY_SIZE = 1000.0


@dataclass(frozen=True, eq=False)
class Inputs:
    """`times` run from the first year of any data to the year after the last, in which young may still be counted."""

    census: Census
    marked: list[MarkedSet]
    counts: pd.DataFrame | None
    broods: pd.DataFrame | None
    annual: yearly.Covariates
    times: np.ndarray
    names_size: bool

    @property
    def rough_sizes(self) -> np.ndarray:
        """[time, site], from the counts with their gaps filled."""
        shape = (len(self.times), len(self.census.groups), -1)
        if self.counts is None:
            return np.full(shape[:2], ARBITRARY_SIZE)
        known = [series.dropna() for _, series in self.counts.items()]
        filled = np.column_stack([np.interp(self.times, series.index, series) for series in known])
        return np.maximum(filled.reshape(shape).sum(axis=2), 1.0)


def _cycle(config: IntegratedConfig) -> Cycle:
    cycle = make_cycle(config)
    cycle = replace(cycle, steps=[own if own.factor else replace(own, description="Survival") for own in cycle.steps])
    if config.transition and len(config.steps) == 1:
        account.warn("transition changes nothing in this fit, since there is only one state.")
    if config.data.encounters:
        return cycle
    idle = [key for key in ("resighting", "classification", "observations") if config.is_changed(key)]
    idle += ["recovery"] * bool(config.recovery and not config.data.recoveries)
    for key in idle:
        account.warn(f"{key} changes nothing in this fit: it applies only with data.encounters.")
    return replace(cycle, resighting=RateConfig(), recovery=config.recovery if config.data.recoveries else None)


def _groups(config: IntegratedConfig, marked: list[MarkedSet]) -> list[str]:
    """The populations that no animal moves between."""
    by = config.population.by
    if not by or by in config.states:
        return [""]
    columns = [own.pools.own[by] for own in marked if by in own.pools.own]
    if any(column.dtype != object or (column != column[:, :1]).any() for column in columns):
        raise InputError(f"population.by: {by} must be a category that never changes. List it under `factors`.")
    met = sorted({value for column in columns for value in column[:, 0]})
    if not (groups := list(dict.fromkeys(config.population.groups)) or met):
        known = [*config.states, *(name for own in marked for name in own.pools.columns)]
        raise InputError(
            f"population.by: '{by}' is neither a factor of `states` nor a column of the marked animals. "
            f"{suggest(by, known)} If only the counts have it, list its values as population.groups."
        )
    if others := [value for value in met if value not in groups]:
        raise InputError(f"population.groups: some animals are marked at {listing(others)}. Add that, or use `where`.")
    return groups


def _first_year(config: IntegratedConfig, counts: pd.DataFrame | None, years: np.ndarray, *, names_size: bool) -> int:
    """`years` are those of any data."""
    if names_size and counts is None:
        raise InputError("A formula names `size`, which only counts can tell. Add data.counts.")
    first = config.population.first_year
    if first is None:
        first = years.min() if names_size or counts is None else counts.index.min()
    if names_size and first > years.min():
        raise InputError(
            f"population.first_year: a formula names `size`, so the population must start with the first data, in "
            f"{years.min()}. Remove the key, or leave the earlier data out."
        )
    if not years.min() - limits.YEARS < first < years.max() or np.ptp(years) > limits.YEARS:
        raise InputError(
            f"The population would run from {first} to {years.max()}, and the data start in {years.min()}. It needs "
            f"2 to {limits.YEARS} years. Check the years of each file, and each `first_year`."
        )
    return int(first)


def _check_overlap(spans: dict[str, np.ndarray]) -> None:
    """Files that share no year are more often misnumbered than meant."""
    for key, own in spans.items():
        others = [span for other, span in spans.items() if other != key]
        if others and not any(own.min() <= span.max() and span.min() <= own.max() for span in others):
            account.warn(
                f"data.{key} covers {own.min()}–{own.max()}, and shares no year with the other data. If its years "
                "are only numbered, give `first_year`."
            )


def read_inputs(config: IntegratedConfig) -> Inputs:
    cycle, annual, data = _cycle(config), yearly.Covariates(config.data.covariates), config.data
    marked = [read_marked(key, config, cycle, annual) for key in ("encounters", "recoveries") if getattr(data, key)]
    census = Census(
        config.population, cycle, _groups(config, marked), config.age.plus or 1,
        sum(len(own.pools.active) for own in marked), config.immigration, has_counts=bool(data.counts),
    )  # fmt: skip
    counts = read_counts(data.counts, census) if data.counts else None
    broods = read_productivity(data.productivity, mothers_factors(census)) if data.productivity else None
    spans = {own.key: own.years for own in marked}
    spans |= {} if counts is None else {"counts": counts.index.to_numpy()}
    spans |= {} if broods is None else {"productivity": broods["year"].to_numpy()}
    _check_overlap(spans)
    years, names_size = np.concatenate(list(spans.values())), SIZE in [*config.population_variables, *cycle.variables]
    first = _first_year(config, counts, years, names_size=names_size)
    times = np.arange(min(first, years.min()), years.max() + 2)
    census.years, census.intervals = np.arange(first, years.max() + 1), slice(int(first - times[0]), len(times) - 2)
    return Inputs(census, marked, counts, broods, annual, 1.0 * times, names_size)
