"""Each colony's log size is a random walk with its own drift, seen through counts."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import gammaln

from penguin_ipm.core import densities
from penguin_ipm.core.model import Array, Data, Parameter, Values
from penguin_ipm.kinds.trend.config import TrendConfig
from penguin_ipm.parts.likelihoods.yearly import Series, Yearly
from penguin_ipm.study.data_sets import Simulated

DRIFT_SD = 0.25
FIRST_SD = {"plain": 3.0, "jara": 0.5}
VAGUE = 0.001  # the shape and the rate of JARA's gamma priors on precisions


class ColonyCounts(Yearly):
    """[year, colony]. What is expected is the log size, and the SD of a log count or a negative binomial's extra CV."""

    def __init__(self, config: TrendConfig, counts: pd.DataFrame) -> None:
        series = Series(counts.fillna(1.0).to_numpy(), 1.0 * counts.notna().to_numpy())
        super().__init__("counts", series, [("year", counts.index.to_numpy()), ("colony", list(counts))])
        self.distribution, self.colonies = config.counts.distribution, list(counts)
        self.least = config.counts.minimum_sd if self.distribution == "lognormal" else 0.0

    def expect(self, p: Values, data: Data) -> Any:
        log_size = p["log_size"].reshape(len(self.colonies), -1).T
        return tuple(jnp.broadcast_arrays(log_size, jnp.sqrt(self.least**2 + p.get("count_sd", 1.0) ** 2)))

    def losses(self, expected: Any, series: Any) -> Array:
        (log_size, sd), count = expected, series.value
        if self.distribution == "lognormal":
            return densities.lognormal(count, log_size, sd)
        if self.distribution == "poisson":
            return jnp.exp(log_size) - count * log_size + gammaln(count + 1)
        shape = sd[..., :1, :1] ** -2
        odds = log_size - jnp.log(shape)
        ways = gammaln(count + shape) - gammaln(shape) - gammaln(count + 1)
        return (count + shape) * jnp.logaddexp(0.0, odds) - count * odds - ways

    def noisy(self, rng: np.random.Generator, expected: Any, series: Any) -> np.ndarray:
        log_size, sd = expected
        if self.distribution == "lognormal":
            return np.asarray(rng.lognormal(log_size, sd))
        extra = 1.0 if self.distribution == "poisson" else rng.gamma(sd**-2, sd**2)
        return 1.0 * rng.poisson(np.minimum(np.exp(log_size) * extra, 1e15))

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        return {"counts": Simulated(pd.DataFrame({"year": self.years} | dict(zip(self.colonies, drawn.values.T))))}


def parameters(config: TrendConfig, counts: pd.DataFrame, ahead: int) -> list[Parameter]:
    def spread(name: str, start: float, meaning: str, *, variance: bool = True) -> Parameter:
        return Parameter(name, start, bounds=(0.005, 3), limits=(1e-4, 20), variance=variance, description=meaning)

    def effects(name: str, start: Array, labels: list[str], meaning: str) -> Parameter:
        return Parameter(name, start, labels=labels, random=True, description=meaning)

    years, colonies = list(map(str, counts.index)), list(counts)
    start = np.log(counts.clip(lower=0.1)).interpolate(limit_direction="both").to_numpy().T.ravel()
    found = [
        spread("process_sd", 0.2, "σ: the SD of a colony's own yearly growth"),
        effects("drift", 0.0, colonies, "m: ln of a colony's expected yearly growth"),
        effects("log_size", start, [f"{name}:{year}" for name in colonies for year in years], "ln of a colony's size"),
    ]
    if config.counts.distribution != "poisson":
        found.insert(1, spread("count_sd", 0.1, "τ: the extra SD of a log count", variance=False))
    later = [str(counts.index[-1] + i) for i in range(ahead * (config.assumptions == "plain"))]
    if config.shared_years:
        found.insert(1, spread("year_sd", 0.1, "The SD of the growth that all colonies share"))
        found.append(effects("year_effect", 0.0, years[:-1] + later, "Standardised shared effects"))
    if later:
        labels = [f"{name}:{year}" for name in colonies for year in later]
        found.append(effects("later_noise", 0.0, labels, "Standardised growth after the last count"))
    return found


def expected_growth(p: Values, years: slice) -> Array:
    """[..., colony, year], on the log scale. `p` may have leading axes, and then a scalar has an axis of length one."""
    own = (p["drift"] - p["process_sd"] ** 2 / 2)[..., None]
    if "year_sd" not in p:
        return own
    return own + (p["year_sd"] * p["year_effect"][..., years] - p["year_sd"] ** 2 / 2)[..., None, :]


def terms(config: TrendConfig, counts: ColonyCounts, p: Values, data: Data) -> Values:
    log_size = p["log_size"].reshape(len(counts.colonies), -1)
    growth = expected_growth(p, slice(len(counts.years) - 1))
    noise = [densities.normal(p[name], 0.0, 1.0) for name in ("year_effect", "later_noise") if name in p]
    found = {
        "counts": counts.term(counts.expect(p, data), data),
        "process": jnp.sum(densities.normal(jnp.diff(log_size), growth, p["process_sd"])) + sum(map(jnp.sum, noise)),
        "first_sizes": jnp.sum(densities.normal(log_size[:, 0], data["log_first_count"], FIRST_SD[config.assumptions])),
    }
    is_flat = config.assumptions == "jara"
    return found if is_flat else found | {"drifts": jnp.sum(densities.normal(p["drift"], 0.0, DRIFT_SD))}


def gamma_precisions(p: Values, data: Data) -> Array:
    spreads = [p[name] for name in ("process_sd", "year_sd", "count_sd") if name in p]
    return sum((2 * VAGUE + 1) * jnp.log(sd) + VAGUE / sd**2 for sd in spreads)


def fresh_sizes(rng: np.random.Generator, p: Values, data: Data) -> Values:
    """New walks from the same first sizes and drifts."""
    p = p | {name: rng.normal(size=p[name].shape) for name in ("year_effect", "later_noise") if name in p}
    log_size = p["log_size"].reshape(len(p["drift"]), -1)
    steps = rng.normal(expected_growth(p, slice(log_size.shape[1] - 1)), p["process_sd"], log_size[:, 1:].shape)
    return p | {"log_size": np.cumsum(np.hstack([log_size[:, :1], steps]), axis=1).ravel()}
