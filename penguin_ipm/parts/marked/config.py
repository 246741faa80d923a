"""The config keys of every model of marked animals."""

from typing import ClassVar

from pydantic import Field

from penguin_ipm.config.shared import Config
from penguin_ipm.core import limits
from penguin_ipm.core.schema import Section
from penguin_ipm.parts.marked.overdispersion import CHat
from penguin_ipm.parts.rates.config import Condition, RateConfig
from penguin_ipm.readers.encounters import EncounterSource
from penguin_ipm.readers.source import Source


class MarkedData(Section):
    """The inputs."""

    encounters: EncounterSource
    """The marked animals."""
    covariates: Source | None = None
    """A `year` column, and annual covariates that formulas can name."""


class Age(Section):
    """The variable `age`."""

    at_marking: Condition | None = None
    """A number, a column, or arithmetic on columns. By default the column `age` if there is one, else 0."""
    plus: int | None = Field(default=None, ge=1, le=limits.AGES)
    """Older animals count as this age."""

    needs: ClassVar[dict[str, str]] = dict.fromkeys(
        ("at_marking", "plus"), "where a formula or a condition names `age`"
    )


class Correlation(Section):
    """A rate set against an annual covariate that is not in its formula."""

    rate: str
    """A rate that varies with time."""
    covariate: str
    """A column of `data.covariates`."""
    years: tuple[int, int] | None = None
    """The first and last year to use."""


class MarkedConfig(Config):
    data: MarkedData
    survival: RateConfig = RateConfig()
    """Survival through a year."""
    resighting: RateConfig = RateConfig()
    """The probability that a living animal is seen."""
    age: Age = Age()
    c_hat: CHat = 1.0
    """ĉ, which divides the likelihood: a number, `gof` for that of all tests, or `gof_without_3sr`."""
    correlations: list[Correlation] = []
    """Correlations to report, with the uncertainty of the rate carried through."""
