"""Tables with one row a year: counts, prey, oil spills and covariates."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from pydantic import Field

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.table import Table, read_table

YEAR_COLUMNS = ("year", "season")
_ZERO = (
    "cannot enter a log-normal likelihood, which takes its logarithm. If there was no count, leave the cell "
    "blank; if the colony was empty, start the model later with `years`"
)


class SeriesSource(Source):
    """A table with a `year` column and a column of values."""

    column: str | None = None
    """The column of values. It may be left out when there is only one."""


class MoultSource(Source):
    """Season totals: `year`, `adults`, `adults_cv`, and `juvenile_proportion` or `juveniles`."""

    cv: float | None = Field(default=None, ge=0, le=1)
    """The CV of an adult count that has none in the file."""


def _by_year(table: Table, columns: dict[str, np.ndarray], *, unique: bool = True) -> pd.DataFrame:
    years = table.years(table.first_of(*YEAR_COLUMNS) or "year", unique=unique)
    return pd.DataFrame(columns, index=pd.Index(years, name="year")).sort_index()


def _counts(table: Table, name: str, *, logged: bool = True, required: bool = False) -> np.ndarray:
    counts = table.numbers(name, count=True, required=required)
    table.refuse(counts < 0, name, "is negative. Correct it, or list it under `missing` if it is a code")
    table.refuse((counts == 0) & logged, name, _ZERO)
    return counts


def _fractions(table: Table, name: str, *, required: bool = False) -> np.ndarray:
    fractions = table.numbers(name, required=required)
    table.refuse(fractions < 0, name, "is negative. Correct it, or list it under `missing` if it is a code")
    table.refuse(fractions > 1, name, "is over 1, so may be a percentage. Write 7.9% as 0.079, or with its % sign")
    return fractions


def read_moult_counts(source: MoultSource, *, needs_cv: bool = True) -> pd.DataFrame:
    """Columns `adults`, `cv` and `juvenile_proportion`, NaN where there is no value."""
    table = read_table(source, [*YEAR_COLUMNS, "adults"])
    adults, proportion = _counts(table, "adults"), np.full(len(table), np.nan)
    cv = np.full(len(table), np.nan if source.cv is None else source.cv)
    if needs_cv and source.cv is None and not table.has("adults_cv"):
        raise InputError(
            f"{source.file} has no column 'adults_cv'. Add one, name it with `columns: {{adults_cv: ITS "
            "HEADER}`, or give one CV for all years with `cv: 0.1`."
        )
    if needs_cv and table.has("adults_cv"):
        given = _fractions(table, "adults_cv")
        cv = np.where(np.isnan(given), cv, given)
        problem = "leaves a count with no CV. Fill it in, or give a default with `cv` in the config"
        table.refuse(np.isnan(cv) & ~np.isnan(adults), "adults_cv", problem)
    if (column := table.first_of("juvenile_proportion", "juveniles")) == "juvenile_proportion":
        proportion = _fractions(table, column)
        table.refuse(proportion == 0, column, _ZERO)
    elif column:
        juveniles = _counts(table, column)
        proportion = juveniles / (juveniles + adults)
    return _by_year(table, {"adults": adults, "cv": cv, "juvenile_proportion": proportion})


def read_series(source: SeriesSource, *usual: str, logged: bool = False) -> pd.Series:
    """One value of zero or more a year, NaN where missing. `usual` are the headers tried if none is named."""
    table = read_table(source, [*YEAR_COLUMNS, *usual, *filter(None, [source.column])])
    year = {source.columns.get(name, name).lower() for name in YEAR_COLUMNS}
    others = [name for name in table.names if name and name not in year]
    column = source.column or table.first_of(*usual) or (others[0] if len(others) == 1 else None)
    if column is None:
        raise InputError(f"{source.file}: say which column to use, with `column`. It has {listing(others)}.")
    return _by_year(table, {column: _counts(table, column, logged=logged)})[column]


def read_oil_spills(source: Source) -> pd.DataFrame:
    """Columns `month`, `females_killed` and `chicks_killed_proportion`."""
    table = read_table(source, ["year", "month", "females_killed"])
    month = table.numbers("month", required=True)
    table.refuse((month < 0) | (month > 12), "month", "is not a time of year. Give months since 1 January, 0 to 12")
    columns = {
        "month": month,
        "females_killed": _counts(table, "females_killed", logged=False, required=True),
        "chicks_killed_proportion": _fractions(table, "chicks_killed_proportion", required=True),
    }
    return _by_year(table, columns)


def in_years(series: pd.Series, years: Sequence[int] | np.ndarray, source: Source) -> np.ndarray:
    """The values in the given years, all of which must be there."""
    chosen = series.reindex(years)
    if chosen.isna().any():
        raise InputError(
            f"{source.file} has no {series.name} for {listing(chosen.index[chosen.isna()])}, which the model "
            "needs. Fill the gap, for instance by interpolation, or shorten the model's years."
        )
    return chosen.to_numpy()


class Covariates:
    """Annual covariates by name. A column is read only when it is asked for."""

    def __init__(self, source: Source | None) -> None:
        self._table = read_table(source, YEAR_COLUMNS) if source else None

    def __iter__(self) -> Iterator[str]:
        names = [*self._table.names, *self._table.source.columns] if self._table else []
        return (name for name in names if name and name not in YEAR_COLUMNS)

    def series(self, name: str) -> pd.Series:
        assert self._table
        return _by_year(self._table, {name: self._table.column(name)})[name].replace("", np.nan)

    def values(self, name: str, years: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """A value for each year. The `needed` years must have one."""
        assert self._table
        known = in_years(self.series(name), years[needed].astype(int), self._table.source)
        return known[np.maximum(np.cumsum(needed) - 1, 0)]


def read_proportions(source: SeriesSource) -> pd.Series:
    """One proportion under 1 a year."""
    table = read_table(source, [*YEAR_COLUMNS, "proportion"])
    column = source.column or "proportion"
    values = _fractions(table, column, required=True)
    table.refuse(values == 1, column, "would leave none alive. Give a proportion under 1")
    return _by_year(table, {column: values})[column]


def read_age_composition(source: Source, by: str | None, groups: list[str]) -> pd.DataFrame:
    """Columns `year`, `age`, `count`, and `group` as a position in `groups`."""
    table = read_table(source, [*YEAR_COLUMNS, "age", "count"])
    age, group = table.numbers("age", required=True), np.zeros(len(table), dtype=int)
    table.refuse(
        (age < 0) | (age > limits.AGES) | (age != np.round(age)), "age", "is not an age in whole years. Correct it"
    )
    if by:
        group = pd.Index(groups).get_indexer(table.text(by, required=True))
        table.refuse(group < 0, by, f"is not among the marked animals. Allowed codes: {listing(groups)}")
    year = table.years(table.first_of(*YEAR_COLUMNS) or "year", unique=False)
    found = pd.DataFrame({"year": year, "age": age.astype(int), "group": group})
    table.refuse(found.duplicated().to_numpy(), "age", "is given twice for its year. Keep one row")
    return found.assign(count=_counts(table, "count", logged=False, required=True))
