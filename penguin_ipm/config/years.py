"""Groups of years, as a config writes them: 1990, 1995-1999, or a list of those."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from penguin_ipm.core import limits


def years_of(group: str) -> list[int]:
    """The years in a group such as `1989+1995-1999`."""
    years: list[int] = []
    for part in re.split("[+,]", group):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-–]\s*(\d{1,4})\s*)?", part, re.ASCII)
        if not match or not 0 <= int(match[2] or match[1]) - int(match[1]) <= limits.YEARS:
            raise ValueError(f"'{part}' is not a year or a span of years. Write 1990 or 1995-1999.")
        years += range(int(match[1]), int(match[2] or match[1]) + 1)
    return sorted(set(years))


def group_label(years: Iterable[int]) -> str:
    """The shortest way to write these years."""
    runs = [[year for _, year in run] for _, run in groupby(enumerate(sorted(years)), lambda at: at[1] - at[0])]
    return "+".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _joined(group: object) -> object:
    return "+".join(map(str, group)) if isinstance(group, list) else group


def _disjoint(groups: list[str]) -> list[str]:
    years = [year for group in groups for year in years_of(group)]
    for year in years:
        if years.count(year) > 1:
            raise ValueError(f"{year} is in two groups. Keep it in one.")
    return groups


YearGroup = Annotated[
    str, BeforeValidator(_joined, str | list[str]), AfterValidator(lambda group: group_label(years_of(group)))
]
YearGroups = Annotated[list[YearGroup], AfterValidator(_disjoint)]


def membership(groups: Sequence[str], years: np.ndarray) -> np.ndarray:
    """[year, group]: 1 where the year is in the group."""
    return np.array([np.isin(years, years_of(group)) for group in groups], float).reshape(len(groups), len(years)).T
