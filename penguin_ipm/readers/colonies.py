"""Counts of many colonies, in one column each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.readers import yearly
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import TOTALS, header_key


def _counts(table: Table, name: str, *, whole: bool) -> np.ndarray:
    counts = table.numbers(name, count=True)
    table.refuse(counts < 0, name, "is negative. Correct it, or list it under `missing` if it is a code")
    problem = "cannot be a log-normal count. Leave it blank if there was no count. For true zeros, set "
    table.refuse((counts == 0) & (not whole), name, problem + "counts.distribution to negative_binomial or poisson")
    return counts


def _is_notes(table: Table, name: str) -> bool:
    """A column with no count in it is no colony. It is left unread, and so is named as unused."""
    return not any(cell[:1].isdigit() for cell in table.levels(table.names.index(name)))


def read_colonies(source: Source, wanted: Sequence[str] | None, *, whole: bool) -> pd.DataFrame:
    """A row for every year from the first count to the last. Colonies keep their headers as they were written."""
    table, years = yearly.read_by_year(source)
    others = {header_key(source.columns.get(name, name)) for name in (*yearly.YEAR_COLUMNS, "simulated")}
    headers = {name: table.usage.label(i) for i, name in enumerate(table.names) if name and name not in others}
    for name in (name for name in wanted or () if header_key(name) not in headers):
        raise InputError(f"colonies: {source.file} has no column '{name}'. {suggest(name, headers.values())}")
    chosen = list(dict.fromkeys(map(header_key, wanted or ()))) or [own for own in headers if not _is_notes(table, own)]
    for name in (name for name in chosen if TOTALS.fullmatch(name) and len(chosen) > 1):
        raise InputError(
            f"{source.file}, column {headers[name]}: a total is no colony. Remove it, or list the `colonies`."
        )
    counts = pd.DataFrame({headers[name]: _counts(table, name, whole=whole) for name in chosen}, years)
    for name in counts.columns[counts.count() < 2]:
        raise InputError(f"{source.file}, column {name}: a trend needs two counts. Remove it, or list the `colonies`.")
    counted = counts.dropna(how="all").index
    if counts.empty or not 2 <= np.ptp(counted) <= limits.YEARS:
        raise InputError(f"{source.file} needs a column for each colony, over 3 to {limits.YEARS} years. Check it.")
    if whole and (broken := (counts % 1 > 0).to_numpy().sum()):
        account.warn(f"{source.file.name}: {broken} counts are not whole numbers, and are rounded to the nearest.")
    return (counts.round() if whole else counts).reindex(np.arange(counted.min(), counted.max() + 1))
