"""Encounter data in tables: history strings, one column a year, and m-arrays."""

import re

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.encounters import covariates, rows
from penguin_ipm.readers.encounters.config import SEEN, Coding, EncounterSource
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.histories import from_cells, occasion_times, split_strings
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import TOTALS, header_key

HISTORY = ("ch", "history", "capture_history")
RELEASED = ("released", "releases")
NEVER = ("never", "never_seen", "never_seen_again")
_YEAR_HEADER = re.compile(r"([a-z]*)_?((?:18|19|20|21)\d\d)(?:_\d{1,4})?")
_TOO_EARLY = (
    "is a recapture before its release. Check the row, and head each column with the year that ends its interval"
)
_OCCASION_WORDS = ("", "yr", "year", "y", "x", "season")


def year_columns(names: list[str]) -> dict[str, int]:
    """The headers that stand for occasions, such as yr2013, year_1981 or 1981, in order of year."""
    found: dict[str, dict[str, int]] = {}
    for name in names:
        if match := _YEAR_HEADER.fullmatch(name):
            found.setdefault(match[1], {})[name] = int(match[2])
    usual = [word for word in _OCCASION_WORDS if word in found]
    chosen = found[usual[0]] if usual else next(iter(found.values())) if len(found) == 1 else {}
    return dict(sorted(chosen.items(), key=lambda item: item[1])) if len(chosen) > 1 else {}


def is_data(row: list[str]) -> bool:
    """Whether a first row holds a history, so that the table has no header."""
    first = row[0].strip()
    plain = re.fullmatch(r"[0-9A-Z. ]+", first) and (re.search("[0-9]", first) or len(first) == 1)
    return bool(plain) and not year_columns([header_key(cell) for cell in row])


def frequencies(table: Table, name: str | None) -> np.ndarray:
    if name is None:
        return np.ones(len(table))
    frequency = table.numbers(name, required=True, count=True)
    table.refuse(frequency != np.round(frequency), name, "is not a whole number of animals. Correct it")
    table.refuse(np.abs(frequency) > 1e9, name, "is too many animals for one history. Correct it")
    return frequency


def name_last_columns(table: Table, source: EncounterSource) -> None:
    """Give the config's `covariates` names to the last columns of a table with no header."""
    if len(source.covariates) >= len(table.names):
        raise InputError(
            f"{source.file} has {len(table.names)} column(s), too few for a history and the `covariates` "
            f"{listing(source.covariates)}. Name only the columns after the history."
        )
    table.names[len(table.names) - len(source.covariates) :] = map(header_key, source.covariates)


def _finish(
    table: Table, source: EncounterSource, coding: Coding, layout: str, cells: np.ndarray, used: list[str],
    years: list[int] | None = None,
) -> Encounters:  # fmt: skip
    identity = rows.check_animals(table, used)
    counted = rows.frequency_column(table, cells, used, identity)
    times = occasion_times(source, cells.shape[1] // (2 if source.layout == "ldld" else 1), years)
    variables = covariates.columns(table, source, [*used, counted]) | covariates.changing(table, source, times)
    return from_cells(source, coding, layout, cells, frequencies(table, counted), table.rows, variables, years)


def read_strings(table: Table, source: EncounterSource, coding: Coding) -> Encounters:
    name = "column_1" if table.has("column_1") else table.first_of(*HISTORY) or "ch"
    second = table.levels(table.names.index("column_2")) if "column_2" in table.names else []
    if second and all(re.fullmatch(r"-?\d+", cell) for cell in second):
        raise InputError(
            f"{source.file} has no header, so its second column could be a frequency or a covariate. Name the "
            "columns after the history: `covariates: [freq]` or `covariates: [weight]`."
        )
    histories = table.text(name, required=True)
    totals = list(filter(TOTALS.fullmatch, table.distinct(name)[1]))
    table.refuse(np.isin(histories, totals) if totals else np.array(False), name, "is a row of totals. Remove it")
    cells = split_strings(histories, table.rows, source, coding)
    return _finish(table, source, coding, "histories", cells, [name])


def _check_year_headers(table: Table, years: dict[str, int]) -> None:
    """A header with a year in it that is not among the occasions may be one, with a note or a slip."""
    if not years:
        return
    prefix, file = re.split(r"_?\d", next(iter(years)))[0], table.source.file
    if prefix not in _OCCASION_WORDS:
        account.warn(
            f"{file}: {listing(years, 3)} are taken as the occasions. To confirm it, head them with years alone."
        )
    for position, name in enumerate(table.names):
        if name in years or not (match := re.search(r"(?<!\d)(18|19|20|21)\d\d(?!\d)", name)):
            continue
        is_alike = name[: match.start()].strip("_") in (prefix, *_OCCASION_WORDS)
        if is_alike and int(match[0]) not in years.values():
            account.refuse(
                f"{file}: the column '{table.usage.label(position)}' looks like the occasion {match[0]}, but is not "
                "headed like the others. Head it with the year alone, or if it is no occasion, rename it."
            )
        elif is_alike or not any(other.startswith(name[: match.start()]) for other in table.names if other != name):
            table.usage.suspicions[position] = "its header has a year. Merge it into that year's column, or rename it"


def read_columns(table: Table, source: EncounterSource, coding: Coding) -> Encounters:
    years = year_columns(table.names)
    names = list(years) or [name for name in table.names if name.startswith("column_")]
    if len(names) < 2 or len(set(years.values())) < len(years):
        raise InputError(
            f"{source.file}: expected one column for each year, headed like 1981 or yr1981, and found "
            f"{listing(table.names)}. Give each year exactly one."
        )
    _check_year_headers(table, years)
    cells = np.stack([distinct[codes] for codes, distinct in map(table.distinct, names)], axis=1)
    return _finish(table, source, coding, "columns", cells, names, list(years.values()) or None)


def read_m_array(table: Table, source: EncounterSource, coding: Coding) -> Encounters:
    """Each cell becomes a history that ends at its recapture, which gives the same time-dependent likelihood."""
    recaptures, total = year_columns(table.names), table.first_of(*RELEASED) or "released"
    if not (coding.codes == SEEN.codes or coding.plain_one) or not recaptures:
        raise InputError(
            f"{source.file} is an m-array. That needs columns `year`, `released` and one for each year of "
            "recapture, and it records no states, so it supports only `cjs`, `colony` and `integrated` models. "
            "Otherwise give whole histories."
        )
    _check_year_headers(table, recaptures)
    release, released = table.years(unique=False), frequencies(table, total)
    years = sorted({*release.tolist(), *recaptures.values()})
    counts = np.zeros((len(table), len(years) + 1))
    for name, year in recaptures.items():
        values = table.numbers(name, count=True)
        table.refuse(np.isnan(values) & (release < year), name, "is missing. Write 0 if none were recaptured")
        values = np.nan_to_num(values)
        table.refuse((values != 0) & (release >= year), name, _TOO_EARLY)
        table.refuse((values < 0) | (values != np.round(values)), name, "is not a number of animals. Correct it")
        counts[:, years.index(year)] = values
    counts[:, -1] = released - counts.sum(axis=1)
    table.refuse(counts[:, -1] < 0, total, "is fewer than the recaptures in its row. Count first recaptures only")
    if never := table.first_of(*NEVER):
        table.refuse(
            frequencies(table, never) != counts[:, -1],
            never,
            "is not releases less recaptures. Check the row",
        )
    table.refuse(np.full(len(table), not counts.any()), total, "and every other release is zero. Check the file")

    row, column = np.nonzero(counts)
    occasions = np.arange(len(years))
    seen = (occasions == np.searchsorted(years, release[row])[:, None]) | (occasions == column[:, None])
    by_row = covariates.columns(table, source, ["year", total, never, *recaptures])
    variables = {name: covariates.at_rows(read, row) for name, read in by_row.items()}
    frequency = np.where(column < len(years), -1, 1) * counts[row, column]
    cells = np.where(seen, "1", "0").astype(object)
    encounters = from_cells(source, coding, "m_array", cells, frequency, table.rows[row], variables, years)
    return encounters.take(np.arange(len(row)), ledger=(("Releases read", encounters.n_animals),))
