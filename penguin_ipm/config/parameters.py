"""The `parameters` section of a config, and how it changes a model's table of parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import AllowInfNan, StrictBool, field_validator

from penguin_ipm.core import limits
from penguin_ipm.core.densities import PRIORS, UNSIGNED_ARGUMENTS
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.core.model import Parameter
from penguin_ipm.core.schema import Section

Entries = float | list[float] | dict[str, float]
Bound = Annotated[float, AllowInfNan()] | None


class Setting(Section):
    """Changes to one parameter. A value is one number, a list with one for each entry, or `{label: number}`."""

    start: Entries | None = None
    """Where the optimiser starts."""
    fixed: StrictBool | Entries | None = None
    """A value at which to hold the parameter, or true to hold it at its start."""
    bounds: tuple[Bound, Bound] | dict[str, tuple[Bound, Bound]] | None = None
    """`[lower, upper]` or `{label: [lower, upper]}`, within the parameter's natural range; null keeps the default."""
    prior: dict[str, list[float] | float] | None = None
    """One of normal, lognormal, beta, gamma, exponential or logistic, with its arguments: `{beta: [2, 8]}`."""

    @field_validator("prior")
    @classmethod
    def _known_prior(cls, prior: dict[str, Any] | None) -> dict[str, Any] | None:
        if prior is None:
            return None
        if len(prior) != 1:
            raise ValueError("Give one distribution, such as {normal: [0, 1]}.")
        ((name, arguments),) = prior.items()
        if name not in PRIORS:
            raise ValueError(f"'{name}' is not a known distribution. {suggest(name, PRIORS)}")
        needed, arguments = PRIORS[name].arguments, np.atleast_1d(arguments).tolist()
        if len(arguments) != len(needed):
            raise ValueError(f"{name} takes [{listing(needed)}].")
        for argument, value in zip(needed, arguments):
            if value <= 0 and argument not in UNSIGNED_ARGUMENTS:
                raise ValueError(f"The {argument} of a {name} prior must be above zero.")
        return {name: arguments}


def _spread(value: Entries, parameter: Parameter, place: str) -> np.ndarray:
    """A setting as one value an entry, NaN where it says nothing."""
    if isinstance(value, dict):
        for label in sorted(value.keys() - parameter.index):
            raise InputError(f"{place}: {parameter.name} has no entry '{label}'. {suggest(label, parameter.index)}")
        return np.array([value.get(label, np.nan) for label in parameter.index])
    if isinstance(value, list) and len(value) != parameter.size:
        raise InputError(
            f"{place}: {len(value)} values are given for {parameter.size} entries ({listing(parameter.index)}). "
            "Give one for each, or a single number."
        )
    return np.broadcast_to(value, parameter.size).astype(float)


def _apply(parameter: Parameter, setting: Setting) -> Parameter:
    place = f"parameters.{parameter.name}"
    lower, upper, prior = parameter.lower, parameter.upper, parameter.prior
    # Defaults stop just short of a singular end such as 0, so a user's 0 means that default.
    natural = f"[{round(lower.min(), 4):g}, {round(upper.max(), 4):g}]"
    if setting.bounds:
        pairs = setting.bounds if isinstance(setting.bounds, dict) else dict.fromkeys(parameter.index, setting.bounds)
        low, high = (
            _spread(
                {label: np.nan if (end := pair[i]) is None else end for label, pair in pairs.items()}, parameter, place
            )
            for i in (0, 1)
        )
        allowed = parameter.limits or (lower.min(), upper.max())
        for i in np.flatnonzero((low < allowed[0] - 1e-4) | (high > allowed[1] + 1e-4))[:1]:
            raise InputError(
                f"{place}.bounds: {list(pairs[parameter.index[i]])} goes beyond [{round(allowed[0], 4):g}, "
                f"{round(allowed[1], 4):g}], where the model is defined. Narrow the bounds."
            )
        lower = np.where(np.isnan(low), lower, np.maximum(low, allowed[0]))
        upper = np.where(np.isnan(high), upper, np.minimum(high, allowed[1]))
        natural = f"[{lower.min():g}, {upper.max():g}]"
    if setting.prior:
        ((family, arguments),) = setting.prior.items()
        prior = (family, np.atleast_1d(arguments).tolist())
        lower, upper = (
            np.maximum(lower, PRIORS[family].support[0]),
            np.minimum(upper, PRIORS[family].support[1]),
        )
    if np.any(lower >= upper):
        raise InputError(f"{place}: the bounds and prior leave it no range. To hold it at a value, use `fixed`.")

    inset = 0.1 * np.minimum(upper - lower, 1.0)
    start, fixed = parameter.starts, parameter.is_fixed
    moved = ~fixed & ((start <= lower) | (start >= upper))
    start = np.where(moved, np.clip(start, lower + inset, upper - inset), start)
    if isinstance(setting.fixed, bool):
        fixed = np.full(parameter.size, setting.fixed)
    for key, value in (("start", setting.start), ("fixed", setting.fixed)):
        if value is None or isinstance(value, bool):
            continue
        given = _spread(value, parameter, f"{place}.{key}")
        for outside in given[(given < lower - 1e-4) | (given > upper + 1e-4)][:1]:
            raise InputError(f"{place}.{key}: {outside:g} is outside the bounds {natural}. Change it or the bounds.")
        start = np.where(np.isnan(given), start, np.clip(given, lower, upper))
        fixed = fixed | (~np.isnan(given) & (key == "fixed"))
    changed = replace(parameter, start=start.reshape(parameter.shape), bounds=(lower, upper), fixed=fixed, prior=prior)
    return replace(changed, usual=parameter.usual_starts)


def apply_settings(parameters: Sequence[Parameter], settings: dict[str, Setting]) -> list[Parameter]:
    """The parameter table with the config's changes."""
    names = [parameter.name for parameter in parameters]
    for name in settings:
        if name not in names:
            raise InputError(
                f"parameters.{name}: this model, as configured, has no such parameter. {suggest(name, names)}"
            )
    for is_random, what, most in ((False, "parameters", limits.PARAMETERS), (True, "random effects", limits.EFFECTS)):
        if (size := sum(p.size for p in parameters if p.random == is_random)) > most:
            raise InputError(f"The model has {size:,} {what}; the limit is {most:,}. Simplify it.")
    return [_apply(p, settings[p.name]) if p.name in settings else p for p in parameters]
