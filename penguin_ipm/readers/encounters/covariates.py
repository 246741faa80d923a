"""Columns of a table as variables: numbers, categories, or values that change with the occasion."""

from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.readers.encounters.config import EncounterSource
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import header_key, mostly_numbers

Variables = dict[str, Callable[[], np.ndarray]]


def column(table: Table, source: EncounterSource, name: str, known_as: str | None = None) -> np.ndarray:
    """Numbers if most distinct cells are numbers, so that a typing slip is an error; else categories."""
    key = known_as or name
    unknown = {header_key(k): codes for k, codes in source.unknown.items()}.get(key, [])
    table = table.blanking(name, unknown)
    cells = [cell for cell in table.distinct(name)[1] if not table.is_missing(cell)]
    if key not in map(header_key, source.factors) and mostly_numbers(cells):
        return table.numbers(name)
    spelt: dict[str, str] = {}
    for cell in cells:
        if spelt.setdefault(cell.lower(), cell) != cell:
            problem = f"differs only in case from '{spelt[cell.lower()]}'. Spell each category one way"
            table.refuse(table.text(name) == cell, name, problem)
    return table.text(name)


def columns(table: Table, source: EncounterSource, used: Iterable[str | None]) -> Variables:
    """Every column that is not already `used`, under its own name and any that the config gives it."""
    taken = {header_key(source.columns.get(name, name)) for name in used if name}
    names = [*filter(None, table.names), *source.columns]
    return {
        name: cache(partial(column, table, source, name))
        for name in names
        if header_key(source.columns.get(name, name)) not in taken
    }


def fill_gaps(values: np.ndarray, rule: str | float) -> np.ndarray:
    """Fill a changing covariate [animal, occasion] by its rule. `complete` fills nothing."""
    if values.dtype == object:
        if rule not in ("complete", "last"):
            raise InputError(f"A changing covariate of categories cannot be filled by '{rule}'. Use `last`.")
        codes, levels = pd.factorize(pd.Series(values.ravel(), dtype=object).replace("", None))
        filled = fill_gaps(np.where(codes < 0, np.nan, codes).reshape(values.shape), rule)
        return np.array([*levels, ""], dtype=object)[np.nan_to_num(filled, nan=-1).astype(int)]
    frame = pd.DataFrame(values)
    if rule == "last":
        return frame.ffill(axis=1).to_numpy()
    if rule == "mean":
        return np.where(np.isnan(values), frame.mean(axis=1).to_numpy()[:, None], values)
    return values if rule == "complete" else np.where(np.isnan(values), float(rule), values)


def changing(table: Table, source: EncounterSource, years: np.ndarray) -> Variables:
    """Covariates held in one column an occasion, such as weight_1981 or weight1. The last may be absent."""

    def read(name: str, rule: str | float) -> np.ndarray:
        found = []
        for occasion, year in enumerate(years):
            options = [f"{name}{gap}{suffix}" for suffix in (f"{year:g}", occasion + 1) for gap in ("_", "")]
            if header := table.first_of(*options):
                found.append(column(table, source, header, name))
            elif occasion == len(years) - 1:
                found.append(np.full(len(table), np.nan))
            else:
                raise InputError(
                    f"{source.file} has no column {options[0]} for the changing covariate {name}. Give it "
                    "one column an occasion."
                )
        if any(part.dtype == object for part in found):
            found = [part if part.dtype == object else np.full(len(table), "", dtype=object) for part in found]
        return fill_gaps(np.stack(found, axis=1), rule)

    return {header_key(k): cache(partial(read, header_key(k), rule)) for k, rule in source.changing.items()}


def at_rows(read: Callable[[], np.ndarray], rows: np.ndarray) -> Callable[[], np.ndarray]:
    """The same variable, for these rows of its table."""
    return lambda: read()[rows]


def matches(values: np.ndarray, wanted: list[str], name: str, source: EncounterSource) -> np.ndarray:
    """Where a variable has one of the wanted values. A value that never occurs is taken for a slip."""
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    texts = [level if isinstance(level, str) else f"{level:g}" for level in levels]
    lowered = np.array([text.lower() for text in texts], dtype=object)
    for value in wanted:
        if value.lower() not in lowered:
            raise InputError(f"{source.file}: no {name} is '{value}'. {suggest(value, filter(None, texts))}")
    return np.isin(lowered, [value.lower() for value in wanted])[codes]
