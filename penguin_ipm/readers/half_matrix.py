"""A half-matrix of resightings: birds last seen in one year (rows) and next seen in a later one (columns)."""

import numpy as np

from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.encounters.tables import year_columns
from penguin_ipm.readers.layout import read_table
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.yearly import take_row_names_as_years


def read_half_matrix(source: Source) -> tuple[int, np.ndarray]:
    """The year of tagging, which is the first row's, and the counts. Column j is the year after row j's."""
    table = read_table(source, ["year"])
    take_row_names_as_years(table)
    rows, columns = table.years(), year_columns(table.names)
    if sorted(rows) != list(range(rows.min(), rows.max() + 1)) or list(columns.values()) != sorted(rows + 1):
        raise InputError(
            f"{source.file} has rows for {listing(sorted(rows))} and columns for "
            f"{listing(columns.values()) or 'no year'}. "
            "Give a row for the year of tagging and each later one but the last, and a column for each year "
            "after tagging."
        )
    counts = np.zeros((len(rows), len(rows)))
    for j, (name, year) in enumerate(columns.items()):
        values = table.numbers(name, count=True)
        table.refuse(np.isnan(values) & (rows < year), name, "is missing. Write 0 if none were resighted")
        table.refuse((np.nan_to_num(values) != 0) & (rows >= year), name, "is not after the row's year. Check the row")
        table.refuse(values < 0, name, "is negative. Correct it")
        counts[rows - rows.min(), j] = np.nan_to_num(values)
    more = counts.sum(axis=1)[1:] > counts.sum(axis=0)[:-1]
    table.refuse(
        np.append(not counts[0].any(), more)[rows - rows.min()],
        "year",
        "has more birds seen again than were seen that year, or none were tagged. Check the row",
    )
    return int(rows.min()), counts
