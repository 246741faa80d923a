"""The integrated model's config."""

from typing import ClassVar

from pydantic import model_validator

from penguin_ipm.parts.in_states.config import TAKEN, Factors, Process, StatesConfig, StatesData
from penguin_ipm.parts.life_cycle.config import Census, Immigrants
from penguin_ipm.parts.rates.config import LogRateConfig, RateConfig
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.readers.encounters import EncounterSource
from penguin_ipm.readers.productivity import ProductivitySource

OWN_NAMES = (
    "fecundity", "immigration", "immigrants", "growth", "total", "size", "log_numbers", "initial_numbers",
    "initial_size",
)  # fmt: skip


class IntegratedData(StatesData):
    """The inputs, in any combination. They may cover different years."""

    encounters: EncounterSource | None = None  # type: ignore[assignment]
    """Marked animals that are seen alive again."""
    recoveries: EncounterSource | None = None
    """Marked animals that are only ever found dead. A second 1 means "found dead in the interval before"."""
    productivity: ProductivitySource | None = None


class IntegratedConfig(StatesConfig):
    """Any species: counts, marked animals and productivity, joined by one life cycle."""

    taken: ClassVar[tuple[str, ...]] = (*TAKEN, *OWN_NAMES)

    data: IntegratedData
    states: Factors = {"state": ["1"]}
    """A list of states, or factors with their levels. Age is not among them. By default there is one state."""
    fecundity: LogRateConfig = LogRateConfig()
    """Young of both sexes for each breeder."""
    immigration: Immigrants | None = None
    population: Census = Census()

    @property
    def population_variables(self) -> list[str]:
        """What the rates that act on unmarked animals name."""
        steps = [step for step in self.steps if isinstance(step, Process) and not step.lose]
        rates = [self.survival, *steps, self.fidelity, self.fecundity, self.immigration]
        return [name for rate in rates if rate for name in rate.variables]

    @model_validator(mode="after")
    def _defaults(self) -> "IntegratedConfig":
        defaults = {"method": "nuts", "variances": "sample", "warmup": 500, "draws": 1000, "max_tree_depth": 8}
        defaults |= {} if "draws" in self.inference.model_fields_set else {"max_draws": 6000}
        self.inference = self.inference.with_defaults(defaults)
        if self.data.recoveries and not self.recovery:
            vars(self)["recovery"] = RateConfig()
        return self

    def _check_ages(self) -> None:
        census, age = self.population, (self.immigration.as_ if self.immigration else {}).get("age", "1")
        if not age.isdigit() or int(age) < 1:
            raise ValueError(f"immigration.as: the age '{age}' is not a whole number of 1 or more. Correct it.")
        counted = census.counted.values() if isinstance(census.counted, dict) else filter(None, [census.counted])
        conditions = [text for text in (census.breeders, *counted) if text.replace(" ", "") not in ("age>=1", "age>0")]
        names = [*self.population_variables, *(name for text in conditions for name in Expression(text).variables)]
        if not self.age.plus and ("age" in names or age != "1" or self.data.age_composition):
            raise ValueError("The population depends on age, so it needs an oldest age class. Add `age: {plus: 2}`.")

    @model_validator(mode="after")
    def _a_life_cycle(self) -> "IntegratedConfig":
        data, by = self.data, self.population.by
        if not (data.counts or data.encounters or data.recoveries or data.productivity):
            raise ValueError("There is nothing to fit. Give data.counts, encounters, recoveries or productivity.")
        if (data.phantoms or self.products or self.by_cohort) and not (data.encounters or data.recoveries):
            raise ValueError("phantoms, products and by_cohort are of marked animals. Give data.encounters.")
        if by in self.population.born:
            raise ValueError(f"population.born: the young start at their mother's {by}. Remove {by} from `born`.")
        if self.population.counted == {}:
            raise ValueError("population.counted: nobody is counted. Give a condition, or remove the key.")
        for factor, level in self.immigration.as_.items() if self.immigration else ():
            if factor != "age":
                self._check_levels("immigration.as", factor, [level])
        for name in (name for name in self.states if name in ("size", "young", "broods", "row")):
            raise ValueError(f"states: {name} means something else in this model. Rename it.")
        self._check_ages()
        return self
