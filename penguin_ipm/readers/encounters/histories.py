"""Text histories into coded ones: the step that every layout but sighting records shares."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from penguin_ipm.core import account, limits
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.readers.encounters.config import Coding, EncounterSource
from penguin_ipm.readers.encounters.data import Encounters
from penguin_ipm.readers.values import MISSING

_AS_TEXT = "Format the column as text before typing or importing it, and export it again"


def code_width(coding: Coding) -> int:
    return max(len(coding.tags), 1)


def split_strings(
    histories: Sequence[str] | np.ndarray, rows: np.ndarray, source: EncounterSource, coding: Coding
) -> np.ndarray:
    """Histories such as `0110` or `00 11 10` as cells [history, occasion]."""
    inverse, distinct = pd.factorize(np.asarray(histories, dtype=object))
    width = 1 if source.layout == "ldld" else code_width(coding)
    cells = []
    for position, text in enumerate(distinct):
        if re.fullmatch(r"\d([.,]\d+)?[eE][+-]\d+", text) or re.fullmatch(r"\d{1,3}(,\d{3}){2,}", text):
            raise InputError(
                f"{source.file}, row {rows[np.argmax(inverse == position)]}: the history '{text}' has been "
                f"turned into a number by a spreadsheet, and its digits are lost. {_AS_TEXT}."
            )
        parts = text.replace(",", " ").split()
        cells.append(parts if len(parts) > 1 else [text[i : i + width] for i in range(0, len(text), width)])
    lengths = np.array([len("".join(parts)) if width > 1 else len(parts) for parts in cells])[inverse]
    if lengths.min() != lengths.max() or lengths[0] % width or len({len(parts) for parts in cells}) > 1:
        stripped = all(text.isdigit() and (text == "0" or text[0] != "0") for text in distinct)
        usual = lengths.max() if stripped else np.bincount(lengths).argmax()
        odd = int(np.argmax(lengths != usual))
        cause = (
            f"A spreadsheet has turned the histories into numbers and dropped their leading zeros. {_AS_TEXT}"
            if stripped and lengths.min() != lengths.max()
            else f"Give every history the same number of occasions, with {width} character(s) for each"
        )
        raise InputError(
            f"{source.file}, row {rows[odd]}: the history '{histories[odd][:60]}' has length {lengths[odd]}, "
            f"and most have {usual}. {cause}."
        )
    return np.array(cells, dtype=object)[inverse]


def occasion_times(source: EncounterSource, n: int, years: Sequence[int] | None) -> np.ndarray:
    """The year of each of n occasions, from the file's own headers if it has them, else from the config."""
    if not 2 <= n <= limits.OCCASIONS:
        raise InputError(
            f"{source.file} has {n} occasion(s); between 2 and {limits.OCCASIONS} are needed. Check that it "
            "holds encounter histories."
        )
    if source.intervals is not None and len(source.intervals) != n - 1:
        raise InputError(
            f"{source.file} has {n} occasions, so `intervals` needs {n - 1} lengths, not {len(source.intervals)}."
        )
    if years is not None and source.intervals is None:
        return np.array(years, dtype=float)
    start = years[0] if years is not None else 1 if source.first_year is None else source.first_year
    return start + np.concatenate([[0], np.cumsum(source.intervals or np.ones(n - 1))]).round(9)


def translate(cell: str, source: EncounterSource, coding: Coding) -> int | None:
    """A cell's place in the alphabet: 0 if not seen, −1 if not surveyed, None if it is no code."""
    blank = cell != "." and (cell.lower() in MISSING or cell in source.missing)
    cell = re.sub(r"^(\d+)[.,]0+$", r"\1", cell)
    if (key := "blank" if blank else cell) in source.codes:
        cell = source.codes[key]
    elif "other" in source.codes and not blank and cell.strip("0."):
        cell = source.codes["other"]
    elif blank:
        return None
    if cell in (".", ".."):
        return -1
    if cell and not cell.strip("0"):
        return 0
    cell = cell.zfill(code_width(coding))
    return coding.codes.index(cell) + 1 if cell in coding.codes else None


def bad_code(place: str, cell: str, coding: Coding) -> InputError:
    allowed = f"Allowed codes: 0 (not seen), {listing(coding.codes, 30)}, and . (no survey)."
    if cell.lower() in MISSING:
        return InputError(
            f"{place}: the cell is blank or '{cell}', and a blank is never taken for a zero. {allowed} If "
            "blanks mean not seen, add `codes: {blank: 0}` to the config."
        )
    return InputError(
        f"{place}: '{cell[:30]}' is not a code that this model knows. {allowed} Correct it, map it with "
        f"`codes: {{{cell[:30]}: {coding.codes[0]}}}`, or use `model: multistate` if the codes are states."
    )


def _split_live_dead(cells: np.ndarray, rows: np.ndarray, source: EncounterSource) -> tuple[np.ndarray, np.ndarray]:
    """LDLD cells as live codes and the occasion after which each animal was found dead."""
    if cells.shape[1] % 2:
        raise InputError(f"{source.file}: LDLD histories have two characters a year, but these have {cells.shape[1]}.")
    live, dead = cells[:, ::2], cells[:, 1::2]
    for history, occasion in np.argwhere((dead != "0") & (dead != "1"))[:1]:
        raise InputError(
            f"{source.file}, row {rows[history]}, pair {occasion + 1}: '{dead[history, occasion]}' is not a "
            "recovery code. Allowed codes: 0, and 1 (found dead)."
        )
    found = dead == "1"
    for history in np.flatnonzero(found.sum(axis=1) > 1)[:1]:
        raise InputError(f"{source.file}, row {rows[history]}: the animal is found dead twice. Keep the first.")
    return live, np.where(found.any(axis=1), found.argmax(axis=1), -1)


def _looks_live_dead(cells: np.ndarray, count: np.ndarray) -> bool:
    """Nobody is first seen at an even position, and nothing follows an entry at one: MARK's LDLD.

    That can be chance, unless animals enter late or several are seen in more than one pair.
    """
    if cells.shape[1] % 2 or cells.shape[1] < 4:
        return False
    entered = (cells != "0") & (cells != ".")
    later = np.cumsum(entered[:, ::-1], axis=1)[:, ::-1] > 1
    if np.any((entered & later)[:, 1::2]) or np.any(entered.argmax(axis=1) % 2) or np.all(cells[:, 1:-1:2] == "."):
        return False
    is_staggered = np.sum(entered[:, 1:-1:2].any(axis=0)) > 1 and np.any(entered.argmax(axis=1))
    is_dead_end = count[entered[:, 1:-1:2].any(axis=1)].sum() > 0 or np.all(cells[:, 1::2] == "0")
    return bool(is_staggered or (is_dead_end and count[entered[:, ::2].sum(axis=1) > 1].sum() >= 8))


def _looks_known_fate(live: np.ndarray, recovered: np.ndarray) -> bool:
    """No animal is ever missed and seen again, and each that dies was seen just before."""
    seen, dead = live != "0", np.flatnonzero(recovered >= 0)
    spells = np.sum(np.diff(1 * seen, prepend=0) == 1, axis=1)
    return bool(np.any(seen.sum(axis=1) > 2) and np.all(spells <= 1) and np.all(seen[dead, recovered[dead]]))


def from_cells(
    source: EncounterSource,
    coding: Coding,
    layout: str,
    cells: np.ndarray,
    frequency: np.ndarray,
    rows: np.ndarray,
    variables: dict[str, Callable[[], np.ndarray]],
    years: Sequence[int] | None = None,
) -> Encounters:
    """Check and code text cells [history, occasion]. A negative frequency means not released."""
    recovered = np.full(len(cells), -1)
    if source.layout == "ldld":
        cells, recovered = _split_live_dead(cells, rows, source)
        if _looks_known_fate(cells, recovered):
            account.warn(
                f"{source.file} looks like known-fate data, since no animal is ever missed. No model here fits those: "
                "an animal that was no longer followed would count as dead or gone."
            )
    elif source.layout is None and layout in ("inp", "histories") and _looks_live_dead(cells, np.abs(frequency)):
        account.refuse(
            f"{source.file} looks like MARK's live–dead (LDLD) pairs, as known-fate and recovery data are. No model "
            "here fits known fate. For live encounters with dead recoveries, add `layout: ldld` to the config; if "
            f"every position is a live occasion, add `layout: {layout}`."
        )
    times = occasion_times(source, cells.shape[1], years)
    inverse, distinct = pd.factorize(cells.ravel())
    inverse = inverse.reshape(cells.shape)
    places = [translate(cell, source, coding) for cell in distinct]
    blank = np.array([place is None and cell.lower() in MISSING for place, cell in zip(places, distinct)])
    unknown = np.array([place is None for place in places])[inverse] & ~blank[inverse].all(axis=0)
    for history, occasion in np.argwhere(unknown)[:1]:
        place = f"{source.file}, row {rows[history]}, occasion {occasion + 1} ({times[occasion]:g})"
        raise bad_code(place, cells[history, occasion], coding)
    codes = np.array([-1 if place is None else place for place in places], dtype=np.int16)[inverse]
    silenced = np.array([place == 0 and bool(cell.strip("0.")) for place, cell in zip(places, distinct)]) & ~blank
    encounters = Encounters(
        source, layout, ("0", *coding.codes), times, np.maximum(codes, 0), np.abs(frequency), frequency >= 0,
        codes >= 0, recovered, rows, np.arange(len(cells)), variables,
    )  # fmt: skip
    encounters = encounters.noting("Animals read", encounters.n_animals)
    return encounters.noting("Entries that `codes` maps to not seen", encounters.count @ silenced[inverse].sum(1))
