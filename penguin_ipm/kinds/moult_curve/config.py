"""The moult-curve model's config."""

from pydantic import Field, PositiveFloat

from penguin_ipm.config.shared import Config
from penguin_ipm.core.schema import Section
from penguin_ipm.readers.source import Source


class MoultData(Section):
    """The inputs."""

    counts: Source
    """`date`, `adults` and `juveniles`, and optionally `excluded`."""


class MoultCurveConfig(Config):
    """Season totals from counts of moulting birds."""

    data: MoultData
    season_start: int = Field(default=7, ge=1, le=12)
    """The month in which a season starts."""
    moult_days: PositiveFloat = 12.7
    """The days that a bird spends shedding feathers."""
    dispersion: PositiveFloat | None = None
    """D, which multiplies every CV. By default each plumage's median over the seasons."""
