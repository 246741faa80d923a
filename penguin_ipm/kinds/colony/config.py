"""The colony model's config. The defaults are the paper's constants."""

from typing import Annotated, ClassVar, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PrivateAttr, model_validator

from penguin_ipm.config.python_code import Code
from penguin_ipm.config.shared import Config, Inference
from penguin_ipm.config.years import YearGroups
from penguin_ipm.core import limits
from penguin_ipm.core.schema import Section
from penguin_ipm.kinds.colony.extension import Extension
from penguin_ipm.parts.marked.overdispersion import CHat
from penguin_ipm.readers.encounters import EncounterSource
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.yearly import MoultSource, SeriesSource

_FalseIsOff = BeforeValidator(lambda value: "off" if value is False else value)  # as YAML 1.1 tools write it
_PAPER = "under `formulation: paper`"
_COUNTS = "with counts of the colony"


class ColonyData(Section):
    """The inputs. Any may be left out, so long as counts or encounters remain."""

    moult_counts: MoultSource | None = None
    """Moulting adults of both sexes, and the juvenile proportion, by season."""
    nest_counts: SeriesSource | None = None
    """Breeding pairs by year."""
    encounters: EncounterSource | None = None
    """Resightings of birds marked as adults."""
    prey: SeriesSource | None = None
    """The prey biomass that mortality depends on, for every year of the model."""
    breeding_prey: SeriesSource | None = None
    """A prey biomass that mean breeding success depends on."""
    oil_spills: Source | None = None
    """`year`, `month`, `females_killed` and `chicks_killed_proportion`."""

    needs: ClassVar[dict[str, str]] = {
        "prey": "with a curve other than `constant`",
        "breeding_prey": _COUNTS,
        "oil_spills": _COUNTS,
    }


class Ages(Section):
    """The age structure."""

    plus_group: int = Field(default=5, ge=2, le=limits.AGES)
    """A: birds of this age and over are pooled."""
    first_breeding: int = Field(default=4, ge=1)
    """a*: the age from which females breed."""

    needs: ClassVar[dict[str, str]] = dict.fromkeys(("plus_group", "first_breeding"), _COUNTS)


class Mortality(Section):
    """Natural mortality and its dependence on prey."""

    curve: Literal["logistic", "inverse_power", "hockey_stick", "constant"] | None = None
    """The prey curve f. By default logistic, or constant if there is no prey series."""
    minimum: float = Field(default=0.04, ge=0, le=1)
    """M_min, the lowest possible rate."""
    effect_sd: Literal["printed", "exact"] = "printed"
    """The form of σ_y: the paper's, or the one that gives every year's mortality the standard deviation σ̃."""
    balance: Annotated[Literal["printed", "normalised", "off"], _FalseIsOff] = "printed"
    """The penalty that makes mortality's residuals sum to zero."""
    balance_weight: PositiveFloat = 1e5
    """The weight of that penalty."""
    delta_prior: tuple[float, PositiveFloat] | None = (0.02, 0.005)
    """The location and scale of the prior that keeps the logistic curve from being a step; null for none."""
    power_floor: float = Field(default=0.02, ge=0, le=0.5)
    """The floor of the inverse power curve."""

    needs: ClassVar[dict[str, str]] = {
        "curve": "if `python` gives no prey curve",
        "effect_sd": _PAPER,
        "balance": _PAPER,
        "balance_weight": f"{_PAPER}, with the balance on",
        "delta_prior": "to the logistic curve",
        "power_floor": "to the inverse_power curve",
    }


class Breeding(Section):
    """Breeding success."""

    maximum: PositiveFloat = 1.8
    """H_max: the most chicks a female can raise in a year."""
    sd: float = Field(default=0.1, gt=0, lt=0.28)
    """σ_H: the standard deviation of success as a share of that maximum."""
    chick_months: float = Field(default=4, ge=0, le=12)
    """The months of adult mortality that chicks also bear."""
    balance: Annotated[Literal["printed", "off"], _FalseIsOff] = "printed"
    """The penalty that makes breeding residuals sum to zero."""
    balance_weight: PositiveFloat = 1e5
    """The weight of that penalty."""

    needs: ClassVar[dict[str, str]] = dict.fromkeys(("maximum", "sd", "chick_months"), _COUNTS) | {
        "balance": f"{_PAPER}, {_COUNTS}",
        "balance_weight": f"{_PAPER}, {_COUNTS} and the balance on",
    }


class Immigration(Section):
    """Immigrants, who are present on 1 January of their year."""

    age: int = Field(default=3, ge=1)
    """Their age."""
    groups: YearGroups = []
    """Years that share one yearly number: `[1989-1990, 1991-1993]`. Other years have none."""

    needs: ClassVar[dict[str, str]] = {"age": "with `groups`, and counts of the colony", "groups": _COUNTS}


class Counts(Section):
    """How counts see the colony."""

    moult_visibility: PositiveFloat = 0.9
    """q_M: the share of moulters that a count can see."""
    moult_month: float = Field(default=11, ge=0, le=12)
    """Months from 1 January to the peak of the moult."""
    moult_extra_sd: float = Field(default=0.05, ge=0)
    """The least error of a moult count beyond its CV."""
    juvenile_detection: PositiveFloat = 1.0
    """p_J: how visible juveniles are, relative to adults."""
    juvenile_sd: PositiveFloat = 0.1
    """σ_J: the standard deviation of the log juvenile proportion."""
    nest_sd: PositiveFloat = 0.2
    """The standard deviation of the log nest count."""

    needs: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("moult_visibility", "moult_month"), _COUNTS),
        **dict.fromkeys(("juvenile_detection", "juvenile_sd"), "with juveniles in data.moult_counts"),
        "moult_extra_sd": "with data.moult_counts",
        "nest_sd": "with data.nest_counts",
    }


class Tags(Section):
    """How the encounters enter."""

    c_hat: CHat = 1.0
    """ĉ, which divides the tag likelihood: a number, `gof` for that of all tests, or `gof_without_3sr`."""
    transients: YearGroups = []
    """Marking years that share one transient rate: `[[1989, 1995-1999], 1990]`. Other years have none."""

    needs: ClassVar[dict[str, str]] = dict.fromkeys(("c_hat", "transients"), "with data.encounters")


class ColonyInference(Inference):
    """How the model is fitted."""

    target_accept: float = Field(default=0.99, gt=0.5, lt=1)
    """As for other models, but higher, because the paper's posterior is sharply bent. If `calibrated`, 0.9."""
    warmup: int = Field(default=600, ge=20, le=100_000)
    """Tuning iterations a chain. If `calibrated`, 400."""
    draws: int = Field(default=1500, ge=20, le=100_000)
    """Draws kept a chain. If `calibrated`, 1,000 with `max_draws` 4,000; else 4,000 with `variances: sample`."""


class ColonyConfig(Config):
    """An age-structured colony, fitted to counts and resightings."""

    formulation: Literal["paper", "calibrated"] = "paper"
    """The paper's penalties and uniform priors, or the year effects and priors whose intervals held in simulation."""
    data: ColonyData
    years: tuple[int, int] | None = None
    """The first and last year. By default the span of the counts."""
    ages: Ages = Ages()
    mortality: Mortality = Mortality()
    breeding: Breeding = Breeding()
    immigration: Immigration = Immigration()
    counts: Counts = Counts()
    tags: Tags = Tags()
    inference: ColonyInference = ColonyInference()
    python: Code | None = None
    """A function that returns your own `parameters`, `prey_curve` or `terms`, in a dictionary."""
    _extension: Extension = PrivateAttr(default=Extension())

    @property
    def curve(self) -> str:
        if self._extension.prey_curve:
            return "custom"
        return self.mortality.curve or ("logistic" if self.data.aside("prey") else "constant")

    @property
    def calibrated(self) -> bool:
        return self.formulation == "calibrated"

    @property
    def restricted(self) -> bool:
        return self.calibrated if self.inference.restricted is None else self.inference.restricted

    @property
    def balances(self) -> tuple[str, str]:
        """The forms of the penalties on mortality and on breeding."""
        if self.calibrated:
            return "off", "off"
        return self.mortality.balance, self.breeding.balance if self.has_counts else self.breeding.aside("balance")

    @property
    def has_counts(self) -> bool:
        return bool(self.data.moult_counts or self.data.nest_counts)

    @model_validator(mode="after")
    def _sampler_defaults(self) -> "ColonyConfig":
        options = self.inference
        defaults: dict[str, float] = {}
        if self.calibrated:
            defaults = {"target_accept": 0.9, "warmup": 400, "draws": 1000}
            defaults |= {} if "draws" in options.model_fields_set else {"max_draws": 4000}
        elif options.variances == "sample":
            defaults = {"draws": 4000}
        self.inference = options.with_defaults(defaults)
        return self

    @model_validator(mode="after")
    def _consistent(self) -> "ColonyConfig":
        if not (self.has_counts or self.data.encounters):
            raise ValueError("There is nothing to fit. Give data.moult_counts, data.nest_counts or data.encounters.")
        if self.curve != "constant" and not self.data.prey:
            raise ValueError(f"The {self.curve} curve needs data.prey. Add it, or set mortality.curve to constant.")
        if self.ages.first_breeding > self.ages.plus_group:
            raise ValueError("ages.first_breeding is above ages.plus_group. Raise the plus group.")
        if self.immigration.groups and self.immigration.age > self.ages.plus_group:
            raise ValueError("immigration.age is above ages.plus_group. Lower it, or raise the plus group.")
        return self
