"""The production model's data sets, one observation at a time."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import xlogy

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.maths import cjs
from penguin_ipm.models.observations import Axes, Observations, labels_at, of_log_series
from penguin_ipm.models.production import model as equations
from penguin_ipm.models.production.model import ProductionConfig


def simulate_half_matrix(
    rng: np.random.Generator, tagged: Array, survival: np.ndarray, resighting: np.ndarray, dispersion: Array
) -> np.ndarray:
    """One bird stands for D² of them."""
    size, n = max(float(dispersion), 1.0), len(survival)
    (first,) = cjs.release_groups(rng, np.ravel(tagged), size)
    rates = (np.broadcast_to(rate, (len(first), n)) for rate in (survival, resighting))
    bird, when = np.nonzero(cjs.simulate_histories(rng, first, *rates))
    again, matrix = bird[1:] == bird[:-1], np.zeros((n, n))
    np.add.at(matrix, (when[:-1][again], when[1:][again] - 1), size)
    return matrix


def _series(config: ProductionConfig, name: str, p: Values, data: Data) -> tuple[Array, Array]:
    value, sd = equations.predictions(config, p)[name]
    return jnp.log(value), sd


def _half_matrix(config: ProductionConfig, axes: Axes, data: Data) -> Observations:
    """One observation is a row, since a multinomial's cells are not independent. The constant is that of a deviance."""
    rows = data["used"].any(axis=1) & (np.append(1.0, data["matrix"].sum(axis=0)[:-1]) > 0)

    def expect(p: Values, data: Data) -> Any:
        tagged = equations.expected_resightings(config, p, data)[1][0]
        return equations.cells(config, p, data), (tagged, jnp.exp(-p["mortality"])[data["tag_years"]], p["resighting"])

    def log_likelihood(expected: Any) -> np.ndarray:
        observed, fitted, used = expected[0]
        observed, fitted = used * observed, np.where(used > 0, fitted, 0.0)
        by_cell = xlogy(observed, fitted) - xlogy(observed, observed) + observed - fitted
        return np.asarray(by_cell.sum(axis=-1)[:, rows] / data["dispersion"])

    def replicate(rng: np.random.Generator, expected: Any) -> np.ndarray:
        drawn = [simulate_half_matrix(rng, n, phi, seen, data["dispersion"]) for n, phi, seen in zip(*expected[1])]
        return np.where(data["used"], drawn, np.nan)

    values = np.where(data["used"], data["matrix"], np.nan)
    return Observations("resightings", values, axes, labels_at(axes, rows), expect, log_likelihood, replicate)


def observations(config: ProductionConfig, axes: Mapping[str, Axes], data: Data) -> list[Observations]:
    names = ("moult_counts", "juvenile_proportion")
    found = [of_log_series(name, data[name], axes[name], partial(_series, config, name)) for name in names]
    return [*found, _half_matrix(config, axes["resightings"], data)] if "matrix" in data else found
