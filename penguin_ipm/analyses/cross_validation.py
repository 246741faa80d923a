"""Sampled runs ranked by how well each predicts an observation that it has not seen (Vehtari, Gelman & Gabry 2017)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import listing
from penguin_ipm.runs import posterior
from penguin_ipm.runs.record import Record

MOST_K = 0.7
COLUMNS = ["elpd_loo", "se_elpd_loo", "p_loo", "elpd_diff", "se_diff", "high_pareto_k"]


def applies(runs: Mapping[str, Record]) -> bool:
    return all(run.summary.get("observations_digest") for run in runs.values())


def _error_of_sum(values: pd.Series) -> float:
    return float(np.sqrt(len(values)) * values.std(ddof=0))


def scores(runs: Mapping[str, Record]) -> tuple[pd.DataFrame, list[str]]:
    """A row for each run that converged, and warnings. Differences are from the best, observation by observation."""
    found = {name: posterior.leave_one_out(run.folder / "posterior.nc") for name, run in runs.items() if run.converged}
    best = max((own["elpd"] for own in found.values()), key=np.sum, default=None)
    rows, warnings = {}, []
    for name, own in found.items():
        difference, doubtful = own["elpd"] - best, own.index[~(own["pareto_k"] <= MOST_K)]
        rows[name] = [
            own["elpd"].sum(), _error_of_sum(own["elpd"]), (own["lpd"] - own["elpd"]).sum(),
            difference.sum(), _error_of_sum(difference), len(doubtful),
        ]  # fmt: skip
        if len(doubtful):
            warnings.append(
                f"{name}: LOO is unreliable, and probably too kind, for {len(doubtful)} of {len(own)} observations "
                f"that sway the fit (Pareto k over {MOST_K}): {listing(doubtful, 6)}."
            )
    return pd.DataFrame.from_dict(rows, "index", columns=COLUMNS), warnings


def in_words(ranking: pd.DataFrame) -> list[str]:
    best, others = ranking.iloc[0], ranking[1:].dropna(subset="elpd_loo")
    findings = [
        f"By leave-one-out cross-validation (LOO), {best['run']} predicts best: its expected log predictive density "
        f"is {best['elpd_loo']:.1f}, with a standard error of {best['se_elpd_loo']:.1f}."
    ]
    for row in others.itertuples():
        is_clear = -row.elpd_diff > max(2 * row.se_diff, 4)
        findings.append(
            f"{row.run} is behind by {-row.elpd_diff:.1f} ± {row.se_diff:.1f}, "
            + ("which is a clear difference." if is_clear else "which is too little to tell the two apart.")
        )
    return findings
