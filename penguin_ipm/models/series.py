"""A yearly series with log-normal error, as model data."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Layer, Panel
from penguin_ipm.core.model import Array


class LogSeries(NamedTuple):
    """Logarithms by year. A gap has weight zero, so that every data set of a model has one shape."""

    log_value: Array
    weight: Array

    @classmethod
    def of(cls, values: pd.Series, years: np.ndarray) -> "LogSeries":
        chosen = values.reindex(years).to_numpy(dtype=float)
        return cls(np.log(np.where(np.isnan(chosen), 1.0, chosen)), 1.0 * ~np.isnan(chosen))

    @property
    def values(self) -> np.ndarray:
        return np.where(self.weight > 0, np.exp(self.log_value), np.nan)


def residual_panel(x: np.ndarray, residuals: np.ndarray, title: str, y_label: str, x_label: str = "Year") -> Panel:
    layers = [
        Layer(mark="hline", y=[0]),
        Layer(mark="bars" if x_label == "Year" else "points", x=x, y=residuals, colour=1),
    ]
    return Panel(title=title, x_label=x_label, y_label=y_label, layers=layers)


def fit_panels(years: np.ndarray, observed: np.ndarray, fitted: np.ndarray, title: str, unit: str) -> list[Panel]:
    """A fit to a series, and its log residuals."""
    layers = [
        Layer(mark="line", x=years, y=fitted, label="Model", colour=1),
        Layer(mark="points", x=years, y=observed, label="Observed"),
    ]
    return [
        Panel(title=title, x_label="Year", y_label=unit, layers=layers, y_range=(0, None)),
        residual_panel(years, np.log(observed / fitted), f"{title}: residuals", "ln observed − ln model"),
    ]
