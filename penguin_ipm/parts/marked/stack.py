"""Several sets of marked animals and a population on one grid of years, so that one formula serves them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from penguin_ipm.core.errors import InputError
from penguin_ipm.parts.marked.grid import Grid, is_unknown
from penguin_ipm.parts.marked.pools import Pools
from penguin_ipm.parts.rates.density import SIZE
from penguin_ipm.parts.rates.rows import Lookup, Variable


@dataclass(frozen=True, eq=False)
class Stack(Grid):
    """The `parts` come first, in order. `size` has codes [pool, interval, state]."""

    parts: Sequence[Pools]
    size: Variable | None = None

    @property
    def columns(self) -> list[str]:
        return [*(name for part in self.parts for name in part.columns), SIZE]

    def place(self, pool: int) -> str:
        part = next(part for part in self.parts if pool < self.cells_of(part)[0].stop)
        return part.place(pool - self.cells_of(part)[0].start)

    def order(self, name: str) -> Sequence[str]:
        return max((part.order(name) for part in self.parts), key=len, default=())

    def cells_of(self, part: Pools) -> tuple[slice, slice]:
        """Its pools and its intervals."""
        first = sum(len(own.active) for own in self.parts[: self.parts.index(part)])
        start, (pools, intervals) = int(part.times[0] - self.times[0]), part.active.shape
        return slice(first, first + pools), slice(start, start + intervals)

    def lookup(self, *, arrival: bool = False, axes: int = 0, extra: Mapping[str, Variable] | None = None) -> Lookup:
        """The size is always that at the start of the interval."""
        if self.size:
            codes = self.size.codes.reshape(self.size.codes.shape + (1,) * (axes - 1))
            extra = {**(extra or {}), SIZE: self.size._replace(codes=codes)}
        find = super().lookup(arrival=arrival, axes=axes, extra=extra)
        return lambda name: find(name)._replace(is_open=name == "age")


def on_times(values: np.ndarray, part: Pools, times: np.ndarray) -> np.ndarray:
    """A part's array by interval or occasion, over more years. Truth values are false in those."""
    added = [(0, 0), (int(part.times[0] - times[0]), int(times[-1] - part.times[-1])), *[(0, 0)] * (values.ndim - 2)]
    return np.pad(values, added) if values.dtype == bool else np.pad(values, added, "edge")


def stacked_covariates(parts: Sequence[Pools], times: np.ndarray) -> dict[str, np.ndarray]:
    """[pool, occasion]. A set whose own rates do not name a covariate takes another's value, which adds no level."""
    found = {}
    for name in dict.fromkeys(name for part in parts for name in part.own):
        having = [part for part in parts if name in part.own]
        if len({part.own[name].dtype for part in having}) > 1:
            files = " and ".join(str(part.encounters.source.file) for part in having)
            raise InputError(f"{name} is a number in one of {files}, and a category in the other. Make them alike.")
        known = having[0].own[name][~is_unknown(having[0].own[name])][:1]
        found[name] = np.vstack(
            [
                on_times(part.own[name], part, times)
                if part in having
                else np.tile(known, (len(part.active), len(times)))
                for part in parts
            ]
        )
    return found
