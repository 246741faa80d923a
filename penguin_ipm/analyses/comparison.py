"""Runs on the same data, ranked by an information criterion and averaged."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from penguin_ipm.analyses.outcome import Analysis, about
from penguin_ipm.core.display import Chapter, table
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.inference.estimate import INTERVAL_LEVEL, interval
from penguin_ipm.models.marked.rates import labels_of
from penguin_ipm.runs import files
from penguin_ipm.runs.record import Record

NEGLIGIBLE = 1e-4
MOST_ROWS = 20_000


def _check_comparable(runs: Mapping[str, Record]) -> None:
    (first, one), *others = runs.items()
    for name, run in runs.items():
        if run.summary["method"] == "evaluate" or (
            run.summary["method"] == "mode" and (run.estimates["status"] == "random").any()
        ):
            raise InputError(
                f"{name} was fitted by the method {run.summary['method']}, which gives it no AIC. Fit it by laplace."
            )
    for name, run in others:
        if any(run.summary[key] != one.summary[key] for key in ("data_digest", "model", "dispersion")):
            raise InputError(
                f"{first} and {name} cannot be compared: they differ in their data, their kind of model, "
                "their ĉ, D² or "
                "their balance penalties. A covariate with gaps also changes the data, since those animals are left "
                "out. Fit both to the same animals, with the same weights."
            )


def criterion_of(runs: Mapping[str, Record]) -> str:
    return "aicc" if all(run.summary.get("aicc") is not None for run in runs.values() if run.converged) else "aic"


def rank(runs: Mapping[str, Record], criterion: str) -> pd.DataFrame:
    """A run that did not converge is listed last, with no score."""
    columns = ("converged", "n_parameters", "neg2loglik", criterion)
    ranking = pd.DataFrame(
        [{"run": name} | {key: run.summary.get(key) for key in columns} for name, run in runs.items()]
    )
    ranking[criterion] = ranking[criterion].astype(float).where(ranking["converged"])
    ranking["delta"] = ranking[criterion] - ranking[criterion].min()
    likelihood = np.exp(-ranking["delta"] / 2)
    return (
        ranking.assign(weight=likelihood / likelihood.sum()).sort_values("delta", kind="stable").reset_index(drop=True)
    )


def _described(run: Record) -> pd.DataFrame:
    """A run's derived quantities, with a column for each variable that their labels stand for."""
    rows = run.estimates[["parameter", "index", "estimate", "se", "status"]]
    if (run.folder / "rates.csv").exists():
        return (
            files.read_csv(run.folder / "rates.csv")
            .add_prefix("by ")
            .merge(rows, left_on=["by parameter", "by index"], right_on=["parameter", "index"])
            .drop(columns=["by parameter", "by index"])
        )
    derived = rows["parameter"].isin(rows["parameter"][rows["status"] == "derived"])
    return rows[derived].assign(**{"by time": rows["index"][derived]})


def _average_one(name: str, parts: list[pd.DataFrame], weights: np.ndarray) -> pd.DataFrame:
    """Models are matched on the variables that they share, so a constant rate counts in every year."""
    joined = pd.DataFrame({"parameter": [name]})
    for i, part in enumerate(parts):
        own = part[part["parameter"] == name].drop(columns="index")
        own = own.drop(columns=[c for c in own if c.startswith("by ") and (own[c] == "").all()])
        joined = joined.merge(own.rename(columns={c: f"{c}{i}" for c in ("estimate", "se", "status")}))[:MOST_ROWS]
    estimates, errors, statuses = (
        joined[[f"{c}{i}" for i in range(len(parts))]].to_numpy() for c in ("estimate", "se", "status")
    )
    mean = estimates @ weights
    se = np.sqrt((np.nan_to_num(errors) ** 2 + (estimates - mean[:, None]) ** 2) @ weights)
    unknown = (statuses == "not_identified") @ weights > 0.01
    se = np.where(unknown | ((statuses == "at_bound") @ weights > 0.5), np.nan, se)
    labels = joined.filter(like="by ").rename(columns=lambda c: c[3:])
    labels = labels[sorted(labels, key=lambda c: c == "time")]
    lower, upper = interval(
        mean,
        se,
        "logit" if np.all((mean >= 0) & (mean <= 1)) else "log" if np.all(mean > 0) else "identity",
        INTERVAL_LEVEL,
    )
    status = np.where(unknown, "not_identified", "derived")
    return pd.DataFrame(
        {
            "parameter": name,
            "index": labels_of(labels),
            "estimate": mean,
            "se": se,
            "lower": lower,
            "upper": upper,
            "status": status,
        }
    )


def average(runs: Mapping[str, Record], ranking: pd.DataFrame) -> pd.DataFrame:
    """Weighted estimates, with standard errors that include the spread between models."""
    used = ranking[ranking["weight"] > NEGLIGIBLE]
    parts, weights = (
        [_described(runs[name]) for name in used["run"]],
        (used["weight"] / used["weight"].sum()).to_numpy(),
    )
    names = (
        [name for name in dict.fromkeys(parts[0]["parameter"]) if all(name in set(part["parameter"]) for part in parts)]
        if parts
        else []
    )
    return (
        pd.concat([_average_one(name, parts, weights) for name in names])
        if names
        else pd.DataFrame(columns=["parameter"])
    )


def compare(runs: Mapping[str, Record], notes: list[str] | None = None) -> Analysis:
    _check_comparable(runs)
    criterion, some = criterion_of(runs), next(iter(runs.values())).summary
    ranking = rank(runs, criterion)
    words = ("Q" if some.get("c_hat", 1) > 1 else "") + {"aic": "AIC", "aicc": "AICc"}[criterion]
    failed, best = ranking["run"][~ranking["converged"]], ranking.iloc[0]
    warnings = [f"These did NOT converge, so have no rank: {listing(failed)}."] * bool(len(failed))
    if criterion == "aic":
        warnings.append(
            "With penalties and ĉ in the objective, this AIC only ranks variants of one model on the same data."
        )
    findings = [f"The lowest {words} is that of {best['run']}, with weight {best['weight']:.2f}."] * bool(
        best["converged"]
    )
    if len(close := ranking["run"][1:][ranking["delta"][1:] < 2]):
        findings.append(f"Within 2 of it, so about as well supported: {listing(close)}.")
    averaged = average(runs, ranking)
    shown = ranking.rename(columns={criterion: words}).assign(
        **{
            c: ranking[k].astype(float).map("{:.3f}".format)
            for c, k in (("neg2loglik", "neg2loglik"), (words, criterion), ("delta", "delta"), ("weight", "weight"))
        }
    )
    tables = [table("Ranking", shown.replace("nan", "–")), table("Model-averaged estimates", averaged[:400])]
    simulated = sorted({name for run in runs.values() for name in run.summary["simulated_inputs"]})
    return Analysis(
        [Chapter(name="comparison", title="Comparison", findings=[*findings, *(notes or [])], tables=tables)],
        {"comparison": ranking, "averaged": averaged},
        about("Comparison of models", simulated, warnings, None if best["converged"] else "No model converged."),
    )
