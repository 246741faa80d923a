"""The multistate model's config."""

from pydantic import model_validator

from penguin_ipm.parts.in_states.config import StatesConfig
from penguin_ipm.parts.likelihoods.yearly import OF_POPULATIONS


class MultistateConfig(StatesConfig):
    """Survival, transitions and tag loss from encounters in states, with counts if there are any."""

    @model_validator(mode="after")
    def _whole_population(self) -> "MultistateConfig":
        if any(getattr(self.data, key) for key in OF_POPULATIONS) and not self.population:
            raise ValueError(
                "Counts and age compositions need a `population` section, which says who breeds and who is counted."
            )
        if self.population and not self.age.plus:
            raise ValueError("A population needs an oldest age class. Add `age: {plus: 20}`.")
        return self
