"""The calibrated formulation's parameters: the paper's, with priors in place of tight bounds.

docs/colony.md gives the range that each prior allows, and the reason for it.
"""

from dataclasses import replace

import numpy as np

from penguin_ipm.core.densities import PRIORS
from penguin_ipm.core.model import Parameter
from penguin_ipm.kinds.colony.config import ColonyConfig
from penguin_ipm.kinds.colony.inputs import ColonyInputs
from penguin_ipm.study import abilities

Prior = tuple[str, tuple[float, ...]]

# One prior serves for plentiful and for scarce prey, so that it does not say which way prey acts.
_MORTALITY: Prior = ("lognormal", (float(np.log(0.2)), 1.0))
_EXTRA_MORTALITY: Prior = ("exponential", (1.0,))  # uniform on the share of birds that survive it
MOST_MORTALITY = 5.0

_PRIORS: dict[str, Prior] = {
    "sigma_tilde": ("gamma", (2.0, 20.0)),
    "alpha": _MORTALITY,
    "beta": _MORTALITY,
    "u": _MORTALITY,
    "v": _EXTRA_MORTALITY,
    "gamma": ("beta", (2.0, 4.0)),
    "delta": ("lognormal", (float(np.log(0.07)), 0.6)),
    "lambda": ("lognormal", (float(np.log(0.25)), 0.6)),
    "eta": ("beta", (2.0, 2.0)),
    "breeding_slope": ("normal", (0.0, 2.0)),
    "sigma_add": ("normal", (0.0, 0.2)),
    "transient": _EXTRA_MORTALITY,
}


def _immigrants(paper: Parameter, inputs: ColonyInputs) -> Parameter:
    """Half-normal on their own scale. Its scale is half the largest count up to the last year that has any."""
    counts = inputs.data["moult_counts" if "moult_counts" in inputs.data else "nest_counts"].values
    last = max(np.flatnonzero(inputs.data["immigration_groups"].any(axis=1))[-1], np.argmax(counts > 0))
    scale = float(f"{np.nanmax(counts[: last + 1]) / 2:.2g}")
    return Parameter(
        "immigrants", scale / 10, bounds=(0, 10 * scale), limits=(0, np.inf), labels=paper.labels,
        prior=("normal", (0.0, scale)), description="I: female immigrants a year",
    )  # fmt: skip


def _calibrated(config: ColonyConfig, inputs: ColonyInputs, p: Parameter) -> Parameter:
    if p.name == "log_immigration":
        return _immigrants(p, inputs)
    if p.name == "mortality_effect":
        meaning = "z: the year's standardised departure from the prey curve"
        return Parameter("mortality_deviate", labels=p.labels, random=True, description=meaning)
    if p in config._extension.parameters or p.name not in _PRIORS:
        return p
    prior = _EXTRA_MORTALITY if p.name == "beta" and config.curve == "hockey_stick" else _PRIORS[p.name]
    upper = MOST_MORTALITY if prior in (_MORTALITY, _EXTRA_MORTALITY) else p.upper
    low, high = PRIORS[prior[0]].support
    return replace(p, prior=prior, bounds=(np.maximum(p.lower, low), np.minimum(upper, high)))


def calibrate(config: ColonyConfig, inputs: ColonyInputs, paper: list[Parameter]) -> list[Parameter]:
    return [_calibrated(config, inputs, p) for p in paper]


def other_priors(config: ColonyConfig) -> dict[str, abilities.Prior | None]:
    """What the objective's own terms add to the parameters' priors, under either formulation."""
    found: dict[str, abilities.Prior | None] = {"breeding": None}
    if config.curve == "logistic" and config.mortality.delta_prior:
        location, scale = config.mortality.delta_prior
        found["delta"] = abilities.Prior(log_factor=lambda delta: -np.logaddexp(0, -(delta - location) / scale))
    return found
