"""Goodness-of-fit tests of encounter data by group, and the ĉ that a config can take from them."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.parts.marked.contingency import components
from penguin_ipm.readers.encounters import Encounters
from penguin_ipm.readers.values import header_key

MOST_GROUPS = 30


def _known_word(value: Any) -> Any:
    if isinstance(value, str) and value not in ("gof", "gof_without_3sr") and not value[:1].isdigit():
        raise ValueError(f"'{value[:40]}' is not allowed. Give a number of 1 or more, gof or gof_without_3sr.")
    return value


CHat = Annotated[Annotated[float, Field(ge=1)] | Literal["gof", "gof_without_3sr"], BeforeValidator(_known_word)]


def groups_of(encounters: Encounters) -> np.ndarray:
    """Each history's group: by the input's `groups` and `factors`."""
    declared = map(header_key, [*encounters.source.groups, *encounters.source.factors])
    columns = [encounters.variable(name) for name in dict.fromkeys(declared) if name in encounters.variables]
    columns = [column for column in columns if column.dtype == object and column.ndim == 1]
    return np.array(
        [":".join(row) for row in zip(*columns)] if columns else ["all"] * len(encounters.count), dtype=object
    )


def pooled_groups(encounters: Encounters, used: Sequence[str]) -> list[str]:
    """A warning if the model tells animals apart by a column that the tests do not."""
    declared = set(map(header_key, [*encounters.source.groups, *encounters.source.factors]))
    columns = {name: encounters.variable(name) for name in used if name not in declared}
    pooled = [name for name, own in columns.items() if own.ndim == 1 and 1 < len(pd.unique(own)) <= MOST_GROUPS]
    if not pooled:
        return []
    return [
        f"The formulas use {listing(pooled)}, but the goodness-of-fit tests pool those groups, which can fail them and "
        f"inflate ĉ. To test each group, add `factors: [{listing(pooled)}]` to data.encounters."
    ]


def test_components(encounters: Encounters, groups: np.ndarray) -> pd.DataFrame:
    """A row for each test, group and occasion. An m-array has no test 3."""
    rows = []
    for group in dict.fromkeys(groups):
        own = encounters.take(groups == group)
        used = np.flatnonzero(own.seen.any(axis=0))
        rows += [
            (test, group, encounters.labels[used[at]], *component)
            for test, at, component in components(own.seen[:, used], own.count, own.released)
            if encounters.layout != "m_array" or test.startswith("2")
        ][::-1]
    return pd.DataFrame(rows, columns=["test", "group", "occasion", "statistic", "df", "sign"])


def ratio(tests: pd.DataFrame, *, without_3sr: bool = False) -> float:
    """χ²/df, or NaN if there are no degrees of freedom."""
    used = tests[tests["test"] != "3.SR"] if without_3sr else tests
    return float(used["statistic"].sum() / used["df"].sum()) if used["df"].sum() else np.nan


def resolve(setting: float | str, encounters: Encounters) -> float:
    """The groups are those that the input declares, so that ĉ is the same for every formula."""
    if not isinstance(setting, str):
        return setting
    found = ratio(test_components(encounters, groups_of(encounters)), without_3sr=setting != "gof")
    if np.isnan(found):
        raise InputError(
            f"{encounters.source.file} is too sparse for any test, so it gives no ĉ. Set c_hat to a number."
        )
    return max(found, 1.0)


def in_words(setting: float | str, value: float) -> list[str]:
    origin = f", from `{setting}` and at least 1" if isinstance(setting, str) else ""
    return [f"The likelihood of the encounters is divided by ĉ = {value:.4g}{origin}."] * (setting != 1)
