"""Draws as quantiles, in tables and in words."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.core.display import number
from penguin_ipm.core.model import Values

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}


def quantiles(values: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
    return {prefix + name: np.quantile(values, q, axis=0, method="inverted_cdf") for name, q in QUANTILES.items()}


def by_scenario(each: Mapping[str, Any], columns: Callable[[Any], Values], key: str = "scenario") -> pd.DataFrame:
    tables = [
        pd.DataFrame({key: name} | {k: np.ravel(v) for k, v in columns(own).items()}) for name, own in each.items()
    ]
    return pd.concat(tables, ignore_index=True)


def in_words(row: Any, prefix: str = "", digits: int = 3, unit: str = "") -> str:
    low, middle, high = (number(row[prefix + name], digits) + unit for name in QUANTILES)
    return middle if low == high else f"{middle} (90% interval {low} to {high})"
