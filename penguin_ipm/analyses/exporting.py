"""A run in other programs' formats: ADMB's .par, .std and .cor, and MARK's .inp."""

import re
import string
from dataclasses import replace

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.model import entry_name
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.slopes import forward
from penguin_ipm.parts.marked.overdispersion import groups_of
from penguin_ipm.parts.marked.rates import Rates
from penguin_ipm.readers.encounters import Encounters
from penguin_ipm.runs import files, record
from penguin_ipm.runs.reopening import Fitted
from penguin_ipm.study.study import Study

MOST_ROWS = 3000  # of a .cor file with derived quantities, which is then 40 MB


def _in_order(fitted: Fitted) -> list[str]:
    """Random effects come last, as in ADMB. R2admb pairs the rows of the .par and the .std by their order."""
    layout, names = fitted.fitter.layout, [name for name, value in fitted.params.items() if value.size]
    return sorted(names, key=lambda name: layout.slices[name].start >= layout.n_outer and layout.free[name].size > 0)


def _with_fixed_entries(
    fitted: Fitted, every: pd.DataFrame, rows: pd.DataFrame, covariance: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """A vector that is only partly fixed has all its rows, since readers take its length from the .par."""
    listed = set(rows["parameter"])
    names = [name for name in dict.fromkeys([*_in_order(fitted), *rows["parameter"]]) if name in listed]
    whole = pd.concat([every[every["parameter"] == name] for name in names])
    at = rows.index.get_indexer(whole.index)
    return whole, np.pad(covariance, (0, 1))[np.ix_(at, at)]


def _par(fitted: Fitted) -> str:
    summary = fitted.record.summary
    objective = summary["objective"] if summary["marginal_objective"] is None else summary["marginal_objective"]
    objective, gradient = (np.nan if value is None else value for value in (objective, summary["max_gradient"]))
    lines = [
        f"# Number of parameters = {fitted.fitter.layout.n_outer}  Objective function value = {objective:.12g}  "
        f"Maximum gradient component = {gradient:.6g}"
    ]
    for name in _in_order(fitted):
        value = fitted.params[name]
        lines += [f"# {name}:", " " * value.ndim + " ".join(map(repr, np.ravel(value).tolist()))]
    return "\n".join(lines) + "\n"


def _with_derived(fitted: Fitted, covariance: np.ndarray) -> np.ndarray:
    """The covariance of the free entries and then the derived quantities, by the delta method."""
    layout = fitted.fitter.layout
    slopes = Compiled(lambda x, inputs: forward(layout, layout.derived, x, inputs, len(x)))
    by_vector = np.hstack([*slopes(layout.pack(fitted.params), layout.inputs._replace(data=fitted.data)).values()])
    reach = np.vstack([np.eye(layout.size), np.linalg.solve(layout.on_own_scale(np.eye(layout.size)).T, by_vector).T])
    return np.asarray(reach @ np.nan_to_num(covariance) @ reach.T)


def admb_files(fitted: Fitted) -> dict[str, str]:
    """By suffix. As in ADMB, .std and .cor have the same rows. A value with no standard error has 0 in its place."""
    if not (fitted.record.folder / "covariance.csv").exists():
        return {"par": _par(fitted)}
    layout, every = fitted.fitter.layout, fitted.record.estimates.fillna({"se": 0.0})
    every = every.set_axis([entry_name(*at) for at in zip(every["parameter"], every["index"])])
    covariance = files.read_csv(fitted.record.folder / "covariance.csv").replace("", "nan").to_numpy(dtype=float)
    rows, derived = every.loc[layout.names[: len(covariance)]], every[~every["parameter"].isin(fitted.params)]
    if len(derived) and len(covariance) == layout.size <= MOST_ROWS - len(derived):
        rows, covariance = pd.concat([rows, derived]), _with_derived(fitted, covariance)
    known = np.flatnonzero((rows["se"] > 0).to_numpy()[: layout.n_outer])
    log_determinant = -np.linalg.slogdet(covariance[np.ix_(known, known)])[1]
    rows, covariance = _with_fixed_entries(fitted, every, rows, covariance)
    lines = [
        f"{i:6d}   {name:<24} {value: .6e} {se:.6e}"
        for i, (name, value, se) in enumerate(rows[["parameter", "estimate", "se"]].to_numpy(), start=1)
    ]
    se = np.where((rows["se"] > 0) & (np.diag(covariance) > 0), np.sqrt(np.abs(np.diag(covariance))), np.inf)
    correlation = np.where(np.eye(len(se)), 1.0, np.nan_to_num(covariance / np.outer(se, se)))
    header = f" index   {'name':<24}  value        std.dev"
    triangle = [
        line + "".join(f" {r:8.4f}" for r in row[: i + 1]) for i, (line, row) in enumerate(zip(lines, correlation))
    ]
    cor = [
        f" The logarithm of the determinant of the hessian = {log_determinant:.6g}",
        header + "     " + "".join(f" {i + 1:8d}" for i in range(len(se))),
    ]
    return {"par": _par(fitted), "std": "\n".join([header, *lines, ""]), "cor": "\n".join([*cor, *triangle, ""])}


def _covariates(encounters: Encounters) -> dict[str, np.ndarray]:
    """The numbers that every animal has. One that changes has a column an occasion, with 0 where it is unknown."""
    found: dict[str, np.ndarray] = {}
    for name in encounters.variables:
        try:
            values = encounters.variable(name)
        except InputError:  # a column that no model here has read, and that has a fault
            continue
        if values.dtype != object and values.ndim == 2:
            found |= {f"{name}_{label}": np.nan_to_num(column) for label, column in zip(encounters.labels, values.T)}
        elif values.dtype != object and np.isfinite(values).all():
            found[name] = values
    return found


def _as_fitted(study: Study) -> tuple[Encounters, list[str]]:
    """The real animals that the model used, grouped by every category in it; and what an .inp file cannot hold."""
    if not (rates := study.can(Rates)):
        return study.need(Encounters), []
    pools, encounters, lost = rates.pools, rates.pools.as_read, []
    for name in pools.used:
        values = encounters.variable(name)
        if values.ndim == 1:
            encounters = encounters.drop(pd.isna(values) | (values == ""), f"with no {name}")
        elif values.dtype == object:
            lost.append(f"{name}, which is a category that changes")
    named = {name for rate in rates.by_name.values() for name in rate.variables}
    lost += [f"the annual covariate {name}" for name in pools.annual if name in named]
    lost += ["the phantoms"] * (len(pools.encounters.count) > len(encounters.count))
    source = encounters.source.model_copy(update={"factors": [*encounters.source.factors, *pools.used]})
    return replace(encounters, source=source), lost


def inp_file(study: Study, stamp: str) -> tuple[str, str]:
    """Histories with a frequency for each group, then covariates; and what is lost, in words, if anything is.

    The comment at the top names the columns.
    """
    encounters, lost = _as_fitted(study)
    loss = f"The model also used what an .inp file cannot hold: {listing(lost)}." if lost else ""
    used = np.unique(np.append(encounters.codes, 0))
    symbols = [encounters.alphabet[code] for code in used]
    legend = ""
    if any(len(symbol) > 1 for symbol in symbols):
        if len(used) > 27:
            raise InputError(
                f"These data have {len(used) - 1} codes, and MARK has one letter a state. Export only admb."
            )
        legend = "Codes: " + ", ".join(
            f"{letter} = {text}" for letter, text in zip(string.ascii_uppercase, symbols[1:])
        )
        symbols = ["0", *string.ascii_uppercase]
    cells = np.where(
        encounters.watched | encounters.seen, np.array(symbols)[np.searchsorted(used, encounters.codes)], "."
    )
    labels = encounters.labels
    if live_dead := np.any(encounters.recovered >= 0):
        dead = np.where(np.arange(cells.shape[1]) == encounters.recovered[:, None], "1", "0")
        cells, labels = np.stack([cells, dead], axis=2)[:, :-1].reshape(len(cells), -1), labels[:-1]
    groups, covariates = groups_of(encounters), _covariates(encounters)
    levels, pooled = list(dict.fromkeys(groups)), {}  # type: ignore[var-annotated]
    for i, history in enumerate(cells):
        key = ("".join(history), bool(encounters.released[i]), *(f"{values[i]:.12g}" for values in covariates.values()))
        pooled.setdefault(key, np.zeros(len(levels)))[levels.index(groups[i])] += encounters.count[i]
    notes = [
        stamp,
        "Live-dead (LDLD) histories" * bool(live_dead),
        f"Occasions: {' '.join(labels)}",
        f"Groups: {', '.join(levels)}",
    ]
    notes += [f"Covariates: {', '.join(covariates)}" * bool(covariates), legend, loss]
    lines = ["/* " + re.sub(r"\*/|/\*|[;\n]", " ", note) + " */" for note in notes if note]
    for (history, released, *values), counts in pooled.items():
        lines.append(
            " ".join([history, *(f"{count * (1 if released else -1) + 0:.10g}" for count in counts), *values]) + ";"
        )
    return "\n".join(lines) + "\n", loss


def draws_file(fitted: Fitted) -> str:
    """A row for each draw, with the column names that R's posterior package expects."""
    if (draws := record.draws(fitted.record)) is None:
        raise InputError("This run has no draws. Fit it by nuts.")
    labels, chains = fitted.fitter.layout.labels, fitted.config.inference.chains
    columns = {
        entry_name(name, label): own
        for name, all_ in draws.items()
        for label, own in zip(labels(name, all_.shape[1]), all_.T)
    }
    chain, iteration = np.indices((chains, len(next(iter(draws.values()))) // chains)).reshape(2, -1) + 1
    return pd.DataFrame({".chain": chain, ".iteration": iteration} | columns).to_csv(
        index=False, float_format="%.8g", lineterminator="\n"
    )
