"""Resightings by the years last and next seen. Numbers in brackets are the production paper's equations."""

from typing import Annotated, Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from pydantic import Field
from scipy.special import xlogy

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.core.schema import Section
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.parts.likelihoods import cjs
from penguin_ipm.parts.likelihoods.cjs import weighted_log
from penguin_ipm.readers.half_matrix import read_half_matrix
from penguin_ipm.readers.source import Source
from penguin_ipm.study.data_sets import DataSet, Observations, Simulated, labels_at
from penguin_ipm.study.study import Labelled


class Resightings(Section):
    """How the half-matrix enters."""

    likelihood: Literal["poisson", "multinomial"] = "poisson"
    """The paper's Poisson, or a multinomial in which the first row is conditional on being seen."""
    dispersion: Literal["paper", "corrected"] | Annotated[float, Field(gt=0)] = "paper"
    """D²: χ² over the number of cells, the same less the parameters that they determine, or a number."""
    exclude: list[int] = []
    """Rows to leave out of the likelihood, by year."""

    needs: ClassVar[dict[str, str]] = dict.fromkeys(("likelihood", "dispersion", "exclude"), "with data.resightings")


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


class HalfMatrix(DataSet):
    """It takes the parameters `mortality` by year, `resighting`, and for the Poisson likelihood `log_tagged`."""

    name = "resightings"

    def __init__(self, source: Source, options: Resightings, years: np.ndarray) -> None:
        first, matrix = read_half_matrix(source)
        self.options, self.rows = options, first + np.arange(len(matrix))
        if first < years[0] or self.rows[-1] >= years[-1]:
            raise InputError(
                f"{source.file} runs from {first} to {self.rows[-1] + 1}, beyond the counts' "
                f"{years[0]}–{years[-1]}. Remove the extra years."
            )
        for year in set(options.exclude) - set(self.rows[1:]):
            raise InputError(f"resightings.exclude: {year} is not a row after the year of tagging. Remove it.")
        self.data = {
            "matrix": matrix,
            "tag_years": self.rows - years[0],
            "surveyed": np.ones(len(matrix)),
            "used": np.triu(np.ones_like(matrix)) * ~np.isin(self.rows, options.exclude)[:, None],
            "dispersion": np.array(5.0 if isinstance(options.dispersion, str) else options.dispersion),
        }
        self._dispersion = Compiled(self.dispersion)

    def expected_resightings(self, p: Values, data: Data) -> tuple[Array, Array]:
        """(6, 7) The expected half-matrix, and the birds that each row starts with.

        The paper takes the birds really seen off those still to be seen. The multinomial takes off those expected.
        """
        matrix, multinomial = data["matrix"], self.options.likelihood == "multinomial"
        released = jnp.append(1.0 if multinomial else jnp.exp(p["log_tagged"]), jnp.sum(matrix, axis=0)[:-1])

        def year(unseen: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
            new, survival, resighting, seen = now
            alive = (unseen + new) * survival
            return alive - (alive * resighting if multinomial else seen), alive * resighting

        steps = (
            jnp.diag(released),
            jnp.exp(-p["mortality"])[data["tag_years"]],
            p["resighting"] * data["surveyed"],
            matrix.T,
        )
        expected = lax.scan(year, jnp.zeros(len(matrix)), steps)[1].T
        if multinomial:  # the number tagged is whatever makes the first row's total right
            tagged = jnp.where(np.arange(len(matrix)) == 0, jnp.sum(matrix[0]) / jnp.sum(expected[0]), 1.0)
            return expected * tagged[:, None], released * tagged
        return expected, released

    def cells(self, p: Values, data: Data) -> tuple[Array, Array, Array]:
        """Observed, expected and whether used. The multinomial has one more column, for birds never seen again."""
        (expected, released), observed, used = self.expected_resightings(p, data), data["matrix"], data["used"]
        if self.options.likelihood == "multinomial":
            observed, expected = (
                jnp.column_stack([part, released - jnp.sum(part, axis=1)]) for part in (observed, expected)
            )
            used = jnp.column_stack([used, jnp.max(used, axis=1) * (np.arange(len(used)) > 0)])
        return observed, expected, used * (released > 0)[:, None]

    def term(self, p: Values, data: Data) -> Array:
        """(8) Over D². With totals fixed, the same sum is the multinomial's. It is infinite if a cell expects under
        none.
        """
        observed, expected, used = self.cells(p, data)
        value = (jnp.sum(used * expected) - weighted_log(used * observed, expected)) / data["dispersion"]
        return value + jnp.where(jnp.any(used * expected < 0), jnp.inf, 0.0)

    def dispersion(self, p: Values, data: Data) -> Array:
        """(9, 10) D². Corrected, the cells are reduced by the rank of their dependence on the parameters."""
        observed, expected, used = self.cells(p, data)
        freedom = jnp.sum(used)
        if self.options.likelihood == "multinomial":
            freedom -= jnp.sum(jnp.max(used, axis=1))
        if self.options.dispersion == "corrected":
            slopes = jax.jacfwd(
                lambda own: jnp.ravel(used * self.cells(own, data)[1] / jnp.where(used > 0, expected, 1.0))
            )(p)
            freedom -= jnp.linalg.matrix_rank(jnp.column_stack(list(slopes.values())), rtol=1e-8)
        return jnp.sum(used * (observed - expected) ** 2 / jnp.where(used > 0, expected, 1.0)) / freedom

    def reweight(self, p: Values, data: Data) -> Data | None:
        found = self._dispersion(p, data)
        if not 0 < found < np.inf:
            raise InputError("resightings.dispersion: the half-matrix is too small to estimate D². Give a number.")
        return None if abs(found / data["dispersion"] - 1) < 1e-7 else data | {"dispersion": found}

    def expect(self, p: Values, data: Data) -> Any:
        return self.expected_resightings(p, data)[1][0], jnp.exp(-p["mortality"])[data["tag_years"]], p["resighting"]

    def draw(self, rng: np.random.Generator, expected: Any, data: Data) -> np.ndarray:
        tagged, survival, resighting = expected
        return simulate_half_matrix(rng, tagged, survival, resighting, data["dispersion"])

    def as_data(self, drawn: Any) -> dict[str, Any]:
        return {"matrix": drawn}

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        table = pd.DataFrame(drawn.round(6), columns=(self.rows + 1).astype(str)).where(np.triu(drawn >= 0))
        return {self.name: Simulated(table.convert_dtypes().assign(year=self.rows)[["year", *table]])}

    def until(self, data: Data, last: float) -> dict[str, Any]:
        known = self.rows < last
        return {"matrix": data["matrix"] * known, "used": data["used"] * known, "surveyed": 1.0 * known}

    def series(self, data: Data) -> dict[str, pd.Series]:
        return {self.name: pd.Series(data["matrix"].sum(axis=0), self.rows + 1)}

    def observed(self) -> dict[str, Labelled]:
        axes = [("last_seen", self.rows.tolist()), ("next_seen", (self.rows + 1).tolist())]
        return {self.name: Labelled(np.where(self.data["used"], self.data["matrix"], np.nan), axes)}

    def observations(self, data: Data) -> Observations:
        """One observation is a row, since a multinomial's cells are not independent. The constant is a deviance's."""
        rows = data["used"].any(axis=1) & (np.append(1.0, data["matrix"].sum(axis=0)[:-1]) > 0)

        def expect(p: Values, data: Data) -> Any:
            return self.cells(p, data), self.expect(p, data)

        def log_likelihood(expected: Any) -> np.ndarray:
            observed, fitted, used = expected[0]
            observed, fitted = used * observed, np.where(used > 0, fitted, 0.0)
            by_cell = xlogy(observed, fitted) - xlogy(observed, observed) + observed - fitted
            return np.asarray(by_cell.sum(axis=-1)[:, rows] / data["dispersion"])

        def replicate(rng: np.random.Generator, expected: Any) -> np.ndarray:
            return np.where(data["used"], [self.draw(rng, one, data) for one in zip(*expected[1])], np.nan)

        values, axes = self.observed()[self.name]
        return Observations(self.name, values, axes, labels_at(axes, rows), expect, log_likelihood, replicate)
