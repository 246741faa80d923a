"""What one row of a table of histories stands for: an animal, several, or a total that is none."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from penguin_ipm.core import account
from penguin_ipm.readers.encounters.linking import KEYS, TAGS, check_spellings
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import MISSING, TOTALS, header_key

FREQUENCY = ("freq", "frequency")
VAGUE = ("n", "count")  # a number of animals, or of one animal's sightings
_COUNTING = re.compile(r"(^|_)(n|no|nr|num|number|count|total|tally|freq\w*|birds|animals|individuals)(_|$)")


def check_animals(table: Table, used: Sequence[str]) -> str | None:
    """Refuse a row of totals, and warn of an animal that is in two rows. Gives the column that names the animals."""
    for position, name in enumerate(table.names):
        totals = [] if name in used else list(filter(TOTALS.fullmatch, table.levels(position)))
        if totals and len(at := np.flatnonzero(np.isin(table.peek(position), totals))) < len(table) / 2:
            account.refuse(
                f"{table.source.file}, row {table.rows[at[0]]}: '{table.peek(position)[at[0]]}' is a row of totals, "
                "not an animal. Remove it."
            )
    headers = [header_key(table.source.columns.get(name, name)) for name in (*KEYS, *TAGS, "id")]
    headers += [
        name for name in table.names if re.fullmatch(r"(bird|animal|ring|band|tag)_(no|nr|number|id|code)", name)
    ]
    for name in filter(table.names.__contains__, headers):
        position = table.names.index(name)
        cells, levels = pd.Series(table.peek(position)), table.levels(position)
        if len(levels) < max(len(table) / 2, 2) or set(levels) <= {"0", "1", "2", "yes", "no"}:
            continue  # a covariate, such as whether it has a band
        for again in np.flatnonzero(cells.duplicated() & cells.isin(levels))[:1]:
            account.warn(
                f"{table.source.file}, rows {table.rows[np.argmax(cells == cells[again])]} and {table.rows[again]}: "
                f"{name} '{cells[again]}' is in both, and is counted as two animals. Keep one row for each."
            )
        check_spellings(table, name, *pd.factorize(cells.where(cells.isin(levels))))
        return name
    return None


def _whole_numbers(table: Table, position: int) -> np.ndarray | None:
    numbers = pd.to_numeric(table.peek(position), errors="coerce")
    return numbers if np.all(numbers == np.round(numbers)) else None


def _is_row_total(numbers: np.ndarray, cells: np.ndarray) -> bool:
    inverse, texts = pd.factorize(cells.ravel())
    is_seen = np.array([bool(text.strip("0.,")) and text.lower() not in MISSING for text in texts])
    sightings = is_seen[inverse].reshape(cells.shape).sum(axis=1)
    return bool(np.ptp(sightings) > 0 and np.ptp(numbers - sightings) == 0 and numbers[0] - sightings[0] in (0, -1))


def _suspect_frequencies(table: Table, cells: np.ndarray, used: Sequence[str]) -> None:
    """A column of whole numbers may be one, if it is named like one or if no history occurs twice."""
    for position, name in enumerate(table.names):
        numbers = None if name in used or not name else _whole_numbers(table, position)
        if numbers is None or numbers.max() < 2 or np.all(np.diff(numbers) == 1) or _is_row_total(numbers, cells):
            continue
        if _COUNTING.search(name) or not pd.DataFrame(cells).duplicated().any():
            table.usage.suspicions[position] = (
                f"it may be the number of animals with each history. If it is, add "
                f"`columns: {{freq: {table.usage.label(position)}}}`"
            )


def frequency_column(table: Table, cells: np.ndarray, used: Sequence[str], identity: str | None) -> str | None:
    """The column that says how many animals have each history, if there is one."""
    if name := table.first_of(*FREQUENCY, *(name for name in VAGUE if name in table.source.columns)):
        return name
    renamed = set(map(header_key, table.source.columns.values()))
    if not (name := next((name for name in VAGUE if name in table.names and name not in renamed), None)):
        if not identity:
            _suspect_frequencies(table, cells, used)
        return None
    position, file = table.names.index(name), table.source.file
    numbers = _whole_numbers(table, position)
    if numbers is not None and _is_row_total(numbers, cells):
        table.usage.reasons[position] = "they are each row's total of sightings, and no frequency"
        return None
    question = (
        f"Is '{name}' the number of animals with each history? If so, add `columns: {{freq: {name}}}`; if not, "
        "rename it."
    )
    if identity and not (numbers is not None and np.all(np.abs(numbers) == 1)):
        account.refuse(f"{file} has a row for each {identity}. {question}")
    else:
        account.warn(f"{file}: the column {name} is taken as a frequency. {question}")
    return name
