"""Which data speak to each rate directly, and how far the prior decides one that has none of its own."""

import numpy as np
import pandas as pd
from scipy.special import betainc, gammainc

from penguin_ipm.core.errors import listing
from penguin_ipm.kinds.integrated.animals import Animals
from penguin_ipm.kinds.integrated.population import MeanRates
from penguin_ipm.parts.likelihoods.productivity import Productivity
from penguin_ipm.parts.marked.rates import labels_of
from penguin_ipm.parts.rates.rate import Rate
from penguin_ipm.study.abilities import Prior
from penguin_ipm.study.results import Results

INFERRED = "inferred from the others"
MUCH_OVERLAP = 0.35  # Garrett & Zeger's (2000) sign of a weakly identified parameter
BINS = 50


def rows_observed(animals: list[Animals], broods: Productivity | None) -> dict[str, dict[str, np.ndarray]]:
    """By rate and then by data set, the rows of the rate's table that enter that likelihood."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for own in animals:
        for name, rows in own.inner.index.items():
            found.setdefault(name, {})[own.name] = np.unique(rows)
    if broods:
        rows, is_observed = broods.data["broods"].rows, broods.data[broods.name].weight > 0
        if rows.ndim > 2:
            is_observed = np.tensordot(is_observed, broods.members, 1)
        found["fecundity"] = {broods.name: np.unique(rows[is_observed])}
    return found


def _is_determined(rate: Rate, rows: np.ndarray, observed: np.ndarray) -> bool:
    """Whether the coefficients that these rows need are among those that the observed rows can tell."""
    matrix = rate.design.matrix / np.linalg.norm(rate.design.matrix, axis=0)
    own, seen = (rate.design.options[at[at < rate.rows.size]].ravel() for at in (rows, observed))
    own, seen = (matrix[np.unique(at[at < len(matrix)])] for at in (own, seen))
    return bool(len(seen)) and np.allclose(own @ np.linalg.pinv(seen) @ seen, own, atol=1e-7)


def overlap(draws: np.ndarray, prior: Prior, entry: int) -> float:
    """The area that the posterior's density shares with the prior's, over bins of equal posterior probability."""
    assert prior.shapes
    first, second = (own[entry] for own in prior.shapes)
    edges = np.quantile(draws, np.linspace(0, 1, BINS + 1))
    below = gammainc(first, second * edges) if prior.family == "gamma" else betainc(first, second, edges)
    return float(np.minimum(np.diff(below), 1 / BINS).sum())


def _series(means: MeanRates, rate: Rate) -> dict[str, np.ndarray]:
    return means.series.get(rate.name) or {label: np.array([i]) for i, label in enumerate(labels_of(rate.labels))}


def priors(means: MeanRates) -> dict[str, Prior | None]:
    """A prior is of a typical year, so it is set beside the mean rate."""
    found: dict[str, Prior | None] = {}
    for name, prior in means.rates.priors.items():
        assert prior
        assert prior.shapes
        first = [at[0] for at in _series(means, means.rates[name]).values()]
        found[means.name_of(name)] = prior._replace(shapes=(prior.shapes[0][first], prior.shapes[1][first]))
    return found


def evidence_table(means: MeanRates, observed: dict[str, dict[str, np.ndarray]], results: Results) -> pd.DataFrame:
    """A row for each class of each rate."""
    found, own_priors = [], priors(means)
    for name, rate in means.rates.shown.items():
        sets, quantity = observed.get(name, {}), means.name_of(name)
        together = np.concatenate([np.zeros(0, dtype=int), *sets.values()])
        for i, (label, at) in enumerate(_series(means, rate).items()):
            rows = rate.reported_rows[at]
            direct = [key for key, own in sets.items() if np.isin(rows, own).any() or _is_determined(rate, rows, own)]
            direct = direct or list(sets) * _is_determined(rate, rows, together)
            prior = own_priors.get(quantity)
            shared = overlap(results.draws[quantity][:, i], prior, i) if results.draws and prior else np.nan
            found.append((quantity, label, " and ".join(direct) or INFERRED, shared))
    return pd.DataFrame(found, columns=["parameter", "index", "informed_by", "prior_overlap"])


def in_words(table: pd.DataFrame, results: Results) -> list[str]:
    lines = []
    for name, rows in table[table["informed_by"] == INFERRED].groupby("parameter", sort=False):
        shared, rate = rows["prior_overlap"].max(), str(name).removeprefix("mean_")
        classes = f" ({listing(rows['index'], 6)})" * bool(rows["index"].iloc[0])
        line = (
            f"The rate {rate}{classes} has no data of its own: it is {INFERRED}, so it also takes up any bias in them."
        )
        if not results.draws:
            line += " This fit uses no prior for it."
        elif np.isnan(shared):
            line += " The chapter on priors shows how far the prior of its coefficients decides it."
        else:
            verdict = "largely decides it" if shared > MUCH_OVERLAP else "matters little"
            line += f" Its posterior shares {'up to ' * (len(rows) > 1)}{shared:.0%} with its prior, which {verdict}."
        lines.append(line)
    return lines
