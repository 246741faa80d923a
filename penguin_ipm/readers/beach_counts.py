"""Dated counts of birds in moult."""

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError
from penguin_ipm.readers.layout import read_table
from penguin_ipm.readers.source import Source

PLUMAGES = ("adults", "juveniles")


def read_beach_counts(source: Source) -> pd.DataFrame:
    """Columns `date`, `excluded`, and each plumage that the file has, NaN where it was not counted."""
    table = read_table(source, ["date", *PLUMAGES])
    columns = {
        "date": table.dates("date"),
        "excluded": table.flags("excluded") if table.has("excluded") else np.zeros(len(table), dtype=bool),
    }
    for plumage in PLUMAGES:
        if table.has(plumage) or plumage in source.columns:
            columns[plumage] = counts = table.numbers(plumage, count=True)
            table.refuse(counts < 0, plumage, "is negative. Correct it, or list it under `missing` if it is a code")
    if len(columns) == 2:
        raise InputError(
            f"{source.file} has no column 'adults' or 'juveniles'. Name yours with `columns: {{adults: ITS HEADER}}`."
        )
    found = pd.DataFrame(columns)
    for plumage in found.columns[2:]:
        used = found[plumage].notna() & ~found["excluded"]
        twice = used & found["date"].where(used).duplicated()
        table.refuse(
            twice.to_numpy(),
            "date",
            f"has a second count of {plumage}. Add up the parts of one count, or mark one as `excluded`",
        )
    return found.sort_values("date", kind="stable")
