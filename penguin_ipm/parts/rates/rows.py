"""The distinct situations that a formula can tell apart, among cells of animals, intervals and states."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.parts.rates.expressions import Expression, as_text, span

GRID_POINTS = 9
NOBODY = "(a typical one)"  # the level of an `unlisted` variable whose effect is zero
Kind = Literal["plain", "yearly", "size", "measured", "unlisted"]


class Variable(NamedTuple):
    """A value for each cell, as codes into `levels`: numbers, or text for a factor.

    In a rate's labels a `yearly` variable is replaced by time, and a `measured` one by a grid over its range. The
    population's `size` is a yearly one. Rates are reported for no level of an `unlisted` one, but for a typical level.
    """

    codes: np.ndarray
    levels: np.ndarray
    kind: Kind = "plain"
    labels: Sequence[str] | None = None
    by: str | None = None  # a yearly one differs between the values of this variable too
    is_open: bool = False  # its highest level stands for all above it too

    @property
    def is_yearly(self) -> bool:
        return self.kind in ("yearly", "size")

    def column(self, codes: np.ndarray) -> Any:
        return pd.Categorical.from_codes(codes, self.levels) if self.levels.dtype == object else self.levels[codes]


Lookup = Callable[[str], Variable]


def variable(values: np.ndarray, kind: Kind = "plain", order: Sequence[str] = ()) -> Variable:
    """Text is sorted, after any categories whose `order` is given."""
    codes, levels = pd.factorize(values.ravel(), sort=True, use_na_sentinel=False)
    if values.dtype == object:
        ordered = np.array([*order, *(level for level in levels if level not in order)], dtype=object)
        return Variable(pd.Index(ordered).get_indexer(levels)[codes].reshape(values.shape), ordered)
    few = kind == "measured" and len(levels) <= GRID_POINTS
    return Variable(codes.reshape(values.shape), np.asarray(levels, dtype=float), "plain" if few else kind)


def as_factor(numbers: Variable) -> Variable:
    return Variable(numbers.codes, np.array(list(map(as_text, numbers.levels)), dtype=object))


def distinct(columns: Iterable[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of integer columns in sorted order. Also gives a position of each."""
    number = np.zeros(size, dtype=np.int64)
    for column in columns:
        if size:
            number = pd.factorize(number * (int(np.ptp(column)) + 1) + (column - column.min()), sort=True)[0]
    position = np.zeros(number.max(initial=-1) + 1, dtype=int)
    position[number[::-1]] = np.arange(size)[::-1]
    return number, position


def pool_rows(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A representative position for each distinct row, and each row's number among them."""
    rows = np.ascontiguousarray(keys)
    packed = rows.view(np.dtype((np.void, rows.dtype.itemsize * rows.shape[1]))).ravel()
    _, representative, inverse = np.unique(packed, return_index=True, return_inverse=True)
    return representative, inverse


def _coarsened(name: str, own: Variable, expressions: Sequence[Expression]) -> Variable:
    """Merge neighbouring values of a number that is only ever cut into steps, so that age 2 to 5 is one row."""
    using = [expression for expression in expressions if name in expression.variables]
    if own.levels.dtype == object or own.is_yearly or not using or any(e.variables != [name] for e in using):
        return own
    results = [expression({name: own.levels}, len(own.levels)) for expression in using]
    if not all(isinstance(result, pd.Categorical) or result.dtype == bool for result in results):
        return own
    changes = np.any([np.diff(getattr(result, "codes", result).astype(int)) != 0 for result in results], axis=0)
    step = np.concatenate([[0], np.cumsum(changes)])
    lows, highs = own.levels[np.append(True, changes)], own.levels[np.append(changes, True)]
    labels = [
        span(low, None if high == highs[-1] and (low < high or own.is_open) else high) for low, high in zip(lows, highs)
    ]
    return Variable(step[own.codes], lows, labels=labels)


@dataclass(frozen=True, eq=False)
class Rows:
    """`index` gives each cell's row, or −1. The first `fitted` rows occur in the data; any others are for reports."""

    index: np.ndarray
    columns: dict[str, Any]
    size: int
    fitted: int
    shown: np.ndarray  # the rows to report
    labels: pd.DataFrame  # of those rows, with a column of text for each variable
    measured: list[str]  # the variables that are reported on a grid

    @property
    def families(self) -> np.ndarray:
        """A number for each row, shared by those that differ only in measured variables."""
        others = [pd.factorize(own)[0] for name, own in self.columns.items() if name not in self.measured]
        return distinct(others, self.size)[0]


def _grid(table: pd.DataFrame, measured: list[str]) -> pd.DataFrame:
    """Every combination of the other variables, with each measured one across its range and the rest in mid-range."""
    base = table.assign(**{name: float(f"{table[name].median():.4g}") for name in measured}).drop_duplicates()
    return pd.concat(
        base.assign(**{name: float(f"{value:.6g}")})
        for name in measured
        for value in np.linspace(table[name].min(), table[name].max(), GRID_POINTS)
    ).drop_duplicates()


def find_rows(names: Sequence[str], expressions: Sequence[Expression], lookup: Lookup, active: np.ndarray) -> Rows:
    found = {name: _coarsened(name, lookup(name), expressions) for name in names}
    found |= {own.by: lookup(own.by) for own in found.values() if own.by}
    if "time" in found or any(own.is_yearly for own in found.values()):
        found.pop("time", None)
        found["time"] = lookup("time")  # last, so that it runs fastest
    found = dict(sorted(found.items(), key=lambda item: item[1].is_yearly))
    codes = {name: np.broadcast_to(own.codes, active.shape)[active] for name, own in found.items()}
    number, position = distinct(codes.values(), int(active.sum()))
    index = np.full(active.shape, -1, dtype=np.int32)
    index[active] = number
    table = pd.DataFrame({name: own.column(codes[name][position]) for name, own in found.items()}, range(len(position)))
    shown = np.arange(len(table))
    measured = [name for name, own in found.items() if own.kind == "measured"]
    unlisted = [name for name, own in found.items() if own.kind == "unlisted"]
    if len(table) and (measured or unlisted):
        typical = table.assign(**{name: pd.Categorical([NOBODY] * len(table), found[name].levels) for name in unlisted})
        table = pd.concat(
            [table, _grid(typical, measured) if measured else typical.drop_duplicates()], ignore_index=True
        )
        shown = np.arange(len(position), len(table))
    labels = pd.DataFrame(index=range(len(shown)))
    for name, own in found.items():
        if not own.is_yearly and name not in unlisted:
            words = dict(zip(own.levels, own.labels)).get if own.labels else as_text
            labels[name] = [words(value) for value in table[name].iloc[shown]]
    columns = {
        name: table[name].array if own.levels.dtype == object else table[name].to_numpy() for name, own in found.items()
    }
    return Rows(index, columns, len(table), len(position), shown, labels, measured)


def where(condition: Expression, lookup: Lookup, cells: np.ndarray) -> np.ndarray:
    """The `cells` in which a condition holds."""
    found = {name: lookup(name) for name in condition.variables}
    codes = {name: np.broadcast_to(own.codes, cells.shape)[cells] for name, own in found.items()}
    number, position = distinct(codes.values(), int(cells.sum()))
    holds = np.zeros(cells.shape, dtype=bool)
    holds[cells] = condition.holds(
        {name: own.column(codes[name][position]) for name, own in found.items()}, len(position)
    )[number]
    return holds
