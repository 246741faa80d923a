"""What a model kind offers so that it can be projected."""

from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from penguin_ipm.core.model import Values


class Prey(NamedTuple):
    """The fitted years' prey, relative to `maximum`, and the column that it came from."""

    history: np.ndarray
    maximum: float
    column: str


class Future(Protocol):
    """Draws are parameters with a leading axis. A model with no `prey` goes on under its fitted rates."""

    quantity: str  # the derived quantity that is projected
    unit: str
    years: np.ndarray  # those fitted
    prey: Prey | None
    takes_spills: bool
    notes: list[str]

    def paths(self, draws: Values, prey: np.ndarray, spills: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        """Sizes [draw, year] from the last fitted year on, given `prey` [draw, later year].

        The random numbers used must not depend on the prey, so that scenarios share them.
        """
        ...

    def growth(self, draws: Values, prey: np.ndarray) -> np.ndarray:
        """The yearly growth factor in the long run with no noise, at each draw's prey level."""
        ...


def dominant(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=-1))
