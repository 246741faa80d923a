"""Profiles of the objective, split by term."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from penguin_ipm.analyses.checks.common import Check, Options, failures, refit_all
from penguin_ipm.batch.refits import Outcome, Refit
from penguin_ipm.core.display import Figure, Layer, Panel, number, points
from penguin_ipm.core.errors import InputError, NotApplicable, suggest
from penguin_ipm.core.model import Parameter, entry_name
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.inference.sample.space import spreads
from penguin_ipm.runs.fitting import fitter_for
from penguin_ipm.runs.reopening import Fitted

LIMIT = 1.920729  # half the 95% point of χ² on one degree of freedom
SAME = 0.01


def pinned(fitted: Fitted, position: int, value: float) -> Refit:
    """The fit with one entry of its vector held. It runs the program that is already compiled."""
    task = fitted.fitter.task(start=fitted.estimate.x, inputs=fitted.estimate.inputs)
    return Refit(fitted.fitter, task.holding(task.start, position, value), value)


def _held(fitted: Fitted, fitter: Fitter, p: Parameter, i: int, value: float) -> Refit:
    """The same for an entry that is not in the fitter's vector."""
    best, layout = fitted.estimate, fitted.fitter.layout
    start = dict(fitted.params)
    if p.name in layout.bases and not p.is_fixed[i]:  # the other coefficients must move with it
        at, own = layout.slices[p.name], np.ravel(start[p.name]).copy()
        along = best.own_covariance[at, layout.names.index(entry_name(p.name, p.index[i]))]
        own[~p.is_fixed] += np.nan_to_num(along / along[np.sum(~p.is_fixed[:i])]) * (value - own[i])
        start[p.name] = own
    values = np.where(np.arange(p.size) == i, value, np.ravel(fitted.params[p.name])).reshape(p.shape)
    inputs = best.inputs._replace(held=best.inputs.held | {p.name: values})
    return Refit(fitter, fitter.task(start=fitter.layout.pack(start), inputs=inputs, scan=False), value)


def _points(fitted: Fitted, p: Parameter, i: int, options: Options) -> list[Outcome]:
    """Steps of 0.4 standard errors, and then longer ones on a side that has not yet risen past the limit."""
    layout, name, fitter = fitted.fitter.layout, entry_name(p.name, p.index[i]), fitted.fitter
    centre, se = float(np.ravel(fitted.params[p.name])[i]), fitted.estimate.reported[p.name].se[i]
    is_in_vector = name in layout.names and p.name not in layout.bases
    step = 0.4 * se if se > 0 else 0.05 * max(abs(centre), 0.1)
    if is_in_vector:
        step = 0.4 * spreads(fitted.estimate)[layout.names.index(name)]
    if is_in_vector and name in layout.names[: layout.n_outer]:
        make = partial(pinned, fitted, layout.names.index(name))
    else:
        if name in layout.names:
            held = replace(p, fixed=p.is_fixed | (np.arange(p.size) == i))
            model = replace(fitted.model, parameters=[held if own is p else own for own in fitted.model.parameters])
            fitter = fitter_for(replace(fitted.study, model=model), fitted.config)
        make = partial(_held, fitted, fitter, p, i)
    wanted, outcomes = centre + step * np.arange(-7, 8), []  # type: ignore[var-annotated]
    for _ in range(3):
        values = sorted(set(np.clip(wanted, p.lower[i], p.upper[i])) - {outcome.context for outcome in outcomes})
        outcomes += (
            refit_all([partial(make, value) for value in values], options, f"Profiling {name}") if values else []
        )
        outcomes.sort(key=lambda outcome: outcome.context)
        rises = [o.estimate.value for o in outcomes if o.estimate and o.converged] or [np.nan]
        open_ends = [
            o.context for o, rise in ((outcomes[0], rises[0]), (outcomes[-1], rises[-1])) if rise < min(rises) + LIMIT
        ]
        wanted = np.ravel([centre + (end - centre) * np.array([1.4, 2, 3]) for end in open_ends])
    return outcomes


def _crossing(x: np.ndarray, rise: np.ndarray) -> float:
    """Where a profile that runs outward from its minimum first reaches the limit."""
    if not np.any(rise > LIMIT):
        return np.nan
    end = int(np.argmax(rise > LIMIT)) + 1
    root, keep = np.unique(np.sqrt(np.maximum.accumulate(np.maximum(rise[:end], 0))), return_index=True)
    return float(PchipInterpolator(root, x[keep])(LIMIT**0.5)) if len(root) > 1 else np.nan


def _end_in_words(end: float, edge: float, bound: float) -> str:
    unreached = f"its bound ({number(edge)})" if edge == bound else f"beyond {number(edge)}"
    return number(end) if np.isfinite(end) else unreached


def _profile(fitted: Fitted, p: Parameter, i: int, options: Options) -> Check:
    name, outcomes = entry_name(p.name, p.index[i]), _points(fitted, p, i, options)
    rows = [
        {"parameter": name, "value": o.context, "converged": o.converged, "total": o.estimate.value, **o.estimate.terms}
        for o in outcomes
        if o.estimate
    ]
    table = pd.DataFrame(rows)
    if sum(outcome.converged for outcome in outcomes) < 3:
        return Check(None, [f"{name} could not be profiled.", *failures(outcomes)], table)
    if fitted.fitter.layout.n_inner:
        table["laplace_correction"] = table["total"] - table[list(fitted.estimate.terms)].sum(axis=1)
    good, centre = table[table["converged"]], float(np.ravel(fitted.params[p.name])[i])
    x, parts = good["value"].to_numpy(), good.iloc[:, 3:]
    was_optimised = not (p.is_fixed[i] or p.random or (fitted.estimate.restricted and not p.variance))
    at = int(np.argmin(np.abs(x - centre) if was_optimised else parts["total"]))
    parts = parts - parts.iloc[at]
    rise = parts["total"].to_numpy()
    low, high = _crossing(x[at::-1], rise[at::-1]), _crossing(x[at:], rise[at:])
    ends = _end_in_words(low, x[0], p.lower[i]), _end_in_words(high, x[-1], p.upper[i])
    findings = [f"{name}: the 95% profile interval runs from {ends[0]} to {ends[1]}."]
    if lower := rise.min() < -SAME:
        findings.append(
            f"At {name} = {number(x[rise.argmin()])} the objective is lower by {-rise.min():.2f}, so the "
            "estimate is only a local minimum."
        )
    if flat := np.isnan(low) and np.isnan(high):
        findings.append(f"The profile never rises by {LIMIT:.2f}: the data say little about {name}.")
    moving = [term for term in parts.columns[1:] if np.ptp(parts[term]) > 0.05]
    layers = [Layer(mark="hline", y=[LIMIT], label="95% limit"), Layer(mark="line", x=x, y=rise), points(x, rise)]
    by_term = [Layer(mark="line", x=x, y=parts[term], label=term, colour=k + 1) for k, term in enumerate(moving)]
    panels = [Panel(title=f"Profile of {name}", x_label=name, y_label="Rise in the objective", layers=layers)]
    panels += [Panel(title="By term", x_label=name, y_label="Change in the term", layers=by_term)] * (len(moving) > 1)
    caption = "Terms that slope in opposite directions disagree about this parameter."
    figure = Figure(name=f"profile_{p.name}_{i + 1}"[:120], title=f"Profile of {name}", caption=caption, panels=panels)
    return Check(not (lower or flat), [*findings, *failures(outcomes)], table, [figure])


def check(fitted: Fitted, options: Options) -> Check:
    layout = fitted.fitter.layout
    entries = {entry_name(p.name, label): (p, i) for p in fitted.model.parameters for i, label in enumerate(p.index)}
    entries |= {p.name: (p, 0) for p in fitted.model.parameters if p.size == 1}
    if not (wanted := list(options.parameters) or [*np.array(layout.names)[layout.is_variance]] or layout.names[:1]):
        raise NotApplicable("Every parameter is fixed. Name one to profile with --parameter.")
    for name in set(wanted) - set(entries):
        raise InputError(f"--parameter {name}: the model has no such entry. {suggest(name, entries)}")
    checks = [_profile(fitted, *entries[name], options) for name in wanted]
    verdicts = [check.passed for check in checks]
    return Check(
        False if False in verdicts else None if None in verdicts else True,
        [line for check in checks for line in check.findings],
        pd.concat([check.table for check in checks], ignore_index=True),
        [figure for check in checks for figure in check.figures],
    )
