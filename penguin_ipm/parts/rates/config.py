"""How a config gives a rate: a formula, or a mapping with a formula, fixed values and priors."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from penguin_ipm.core.schema import Section
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.formula import Formula

FormulaText = Annotated[str, AfterValidator(lambda text: Formula(text).text)]
Condition = Annotated[str, AfterValidator(lambda text: Expression(text).text)]


class RatePrior(Section):
    """A prior on a rate's probabilities, which only NUTS and a restricted fit use."""

    beta: tuple[PositiveFloat, PositiveFloat] | None = None
    """For a rate with two outcomes: `[a, b]`."""
    dirichlet: tuple[PositiveFloat, PositiveFloat] | None = None
    """For a move: `[weight of staying, weight of each other destination]`."""
    when: Condition = "1"
    """Where it applies. Of several priors, the last that applies is used."""

    @model_validator(mode="after")
    def _one(self) -> "RatePrior":
        if (self.beta is None) == (self.dirichlet is None):
            raise ValueError("Give either `beta: [a, b]` or `dirichlet: [stay, move]`.")
        return self


class RateConfig(Section):
    """A rate. A formula alone, such as `~ time`, is short for `{formula: ~ time}`."""

    formula: FormulaText = "~ 1"
    """Its logit, as a formula."""
    fixed: dict[Condition, Annotated[float, Field(ge=0, le=1)]] = {}
    """Values that are known, by condition: `{age < 4: 0}`. Of several, the last that holds is used."""
    prior: Annotated[
        list[RatePrior],
        BeforeValidator(lambda value: [value] if isinstance(value, dict) else value, list[RatePrior] | RatePrior),
    ] = []
    """One prior or a list of them. By default the probabilities are uniform."""

    @model_validator(mode="before")
    @classmethod
    def _short(cls, value: Any) -> Any:
        return {"formula": value} if isinstance(value, str) else value

    @property
    def variables(self) -> list[str]:
        conditions = [*self.fixed, *(prior.when for prior in self.prior)]
        return [*Formula(self.formula).variables, *(name for text in conditions for name in Expression(text).variables)]


class GammaPrior(Section):
    """A prior on a positive rate, which only NUTS and a restricted fit use."""

    gamma: tuple[PositiveFloat, PositiveFloat]
    """`[shape, rate]`. Its mean is the shape over the rate."""
    when: Condition = "1"
    """Where it applies. Of several priors, the last that applies is used."""


class LogRateConfig(RateConfig):
    """A positive rate. A formula alone is short for `{formula: ...}`."""

    formula: FormulaText = "~ 1"
    """Its logarithm, as a formula."""
    fixed: dict[Condition, NonNegativeFloat] = {}
    """Values that are known, by condition: `{age == 1: 0}`. Of several, the last that holds is used."""
    prior: Annotated[
        list[GammaPrior],
        BeforeValidator(lambda value: [value] if isinstance(value, dict) else value, list[GammaPrior] | GammaPrior),
    ] = []  # type: ignore[assignment]
    """One prior or a list of them. By default a wide exponential."""
