"""Runs on the same data, ranked by an information criterion or by cross-validation, and averaged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.analyses import cross_validation
from penguin_ipm.analyses.averaging import average
from penguin_ipm.analyses.outcome import Analysis, about
from penguin_ipm.core.display import Chapter, Table, table
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.runs.record import Record


def _differing(runs: Mapping[str, Record], *keys: str) -> str:
    """The first two runs that differ in any of these keys of their summaries, in words, or nothing."""
    (first, one), *others = runs.items()
    odd = [name for name, run in others if any((run.summary.get(k) or 0) != (one.summary.get(k) or 0) for k in keys)]
    return f"{first} and {odd[0]}" if odd else ""


def _check_comparable(runs: Mapping[str, Record], *, by_loo: bool) -> None:
    for name, run in runs.items():
        if run.summary["method"] == "evaluate" or (
            run.summary["method"] == "mode" and (run.estimates["status"] == "random").any()
        ):
            raise InputError(
                f"{name} was fitted by the method {run.summary['method']}, which gives it no AIC. Fit it by laplace."
            )
    if pair := _differing(runs, "observations_digest" if by_loo else "data_digest", "model", "dispersion"):
        raise InputError(
            f"{pair} cannot be compared: they differ in their data, their kind of model, their ĉ, D² or their balance "
            "penalties. A covariate with gaps also changes the data, since those animals are left out. Fit both to "
            "the same animals, with the same weights."
        )
    if not by_loo and (pair := _differing(runs, "restricted", "fixed_effects")):
        raise InputError(
            f"{pair} cannot be compared by AIC: a restricted fit integrates its fixed effects out, so AIC cannot "
            "compare those. Fit both with `inference.restricted: false`, or both by nuts, which ranks them by LOO."
        )


def criterion_of(runs: Mapping[str, Record]) -> str:
    return "aicc" if all(run.summary.get("aicc") is not None for run in runs.values() if run.converged) else "aic"


def _score(summary: Mapping[str, Any], criterion: str) -> float | None:
    """Version 0.1.0 counted the priors in the AIC of a model that has no AICc."""
    if summary["versions"]["penguin_ipm"] == "0.1.0" and "aicc" not in summary and summary["aic"] is not None:
        return summary["aic"] - 2 * summary["terms"].get("priors", 0.0)
    return summary.get(criterion)


def _ordered(ranking: pd.DataFrame, deviance: pd.Series) -> pd.DataFrame:
    delta = deviance - deviance.min()
    support = np.exp(-delta / 2)
    ranking = ranking.assign(delta=delta, weight=support / support.sum())
    return ranking.sort_values("delta", kind="stable").reset_index(drop=True)


def rank(runs: Mapping[str, Record], criterion: str) -> pd.DataFrame:
    """A run that did not converge is listed last, with no score."""
    rows = [
        {"run": name}
        | {key: run.summary.get(key) for key in ("converged", "n_parameters", "neg2loglik")}
        | {criterion: _score(run.summary, criterion)}
        for name, run in runs.items()
    ]
    ranking = pd.DataFrame(rows)
    ranking[criterion] = ranking[criterion].astype(float).where(ranking["converged"])
    return _ordered(ranking, ranking[criterion])


def _shown(ranking: pd.DataFrame, headings: Mapping[str, str]) -> Table:
    decimals = ranking.columns.drop(["run", "converged", "n_parameters", "high_pareto_k"], errors="ignore")
    shown = ranking.assign(**{name: ranking[name].astype(float).map("{:.3f}".format) for name in decimals})
    return table("Ranking", shown.replace("nan", "–").rename(columns=headings))


def _by_criterion(runs: Mapping[str, Record]) -> tuple[pd.DataFrame, Table, list[str], list[str]]:
    """The ranking, its table, findings and warnings."""
    criterion, some = criterion_of(runs), next(iter(runs.values())).summary
    ranking, findings, warnings = rank(runs, criterion), [], []
    words = ("Q" if some.get("c_hat", 1) > 1 else "") + {"aic": "AIC", "aicc": "AICc"}[criterion]
    if (best := ranking.iloc[0])["converged"]:
        findings.append(f"The lowest {words} is that of {best['run']}, with weight {best['weight']:.2f}.")
    if len(close := ranking["run"][1:][ranking["delta"][1:] < 2]):
        findings.append(f"Within 2 of it, so about as well supported: {listing(close)}.")
    if sampled := [name for name, run in runs.items() if run.summary["sampler"]]:
        findings.append(
            f"The draws of {listing(sampled)} are not used. LOO needs a `log_likelihood` in every run's posterior.nc."
        )
    if criterion == "aic":
        warnings.append(
            "With penalties and ĉ in the objective, this AIC only ranks variants of one model on the same data."
        )
    return ranking, _shown(ranking, {criterion: words}), findings, warnings


def _by_loo(runs: Mapping[str, Record]) -> tuple[pd.DataFrame, Table, list[str], list[str]]:
    """The criterion stays in the table, blank if it cannot compare these runs. `delta` is −2 times `elpd_diff`."""
    criterion, (scores, warnings) = criterion_of(runs), cross_validation.scores(runs)
    ranking = rank(runs, criterion).join(scores.astype(float), on="run")
    if _differing(runs, "data_digest", "restricted", "fixed_effects"):
        ranking[criterion] = np.nan
    ranking = _ordered(ranking, -2 * ranking["elpd_loo"])
    findings = cross_validation.in_words(ranking) if len(scores) else []
    return ranking, _shown(ranking[["run", "converged", *cross_validation.COLUMNS, "weight"]], {}), findings, warnings


def compare(runs: Mapping[str, Record], notes: Sequence[str] = ()) -> Analysis:
    by_loo = cross_validation.applies(runs)
    _check_comparable(runs, by_loo=by_loo)
    ranking, shown, findings, warnings = (_by_loo if by_loo else _by_criterion)(runs)
    if len(failed := ranking["run"][~ranking["converged"]]):
        warnings.insert(0, f"These did NOT converge, so have no rank: {listing(failed)}.")
    averaged, left_out = average(runs, ranking, from_draws=by_loo)
    tables = [shown, table("Model-averaged estimates", averaged[:400])]
    simulated = sorted({name for run in runs.values() for name in run.summary["simulated_inputs"]})
    failure = None if ranking["converged"].any() else "No model converged."
    return Analysis(
        [Chapter(name="comparison", title="Comparison", findings=[*findings, *notes], tables=tables)],
        {"comparison": ranking, "averaged": averaged},
        about("Comparison of models", simulated, [*warnings, *left_out], failure),
    )
