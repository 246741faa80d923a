"""Tables with one row a year: counts, prey, oil spills and covariates."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.grid import read_grid
from penguin_ipm.readers.layout import read_table
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import BadValue, header_key, parse_year, tidy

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

    needs: ClassVar[dict[str, str]] = Source.needs | {"cv": "to a colony model"}


def _as_years(cells: np.ndarray) -> np.ndarray | None:
    """The years in a column that holds nothing else."""
    try:
        years = np.array([parse_year(cell) for cell in cells])
    except BadValue:
        return None
    return years if 1800 < years.min() <= years.max() < min(2200, years.min() + 3 * len(years)) else None


def _check_other_years(table: Table, name: str, years: np.ndarray) -> None:
    """Two tables side by side have a column of years each, and a value belongs with its own."""
    own = table.names.index(header_key(table.source.columns.get(name, name)))
    for position, header in enumerate(table.names):
        other = _as_years(table.peek(position)) if position != own else None
        if other is None or np.array_equal(other, years) or name in table.source.columns:
            continue
        row, is_apart = np.argmax(other != years), "" in table.names[min(own, position) + 1 : max(own, position)]
        problem = (
            f"it holds other years than {name}, such as {other[row]} beside {years[row]} in row {table.rows[row]}. "
            f"Say which are this input's, with `columns: {{year: ITS HEADER}}`"
        )
        if header in YEAR_COLUMNS and (is_apart or np.ptp(other - years)):
            account.refuse(f"{table.source.file}, column {header}: {problem}.")
        table.usage.suspicions[position] = problem


def take_row_names_as_years(table: Table) -> None:
    if not table.names[0] and "year" not in table.names and _as_years(table.peek(0)) is not None:
        table.names[0] = "year"


def _refuse_years_across(source: Source) -> None:
    for number, row in islice(read_grid(source).rows, 10):
        years = _as_years(np.array(cells)) if len(cells := [tidy(cell) for cell in row[1:] if cell]) > 1 else None
        if years is not None and np.all(np.abs(np.diff(years)) <= 5) and np.all(np.diff(years) != 0):
            raise InputError(
                f"{source.file}, row {number}: the years run across. Give one row a year, with a `year` column and a "
                "column for each series. A spreadsheet can turn the table with Paste Special, Transpose."
            )


def read_by_year(source: Source, known: Iterable[str] = (), *, unique: bool = True) -> tuple[Table, np.ndarray]:
    """A table and the year of each row. The years are read first, since a fault in them explains any others."""
    table = read_table(source, [*YEAR_COLUMNS, *known])
    if not set(YEAR_COLUMNS) & {*table.names, *source.columns}:
        take_row_names_as_years(table)
    name = table.first_of(*YEAR_COLUMNS)
    try:
        years = table.years(name or "year", unique=unique)
    except InputError:
        _refuse_years_across(source)
        raise
    _check_other_years(table, name or "year", years)
    return table, years


def _by_year(years: np.ndarray, columns: dict[str, np.ndarray]) -> pd.DataFrame:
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
    table, years = read_by_year(source, ["adults", "adults_cv"])
    adults = _counts(table, "adults")
    cv = np.full(len(table), source.cv if needs_cv and source.cv is not None else np.nan)
    if needs_cv and source.cv is None and not table.has("adults_cv"):
        raise InputError(
            f"{source.file} has no column 'adults_cv'. Add one, name it with `columns: {{adults_cv: ITS "
            "HEADER}`, or give one CV for all years with `cv: 0.1`."
        )
    if needs_cv and table.has("adults_cv"):
        given = _fractions(table, "adults_cv")
        cv = np.where(np.isnan(given), cv, given)
        if source.cv is not None and not np.any(np.isnan(given) & ~np.isnan(adults)):
            account.warn(f"{source.file}: `cv` changes nothing in this fit, since every count has its own CV.")
        problem = "leaves a count with no CV. Fill it in, or give a default with `cv` in the config"
        table.refuse(np.isnan(cv) & ~np.isnan(adults), "adults_cv", problem)
    return _by_year(years, {"adults": adults, "cv": cv, "juvenile_proportion": _juvenile_proportion(table, adults)})


def _juvenile_proportion(table: Table, adults: np.ndarray) -> np.ndarray:
    """From its own column, or if that is absent or blank from the count of juveniles."""
    proportion, column = np.full(len(table), np.nan), table.first_of("juvenile_proportion", "juveniles")
    if column == "juvenile_proportion":
        proportion = _fractions(table, column)
        table.refuse(proportion == 0, column, _ZERO)
    if column == "juveniles" or (np.isnan(proportion).all() and table.has("juveniles")):
        juveniles = _counts(table, "juveniles")
        return np.asarray(juveniles / (juveniles + adults))
    if "juveniles" in table.names:
        at = table.names.index("juveniles")
        lost = np.isnan(proportion) & ~np.isnan(adults) & np.isin(table.peek(at), table.levels(at))
        if lost.any():
            table.usage.suspicions[at] = (
                f"juvenile_proportion is blank beside it in rows {listing(table.rows[lost])}. Fill those in, or remove "
                "that column"
            )
    elif np.isnan(proportion).all():
        table.usage.sought(["juveniles"], found=False)
    return proportion


def value_column(table: Table, source: SeriesSource, *usual: str) -> str:
    """The one that the config names, or else one of the `usual` headers, or else the only one."""
    table.usage.asked.discard(source.column or "")
    year = {header_key(source.columns.get(name, name)) for name in YEAR_COLUMNS}
    others = [name for name in table.names if name and name not in (*year, "simulated")]
    column = source.column or table.first_of(*usual) or (others[0] if len(others) == 1 else None)
    if column is None:
        raise InputError(f"{source.file}: say which column to use, with `column`. It has {listing(others)}.")
    return column


def read_series(source: SeriesSource, *usual: str, logged: bool = False) -> pd.Series:
    """One value of zero or more a year, NaN where missing."""
    table, years = read_by_year(source, [*usual, *filter(None, [source.column])])
    column = value_column(table, source, *usual)
    return _by_year(years, {column: _counts(table, column, logged=logged)})[column]


SPILL_COLUMNS = ["females_killed", "month", "chicks_killed_proportion"]


def read_oil_spills(source: Source) -> pd.DataFrame:
    """Columns `month`, `females_killed` and `chicks_killed_proportion`."""
    table, years = read_by_year(source, ["month", "females_killed"])
    month = table.numbers("month", required=True)
    table.refuse((month < 0) | (month > 12), "month", "is not a time of year. Give months since 1 January, 0 to 12")
    killed = _counts(table, "females_killed", logged=False, required=True)
    chicks = _fractions(table, "chicks_killed_proportion", required=True)
    return _by_year(years, dict(zip(SPILL_COLUMNS, (killed, month, chicks))))


def in_years(series: pd.Series, years: Sequence[int] | np.ndarray, source: Source) -> np.ndarray:
    """The values in the given years, all of which must be there."""
    chosen = series.reindex(years)
    if chosen.isna().any():
        raise InputError(
            f"{source.file} has no {series.name} for {listing(chosen.index[chosen.isna()])}, which the model "
            "needs. Fill the gap, for instance by interpolation, or shorten the model's years."
        )
    note_other_years(series, years, source)
    return chosen.to_numpy()


def note_other_years(series: pd.Series, years: Sequence[int] | np.ndarray, source: Source) -> None:
    if len(outside := series.dropna().index.difference(years)):
        account.unused(f"{source.file.name}: {series.name} is not needed in {listing(outside, 30)}.")


class Covariates:
    """Annual covariates by name. A column is read only when it is asked for."""

    def __init__(self, source: Source | None) -> None:
        self._table: Table | None = None
        if source:
            self._table, self._years = read_by_year(source)
            self._table.usage.is_open = True

    def __iter__(self) -> Iterator[str]:
        names = [*self._table.names, *self._table.source.columns] if self._table else []
        return (name for name in names if name and name not in YEAR_COLUMNS)

    def series(self, name: str) -> pd.Series:
        assert self._table
        return _by_year(self._years, {name: self._table.column(name)})[name].replace("", np.nan)

    def values(self, name: str, years: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """A value for each year. The `needed` years must have one."""
        assert self._table
        known = in_years(self.series(name), years[needed].astype(int), self._table.source)
        return known[np.maximum(np.cumsum(needed) - 1, 0)]


def read_proportions(source: SeriesSource) -> pd.Series:
    """One proportion under 1 a year."""
    table, years = read_by_year(source, ["proportion"])
    column = source.column or "proportion"
    values = _fractions(table, column, required=True)
    table.refuse(values == 1, column, "would leave none alive. Give a proportion under 1")
    return _by_year(years, {column: values})[column]


def read_age_composition(source: Source, by: str | None, groups: list[str]) -> pd.DataFrame:
    """Columns `year`, `age`, `count`, and `group` as a position in `groups`."""
    table, year = read_by_year(source, ["age", "count"], unique=False)
    age, group = table.numbers("age", required=True), np.zeros(len(table), dtype=int)
    table.refuse(
        (age < 0) | (age > limits.AGES) | (age != np.round(age)), "age", "is not an age in whole years. Correct it"
    )
    if by:
        group = pd.Index(groups).get_indexer(table.text(by, required=True))
        table.refuse(group < 0, by, f"is not among the marked animals. Allowed codes: {listing(groups)}")
    found = pd.DataFrame({"year": year, "age": age.astype(int), "group": group})
    table.refuse(found.duplicated().to_numpy(), "age", "is given twice for its year. Keep one row")
    return found.assign(count=_counts(table, "count", logged=False, required=True))
