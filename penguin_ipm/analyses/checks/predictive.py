"""The data against replicates of them: residuals, and predictive p-values."""

from functools import partial

import numpy as np
import pandas as pd

from penguin_ipm.analyses.checks.common import MOST_PANELS, Check, Options
from penguin_ipm.batch.jobs import generator
from penguin_ipm.core.display import Figure, Layer, Panel, points, residual_panel
from penguin_ipm.core.errors import NotApplicable
from penguin_ipm.core.progress import current
from penguin_ipm.runs.reopening import Fitted
from penguin_ipm.study.abilities import Simulation

EXTREME = 0.01


def standardised(observed: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """Residuals [data set, entry], with the observed first. All are treated alike, so that ranks among them are
    fair.
    """
    both = np.vstack([observed, replicates])
    both = np.log(both) if np.all(both > 0) else np.sqrt(both) if np.all(both >= 0) else both
    spread = both.std(axis=0)
    return np.asarray((both - both.mean(axis=0)) / np.where(spread > 0, spread, 1.0))


def _p_value(statistic: np.ndarray) -> float:
    return float(np.mean(statistic >= statistic[0]))


def check(fitted: Fitted, options: Options) -> Check:
    data, rng, n = fitted.data, generator(options.seed, 0), max(options.replicates or 0, 400)
    simulation, progress, simulated = fitted.study.need(Simulation), current(), []
    observe = partial(simulation.series, simulated=simulation.new_data(rng, fitted.params, data))
    draws = fitted.draws(n, rng)
    with progress.stage("predictive", "Simulating replicates of the data", n):
        for i in range(n):
            params = {name: values[i] for name, values in draws.items()}
            simulated.append(observe(simulation.new_data(rng, params, data)))
            progress.advance()
    tables, panels, findings, passed = [], [], [], True
    for name, series in observe(data).items():
        if (series := series.dropna()).empty:
            continue
        replicates, x = np.array([own[name][series.index] for own in simulated]), series.index.to_numpy()
        z = standardised(series.to_numpy(), replicates)
        size = _p_value(np.sum(z**2, axis=1))
        runs = _p_value(np.sum(z[:, 1:] * z[:, :-1], axis=1))  # not scaled, so that tiny residuals raise no alarm
        low, middle, high = np.quantile(replicates, [0.05, 0.5, 0.95], axis=0)
        faults = ["larger than the model expects"] * (size < EXTREME) + ["in runs of one sign"] * (runs < EXTREME)
        passed &= not faults
        findings.append(
            f"{name}: {np.sum((series < low) | (series > high))} of {len(series)} values are outside their "
            f"90% interval; p = {size:.3f} "
            f"for the size of the residuals and {runs:.3f} for their autocorrelation."
            + (f" They are {' and '.join(faults)}." if faults else "")
        )
        columns = {"observed": series.to_numpy(), "q05": low, "median": middle, "q95": high, "residual": z[0]}
        tables.append(
            pd.DataFrame({"series": name, "index": x} | columns | {"p_size": size, "p_autocorrelation": runs})
        )
        layers = [
            Layer(mark="band", x=x, low=low, high=high, label="90% of replicates", colour=1),
            points(x, series, "Observed"),
        ]
        panels += [
            Panel(title=name, x_label="Year", layers=layers),
            residual_panel(x, z[0], f"{name}: residuals", "Standard deviations"),
        ]
    origin = "the posterior" if fitted.record.posterior is not None else "the estimates"
    findings.append(
        f"Replicates come from {origin}, with the fitted random effects. The data are used twice, so the test "
        "is lenient and p near 1 is no fault."
    )
    figure = Figure(name="predictive", title="Predictive checks", panels=panels[: 2 * MOST_PANELS])
    if not tables:
        raise NotApplicable("Simulating changes none of this model's data, so there is nothing to compare.")
    return Check(passed, findings, pd.concat(tables, ignore_index=True), [figure])
