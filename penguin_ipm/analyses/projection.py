"""Projections under scenarios of prey and management options, on common random numbers."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.analyses.outcome import Analysis, about_run
from penguin_ipm.analyses.projecting import figures, prey, remedies
from penguin_ipm.analyses.projecting.options import read_options
from penguin_ipm.analyses.projecting.prey import Plan, Scenario
from penguin_ipm.analyses.summaries import by_scenario, in_words, quantiles
from penguin_ipm.batch.jobs import generator
from penguin_ipm.core import account, limits
from penguin_ipm.core.display import Chapter, number, table
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Values
from penguin_ipm.parts.life_cycle.future import Future, Paths, Projection
from penguin_ipm.parts.life_cycle.levers import Changes
from penguin_ipm.readers import usage
from penguin_ipm.readers.source import Source
from penguin_ipm.runs.reopening import Fitted

MOST_IMPOSSIBLE = 0.05  # of the years that an option changes


class Case(NamedTuple):
    """A scenario of prey under an option. It is compared with its `reference`."""

    scenario: Scenario
    changes: Changes | None
    reference: str


def _cases(chosen: dict[str, Scenario], options: dict[str, Changes]) -> dict[str, Case]:
    """Each option is set against the first under the same prey, and that against the first prey."""
    if not options:
        return {name: Case(own, None, next(iter(chosen))) for name, own in chosen.items()}
    found: dict[str, Case] = {}
    for name, scenario in chosen.items():
        names = [f"{name}: {option}" if len(chosen) > 1 else option for option in options]
        for own, changes in zip(names, options.values()):
            found[own] = Case(scenario, changes, next(iter(found), own) if own == names[0] else names[0])
    return found


def _checked(name: str, paths: Paths, changes: Changes | None, future: Future) -> np.ndarray:
    """The sizes, unless the option often takes a rate out of its range."""
    for rate, impossible in paths.impossible.items() if changes else ():
        assert changes
        is_changed = (
            ((changes.times[rate] != 1) | (changes.plus[rate] != 0)).reshape(len(changes.chance), -1).any(axis=1)
        )
        if not (
            share := impossible.sum()
            / (len(impossible) * np.maximum(is_changed, changes.chance.sum(axis=1)).sum() + 1e-9)
        ):
            continue
        limits_ = "pass 1 or fall under 0" if future.levers[rate].is_probability else "fall under 0"
        problem = f"The option {name} makes {rate} {limits_} in {min(share, 1):.1%} of the years that it changes"
        if share > MOST_IMPOSSIBLE:
            raise InputError(f"{problem}. Make the change smaller, or limit it with `where`.")
        account.warn(f"{problem}. There it is held at the limit.")
    return np.asarray(paths.size)


def _ratio(size: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Two populations that have both died out are equal."""
    with np.errstate(all="ignore"):
        return np.where(size == base, 1.0, size / base)


def _risk(threshold: float, size: np.ndarray) -> Values:
    found = {"p_decline": np.mean(size[:, -1] < size[:, 0]), "threshold": threshold}
    found["p_below_threshold"] = np.mean(size[:, 1:].min(axis=1) < threshold)
    return found | quantiles(_ratio(size[:, -1], size[:, 0]), "ratio_")


def _risk_by_year(threshold: float, years: np.ndarray, size: np.ndarray) -> Values:
    lowest = np.minimum.accumulate(size[:, 1:], axis=1)
    declined, fallen = np.mean(size[:, 1:] < size[:, :1], axis=0), np.mean(lowest < threshold, axis=0)
    return {"year": years[1:], "p_decline": declined, "p_below_threshold": fallen}


def _comparisons(cases: dict[str, Case], sizes: dict[str, np.ndarray], years: np.ndarray) -> dict[str, pd.DataFrame]:
    def at_the_end(name: str) -> Values:
        size, base = sizes[name][:, -1], sizes[cases[name].reference][:, -1]
        found = {"reference": cases[name].reference, "p_lower": np.mean(size < base)} | quantiles(size - base)
        return found | {"p_higher": np.mean(size > base)} | quantiles(_ratio(size, base), "ratio_")

    def each_year(name: str) -> Values:
        return {"year": years} | quantiles(_ratio(sizes[name], sizes[cases[name].reference]))

    names = {name: name for name in list(cases)[1:]}
    return {"differences": by_scenario(names, at_the_end), "ratios": by_scenario(names, each_year)} if names else {}


def _findings(tables: dict[str, pd.DataFrame], years: np.ndarray, unit: str, prefix: str) -> list[str]:
    lines = [
        f"{prefix}{name}: by {years[-1]} the population is {in_words(row, 'ratio_', 2)} times its size in {years[0]}. "
        f"The probability of a decline is {row['p_decline']:.2f}, and of falling under {number(row['threshold'])} "
        f"{unit} in any year is {row['p_below_threshold']:.2f}."
        for name, row in tables["risk"].set_index("scenario").iterrows()
    ]
    lines += [
        f"{prefix}{row['scenario']} against {row['reference']}: in {years[-1]} the population is "
        f"{in_words(row, 'ratio_', 2)} times as large, a difference of {in_words(row)} {unit}. It is larger with "
        f"probability {row['p_higher']:.2f}."
        for row in (tables["differences"].to_dict("records") if "differences" in tables else ())
    ]
    groups = tables["remedies"].groupby("scenario", sort=False) if "remedies" in tables else ()
    return lines + [remedies.remedy_in_words(str(name), rows) for name, rows in groups]


def _warn(fitted: Fitted, future: Future, tables: dict[str, pd.DataFrame]) -> None:
    threshold, start = tables["risk"]["threshold"].iloc[0], tables["projection"].iloc[0]
    if threshold > start["median"]:
        account.warn(
            f"The threshold, {number(threshold)}, is above the size in {start['year']}, {number(start['median'])} "
            f"{start['unit']}. Check that it is in the same unit."
        )
    if fitted.record.posterior is None:
        account.warn(
            "This run has no posterior, so the projection leaves out the uncertainty of the parameters and "
            "is too sure. Fit with nuts."
        )
    if future.prey and (outside := tables["prey_range"].query("below + above > 0").to_dict("records")):
        shares = "; ".join(f"{row['scenario']}: {row['below']:.1%} under, {row['above']:.1%} over" for row in outside)
        account.warn(
            f"Some years' prey is outside the range that was fitted, {future.prey.history.min():.3g} to "
            f"{future.prey.history.max():.3g}, so the curve is extrapolated ({shares})."
        )


def _tables(fitted: Fitted, future: Future, plan: Plan, years: np.ndarray) -> tuple[dict[str, pd.DataFrame], list[str]]:
    spills, chosen = prey.read_spills(future, years[1:], plan), prey.scenarios(future, years[1:], plan)
    cases = _cases(chosen, {} if plan.options is None else read_options(plan.options, future, years))
    n, unit = len(next(iter(chosen.values())).prey), future.unit.lower()
    draws, sizes, lines = fitted.draws(n, generator(plan.seed, 0)), {}, []
    for name, (scenario, changes, _) in cases.items():
        paths = future.paths(draws, scenario.prey, spills, generator(plan.seed, 1), changes)
        sizes[name] = _checked(name, paths, changes, future)
    threshold = plan.threshold or 0.1 * np.median(next(iter(sizes.values()))[:, 0])
    tables = {
        "projection": by_scenario(sizes, lambda size: {"year": years} | quantiles(size)).assign(unit=unit),
        "growth": by_scenario(
            cases, lambda own: quantiles(future.growth(draws, np.full(n, own.scenario.level), own.changes))
        ),
        "risk": by_scenario(sizes, partial(_risk, threshold)).assign(unit=unit),
        "risk_by_year": by_scenario(sizes, partial(_risk_by_year, threshold, years)),
    } | _comparisons(cases, sizes, years)
    if len(cases) > 1:
        tables["differences"].insert(6, "unit", unit)
    if plan.options is not None:
        tables["remedies"] = by_scenario(
            cases, lambda own: dict(remedies.remedies(future, draws, own.scenario.level, own.changes))
        )
    if future.prey:
        tables["break_even"], words = prey.break_even_table(future, draws, n)
        tables["prey_range"] = prey.outside_range(future.prey, chosen)
        is_inside = not tables["prey_range"][["below", "above"]].to_numpy().any()
        lines = [words, *["Every year's prey is within the range that was fitted."] * is_inside]
    return tables, lines


def project(fitted: Fitted, plan: Plan) -> Analysis:
    projection = fitted.study.need(Projection)
    if fitted.record.summary["objective"] is None:
        raise InputError(f"{fitted.record.folder} has no usable estimates. Fit it again.")
    if not (1 <= plan.years <= limits.YEARS and 20 <= plan.draws <= prey.MOST_DRAWS):
        raise InputError(f"--years must be from 1 to {limits.YEARS}, and --draws from 20 to {prey.MOST_DRAWS:,}.")
    future = projection.future(fitted.record.estimates)
    years, prefix = future.years[-1] + np.arange(plan.years + 1), "Prey " * (bool(future.prey) and plan.options is None)
    prefix *= not prey.files_of(plan)
    with account.keeping() as kept:
        tables, lines = _tables(fitted, future, plan, years)
        usage.review(kept)
        _warn(fitted, future, tables)
    about = about_run(fitted.record.summary)
    simulated = [path.name for path in map(Path, prey.files_of(plan)) if Source(file=path).is_simulated]
    about["simulated_inputs"] = [*about["simulated_inputs"], *simulated]
    lines += [f"SIMULATED DATA: the prey are those of {name}." for name in simulated]
    titles = {
        "risk": ("Risk", "The ratio is of the last year to the first. The threshold counts in any year."),
        "growth": ("Growth factor with no noise, at each scenario's mean prey", ""),
        "differences": (f"Differences in {years[-1]}, draw by draw", ""),
        "remedies": ("The factor on each rate that stops the decline", "A dash: no factor up to 10 is enough."),
    }
    drawn = [figures.sizes(fitted.record, future, tables["projection"], prefix)]
    drawn += [figures.ratios(tables["ratios"])] if "ratios" in tables else []
    chapter = Chapter(
        name="projection",
        title="Projection",
        order=30,
        findings=[
            *_findings(tables, years, future.unit.lower(), prefix),
            *lines,
            *future.notes,
            *kept.unused,
            *kept.warnings,
        ],
        tables=[
            table(title, tables[name], note, 5 if name == "growth" else 4)
            for name, (title, note) in titles.items()
            if name in tables
        ],
        figures=[*drawn, figures.risks(tables["risk_by_year"])],
    )
    return Analysis([chapter], tables, about)
