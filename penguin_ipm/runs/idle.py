"""Finds the keys of a config that change nothing in its fit."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import jax

from penguin_ipm.config.parameters import Setting
from penguin_ipm.config.shared import LATER_KEYS, Config, Inference
from penguin_ipm.core import account
from penguin_ipm.core.account import Account
from penguin_ipm.core.errors import listing
from penguin_ipm.core.model import Model, Parameter
from penguin_ipm.core.schema import Section

# These are not for the model to read, or have checks of their own below.
_NOT_THE_MODELS = ("model", "title", "inference", "parameters", "candidates", "search", "cluster", "simulated")
_OTHER_COMMANDS = {"candidates": "`compare`", "cluster": "`batch` and `diagnose`"}


def _is_filled_in(section: Section) -> bool:
    """A saved config has every key, so in it a default says nothing about what its user asked for."""
    return section.model_fields_set >= type(section).model_fields.keys() - {key for _, key, _ in LATER_KEYS}


def _is_default(section: Section, key: str) -> bool:
    return bool(section.aside(key) == type(section).model_fields[key].default)


def _given(section: Section) -> list[str]:
    keys = [key for key in type(section).model_fields if key in section.model_fields_set]
    keys = [key for key in keys if section.aside(key) not in (None, [], {})]
    return [key for key in keys if not (_is_filled_in(section) and _is_default(section, key))]


def _inner(value: Any) -> Mapping[str, Section]:
    """The sections that a value is or holds, by what they add to its dotted key."""
    if isinstance(value, Section):
        return {"": value}
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return {f".{at}": item for at, item in items if isinstance(item, Section)}


def _unread(section: Section, prefix: str, kept: Account) -> Iterator[tuple[str, str | None]]:
    """Each key that was given and never read, and what it needs. An input that was never opened counts as one key."""
    for key in (key for key in _given(section) if key not in _NOT_THE_MODELS):
        inner = _inner(section.aside(key))
        unopened = any("file" in vars(own) and own.trace_of("file") not in kept.keys_read for own in inner.values())
        if unopened or not (inner or section.trace_of(key) in kept.keys_read):
            yield prefix + key, section.needs.get(key)
            continue
        for suffix, own in inner.items():
            yield from _unread(own, f"{prefix}{key}{suffix}.", kept)


def _check_setting(p: Parameter, setting: Setting, method: str) -> None:
    is_replaced = setting.start is not None and setting.fixed is not True and p.is_fixed.all()
    for key, is_idle, why in (
        ("prior", setting.prior and p.is_fixed.all(), "the parameter is fixed"),
        ("start", is_replaced and setting.fixed is not None, "`fixed` gives its value"),
        ("bounds", setting.bounds and p.random and method == "laplace", "Laplace does not bound random effects"),
        ("bounds", setting.bounds and p.is_fixed.all() and setting.fixed in (None, True), "the parameter is fixed"),
    ):
        if is_idle:
            account.warn(f"parameters.{p.name}.{key} changes nothing in this fit, since {why}.")
    if setting.start is not None and setting.fixed is None and p.is_fixed.all():
        account.warn(
            f"parameters.{p.name} is fixed by default, so `start` sets its value. To free it, add `fixed: false`."
        )


def review(config: Config, model: Model, kept: Account) -> None:
    """Once the model is built, add a warning to the account for each key that it did not use."""
    if any(_unread(config, "", kept)):  # some keys are read only when the equations are
        for function in filter(None, (model.terms, model.derived)):
            jax.eval_shape(lambda p, data, own=function: own(p, data), model.start(), model.data)
    for key, need in list(_unread(config, "", kept)):
        why = f"it applies only {need}" if need else "nothing in the model, as it is configured, depends on it"
        account.warn(f"{key} changes nothing in this fit: {why}.")
    for p in model.parameters:
        _check_setting(p, config.parameters.get(p.name, Setting()), config.inference.method)
    for key in (key for key in _OTHER_COMMANDS if config.aside(key)):
        account.unused(f"The config's `{key}` is for {_OTHER_COMMANDS[key]}, and changes nothing in a single fit.")
    if config.search != "all" and not config.candidates:
        account.warn("search changes nothing: it applies only with `candidates`.")


def of_method(config: Config, model: Model, excused: Collection[str]) -> list[str]:
    """Warnings about keys under `inference` that its method ignores, other than those `excused`."""
    options, warnings = config.inference, []
    given = [key for key in _given(options) if not _is_default(options, key) and key not in excused]
    idle = [f"inference.{key}" for key in given if key in Inference.sampler_keys]
    if idle and options.method != "nuts" and not _is_filled_in(options):
        warnings.append(f"{listing(idle)}: only the method nuts uses this, so it changes nothing in this fit.")
    elif "variances" in given and not any(p.variance and not p.is_fixed.all() for p in model.parameters):
        warnings.append("inference.variances changes nothing in this fit, since the model has no free spread.")
    if "optimiser" in given and options.method == "evaluate":
        warnings.append("inference.optimiser changes nothing under the method evaluate.")
    if options.restricted and options.method in ("evaluate", "mode") and "restricted" not in excused:
        warnings.append(f"inference.restricted changes nothing under the method {options.method}. Use laplace or nuts.")
    return warnings
