"""A rate in years that have no data yet."""

from itertools import product

import numpy as np
import pandas as pd

from penguin_ipm.core.model import Array
from penguin_ipm.parts.rates.rate import Rate

MOST_YEARS_BACK = 6
_SHIFTED = (("time", "year"), ("cohort",), ("time", "year", "cohort"))


def _earlier(values: Array, back: int) -> Array:
    """The value that many places earlier among those that occur, or else the first."""
    codes, levels = pd.factorize(values, sort=True)
    return levels[np.maximum(codes - back, 0)]


def _shifted_design(rate: Rate, names: tuple[str, ...], back: int) -> np.ndarray:
    """The whole design [own or shifted, logit, column]. Built as one, the two have the same columns."""
    columns = {
        name: pd.concat([pd.Series(own), pd.Series(_earlier(own, back) if name in names else own)]).values
        for name, own in rate.columns.items()
    }
    size = len(rate.design.matrix)
    return rate.formula.design(columns, 2 * size)[0].reshape(2, size, -1)


def carried_forward(rate: Rate, lost: np.ndarray) -> np.ndarray:
    """The design matrix, with each logit that changes along a `lost` direction [direction, coefficient] replaced by
    that of the same animals in the latest year, or cohort, that does not. So the coding of the formula does not matter.
    """

    def is_undetermined(rows: np.ndarray) -> np.ndarray:
        return np.asarray(np.any(np.abs(rows @ lost.T) > 1e-6, axis=1))

    matrix = rate.design.matrix.copy()
    for back, names in product(range(1, MOST_YEARS_BACK + 1), _SHIFTED):
        if is_undetermined(matrix).any() and rate.columns.keys() & set(names):
            own, shifted = _shifted_design(rate, names, back)
            implied = shifted[:, rate.kept] @ np.linalg.lstsq(own[:, rate.kept], own)[0]
            is_estimable = np.isclose(implied, shifted, atol=1e-6).all(axis=1) & ~is_undetermined(shifted[:, rate.kept])
            wanted = is_undetermined(matrix) & is_estimable
            matrix[wanted] = shifted[np.ix_(wanted, rate.kept)]
    return np.asarray(matrix)
