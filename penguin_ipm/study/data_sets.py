"""What a type of data must do, and all that a model gets from listing its data sets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.core.model import Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.study.abilities import Peeling, Simulation
from penguin_ipm.study.study import Axes, Labelled


class Observations(NamedTuple):
    """A data set by observation. `expect` is JAX code for one draw; the other functions take its results for many."""

    name: str
    values: np.ndarray  # what a replicate is compared with, NaN where nothing was observed
    axes: Axes
    labels: list[str]  # of the independent observations
    expect: Callable[[Values, Data], Any]
    log_likelihood: Callable[[Any], np.ndarray]  # [draw, observation]
    replicate: Callable[[np.random.Generator, Any], np.ndarray]  # [draw, *values.shape]


def labels_at(axes: Axes, chosen: np.ndarray) -> list[str]:
    """Such as `Robben:1995`, for each chosen cell."""
    along = [range(1, n + 1) if labels is None else labels for (_, labels), n in zip(axes, chosen.shape)]
    return [":".join(filter(None, (str(own[i]) for own, i in zip(along, at)))) for at in np.argwhere(chosen)]


class Simulated(NamedTuple):
    """A simulated input: its table, and the config section that reads it back, less `file`."""

    table: pd.DataFrame
    section: Mapping[str, Any] = {}


class DataSet(ABC):
    """One set of data in a model. `data` holds its arrays, which the model's data include."""

    name: str
    data: dict[str, Any]

    @abstractmethod
    def expect(self, p: Values, data: Data) -> Any:
        """JAX code for all that `draw` needs to know of the model."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, expected: Any, data: Data) -> Any:
        """A simulated copy, in the form that `as_data` and `as_files` take."""

    def as_data(self, drawn: Any) -> dict[str, Any]:
        """The arrays that a simulated copy changes."""
        return {self.name: drawn}

    @abstractmethod
    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        """By their key under `data`. Sets that share a file each give their own columns of it."""

    @abstractmethod
    def until(self, data: Data, last: float) -> dict[str, Any]:
        """The arrays that change if the study ends in this year."""

    @abstractmethod
    def series(self, data: Data) -> dict[str, pd.Series]:
        """Values by year, which predictive checks and hindcasts compare with simulated ones."""

    @abstractmethod
    def observed(self) -> dict[str, Labelled]:
        """What the likelihood is of, in a form that does not depend on the file's layout."""

    @abstractmethod
    def observations(self, data: Data) -> Observations: ...


class DataSets(Simulation, Peeling):
    """All the data of a model. A seed draws them in the order `by_turn`, if that is given."""

    lacking = "A custom model has no file layout to write. Use `batch --replicates`, or call its own `simulate`."

    def __init__(self, sets: Sequence[DataSet], years: Sequence[float], by_turn: Sequence[DataSet] = ()) -> None:
        self.sets, self.years, self._by_turn = sets, years, by_turn or sets
        self._expected = Compiled(lambda p, data: [own.expect(p, data) for own in self._by_turn])

    @property
    def data(self) -> dict[str, Any]:
        return _joined(own.data for own in self.sets)

    @property
    def observed(self) -> dict[str, Labelled]:
        return _joined(own.observed() for own in self.sets)

    def _draw(self, rng: np.random.Generator, p: Values, data: Data) -> list[tuple[DataSet, Any]]:
        drawn = {own: own.draw(rng, expected, data) for own, expected in zip(self._by_turn, self._expected(p, data))}
        return [(own, drawn[own]) for own in self.sets]

    def simulate(self, key: np.ndarray, params: Values, data: Data) -> Data:
        return data | _joined(own.as_data(drawn) for own, drawn in self._draw(np.random.default_rng(key), params, data))

    def files(self, rng: np.random.Generator, params: Values, data: Data) -> dict[str, Simulated]:
        """Simulated inputs, in the layouts that the readers take."""
        found: dict[str, Simulated] = {}
        for own, drawn in self._draw(rng, params, data):
            for name, file in own.as_files(rng, drawn).items():
                found[name] = file._replace(table=found[name].table.merge(file.table)) if name in found else file
        return found

    def peel(self, data: Data, years: int) -> Data:
        return data | _joined(own.until(data, self.years[-1 - years]) for own in self.sets)

    def series(self, data: Data, simulated: Data = None) -> dict[str, pd.Series]:
        return _joined(own.series(data) for own in self.sets)


def _joined(parts: Iterable[dict[str, Any]]) -> dict[str, Any]:
    return {name: value for part in parts for name, value in part.items()}
