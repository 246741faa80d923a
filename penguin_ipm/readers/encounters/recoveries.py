"""Animals that are marked once and only ever found dead."""

from dataclasses import replace

import numpy as np

from penguin_ipm.core.errors import InputError
from penguin_ipm.readers.encounters.config import Coding, EncounterSource
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.read import read_encounters


def _as_deaths(read: Encounters) -> Encounters:
    """Unless the file has its own way to say so, a second entry means "found dead in the interval before"."""
    entries, says_so = read.seen.sum(axis=1), np.any(read.recovered >= 0)
    for history in np.flatnonzero(entries > 2 - says_so)[:1]:
        raise InputError(
            f"{read.place(history)}: the animal is seen alive again, but data.recoveries holds only marking and being "
            "found dead. Give such animals as data.encounters, with `layout: ldld` if some are found dead."
        )
    if says_so:
        return read.on_occasions(np.append(read.times, read.times[-1] + 1))
    is_marking = np.arange(len(read.times)) == read.first[:, None]
    recovered = np.where(entries == 2, read.last - 1, -1)
    return replace(read, codes=read.codes * is_marking, recovered=recovered, released=read.released | (entries == 2))


def read_recoveries(source: EncounterSource, coding: Coding) -> Encounters:
    """The last occasion ends the last interval in which the dead were sought."""
    read = read_encounters(source, coding._replace(recoveries=True), _as_deaths)
    has_gaps = read.layout != "sightings" and not read.watched[:, 1:-1].all()
    if has_gaps or np.any(np.diff(read.times) != 1):
        raise InputError(
            f"{source.file} needs an entry for every year, with 0 where none were found. For a year in which none "
            "could have been, add `recovery: {fixed: {year == YEAR: 0}}`."
        )
    too_late = read.recovered == len(read.times) - 1
    read = read.noting("Recoveries dropped: after the last year", read.count[too_late].sum())
    if not np.any((read.recovered >= 0) & ~too_late):
        raise InputError(f"{source.file} has no dead recoveries. Mark each with a second 1, in the year after death.")
    return replace(
        read,
        layout="recovery_array" if read.layout == "m_array" else read.layout,
        recovered=np.where(too_late, -1, read.recovered),
        watched=np.zeros_like(read.watched),
    )
