"""The steps of a year, as matrices from rates. They work on NumPy arrays as well as JAX ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import comb

import numpy as np

from penguin_ipm.core.model import Array
from penguin_ipm.parts.life_cycle.states import States
from penguin_ipm.parts.rates.config import RateConfig
from penguin_ipm.parts.rates.rate import Choice

FEW_STATES = 4


def times(left: Array, right: Array) -> Array:
    """The matrix product. For very few states, a sum of terms that XLA can fuse beats a call to its library."""
    if left.shape[-1] > FEW_STATES:
        return left @ right
    return sum(left[..., i, None] * right[..., i, None, :] for i in range(left.shape[-1]))


def change_factor(move: Array, outcomes: Array, inner: int) -> Array:
    """Follow `move` [..., from, state] by a change of one factor, `outcomes` [..., state, level].

    `inner` is the number of combinations of the factors after it. Works on NumPy arrays too.
    """
    size, levels = outcomes.shape[-2:]
    level = np.arange(size) // inner % levels
    others = np.arange(size) - level * inner
    return times(move, times(outcomes, level == np.arange(levels)[:, None]) * (others == others[:, None]))


@dataclass(frozen=True, eq=False)
class Step:
    """With no `factor` it is survival. A step with a rate r has `terms` (a, b, M), for Σ M·rᵃ·(1 − r)ᵇ [state,
    level].
    """

    name: str
    description: str
    rate: RateConfig
    start: float
    applies: np.ndarray  # by state
    arrival: bool = False  # whether it sees the year and age at the interval's end
    factor: str | None = None
    terms: Sequence[tuple[int, int, np.ndarray]] = field(default_factory=list)
    choice: Choice | None = None
    marks_only: bool = False  # it does not act on the unmarked population

    def outcomes(self, rate: Array, states: States) -> Array:
        """[..., state, level], from the rate in each state. Where a move has no probabilities, animals stay."""
        if self.choice:
            staying = np.eye(len(self.choice.levels))[states.level(self.choice.origin)]
            return rate + staying * (rate.sum(axis=-1, keepdims=True) == 0)
        return sum(matrix * (rate**a * (1 - rate) ** b)[..., None] for a, b, matrix in self.terms)


def survive(rate: RateConfig, description: str, states: States, *, arrival: bool = False) -> Step:
    return Step("survival", description, rate, 0.7, np.ones(states.size, dtype=bool), arrival)


def change(
    name: str, description: str, rate: RateConfig, states: States, factor: str, origins: Sequence[str], to: str,
    otherwise: str | None, start: float = 0.5,
) -> Step:  # fmt: skip
    levels = states.factors[factor]
    unit, applies = np.eye(len(levels)), np.isin(levels, origins)[states.level(factor), None]
    staying = unit[states.level(factor)]
    rest = staying if otherwise is None else unit[levels.index(otherwise)]
    terms = [(0, 0, staying * ~applies), (1, 0, unit[levels.index(to)] * applies), (0, 1, rest * applies)]
    return Step(name, description, rate, start, applies[:, 0], factor=factor, terms=terms)


def move(name: str, description: str, rate: RateConfig, states: States, factor: str, allowed: np.ndarray) -> Step:
    levels = list(states.factors[factor])
    choice = Choice(factor, f"to_{factor}", levels, allowed, np.arange(len(levels)))
    return Step(
        name, description, rate, 0.1, (allowed.sum(axis=1) > 1)[states.level(factor)], factor=factor, choice=choice
    )


def lose(name: str, description: str, rate: RateConfig, states: States, factor: str) -> Step:
    """Each of n tags is lost independently, so m remain with binomial probability."""
    counts = np.array(states.factors[factor], dtype=int)
    have = counts[states.level(factor)]
    terms = [
        (n - m, m, comb(n, m) * np.outer(have == n, counts == m)) for n in range(len(counts)) for m in range(n + 1)
    ]
    return Step(name, description, rate, 0.1, have > 0, factor=factor, terms=terms)


def run_cycle(steps: Sequence[Step], states: States, rate_of: Callable[[str], Array]) -> tuple[Array, Array]:
    """The matrix [..., from, to] of a whole year, and the probability [..., from] of dying and being found.

    `rate_of("recovery")` is by the state in which an animal dies.
    """
    matrix, found = np.eye(states.size), None
    for step in steps:
        rate = rate_of(step.name)
        if step.factor:
            matrix = change_factor(matrix, step.outcomes(rate, states), states.inner(step.factor))
        else:
            found = (matrix * ((1 - rate) * rate_of("recovery"))[..., None, :]).sum(axis=-1)
            matrix = matrix * rate[..., None, :]
    return matrix, found
