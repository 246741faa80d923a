"""Reports of left and right flipper tags, such as `L1,R0` or `L1,R?`, made consistent and turned into counts."""

import re

import numpy as np
import pandas as pd

from penguin_ipm.readers.table import Table

_REPORT = re.compile(r"L([01?])[ ,;]*R([01?])", re.IGNORECASE)


def groom(reports: str) -> str:
    """One tag's reports in date order, each 1, 0 or ?, corrected so that a lost tag never returns.

    A tag that is missing and then consistently present was present. Otherwise it is lost at the point that needs
    fewest corrections, the earliest if there is a tie. A ? stays only between the last 1 and the first 0.
    """
    at = [i for i, report in enumerate(reports) if report != "?"]
    known = reports.replace("?", "")
    kept = min(range(len(known) + 1), key=lambda n: known[:n].count("0") + known[n:].count("1"))
    if known.endswith(("11", "101")):
        kept = len(known)
    present, lost = at[kept - 1] + 1 if kept else 0, at[kept] if kept < len(at) else len(reports)
    return "1" * present + "?" * (lost - present) + "0" * (len(reports) - lost)


def tag_counts(
    table: Table, name: str, at: np.ndarray, animal: np.ndarray, names: np.ndarray
) -> tuple[np.ndarray, pd.DataFrame]:
    """The number of tags for the records `at` (2, 1, 0, 2|1, 1|0 or ?), and a table of the corrections."""
    codes, cells = table.distinct(name)
    found = [_REPORT.fullmatch("L?R?" if table.is_missing(cell) else cell) for cell in cells]
    table.refuse(
        np.array([not match for match in found])[codes], name, "is not a report of two tags. Write L1,R0 or L1,R?"
    )
    reported = np.array([match.groups() for match in found if match])[codes[at]]
    groomed = reported.copy()
    starts = np.flatnonzero(np.diff(animal[at], prepend=-2))
    for side in (0, 1):
        text = "".join(reported[:, side])
        groomed[:, side] = list("".join(groom(text[a:b]) for a, b in zip(starts, [*starts[1:], len(at)])))
    wrong = np.flatnonzero(((groomed != reported) & (reported != "?")).any(axis=1))
    corrections = pd.DataFrame(
        {
            "Row": table.rows[at[wrong]],
            "Animal": names[animal[at[wrong]]],
            "Reported": cells[codes[at[wrong]]],
            "Used": [f"L{left},R{right}" for left, right in groomed[wrong]],
        }
    )
    by_least_and_most = np.array([["0", "1|0", "?"], ["", "1", "2|1"], ["", "", "2"]], dtype=object)
    return by_least_and_most[(groomed == "1").sum(axis=1), (groomed != "0").sum(axis=1)], corrections
