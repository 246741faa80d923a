"""The population's parameters, and the quantities that are reported of it and of its rates."""

import jax.numpy as jnp
import numpy as np

from penguin_ipm.config.parameters import apply_settings
from penguin_ipm.core.model import Data, Parameter, Quantity, Values
from penguin_ipm.kinds.integrated.config import IntegratedConfig
from penguin_ipm.kinds.integrated.inputs import Inputs
from penguin_ipm.parts.life_cycle.census import Census
from penguin_ipm.parts.likelihoods.census_counts import count_by_series, series_names
from penguin_ipm.parts.marked.rates import RateSet, series_of

WIDEST = 5  # times a site's first count: the most that one stage can start with, unless the config says otherwise


def _by_year(names: list[str], years: np.ndarray) -> list[str]:
    return [f"{name}:{year}".lstrip(":") for name in names for year in years]


def parameters(config: IntegratedConfig, inputs: Inputs) -> list[Parameter]:
    census, has_counts, first_year = inputs.census, inputs.counts is not None, inputs.census.years[0]
    scale = Parameter(
        "count_scale", 1.0, bounds=(1e-6, 100), fixed=True, description="The count for each counted female"
    )
    each = apply_settings([scale], {k: v for k, v in config.parameters.items() if k == scale.name})[0].starts[0]
    sizes = inputs.rough_sizes[census.intervals.start : census.intervals.stop + 1]
    stages_counted = (census.stages.holds * census.counted * census.at_site).sum(axis=(1, 2, 3))
    by_cell = (sizes / each / stages_counted)[:, census.site][:, :, None] + 0 * census.born
    found = [scale] if has_counts else []
    if census.starts_stable:
        start, labels = (sizes[0], census.groups) if census.options.by else (sizes[0, 0], None)
        name, top, meaning = "initial_size", WIDEST * start, f"What a count would find in {first_year}"
    else:
        start, labels = census.first_stages.of(by_cell[0]), census.labels(census.first_stages)
        top = WIDEST * census.first_stages.of(sizes[0, census.site][:, None] / each + 0 * census.born)
        name, meaning = "initial_numbers", f"Females by stage in {first_year}"
    found.append(
        Parameter(
            name, start, bounds=(np.minimum(start / 10, 1.0), top), limits=(1e-3, 1e12), labels=labels,
            fixed=not has_counts, description=meaning,
        )
    )  # fmt: skip
    if census.is_noisy:
        labels = [f"{stage}:{year}" for year in census.years[1:] for stage in census.labels(census.stages)]
        start = np.log(census.stages.of(by_cell[1:])).ravel()
        found.append(Parameter("log_numbers", start, labels=labels, random=True, description="ln of females by stage"))
    return found


def quantities(census: Census) -> dict[str, Quantity]:
    years, sites = census.years, census.groups
    found = {
        "counted": Quantity(_by_year(series_names(census), years), "log", "What a count would find", headline=True),
        "total": Quantity(years.tolist(), "log", "The same, over all sites and counted stages"),
        "growth": Quantity(_by_year(sites, years[:-1]), "log", "Next year's counted population over this year's"),
        "mean_growth": Quantity(sites if any(sites) else None, "log", "The geometric mean of the yearly growth"),
        "numbers": Quantity(
            _by_year(census.labels(census.stages), years), "log", "Females by stage and year", is_minor=True
        ),
        "immigrants": Quantity(_by_year(sites, years[:-1]), "log", "Females expected to join before the next census"),
    }
    absent = ["total"] * (len(series_names(census)) == 1) + ["immigrants"] * (not census.immigration)
    return {name: own for name, own in found.items() if name not in absent}


def derived(census: Census, p: Values, data: Data) -> Values:
    numbers, rates = census.past(p, data)
    sizes = census.sizes(p, numbers).T
    found = {
        "counted": count_by_series(census, p, census.numbers(p, data)).T,
        "total": jnp.sum(sizes, axis=0),
        "growth": sizes[:, 1:] / sizes[:, :-1],
        "mean_growth": (sizes[:, -1] / sizes[:, 0]) ** (1 / (len(census.years) - 1)),
        "numbers": census.stages.of(numbers).T,
    }
    if census.immigration:
        found["immigrants"] = census.by_site(census.life_cycle.immigrants(numbers[:-1], census.vitals(rates))).T
    return {name: found[name] for name in quantities(census)}


class MeanRates:
    """Each rate that varies with time, averaged over the years, with its independent and AR(1) effects at zero."""

    def __init__(self, rates: RateSet) -> None:
        self.rates = rates
        self.series = {name: series_of(own.labels, "time") for name, own in rates.shown.items() if "time" in own.labels}

    def name_of(self, rate: str) -> str:
        """The quantity that stands for a rate over all years."""
        return f"mean_{rate}" if rate in self.series else rate

    @property
    def quantities(self) -> dict[str, Quantity]:
        return {
            f"mean_{name}": Quantity(
                list(series), self.rates[name].scale, f"{self.rates[name].description}, on average"
            )
            for name, series in self.series.items()
        }

    def derived(self, p: Values, data: Data) -> Values:
        found = {}
        for name, series in self.series.items():
            values = self.rates[name].reported(p, data, typical=True)
            found[f"mean_{name}"] = (
                np.array([np.isin(np.arange(len(values)), at) / len(at) for at in series.values()]) @ values
            )
        return found
