"""The power of a tagging programme, with a critical value that is set by simulation."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binom, norm

from penguin_ipm.analyses.outcome import Analysis, about
from penguin_ipm.analyses.power import closure
from penguin_ipm.analyses.power.closure import PowerConfig
from penguin_ipm.batch.jobs import Entry, Job, Spec, generator
from penguin_ipm.batch.refits import Refit
from penguin_ipm.core.display import Chapter, Figure, Layer, Panel, intervals, table
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.fitter import Fitter

RESAMPLES = 1000


def cells(config: PowerConfig) -> list[dict[str, Any]]:
    uses = [("calibration", 0.0), ("check", 0.0), *(("power", effect) for effect in dict.fromkeys(config.effect))]
    designs = product(sorted(set(config.years)), sorted(set(config.tagged)), uses)
    return [
        {"years": years, "tagged": tagged, "use": use, "effect": effect} for years, tagged, (use, effect) in designs
    ]


class Trials(Job):
    """Numbers run through the cells first, so that raising `replicates` only adds to a batch."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.config = PowerConfig.model_validate(spec.settings | {"replicates": 1_000_000})
        self.cells, self.fitter = cells(self.config), Fitter(closure.model(self.config))
        self.fitter.prepare()

    def describe(self, number: int) -> Mapping[str, Any]:
        return self.cells[number % len(self.cells)] | {"simulated": True}

    def prepare(self, number: int) -> Refit:
        cell, fitter = self.describe(number), self.fitter
        data = closure.simulate(
            self.config, generator(self.config.seed, number), cell["tagged"], cell["years"], cell["effect"]
        )
        return Refit(fitter, fitter.task(inputs=fitter.layout.inputs._replace(data=data), scan=False))

    def rows(self, estimate: Estimate, context: Any, entry: Entry) -> dict[str, list[Any]]:
        value, se, status = estimate.reported["closure"]
        return {
            "parameter": ["closure"],
            "index": [""],
            "estimate": list(value),
            "se": list(se),
            "status": list(status),
        }


def spec_of(config: PowerConfig) -> Spec:
    settings = config.model_dump(mode="json", exclude={"cluster", "title", "replicates", "level", "target"})
    return Spec(Trials, len(cells(config)) * config.replicates, settings)


def critical_value(null: np.ndarray, level: float) -> np.ndarray:
    """The order statistic of |z| that a new replicate with no effect exceeds with probability at most `level`."""
    n = null.shape[-1]
    return np.sort(np.abs(null), axis=-1)[..., min(int(np.ceil((n + 1) * (1 - level))), n) - 1]


def _rate(
    z: np.ndarray, null: np.ndarray, config: PowerConfig, effect: float, rng: np.random.Generator
) -> dict[str, float]:
    """The share detected, with a 95% interval that includes the Monte Carlo error of the critical value.

    A detection must have the effect's sign; a false alarm may have either.
    """
    z = -np.sign(effect) * z if effect else np.abs(z)
    critical = float(critical_value(null, config.level))
    hits = len(z) - np.searchsorted(
        np.sort(z), [critical_value(rng.choice(null, len(null)), config.level) for _ in range(RESAMPLES)], "right"
    )
    lower, upper = np.quantile(rng.beta(hits + 0.5, len(z) - hits + 0.5), [0.025, 0.975])
    rate = float(np.mean(z > critical))
    return {
        "power": rate,
        "lower": min(lower, rate),
        "upper": max(upper, rate),
        "critical_value": critical,
        "wald_rate": np.mean(z > norm.isf(config.level / 2)),
    }


def summarise(config: PowerConfig, entries: Iterable[Entry]) -> pd.DataFrame:
    """A replicate that failed, or has no standard error, detects nothing."""
    found: dict[tuple[int, int, str, float], list[float]] = {}
    for entry in entries:
        usable = entry["converged"] and entry["rows"]["se"][0]
        z = entry["rows"]["estimate"][0] / entry["rows"]["se"][0] if usable else np.nan
        found.setdefault((entry["years"], entry["tagged"], entry["use"], entry["effect"]), []).append(z)
    rows, rng = [], np.random.default_rng(config.seed)
    for (years, tagged, use, effect), z in found.items():
        if use != "calibration":
            null = np.array(found[years, tagged, "calibration", 0.0])
            failed = int(np.isnan(z).sum() + np.isnan(null).sum() * (use == "check"))
            rates = _rate(np.nan_to_num(z), np.nan_to_num(null), config, effect, rng)
            rows.append(
                {"years": years, "tagged": tagged, "effect": effect, "replicates": len(z), "failed": failed} | rates
            )
    return pd.DataFrame(rows)


def _smallest(config: PowerConfig, effect: float, rows: pd.DataFrame) -> str:
    enough = rows[rows["power"] >= config.target].assign(total=lambda own: own["years"] * own["tagged"])
    row = enough.sort_values(["total", "years"]).iloc[0] if len(enough) else rows.loc[rows["power"].idxmax()]
    design = (
        f"{row['tagged']:.0f} birds a year on each island for {row['years']:.0f} years: power "
        f"{row['power']:.2f} ({row['lower']:.2f} to {row['upper']:.2f})"
    )
    change = f"a {abs(effect):.0%} {'cut' if effect > 0 else 'rise'} in mortality"
    if len(enough):
        return f"The design with fewest tags that detects {change} with power {config.target:g} is {design}."
    return f"No design detects {change} with power {config.target:g}. The best is {design}."


def _panel(title: str, rows: pd.DataFrame, unit: str, line: Layer, top: float | None) -> Panel:
    layers = [line]
    for i, (years, own) in enumerate(rows.groupby("years"), start=1):
        x = own["tagged"] * 1.03 ** (i - 1)
        bars = intervals(x, own["power"], own["lower"], own["upper"], f"{years} years", i)
        layers += [Layer(mark="line", x=x, y=own["power"], colour=i), bars]
    across = "Birds tagged a year on each island"
    return Panel(title=title, x_label=across, y_label=unit, layers=layers, y_range=(0, top))


def analyse(config: PowerConfig, entries: Iterable[Entry]) -> Analysis:
    results = summarise(config, entries)
    null, powers = results[results["effect"] == 0], results[results["effect"] != 0]
    n, alarms = int(null["replicates"].sum()), float(null["power"].mean())
    error = 2**0.5 * binom.std(n, config.level) / n  # the critical values come from as many replicates again
    findings = [_smallest(config, float(effect), rows) for effect, rows in powers.groupby("effect")]
    findings.append(
        f"With no effect, the false-alarm rate on separate replicates is {alarms:.3f}, against a level of "
        f"{config.level:g} with a "
        f"Monte Carlo standard error of {error:.3f}. The usual Wald test would give {null['wald_rate'].mean():.3f}."
    )
    findings.append(
        "The analysis is taken to know the overdispersion and which kinds of year effect there are, so real "
        "power may be lower."
    )
    warnings = [f"{results['failed'].sum():,} replicates failed, and count as detecting nothing."] * bool(
        results["failed"].sum()
    )
    warnings += ["The false-alarm rate is far from its level. Raise `replicates`."] * bool(
        abs(alarms - config.level) > 3 * error + 1 / config.replicates
    )
    target = Layer(mark="hline", y=[config.target], label="Target")
    panels = [
        _panel(f"Mortality cut by {effect:.0%}", rows, "Power", target, 1.02)
        for effect, rows in powers.groupby("effect")
    ]
    panels.append(
        _panel("No effect", null, "False-alarm rate", Layer(mark="hline", y=[config.level], label="Level"), None)
    )
    figure = Figure(name="power", title="Power curves", caption="Bars are 95% Monte Carlo intervals.", panels=panels)
    chapter = Chapter(
        name="power",
        title="Power",
        findings=findings,
        figures=[figure],
        tables=[table("Power; at effect 0, the false-alarm rate", results, digits=3)],
    )
    return Analysis([chapter], {"power": results}, about(config.title, ["every data set of this analysis"], warnings))
