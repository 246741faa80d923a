"""The production model's config and objective. Numbers in brackets are its paper's equations."""

from typing import Annotated, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from pydantic import Field, PositiveFloat, model_validator

from penguin_ipm.core import limits
from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.core.schema import Section
from penguin_ipm.maths.cjs import weighted_log
from penguin_ipm.maths.densities import normal_kernel
from penguin_ipm.models.schema import Config
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.yearly import MoultSource


class ProductionData(Section):
    """The inputs."""

    moult_counts: MoultSource
    """Moulting adults and juveniles by season. The season 1988/89 is this model's year 1989. CVs are not used."""
    resightings: Source | None = None
    """A half-matrix: `year` last seen, from the year of tagging on, and a column for each year next seen."""


class Resightings(Section):
    """How the half-matrix enters."""

    likelihood: Literal["poisson", "multinomial"] = "poisson"
    """The paper's Poisson, or a multinomial in which the first row is conditional on being seen."""
    dispersion: Literal["paper", "corrected"] | Annotated[float, Field(gt=0)] = "paper"
    """D²: χ² over the number of cells, the same less the parameters that they determine, or a number."""
    exclude: list[int] = []
    """Rows to leave out of the likelihood, by year."""

    needs: ClassVar[dict[str, str]] = dict.fromkeys(("likelihood", "dispersion", "exclude"), "with data.resightings")


class ProductionConfig(Config):
    """An age-structured production model with free yearly mortality."""

    data: ProductionData
    plus_group: int = Field(default=10, ge=2, le=limits.AGES)
    """A: the oldest age class."""
    first_breeding: int = Field(default=4, ge=1)
    """The age from which females breed."""
    moult_sd: PositiveFloat = 0.2
    """σ_M, of the log counts."""
    juvenile_sd: PositiveFloat = 0.2
    """σ_J, of the log juvenile proportion."""
    breeding_sd: PositiveFloat = 1.0
    """σ_η, of the breeding residuals."""
    resightings: Resightings = Resightings()

    @model_validator(mode="after")
    def _consistent(self) -> "ProductionConfig":
        if self.first_breeding > self.plus_group:
            raise ValueError("first_breeding is above plus_group. Raise the plus group.")
        return self


def next_year(config: ProductionConfig, numbers: Array, success: Array, survival: Array) -> Array:
    """(1)."""
    older = jnp.concatenate([numbers[:-2], jnp.sum(numbers[-2:], keepdims=True)]) * survival
    return jnp.concatenate([success * jnp.sum(numbers[config.first_breeding :], keepdims=True), older])


def run_on(config: ProductionConfig, first: Array, success: Array, survival: Array) -> Array:
    """Numbers [year, age], from the first year's."""
    later = lax.scan(lambda numbers, rates: (next_year(config, numbers, *rates),) * 2, first, (success, survival))[1]
    return jnp.concatenate([first[None], later])


def yearly_rates(p: Values) -> tuple[Array, Array]:
    return p["success"] * jnp.exp(p["breeding_residual"]), jnp.exp(-p["mortality"])


def numbers(config: ProductionConfig, p: Values) -> Array:
    """(1, 2)."""
    return run_on(config, jnp.exp(p["log_n0"] - p["lambda"] * np.arange(config.plus_group + 1)), *yearly_rates(p))


def predictions(config: ProductionConfig, p: Values) -> dict[str, tuple[Array, float]]:
    """(3, 4) Each series as the model has it, and the standard deviation of its logarithm."""
    by_age = numbers(config, p)
    adults, juveniles = jnp.sum(by_age[:, 2:], axis=1), by_age[:, 1]
    return {
        "moult_counts": (adults, config.moult_sd),
        "juvenile_proportion": (juveniles / (juveniles + adults), config.juvenile_sd),
    }


def expected_resightings(config: ProductionConfig, p: Values, data: Data) -> tuple[Array, Array]:
    """(6, 7) The expected half-matrix, and the birds that each row starts with.

    The paper takes the birds really seen off those still to be seen. The multinomial takes off those expected.
    """
    matrix, multinomial = data["matrix"], config.resightings.likelihood == "multinomial"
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


def cells(config: ProductionConfig, p: Values, data: Data) -> tuple[Array, Array, Array]:
    """Observed, expected and whether used. The multinomial has one more column, for birds never seen again."""
    (expected, released), observed, used = expected_resightings(config, p, data), data["matrix"], data["used"]
    if config.resightings.likelihood == "multinomial":
        observed, expected = (
            jnp.column_stack([part, released - jnp.sum(part, axis=1)]) for part in (observed, expected)
        )
        used = jnp.column_stack([used, jnp.max(used, axis=1) * (np.arange(len(used)) > 0)])
    return observed, expected, used * (released > 0)[:, None]


def tag_term(config: ProductionConfig, p: Values, data: Data) -> Array:
    """(8) Over D². With totals fixed, the same sum is the multinomial's. It is infinite if a cell expects under
    none.
    """
    observed, expected, used = cells(config, p, data)
    value = (jnp.sum(used * expected) - weighted_log(used * observed, expected)) / data["dispersion"]
    return value + jnp.where(jnp.any(used * expected < 0), jnp.inf, 0.0)


def dispersion(config: ProductionConfig, p: Values, data: Data) -> Array:
    """(9, 10) D². Corrected, the cells are reduced by the rank of their dependence on the parameters."""
    observed, expected, used = cells(config, p, data)
    freedom = jnp.sum(used)
    if config.resightings.likelihood == "multinomial":
        freedom -= jnp.sum(jnp.max(used, axis=1))
    if config.resightings.dispersion == "corrected":
        slopes = jax.jacfwd(
            lambda own: jnp.ravel(used * cells(config, own, data)[1] / jnp.where(used > 0, expected, 1.0))
        )(p)
        freedom -= jnp.linalg.matrix_rank(jnp.column_stack(list(slopes.values())), rtol=1e-8)
    return jnp.sum(used * (observed - expected) ** 2 / jnp.where(used > 0, expected, 1.0)) / freedom


def terms(config: ProductionConfig, p: Values, data: Data) -> Values:
    """(3–5, 11)."""
    found = {
        name: jnp.sum(data[name].weight * normal_kernel(data[name].log_value - jnp.log(value), sd))
        for name, (value, sd) in predictions(config, p).items()
    }
    found["breeding_residuals"] = jnp.sum(p["breeding_residual"] ** 2) / (2 * config.breeding_sd**2)
    return found | ({"tags": tag_term(config, p, data)} if "matrix" in data else {})


def derived(config: ProductionConfig, p: Values, data: Data) -> Values:
    (success, survival), series = yearly_rates(p), predictions(config, p)
    found = {"n0": jnp.exp(p["log_n0"]), "survival": survival, "breeding_success": success}
    found |= {"moulters": series["moult_counts"][0], "juvenile_proportion": series["juvenile_proportion"][0]}
    if "matrix" in data:
        expected, released = expected_resightings(config, p, data)
        found |= {
            "tagged": released[0],
            "dispersion": data["dispersion"],
            "resighted": expected[np.triu_indices(len(expected))],
        }
    return found
