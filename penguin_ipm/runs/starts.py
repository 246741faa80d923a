"""Starting values from the file that a config names under `start`."""

from dataclasses import replace

from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.models.schema import Config, Setting, apply_settings
from penguin_ipm.models.study import Study
from penguin_ipm.readers.starts import read_starts


def with_starts(study: Study, config: Config) -> Study:
    """A start or fixed value under `parameters` wins. Entries that the model lacks are named in a warning."""
    if not config.start:
        return study
    given, settings, unused = read_starts(config.start), {}, []
    own = {p.name: p for p in study.model.parameters}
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
            usable = zip(p.index, p.is_fixed, p.lower, p.upper)
            settings[name] = Setting(
                start={
                    at: min(max(values[at], low), high) for at, fixed, low, high in usable if at in values and not fixed
                }
            )
    if not given.keys() & own.keys():
        raise InputError(f"{config.start.file} has none of this model's parameters. Check that it is the right file.")
    model = replace(study.model, parameters=apply_settings(study.model.parameters, settings))
    warnings = [f"{config.start.file.name} has values that this model does not use: {listing(unused)}."] * bool(unused)
    return replace(study, model=model, warnings=[*study.warnings, *warnings])
