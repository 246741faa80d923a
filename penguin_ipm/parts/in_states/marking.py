"""What happened at marking: each animal's state, and the young that died before it."""

from collections.abc import Mapping

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.parts.in_states.config import StatesConfig
from penguin_ipm.parts.life_cycle.states import Codes
from penguin_ipm.parts.marked.pools import pool
from penguin_ipm.readers import yearly
from penguin_ipm.readers.encounters.data import Encounters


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


def add_phantoms(config: StatesConfig, encounters: Encounters) -> tuple[Encounters, np.ndarray]:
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
