"""The colony model's parameters (the paper's Table 9) and the labels of its derived quantities."""

import numpy as np

from penguin_ipm.core.model import Parameter, Quantity
from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.kinds.colony.equations import PREY_LEVELS
from penguin_ipm.kinds.colony.inputs import ColonyInputs

TINY = 1e-6  # keeps a bound off a point where the model is singular
UNIT = (TINY, 1 - TINY)


def _rate(name: str, start: float, description: str, low: float = TINY, high: float = 1.0) -> Parameter:
    return Parameter(name, start, bounds=(low, high), limits=(low, 100.0), description=description)


def _curve(config: ColonyConfig) -> list[Parameter]:
    alpha = _rate("alpha", 0.15, "α: mortality above the minimum when prey is plentiful")
    floor = config.mortality.power_floor if config.curve == "inverse_power" else 0.0
    return {
        "logistic": [
            alpha,
            _rate("beta", 0.5, "β: mortality above the minimum when prey is scarce"),
            _rate("gamma", 0.2, "γ: the relative prey biomass at which the curve is half way", low=0.0),
            _rate("delta", 0.1, "δ: the width of the curve's rise"),
        ],
        "inverse_power": [
            _rate(
                "u",
                floor + 0.1,
                "U: mortality above the minimum at the highest prey biomass",
                low=floor + TINY,
            ),
            _rate("v", 0.3, "V: extra mortality at a tenth of that biomass", low=0.0),
            _rate("power", 2.0, "n: the power of the curve", low=0.1, high=10.0),
        ],
        "hockey_stick": [
            alpha,
            _rate("beta", 0.5, "β: extra mortality with no prey", low=0.0),
            _rate("threshold", 0.3, "B*: the relative prey biomass below which mortality rises", low=0.001),
        ],
        "constant": [_rate("alpha", 0.2, "α: typical mortality above the minimum")],
        "custom": [],
    }[config.curve]


def _population(config: ColonyConfig, inputs: ColonyInputs) -> list[Parameter]:
    data, decline = inputs.data, 0.2
    name, youngest = ("moult_counts", 2) if "moult_counts" in data else ("nest_counts", config.ages.first_breeding)
    # Start with a colony of about the size of the first count.
    log_n0 = data[name].log_value[data[name].weight > 0][0] + decline * youngest + np.log(-np.expm1(-decline)) + 0.3
    found = [
        Parameter(
            "log_n0", log_n0, bounds=(min(1, log_n0 - 2), max(10, log_n0 + 2)), limits=(-20, 30),
            description="ln N₀: the scale of the first year's numbers",
        ),
        _rate("lambda", decline, "λ: how fast the first year's numbers fall with age", high=3.0),
        Parameter("eta", 0.5, bounds=UNIT, description="η: mean breeding success, as a share of its maximum"),
    ]  # fmt: skip
    if "breeding_prey" in data:
        slope = "Change in logit mean breeding success per unit of relative prey"
        found.append(Parameter("breeding_slope", 0.0, bounds=(-10, 10), limits=(-100, 100), description=slope))
    if "moult_counts" in data:
        found.append(_rate("sigma_add", 0.05, "σ_add: further error in the moult counts", low=0.0))
    if "nest_counts" in data:
        found.append(
            Parameter(
                "breeding_proportion", 0.8 if "moult_counts" in data else 1.0, bounds=(TINY, 1), limits=(TINY, 100),
                fixed="moult_counts" not in data, description="Nests counted for each mature female",
            )
        )  # fmt: skip
    if config.immigration.groups:
        found.append(
            Parameter(
                "log_immigration", np.clip(log_n0 - 1, -3, 9), bounds=(-4, 10), limits=(-20, 30),
                labels=config.immigration.groups, description="ln I: female immigrants a year",
            )
        )  # fmt: skip
    success = "h: breeding success, as a share of its maximum"
    return [
        *found,
        Parameter("breeding", 0.5, bounds=(0.001, 0.999), labels=inputs.years[:-1].tolist(), description=success),
    ]


def _tags(config: ColonyConfig, inputs: ColonyInputs) -> list[Parameter]:
    if inputs.encounters is None:
        return []
    surveyed = inputs.data["surveyed"] > 0
    found = [
        Parameter(
            "resighting", 0.4 * surveyed, bounds=UNIT, fixed=~surveyed, labels=inputs.encounters.labels[1:],
            description="Probability that a living marked bird is seen",
        )
    ]  # fmt: skip
    if config.tags.transients:
        found.append(
            Parameter(
                "transient", 0.3, bounds=(0, 5), limits=(0, 100), labels=config.tags.transients,
                description="t: extra apparent mortality in the year after marking",
            )
        )  # fmt: skip
    return found


def parameters(config: ColonyConfig, inputs: ColonyInputs) -> list[Parameter]:
    return [
        Parameter(
            "sigma_tilde", 0.1, bounds=(0.001, 0.5), limits=(1e-4, 10), variance=True,
            description="σ̃: the spread of mortality about the prey curve",
        ),
        *_curve(config),
        *config._extension.parameters,
        *(_population(config, inputs) if config.has_counts else []),
        *_tags(config, inputs),
        Parameter(
            "mortality_effect", 0.0, bounds=(-4.5, 4.5), limits=(-100, 100), labels=inputs.years.tolist(),
            random=True, description="X: the year's log departure from the prey curve",
        ),
    ]  # fmt: skip


def quantities(config: ColonyConfig, inputs: ColonyInputs) -> dict[str, Quantity]:
    years = inputs.years.tolist()
    by_age = [f"{year}:{age}" for year in years for age in range(1, config.ages.aside("plus_group") + 1)]
    has_moult = "moult_counts" in inputs.data
    return {
        "survival": Quantity(years, "logit", "Adult survival, oil deaths included", not has_moult, headline=True),
        "mortality": Quantity(years, "log", "Natural mortality rate"),
        "moulters": Quantity(years, "log", "Adult females that a moult count would see", headline=has_moult),
        "numbers": Quantity(by_age, "log", "Females on 1 January, by year and age"),
        "juvenile_proportion": Quantity(years, "log", "Juveniles among the moulters"),
        "nests": Quantity(years, "log", "Nests that a count would find", headline=config.has_counts and not has_moult),
        "breeding_success": Quantity(years[:-1], "log", "Chicks for each mature female"),
        "mean_breeding_success": Quantity(years[:-1], "log", "Expected chicks for each mature female"),
        "immigrants": Quantity(config.immigration.aside("groups"), "identity", "Female immigrants a year"),
        "resighted": Quantity(
            inputs.encounters.labels[1:] if inputs.encounters else [],
            "log",
            "Expected resightings",
            is_minor=True,
        ),
        "mortality_on_curve": Quantity(years, "log", "Mortality that the year's prey predicts"),
        "mortality_effect": Quantity(years, "identity", "X: the year's log departure from the prey curve"),
        "mortality_effect_sd": Quantity(years, "log", "σ_y: the standard deviation of the year's effect"),
        "mortality_by_prey": Quantity([f"{b:g}" for b in PREY_LEVELS], "log", "The prey curve, by relative biomass"),
    }
