"""Projections under scenarios of prey and catch, on common random numbers."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.analyses.outcome import Analysis, about_run
from penguin_ipm.batch.jobs import generator
from penguin_ipm.core import account, limits
from penguin_ipm.core.display import Chapter, Figure, Layer, by_year, line, number, table
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Values
from penguin_ipm.parts.life_cycle.future import Future, Projection
from penguin_ipm.readers import usage, yearly
from penguin_ipm.readers.source import Source
from penguin_ipm.runs.reopening import Fitted

QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
MOST_PREY = 10.0


class Plan(NamedTuple):
    prey: Sequence[float | str | Path] = ()
    catch: Sequence[float] = ()
    years: int = 20
    spills: Path | None = None
    threshold: float | None = None
    draws: int = 2000
    seed: int = 1


class Scenario(NamedTuple):
    prey: np.ndarray  # [draw, year]
    level: float  # its mean


def _file_name(source: str, plan: Plan) -> str:
    """A file's stem, unless another scenario would have the same name."""
    stem = Path(source).stem
    is_shared = any(str(other) != source and stem in (str(other), Path(str(other)).stem) for other in plan.prey)
    return (source if source != stem else f"./{source}") if is_shared else stem


def _scenario(source: str, future: Future, years: np.ndarray, plan: Plan) -> tuple[str, Scenario]:
    assert future.prey
    shape = (plan.draws, len(years))
    if source == "history":
        return "history", Scenario(
            generator(plan.seed, 2).choice(future.prey.history, shape), future.prey.history.mean()
        )
    try:
        level = float(source)
    except ValueError:
        if not Path(source).exists():
            raise InputError(
                f"--prey {source}: expected a level such as 0.3, the word history, or a file that exists."
            ) from None
        file = yearly.SeriesSource(file=Path(source))
        series = (
            yearly.in_years(yearly.read_series(file, future.prey.column, "biomass"), years, file) / future.prey.maximum
        )
        if 0 < series.max() < 1e-3 or series.max() > MOST_PREY:
            raise InputError(
                f"{source}: the values are not in the units of the fitted prey, whose maximum is "
                f"{future.prey.maximum:,.7g}. Convert them."
            ) from None
        return _file_name(source, plan), Scenario(np.broadcast_to(series, shape), series.mean())
    if not 0 <= level <= MOST_PREY:
        raise InputError(
            f"--prey {source}: a level is relative to the series' maximum, {future.prey.maximum:,.7g}. Give, "
            "for instance, 0.3."
        )
    return f"{level:g}", Scenario(np.full(shape, level), level)


def scenarios(future: Future, years: np.ndarray, plan: Plan) -> dict[str, Scenario]:
    if not future.prey:
        if plan.prey or plan.catch:
            raise InputError("This model's rates do not depend on prey. Leave out --prey and --catch.")
        return {"fitted rates": Scenario(np.ones((plan.draws, len(years))), 1.0)}
    for catch in plan.catch:
        if not 0 <= catch <= 1:
            raise InputError(f"--catch {catch:g}: give the share of the prey that is taken, from 0 to 1.")
    found = {}
    for name, base in (_scenario(str(source), future, years, plan) for source in plan.prey or ["history"]):
        for catch in dict.fromkeys([0.0, *plan.catch]):
            found[name + f" less {catch * 100:g}%" * (catch > 0)] = Scenario(
                base.prey * (1 - catch), base.level * (1 - catch)
            )
    return found


def break_even(growth: Callable[[np.ndarray], np.ndarray], n: int) -> np.ndarray:
    """The prey level at which each draw's growth is 1: 0 if it grows even with none, ∞ if it shrinks at the maximum."""
    low, high = np.zeros(n), np.ones(n)
    never, always = growth(high) < 1, growth(low) >= 1
    for _ in range(24):
        middle = (low + high) / 2
        grows = growth(middle) >= 1
        low, high = np.where(grows, low, middle), np.where(grows, middle, high)
    return np.select([never, always], [np.inf, 0.0], (low + high) / 2)


def _quantiles(values: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
    return {prefix + name: np.quantile(values, q, axis=0, method="inverted_cdf") for name, q in QUANTILES.items()}


def _by_scenario(each: Mapping[str, Any], columns: Callable[[Any], Values], key: str = "scenario") -> pd.DataFrame:
    tables = [
        pd.DataFrame({key: name} | {k: np.ravel(v) for k, v in columns(own).items()}) for name, own in each.items()
    ]
    return pd.concat(tables, ignore_index=True)


def _risk(threshold: float, size: np.ndarray) -> Values:
    found = {"p_decline": np.mean(size[:, -1] < size[:, 0]), "threshold": threshold}
    found["p_below_threshold"] = np.mean(size[:, 1:].min(axis=1) < threshold)
    return found | _quantiles(size[:, -1] / size[:, 0], "ratio_")


def _words(row: pd.Series, prefix: str = "", digits: int = 3) -> str:
    low, middle, high = (number(row[prefix + name], digits) for name in QUANTILES)
    return middle if low == high else f"{middle} (90% interval {low} to {high})"


def _figure(fitted: Fitted, future: Future, fans: pd.DataFrame) -> Figure:
    sampled = fitted.record.posterior
    rows, column = (fitted.record.estimates, "estimate") if sampled is None else (sampled, "median")
    past = rows[column][rows["parameter"] == future.quantity].to_numpy().reshape(-1, len(future.years)).sum(axis=0)
    layers = [line(future.years, past, "Fitted", colour=0)] * bool(past.any())
    panels, groups = [], list(fans.groupby("scenario", sort=False))
    for begin in range(0, len(groups), 3):
        own = list(layers)
        for i, (name, fan) in enumerate(groups[begin : begin + 3], start=1):
            label = f"Prey {name}" if future.prey else str(name).capitalize()
            own += [
                Layer(mark="band", x=fan["year"], low=fan["q05"], high=fan["q95"], colour=i),
                line(fan["year"], fan["median"], label, colour=i),
            ]
        panels.append(by_year(own, future.unit))
    return Figure(name="projection", title="Projection", caption="Medians and 90% intervals.", panels=panels)


def _break_even(future: Future, draws: Values, n: int) -> tuple[pd.DataFrame, str]:
    assert future.prey
    levels = break_even(lambda prey: future.growth(draws, prey), n)
    scales = {"relative": 1, "biomass": future.prey.maximum}
    found = _by_scenario(scales, lambda scale: _quantiles(levels * scale), "unit")
    words = f"The colony breaks even at a prey level of {_words(found.iloc[0])}, a biomass of {_words(found.iloc[1])}."
    if never := np.mean(np.isinf(levels)):
        words = (
            words if never < 0.5 else ""
        ) + f" With probability {never:.2f} it shrinks even at the highest prey level seen."
    return found, words.strip()


def _read_spills(future: Future, years: np.ndarray, plan: Plan) -> pd.DataFrame:
    spills = pd.DataFrame(columns=yearly.SPILL_COLUMNS, dtype=float)
    if plan.spills:
        spills = yearly.read_oil_spills(Source(file=plan.spills))
        if not future.takes_spills or len(spills.index.difference(years)):
            raise InputError(
                f"{plan.spills}: spills apply to a colony model, in the projected years {years[0]}–{years[-1]}. Remove "
                "the others."
            )
    return spills.reindex(years, fill_value=0.0)


def project(fitted: Fitted, plan: Plan) -> Analysis:
    projection = fitted.study.need(Projection)
    if fitted.record.summary["objective"] is None:
        raise InputError(f"{fitted.record.folder} has no usable estimates. Fit it again.")
    if not (1 <= plan.years <= limits.YEARS and 20 <= plan.draws <= 100_000):
        raise InputError(f"--years must be from 1 to {limits.YEARS}, and --draws from 20 to 100,000.")
    future, sampled = projection.future(fitted.record.estimates), fitted.record.posterior is not None
    years, draws = future.years[-1] + np.arange(plan.years + 1), fitted.draws(plan.draws, generator(plan.seed, 0))
    with account.keeping() as kept:
        spills, chosen = _read_spills(future, years[1:], plan), scenarios(future, years[1:], plan)
        usage.review(kept)
    sizes = {name: future.paths(draws, own.prey, spills, generator(plan.seed, 1)).size for name, own in chosen.items()}
    reference, base = next(iter(sizes.items()))
    threshold = plan.threshold or 0.1 * np.median(base[:, 0])
    fans = _by_scenario(sizes, lambda size: {"year": years} | _quantiles(size))
    growth = _by_scenario(chosen, lambda own: _quantiles(future.growth(draws, np.full(plan.draws, own.level))))
    risk = _by_scenario(sizes, partial(_risk, threshold))
    unit = future.unit.lower()
    fans, risk = fans.assign(unit=unit), risk.assign(unit=unit)
    tables = {"projection": fans, "growth": growth, "risk": risk}
    shown = [
        table("Risk", risk, "The ratio is of the last year to the first. The threshold counts in any year."),
        table("Growth factor with no noise, at each scenario's mean prey", growth, digits=5),
    ]
    findings = [
        f"{'Prey ' * bool(future.prey)}{name}: by {years[-1]} the population is {_words(row, 'ratio_', 2)} "
        f"times its size in {years[0]}. The "
        f"probability of a decline is {row['p_decline']:.2f}, and of falling under {number(threshold)} {unit} is "
        f"{row['p_below_threshold']:.2f}."
        for name, row in risk.set_index("scenario").iterrows()
    ]
    if len(sizes) > 1:
        gaps = {name: size[:, -1] - base[:, -1] for name, size in sizes.items() if name != reference}
        found = _by_scenario(gaps, lambda gap: {"reference": reference, "p_lower": np.mean(gap < 0)} | _quantiles(gap))
        tables["differences"] = found.assign(unit=unit)
        shown.append(table(f"Differences in {years[-1]}, draw by draw", tables["differences"]))
    if future.prey:
        tables["break_even"], words = _break_even(future, draws, plan.draws)
        findings.append(words)
    about, warnings = about_run(fitted.record.summary), list(kept.warnings)
    if threshold > (now := np.median(base[:, 0])):
        warnings.append(
            f"The threshold, {number(threshold)}, is above the size in {years[0]}, {number(now)} {unit}. Check that it "
            "is in the same unit."
        )
    if not sampled:
        warnings.append(
            "This run has no posterior, so the projection leaves out the uncertainty of the parameters and "
            "is too sure. Fit with nuts."
        )
    if future.prey and any(own.prey.min() < future.prey.history.min() - 1e-12 for own in chosen.values()):
        warnings.append(
            f"Some prey levels are under the lowest that was fitted, {future.prey.history.min():.3g}, so the "
            "curve is extrapolated."
        )
    chapter = Chapter(
        name="projection",
        title="Projection",
        order=30,
        findings=[*findings, *future.notes, *kept.unused, *warnings],
        tables=shown,
        figures=[_figure(fitted, future, fans)],
    )
    return Analysis([chapter], tables, about)
