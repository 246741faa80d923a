"""The `population` section of a config."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveFloat

from penguin_ipm.core.schema import Section
from penguin_ipm.parts.rates.config import Condition, LogRateConfig


class Population(Section):
    """The whole female population, under the same rates as the marked animals. It needs `age.plus`."""

    born: dict[str, str] = {}
    """The state at age 0. By default the first level of each factor."""
    breeders: Condition
    """The states that give birth: `status == 'pupped'`."""
    counted: Condition | None = None
    """The states and ages that counts and age compositions see. By default the breeders."""
    first_year: int | None = None
    """By default the first year with a count."""
    by: str | None = None
    """A column of the encounters, such as the colony, with a separate population for each value."""
    like: dict[str, str] = {}
    """The population's values of any individual covariates in the formulas."""
    composition_size: PositiveFloat | None = None
    """The most animals that one year's age composition counts as."""

    needs: ClassVar[dict[str, str]] = {"composition_size": "with data.age_composition"}


class Census(Population):
    """The females, counted just before breeding, under the same rates as the marked animals."""

    breeders: Condition = "age >= 1"
    """The ages and states that breed: `status == 'breeder'`."""
    counted: Condition | dict[str, Condition] | None = None  # type: ignore[assignment]
    """The ages and states that are counted: by default the breeders. For several series, `{column: condition}`."""
    first_year: int | None = None
    """By default the first year with a count; if a formula names `size`, the first of any data."""
    by: str | None = None
    """Sites: a factor of `states`, if animals move between them, or else a column of the encounters."""
    groups: list[str] = []
    """If `by` is a column, its values. By default those of the marked animals."""
    daughters: float = Field(default=0.5, gt=0, le=1)
    """The share of young that are female."""
    noise: Literal["demographic", "none"] = "demographic"
    """Whether births and deaths have chance in them."""
    counts: Literal["lognormal", "normal", "poisson"] = "lognormal"
    """The distribution of a count. The first two have an SD, `count_sd`, which is estimated."""
    initial: Literal["free", "stable"] = "free"
    """The first year's numbers: free by stage, or in the stable structure of that year's rates."""

    needs: ClassVar[dict[str, str]] = Population.needs | {
        **dict.fromkeys(("noise", "counts", "initial"), "with data.counts"),
        "groups": "where `by` is a column",
    }


class Immigrants(LogRateConfig):
    """Females that join between one census and the next."""

    per: Literal["resident", "year"] = "resident"
    """Whether it is a rate for each female at the first of those censuses, or a number."""
    as_: dict[str, str] = Field(default={}, alias="as")
    """Their `age` and state when they are first counted. By default age 1, in the state of the young."""
