"""Totals, and their change over three generations: criteria A2 and A4 of the IUCN Red List."""

from types import ModuleType

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Array, Data, Quantity, Values
from penguin_ipm.kinds.trend.config import TrendConfig
from penguin_ipm.kinds.trend.equations import expected_growth
from penguin_ipm.readers.values import header_key
from penguin_ipm.study.results import Results

CATEGORIES = {"p_cr": "Critically Endangered", "p_en": "Endangered", "p_vu": "Vulnerable", "p_lc": "none of those"}
LEFT = np.array([0.2, 0.5, 0.7])  # at most this share is left in each of the first three
SHARES = {"q025": 0.025, "median": 0.5, "q975": 0.975}


def _regions(config: TrendConfig, colonies: list[str]) -> dict[str, np.ndarray]:
    """Which colonies are in the total and in each region."""
    keys = list(map(header_key, colonies))
    found: dict[str, np.ndarray] = {"all": np.ones(len(colonies))}
    for region, members in config.regions.items():
        if region in ("all", *colonies):
            raise InputError(f"regions: {region} already names a colony or the total. Rename the region.")
        for name in (name for name in members if header_key(name) not in keys):
            raise InputError(f"regions.{region}: no colony that is fitted is '{name}'. {suggest(name, colonies)}")
        found[region] = 1.0 * np.isin(keys, list(map(header_key, members)))
    return found


class RedList:
    """The `units` are the total, the regions and the colonies. A change ends in each of `end_years`."""

    def __init__(self, config: TrendConfig, years: np.ndarray, colonies: list[str]) -> None:
        self.years, self.colonies, self.is_jara = years, colonies, config.assumptions == "jara"
        self.span, regions = int(np.clip(round(3 * config.generation_length), 10, 100)), _regions(config, colonies)
        self.generation = int(np.clip(round(config.generation_length), 1, len(years) - 1))
        ahead = (
            min(round(config.generation_length), self.span - 1) if config.years_ahead is None else config.years_ahead
        )
        if ahead >= self.span:
            raise InputError(f"years_ahead: under A4 the {self.span} years must include some past ones. Lower it.")
        self.regions, self.members = list(regions)[1:], np.array(list(regions.values()))
        self.units, self.end_years = [*regions, *colonies], years[-1] + np.arange(ahead + 1)
        self.ahead, ends = ahead + self.is_jara, self.end_years - years[0]
        wanted = ends - self.span + self.is_jara
        starts, window = np.maximum(wanted, 1 * self.is_jara), np.arange(-1, 2) if self.is_jara else np.zeros(1, int)
        self._starts, self._ends, self._stretch = (
            starts[:, None] + window,
            ends[:, None] + window,
            (ends - wanted) / (ends - starts),
        )
        if self._stretch[0] > 1:
            account.warn(
                f"The counts span {len(years) - 1} years, and three generations {self.span}. The change is "
                "extrapolated to that span at the same yearly rate."
            )

    def _log_sizes(self, p: Values, xp: ModuleType) -> Array:
        """[..., colony, year], with the years ahead."""
        past = p["log_size"].reshape(*p["drift"].shape, -1)
        if self.is_jara:
            growth = (past[..., -1:] - past[..., -1 - self.generation, None]) / self.generation * np.ones(self.ahead)
        elif self.ahead:
            noise = (p["process_sd"] * p["later_noise"]).reshape(*p["drift"].shape, -1)
            growth = expected_growth(p, slice(len(self.years) - 1, None)) + noise
        else:
            return past
        return xp.concatenate([past, past[..., -1:] + xp.cumsum(growth, axis=-1)], axis=-1)

    def _sums(self, sizes: Array, xp: ModuleType) -> Values:
        units, n = xp.concatenate([self.members @ sizes, sizes], axis=-2), len(self.years)
        start, end = (
            xp.median(units[..., at], axis=-1) if self.is_jara else units[..., at[:, 0]]
            for at in (self._starts, self._ends)
        )
        found = {"total": units[..., 0, :n], "remaining": (end / start) ** self._stretch}
        return found | ({"region_total": units[..., 1 : len(self.members), :n]} if self.regions else {})

    def derived(self, p: Values, data: Data) -> Values:
        return self._sums(jnp.exp(self._log_sizes(p, jnp)), jnp)

    def corrected(self, draws: Values) -> Values:
        """JARA's correction: each size is multiplied by exp(−v/2), where v is the posterior variance of its log."""
        log_sizes = self._log_sizes(draws, np)
        sums = self._sums(np.exp(log_sizes - log_sizes.var(axis=(0, 1)) / 2), np)
        return draws | {name: own.reshape(draws[name].shape) for name, own in sums.items()}

    @property
    def quantities(self) -> dict[str, Quantity]:
        by_region = [f"{name}:{year}" for name in self.regions for year in self.years]
        changes = [f"{name}:{year}" for name in self.units for year in self.end_years]
        return {
            "total": Quantity(self.years.tolist(), "log", "All colonies together", headline=True),
            "region_total": Quantity(by_region, "log", "Each region's colonies together"),
            "remaining": Quantity(changes, "log", f"The size in a year over that {self.span} years before"),
        }

    def decline(self, results: Results) -> pd.DataFrame:
        """From the draws, or else from a normal distribution of the log change."""
        if results.draws:
            left = results.draws["remaining"]
            ends, below = np.quantile(left, list(SHARES.values()), axis=0), np.mean(left <= LEFT[:, None, None], axis=1)
        else:
            left, se = results["remaining"][["estimate", "se"]].to_numpy().T
            ends = left * np.exp(ndtri(list(SHARES.values()))[:, None] * se / left)
            below = ndtr(np.log(LEFT[:, None] / left) / (se / left))
        index = pd.MultiIndex.from_product([self.units, self.end_years], names=["region", "end_year"])
        columns = dict(zip(SHARES, 100 * (ends - 1))) | dict(
            zip(CATEGORIES, np.diff(below, axis=0, prepend=0, append=1))
        )
        return pd.DataFrame(columns, index).reset_index()
