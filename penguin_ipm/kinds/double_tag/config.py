"""The double-tag model's config."""

from typing import Literal

from pydantic import Field, model_validator

from penguin_ipm.config.shared import Name
from penguin_ipm.core.errors import suggest
from penguin_ipm.parts.marked.config import MarkedConfig
from penguin_ipm.parts.marked.pools import BUILT_IN
from penguin_ipm.parts.rates.config import RateConfig


class DoubleTagConfig(MarkedConfig):
    """Survival and tag loss from animals with one or both of two kinds of tag."""

    tags: list[Name] = Field(min_length=2, max_length=2)
    """The two columns of tag codes. In formulas, each is 1 for an animal that was given that tag at marking."""
    retention: dict[str, RateConfig] = {}
    """For each tag, the probability that it stays on through a year. By default `~ 1`."""
    loss: Literal["independent", "dependent"] = "independent"
    """With `dependent`, a tag's retention changes once the animal's other tag is lost."""
    recovery: RateConfig | None = None
    """The probability that a tagged animal that dies is found. Without it, dead recoveries are dropped."""

    @model_validator(mode="after")
    def _known_tags(self) -> "DoubleTagConfig":
        if self.tags[0] == self.tags[1] or set(self.tags) & set(BUILT_IN):
            raise ValueError("tags: give two different names, neither that of a built-in variable.")
        for tag in set(self.retention) - set(self.tags):
            raise ValueError(f"retention: '{tag}' is not one of the tags. {suggest(tag, self.tags)}")
        return self
