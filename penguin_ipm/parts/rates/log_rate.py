"""A log-linear rate, such as young for each breeder."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from penguin_ipm.core.model import Array, Data, Values
from penguin_ipm.parts.rates.config import LogRateConfig
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rate import Rate, known_values
from penguin_ipm.parts.rates.rows import Lookup
from penguin_ipm.study.abilities import Prior


class LogRate(Rate):
    """Where the config gives no prior, it is an exponential with the mean `prior_mean`."""

    scale = "log"
    link = staticmethod(np.log)  # type: ignore[assignment]

    def __init__(
        self, name: str, config: LogRateConfig, lookup: Lookup, active: np.ndarray, *, about_it: str, start: float,
        prior_mean: float,
    ) -> None:  # fmt: skip
        self._prior_mean, known = prior_mean, known_values(name, config, lookup, active)
        super().__init__(name, config, lookup, active, about_it=about_it, start=start, known=known)

    def _prior(self, config: Any, matrix: np.ndarray, options: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Each row's gamma shape and rate, tempered to count once a coefficient."""
        rows = self.rows
        self._powers = np.tile([1.0, 1 / self._prior_mean], (rows.size, 1))
        for prior in config.prior:
            self._powers[Expression(prior.when).holds(rows.columns, rows.size)] = prior.gamma
        return self._powers * self._shares(matrix, options) if matrix.size else 0 * self._powers

    def table(self, p: Values, data: Data, *, typical: bool = False) -> Array:
        values = jnp.exp(self._predictors(p, data, typical=typical))
        return jnp.concatenate([values, data["rates"][self.name].constants])

    def sampling_prior(self, p: Values, data: Data) -> Array:
        design = data["rates"][self.name]
        logs = self._fixed_part(p, design)
        return jnp.sum(design.prior[:, 1] * jnp.exp(logs) - design.prior[:, 0] * logs)

    @property
    def prior_of_reported(self) -> Prior:
        shape, rate = self._powers[self.rows.shown].T
        return Prior(shapes=(shape, rate), family="gamma")
