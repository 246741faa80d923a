"""The production model's config."""

from pydantic import Field, PositiveFloat, model_validator

from penguin_ipm.config.shared import Config
from penguin_ipm.core import limits
from penguin_ipm.core.schema import Section
from penguin_ipm.parts.likelihoods.half_matrix import Resightings
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.yearly import MoultSource


class ProductionData(Section):
    """The inputs."""

    moult_counts: MoultSource
    """Moulting adults and juveniles by season. The season 1988/89 is this model's year 1989. CVs are not used."""
    resightings: Source | None = None
    """A half-matrix: `year` last seen, from the year of tagging on, and a column for each year next seen."""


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
