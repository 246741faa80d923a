"""A population's rates as things that can be changed: by a manager's option, or to see what growth responds to."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Values
from penguin_ipm.parts.rates.expressions import span
from penguin_ipm.parts.rates.rows import Variable

Variables = Mapping[str, Variable]


class Lever(NamedTuple):
    """One rate, as an array of cells. Cells that always share a value are a class.

    A cell's class is −1 if it is 0 or 1 by the life cycle's design, so that nothing changes it.
    """

    classes: np.ndarray
    variables: Variables  # that tell its cells apart
    is_probability: bool
    staying: np.ndarray | None = None  # for a move, the outcomes that take what the others leave
    is_number: bool = False  # of animals, and not a rate for each

    @property
    def members(self) -> np.ndarray:
        """[class, *cells]."""
        return np.equal.outer(np.arange(self.classes.max() + 1), self.classes)

    @property
    def labels(self) -> list[str]:
        return [label_cells(own, self.classes >= 0, self.variables) for own in self.members]

    def by_class(self, cells: Array) -> Array:
        """[..., class]."""
        first = self.members.reshape(len(self.members), -1).argmax(axis=1)
        return cells.reshape(*cells.shape[: cells.ndim - self.classes.ndim], -1)[..., first]

    def set(self, cells: Array, changed: Array) -> Array:
        """The `changed` values, wherever a value can change."""
        cells = jnp.where(self.classes >= 0, changed, cells)
        if self.staying is None:
            return cells
        return jnp.where(self.staying, 1 - jnp.sum(cells * ~self.staying, axis=-1, keepdims=True), cells)

    def is_possible(self, cells: Array) -> Array:
        return jnp.all((cells >= -1e-12) & (cells <= (1 + 1e-12 if self.is_probability else jnp.inf)))

    def clipped(self, cells: Array) -> Array:
        cells = jnp.clip(cells, 0.0, 1.0 if self.is_probability else jnp.inf)
        return cells if self.staying is None else cells / jnp.sum(cells, axis=-1, keepdims=True)


def label_cells(cells: np.ndarray, among: np.ndarray, variables: Variables) -> str:
    """Such as `breeder:age=2+`, from the variables in which some cells differ from those that they are `among`."""
    parts = []
    for name, own in variables.items():
        mine, every = (np.unique(np.broadcast_to(own.codes, cells.shape)[at]) for at in (cells, among))
        if len(mine) == len(every):
            continue
        if name == "age" and np.ptp(mine) == len(mine) - 1:
            parts.append(
                "age=" + span(own.levels[mine[0]], None if mine[-1] == len(own.levels) - 1 else own.levels[mine[-1]])
            )
        else:
            text = "+".join(level if isinstance(level, str) else f"{level:g}" for level in own.levels[mine])
            parts.append(f"{name}={text}" if text[0].isdigit() or name.startswith("to_") else text)
    return ":".join(parts)


def each_cell(cells: np.ndarray) -> np.ndarray:
    """[cell, ...]: each true cell alone."""
    return np.equal.outer(np.flatnonzero(cells), np.arange(cells.size).reshape(cells.shape))


def by_age(ages: np.ndarray, applies: np.ndarray, *, is_probability: bool) -> Lever:
    """A rate that has one value at all the ages to which it applies."""
    return Lever(np.where(applies, 0, -1), {"age": Variable(np.arange(len(ages)), 1.0 * ages)}, is_probability)


class Changes(NamedTuple):
    """What an option does in each year, by lever. A year's catastrophes are the second axis of theirs."""

    times: Values
    plus: Values
    added: Array  # to the numbers at the next census
    chance: Array  # of each catastrophe
    catastrophe_times: Values
    catastrophe_plus: Values

    @classmethod
    def none(cls, levers: Mapping[str, Lever], numbers: tuple[int, ...], years: int, catastrophes: int) -> "Changes":
        def filled(value: float, *leading: int) -> Values:
            return {name: np.full((years, *leading, *own.classes.shape), value) for name, own in levers.items()}

        added, chance = np.zeros((years, *numbers)), np.zeros((years, catastrophes))
        return cls(filled(1.0), filled(0.0), added, chance, filled(1.0, catastrophes), filled(0.0, catastrophes))

    def applied(self, levers: Mapping[str, Lever], year: Values, struck: Array) -> Values:
        """For one year. `struck` is 1 or 0 for each catastrophe, or its chance for an average year."""
        found = dict(year)
        for name, lever in levers.items():
            rate = year[name] * self.times[name] + self.plus[name]
            for k in range(len(self.chance)):
                rate += struck[k] * (rate * (self.catastrophe_times[name][k] - 1) + self.catastrophe_plus[name][k])
            found[name] = lever.set(year[name], rate)
        return found
