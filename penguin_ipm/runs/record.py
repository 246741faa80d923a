"""A run folder, read. It holds only JSON, CSV, YAML and NetCDF, so opening one runs nothing."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from penguin_ipm.core.display import Chapter
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Values
from penguin_ipm.runs import files

FORMAT_VERSION = 1
SUMMARY = "summary.json"
ESTIMATION = "estimation"  # the chapter on the optimiser and the sampler
LABELS = ("title", "converged", "verdict", "warnings", "simulated_inputs")  # they head any page that rests on a run
_REQUIRED = ("format_version", "model", "method", *LABELS)


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} is not a run folder: it has no {SUMMARY}. Name a folder that `fit` wrote."
        ) from None
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{folder / SUMMARY} is damaged ({error}). Restore it from a copy, or fit again.") from None
    if isinstance(summary, dict) and summary.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {summary['format_version']}, and this penguin-ipm reads version "
            f"{FORMAT_VERSION}. Upgrade penguin-ipm."
        )
    if not isinstance(summary, dict) or any(key not in summary for key in _REQUIRED):
        raise InputError(f"{folder / SUMMARY} is not a run's summary. Name a folder that `fit` wrote.")
    return summary


class Record:
    """The results of a fit."""

    def __init__(self, folder: Path) -> None:
        self.summary = _read_summary(folder)
        self.folder = folder.resolve()
        self.estimates = files.read_csv(folder / "estimates.csv", ["parameter", "index", "status"])

    @property
    def converged(self) -> bool:
        return self.summary["converged"] is True

    @cached_property
    def posterior(self) -> pd.DataFrame | None:
        """Means, quantiles, ESS and R-hat, or None if the posterior was not sampled."""
        return (
            files.read_csv(self.folder / "posterior.csv", ["parameter", "index"])
            if self.summary.get("sampler")
            else None
        )


def draws(record: Record) -> Values | None:
    """Posterior draws [draw, entry] by name, if there are any."""
    from penguin_ipm.runs import posterior

    path = record.folder / "posterior.nc"
    try:
        return posterior.load_draws(path) if record.summary.get("sampler") else None
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Restore it from a copy, or fit again.") from None


def stamp(summary: dict[str, Any]) -> str:
    """What must stay attached to any figure or table taken from a run."""
    states = {True: "", False: "NOT CONVERGED", None: "NOT FITTED"}
    return " · ".join(
        filter(None, ["SIMULATED DATA" if summary["simulated_inputs"] else "", states[summary["converged"]]])
    )


def save_chapter(folder: Path, chapter: Chapter) -> None:
    """Add a part to the report, or replace the one of that name."""
    files.write(folder / "chapters" / f"{chapter.name}.json", chapter.model_dump_json(exclude_defaults=True))


def chapters(record: Record) -> list[Chapter]:
    """The parts of the report: the fit's own, then any that analyses added, then the appendices."""
    found = []
    for path in sorted(record.folder.glob("chapters/*.json")):
        try:
            found.append(Chapter.model_validate_json(path.read_bytes()))
        except ValidationError:
            raise InputError(f"{path} is damaged. Delete it, or restore it from a copy.") from None
    return sorted(found, key=lambda chapter: chapter.order)
