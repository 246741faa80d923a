"""Starting values from the file that a config names under `start`."""

from collections.abc import Mapping
from dataclasses import replace

from penguin_ipm.config.parameters import Setting, apply_settings
from penguin_ipm.config.shared import Config
from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.model import Parameter, entry_name
from penguin_ipm.readers.source import Source
from penguin_ipm.readers.starts import read_starts
from penguin_ipm.study.study import Study


def _within_bounds(p: Parameter, values: Mapping[str, float], source: Source) -> dict[str, float]:
    """The values of the free entries. One that must be changed or passed over is named."""
    starts: dict[str, float] = {}
    moved: list[str] = []
    held: list[str] = []
    for label, start, is_fixed, low, high in zip(p.index, p.starts, p.is_fixed, p.lower, p.upper):
        if label not in values:
            continue
        used = start if is_fixed else min(max(values[label], low), high)
        if abs(used - values[label]) > 1e-4:
            (held if is_fixed else moved).append(entry_name(p.name, label))
        if not is_fixed:
            starts[label] = used
    if moved:
        account.warn(f"{source.file.name}: these are outside their bounds, so start at the nearest: {listing(moved)}.")
    if held:
        account.unused(f"{source.file.name}: these are not used, since the model fixes them: {listing(held)}.")
    return starts


def with_starts(study: Study, config: Config) -> Study:
    """A start or fixed value under `parameters` wins. Entries that the model lacks are named in a warning."""
    if not config.start:
        return study
    own = {p.name: p for p in study.model.parameters}
    given, settings, unused = read_starts(config.start, {name: p.size for name, p in own.items()}), {}, []
    for name, values in given.items():
        if name not in own:
            unused.append(name)
            continue
        p = own[name]
        if isinstance(values, list):
            if len(values) != p.size:
                raise InputError(
                    f"{config.start.file} has {len(values)} values of {name}, and the model {p.size}. Remove "
                    "them from the file."
                )
            values = dict(zip(p.index, values))
        unused += [f"{name}[{label}]" for label in values if label not in p.index]
        if config.parameters.get(name, Setting()).start is None:
            settings[name] = Setting(start=_within_bounds(p, values, config.start))
        else:
            account.unused(f"{config.start.file.name}: {name} is not used, since `parameters` gives its start.")
    if not given.keys() & own.keys():
        raise InputError(f"{config.start.file} has none of this model's parameters. Check that it is the right file.")
    model = replace(study.model, parameters=apply_settings(study.model.parameters, settings))
    if unused:
        account.warn(f"{config.start.file.name} has values that this model does not use: {listing(unused)}.")
    return replace(study, model=model)
