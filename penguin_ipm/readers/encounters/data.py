"""Encounter histories in memory, whatever layout they came in."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError
from penguin_ipm.readers.encounters.config import EncounterSource

_PER_HISTORY = ("codes", "count", "released", "watched", "recovered", "rows", "origin")


@dataclass(frozen=True, eq=False)
class Encounters:
    """One row a history. `codes` index `alphabet`, whose first entry is "not seen".

    A variable is read only when a model asks for it, so that a column nobody uses cannot stop a fit. It is
    numbers (NaN if unknown) or text (empty if unknown), with a second axis of occasions if it changes.
    """

    source: EncounterSource
    layout: str
    alphabet: tuple[str, ...]
    times: np.ndarray  # the year of each occasion
    codes: np.ndarray
    count: np.ndarray  # animals with this history
    released: np.ndarray  # false if not let go after the last capture
    watched: np.ndarray  # [history, occasion]: false where there was no survey
    recovered: np.ndarray  # the occasion after which the animal was found dead, or −1
    rows: np.ndarray  # in the file
    origin: np.ndarray  # positions in the arrays that `variables` give
    variables: dict[str, Callable[[], np.ndarray]] = field(default_factory=dict)
    ledger: tuple[tuple[str, int], ...] = ()  # what was read, merged, corrected and dropped
    corrections: pd.DataFrame | None = None  # changes made to single records
    names: np.ndarray | None = None  # of the animals, indexed like `variables`

    @property
    def seen(self) -> np.ndarray:
        return self.codes > 0

    @property
    def first(self) -> np.ndarray:
        return self.seen.argmax(axis=1)

    @property
    def last(self) -> np.ndarray:
        return len(self.times) - 1 - self.seen[:, ::-1].argmax(axis=1)

    @property
    def labels(self) -> list[str]:
        return [f"{time:g}" for time in self.times]

    @property
    def n_animals(self) -> int:
        return int(self.count.sum())

    def releases(self) -> np.ndarray:
        """[history, occasion]: where an animal was seen and let go."""
        return self.seen & (self.released[:, None] | (np.arange(len(self.times)) < self.last[:, None]))

    def shares_released(self) -> np.ndarray:
        """[first or later capture, occasion]: the share of the animals caught that were let go."""
        new = np.arange(len(self.times)) == self.first[:, None]
        caught, lost = (
            self.count @ np.stack([part & new, part & ~new]) for part in (self.seen, self.seen & ~self.releases())
        )
        return 1 - lost / np.maximum(caught, 1e-300)

    def impossible(self, history: int, occasion: int) -> InputError:
        shown = " ".join(self.alphabet[code] for code in self.codes[history])
        return InputError(
            f"{self.place(history)}: the model cannot produce the history '{shown[:200]}' at occasion {occasion + 1} "
            f"({self.times[occasion]:g}). Correct the record, or change the config to allow it."
        )

    def variable(self, name: str) -> np.ndarray:
        return self.variables[name]()[self.origin]

    def place(self, history: int) -> str:
        """Where a history is in the file, for a message."""
        name = "" if self.names is None else f" (animal {self.names[self.origin[history]]})"
        return f"{self.source.file}, row {self.rows[history]}{name}"

    def noting(self, text: str, count: float) -> "Encounters":
        return replace(self, ledger=(*self.ledger, (text, int(count)))) if count else self

    def take(self, which: np.ndarray, **changes: Any) -> "Encounters":
        return replace(self, **({name: getattr(self, name)[which] for name in _PER_HISTORY} | changes))

    def drop(self, unwanted: np.ndarray, reason: str) -> "Encounters":
        """Leave histories out, and record how many animals that was."""
        if np.all(unwanted):
            raise InputError(
                f"{self.source.file}: no animals are left after dropping those {reason}. Check the filters "
                "and codes in the config against the file."
            )
        return self.take(~unwanted).noting(f"Animals dropped: {reason}", self.count[unwanted].sum())

    def on_occasions(self, times: np.ndarray) -> "Encounters":
        """The same histories on other occasions. New ones are unsurveyed; sightings on omitted ones go."""
        at = pd.Index(self.times).get_indexer(times)
        codes = np.where(at >= 0, self.codes[:, at], 0)
        recovered = np.where(self.recovered >= 0, pd.Index(times).get_indexer(self.times[self.recovered]), -1)
        beyond = self.times[self.last] > times[-1]

        def regrid(read: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
            earlier = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
            return lambda: values[:, earlier] if (values := read()).ndim == 2 else values

        moved = replace(
            self,
            times=np.asarray(times, dtype=float),
            codes=codes,
            watched=(at >= 0) & self.watched[:, at],
            released=self.released | beyond,
            recovered=recovered,
            variables={name: regrid(read) for name, read in self.variables.items()},
        )
        span = f"outside {times[0]:g}–{times[-1]:g}"
        moved = moved.noting(f"Sightings dropped: {span}", self.count @ (self.seen.sum(1) - moved.seen.sum(1)))
        return moved.drop(moved.seen.sum(axis=1) == 0, f"seen only {span}")

    def until(self, time: float) -> "Encounters":
        """The histories as they stood at that occasion, on the same occasions. Later animals count as none."""
        known = self.times <= time
        later = ~known[self.first]
        return replace(
            self,
            codes=np.where(known | later[:, None], self.codes, 0),
            count=np.where(later, 0.0, self.count),
            released=self.released | ~known[self.last],
            watched=self.watched & known,
            recovered=np.where((self.recovered >= 0) & (self.times[self.recovered] <= time), self.recovered, -1),
        )

    def yearly(self) -> "Encounters":
        """One occasion a year, for models that step a year at a time."""
        if np.any(self.times != np.round(self.times)):
            raise InputError(
                f"{self.source.file}: this model steps a year at a time, so `intervals` must be whole years."
            )
        return self.on_occasions(np.arange(self.times[0], self.times[-1] + 1))

    def m_array(self) -> np.ndarray:
        """Releases [occasion] by next sighting [later occasion], with a last column for never seen again."""
        n = len(self.times)
        following = np.full(len(self.count), n)
        table, releases = np.zeros((n, n + 1)), self.releases()
        for occasion in reversed(range(n)):
            table[occasion] = np.bincount(following, self.count * releases[:, occasion], minlength=n + 1)
            following = np.where(self.codes[:, occasion] > 0, occasion, following)
        return table[:-1, 1:]
