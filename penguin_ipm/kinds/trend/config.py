"""The trend model's config."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, model_validator

from penguin_ipm.config.shared import Config
from penguin_ipm.core.schema import Section
from penguin_ipm.readers.source import Source

Colonies = Annotated[list[str], Field(min_length=1)]


class TrendData(Section):
    """The input."""

    counts: Source
    """A `year` column, and a column for each colony. A blank is a year with no count."""


class TrendCounts(Section):
    """The error of a count."""

    distribution: Literal["lognormal", "poisson", "negative_binomial"] = "lognormal"
    """The last two allow zeros."""
    minimum_sd: float = Field(default=0.05, ge=0, le=2)
    """The SD of a log count, before the estimated `count_sd` is added to it in quadrature."""

    needs: ClassVar[dict[str, str]] = {"minimum_sd": "to log-normal counts"}


class TrendConfig(Config):
    """State-space trends of many colonies, and the Red List's criterion A."""

    data: TrendData
    generation_length: float = Field(gt=0, le=100)
    """In years. A decline is over three of these, or at least 10 years and at most 100."""
    counts: TrendCounts = TrendCounts()
    shared_years: bool = False
    """Whether all colonies share a year effect on growth."""
    colonies: Colonies | None = None
    """The columns to fit. By default all."""
    regions: dict[str, Colonies] = {}
    """Sums of colonies to report: `{namibia: [Mercury, Ichaboe]}`."""
    years_ahead: int | None = Field(default=None, ge=0, le=100)
    """How far criterion A4 looks ahead. By default a generation."""
    assumptions: Literal["plain", "jara"] = "plain"
    """`jara` repeats that program's priors, first sizes, bias correction, window and projection."""

    @model_validator(mode="after")
    def _defaults(self) -> "TrendConfig":
        defaults = {"method": "nuts", "variances": "sample", "warmup": 500, "target_accept": 0.8}
        defaults |= {} if "draws" in self.inference.model_fields_set else {"max_draws": 4500}
        self.inference = self.inference.with_defaults(defaults)
        return self
