"""The colony's files, read and laid out by year as the model's data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.config.years import group_label, membership, years_of
from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.kinds.colony.equations import SPILLS
from penguin_ipm.parts.likelihoods.counts import LogSeries
from penguin_ipm.parts.likelihoods.transients import tag_tallies
from penguin_ipm.parts.marked import overdispersion
from penguin_ipm.parts.marked import summary as encounter_summary
from penguin_ipm.parts.marked.summary import add_to_account
from penguin_ipm.readers import yearly
from penguin_ipm.readers.encounters import Encounters, read_encounters
from penguin_ipm.readers.source import Source

MOST_KILLED = 5  # times the count


@dataclass
class ColonyInputs:
    years: np.ndarray
    data: dict[str, Any] = field(default_factory=dict)
    encounters: Encounters | None = None
    prey_maximum: float | None = None
    prey_column: str = ""
    overview: list[str] = field(default_factory=list)


def _model_years(config: ColonyConfig, series: dict[str, pd.Series], encounters: Encounters | None) -> np.ndarray:
    counted = [int(year) for values in series.values() for year in values.dropna().index]
    if config.has_counts and not counted:
        raise InputError(
            f"{listing(s.file for s in (config.data.moult_counts, config.data.nest_counts) if s)}: every "
            "count is blank."
        )
    span = counted or ([int(encounters.times[0]), int(encounters.times[-1]) - 1] if encounters else [])
    first, last = config.years or (min(span), max(span))
    if not 3 <= last - first + 1 <= limits.YEARS:
        raise InputError(
            f"The model would run from {first} to {last}, and needs between 3 and {limits.YEARS} years. Check "
            "`years` in the config, and the years in the data."
        )
    return np.arange(first, last + 1)


def _add_counts(inputs: ColonyInputs, series: dict[str, pd.Series]) -> None:
    for name, values in series.items():
        counts, title = LogSeries.of(values, inputs.years), name.replace("_", " ").capitalize()
        if not counts.weight.any():
            if name == "juvenile_proportion":
                continue
            raise InputError(f"data.{name} has no count in {group_label(inputs.years)}. Change `years`, or remove it.")
        inputs.data[name] = counts
        gaps, outside = inputs.years[counts.weight == 0], values.dropna().index.difference(inputs.years)
        missing = f"; none in {group_label(gaps)}" if len(gaps) else ""
        inputs.overview.append(f"{title}: {counts.weight.sum():.0f} years{missing}.")
        if len(outside):
            account.unused(f"{title}: {len(outside)} outside the model's years are left out ({group_label(outside)}).")


def _add_prey(inputs: ColonyInputs, config: ColonyConfig) -> None:
    """(17, 18) Each series is divided by its maximum over the whole file."""
    inputs.data["prey"] = np.ones(len(inputs.years))
    for name, years in (("prey", inputs.years), ("breeding_prey", inputs.years[:-1])):
        if not (source := getattr(config.data, name)) or (name == "breeding_prey" and not config.has_counts):
            continue
        series = yearly.read_series(source, "biomass")
        if not series.max() > 0:
            raise InputError(f"{source.file}: no {series.name} is above zero. Check `column` in the config.")
        relative = yearly.in_years(series, years, source) / series.max()
        inputs.data[name] = relative if name == "prey" else relative - relative.mean()
        if name == "prey" and config.curve == "constant":
            account.warn("data.prey is drawn, but changes nothing in this fit, since the curve is `constant`.")
        if name == "prey":
            inputs.prey_maximum, inputs.prey_column = float(series.max()), str(series.name)
        inputs.overview.append(
            f"{name.replace('_', ' ').capitalize()}: {series.name}, relative to {series.max():,.7g} in "
            f"{series.idxmax()}."
        )


def _check_kill(inputs: ColonyInputs, source: Source, year: int, killed: float) -> None:
    """Counts miss the young, and err, so only a kill several times any count is beyond belief."""
    series = [inputs.data[name].values for name in ("moult_counts", "nest_counts") if name in inputs.data]
    counts = pd.Series(np.fmax.reduce(series), inputs.years).dropna()
    near = counts.iloc[np.argsort(np.abs(counts.index - year + 0.5))[:4]]
    if killed > MOST_KILLED * near.max():
        account.refuse(
            f"{source.file}: the spill of {year} kills {killed:,.0f} females, but the largest count near then, in "
            f"{near.idxmax()}, is of {near.max():,.0f} females. Give this colony's females only, not all birds oiled."
        )


def _add_spills(inputs: ColonyInputs, config: ColonyConfig) -> None:
    spills = pd.DataFrame(columns=yearly.SPILL_COLUMNS, dtype=float)
    if config.data.oil_spills:
        spills = yearly.read_oil_spills(config.data.oil_spills)
        inside, outside = spills.index.intersection(inputs.years), spills.index.difference(inputs.years)
        inputs.overview.append(f"Oil spills: {listing(inside) or 'none'}.")
        if len(outside):
            tell = account.unused if len(inside) else account.warn
            tell(f"{config.data.oil_spills.file.name}: {listing(outside)} is outside the model's years, and left out.")
        for year in inside:
            _check_kill(inputs, config.data.oil_spills, year, spills["females_killed"][year])
    for column, name in zip(yearly.SPILL_COLUMNS, SPILLS):
        inputs.data[name] = spills[column].reindex(inputs.years, fill_value=0.0).to_numpy()


def _groups(groups: list[str], years: np.ndarray, key: str) -> np.ndarray:
    for group in groups:
        if outside := sorted(set(years_of(group)) - set(years)):
            raise InputError(
                f"{key}: {group_label(outside)} is outside the years that it can apply to, {group_label(years)}. "
                "Correct the group."
            )
    return membership(groups, years)


def _add_tags(inputs: ColonyInputs, config: ColonyConfig, encounters: Encounters) -> None:
    years, source = inputs.years, encounters.source
    occasions = encounters.times[(encounters.times >= years[0]) & (encounters.times <= years[-1] + 1)]
    if len(occasions) < 2:
        raise InputError(
            f"{source.file} covers {encounters.labels[0]}–{encounters.labels[-1]}, and the model "
            f"{years[0]}–{years[-1]}. Give the year of its first occasion as `first_year`."
        )
    if len(occasions) < len(encounters.times):
        account.warn(
            f"Encounters outside {occasions[0]:g}–{occasions[-1]:g} are beyond the model's years and are left out."
        )
        encounters = encounters.on_occasions(occasions)
    surveyed = np.asarray(encounters.watched.any(axis=0))
    later = np.arange(len(occasions)) > encounters.first[:, None]
    for history in np.flatnonzero((later & surveyed & ~encounters.watched).any(axis=1))[:1]:
        raise InputError(
            f"{encounters.place(history)}: this history has no survey in a year when others have one. The colony "
            "model has one resighting rate a year, so use a dot for every bird in that year or for none."
        )
    intervals, marked = (
        occasions[:-1].astype(int),
        encounters.releases()[np.arange(len(later)), encounters.first],
    )
    inputs.encounters = encounters
    inputs.data |= {
        "tallies": tag_tallies(encounters.seen, encounters.count, encounters.released),
        "marked": np.bincount(encounters.first, encounters.count * marked, minlength=len(occasions))[:-1],
        "surveyed": 1.0 * surveyed[1:],
        "tag_years": intervals - years[0],
        "transient_groups": _groups(config.tags.transients, intervals, "tags.transients"),
        "c_hat": np.array(overdispersion.resolve(config.tags.c_hat, encounters)),
    }
    if encounters.layout == "m_array":
        if config.tags.transients:
            raise InputError(
                f"{source.file} is an m-array, which does not say which birds are newly marked. Remove "
                "tags.transients, or give whole histories."
            )
        del inputs.data["marked"]
    inputs.overview.append(encounter_summary.overview(encounters))
    inputs.overview += overdispersion.in_words(config.tags.c_hat, float(inputs.data["c_hat"]))
    add_to_account(encounters)


def read_inputs(config: ColonyConfig) -> ColonyInputs:
    sources, series, encounters = config.data, {}, None
    if sources.moult_counts:
        moult = yearly.read_moult_counts(sources.moult_counts)
        series = {"moult_counts": moult["adults"] / 2, "juvenile_proportion": moult["juvenile_proportion"]}
    if sources.nest_counts:
        series["nest_counts"] = yearly.read_series(sources.nest_counts, "pairs", "nests", logged=True)
    if source := sources.encounters:
        encounters = read_encounters(
            source.model_copy(update={"season_start": source.aside("season_start") or 1})
        ).yearly()

    inputs = ColonyInputs(_model_years(config, series, encounters))
    inputs.overview.append(f"Years: {inputs.years[0]}–{inputs.years[-1]}.")
    inputs.data["years"] = inputs.years
    inputs.data["assessed"] = np.ones(len(inputs.years))  # zero for the years that a retrospective peels off
    _add_counts(inputs, series)
    if "moult_counts" in inputs.data:
        inputs.data["moult_cv"] = moult["cv"].reindex(inputs.years).fillna(moult["cv"].median()).to_numpy()
    _add_prey(inputs, config)
    if config.has_counts:
        _add_spills(inputs, config)
        inputs.data["immigration_groups"] = _groups(config.immigration.groups, inputs.years, "immigration.groups")
    else:
        account.warn(
            "With no counts the colony's size is unknown, so only mortality is fitted. Breeding and immigration "
            "are left out, and any oil deaths are part of that year's mortality."
        )
    if encounters:
        _add_tags(inputs, config, encounters)
    return inputs
