"""The numbers of a fit, arranged for a model kind to describe."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Figure, Layer, Panel, intervals, line, number
from penguin_ipm.core.model import Values

BAND_LEVEL = 0.9


@dataclass(frozen=True, eq=False)
class Results:
    """`estimates` has 90% Wald intervals. `draws` are arrays [draw, entry], if the posterior was sampled."""

    estimates: pd.DataFrame
    draws: Values | None = None

    def __contains__(self, name: str) -> bool:
        return bool((self.estimates["parameter"] == name).any())

    def __getitem__(self, name: str) -> pd.DataFrame:
        """Rows by label, with `low`, `middle` and `high`: posterior quantiles if any, else the Wald interval."""
        rows = self.estimates[self.estimates["parameter"] == name].set_index("index")
        band = rows[["lower", "estimate", "upper"]].to_numpy().T
        if self.draws and name in self.draws:
            band = np.quantile(self.draws[name], [0.5 - BAND_LEVEL / 2, 0.5, 0.5 + BAND_LEVEL / 2], axis=0)
        return rows.assign(low=band[0], middle=band[1], high=band[2])

    def value(self, name: str) -> np.ndarray:
        return self[name]["estimate"].to_numpy()

    @property
    def band_name(self) -> str:
        return "90% posterior interval" if self.draws else "90% confidence interval"

    def in_words(self, name: str, label: str = "") -> str:
        """`0.51 (90% posterior interval 0.47 to 0.56)`, or the value and why it has no interval."""
        row = self[name].loc[label]
        if row["status"] == "not_identified" and not self.draws:
            return "not identified"
        if not row["low"] < row["high"]:
            why = {"fixed": " (fixed)", "at_bound": " (at a bound)"}.get(row["status"], "")
            return number(round(row["estimate"], 5) if row["status"] == "at_bound" else row["estimate"]) + why
        return f"{number(row['middle'])} ({self.band_name} {number(row['low'])} to {number(row['high'])})"

    def trend(self, name: str, x: np.ndarray, colour: int = 1, at: slice = slice(None)) -> list[Layer]:
        """A line in its band."""
        rows = self[name].iloc[at]
        band = Layer(mark="band", x=x, low=rows["low"], high=rows["high"], label=self.band_name, colour=colour)
        return [band, line(x, rows["middle"], "Median" if self.draws else "Estimate", colour)]

    def figure(self, name: str, title: str, *panels: Panel) -> Figure:
        """A figure of `intervals`."""
        return Figure(name=name, title=title, caption=f"Bars are {self.band_name}s.", panels=list(panels))

    def intervals(self, rows: pd.DataFrame, x: np.ndarray, label: str = "", colour: int = 1) -> list[Layer]:
        """Points with bars. A value with no interval is an open ring, and one not identified is left out."""
        known = (rows["low"] < rows["high"]).to_numpy()
        bare = ~known & (rows["status"] != "not_identified").to_numpy()
        x, sure = np.asarray(x), rows[known]
        layers = [intervals(x[known], sure["middle"], sure["low"], sure["high"], label, colour)]
        if bare.any():
            layers.append(Layer(mark="rings", x=x[bare], y=rows["estimate"][bare], label="No interval", colour=colour))
        return layers
