"""Numbered fits that any process can make from a self-contained description."""

import hashlib
import json
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from penguin_ipm.batch.refits import Outcome, Refit, fit_many
from penguin_ipm.core.model import Model
from penguin_ipm.inference import verdict
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.runs import files

Entry = dict[str, Any]


@dataclass(frozen=True)
class Spec:
    """A job, with its input files by name, so that a worker needs no shared disk.

    `guide` holds what may differ in its last digits between machines, such as a fit to start from. It does not
    count towards `digest`; a resumed batch takes the saved one.
    """

    job: type["Job"]
    size: int
    settings: dict[str, Any]
    contents: dict[str, bytes] = field(default_factory=dict)
    guide: dict[str, Any] = field(default_factory=dict)
    model: Model | None = None
    allow_python: bool = False

    @property
    def digest(self) -> str:
        contents = {name: hashlib.sha256(content).hexdigest() for name, content in self.contents.items()}
        return hashlib.sha256(
            json.dumps([self.job.__name__, self.settings, contents], sort_keys=True).encode()
        ).hexdigest()


def generator(seed: int, number: int) -> np.random.Generator:
    """A replicate's random numbers depend on its number alone, not on who runs it or when."""
    return np.random.default_rng([seed, number])


def result_rows(estimate: Estimate, keep: Sequence[str]) -> dict[str, list[Any]]:
    """The estimates of the named quantities, as columns."""
    return {name: column.tolist() for name, column in estimate.columns(names=keep).items()}


class Job(ABC):
    """Subclasses say how to prepare fit number n, and what to record of it."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self._programs = spec, {}  # type: ignore[var-annotated]
        self._scratch = tempfile.TemporaryDirectory(prefix="penguin-ipm-")
        self.folder = Path(self._scratch.name)
        for name, content in spec.contents.items():
            files.write(self.folder / name, content)

    @abstractmethod
    def prepare(self, number: int) -> Refit: ...

    def describe(self, number: int) -> Mapping[str, Any]:
        """What sets this fit apart from the others, as columns of the table."""
        return {}

    def rows(self, estimate: Estimate, context: Any, entry: Entry) -> dict[str, list[Any]]:
        """The fit's own rows of the table, as columns. May change the `entry` that they go in."""
        return result_rows(estimate, self.spec.settings["keep"])

    def _entry(self, number: int, outcome: Outcome) -> Entry:
        entry: Entry = {"number": number, **self.describe(number), "converged": outcome.converged, "objective": None}
        entry["problem"] = outcome.problem.replace(f"{self.folder}/", "")
        if estimate := outcome.estimate:
            entry |= {
                "objective": estimate.value,
                "problem": "" if estimate.converged else verdict.of_optimum(estimate).failures[0],
            }
            entry["rows"] = self.rows(estimate, outcome.context, entry)
        return dict(files.plain(entry))

    def run(
        self, numbers: Sequence[int], *, vectorise: bool | None = None, threads: int | None = None
    ) -> Iterator[Entry]:
        makers = [partial(self.prepare, number) for number in numbers]
        for number, outcome in zip(
            numbers, fit_many(makers, vectorise=vectorise, threads=threads, programs=self._programs)
        ):
            yield self._entry(number, outcome)
