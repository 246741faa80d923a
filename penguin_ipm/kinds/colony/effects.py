"""New effects for a colony, from the priors that are fitted."""

from typing import Any

import numpy as np

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Data, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.kinds.colony import equations
from penguin_ipm.kinds.colony.config import ColonyConfig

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


class Effects:
    def __init__(self, config: ColonyConfig) -> None:
        self.config, self._expected = config, Compiled(self._expectations)

    def _expectations(self, p: Values, data: Data) -> Values:
        config, now = self.config, equations.state(self.config, p, data)
        found = {"curve": now.curve, "survival": now.survival, "effect_sd": equations.effects(config, p, now.curve)[1]}
        if config.has_counts:
            found["mean_success"] = equations.mean_success(p, data) + 0 * p["breeding"]
            found["shapes"] = equations.beta_shapes(config, found["mean_success"])
        return found

    def draw(self, rng: np.random.Generator, p: Values, data: Data) -> Values:
        """Fresh mortality effects and breeding success, balance penalties included."""
        from scipy import stats

        expected, mortality, breeding = self._expected(p, data), self.config.mortality, self.config.breeding
        curve, sd = expected["curve"], expected["effect_sd"]
        for _ in range(1000):
            deviates = rng.normal(size=len(sd))
            fresh = {"mortality_deviate": deviates} if self.config.calibrated else {"mortality_effect": sd * deviates}
            if self.config.balances[0] != "off":
                parts, modes = stats.lognorm(sd, scale=curve), curve * np.exp(-(np.minimum(sd, 20) ** 2))
                excess = balanced_draw(rng, parts, modes, curve.sum(), mortality.balance_weight)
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
