"""Reads the live encounters and the dead recoveries."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.kinds.integrated.config import IntegratedConfig
from penguin_ipm.parts.in_states.cohorts import share_variables
from penguin_ipm.parts.in_states.marking import add_phantoms, first_states
from penguin_ipm.parts.life_cycle.cycle import Cycle
from penguin_ipm.parts.marked.grid import ANIMAL, BUILT_IN
from penguin_ipm.parts.marked.pools import Pools, pool
from penguin_ipm.parts.rates.density import SIZE
from penguin_ipm.readers import yearly
from penguin_ipm.readers.encounters.config import Coding
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.read import read_encounters
from penguin_ipm.readers.encounters.recoveries import read_recoveries


class MarkedSet(NamedTuple):
    """One file of marked animals. It `is_plain` if it has only the code 1, which says nothing of states."""

    key: str
    cycle: Cycle
    pools: Pools
    start: np.ndarray
    is_plain: bool
    phantoms: np.ndarray | None

    @property
    def years(self) -> np.ndarray:
        """Without an occasion that live–dead histories add."""
        return self.pools.times[: -1 if self.key == "encounters" and self.cycle.recovery else None].astype(int)


def _coding(cycle: Cycle, *, recoveries: bool) -> Coding:
    texts, factors = cycle.codes.texts, tuple((own.factor, tuple(own.texts)) for own in cycle.codes.by_factor)
    if texts == ("1", "?"):
        return Coding(("1",), recoveries=recoveries, plain_one=True)
    is_free = "1" not in texts
    return Coding((*texts, *["1"] * is_free), recoveries=recoveries, factors=factors, plain_one=is_free)


def _in_cycles_codes(read: Encounters, cycle: Cycle) -> tuple[Encounters, bool]:
    """A 1 that names no state becomes the code that stands for any. Also says whether that is the only code."""
    texts, vague = cycle.codes.texts, "/".join("?" * len(cycle.codes.by_factor))
    code = np.array([0, *(texts.index(text if text in texts else vague) + 1 for text in read.alphabet[1:])])
    read = replace(read, codes=code[read.codes], alphabet=("0", *texts))
    return read, texts == ("1", "?") or bool(np.isin(read.codes, [0, texts.index(vague) + 1]).all())


def _read(key: str, config: IntegratedConfig, cycle: Cycle) -> Encounters:
    source, coding = getattr(config.data, key), _coding(cycle, recoveries=bool(cycle.recovery))
    if key == "recoveries":
        return read_recoveries(source, coding)
    read = read_encounters(source, coding).yearly()
    if read.layout == "sightings" and source.season_start is None:
        account.warn(
            f"{source.file.name}: a season is taken to start on 1 July, so a record of June 2001 is filed under 2000. "
            "It must start before breeding, in the year of that season's count. Set `season_start` to its month."
        )
    if np.any(read.recovered >= 0):
        return read.on_occasions(np.append(read.times, read.times[-1] + 1))
    if cycle.recovery and not config.data.recoveries:
        raise InputError(
            f"{source.file} has no dead recoveries. Remove `recovery`, or for live–dead histories add `layout: ldld`."
        )
    return read


def _names(key: str, config: IntegratedConfig, cycle: Cycle, read: Encounters) -> list[str]:
    """What the animals must be told apart by."""
    rates = [step.rate for step in cycle.steps] + [cycle.recovery] * bool(cycle.recovery)
    rates += [cycle.resighting, *cycle.classification.values()] if key == "encounters" else []
    names = [name for rate in rates if rate for name in rate.variables]
    names += [*share_variables(config.by_cohort), *["age"] * bool(config.products)]
    by = config.population.by
    return names + ([by] if by and (by in read.variables or SIZE in names) else [])


def _states_at_marking(config: IntegratedConfig, cycle: Cycle, pools: Pools) -> np.ndarray:
    """Where the file and `marked_as` leave a factor open, an animal of age 0 is in the state of the young."""
    read, marked_as = pools.encounters, config.marked_as | ({"present": "here"} if config.fidelity else {})
    changing = [step.factor for step in cycle.steps if step.factor not in (None, config.population.by, "present")]
    born = {factor: config.population.born.get(factor, config.states[factor][0]) for factor in changing if factor}
    is_young = np.isfinite(pools.plus) & (pools.age[pools.of, np.minimum(read.first, len(pools.times) - 2)] == 0)
    is_young |= np.isfinite(pools.plus) & (read.first == len(pools.times) - 1)  # who tell the model nothing
    tags = {step.factor for step in cycle.steps if step.marks_only}
    start = np.zeros(len(is_young), dtype=int)
    for which, levels in ((is_young, marked_as | {f: born[f] for f in born if f not in tags}), (~is_young, marked_as)):
        start[which] = first_states(read.take(which), cycle.codes, levels)
    return start


def read_marked(key: str, config: IntegratedConfig, cycle: Cycle, annual: yearly.Covariates) -> MarkedSet:
    real, is_plain = _in_cycles_codes(_read(key, config, cycle), cycle)
    cycle = cycle if np.any(real.recovered >= 0) else replace(cycle, recovery=None)
    takes_phantoms = config.data.phantoms and (key == "encounters" or not config.data.encounters)
    read, phantoms = add_phantoms(config, real) if takes_phantoms else (real, None)
    names, own_names = _names(key, config, cycle, real), [*cycle.own_names, SIZE]
    if SIZE in names and SIZE in real.variables:
        raise InputError(
            f"{real.source.file} has a column `size`, which in a formula means the population's. Rename the column."
        )
    for name in sorted(set(names) - {*own_names, *BUILT_IN, *real.variables, *annual, ANIMAL}):
        raise InputError(
            f"{real.source.file} has no column '{name}', which the rates of its animals depend on. "
            f"{suggest(name, [*real.variables, *annual, *BUILT_IN, *own_names])}"
        )
    pools = replace(pool(read, config, names, also=own_names, annual=annual), as_read=real)
    return MarkedSet(key, cycle, pools, _states_at_marking(config, cycle, pools), is_plain, phantoms)
