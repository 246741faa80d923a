"""Simulate and refit, for the bias of estimates and the coverage of their intervals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from penguin_ipm.analyses.checks.common import Check, Options
from penguin_ipm.batch.jobs import Entry
from penguin_ipm.batch.kinds import replicates_spec
from penguin_ipm.batch.running import run_job
from penguin_ipm.core.display import Figure, Layer, Panel, number, points
from penguin_ipm.core.errors import listing
from penguin_ipm.inference.estimate import INTERVAL_LEVEL
from penguin_ipm.runs.reopening import Fitted

MOST_SHOWN = 24


def summarise(entries: Iterable[Entry]) -> tuple[pd.DataFrame, list[str]]:
    """Bias and coverage for each entry, and the problem of each replicate that failed.

    An estimate at a bound has no interval, so it covers the truth only by equalling it.
    """
    sums, labels, problems = np.zeros(()), {}, []  # type: ignore[var-annotated]
    for entry in entries:
        if not entry["converged"]:
            problems.append(entry["problem"])
            continue
        rows = entry["rows"]
        value, truth, lower, upper = (
            np.array(rows[key], dtype=float) for key in ("estimate", "truth", "lower", "upper")
        )
        status, labels = np.array(rows["status"]), {key: rows[key] for key in ("parameter", "index")}
        covered = ((lower <= truth) & (truth <= upper)) | (np.abs(value - truth) < 1e-5)
        used = ~np.isin(status, ["fixed", "not_identified"]) & np.isfinite(value)
        sums = sums + np.where(
            used, [used, truth, value - truth, (value - truth) ** 2, covered, status == "at_bound"], 0.0
        )
    if not labels:
        return pd.DataFrame(columns=["parameter"]), problems
    n, *totals = np.asarray(sums)
    truth, bias, square, coverage, bounded = (total / np.maximum(n, 1) for total in totals)
    columns = {
        "replicates": n,
        "truth": truth,
        "bias": bias,
        "rmse": np.sqrt(square),
        "coverage": coverage,
        "at_bound": bounded,
    }
    return pd.DataFrame(labels | columns)[n > 0].reset_index(drop=True), problems


def check(fitted: Fitted, options: Options) -> Check:
    n = options.replicates or 100
    spec = replicates_spec(fitted, n, options.seed, [])
    folder = fitted.record.folder / "diagnostics" / f"replicates_{spec.digest[:8]}"
    table, problems = summarise(run_job(spec, folder, options.spread, "Simulating and refitting").entries(n))
    failed = [f"{len(problems)} of {n} refits failed, and are left out. The first: {problems[0]}"] if problems else []
    if table.empty:
        return Check(None, failed or ["No parameter is estimated."], table)
    whole = table.groupby("parameter", sort=False)[["truth", "bias", "rmse", "coverage", "at_bound"]].mean()
    used = table["replicates"].max()
    floor = INTERVAL_LEVEL - 0.02 - 3 * np.sqrt(INTERVAL_LEVEL * (1 - INTERVAL_LEVEL) / used)
    short, biased = (
        whole.index[whole["coverage"] < floor],
        whole.index[whole["bias"].abs() > (0.3 + 3 / used**0.5) * whole["rmse"] + 1e-6],
    )
    main = [name for name in whole.index if name in fitted.model.main_results]
    findings = [f"{used:.0f} data sets were simulated from this fit, each with fresh random effects, and refitted."]
    findings += [
        f"{name}: bias {number(row['bias'], 2)} on a true value of {number(row['truth'])}; "
        f"{INTERVAL_LEVEL:.0%} intervals covered the truth {row['coverage']:.0%} of the time."
        for name, row in whole.loc[main or whole.index[:6]].iterrows()
    ]
    findings += [f"Intervals are too narrow, covering under {floor:.0%}, for {listing(short)}."] * bool(len(short))
    findings += [f"Bias is a large part of the error for {listing(biased)}."] * bool(len(biased))
    shown = whole[:MOST_SHOWN]
    x, names = np.arange(len(shown)), list(shown.index)
    coverage = [Layer(mark="hline", y=[INTERVAL_LEVEL], label="Nominal"), points(x, shown["coverage"], colour=1)]
    bias = [Layer(mark="hline", y=[0]), Layer(mark="bars", x=x, y=shown["bias"] / shown["rmse"], colour=1)]
    panels = [
        Panel(title="Coverage", y_label="Share of intervals", categories=names, y_range=(0, 1.03), layers=coverage),
        Panel(title="Bias", y_label="Bias over RMSE", categories=names, y_range=(-1, 1), layers=bias),
    ]
    caption = "From simulated data. A vector's entries are averaged."
    figure = Figure(name="self_test", title="Simulate and refit", caption=caption, panels=panels)
    return Check(not (len(short) or len(biased) or len(problems) > 0.1 * n), [*findings, *failed], table, [figure])
