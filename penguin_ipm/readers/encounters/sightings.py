"""Dated sighting records into one history an animal."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.readers.encounters import covariates, grooming
from penguin_ipm.readers.encounters.config import Coding, EncounterSource
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.histories import bad_code
from penguin_ipm.readers.encounters.linking import KEYS, TAGS, Identifier, clash, identifier, link
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import header_key

MARKING, SIGHTING, DEAD = range(3)  # in the order that breaks a same-day tie
_EVENTS = {
    **dict.fromkeys(["marking", "marked", "mark", "new", "ringed", "ringing", "banded", "banding", "tagged"], MARKING),
    **dict.fromkeys(["sighting", "resighting", "resighted", "seen", "recapture", "retrap", "alive"], SIGHTING),
    **dict.fromkeys(["dead", "recovery", "recovered"], DEAD),
}
_DEATH = re.compile(r"(?i)\b(dead|died|carcass|recovered|recovery)\b")


@dataclass
class Records:
    """The records still in play: `at` holds their positions in the table, by animal and then by date."""

    table: Table
    animal: np.ndarray
    date: np.ndarray
    event: np.ndarray
    at: np.ndarray
    ledger: list[tuple[str, int]] = field(default_factory=list)
    corrections: pd.DataFrame | None = None

    def note(self, text: str, count: int | np.integer) -> None:
        if count:
            self.ledger.append((text, int(count)))

    def firsts(self) -> np.ndarray:
        """Marks, along `at`, each animal's first record."""
        return np.diff(self.animal[self.at], prepend=-2) != 0

    def drop(self, unwanted: np.ndarray, reason: str) -> None:
        """Leave out the records marked in `unwanted`, which covers the whole table."""
        animals, records = self.firsts().sum(), len(self.at)
        self.at = self.at[~unwanted[self.at]]
        if not len(self.at):
            raise InputError(
                f"{self.table.source.file}: no records are left after dropping those {reason}. Check the "
                "filters in the config against the file."
            )
        self.note(f"Records dropped: {reason}", records - len(self.at))
        self.note(f"Animals dropped with those records: {reason}", animals - self.firsts().sum())


def _events(table: Table, source: EncounterSource) -> np.ndarray:
    event = np.full(len(table), SIGHTING)
    if table.has("event") or source.events:
        known = _EVENTS | {code.lower(): _EVENTS[meaning] for code, meaning in source.events.items()}
        codes, cells = table.distinct("event")
        event = np.array([known.get(cell.lower(), -1) for cell in cells])[codes]
        allowed = listing(["marking", "sighting", "dead", *source.events])
        table.refuse(event < 0, "event", f"is not an event. Allowed codes: {allowed}. Map your own with `events`")
    if table.has("dead"):
        event = np.where(table.flags("dead"), DEAD, event)
    if not (event == DEAD).any():
        for position in range(len(table.names)):
            if len(levels := table.levels(position)) < 1000 and (words := list(filter(_DEATH.search, levels))):
                table.usage.suspicions[position] = (
                    f"it has '{words[0][:30]}', and every record counts as an animal seen alive. Mark the deaths in a "
                    "column named `dead` or `event`"
                )
    return event


def _check_order(records: Records, names: np.ndarray) -> None:
    """Refuse a record before an animal's marking, or a live one after its death."""
    before, after = records.at[:-1], records.at[1:]
    same = records.animal[before] == records.animal[after]
    late_marking = (records.event[after] == MARKING) & (records.date[after] > records.date[before])
    revived = (records.event[before] == DEAD) & (records.event[after] != DEAD)
    for wrong, problem in (
        (
            late_marking,
            "is marked in the second row but already recorded in the first, so its tag is on two animals",
        ),
        (revived, "is seen alive in the second row after being found dead in the first"),
    ):
        for i in np.flatnonzero(same & wrong)[:1]:
            rows = records.table.rows
            raise InputError(
                f"{records.table.source.file}, rows {rows[before[i]]} and {rows[after[i]]}: "
                f"'{names[records.animal[after[i]]]}' {problem}. Correct the date, the event or the code."
            )


def _filter_animals(records: Records, source: EncounterSource, marking: np.ndarray) -> None:
    table, animal = records.table, records.animal
    for name, wanted in source.where.items():
        chosen = covariates.matches(covariates.column(table, source, header_key(name)), wanted, name, source)
        records.drop(~chosen[marking][animal], f"of animals whose {name} at marking is not {listing(wanted)}")
    if source.site:
        here = covariates.matches(table.text("site"), source.site, "site", source)
        live = records.at[records.event[records.at] != DEAD]
        at_site, total = (np.bincount(animal[live], w, minlength=len(marking)) for w in (here[live], None))
        reason = f"of animals with under {source.site_share:.0%} of their records at {listing(source.site)}"
        records.drop((at_site < source.site_share * total)[animal], reason)


def _seasons(records: Records, source: EncounterSource) -> np.ndarray:
    """The season of each record, after dropping live records outside the months and years wanted.

    A death belongs to the interval that began when the latest window of months opened.
    """
    start = source.season_start or 7
    season, month = np.divmod(records.date.astype("datetime64[M]").astype(int) - (start - 1) + 1970 * 12, 12)
    if source.months:
        opens, closes = ((m - start) % 12 for m in source.months)
        if opens > closes:
            raise InputError(
                f"{source.file}: the `months` {list(source.months)} straddle the start of the season in month "
                f"{start}, which would split each year's sightings in two. Set `season_start: {source.months[0]}`."
            )
        dead = records.event == DEAD
        season = season - (dead & (month < opens))
        reason = f"outside months {source.months[0]}–{source.months[1]}"
        records.drop(~dead & ((month < opens) | (month > closes)), reason)
    if source.first_year is not None:
        records.drop(season < source.first_year, f"before {source.first_year}")
    if source.last_year is not None:
        records.drop(season > source.last_year, f"after {source.last_year}")
    return season


def _tag_codes(records: Records, tags: list[Identifier], cell: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Codes with one binary digit a tag. A tag that is read in a later season was present before."""
    at, seen = records.at, np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape) > 0
    codes = np.zeros(shape, dtype=np.int16)
    for tag in tags:
        if pair := clash(records.animal, tag.codes):
            raise InputError(
                f"{records.table.source.file}, rows {listing(records.table.rows[list(pair)])}: one animal has "
                f"two different {tag.name} codes. The tag-loss model has no replacement of tags: correct the "
                "code, or leave out the records from the replacement on."
            )
        read = np.bincount(cell[tag.codes[at] >= 0], minlength=seen.size).reshape(shape) > 0
        present = np.logical_or.accumulate(read[:, ::-1], axis=1)[:, ::-1] & seen
        records.note(f"Seasons corrected: {tag.name} not read then, but read later", np.count_nonzero(present & ~read))
        codes = 2 * codes + present
    return codes


def _by_priority(
    records: Records, source: EncounterSource, places: np.ndarray, texts: Sequence[str], cell: np.ndarray, size: int
) -> np.ndarray:
    """One of `texts` for each season: the marking record's, else the strongest, else the earliest that is certain."""
    weakest = len(source.priority)
    rank = np.array(
        [source.priority.index(t) if t in source.priority else weakest + ("|" in t) + 2 * (t == "?") for t in texts]
    )
    order = np.argsort(np.where(records.event[records.at] == MARKING, -1, rank[places]), kind="stable")[::-1]
    chosen = np.full(size, -1)
    chosen[cell[order]] = places[order]
    records.note("Seasons with more than one state, of which one was kept", len(set(cell[chosen[cell] != places])))
    return chosen


def _state_codes(
    records: Records,
    source: EncounterSource,
    coding: Coding,
    cell: np.ndarray,
    shape: tuple[int, int],
    names: np.ndarray,
) -> np.ndarray:
    """The state recorded in each season, from the column `state` or from a column for each factor."""
    at, table, states = records.at, records.table, np.zeros(shape[0] * shape[1], dtype=int)
    factors = coding.factors if not table.has("state") and coding.factors else (("state", coding.codes),)
    if source.tag_reports and source.tag_reports not in dict(factors):
        raise InputError(
            f"{source.file}: `tag_reports` must name a factor with a column of its own. "
            f"{suggest(source.tag_reports, dict(factors))}"
        )
    if unknown := set(source.priority).difference(*(texts for _, texts in factors)):
        account.warn(f"{source.file}: `priority` changes nothing for {listing(sorted(unknown))}, which is no state.")
    for factor, texts in factors:
        codes, cells = table.distinct(factor)
        codes = codes[at]
        if factor == source.tag_reports:
            counts, records.corrections = grooming.tag_counts(table, factor, at, records.animal, names)
            records.note("Reports of tags corrected", len(records.corrections))
            codes, cells = pd.factorize(counts)
        meant = [
            "?" if table.is_missing(text) else source.codes.get(text, source.codes.get("other", text)) for text in cells
        ]
        places = pd.Index(texts).get_indexer(meant)[codes]
        for i in np.flatnonzero(places < 0)[:1]:
            raise bad_code(f"{source.file}, row {table.rows[at[i]]}, column {factor}", cells[codes[i]], Coding(texts))
        chosen = _by_priority(records, source, places, texts, cell, len(states))
        states = states * len(texts) + chosen
    return np.where(chosen < 0, 0, states + 1).astype(np.int16).reshape(shape)


def _by_season(
    read: Callable[[], np.ndarray],
    at: np.ndarray,
    cell: np.ndarray,
    shape: tuple[int, int],
    rule: str | float,
) -> np.ndarray:
    """A changing covariate: each season's mean, or its first category."""
    values = pd.Series(read()[at])
    text = not pd.api.types.is_float_dtype(values)
    merged = values.where(values != "").groupby(cell).first().fillna("") if text else values.groupby(cell).mean()
    grid = np.full(shape[0] * shape[1], "" if text else np.nan, dtype=object if text else float)
    grid[merged.index] = merged.to_numpy()
    return covariates.fill_gaps(grid.reshape(shape), rule)


def _identifiers(table: Table, source: EncounterSource, coding: Coding) -> tuple[Identifier | None, list[Identifier]]:
    key = table.first_of(*KEYS)
    tags = coding.tags or source.tags or [name for name in TAGS if table.has(name) or name in source.columns]
    if not key and not tags:
        raise InputError(
            f"{source.file}: no column identifies the animals. It has {listing(table.names)}. Name the key with "
            "`columns: {bird: ITS HEADER}`, or a tag with `columns: {ring: ITS HEADER}`, or several with `tags: [...]`."
        )
    if source.intervals:
        raise InputError(f"{source.file}: sighting records have one occasion a season. Remove `intervals`.")
    keyed = identifier(table, key, is_tag=False) if key else None
    return keyed, [identifier(table, name, is_tag=True) for name in tags]


def read_sightings(table: Table, source: EncounterSource, coding: Coding) -> Encounters:
    key, tags = _identifiers(table, source, coding)
    date, event, animal = table.dates("date"), _events(table, source), link(table, key, tags)
    n_read = np.sum([np.zeros(len(table), dtype=int), *(tag.codes >= 0 for tag in tags)], axis=0)
    records = Records(table, animal, date, event, np.lexsort((-n_read, event, date, animal)))
    records.note("Records read", len(table))
    records.note("Records dropped: no key or tag was read", np.count_nonzero(animal < 0))
    table.refuse(np.full(len(table), np.all(animal < 0)), (key or tags[0]).name, "and all the rest name no animal")
    records.at = records.at[animal[records.at] >= 0]
    names = np.empty(animal.max() + 1, dtype=object)
    for column in reversed([key, *tags] if key else tags):
        names[animal[column.codes >= 0]] = column.texts[column.codes[column.codes >= 0]]
    marking = np.zeros(len(names), dtype=int)  # each animal's first record
    marking[animal[records.at[::-1]]] = records.at[::-1]
    records.note("Animals read", records.firsts().sum())

    _check_order(records, names)
    _filter_animals(records, source, marking)
    if not coding.recoveries:
        records.drop(event == DEAD, "of animals found dead")
    if coding.tags:
        records.drop((n_read == 0) & (event != DEAD), "with no tag read")
    season = _seasons(records, source)
    alive = np.bincount(animal[records.at], event[records.at] != DEAD, minlength=len(names)) > 0
    records.drop(~alive[animal], "of dead animals with no live record")
    deaths, records.at = records.at[event[records.at] == DEAD], records.at[event[records.at] != DEAD]

    at, firsts = records.at, records.firsts()
    kept = animal[at[firsts]]
    records.note(
        "Animals that enter at a later sighting, their first record being dropped",
        np.sum(at[firsts] != marking[kept]),
    )
    first = int(season[at].min()) if source.first_year is None else source.first_year
    last = int(season[np.append(at, deaths)].max()) if source.last_year is None else source.last_year
    if not 2 <= last - first + 1 <= limits.OCCASIONS or len(kept) * (last - first + 1) > limits.CELLS:
        raise InputError(
            f"{source.file}: the records span the seasons {first} to {last}, and between 2 and {limits.OCCASIONS} "
            "are needed. Look for a mistyped date, or set `first_year` and `last_year`."
        )
    shape = (len(kept), last - first + 1)
    cell = (np.cumsum(firsts) - 1) * shape[1] + season[at] - first
    if coding.tags:
        for tag in (tag for tag in tags if not len(tag.texts)):
            raise InputError(
                f"{source.file} has no {tag.name} code: that column is empty. Fill it in, or use `model: cjs` for "
                "animals with one kind of tag."
            )
        codes = _tag_codes(records, tags, cell, shape)
    elif len(coding.codes) > 2 or any(table.has(factor) for factor, _ in coding.factors):
        codes = _state_codes(records, source, coding, cell, shape, names)
    else:
        codes = (np.bincount(cell, minlength=shape[0] * shape[1]) > 0).astype(np.int16).reshape(shape)
    records.note("Records merged with another of the same animal and season", len(at) - np.count_nonzero(codes))
    recovered = np.full(len(kept), -1)
    recovered[np.searchsorted(kept, animal[deaths[::-1]])] = season[deaths[::-1]] - first

    by_record = covariates.columns(table, source, ["date", "event", "dead", *(c.name for c in [key, *tags] if c)])
    variables = {name: covariates.at_rows(read, marking[kept]) for name, read in by_record.items()}
    for name, rule in source.changing.items():
        read = partial(covariates.column, table, source, header_key(name))
        variables[header_key(name)] = cache(partial(_by_season, read, at, cell, shape, rule))
    everyone = np.ones(len(kept), dtype=bool)
    return Encounters(
        source, "sightings", ("0", *coding.codes), np.arange(first, last + 1.0), codes, everyone * 1.0, everyone,
        np.ones(shape, dtype=bool), recovered, table.rows[at[firsts]], np.arange(len(kept)), variables,
        tuple(records.ledger), records.corrections, names[kept],
    )  # fmt: skip
