"""New colony data from given parameters, and new effects from the priors that are fitted."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.maths import cjs
from penguin_ipm.models import encounter_summary
from penguin_ipm.models.colony import equations
from penguin_ipm.models.colony.config import ColonyConfig
from penguin_ipm.models.colony.inputs import ColonyInputs, tag_tallies
from penguin_ipm.models.study import Simulated

BATCH = 100
BATCHES = 2000


def balanced_draw(rng: np.random.Generator, parts: Any, modes: np.ndarray, target: float, weight: float) -> np.ndarray:
    """One draw from independent `parts` times exp(−weight·(their sum − target)²), by exact rejection.

    The widest part is solved from a draw of the penalised sum, and kept in proportion to its density.
    """
    peaks = parts.pdf(modes)
    free = int(np.argmin(peaks))
    for _ in range(BATCHES):
        values = parts.rvs((BATCH, len(modes)), random_state=rng)
        values[:, free] += target + rng.normal(0, (2 * weight) ** -0.5, BATCH) - values.sum(axis=1)
        kept = rng.random(BATCH) * peaks[free] < parts.pdf(values)[:, free]
        if kept.any():
            return np.asarray(values[np.argmax(kept)])
    raise InputError(
        "The balance penalty leaves almost no effects to draw at these parameters. Use mortality.effect_sd: exact."
    )


class Simulator:
    def __init__(self, config: ColonyConfig, inputs: ColonyInputs) -> None:
        self.config, self.inputs = config, inputs
        self._expected = Compiled(self._expectations)

    def _expectations(self, p: Values, data: Data) -> Values:
        config, now = self.config, equations.state(self.config, p, data)
        found = {
            "series": equations.predictions(config, p, data, now),
            "curve": now.curve,
            "survival": now.survival,
        }
        found["effect_sd"] = equations.effects(config, p, now.curve)[1]
        if config.has_counts:
            found["mean_success"] = equations.mean_success(p, data) + 0 * p["breeding"]
            found["shapes"] = equations.beta_shapes(config, found["mean_success"])
        if "tallies" in data:
            found["tag_rates"] = equations.tag_rates(p, data, now)
        return found

    def draw_effects(self, rng: np.random.Generator, p: Values, data: Data) -> Values:
        """Fresh mortality effects and breeding success, balance penalties included."""
        from scipy import stats

        expected, mortality, breeding = self._expected(p, data), self.config.mortality, self.config.breeding
        curve, sd = expected["curve"], expected["effect_sd"]
        for _ in range(1000):
            deviates = rng.normal(size=len(sd))
            fresh = {"mortality_deviate": deviates} if self.config.calibrated else {"mortality_effect": sd * deviates}
            if self.config.balances[0] != "off":
                excess = balanced_draw(
                    rng,
                    stats.lognorm(sd, scale=curve),
                    curve * np.exp(-(np.minimum(sd, 20) ** 2)),
                    curve.sum(),
                    mortality.balance_weight,
                )
                fresh["mortality_effect"] = np.log(excess / curve)
            if self.config.has_counts:
                a, b = expected["shapes"]
                success = stats.beta(a, b)
                weight, total = breeding.balance_weight * breeding.maximum**2, expected["mean_success"].sum()
                balanced = self.config.balances[1] != "off"
                fresh["breeding"] = (
                    balanced_draw(rng, success, (a - 1) / (a + b - 2), total, weight)
                    if balanced
                    else success.rvs(random_state=rng)
                )
            if np.isfinite(self._expected(p | fresh, data)["survival"]).all():  # else a spill killed more than all
                return p | fresh
        raise InputError("At these parameters the oil spills kill more birds than there are. Raise log_n0.")

    def _histories(
        self, rng: np.random.Generator, rates: tuple[np.ndarray, ...], data: Data
    ) -> tuple[np.ndarray, np.ndarray]:
        """Histories and their counts. One bird in ĉ is simulated and counted ĉ times, which gives that
        overdispersion.
        """
        assert self.inputs.encounters
        (survival, resighting, staying), c_hat = rates, float(data["c_hat"])
        if "marked" not in data:
            raise InputError(
                "An m-array does not say how many birds were newly marked, so it cannot be simulated. Give "
                "whole histories."
            )
        (first,) = cjs.release_groups(rng, data["marked"], c_hat)
        survival = survival * np.where(np.arange(len(survival)) == first[:, None], staying, 1.0)
        return cjs.simulate_histories(rng, first, survival, resighting), np.full(len(first), c_hat)

    def _draw(
        self, rng: np.random.Generator, p: Values, data: Data
    ) -> tuple[Data, tuple[np.ndarray, np.ndarray] | None]:
        expected, new, tags = self._expected(p, data), dict(data), None
        for name, (mean, sd) in expected["series"].items():
            new[name] = data[name]._replace(log_value=rng.normal(mean, sd) * (data[name].weight > 0))
        if "tallies" in data:
            tags = self._histories(rng, expected["tag_rates"], data)
            new["tallies"] = tag_tallies(*tags, np.ones(len(tags[1]), dtype=bool))
        return new, tags

    def simulate(self, rng: np.random.Generator, p: Values, data: Data) -> Data:
        return self._draw(rng, p, data)[0]

    def files(self, rng: np.random.Generator, p: Values, data: Data) -> dict[str, Simulated]:
        """Simulated inputs, in the layouts that the readers take."""
        (data, tags), years, found = self._draw(rng, p, data), self.inputs.years, {}
        if "moult_counts" in data:
            table = pd.DataFrame(
                {"year": years, "adults": 2 * data["moult_counts"].values, "adults_cv": data["moult_cv"]}
            )
            if "juvenile_proportion" in data:
                table["juvenile_proportion"] = np.minimum(data["juvenile_proportion"].values, 1.0)
            found["moult_counts"] = Simulated(table, {})
        if "nest_counts" in data:
            found["nest_counts"] = Simulated(pd.DataFrame({"year": years, "pairs": data["nest_counts"].values}), {})
        if tags and (encounters := self.inputs.encounters):
            birds = encounters.take(np.zeros(len(tags[1]), dtype=int), codes=1 * tags[0], count=tags[1], variables={})
            birds = replace(
                birds, released=tags[1] > 0, watched=np.broadcast_to(encounters.watched.any(axis=0), tags[0].shape)
            )
            found["encounters"] = encounter_summary.as_file(rng, birds)
        return found

    def peel(self, data: Data, years: int) -> Data:
        """The data as they stood that many years earlier."""
        last, peeled = self.inputs.years[-1] - years, dict(data)
        peeled["assessed"] = 1.0 * (self.inputs.years <= last)
        for name in equations.FITTED.keys() & data.keys():
            peeled[name] = data[name]._replace(weight=data[name].weight * (self.inputs.years <= last))
        if encounters := self.inputs.encounters:
            early = encounters.until(last)
            peeled["tallies"] = tag_tallies(early.seen, early.count, early.released)
            peeled["surveyed"] = data["surveyed"] * (encounters.times[1:] <= last)
        return peeled

    def observe(self, data: Data) -> dict[str, pd.Series]:
        found = {name: pd.Series(data[name].values, self.inputs.years) for name in equations.FITTED if name in data}
        if encounters := self.inputs.encounters:
            seen = np.where(data["surveyed"] > 0, data["tallies"].seen.sum(axis=0), np.nan)
            found["resightings"] = pd.Series(seen, encounters.times[1:])
        return found
