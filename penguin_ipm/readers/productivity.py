"""Young by brood, or by yearly totals."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pydantic import Field

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.yearly import read_by_year

UNKNOWN = -1
LIKE_BROODS = ("nests", "pairs", "females", "breeders", "clutches", "territories", "n", "n_broods", "n_nests")


class ProductivitySource(Source):
    """`year`, `young` of both sexes, and optionally `broods` (else 1 a row), the mothers' `age`, site and state."""

    c_hat: float = Field(default=1.0, ge=1)
    """Divides this likelihood, for broods that vary more than a Poisson's."""


def _whole(table: Table, name: str) -> np.ndarray:
    values = table.numbers(name, count=True)
    table.refuse(values < 0, name, "is negative. Correct it, or list it under `missing` if it is a code")
    table.refuse(values % 1 > 0, name, "is not a whole number. Give totals, with the number of `broods` beside them")
    return values


def _level(table: Table, name: str, levels: Sequence[str]) -> np.ndarray:
    text = table.text(name)
    found = pd.Index(levels).get_indexer(text)
    table.refuse((found < 0) & (text != ""), name, f"is not known to the model. Allowed codes: {listing(levels)}")
    return np.asarray(found)


def read_productivity(source: ProductivitySource, factors: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Columns `row`, `year`, `young`, `broods`, `age`, and a position among its levels for each of the `factors`.

    What the file does not say of the mothers is UNKNOWN.
    """
    table, years = read_by_year(source, ["young", "broods"], unique=False)
    for name in (name for name in LIKE_BROODS if name in table.names and not table.has("broods")):
        if len(set(years)) == len(years):
            raise InputError(
                f"{source.file} has a row a year and a column {name}, but no `broods`. If that is the number of broods "
                f"behind each total, add `columns: {{broods: {name}}}` to this input. If not, rename it."
            )
    young, broods = _whole(table, "young"), _whole(table, "broods") if table.has("broods") else np.ones(len(table))
    table.refuse(np.isnan(broods) & ~np.isnan(young), "broods", "leaves young with no number of broods. Fill it in")
    table.refuse((broods == 0) & (young > 0), "young", "comes from no broods. Correct one or the other")
    age = _whole(table, "age") if table.has("age") else np.full(len(table), np.nan)
    table.refuse((age < 1) | (age > limits.AGES), "age", "is not the age of a mother, which is 1 or more. Correct it")
    columns = {"row": table.rows, "year": years, "young": young, "broods": broods}
    columns["age"] = np.nan_to_num(age, nan=UNKNOWN).astype(int)
    for name, levels in factors.items():
        columns[name] = _level(table, name, levels) if table.has(name) else np.full(len(table), UNKNOWN)
    if not table.has("broods") and not pd.DataFrame(columns).drop(columns=["row", "young"]).duplicated().any():
        account.warn(
            f"{source.file.name} has no column `broods`, so each row is taken as one brood, the only one of its year. "
            "If the rows are totals, add that column, or name yours with `columns: {broods: ITS HEADER}`."
        )
    is_blank = np.isnan(young) | (broods == 0)
    if is_blank.all():
        raise InputError(f"{source.file} has no brood with a number of young. Check its columns.")
    if is_blank.any():
        account.unused(
            f"{source.file.name}: rows {listing(table.rows[is_blank])} have no broods, or no count of young."
        )
    return pd.DataFrame(columns)[~is_blank]
