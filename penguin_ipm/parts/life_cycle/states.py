"""States as a product of factors, and the codes by which they are recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from penguin_ipm.parts.rates.rate import Choice
from penguin_ipm.parts.rates.rows import Variable


@dataclass(frozen=True)
class States:
    """The last factor runs fastest."""

    factors: Mapping[str, Sequence[str]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.factors.values()))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def level(self, factor: str) -> np.ndarray:
        """Each state's level of a factor."""
        return np.unravel_index(np.arange(self.size), self.shape)[list(self.factors).index(factor)]

    def inner(self, factor: str) -> int:
        """The number of combinations of the factors after this one."""
        return int(np.prod(self.shape[list(self.factors).index(factor) + 1 :]))

    def having(self, levels: Mapping[str, str]) -> np.ndarray:
        chosen = [self.level(factor) == self.factors[factor].index(level) for factor, level in levels.items()]
        return np.all([np.ones(self.size, dtype=bool), *chosen], axis=0)

    def variables(self, axes: int = 0) -> dict[str, Variable]:
        return {
            factor: Variable(self.level(factor).reshape(-1, *[1] * axes), np.array(levels, dtype=object))
            for factor, levels in self.factors.items()
        }


class Readings(NamedTuple):
    """How one factor is recorded. `stands_for` is [reading, level].

    The first `modelled` readings are those that the model makes. The rest occur only at marking, or say less than
    those do (`?`), which is taken to happen regardless of the state.
    """

    factor: str
    texts: list[str]
    stands_for: np.ndarray
    modelled: int
    at_marking_only: np.ndarray

    @property
    def visible(self) -> np.ndarray:
        return np.asarray(self.stands_for[: self.modelled].any(axis=0))

    @property
    def choice(self) -> Choice | None:
        """The choice among readings, if some level has more than one."""
        allowed = self.stands_for[: self.modelled].T
        several = allowed.sum(axis=1).max() > 1
        return (
            Choice(self.factor, "reading", self.texts[: self.modelled], allowed, allowed.argmax(axis=1))
            if several
            else None
        )


def readings(
    factor: str, levels: Sequence[str], given: Mapping[str, Sequence[str]] | None, *, counts_tags: bool
) -> Readings:
    modelled = dict(given or {level: [level] for level in levels})
    exact = {level: [level] for level in levels if level not in modelled}
    vague = {"?": list(levels)}
    if counts_tags:
        vague |= {f"{n}|{n - 1}": [str(n), str(n - 1)] for n in range(1, len(levels))}
    every = modelled | exact | vague
    stands_for = np.array([np.isin(levels, wanted) for wanted in every.values()])
    return Readings(factor, list(every), stands_for, len(modelled), np.isin(list(every), list(exact)))


@dataclass(frozen=True, eq=False)
class Codes:
    """Code i + 1 of the data is `texts[i]`, made of the readings `parts[i]`."""

    states: States
    by_factor: list[Readings]
    texts: tuple[str, ...]
    parts: np.ndarray

    @classmethod
    def every(cls, states: States, by_factor: list[Readings]) -> "Codes":
        texts = tuple(map("/".join, product(*(own.texts for own in by_factor))))
        return cls(states, by_factor, texts, np.array(list(product(*(range(len(own.texts)) for own in by_factor)))))

    def _all(self, per_factor: list[np.ndarray]) -> np.ndarray:
        return np.all(per_factor, axis=0)

    @property
    def stands_for(self) -> np.ndarray:
        """[code − 1, state]."""
        return self._all(
            [own.stands_for[at][:, self.states.level(own.factor)] for own, at in zip(self.by_factor, self.parts.T)]
        )

    @property
    def modelled(self) -> np.ndarray:
        return self._all([at < own.modelled for own, at in zip(self.by_factor, self.parts.T)])

    @property
    def resightable(self) -> np.ndarray:
        return self._all([~own.at_marking_only[at] for own, at in zip(self.by_factor, self.parts.T)])

    @property
    def visible(self) -> np.ndarray:
        """The states that can be seen at all."""
        return np.asarray(self.stands_for[self.modelled].any(axis=0))
