"""Tell the layouts apart, read the file, and apply the checks and filters that all layouts share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.readers.encounters import covariates, sightings, tables
from penguin_ipm.readers.encounters.config import SEEN, Coding, EncounterSource
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.histories import code_width
from penguin_ipm.readers.encounters.inp import looks_like_inp, read_inp
from penguin_ipm.readers.encounters.linking import KEYS, TAGS
from penguin_ipm.readers.layout import read_table
from penguin_ipm.readers.source import decode, read_bytes
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import header_key
from penguin_ipm.readers.yearly import take_row_names_as_years

_READERS = {
    "sightings": sightings.read_sightings,
    "histories": tables.read_strings,
    "columns": tables.read_columns,
    "m_array": tables.read_m_array,
}
_KNOWN = ("date", *tables.HISTORY, *tables.RELEASED, "freq", *KEYS, *TAGS)
_ONLY_SIGHTINGS = ("months", "site", "events", "priority", "tags", "tag_reports")


def _layout(table: Table, source: EncounterSource, coding: Coding) -> str:
    if table.has("column_1"):
        longest = max(map(len, table.distinct("column_1")[1]))
        return "histories" if longest > max(code_width(coding), 2) or not table.has("column_2") else "columns"
    if table.first_of(*tables.HISTORY):
        return "histories"
    if tables.year_columns(table.names):
        return "m_array" if table.first_of(*tables.RELEASED) and table.has("year") else "columns"
    if table.first_of("date"):
        return "sightings"
    raise InputError(
        f"{source.file}: the layout is not recognised from the headers {listing(table.names)}. Encounter data "
        "need a `date` column (sighting records), a `ch` column (histories), or one column a year. Map your "
        "own headers with, for instance, `columns: {date: ITS HEADER}`."
    )


def _read_layout(source: EncounterSource, coding: Coding) -> Encounters:
    content = read_bytes(source.file)
    if source.layout in (None, "inp", "ldld") and not content.startswith((b"PK\x03\x04", b"\xd0\xcf")):
        text = decode(content, source.file, source.encoding)
        if source.layout == "inp" or source.file.suffix.lower() == ".inp" or looks_like_inp(text):
            return read_inp(text, source, coding)
        del text
    del content
    table = read_table(source, _KNOWN, tables.is_data)
    table.usage.is_open = True
    if table.has("column_1"):
        tables.name_last_columns(table, source)
    if set(tables.RELEASED) & set(table.names):
        take_row_names_as_years(table)
    layout = source.layout if source.layout in _READERS else _layout(table, source, coding)
    table.usage.lacking.clear()  # of the other layouts' columns
    return _READERS[layout](table, source, coding)


def _apply_config(encounters: Encounters) -> Encounters:
    """The filters and the span of years, which the reader of sighting records applies by itself."""
    source, times = encounters.source, encounters.times
    for key in _ONLY_SIGHTINGS:
        if getattr(source, key):
            raise InputError(
                f"{source.file} is in the layout '{encounters.layout}', and `{key}` applies only to dated "
                "sighting records. Remove it from the config."
            )
    for name, wanted in source.where.items():
        chosen = covariates.matches(encounters.variable(header_key(name)), wanted, name, source)
        chosen = chosen if chosen.ndim == 1 else chosen[np.arange(len(chosen)), encounters.first]
        encounters = encounters.drop(~chosen, f"whose {name} is not {listing(wanted)}")
    unseen = encounters.count[~encounters.seen.any(axis=1)].sum()
    if unseen and encounters.layout == "inp" and not source.codes:
        account.warn(
            f"{source.file}: {unseen:,.0f} histories have no encounter at all, and are left out. Occupancy data look "
            "like this, and no model here fits those."
        )
    encounters = encounters.drop(~encounters.seen.any(axis=1) | (encounters.count == 0), "never seen")
    low, high = source.first_year or -np.inf, source.last_year or np.inf
    wanted_times = times[(times >= low) & (times <= high)]
    if len(wanted_times) < 2 or -np.inf < low < times[0]:
        raise InputError(
            f"{source.file} covers {times[0]:g}–{times[-1]:g}, which does not agree with `first_year` and "
            "`last_year` in the config. Correct them; at least two occasions must remain."
        )
    return encounters if len(wanted_times) == len(times) else encounters.on_occasions(wanted_times)


def _mark_unsurveyed(encounters: Encounters) -> Encounters:
    """In a year with no survey animals may still be marked, but none can be resighted."""
    source, times = encounters.source, encounters.times
    for year in set(source.unsurveyed) - set(times):
        raise InputError(f"{source.file} has no occasion in {year}, which `unsurveyed` lists. Remove it.")
    skipped = np.isin(times, source.unsurveyed)
    resighted = encounters.seen & (np.arange(len(times)) > encounters.first[:, None])
    for history, occasion in np.argwhere(resighted & skipped)[:1]:
        raise InputError(
            f"{encounters.place(history)}: the animal is resighted in {times[occasion]:g}, which `unsurveyed` "
            "lists. Correct the record or the list."
        )
    return replace(encounters, watched=encounters.watched & ~skipped)


def read_encounters(
    source: EncounterSource, coding: Coding = SEEN, interpret: Callable[[Encounters], Encounters] | None = None
) -> Encounters:
    """Read encounter data in any layout, with codes checked against what the model understands.

    `interpret` sees the histories before any years or animals are left out.
    """
    encounters = _read_layout(source, coding)
    encounters = interpret(encounters) if interpret else encounters
    for key in ("groups", "factors", "unknown", "where"):
        for name in getattr(source, key):
            if header_key(name) not in encounters.variables:
                raise InputError(
                    f"{source.file} has no column '{name}', which `{key}` names. {suggest(name, encounters.variables)}"
                )
    if encounters.layout != "sightings":
        encounters = _apply_config(encounters)
    for history in np.flatnonzero((encounters.recovered >= 0) & (encounters.recovered < encounters.last))[:1]:
        raise InputError(f"{encounters.place(history)}: the animal is seen alive after it is found dead. Correct it.")
    if not coding.recoveries and np.any(dead := encounters.recovered >= 0):
        encounters = encounters.noting("Dead recoveries dropped: the model has none", encounters.count[dead].sum())
        encounters = replace(encounters, recovered=np.full(len(dead), -1))
    return _mark_unsurveyed(encounters)
