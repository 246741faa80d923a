"""The config keys of states and their yearly cycle."""

import math
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, create_model, model_validator

from penguin_ipm.config.shared import Name
from penguin_ipm.core import limits
from penguin_ipm.core.errors import suggest
from penguin_ipm.core.schema import Section
from penguin_ipm.parts.life_cycle.config import Population
from penguin_ipm.parts.likelihoods.yearly import population_types
from penguin_ipm.parts.marked.config import MarkedConfig, MarkedData
from penguin_ipm.parts.marked.grid import BUILT_IN
from penguin_ipm.parts.rates.config import Condition, RateConfig
from penguin_ipm.readers.encounters.config import OneOrMore
from penguin_ipm.readers.yearly import SeriesSource

Level = Annotated[str, Field(pattern=r"^[\w+-]+$")]
Factors = Annotated[
    dict[Name, list[Level]],
    BeforeValidator(lambda v: {"state": v} if isinstance(v, list) else v, list[str] | dict[str, list[str]]),
]
TAKEN = (
    "survival", "resighting", "recovery", "fidelity", "resighted", "correlation", "numbers", "counted", "young",
    "log_n0", "initial_growth", "offspring", "count_scale", "count_sd",
)  # fmt: skip


class Process(RateConfig):
    """A step of the yearly cycle that acts on one factor. Give one of `change`, `move` and `lose`."""

    name: Name
    """The name of its rate in the results."""
    change: str | None = None
    """A factor. Animals in the levels `from` go `to` a level with this rate."""
    from_: OneOrMore = Field(default=[], alias="from")
    """See `change`."""
    to: str | None = None
    """See `change`."""
    otherwise: str | None = None
    """Where the rest of those animals go. By default they stay."""
    move: str | None = None
    """A factor, among whose levels animals move by a multinomial logit. Formulas know the destination as to_FACTOR."""
    lose: str | None = None
    """A factor that counts tags. The rate is the chance of losing each tag."""
    dependent: bool = False
    """With `lose`: a free rate from each count to each lower one, in place of independent loss."""

    @property
    def factor(self) -> str:
        return self.change or self.move or self.lose or ""

    @model_validator(mode="after")
    def _one_action(self) -> "Process":
        if sum(action is not None for action in (self.change, self.move, self.lose)) != 1:
            raise ValueError(f"{self.name} needs exactly one of `change`, `move` and `lose`, naming a factor.")
        if not (self.from_ and self.to if self.change else not (self.from_ or self.to or self.otherwise)):
            raise ValueError(f"{self.name}: `change` needs `from` and `to`, and the other kinds of step take neither.")
        if self.dependent and not self.lose:
            raise ValueError(f"{self.name}: `dependent` applies only to `lose`. Remove it.")
        if "formula" not in self.model_fields_set and (self.move or self.dependent):
            self.formula = f"~ 0 + {self.factor}:to_{self.factor}"
        return self


def _step(value: Any) -> Any:
    if isinstance(value, str) and value not in ("survive", "age"):
        raise ValueError(f"'{value[:40]}' is not a step. Write survive, age, or a mapping with a `name`.")
    return value


_POPULATION_DATA: dict[str, Any] = {
    key: (own.source | None, Field(default=None, description=own.meaning)) for key, own in population_types().items()
}


class StatesData(create_model("PopulationData", __base__=MarkedData, **_POPULATION_DATA)):  # type: ignore[misc]
    """The inputs."""

    phantoms: SeriesSource | None = None
    """By year, the proportion of young that died before marking. They enter as marked and never seen."""


class Share(Section):
    """A proportion of each cohort's living marked animals, summed over years."""

    share: Condition
    """The states in the numerator: `status != 'immature'`."""
    among: Condition = "1"
    """The states and ages in the denominator: `age == 6`."""


class StatesConfig(MarkedConfig):
    taken: ClassVar[tuple[str, ...]] = TAKEN  # the names that a user cannot give to a step or a result

    data: StatesData
    states: Factors
    """A list of states, or factors with their levels. A code in the data is one level a factor, joined by /."""
    transition: RateConfig | None = None
    """With no `cycle`: moves among the states. By default `~ 0 + state:to_state`."""
    cycle: list[Annotated[Literal["survive", "age"] | Process, BeforeValidator(_step)]] | None = None
    """A year's steps in order. Those after `age` see the next year and age."""
    observations: dict[str, dict[Level, OneOrMore]] = {}
    """For a factor, every reading and the levels that it can stand for. A level that is in none is never seen."""
    classification: dict[str, RateConfig] = {}
    """For a factor with several readings of one level, which is made. By default `~ 0 + FACTOR:reading`."""
    marked_as: dict[str, str] = {}
    """A factor's level at marking, where the first code leaves it open."""
    recovery: RateConfig | None = None
    """The probability that an animal that dies is found. Without it, dead recoveries are dropped."""
    fidelity: RateConfig | None = None
    """The probability of not emigrating for good. Emigrants are never seen, but can be found dead."""
    population: Population | None = None
    products: dict[Name, tuple[int, int]] = {}
    """Survival from one age to another, by cohort: `{survival_0_to_2: [0, 2]}`."""
    by_cohort: dict[Name, Share] = {}
    """Proportions to report for each cohort."""

    @property
    def steps(self) -> list[Literal["survive", "age"] | Process]:
        if self.cycle is not None:
            return self.cycle
        ((factor, levels),) = self.states.items()
        rate = dict(self.transition) if self.transition else {}
        return ["survive", *([Process(name="transition", move=factor, **rate)] if len(levels) > 1 else [])]

    def _check_levels(self, place: str, factor: str, levels: list[str | None]) -> None:
        if factor not in self.states:
            raise ValueError(f"{place}: there is no factor '{factor}'. {suggest(factor, self.states)}")
        for level in levels:
            if level is not None and level not in self.states[factor]:
                raise ValueError(f"{place}: {factor} has no level '{level}'. {suggest(level, self.states[factor])}")

    @model_validator(mode="after")
    def _consistent(self) -> "StatesConfig":
        if not self.states or not 0 < math.prod(map(len, self.states.values())) <= limits.STATES:
            raise ValueError(f"states: there must be between 1 and {limits.STATES} states in all. Age is not a factor.")
        for factor, levels in self.states.items():
            if factor in (*BUILT_IN, "present", "reading") or len(set(levels)) < len(levels):
                raise ValueError(f"states: {factor} is a built-in variable, or has a level twice. Rename it.")
            if len(self.states) == 1 and "0" in levels:
                raise ValueError(
                    "states: the code 0 means not seen, so it cannot be a state. Rename it, or add a second factor."
                )
        if self.cycle is None and len(self.states) > 1:
            raise ValueError("With several factors, list the year's steps under `cycle`.")
        if self.cycle is not None and (
            self.transition or self.cycle.count("survive") != 1 or self.cycle.count("age") > 1
        ):
            raise ValueError("cycle: list `survive` once and `age` at most once, and give any `transition` as a step.")
        plain = next(iter(self.states))
        choices = [
            (self.transition, f"{plain}:to_{plain}"),
            *((own, f"{f}:reading") for f, own in self.classification.items()),
        ]
        for rate, terms in choices:
            if rate and "formula" not in rate.model_fields_set:
                rate.formula = f"~ 0 + {terms}"
        processes = [step for step in self.steps if isinstance(step, Process)]
        names = [*self.taken, *(step.name for step in processes), *self.products, *self.by_cohort]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"The name {name} is already in use. Choose another.")
        for step in processes:
            self._check_levels(f"cycle, {step.name}", step.factor, [*step.from_, step.to, step.otherwise])
            if step.lose and set(self.states[step.lose]) != set(map(str, range(len(self.states[step.lose])))):
                raise ValueError(
                    f"cycle, {step.name}: the levels of {step.lose} must be tag counts down to 0: [2, 1, 0]."
                )
        for factor, readings in self.observations.items():
            self._check_levels("observations", factor, [level for levels in readings.values() for level in levels])
        for place, chosen in (
            ("marked_as", self.marked_as),
            ("population.born", self.population.born if self.population else {}),
        ):
            for factor, level in chosen.items():
                self._check_levels(place, factor, [level])
        return self
