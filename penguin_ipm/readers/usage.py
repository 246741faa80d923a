"""Which columns of each table were used, and what is to be said of the rest."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher, get_close_matches

from penguin_ipm.core import account
from penguin_ipm.core.account import Account
from penguin_ipm.core.errors import listing, suggest
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.values import header_key

# Words that leave a header's meaning as it is: `Juveniles (n)`, `ring no`, `adults corrected`.
_FILLERS = {
    "n", "no", "nr", "num", "number", "count", "total", "of", "the", "id", "code", "bird", "animal", "new", "old",
    "corrected", "revised", "final", "raw", "copy", "left", "right", "second", "other", "pct", "percent",
}  # fmt: skip
_SYNONYMS = {
    "adults_cv": ("cv", "se", "sd", "adult se", "adult sd"),
    "juveniles": ("juvenile prop", "prop juvenile", "proportion juvenile", "juv prop", "immature", "young"),
    "excluded": ("omit", "ignore", "discard", "skip"),
    "event": ("event type", "record type", "encounter type", "fate"),
    "dead": ("died", "death", "found dead", "recovered"),
}
MOST_LISTED = 200


def _gist(header: str) -> str:
    words = [word.removesuffix("s") if len(word) > 3 else word for word in re.findall(r"[^\W\d_]+", header)]
    return " ".join([word for word in words if word not in _FILLERS] or words)


def _resembles(header: str, name: str) -> bool:
    own, wanted = _gist(header), _gist(name)
    if own == wanted or own in _SYNONYMS.get(name, ()):
        return True
    is_short_for_it = len(own) > 2 and " " not in wanted and wanted.startswith(own)
    return is_short_for_it or SequenceMatcher(None, own, wanted).ratio() > 0.85


@dataclass(eq=False)
class Usage:
    """A table that is `open` offers all its columns to formulas, so `columns` may give them any name."""

    source: Source
    names: list[str]
    filled: list[bool]
    headers: list[str] = field(default_factory=list)  # as they were written
    is_open: bool = False
    used: set[int] = field(default_factory=set)
    asked: set[str] = field(default_factory=set)  # the names that a reader knows
    read: set[str] = field(default_factory=set)
    lacking: list[str] = field(default_factory=list)
    reasons: dict[int, str] = field(default_factory=dict)  # why a column is not needed
    suspicions: dict[int, str] = field(default_factory=dict)  # why it may be, from its content
    faults: dict[int, str] = field(default_factory=dict)  # that stop the reading, if it is used

    def sought(self, names: Sequence[str], *, found: bool) -> None:
        """Any one of these names would have served."""
        self.asked.update(names)
        self.lacking += [] if found else [name for name in names if name not in self.lacking]

    def use(self, name: str, position: int) -> None:
        self.read.add(name)
        self.used.add(position)
        if position in self.faults:
            account.refuse(self.faults[position])

    def label(self, position: int) -> str:
        written = self.headers or self.names
        return written[position] if self.names[position] else f"column {position + 1} (no header)"

    def doubt(self, position: int) -> str:
        """Why an unused column looks like one that the model wants, or nothing."""
        header = self.names[position]
        if position in self.reasons or not self.filled[position]:
            return ""
        if position in self.suspicions:
            return self.suspicions[position]
        for name in self.lacking if header else ():
            if _resembles(header, name):
                mapping = f"`columns: {{{name}: {self.label(position)}}}`"
                return f"it looks like '{name}', which the file lacks. If it is, add {mapping}"
        for name in sorted(self.asked & self.read) if header else ():
            if _gist(header) == _gist(name) and name not in self.source.columns and header not in self.asked:
                return f"it looks like another '{name}'. Choose one, with `columns: {{{name}: ITS HEADER}}`"
        return ""


def _check_mapping(usage: Usage) -> None:
    for key in usage.source.columns.keys() - usage.read:
        place = f"{usage.source.file}: `columns` maps '{key}'"
        if key in usage.asked or (usage.is_open and not get_close_matches(key, usage.asked)):
            account.warn(f"{place}, which this model does not use. Remove it, or name it in a formula.")
        else:
            account.refuse(f"{place}, which is not a column of this input. {suggest(key, sorted(usage.asked))}")


def _review_columns(readings: Sequence[Usage]) -> None:
    """`readings` are of one table. A column counts as used if any of them used it."""
    first, used = readings[0], {position for usage in readings for position in usage.used}
    idle: dict[str, list[str]] = {}
    for position, header in enumerate(first.names):
        if position in used or not (header or first.filled[position]) or header == "simulated":
            continue
        reason = next((own.reasons[position] for own in readings if position in own.reasons), None)
        idle.setdefault(reason or "nothing in the model or its config asks for them", []).append(first.label(position))
        if doubt := next(filter(None, (usage.doubt(position) for usage in readings)), ""):
            account.warn(f"{first.source.file}: the column '{first.label(position)}' is not used, but {doubt}.")
    if {first.names[position] for position in used} <= {"year", "season"} and not first.source.columns.get("year"):
        account.warn(f"{first.source.file} changes nothing in this fit, since no formula names any of its columns.")
    for reason, labels in idle.items():
        account.unused(f"{first.source.file.name}: columns not used, since {reason}: {listing(labels, MOST_LISTED)}.")


def check_headers(source: Source, names: Iterable[str]) -> None:
    for key, header in source.columns.items():
        if header_key(header) not in (known := list(filter(None, names))):
            account.refuse(
                f"{source.file} has no column '{header}', which `columns: {{{key}: ...}}` names. "
                f"{suggest(header_key(header), known)}"
            )


def review(kept: Account) -> None:
    """Once the model is built, add every column and sheet that it did not use to the account."""
    by_table: dict[tuple[object, object], list[Usage]] = {}
    for usage in kept.tables:
        by_table.setdefault((usage.source.file, usage.source.aside("sheet")), []).append(usage)
    for readings in by_table.values():
        for usage in {id(own.source): own for own in readings}.values():
            usage.read.update(*(own.read for own in readings if own.source is usage.source))
            _check_mapping(usage)
        _review_columns(readings)
    for file, sheets in kept.sheets.items():
        if len(sheets) > 1 and (idle := [sheet for sheet in sheets if (file, sheet) not in by_table]):
            account.unused(f"{file.name}: sheets not used, since no input names them: {listing(idle, MOST_LISTED)}.")
