"""MARK's .inp format: a history, one frequency a group, covariates and a semicolon."""

import math
import re
from itertools import product

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError
from penguin_ipm.readers.encounters import covariates
from penguin_ipm.readers.encounters.config import Coding, EncounterSource
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.encounters.histories import from_cells, occasion_times, split_strings
from penguin_ipm.readers.encounters.tables import frequencies
from penguin_ipm.readers.table import Table
from penguin_ipm.readers.values import header_key

_OTHER_TYPES = {
    r"recovery\s+matrix": "a dead-recovery (Brownie) matrix",
    r"nest\s+survival": "nest survival data",
    r"known\s+fate": "known-fate data",
    r"proc\s+\w+": "MARK's own command input",
}
_NAMED_TYPES = re.compile(
    r"(?i)known[\s-]+fate|robust[\s-]+design|occupancy|closed[\s-]+(capture|population)|huggins|barker|nest survival"
)


def looks_like_inp(text: str) -> bool:
    lines = [line for line in text[:5000].split("\n")[:-1] if line.strip()]
    records = sum(bool(re.fullmatch(r"\s*[\w.]+([ \t]+[-\w.]+)+\s*;\s*", line)) for line in lines)
    return text.lstrip().startswith("/*") or 2 * records > len(lines)


def _without_comments(text: str, source: EncounterSource) -> str:
    """The text with each comment replaced by a blank and the newlines that it held."""
    kept, at = [], 0
    while (start := text.find("/*", at)) >= 0:
        if (end := text.find("*/", start + 2)) < 0:
            row = text.count("\n", 0, start) + 1
            raise InputError(f"{source.file}, row {row}: a comment opens with /* and never closes. Add */.")
        kept += [text[at:start], " " + "\n" * text.count("\n", start, end)]
        at = end + 2
    return "".join(kept) + text[at:]


def _records(text: str, source: EncounterSource, expected: int) -> tuple[list[int], list[str]]:
    """The row of each record, and all their fields in one list."""
    rows, fields, row = [], [], 1
    *records, tail = text.split(";")
    for record in records:
        here = row + record.count("\n", 0, len(record) - len(record.lstrip()))
        row += record.count("\n")
        if not (parts := record.split()):
            continue
        if len(parts) != expected:
            if "\n" in record.strip() and len(record.strip().split("\n")[0].split()) == expected:
                raise InputError(f"{source.file}, row {here}: the record has no semicolon. End it with one.")
            raise InputError(
                f"{source.file}, row {here}: '{' '.join(parts)[:60]}' has {len(parts) - 1} value(s) after the "
                f"history, and the config accounts for {expected - 1}. The file does not say what its columns "
                "are, so name them: `groups: {sex: [male, female]}` for frequencies, then `covariates: [weight]`."
            )
        rows.append(here)
        fields += parts
    if tail.strip():
        row += tail.count("\n", 0, len(tail) - len(tail.lstrip()))
        raise InputError(f"{source.file}, row {row}: '{tail.strip()[:40]}' has no semicolon. End each record with one.")
    if not rows:
        raise InputError(f"{source.file} holds no encounter histories. Check that it is the right file.")
    return rows, fields


def read_inp(text: str, source: EncounterSource, coding: Coding) -> Encounters:
    commented, text = text, _without_comments(text, source)
    for comment in re.findall(r"(?s)/\*.*?\*/", commented[:5000]):
        if named := _NAMED_TYPES.search(comment):
            account.warn(
                f"{source.file}: a comment speaks of '{named[0]}'. No model here fits that type of data, and these "
                "histories are read as encounters of an open population, given first capture."
            )
    for pattern, kind in _OTHER_TYPES.items():
        if re.search(rf"(?im)^[ \t]*{pattern}", text):
            raise InputError(
                f"{source.file} holds {kind}, not encounter histories, and no model here reads that. Give "
                "one history a record, such as `0110 12;`."
            )
    n_groups = math.prod(len(levels) for levels in source.groups.values())
    rows, fields = _records(text, source, 1 + n_groups + len(source.covariates))
    groups = list(product(*source.groups.values()))
    counted = [f"frequency_{i + 1}" for i in range(n_groups)]
    names = ["history", *counted, *map(header_key, source.covariates)]
    table = Table(source.model_copy(update={"decimal": source.decimal or "."}), names, fields, rows, " ")

    table.usage.is_open = True
    cells = split_strings(table.text("history", required=True), table.rows, source, coding)
    frequency = np.stack([frequencies(table, name) for name in counted], axis=1)
    record, group = np.nonzero(frequency)
    if not len(record):
        raise InputError(f"{source.file}: every frequency is zero, so there are no animals. Check the file.")
    times = occasion_times(source, cells.shape[1] // (2 if source.layout == "ldld" else 1), None)
    by_record = covariates.columns(table, source, ["history", *counted]) | covariates.changing(table, source, times)
    variables = {name: covariates.at_rows(read, record) for name, read in by_record.items()}
    for name, levels in zip(source.groups, zip(*groups)):
        variables[header_key(name)] = covariates.at_rows(np.array(levels, dtype=object).copy, group)
    return from_cells(source, coding, "inp", cells[record], frequency[record, group], table.rows[record], variables)
