"""Estimates averaged over models."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import listing
from penguin_ipm.inference.estimate import INTERVAL_LEVEL, interval
from penguin_ipm.parts.marked import matching
from penguin_ipm.parts.marked.rates import Rates, labels_of
from penguin_ipm.runs import files
from penguin_ipm.runs.record import Record
from penguin_ipm.runs.reopening import reopen

NEGLIGIBLE = 1e-4
MOST_ROWS = 20_000
RESULTS = ("estimate", "se", "status")


def _estimates(run: Record, *, from_draws: bool) -> pd.DataFrame:
    rows = run.estimates[["parameter", "index", *RESULTS]]
    if not from_draws or run.posterior is None:
        return rows
    drawn = rows.merge(run.posterior, how="left")
    return rows.assign(estimate=drawn["mean"], se=drawn["sd"], status=rows["status"].replace("at_bound", "derived"))


def _described(run: Record, rows: pd.DataFrame) -> pd.DataFrame:
    """A run's derived quantities, with a column for each variable that their labels stand for."""
    if (run.folder / "rates.csv").exists():
        labels = files.read_csv(run.folder / "rates.csv").add_prefix("by ")
        joined = labels.merge(rows, left_on=["by parameter", "by index"], right_on=["parameter", "index"])
        return joined.drop(columns=["by parameter", "by index"])
    derived = run.estimates["parameter"].isin(run.estimates["parameter"][run.estimates["status"] == "derived"])
    return rows[derived].assign(**{"by time": rows["index"][derived]})


def _by_label(name: str, parts: Sequence[pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
    """For what is not a rate of animals, labels are all there is to match. Also gives those that found no match."""
    joined, labels = pd.DataFrame({"parameter": [name]}), []
    for i, part in enumerate(parts):
        own = part[part["parameter"] == name]
        own = own.drop(columns=[c for c in own if c.startswith("by ") and (own[c] == "").all()])
        joined = joined.merge(own.rename(columns={c: f"{c}{i}" for c in (*RESULTS, "index")}))[:MOST_ROWS]
        labels.append(own["index"])
    lost = [label for i, own in enumerate(labels) for label in own[~own.isin(joined[f"index{i}"])]]
    return joined, list(dict.fromkeys(lost))


def _combined(name: str, joined: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
    """Weighted estimates, with standard errors that include the spread between models."""
    estimates, errors, statuses = (joined[[f"{c}{i}" for i in range(len(weights))]].to_numpy() for c in RESULTS)
    mean = estimates @ weights
    se = np.sqrt((np.nan_to_num(errors) ** 2 + (estimates - mean[:, None]) ** 2) @ weights)
    unknown = (statuses == "not_identified") @ weights > 0.01
    se = np.where(unknown | ((statuses == "at_bound") @ weights > 0.5), np.nan, se)
    labels = joined.filter(like="by ").rename(columns=lambda c: c[3:])
    is_share = np.all((mean >= 0) & (mean <= 1 + 1e-12))
    lower, upper = interval(
        mean, se, "logit" if is_share else "log" if np.all(mean > 0) else "identity", INTERVAL_LEVEL
    )
    columns: dict[str, object] = {
        "parameter": name,
        "index": labels_of(labels[sorted(labels, key=lambda c: c == "time")]),
    }
    columns |= {"estimate": mean, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"status": np.where(unknown, "not_identified", "derived")})


def _rates_of(runs: Sequence[Record]) -> list[Rates]:
    """Each run's rates, if they are of marked animals."""
    if not any((run.folder / "rates.csv").exists() for run in runs):
        return []
    return [rates for run in runs if (rates := reopen(run).study.can(Rates))]


def _by_animal(name: str, models: Sequence[Rates], estimates: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if not all(name in model.by_name for model in models):
        raise matching.Unmatched("not every model has it")
    return matching.match([model[name] for model in models], matching.common_animals(models), estimates)


def average(runs: Mapping[str, Record], ranking: pd.DataFrame, *, from_draws: bool) -> tuple[pd.DataFrame, list[str]]:
    """The averages, and warnings about what had to be left out."""
    used = ranking[ranking["weight"] > NEGLIGIBLE]
    chosen, weights = [runs[name] for name in used["run"]], (used["weight"] / used["weight"].sum()).to_numpy()
    estimates, models = [_estimates(run, from_draws=from_draws) for run in chosen], _rates_of(chosen)
    parts, tables, warnings = list(map(_described, chosen, estimates)), [], []
    for name in dict.fromkeys(name for part in parts for name in part["parameter"]):
        if any(name in model.by_name for model in models):
            try:
                tables.append(_combined(name, _by_animal(name, models, estimates), weights))
            except matching.Unmatched as reason:
                warnings.append(f"{name} is left out of the average, because {reason}.")
        elif all(name in set(part["parameter"]) for part in parts):
            joined, lost = _by_label(name, parts)
            tables.append(_combined(name, joined, weights))
            if lost:
                warnings.append(f"Not every model has these of {name}, so they are not averaged: {listing(lost)}.")
    return pd.concat(tables) if tables else pd.DataFrame(columns=["parameter"]), warnings
