"""Findings, tables and figures described as plain data.

A model kind or an analysis says what to show; `report` alone draws it. The descriptions are saved in the run
folder as JSON, so a report can be redrawn without the model's code.
"""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, Field


def _numbers(values: Any) -> list[float | None]:
    return [float(f"{v:.7g}") if np.isfinite(v) else None for v in np.ravel(np.asarray(values, dtype=float))]


Numbers = Annotated[Any, BeforeValidator(_numbers)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9_]{1,120}$")]  # becomes a file name
Mark = Literal["line", "trace", "dashed", "points", "rings", "band", "intervals", "bars", "bubbles", "hline", "vline"]


class Layer(BaseModel):
    """One set of marks. `band` and `intervals` use `low` and `high`; `bubbles` use `size`."""

    mark: Mark
    x: Numbers = []
    y: Numbers = []
    low: Numbers = []
    high: Numbers = []
    size: Numbers = []
    label: str = ""
    colour: int = 0  # 0 is the colour of data; 1 and up are the colours of fitted series


class Panel(BaseModel):
    title: str = ""
    x_label: str = ""
    y_label: str = ""
    layers: list[Layer]
    categories: list[str] = []  # names for x = 0, 1, 2, ...
    log_x: bool = False
    y_range: tuple[float | None, float | None] = (None, None)
    right_axis: tuple[str, float] | None = None  # a second scale: its label, and its units in one of y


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
    figures: list[Figure] = []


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
