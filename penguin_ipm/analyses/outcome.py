"""What an analysis gives back: its part of a report, and its tables."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from penguin_ipm.core.display import Chapter
from penguin_ipm.runs.record import LABELS


@dataclass(frozen=True, eq=False)
class Analysis:
    """`tables` are saved as NAME.csv. `about` has the title, verdict, warnings and simulated inputs to show above
    it.
    """

    chapters: list[Chapter]
    tables: dict[str, pd.DataFrame]
    about: dict[str, Any] = field(default_factory=dict)


def about(
    title: str, simulated: list[str], warnings: list[str] | None = None, failure: str | None = None
) -> dict[str, Any]:
    return dict(zip(LABELS, (title, not failure, [failure] if failure else [], warnings or [], simulated)))


def about_run(summary: dict[str, Any]) -> dict[str, Any]:
    """What is built on a run carries its labels, and its verdict unless that is good."""
    kept = {key: summary[key] for key in LABELS}
    return kept | ({"verdict": []} if summary["converged"] else {})
