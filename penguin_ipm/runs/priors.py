"""The priors of a fit, and how far its results rest on them."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy.special import softmax

from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Data, Parameter, Values, entry_name
from penguin_ipm.inference.aids import SamplingPrior
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.layout import Layout
from penguin_ipm.study.abilities import OtherPriors, Prior
from penguin_ipm.study.study import Study

SHARES = (np.arange(1000) + 0.5) / 1000
ALL = "all together"
POWERS = (0.5, 2.0)
GENTLE_POWERS = (0.8, 1.25)
LEAST_WEIGHTED_DRAWS = 100
MOST_SHIFT = 0.5  # posterior standard deviations, for a prior that is halved or doubled in strength


def _distribution(family: str, arguments: Any) -> Any:
    from scipy import stats

    first, second = arguments[0], arguments[-1]
    match family:
        case "lognormal":
            return stats.lognorm(second, scale=np.exp(first))
        case "gamma":
            return stats.gamma(first, scale=1 / second)
        case "exponential":
            return stats.expon(scale=1 / first)
    return {"normal": stats.norm, "beta": stats.beta, "logistic": stats.logistic}[family](first, second)


def _of_parameter(p: Parameter) -> np.ndarray:
    if p.prior:
        distribution = _distribution(*p.prior)
        low, high = distribution.cdf(p.lower), distribution.cdf(p.upper)
        return np.asarray(distribution.ppf(low + SHARES[:, None] * (high - low)))
    bounded = np.isfinite(p.lower) & np.isfinite(p.upper)
    return np.where(bounded, p.lower, np.nan) + SHARES[:, None] * np.where(bounded, p.upper - p.lower, np.nan)


def others(study: Study) -> Mapping[str, Prior | None]:
    return found.by_name if (found := study.can(OtherPriors)) else {}


def quantiles(study: Study) -> dict[str, np.ndarray]:
    """For each quantity with a proper prior, equally likely values [value, entry] in order. NaN where fixed."""
    found = {}
    for p in study.model.parameters:
        if p.random or (p.name in others(study) and not others(study)[p.name] and not p.prior):
            continue
        values = np.where(p.is_fixed, np.nan, _of_parameter(p))
        if (other := others(study).get(p.name)) and other.log_factor and np.isfinite(values).all():
            below = np.cumsum(softmax(other.log_factor(values), axis=0), axis=0)
            values = np.column_stack([np.interp(SHARES, *own) for own in zip(below.T, values.T)])
        found[p.name] = values
    for name, other in others(study).items():
        if other and other.shapes:
            distinct, entry = np.unique(other.shapes, axis=1, return_inverse=True)
            found[name] = _distribution(other.family, distinct).ppf(SHARES[:, None])[:, np.ravel(entry)]
    return {name: values for name, values in found.items() if np.isfinite(values).any()}


def log_densities(study: Study, draws: Values, data: Data) -> dict[str, np.ndarray]:
    """Each prior that is not flat, at each of the `draws` [draw, entry]."""
    model, found = study.model, {}
    for p in model.parameters:
        if p.is_fixed.all():
            continue
        values, other = draws[p.name][:, ~p.is_fixed], others(study).get(p.name)
        found[p.name] = np.zeros(len(values))
        if p.prior:
            found[p.name] += _distribution(*p.prior).logpdf(values).sum(axis=1)
        if other and other.log_factor:
            found[p.name] += other.log_factor(values).sum(axis=1)
    if prior := model.aid(SamplingPrior):
        params = model.parameters_in(draws)
        found["rates"] = -Compiled(lambda ps, data: jax.lax.map(lambda p: prior.energy(p, data) + 0.0, ps))(
            params, data
        )
    return {name: values for name, values in found.items() if np.ptp(values) > 0}


def headline_draws(layout: Layout, draws: Values) -> pd.DataFrame:
    """A column for each main result that varies. A model that names none gives all that is not a random effect."""
    model = layout.model
    names = model.main_results
    if not model.headline:
        names = [name for name in draws if name not in {p.name for p in model.parameters if p.random}]
    columns = {
        entry_name(name, label): values
        for name in names
        if name in draws
        for label, values in zip(layout.labels(name, draws[name].shape[1]), draws[name].T)
    }
    return pd.DataFrame({name: own for name, own in columns.items() if np.ptp(own) > 1e-12 * np.abs(own[0])})


def _reweighted(results: pd.DataFrame, log_prior: np.ndarray, power: float) -> pd.DataFrame:
    weights, values = softmax((power - 1) * log_prior), results.to_numpy()
    mean, sd, moved = values.mean(axis=0), values.std(axis=0), weights @ values
    columns = {"power": power, "quantity": results.columns, "mean": mean, "moved_mean": moved}
    columns |= {"shift": (moved - mean) / sd, "sd_ratio": np.sqrt(weights @ (values - moved) ** 2) / sd}
    return pd.DataFrame(columns | {"weighted_draws": 1 / np.sum(weights**2)})


def sensitivity(results: pd.DataFrame, log_priors: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """How the results move when each prior, and then all, are raised to a power, by importance weights.

    `shift` is in posterior standard deviations. Where halving or doubling leaves too few draws with weight, gentler
    powers are used, and `shift_per_doubling` extends the line.
    """
    tables, together = [], {ALL: sum(log_priors.values())} if len(log_priors) > 1 else {}
    for name, log_prior in {**log_priors, **together}.items():
        for powers in zip(POWERS, GENTLE_POWERS):
            trials = [_reweighted(results, np.asarray(log_prior), power) for power in powers]
            enough = trials[0]["weighted_draws"].iloc[0] >= LEAST_WEIGHTED_DRAWS
            table = trials[0] if enough else trials[1]
            doubling = table["shift"] * (powers[0] - 1) / (table["power"] - 1)
            tables.append(table.assign(prior=name, shift_per_doubling=doubling))
    joined = pd.concat(tables, ignore_index=True)
    return joined[["prior", *joined.columns.drop("prior")]]


def largest_moves(table: pd.DataFrame) -> pd.DataFrame:
    """The row of the largest move for each quantity, with a vector's entries taken together."""
    size = table["shift_per_doubling"].abs()
    return table.loc[size.groupby(table["quantity"].str.partition("[")[0], sort=False).idxmax()]


def in_words(table: pd.DataFrame) -> tuple[bool, str]:
    """Whether no main result rests on a prior, and a sentence that says so."""
    moves = largest_moves(table)
    size = moves["shift_per_doubling"].abs()
    start = "Halving or doubling the strength of the priors moves"
    if size.max() <= MOST_SHIFT:
        worst = moves.loc[size.idxmax(), "quantity"]
        return True, f"{start} no main result by more than {size.max():.2f} posterior standard deviations ({worst})."
    parts = []
    for at, quantity in moves["quantity"][size > MOST_SHIFT].items():
        own = table[(table["quantity"] == quantity) & (table["prior"] != ALL)]
        cause = own.loc[own["shift_per_doubling"].abs().idxmax(), "prior"]
        parts.append(f"{quantity} by {size[at]:.2f} (most by the prior of {cause})")
    return False, f"{start} these main results by over {MOST_SHIFT} posterior standard deviations: {listing(parts)}."
