"""The production model: two series of counts, and a half-matrix if there is one."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.config.parameters import apply_settings
from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Model, Parameter, Quantity, Values
from penguin_ipm.inference.aids import Reweighting
from penguin_ipm.kinds.production import equations
from penguin_ipm.kinds.production.config import ProductionConfig
from penguin_ipm.kinds.production.findings import findings
from penguin_ipm.parts.life_cycle.dynamics import Vitals
from penguin_ipm.parts.life_cycle.future import Future, Projection
from penguin_ipm.parts.life_cycle.levers import by_age
from penguin_ipm.parts.likelihoods.counts import ColonyCounts, LogSeries
from penguin_ipm.parts.likelihoods.half_matrix import HalfMatrix
from penguin_ipm.readers.yearly import note_other_years, read_moult_counts
from penguin_ipm.study.data_sets import DataSets
from penguin_ipm.study.study import Evidence, Study


def _read(config: ProductionConfig) -> tuple[np.ndarray, Data]:
    moult = read_moult_counts(config.data.moult_counts, needs_cv=False)
    moult.index += 1
    counted = moult["adults"].dropna().index
    if len(counted) < 3 or np.ptp(counted) > limits.YEARS:
        raise InputError(
            f"{config.data.moult_counts.file} needs at least three counts, within {limits.YEARS} years. Check it."
        )
    years = np.arange(counted[0], counted[-1] + 1)
    seasons = moult["juvenile_proportion"].set_axis(moult.index - 1)
    note_other_years(seasons, years - 1, config.data.moult_counts)
    return years, {
        "moult_counts": LogSeries.of(moult["adults"] / 2, years),
        "juvenile_proportion": LogSeries.of(moult["juvenile_proportion"], years),
    }


def _parameters(config: ProductionConfig, years: np.ndarray, data: Data, tags: HalfMatrix | None) -> list[Parameter]:
    def wider(name: str, start: float, bounds: tuple[float, float], meaning: str, **options: Any) -> Parameter:
        """A config may widen these bounds, by default to nearly any positive rate."""
        options.setdefault("limits", (1e-6, 100))
        return Parameter(name, start, bounds=bounds, description=meaning, **options)

    size, steps = data["moult_counts"].log_value[0] - 1.1, years[:-1].tolist()
    found = [
        wider("log_n0", size, (size - 6, size + 6), "ln N₀", limits=(-20, 30)),
        wider("lambda", 0.2, (0, 3), "λ: how fast the first year's numbers fall with age", limits=(-3, 10)),
        wider("success", 0.5, (0.01, 3), "H: typical daughters for each mature female"),
        wider("mortality", 0.1, (0.02, 2), "M: the mortality rate", labels=steps),
        Parameter("breeding_residual", 0.0, labels=steps, description="η: the log residual of breeding success"),
    ]
    if tags:
        meaning, seen_in = "p: the probability of seeing a tagged bird", (tags.rows + 1).tolist()
        found.append(Parameter("resighting", 0.3, bounds=(1e-6, 1 - 1e-6), labels=seen_in, description=meaning))
    if tags and config.resightings.likelihood == "poisson":
        least = np.log(data["matrix"][0].sum())
        found.append(wider("log_tagged", least + 1, (least - 1, least + 6), "ln T: birds tagged", limits=(0, 30)))
    return found


def _quantities(years: list[int], rows: Sequence[int]) -> dict[str, Quantity]:
    cells = [f"{last}:{following + 1}" for last in rows for following in rows if following >= last]
    return {
        "n0": Quantity(None, "log", "N₀: females of age 0 in the first year"),
        "survival": Quantity(years[:-1], "logit", "Survival", looks_ahead=True, headline=True),
        "breeding_success": Quantity(years[:-1], "log", "Daughters for each mature female"),
        "moulters": Quantity(years, "log", "Females of age 2 and over", headline=True),
        "juvenile_proportion": Quantity(years, "logit", "Juveniles among the moulters"),
        "tagged": Quantity(None, "log", "T: birds tagged"),
        "dispersion": Quantity(None, "log", "D², held fixed within each fit"),
        "resighted": Quantity(cells, "log", "Expected resightings, by years last and next seen", is_minor=True),
    }


class ProductionFuture(Future):
    def __init__(self, config: ProductionConfig, model: Model, years: np.ndarray, estimates: pd.DataFrame) -> None:
        super().__init__(equations.life_cycle(config), model, "moulters", "Female moulters", years)
        self.config, ages = config, np.arange(config.plus_group + 1)
        self.levers = {
            "survival": by_age(ages, ages >= 0, is_probability=True),
            "fecundity": by_age(ages, self.cycle.breeders > 0, is_probability=False),
        }
        self.stages, self.variables = ages >= 0, self.levers["survival"].variables
        self.notes = [
            "Each year takes its mortality and breeding success from one fitted year. There is no density dependence.",
            "Sizes are female moulters, which is half of the adults that a moult count would find.",
        ]

    def past(self, p: Values, data: Data) -> tuple[Array, Values]:
        years = equations.vitals(p)._asdict()
        return equations.numbers(self.config, p), {name: years[name][:, None] * self.stages for name in self.levers}

    def vitals(self, p: Values, year: Values) -> Vitals:
        return Vitals(year["survival"], year["fecundity"])

    def size(self, p: Values, numbers: Array, vitals: Vitals) -> Array:
        return equations.moulters(numbers[None])[0]


def build(config: ProductionConfig) -> Study:
    (years, data), options = _read(config), config.resightings
    counts = [ColonyCounts(name, data, years, partial(equations.predictions, config)) for name in data]
    for own in counts:
        own.columns["year"] = years - 1  # in a file, a season goes by its earlier year
    tags = HalfMatrix(config.data.resightings, options, years) if config.data.resightings else None
    data_sets = DataSets([*counts, *filter(None, [tags])], years.tolist())
    model = Model(
        apply_settings(_parameters(config, years, data_sets.data, tags), config.parameters),
        partial(equations.terms, config, tags),
        data_sets.data,
        derived=partial(equations.derived, config, tags),
        years=years.tolist(),
        name="production",
        quantities=_quantities(years.tolist(), tags.rows.tolist() if tags else []),
        aids=[Reweighting(tags.reweight)] if tags and isinstance(options.dispersion, str) else [],
    )
    overview = [
        f"Moult counts in {data['moult_counts'].weight.sum():.0f} of the years {years[0]}–{years[-1]}, each "
        "the later year of its season."
    ]
    if tags:
        seen = tags.data["matrix"][0].sum()
        overview.append(f"Resightings of {seen:,.0f} birds tagged in {tags.rows[0]}, to {tags.rows[-1] + 1}.")
    weights = (options.aside("likelihood"), config.moult_sd, config.juvenile_sd, config.breeding_sd)
    return Study(
        model,
        Evidence(overview, [], data_sets.observed, weights, weights[:1]),
        partial(findings, counts, tags),
        [data_sets, Projection(partial(ProductionFuture, config, model, years))],
    )
