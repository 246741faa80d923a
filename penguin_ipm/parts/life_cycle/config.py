"""The `population` section of a config."""

from typing import ClassVar

from pydantic import PositiveFloat

from penguin_ipm.core.schema import Section
from penguin_ipm.parts.rates.config import Condition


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
