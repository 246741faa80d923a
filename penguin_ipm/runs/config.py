"""Reads a config, applies overrides, and words whatever is wrong with it."""

import copy
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from penguin_ipm import kinds
from penguin_ipm.config.shared import Config
from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError, listing, suggest
from penguin_ipm.readers.source import decode, read_bytes
from penguin_ipm.runs.yaml_file import parse_yaml

ConfigLike = str | os.PathLike[str] | Mapping[str, Any]
S = TypeVar("S", bound=BaseModel)


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` texts as dotted keys with YAML values."""
    overrides = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or not all(key.strip().split(".")):
            raise InputError(f"--set {setting}: expected KEY=VALUE, such as --set parameters.alpha.fixed=0.087.")
        overrides[key.strip()] = parse_yaml(value, f"--set {key}")[0]
    return overrides


def override(raw: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in place."""
    *parents, last = key.split(".")
    for depth, name in enumerate(parents):
        if raw.get(name) is None:
            raw[name] = {}
        elif not isinstance(raw[name], dict):
            raise InputError(f"{key} cannot be set: {'.'.join(parents[: depth + 1])} has no keys. Set it as a whole.")
        raw[name] = dict(raw[name])  # it may be shared through a YAML alias
        raw = raw[name]
    raw[last] = copy.deepcopy(value)


def beside_formula(raw: Mapping[str, Any], key: str) -> list[str]:
    """If a dotted key is a rate that has more than a formula, its other keys that have values."""
    value: Any = raw
    for name in key.split("."):
        value = value.get(name) if isinstance(value, Mapping) else None
    return [name for name in ("fixed", "prior") if value.get(name)] if isinstance(value, Mapping) else []


def keeping_rates(raw: Mapping[str, Any], choice: Mapping[str, Any]) -> dict[str, Any]:
    """Overrides in which a formula alone replaces only a rate's formula, and not its fixed values or priors."""
    return {
        f"{key}.formula" if isinstance(value, str) and beside_formula(raw, key) else key: value
        for key, value in choice.items()
    }


def file_sections(raw: dict[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """The sections that name a file, at the top of a config or under `data`."""
    inputs = raw["data"] if isinstance(raw.get("data"), dict) else {}
    found = []
    for parent in (inputs, raw):
        for name, section in parent.items():
            if isinstance(section, dict) and "file" in section and name not in ("data", "parameters"):
                parent[name] = dict(section)  # it may be shared through a YAML alias
                found.append((name, parent[name]))
    return found


def _anchor_files(raw: dict[str, Any], folder: Path) -> None:
    for _, section in file_sections(raw):
        if isinstance(section["file"], str):
            section["file"] = folder / os.path.expanduser(section["file"].replace("\\", "/"))  # noqa: PTH111


def _sections(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for argument in get_args(annotation) for section in _sections(argument)]


def _known_keys(schema: type[BaseModel], path: tuple[str, ...]) -> list[str]:
    """The keys allowed at a place in the config."""
    current = [schema]
    for name in path:
        inner = [
            s
            for section in current
            if name in section.model_fields
            for s in _sections(section.model_fields[name].annotation)
        ]
        current = inner or current  # a user's own key, as under `parameters`, leaves the section as it is
    return [name for section in current for name in section.model_fields]


def _explain(error: ValidationError, schema: type[BaseModel], raw: Any) -> tuple[tuple[str, ...], str]:
    """The place and wording of the most useful of a config's faults."""
    faults = error.errors()
    fault = min(
        faults,
        key=lambda f: (
            f["type"] != "extra_forbidden",
            -len(f["loc"]) * (f["loc"][:1] == faults[0]["loc"][:1]),
        ),
    )
    path: list[str] = []
    value: Any = raw
    for step in fault["loc"]:  # pydantic also lists the branches of unions, which are not places
        if (isinstance(value, dict) and step in value) or (
            isinstance(value, list) and isinstance(step, int) and step < len(value)
        ):
            path.append(str(step))
            value = value[step]  # type: ignore[index]
    message, given = fault["msg"].removeprefix("Value error, "), f"'{str(fault['input'])[:60]}'"
    match fault["type"]:
        case "extra_forbidden":
            message = f"unknown key. {suggest(path[-1], _known_keys(schema, tuple(path[:-1])))}"
        case "missing" if isinstance(fault["loc"][-1], str):
            message = f"`{fault['loc'][-1]}` is required. Add it."
        case "missing":
            message = f"{given} has too few values. Complete the list."
        case "model_type" | "dict_type":
            keys = _known_keys(schema, tuple(path))
            example = f"{{file: {value}}}" if "file" in keys else f"{{{keys[0]}: ...}}"
            message = f"{given} should be a mapping" + (
                f", such as {example}." if fault["type"] == "model_type" else "."
            )
        case "value_error":
            pass
        case _:
            message = f"{given} is not allowed. {message.replace('Input should', 'It should')}."
    return tuple(path), message


def validate(schema: type[S], raw: Any, place: str, lines: Mapping[tuple[str, ...], int]) -> S:
    try:
        return schema.model_validate(raw)
    except ValidationError as error:
        path, message = _explain(error, schema, raw)
        line = next((lines[path[:n]] for n in range(len(path), 0, -1) if path[:n] in lines), None)
        where = place + (f", line {line}" if line else "") + (f", {'.'.join(path)}" if path else "")
        raise InputError(f"{where}: {message}") from None


def read_raw(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], str, dict[tuple[str, ...], int]]:
    """A config as plain values with overrides applied, a name for it, and the line of each key."""
    lines: dict[tuple[str, ...], int] = {}
    if isinstance(config, Mapping):
        raw, place = copy.deepcopy(dict(config)), "The config"
    else:
        path, place = Path(config), os.fspath(config)
        raw, lines = parse_yaml(decode(read_bytes(path, limits.CONFIG_BYTES), path), place)
        if not isinstance(raw, dict):
            raise InputError(
                f"{place} is not a config: it should be YAML with keys such as `model`. `penguin-ipm init` "
                "gives examples."
            )
        _anchor_files(raw, path.parent)
    for key, value in (overrides or {}).items():
        override(raw, key, value)
        changed = tuple(key.split("."))
        lines = {at: line for at, line in lines.items() if at[: len(changed)] != changed[: len(at)]}
    return raw, place, lines


def load_config(config: ConfigLike, overrides: Mapping[str, Any] | None = None) -> Config:
    """A checked config. Its files are relative to it, and those in `overrides` to the current folder."""
    return to_config(*read_raw(config, overrides))


def to_config(raw: dict[str, Any], place: str, lines: Mapping[tuple[str, ...], int]) -> Config:
    name = raw.get("model")
    if name is None and raw.get("analysis") == "power":
        raise InputError(f"{place} is the design of a power analysis. Run it with: penguin-ipm power {place}")
    if name is None:
        raise InputError(f"{place}: `model` is required. Choose from: {listing(kinds.KINDS)}.")
    if name not in kinds.KINDS:
        raise InputError(f"{place}, model: '{name}' is not a kind of model. {suggest(name, kinds.KINDS)}")
    schema = kinds.schema(name)
    for key, field in schema.model_fields.items():  # a section whose lines are all commented out is an empty one
        if key in raw and raw[key] is None and not field.is_required() and field.default is not None:
            del raw[key]
    return validate(schema, raw, place, lines)
