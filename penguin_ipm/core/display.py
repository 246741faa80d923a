"""Findings, tables and figures described as plain data.

A model kind or an analysis says what to show; `report` alone draws it. The descriptions are saved in the run
folder as JSON, so a report can be redrawn without the model's code.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field


def _numbers(values: Any) -> list[float | None]:
    return [float(f"{v:.7g}") if np.isfinite(v) else None for v in np.ravel(np.asarray(values, dtype=float))]


Numbers = Annotated[Any, BeforeValidator(_numbers)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,120}$")]  # becomes a file name
Mark = Literal[
    "line", "trace", "dashed", "points", "rings", "band", "intervals", "bars", "bubbles", "hline", "vline", "nodes",
    "arrows",
]  # fmt: skip


class Layer(BaseModel):
    """One set of marks. `band` and `intervals` use `low` and `high`; `bubbles` use `size`.

    `nodes` and `arrows` make a diagram, and have `texts`. An arrow runs from (x, y) to (low, high).
    """

    mark: Mark
    x: Numbers = []
    y: Numbers = []
    low: Numbers = []
    high: Numbers = []
    size: Numbers = []
    texts: list[str] = []
    label: str = ""
    colour: int = 0  # 0 is the colour of data; 1 and up are the colours of fitted series


def line(x: Any, y: Any, label: str = "", colour: int = 1) -> Layer:
    return Layer(mark="line", x=x, y=y, label=label, colour=colour)


def points(x: Any, y: Any, label: str = "", colour: int = 0) -> Layer:
    return Layer(mark="points", x=x, y=y, label=label, colour=colour)


def intervals(x: Any, y: Any, low: Any, high: Any, label: str = "", colour: int = 1) -> Layer:
    return Layer(mark="intervals", x=x, y=y, low=low, high=high, label=label, colour=colour)


class Panel(BaseModel):
    title: str = ""
    x_label: str = ""
    y_label: str = ""
    layers: list[Layer]
    categories: list[str] = []  # names for x = 0, 1, 2, ...
    log_x: bool = False
    y_range: tuple[float | None, float | None] = (None, None)
    right_axis: tuple[str, float] | None = None  # a second scale: its label, and its units in one of y


def by_year(layers: list[Layer], unit: str, title: str = "", top: float | None = None) -> Panel:
    """A panel over the years, whose scale starts at zero."""
    return Panel(title=title, x_label="Year", y_label=unit, layers=layers, y_range=(0, top))


def residual_panel(x: np.ndarray, residuals: np.ndarray, title: str, y_label: str, x_label: str = "Year") -> Panel:
    marks = Layer(mark="bars" if x_label == "Year" else "points", x=x, y=residuals, colour=1)
    return Panel(title=title, x_label=x_label, y_label=y_label, layers=[Layer(mark="hline", y=[0]), marks])


def against_expected(years: Any, observed: Any, expected: Any, unit: str, title: str = "") -> Panel:
    return by_year([line(years, expected, "Expected"), points(years, observed, "Observed")], unit, title)


class Figure(BaseModel):
    name: Name
    title: str
    caption: str = ""
    panels: list[Panel]
    columns: int = 2


class Table(BaseModel):
    title: str
    columns: list[str]
    rows: list[list[str]]
    note: str = ""


class Chapter(BaseModel):
    """One part of a report."""

    name: Name
    title: str
    order: int = 50  # its place in the report
    findings: list[str] = []
    tables: list[Table] = []
    figures: Annotated[list[Figure], AfterValidator(lambda figures: [own for own in figures if own.panels])] = []


def number(value: Any, digits: int = 3) -> str:
    """A number for reading: `digits` significant figures, whole thousands, and a dash for no value."""
    if value is None or not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e12 else f"{value:.{digits}g}"


def table(title: str, frame: Any, note: str = "", digits: int = 4) -> Table:
    """A table from a DataFrame."""
    rows = [
        [number(cell, digits) if isinstance(cell, float) or cell is None else str(cell) for cell in row]
        for row in frame.itertuples(index=False)
    ]
    return Table(title=title, columns=[str(column) for column in frame.columns], rows=rows, note=note)
