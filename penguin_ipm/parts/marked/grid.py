"""The variables that a formula can name, for each pool of animals and each interval."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.parts.rates.rows import NOBODY, Lookup, Variable, as_factor, variable
from penguin_ipm.readers import yearly

SINCE_MARKING = ("cohort", "new", "since_marking", "age")
BUILT_IN = ("time", "year", *SINCE_MARKING)
ANIMAL = "animal"  # unless the file has a column of that name


def is_unknown(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype == object else np.isnan(values)


@dataclass(frozen=True, eq=False)
class Grid(ABC):
    """Arrays are [pool, interval]. Those in `own`, the animals' covariates, are [pool, occasion]."""

    times: np.ndarray  # of the occasions
    active: np.ndarray
    surveyed: np.ndarray
    cohort: np.ndarray
    age: np.ndarray  # at the start of the interval
    own: dict[str, np.ndarray]
    annual: yearly.Covariates
    plus: float
    animals: np.ndarray | None  # their names, if each is a pool

    @property
    @abstractmethod
    def columns(self) -> list[str]:
        """All that the files say of each animal, whether or not it is used."""

    @abstractmethod
    def place(self, pool: int) -> str:
        """Where one of a pool's animals is in its file."""

    @abstractmethod
    def order(self, name: str) -> Sequence[str]:
        """A covariate's categories, if the config gives their order."""

    def lookup(self, *, arrival: bool = False, axes: int = 0, extra: Mapping[str, Variable] | None = None) -> Lookup:
        """Variables at the start of each interval, or on `arrival` at its end, with further `axes` of length one."""

        def find(name: str) -> Variable:
            if extra and name in extra:
                return extra[name]
            found = self._variable(name, arrival, extra or ())
            return found._replace(codes=found.codes.reshape(found.codes.shape + (1,) * axes))

        return find

    def _variable(self, name: str, arrival: bool, others: Iterable[str]) -> Variable:
        times, at = self.times, slice(1, None) if arrival else slice(-1)
        now = times[None, at]
        if name in ("time", "year"):
            return variable(now, "yearly") if name == "year" else as_factor(variable(now))
        if name in SINCE_MARKING:
            values = {
                "cohort": self.cohort,
                "new": 1.0 * (self.cohort == times[:-1]),
                "since_marking": now - self.cohort,
                "age": np.minimum(self.age + now - times[:-1], self.plus),
            }[name]
        elif name == ANIMAL and self.animals is not None:
            each = np.minimum(np.arange(len(self.active)), len(self.animals))
            return Variable(each[:, None], np.append(self.animals, NOBODY), "unlisted")
        elif name in self.own:
            values = self.own[name][:, at]
            for pool, interval in np.argwhere(self.active & is_unknown(values))[:1]:
                raise InputError(
                    f"{self.place(pool)}: the changing covariate {name} has no "
                    f"value in {now[0, interval]:g}. Leaving such animals out would bias survival, so fill it in, or "
                    f"give a rule: `changing: {{{name}: last}}`, mean or a number."
                )
        elif name in self.annual:
            needed = np.asarray((self.active & self.surveyed if arrival else self.active).any(axis=0))
            return variable(self.annual.values(name, np.floor(now[0]), needed)[None], "yearly")
        else:
            known = [*BUILT_IN, ANIMAL, *others, *self.columns, *self.annual]
            raise InputError(f"There is no variable '{name}' here. {suggest(name, known)}")
        values = np.where(self.active, values, values[self.active][0])  # so that idle cells add no level
        if name in self.own:
            return variable(values, "measured", self.order(name))
        return as_factor(variable(values)) if name == "cohort" else variable(values.round(9))
