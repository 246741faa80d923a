"""A model's rates taken together: parameters, priors, and the quantities derived from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Array, Data, Parameter, Quantity, Values
from penguin_ipm.parts.marked.config import MarkedConfig
from penguin_ipm.parts.marked.grid import Grid
from penguin_ipm.parts.marked.pools import Pools
from penguin_ipm.parts.rates.forecasting import carried_forward
from penguin_ipm.parts.rates.random_effects import Family
from penguin_ipm.parts.rates.rate import Rate, label_of
from penguin_ipm.readers.yearly import Covariates
from penguin_ipm.study.abilities import Prior

HEADLINE = ("survival", "resighting")


class Product(NamedTuple):
    """Products of reported rates: for each factor, the rate's name and its position for each label."""

    description: str
    labels: pd.DataFrame
    factors: list[tuple[str, np.ndarray]]


class Pairing(NamedTuple):
    """The positions of one series of a rate, and a covariate in the same years."""

    rate: str
    covariate: str
    label: str
    at: np.ndarray
    values: np.ndarray


def labels_of(frame: pd.DataFrame) -> list[str]:
    return [label_of(dict(zip(frame, row))) for row in frame.to_numpy()]


def series_of(labels: pd.DataFrame, along: str) -> dict[str, np.ndarray]:
    """The positions of the rows that agree in all but one variable."""
    names = pd.Series(labels_of(labels.drop(columns=along)))
    return {str(name): rows.index.to_numpy() for name, rows in names.groupby(names, sort=False)}


def product(description: str, parts: Sequence[tuple[str, pd.DataFrame]]) -> Product:
    """Multiply the rows of several rates that agree in the variables that they share."""
    joined = pd.DataFrame({"": [0]})
    for i, (_, labels) in enumerate(parts):
        joined = joined.merge(labels.assign(**{"": 0, f" {i}": labels.index}))
    factors = [(name, joined.pop(f" {i}").to_numpy()) for i, (name, _) in enumerate(parts)]
    return Product(description, joined.drop(columns=""), factors)


class RateSet:
    def __init__(self, rates: Sequence[Rate], grid: Grid, config: MarkedConfig) -> None:
        self.grid = grid
        self.by_name = {rate.name: rate for rate in rates}
        self.shown = {rate.name: rate for rate in rates if len(rate.rows.shown)}
        self.parameters: list[Parameter] = [p for rate in rates for p in rate.parameters]
        self.families = [family for rate in rates for family in rate.families]
        effects = [effect for rate in rates for effect in rate.effects if effect.term.shared]
        for name in dict.fromkeys(effect.term.shared for effect in effects):
            self.families.append(Family([effect for effect in effects if effect.term.shared == name]))
            self.parameters += self.families[-1].parameters
        self.designs = {rate.name: rate.design for rate in rates}
        self.products: dict[str, Product] = {}
        self.pairings = [
            pairing
            for wanted in config.correlations
            for pairing in self._pair(wanted.rate, wanted.covariate, wanted.years, grid.annual)
        ]
        self._own_priors = {name for name, setting in config.parameters.items() if setting.prior}
        for rate in (rate for rate in rates if rate.config.prior):
            if f"{rate.name}_coef" in self._own_priors:
                account.warn(
                    f"{rate.name}: its `prior` changes nothing, since parameters.{rate.name}_coef.prior takes its "
                    "place. Keep one."
                )
            elif config.inference.method != "nuts" and not config.restricted:
                account.warn(
                    f"{rate.name}: its `prior` changes nothing in this fit, since the method {config.inference.method} "
                    f"maximises the likelihood. Use nuts, or give parameters.{rate.name}_coef a prior."
                )

    def __getitem__(self, name: str) -> Rate:
        return self.by_name[name]

    def at(self, p: Values, data: Data, index: Mapping[str, Array]) -> Callable[[str], Array]:
        """Gives each rate, by name, in its rows of `index`. One that is not there is 0."""
        return lambda name: self[name].table(p, data)[index[name]] if name in index else np.zeros(1)

    def _pair(self, name: str, covariate: str, span: tuple[int, int] | None, annual: Covariates) -> list[Pairing]:
        yearly = [rate.name for rate in self.shown.values() if "time" in rate.labels]
        if name not in yearly:
            raise InputError(f"correlations: '{name}' is not a rate that varies with time. {suggest(name, yearly)}")
        if covariate not in annual:
            raise InputError(f"correlations: data.covariates has no column '{covariate}'. {suggest(covariate, annual)}")
        labels, found = self[name].labels, []
        years = np.floor(labels["time"].to_numpy(dtype=float))
        values = annual.series(covariate).reindex(years).to_numpy(dtype=float)
        usable = ~np.isnan(values) & (span is None or (years >= span[0]) & (years <= span[1]))
        for series, rows in series_of(labels, "time").items():
            if len(at := rows[usable[rows]]) > 2 and np.ptp(values[at]) > 0:
                found.append(
                    Pairing(name, covariate, ":".join(filter(None, [name, series, covariate])), at, values[at])
                )
        if not found:
            raise InputError(f"correlations: {name} and {covariate} share fewer than three years. Check `years`.")
        return found

    def add(self, name: str, made: Product) -> None:
        if len(made.labels):
            self.products[name] = made

    @property
    def labels(self) -> dict[str, pd.DataFrame]:
        return {name: own.labels for name, own in (self.shown | self.products).items()}

    @property
    def quantities(self) -> dict[str, Quantity]:
        first = f"{self.grid.times[0]:g}"
        found = {
            name: replace(rate.quantity, looks_ahead=rate.lookup("time").levels[0] == first, headline=name in HEADLINE)
            for name, rate in self.shown.items()
        }
        found |= {
            name: Quantity(labels_of(own.labels), "logit", own.description) for name, own in self.products.items()
        }
        found |= {name: own for family in self.families for name, own in family.quantities.items()}
        meaning = "The correlation over years of a rate with a covariate"
        return found | {"correlation": Quantity([pairing.label for pairing in self.pairings], "correlation", meaning)}

    def derived(self, p: Values, data: Data) -> Values:
        found = {name: rate.reported(p, data) for name, rate in self.shown.items()}
        for name, own in self.products.items():
            found[name] = jnp.prod(jnp.stack([found[rate][at] for rate, at in own.factors]), axis=0)
        if self.pairings:
            found["correlation"] = jnp.stack(
                [jnp.corrcoef(found[pair.rate][pair.at], pair.values)[0, 1] for pair in self.pairings]
            )
        return found | {name: value for family in self.families for name, value in family.derived(p).items()}

    def terms(self, p: Values) -> Values:
        return {"random_effects": sum(family.energy(p) for family in self.families)} if self.families else {}

    def sampling_prior(self, p: Values, data: Data) -> Array:
        """A prior under `parameters` takes the place of the rate's own."""
        rates = [rate for rate in self.by_name.values() if f"{rate.name}_coef" not in self._own_priors]
        return sum(rate.sampling_prior(p, data) for rate in rates) + sum(own.sampling_prior(p) for own in self.families)

    @property
    def priors(self) -> dict[str, Prior | None]:
        """Each rate's prior as it was given, unless one under `parameters` has taken its place."""
        plain = [name for name in self.shown if f"{name}_coef" not in self._own_priors]
        return {name: self[name].prior_of_reported for name in plain}

    def draw_effects(self, rng: np.random.Generator, p: Values, data: Data) -> Values:
        return p | {name: value for family in self.families for name, value in family.draw(rng, p).items()}

    def carry_forward(self, data: Data, lost: Values) -> Data:
        """Data in which each rate that changes along a `lost` direction takes its latest determined value."""
        designs = {
            name: data["rates"][name]._replace(matrix=carried_forward(rate, lost[f"{name}_coef"]))
            for name, rate in self.by_name.items()
            if f"{name}_coef" in lost
        }
        return data | {"rates": data["rates"] | designs}

    @property
    def notes(self) -> list[str]:
        return [note for rate in self.by_name.values() for note in rate.notes]

    @property
    def warnings(self) -> list[str]:
        sets: Mapping[str, set[str]] = {name: set(rate.formula.variables) for name, rate in self.by_name.items()}
        return [
            f"{name} depends on cohort, year and age together. Any two of those fix the third, so a steady trend "
            "cannot be given to one of them: cohort and year effects are confounded. Trust the rates, not the effects."
            for name, used in sets.items()
            if "cohort" in used
            and used & {"time", "year"}
            and (used & {"age", "since_marking"} or self[name].redundant)
        ]


class Rates(RateSet):
    """The rates of one set of marked animals, so that each value is that of animals that can be named."""

    def __init__(self, rates: Sequence[Rate], pools: Pools, config: MarkedConfig) -> None:
        super().__init__(rates, pools, config)
        self.pools = pools
        self._add_last_product(pools)

    def _add_last_product(self, pools: Pools) -> None:
        """Where both vary freely with time, only the product of the last survival and resighting is known."""
        labels = pools.encounters.labels
        rates = [self.shown.get(name) for name in ("survival", "resighting")]
        if (
            rates[0]
            and rates[1]
            and all("time" in rate.formula.variables and "time" not in rate.formula.random for rate in rates if rate)
        ):
            parts = [
                (rate.name, rate.labels.query("time == @at").drop(columns="time"))
                for rate, at in zip(rates, labels[-2:])
                if rate
            ]
            if all(set(frame) <= set(pools.own) | {"cohort", "new"} for _, frame in parts):
                self.add(
                    "last_survival_times_resighting",
                    product(f"Survival from {labels[-2]} times resighting in {labels[-1]}", parts),
                )
