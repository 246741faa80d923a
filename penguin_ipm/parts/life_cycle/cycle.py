"""A yearly cycle applied to pools of animals: which states they can reach, and the rates that this needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array
from penguin_ipm.parts.life_cycle.states import Codes, States
from penguin_ipm.parts.life_cycle.steps import Step, change_factor, run_cycle
from penguin_ipm.parts.marked.grid import Grid
from penguin_ipm.parts.rates.config import RateConfig
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rate import Rate, about, known_values
from penguin_ipm.parts.rates.rows import Lookup, Variable, where


class Year(NamedTuple):
    """What can happen in an interval. The leading axes are [interval, future]."""

    move: Array  # [from, to]: survive and end in that state
    emit: Array  # [code, state]: be recorded so at the interval's end; code 0 is "not seen"
    found: Array  # [from]: die and be found


@dataclass(frozen=True, eq=False)
class Cycle:
    """All that a config says about how animals change state and are recorded."""

    states: States
    codes: Codes
    steps: Sequence[Step]
    resighting: RateConfig
    visible: np.ndarray  # the states that can be seen
    recovery: RateConfig | None = None
    classification: Mapping[str, RateConfig] = field(default_factory=dict)

    @property
    def variables(self) -> list[str]:
        rates = [*(step.rate for step in self.steps), self.resighting, self.recovery, *self.classification.values()]
        return [name for rate in rates if rate for name in rate.variables]

    @property
    def own_names(self) -> list[str]:
        return [*self.states.factors, *(f"to_{factor}" for factor in self.states.factors), "reading"]

    def lookup(self, pools: Grid, *, arrival: bool) -> Lookup:
        return pools.lookup(arrival=arrival, axes=1, extra=self.states.variables())

    def year(self, rate_of: Callable[[str], Array], used: np.ndarray) -> Year:
        """The matrices of a year, for the codes in `used`. Works on NumPy arrays too."""
        codes, seen = self.codes, rate_of("resighting")[..., None, :]
        reading = np.vstack([np.zeros(self.states.size), (codes.stands_for * codes.resightable[:, None])[used]])
        for own, at in zip(codes.by_factor, np.vstack([codes.parts[:1], codes.parts[used]]).T):
            if own.choice:
                chosen = rate_of(f"{own.factor}_reading")[..., np.minimum(at, own.modelled - 1)].swapaxes(-1, -2)
                modelled = (at < own.modelled)[:, None]
                reading = reading * (modelled * chosen + ~modelled)
        unseen = (np.arange(len(used) + 1) == 0)[:, None]
        move, found = run_cycle(self.steps, self.states, rate_of)
        return Year(move, seen * reading + unseen * (1 - seen), found)


def _possible(cycle: Cycle, pools: Grid, step: Step, cells: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """A step's fixed values, and stand-ins for its rate that are 0 or 1 only where the true rate is."""
    if not step.choice:
        known = known_values(step.name, step.rate, cycle.lookup(pools, arrival=step.arrival), cells)
        return known, np.nan_to_num(known, nan=0.5) * cells
    choice, states = step.choice, cycle.states
    outcome = Variable(np.arange(len(choice.levels)), np.array(choice.levels, dtype=object))
    lookup = pools.lookup(arrival=step.arrival, axes=2, extra=states.variables(1) | {choice.outcome: outcome})
    allowed = cells[..., None] & choice.allowed[states.level(choice.origin)]
    with about(step.name):
        for text in step.rate.fixed:
            allowed &= ~where(
                Expression(text), lookup, allowed & (outcome.codes != states.level(choice.origin)[:, None])
            )
    return None, 1.0 * allowed


def _reach(
    cycle: Cycle,
    rates: list[np.ndarray],
    entering: np.ndarray,
    grow: Callable[[int, np.ndarray, Callable], np.ndarray] | None,
) -> np.ndarray:
    """[step, pool, interval, state]: where animals can be before each step, and after the last."""
    reach = np.zeros((len(cycle.steps) + 1, *entering.shape), dtype=bool)

    def through(t: int, now: np.ndarray) -> np.ndarray:
        for i, (step, rate) in enumerate(zip(cycle.steps, rates)):
            reach[i, :, t] = now
            if step.factor:
                outcomes = step.outcomes(rate[:, t], cycle.states)
                now = change_factor(now[:, None, :], outcomes, cycle.states.inner(step.factor))[:, 0] > 0
            else:
                now = now & (rate[:, t] > 0)
        reach[-1, :, t] = now
        return now

    now = entering[:, 0]
    for t in range(entering.shape[1]):
        now = now | entering[:, t]
        now = through(t, grow(t, now, through) if grow else now)
    return reach


def make_rates(
    cycle: Cycle,
    pools: Grid,
    entering: np.ndarray,
    n_marked: int,
    grow: Callable[[int, np.ndarray, Callable], np.ndarray] | None,
    recoverable: np.ndarray | None = None,
) -> tuple[list[Rate], np.ndarray]:
    """The rates, with coefficients only where an animal can be, and `reach` [pool, interval, state] at the start.

    `entering` marks the states in which animals are marked. Pools from `n_marked` on are the population's ages,
    which `grow(interval, states, through)` brings up to date. If only some pools can be found dead, `recoverable` marks
    them, and a state may then be one that only the population reaches.
    """
    states, marked = cycle.states, (np.arange(len(pools.active)) < n_marked)[:, None, None]
    cells = [pools.active[..., None] & step.applies & (marked | (not step.marks_only)) for step in cycle.steps]
    known, stand_ins = zip(*(_possible(cycle, pools, step, own) for step, own in zip(cycle.steps, cells)))
    reach = _reach(cycle, list(stand_ins), entering, grow)
    ever = (reach & (marked | (recoverable is not None))).any(axis=(0, 1, 2))
    for factor, levels in states.factors.items():
        for level in sorted(set(levels) - {levels[i] for i in states.level(factor)[ever]}):
            raise InputError(
                f"states: no animal can reach {factor} '{level}': none is marked in it, and no step leads to it. "
                "Remove the level, or add a step that does."
            )

    rates, findable = [], pools.active[..., None] & (marked if recoverable is None else recoverable[:, None, None])

    def add(name: str, config: RateConfig, lookup: Lookup, where: np.ndarray, about_it: str, start: float) -> None:
        known = known_values(name, config, lookup, where)
        rates.append(Rate(name, config, lookup, where, about_it=about_it, start=start, known=known))

    for step, own, before, values in zip(cycle.steps, cells, reach, known):
        lookup = cycle.lookup(pools, arrival=step.arrival)
        make = partial(Rate, about_it=step.description, start=step.start, known=values, choice=step.choice)
        rates.append(make(step.name, step.rate, lookup, own & before))
        if cycle.recovery and not step.factor:
            add("recovery", cycle.recovery, lookup, before & findable, "Recovery of the dead", 0.1)
    lookup, watched = cycle.lookup(pools, arrival=True), reach[-1] & marked & pools.surveyed[..., None] & cycle.visible
    add("resighting", cycle.resighting, lookup, watched, "Resighting", 0.5)
    can_be_seen = watched & (rates[-1].stand_in[rates[-1].index] != 0)
    for own in (own for own in cycle.codes.by_factor if own.choice):
        make = partial(Rate, about_it=f"How {own.factor} is read", start=0.5, choice=own.choice)
        rates.append(make(f"{own.factor}_reading", cycle.classification[own.factor], lookup, can_be_seen))
    return rates, reach[0]
