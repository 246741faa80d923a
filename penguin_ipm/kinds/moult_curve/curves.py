"""Counts of moulting birds, with a curve for each plumage and season."""

from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import kl_div

from penguin_ipm.config.parameters import apply_settings
from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Parameter, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.laplace import dense as laplace
from penguin_ipm.inference.optimise.newton import Limits, minimise
from penguin_ipm.kinds.moult_curve.config import MoultCurveConfig
from penguin_ipm.parts.likelihoods import moult
from penguin_ipm.readers.beach_counts import read_beach_counts
from penguin_ipm.study.data_sets import DataSet, Observations, Simulated, labels_at
from penguin_ipm.study.study import Labelled

# Name, bounds and meaning, in the order that `likelihoods.moult` takes them.
CURVE = [
    ("log_n1", (-5.0, 20.0), "ln bird-days under the earlier peak"),
    ("peak1", (0.0, 366.0), "Days from the season's start to that peak"),
    ("sd1", (5.0, 150.0), "Its spread, in days"),
    ("log_n2", (-5.0, 20.0), "ln bird-days under the later peak"),
    ("gap", (0.0, 300.0), "Days between the peaks"),
    ("sd2", (5.0, 150.0), "The later peak's spread, in days"),
]
# Starts: where a broad second peak lies from the highest count, its spread, and its share of the birds.
SHAPES = [(shift, sd, share) for shift, (sd, share) in product((-50, -10, 10, 40, 90), ((65, 0.25), (35, 0.5)))]


class MoultCurves(DataSet):
    """Arrays are [curve, count], padded to the season with most counts. Curves run by plumage, then by season."""

    name = "moulting"

    def __init__(self, config: MoultCurveConfig) -> None:
        self.config, self.table = config, read_beach_counts(config.data.counts)
        table, month = self.table, config.season_start - 1
        season = (table["date"].dt.year - (table["date"].dt.month <= month)).to_numpy()
        self.plumages, self.years = list(table.columns[2:]), np.unique(season)
        if np.ptp(season) > limits.YEARS or np.bincount(season - season.min()).max() > 366 * 2:
            raise InputError(
                f"{config.data.counts.file} spans {season.min()} to {season.max()}. Look for a mistyped or "
                "repeated date."
            )
        self.opening, closing = (
            (12 * (self.years + k - 1970) + month).astype("datetime64[M]").astype("datetime64[D]") for k in (0, 1)
        )
        row, place = np.searchsorted(self.years, season), pd.Series(season).groupby(season).cumcount().to_numpy()
        self.at = (row, place)

        def grid(values: Array, blank: float) -> np.ndarray:
            found = np.full((len(self.years), place.max() + 1), blank)
            found[row, place] = values
            return found

        n = len(self.plumages)
        self.counts = np.concatenate([grid(table[plumage], np.nan) for plumage in self.plumages])
        self.usable = ~np.isnan(self.counts) & (np.tile(grid(table["excluded"], 1.0), (n, 1)) == 0)
        self.enough = (self.usable.sum(axis=1) > len(CURVE)) & (np.sum(self.usable & (self.counts > 0), axis=1) > 2)
        self.labels = [f"{plumage}:{year}" for plumage in self.plumages for year in self.years]
        self.length = np.tile((closing - self.opening).astype(float), n)
        self.data = {
            "day": np.tile(
                grid((table["date"].to_numpy().astype("datetime64[D]") - self.opening[row]).astype(float), 180.0),
                (n, 1),
            ),
            "count": np.nan_to_num(self.counts),
            "used": 1.0 * (self.usable & self.enough[:, None]),
            "dispersion": np.full(len(self.labels), config.dispersion or 1.0),
        }
        usual = [8.0, 150.0, 20.0, 7.0, 30.0, 60.0]
        self.parameters = apply_settings(
            [
                Parameter(name, start, bounds=bounds, labels=self.labels, fixed=~self.enough, description=meaning)
                for (name, bounds, meaning), start in zip(CURVE, usual)
            ],
            config.parameters,
        )
        self._search = Compiled(lambda *arguments: jax.lax.map(lambda one: self._fit_one(*one), arguments))
        self.expected = Compiled(self.expect)

    def curves(self, p: Values) -> Array:
        return jnp.stack([p[name] for name, _, _ in CURVE], axis=-1)

    def terms(self, p: Values, data: Data) -> Values:
        return {
            "counts": jnp.sum(
                moult.half_deviance(self.curves(p), data["day"], data["count"], data["used"]) / data["dispersion"] ** 2
            )
        }

    def derived(self, p: Values, data: Data) -> Values:
        return {
            "total": jnp.where(self.enough, moult.total(self.curves(p), self.length, self.config.moult_days), jnp.nan)
        }

    def _fit_one(
        self, start: Array, lower: Array, upper: Array, day: Array, count: Array, used: Array
    ) -> tuple[Array, Array]:
        def evaluate(x: Array, _: object) -> laplace.Point:
            return laplace.joint(lambda curve: moult.half_deviance(curve, day, count, used), x, len(CURVE))

        scale = np.array([1, 20, 10] * 2, float)
        best = minimise(evaluate, laplace.blank_point(start), lower, upper, scale, Limits(1e-7, 0.0, 300))[0]
        return best.x, best.value

    def starts(self, data: Data) -> Values:
        """Each curve fitted alone from several starts, keeping the best."""
        given, lower, upper, fixed = (
            np.stack([getattr(p, key) for p in self.parameters], axis=-1)
            for key in ("starts", "lower", "upper", "is_fixed")
        )
        counts, starts = data["count"] * data["used"], [given]
        peak = np.take_along_axis(data["day"], counts.argmax(axis=1)[:, None], axis=1)[:, 0]
        area = np.array(
            [moult.interpolated(d[u > 0], c[u > 0], 365, 1.0) for d, c, u in zip(data["day"], counts, data["used"])]
        )
        for shift, sd, share in SHAPES:
            narrow, broad = (
                [np.log(np.fmax(area, 1) * part), peak + at, np.full(len(peak), width)]
                for part, at, width in ((1 - share, 0, 15), (share, shift, sd))
            )
            first, second = (narrow, broad) if shift > 0 else (broad, narrow)
            starts.append(np.stack([*first, second[0], second[1] - first[1], second[2]], axis=-1))
        shared = (
            np.where(fixed, given, lower),
            np.where(fixed, given, upper),
            data["day"],
            data["count"],
            data["used"],
        )
        x, value = self._search(np.concatenate(starts), *(np.tile(part, (len(starts), 1)) for part in shared))
        best = x.reshape(len(starts), *given.shape)[
            value.reshape(len(starts), -1).argmin(axis=0), np.arange(len(given))
        ]
        return {name: column for (name, _, _), column in zip(CURVE, best.T)}

    def dispersions(self, p: Values, data: Data) -> np.ndarray:
        """D [plumage, season]."""
        rows = zip(data["count"], self.expected(p, data), data["used"] > 0)
        return np.reshape(
            [moult.dispersion(count[used], expected[used]) for count, expected, used in rows], (len(self.plumages), -1)
        )

    def reweight(self, p: Values, data: Data) -> Data | None:
        """(8) Dividing a plumage's likelihood by its median D² multiplies its standard errors by D."""
        medians = pd.DataFrame(self.dispersions(p, data)).median(axis=1).fillna(1.0).clip(lower=0.1)
        wanted = np.repeat(medians.to_numpy(), len(self.years))
        return None if np.allclose(wanted, data["dispersion"], rtol=1e-4) else data | {"dispersion": wanted}

    def expect(self, p: Values, data: Data) -> Array:
        return jnp.exp(moult.log_moulting(self.curves(p), data["day"]))

    def draw(self, rng: np.random.Generator, expected: np.ndarray, data: Data) -> np.ndarray:
        """Negative binomial counts, whose variance is D² times their mean."""
        extra = np.maximum(data["dispersion"][:, None] ** 2 - 1, 1e-9)
        return np.asarray(1.0 * rng.poisson(rng.gamma(expected / extra, extra)))

    def as_data(self, drawn: Any) -> dict[str, Any]:
        return {"count": drawn}

    def as_files(self, rng: np.random.Generator, drawn: Any) -> dict[str, Simulated]:
        counts = np.where(np.isnan(self.counts) | ~self.enough[:, None], np.nan, drawn)
        table = pd.DataFrame({"date": self.table["date"].dt.strftime("%Y-%m-%d").to_numpy()})
        for plumage, own in zip(self.plumages, np.split(counts, len(self.plumages))):
            table[plumage] = pd.array(own[self.at], dtype="Int64")
        return {"counts": Simulated(table.assign(excluded=np.where(self.table["excluded"], "yes", "")))}

    def observed(self) -> dict[str, Labelled]:
        axes, counts = [("curve", self.labels), ("visit", None)], np.where(self.usable, self.counts, np.nan)
        return {"day": Labelled(self.data["day"], axes), self.name: Labelled(counts, axes)}

    def observations(self, data: Data) -> Observations:
        """One observation is a count. The constant of its log-likelihood is that of a deviance."""
        axes, count, used = self.observed()[self.name].axes, data["count"], data["used"] > 0

        def log_likelihood(expected: np.ndarray) -> np.ndarray:
            return np.asarray(-kl_div(count, expected) / data["dispersion"][:, None] ** 2)[:, used]

        def replicate(rng: np.random.Generator, expected: np.ndarray) -> np.ndarray:
            return np.where(used, self.draw(rng, expected, data), np.nan)

        values, labels = np.where(used, count, np.nan), labels_at(axes, used)
        return Observations(self.name, values, axes, labels, self.expect, log_likelihood, replicate)

    def until(self, data: Data, last: float) -> dict[str, Any]:
        return {"used": data["used"] * np.tile(self.years <= last, len(self.plumages))[:, None]}

    def series(self, data: Data) -> dict[str, pd.Series]:
        sums = np.where(data["used"].any(axis=1), np.sum(data["count"] * data["used"], axis=1), np.nan).reshape(
            len(self.plumages), -1
        )
        return {f"{plumage} counted": pd.Series(own, self.years) for plumage, own in zip(self.plumages, sums)}
