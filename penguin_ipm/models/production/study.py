"""Assembles the production study: inputs, parameters, simulation and projection."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Hooks, Model, Parameter, Quantity, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.models.future import Prey, dominant
from penguin_ipm.models.production import model as equations
from penguin_ipm.models.production.model import ProductionConfig
from penguin_ipm.models.production.observations import observations, simulate_half_matrix
from penguin_ipm.models.production.present import chapters
from penguin_ipm.models.schema import apply_settings
from penguin_ipm.models.series import LogSeries
from penguin_ipm.models.study import Simulated, Study, from_key
from penguin_ipm.readers.half_matrix import read_half_matrix
from penguin_ipm.readers.yearly import note_other_years, read_moult_counts

SERIES = ("moult_counts", "juvenile_proportion")


def _read(config: ProductionConfig) -> tuple[np.ndarray, Data]:
    moult = read_moult_counts(config.data.moult_counts, needs_cv=False)
    moult.index += 1
    counted = moult["adults"].dropna().index
    if len(counted) < 3 or np.ptp(counted) > limits.YEARS:
        raise InputError(
            f"{config.data.moult_counts.file} needs at least three counts, within {limits.YEARS} years. Check it."
        )
    years, options = np.arange(counted[0], counted[-1] + 1), config.resightings
    seasons = moult["juvenile_proportion"].set_axis(moult.index - 1)
    note_other_years(seasons, years - 1, config.data.moult_counts)
    data: Data = {
        "moult_counts": LogSeries.of(moult["adults"] / 2, years),
        "juvenile_proportion": LogSeries.of(moult["juvenile_proportion"], years),
    }
    if source := config.data.resightings:
        first, matrix = read_half_matrix(source)
        rows = first + np.arange(len(matrix))
        if rows[0] < years[0] or rows[-1] >= years[-1]:
            raise InputError(
                f"{source.file} runs from {first} to {rows[-1] + 1}, beyond the counts' "
                f"{years[0]}–{years[-1]}. Remove the extra years."
            )
        for year in set(options.exclude) - set(rows[1:]):
            raise InputError(f"resightings.exclude: {year} is not a row after the year of tagging. Remove it.")
        data |= {"matrix": matrix, "tag_years": rows - years[0], "surveyed": np.ones(len(rows))}
        data["used"] = np.triu(np.ones_like(matrix)) * ~np.isin(rows, options.exclude)[:, None]
        data["dispersion"] = np.array(5.0 if isinstance(options.dispersion, str) else options.dispersion)
    return years, data


def _parameters(config: ProductionConfig, years: np.ndarray, data: Data) -> list[Parameter]:
    size, steps = data["moult_counts"].log_value[0] - 1.1, years[:-1].tolist()
    found = [
        Parameter("log_n0", size, bounds=(size - 6, size + 6), limits=(-20, 30), description="ln N₀"),
        Parameter(
            "lambda",
            0.2,
            bounds=(0, 3),
            limits=(-3, 10),
            description="λ: how fast the first year's numbers fall with age",
        ),
        Parameter(
            "success",
            0.5,
            bounds=(0.01, 3),
            limits=(1e-6, 100),
            description="H: typical daughters for each mature female",
        ),
        Parameter(
            "mortality", 0.1, bounds=(0.02, 2), limits=(1e-6, 100), labels=steps, description="M: the mortality rate"
        ),
        Parameter("breeding_residual", 0.0, labels=steps, description="η: the log residual of breeding success"),
    ]
    if "matrix" in data:
        found.append(
            Parameter(
                "resighting",
                0.3,
                bounds=(1e-6, 1 - 1e-6),
                labels=(years[data["tag_years"]] + 1).tolist(),
                description="p: the probability of seeing a tagged bird",
            )
        )
        if config.resightings.likelihood == "poisson":
            least = np.log(data["matrix"][0].sum())
            found.append(
                Parameter(
                    "log_tagged",
                    least + 1,
                    bounds=(least - 1, least + 6),
                    limits=(0, 30),
                    description="ln T: birds tagged",
                )
            )
    return found


class Production:
    """The model's simulation, its reweighting and its projection."""

    def __init__(self, config: ProductionConfig, years: np.ndarray) -> None:
        self.config, self.years = config, years
        self.quantity, self.unit, self.takes_spills = "moulters", "Female moulters", False
        self.prey: Prey | None = None
        self.notes = [
            "Each year takes its mortality and breeding success from one fitted year. There is no density dependence.",
            "Sizes are female moulters, which is half of the adults that a moult count would find.",
        ]
        self._derived = Compiled(partial(equations.derived, config))
        self._dispersion = Compiled(partial(equations.dispersion, config))

    def reweight(self, p: Values, data: Data) -> Data | None:
        found = self._dispersion(p, data)
        if not 0 < found < np.inf:
            raise InputError("resightings.dispersion: the half-matrix is too small to estimate D². Give a number.")
        return None if abs(found / data["dispersion"] - 1) < 1e-7 else data | {"dispersion": found}

    def simulate(self, rng: np.random.Generator, p: Values, data: Data) -> Data:
        fitted, new = self._derived(p, data), dict(data)
        for name, mean, sd in zip(SERIES, ("moulters", SERIES[1]), (self.config.moult_sd, self.config.juvenile_sd)):
            new[name] = data[name]._replace(log_value=rng.normal(np.log(fitted[mean]), sd) * data[name].weight)
        if "matrix" in data:
            survival = fitted["survival"][data["tag_years"]]
            new["matrix"] = simulate_half_matrix(rng, fitted["tagged"], survival, p["resighting"], data["dispersion"])
        return new

    def files(self, rng: np.random.Generator, p: Values, data: Data) -> dict[str, Simulated]:
        new = self.simulate(rng, p, data)
        counts = {
            "year": self.years - 1,
            "adults": 2 * new[SERIES[0]].values,
            SERIES[1]: np.minimum(new[SERIES[1]].values, 1),
        }
        found = {"moult_counts": Simulated(pd.DataFrame(counts), {})}
        if "matrix" in new:
            rows = self.years[data["tag_years"]]
            table = pd.DataFrame(new["matrix"].round(6), columns=(rows + 1).astype(str)).where(
                np.triu(np.ones_like(new["matrix"])) > 0
            )
            found["resightings"] = Simulated(table.convert_dtypes().assign(year=rows)[["year", *table]], {})
        return found

    def peel(self, data: Data, years: int) -> Data:
        kept = self.years <= self.years[-1 - years]
        peeled = data | {name: data[name]._replace(weight=data[name].weight * kept) for name in SERIES}
        if "matrix" in data:
            known = kept[data["tag_years"] + 1]
            peeled |= {"matrix": data["matrix"] * known, "used": data["used"] * known, "surveyed": 1.0 * known}
        return peeled

    def observe(self, data: Data) -> dict[str, pd.Series]:
        found = {name: pd.Series(data[name].values, self.years) for name in SERIES}
        return found | (
            {"resightings": pd.Series(data["matrix"].sum(axis=0), self.years[data["tag_years"]] + 1)}
            if "matrix" in data
            else {}
        )

    def paths(self, draws: Values, prey: np.ndarray, spills: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        def path(p: Values, picks: Array) -> Array:
            rates = (rate[picks] for rate in equations.yearly_rates(p))
            return jnp.sum(equations.run_on(self.config, equations.numbers(self.config, p)[-1], *rates)[:, 2:], axis=1)

        return np.asarray(Compiled(jax.vmap(path))(draws, rng.integers(len(self.years) - 1, size=prey.shape)))

    def growth(self, draws: Values, prey: np.ndarray) -> np.ndarray:
        def matrix(p: Values) -> Array:
            means = [jnp.mean(rate) for rate in equations.yearly_rates(p)]
            return jax.vmap(lambda numbers: equations.next_year(self.config, numbers, *means))(
                jnp.eye(self.config.plus_group + 1)
            )

        return dominant(Compiled(jax.vmap(matrix))(draws))


def build(config: ProductionConfig) -> Study:
    years, data = _read(config)
    own, tags = Production(config, years), years[data["tag_years"]] if "matrix" in data else years[:0]
    quantities = {
        "n0": Quantity(None, "log", "N₀: females of age 0 in the first year"),
        "survival": Quantity(years[:-1].tolist(), "logit", "Survival", looks_ahead=True),
        "breeding_success": Quantity(years[:-1].tolist(), "log", "Daughters for each mature female"),
        "moulters": Quantity(years.tolist(), "log", "Females of age 2 and over"),
        "juvenile_proportion": Quantity(years.tolist(), "logit", "Juveniles among the moulters"),
        "tagged": Quantity(None, "log", "T: birds tagged"),
        "dispersion": Quantity(None, "log", "D², held fixed within each fit"),
        "resighted": Quantity(
            [f"{a}:{b + 1}" for a in tags for b in tags if b >= a],
            "log",
            "Expected resightings, by years last and next seen",
        ),
    }
    estimated = "matrix" in data and isinstance(config.resightings.dispersion, str)
    model = Model(
        apply_settings(_parameters(config, years, data), config.parameters),
        partial(equations.terms, config),
        data,
        derived=partial(equations.derived, config),
        simulate=from_key(own.simulate),
        peel=own.peel,
        years=years.tolist(),
        name="production",
        quantities=quantities,
        hooks=Hooks(
            reweight=own.reweight if estimated else None, observe=own.observe, headline=["survival", "moulters"]
        ),
    )
    overview = [
        f"Moult counts in {data['moult_counts'].weight.sum():.0f} of the years {years[0]}–{years[-1]}, each "
        "the later year of its season."
    ]
    observed, axes = {name: data[name].values for name in SERIES}, {name: [("year", years.tolist())] for name in SERIES}
    if len(tags):
        overview.append(f"Resightings of {data['matrix'][0].sum():,.0f} birds tagged in {tags[0]}, to {tags[-1] + 1}.")
        observed["resightings"], axes["resightings"] = (
            np.where(data["used"], data["matrix"], np.nan),
            [("last_seen", tags.tolist()), ("next_seen", (tags + 1).tolist())],
        )
    return Study(
        model,
        partial(chapters, data, years),
        overview=overview,
        observed=observed,
        axes=axes,
        weighting=(config.resightings.aside("likelihood"), config.moult_sd, config.juvenile_sd, config.breeding_sd),
        likelihood_weights=(config.resightings.aside("likelihood"),),
        observations=partial(observations, config, axes),
        simulate_inputs=own.files,
        future=lambda _: own,
    )
