"""What was read from an encounter file, for `check` and the report."""

from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.core import account
from penguin_ipm.core.display import Table, table
from penguin_ipm.parts.rates.rows import pool_rows
from penguin_ipm.readers.encounters import Encounters
from penguin_ipm.study.data_sets import Simulated
from penguin_ipm.study.study import Labelled

_LAYOUTS = {
    "sightings": "sighting records",
    "histories": "history strings",
    "columns": "one column a year",
    "inp": "MARK .inp",
    "m_array": "m-array",
    "recovery_array": "m-array",
}
_ASSUMED = (
    " An .inp file does not say its data type. It is taken to hold live encounters of an open population, one position"
    " an occasion; closed-capture and robust-design files look the same."
)


def overview(encounters: Encounters) -> str:
    labels, unit = encounters.labels, "releases" if encounters.layout == "m_array" else "animals"
    skipped = [label for label, watched in zip(labels, encounters.watched.sum(axis=0)) if not watched]
    assumed = encounters.layout == "inp" and not encounters.source.layout
    return (
        f"Encounters ({_LAYOUTS[encounters.layout]}): {encounters.n_animals:,} {unit} on {len(labels)} occasions, "
        f"{labels[0]}–{labels[-1]}" + (f"; no survey in {', '.join(skipped)}." if skipped else ".") + _ASSUMED * assumed
    )


def tables(encounters: Encounters) -> list[Table]:
    """The ledger of what was dropped and why, any corrections, and the m-array."""
    count, labels = encounters.count, encounters.labels
    ledger = [*encounters.ledger]
    if encounters.layout != "m_array":
        ledger += [
            ("Animals kept", encounters.n_animals),
            (
                "Of those, first seen on the last occasion",
                int(count[encounters.first == len(labels) - 1].sum()),
            ),
            ("Of those, not released after their last capture", int(count[~encounters.released].sum())),
            ("Of those, found dead", int(count[encounters.recovered >= 0].sum())),
        ]
    rows = [
        [labels[i], f"{row.sum():.0f}", *("" if j < i else f"{n:.0f}" for j, n in enumerate(row))]
        for i, row in enumerate(encounters.m_array())
    ]
    corrections = [] if encounters.corrections is None else [table("Corrections to records", encounters.corrections)]
    return [
        Table(
            title="Encounters read and dropped",
            columns=["What", "Number"],
            rows=[[t, f"{n:,}"] for t, n in ledger if n],
        ),
        *corrections,
        Table(
            title="m-array",
            columns=["Year", "Released", *labels[1:], "Never"],
            rows=rows,
            note="Animals released in each year, by the year in which they were next seen.",
        ),
    ]


def add_to_account(encounters: Encounters) -> None:
    """Name what was left out, and any year that the config calls surveyed though it has no resighting at all."""
    for text, n in encounters.ledger:
        if n and ("dropped:" in text or "not seen" in text):
            account.unused(f"{encounters.source.file.name}: {text}: {n:,}.")
    later = np.arange(len(encounters.times)) > encounters.first[:, None]
    silent = (later & encounters.watched).any(axis=0) & ~(later & encounters.seen).any(axis=0)
    if years := ", ".join(np.array(encounters.labels)[silent]):
        account.warn(
            f"No animal was resighted in {years}. If there was no survey, add `unsurveyed: [{years}]` to the config."
        )


def distinct_histories(encounters: Encounters) -> dict[str, Labelled]:
    """The histories in a form that does not depend on the file's layout or order."""
    keys = np.column_stack([encounters.codes, encounters.released, encounters.recovered])
    histories, inverse = pool_rows(keys)
    return {
        "histories": Labelled(keys[histories, :-2], [("history", None), ("occasion", encounters.labels)]),
        "frequency": Labelled(np.bincount(inverse, encounters.count), [("history", None)]),
    }


def as_file(rng: np.random.Generator, design: Encounters, *, recoveries: bool = False) -> Simulated:
    """Simulated histories as a table of history strings, with their variables."""
    width = 2 if "01" in design.alphabet else 1  # double tags have a digit each
    cells = np.array(["0" * width, *design.alphabet[1:]], dtype=object)[design.codes]
    cells = np.where(design.watched | design.seen, cells, "." * width)
    section: dict[str, Any] = {"layout": "histories", "first_year": int(design.times[0])}
    if recoveries:
        dead = np.where(np.arange(cells.shape[1]) == design.recovered[:, None], "1", "0")
        cells, section["layout"] = np.stack([cells, dead], axis=2).reshape(len(cells), -1), "ldld"
    if np.any(np.diff(design.times) != 1):
        section["intervals"] = np.diff(design.times).tolist()
    gap = " " if max(map(len, design.alphabet)) > 1 else ""
    table = pd.DataFrame({"ch": [gap.join(row) for row in cells]})
    for name in design.variables:
        values = design.variable(name)
        if values.ndim == 2:
            section.setdefault("changing", {})[name] = "complete"
            table[[f"{name}_{label}" for label in design.labels]] = values
        else:
            table[name] = values
        if values.dtype == object:
            section.setdefault("factors", []).append(name)
    table["sign "] = np.where(design.released, 1, -1)
    table = table.assign(freq=design.count).groupby(list(table.columns), as_index=False, dropna=False).sum()
    table["freq"] = table.pop("sign ") * np.floor(table["freq"].round(6) + rng.random(len(table))).astype(int)
    return Simulated(table[table["freq"] != 0], section)


def recoveries_overview(read: Encounters) -> str:
    found, labels = read.count[read.recovered >= 0].sum(), read.labels
    return (
        f"Dead recoveries ({_LAYOUTS[read.layout]}): {found:,.0f} found of {read.n_animals:,} marked, "
        f"{labels[0]}–{labels[-1]}."
    )


def recoveries_table(read: Encounters) -> Table:
    n = len(read.times) - 1
    cells = np.zeros((n + 1, n + 1))
    np.add.at(cells, (read.first, read.recovered), read.count)
    rows = [
        [read.labels[i], f"{row.sum():.0f}", *("" if j < i else f"{count:.0f}" for j, count in enumerate(row))]
        for i, row in enumerate(cells[:-1])
    ]
    note = "Animals marked in each year, by the end of the interval in which they were found dead."
    return Table(title="Dead recoveries", columns=["Year", "Marked", *read.labels[1:], "Never"], rows=rows, note=note)
