"""A tagging programme on islands that are closed to fishing in some years: its design, and the model that analyses
it.
"""

from typing import Annotated, Literal

import jax.numpy as jnp
import numpy as np
from pydantic import Field, model_validator

from penguin_ipm.config.cluster import Cluster
from penguin_ipm.core.densities import normal
from penguin_ipm.core.model import Data, Model, Parameter, Values
from penguin_ipm.core.schema import Section
from penguin_ipm.parts.likelihoods import cjs

Probability = Annotated[float, Field(gt=0, lt=1)]


class Island(Section):
    """One island."""

    closed: list[Literal[0, 1]] = Field(min_length=1)
    """1 for a year of closure and 0 for an open one. The pattern repeats."""
    mortality: float = Field(default=0.2, gt=0.001, le=2)
    """The median adult mortality rate in an open year."""
    resighting: Probability = 0.5
    """The probability that a living tagged bird is seen in a year."""


class Variation(Section):
    """Standard deviations of log mortality between years."""

    common: float = Field(default=0.0, ge=0, le=2)
    """Shared by all islands."""
    by_island: float = Field(default=0.0, ge=0, le=2)
    """Each island's own."""


class PowerConfig(Section):
    """Can tagging detect a change in adult mortality when fishing near an island is closed?"""

    analysis: Literal["power"]
    """Marks this as a design for `penguin-ipm power`."""
    title: str = "Power of a tagging programme"
    """The heading of the report."""
    islands: dict[str, Island] = Field(min_length=1, max_length=20)
    """The islands, by name."""
    effect: list[Annotated[float, Field(gt=-10, lt=1)]] = Field(min_length=1)
    """The shares by which a closure cuts the mortality rate: 0.2 turns 0.25 into 0.20."""
    tagged: list[Annotated[int, Field(ge=5, le=100_000)]] = Field(min_length=1)
    """Birds tagged a year on each island."""
    years: list[Annotated[int, Field(ge=2, le=100)]] = Field(min_length=1)
    """Years of the experiment. There is one more survey than this."""
    overdispersion: float = Field(default=1.0, ge=1, le=100)
    """D², of the resightings."""
    variation: Variation = Variation()
    level: float = Field(default=0.05, ge=0.001, le=0.5)
    """The false-alarm rate of the two-sided test."""
    target: Probability = 0.8
    """The power wanted."""
    replicates: int = Field(default=500, ge=20, le=1_000_000)
    """Simulations of each design and effect. No effect gets two sets: one sets the critical value, one checks it."""
    seed: int = Field(default=1, ge=0, lt=2**31)
    """Seeds the simulations."""
    cluster: Cluster | None = None

    def closures(self, years: int) -> np.ndarray:
        """[island, year]."""
        return np.array([np.resize(island.closed, years) for island in self.islands.values()], dtype=float)

    @model_validator(mode="after")
    def _estimable(self) -> "PowerConfig":
        if not np.ptp(self.closures(min(self.years)), axis=1).any():
            raise ValueError(
                f"In {min(self.years)} years no island is both open and closed, so a closure cannot be told "
                "from an island. Change `closed` or `years`."
            )
        if 0 in self.effect:
            raise ValueError("effect: 0 is always simulated, for the false-alarm rate. Remove it from the list.")
        if self.replicates * self.level < 1:
            raise ValueError(
                f"At this level, a critical value needs at least {1 / self.level:.0f} replicates. Raise `replicates`."
            )
        return self


def _survival(p: Values, data: Data) -> jnp.ndarray:
    log_rate = p["log_mortality"][:, None] + p["closure"] * data["closed"]
    if "common_sd" in p:
        log_rate += p["common_sd"] * p["common_effect"]
    if "by_island_sd" in p:
        log_rate += p["by_island_sd"] * p["by_island_effect"].reshape(log_rate.shape)
    return jnp.exp(-jnp.exp(log_rate))


def _terms(p: Values, data: Data) -> Values:
    survival, resighting = _survival(p, data), p["resighting"][:, None] * data["surveyed"]
    likelihood = cjs.log_likelihood(data["tallies"], survival, resighting, cjs.seen_again(survival, resighting))
    effects = sum(jnp.sum(normal(value, 0.0, 1.0)) for name, value in p.items() if name.endswith("_effect"))
    return {"tags": -likelihood / data["overdispersion"], "year_effects": effects + jnp.zeros(())}


def simulate(config: PowerConfig, rng: np.random.Generator, tagged: int, years: int, effect: float) -> Data:
    """Every design has the shape of the longest, with no surveys after its end, so that all share one program."""
    longest, islands, sd = max(config.years), list(config.islands.values()), config.variation
    closed, surveyed = config.closures(longest), 1.0 * (np.arange(longest) < years)
    noise = sd.common * rng.normal(size=longest) + sd.by_island * rng.normal(size=closed.shape)
    survival = np.exp(-np.array([[island.mortality] for island in islands]) * (1 - effect * closed) * np.exp(noise))
    resighting = np.outer([island.resighting for island in islands], surveyed)
    island, first = cjs.release_groups(rng, np.tile(tagged * surveyed, (len(islands), 1)), config.overdispersion)
    seen = cjs.simulate_histories(rng, first, survival[island], resighting[island])
    tallies = cjs.tally(seen, np.full(len(first), config.overdispersion), first >= 0, island, len(islands))
    return {
        "tallies": tallies,
        "closed": closed,
        "surveyed": surveyed,
        "overdispersion": np.array(config.overdispersion),
    }


def model(config: PowerConfig) -> Model:
    """A mortality and a resighting rate for each island, the closure effect, and the design's kinds of year effect."""
    islands, longest = config.islands.values(), max(config.years)
    parameters = [
        Parameter("closure", 0.0, bounds=(-5, 5)),
        Parameter("log_mortality", [np.log(island.mortality) for island in islands], bounds=(-8, 2)),
        Parameter("resighting", [island.resighting for island in islands], bounds=(1e-6, 1 - 1e-6)),
    ]
    for name, size in (("common", longest), ("by_island", longest * len(islands))):
        if sd := getattr(config.variation, name):
            parameters += [
                Parameter(f"{name}_sd", sd, bounds=(0, 3), variance=True),
                Parameter(f"{name}_effect", np.zeros(size), random=True),
            ]
    return Model(
        parameters, _terms, simulate(config, np.random.default_rng(0), config.tagged[0], longest, 0.0), name="closure"
    )
