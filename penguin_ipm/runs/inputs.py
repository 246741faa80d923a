"""From a config to a study, and the copies of its inputs that let a run folder stand alone."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from penguin_ipm import kinds
from penguin_ipm.config.shared import Config
from penguin_ipm.core import account
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.model import Model
from penguin_ipm.core.runtime import configure_jax
from penguin_ipm.kinds.custom.model import study_of
from penguin_ipm.readers import usage
from penguin_ipm.runs import files, idle
from penguin_ipm.runs.config import ConfigLike, beside_formula, file_sections, load_config, read_raw, to_config
from penguin_ipm.runs.starts import with_starts
from penguin_ipm.runs.yaml_file import dump_yaml
from penguin_ipm.study.study import Study


def _accounted(config: Config, build: Callable[[], Study], *, is_saved: bool = False) -> Study:
    """The study, with all that was given and not used named in it."""
    configure_jax()
    with account.keeping(lenient=is_saved) as kept:
        study = with_starts(build(), config)
        usage.review(kept)
        if not is_saved:
            idle.review(config, study.model, kept)
    if config.inference.restricted and not any(p.random and not p.is_fixed.all() for p in study.model.parameters):
        raise InputError(
            "inference.restricted: this model has no random effects, so it has no spread to correct. Remove the key."
        )
    return replace(study, warnings=kept.warnings, unused=kept.unused)


def build_study(config: Config, *, allow_python: bool = False, is_saved: bool = False) -> Study:
    """Read the inputs and assemble the model. Nothing is compiled. A saved run is refused nothing that is new."""
    if (code := getattr(config, "python", None)) and not allow_python:
        raise InputError(
            f"This config runs the Python file {code.file}, which can do anything that you can. If you trust it, "
            "add --allow-python (in Python, allow_python=True)."
        )
    return _accounted(config, lambda: kinds.build(config), is_saved=is_saved)


def from_model(model: Model, overrides: Mapping[str, Any] | None = None) -> tuple[Config, Study]:
    config = load_config({"model": "custom"}, overrides)
    if config.sources():
        raise InputError("A Model holds its own data, so `data` cannot be given. Build the model from them.")
    study = _accounted(config, lambda: study_of(model, config))
    return config, replace(study, warnings=[*study.warnings, *idle.of_method(config, study.model, ())])


def _override_warnings(config: ConfigLike, overrides: Mapping[str, Any], checked: Config, study: Study) -> list[str]:
    """A config that is run only part of the way, by `--method`, may keep its keys for the rest."""
    before = read_raw(config)[0] if overrides else {}
    excused = before.get("inference") or {} if "inference.method" in overrides else {}
    is_whole = isinstance(excused, dict) and excused.get("method") in ("nuts", "laplace")
    warnings = idle.of_method(checked, study.model, excused if is_whole else ())
    for key, value in overrides.items():
        if isinstance(value, str) and (lost := beside_formula(before, key)):
            warnings.append(f"Setting {key} to a formula drops its {listing(lost)}. To keep that, set {key}.formula.")
    return warnings


def _naming(frames: Mapping[str, str], message: str) -> str:
    for path, words in frames.items():
        message = message.replace(path, words)
    return message


@contextmanager
def opened(
    config: ConfigLike, overrides: Mapping[str, Any] | None = None, *, allow_python: bool = False
) -> Iterator[tuple[Config, Study]]:
    """A checked config and its study. DataFrames given as inputs are CSV files for the length of the block."""
    raw, place, lines = read_raw(config, overrides)
    with TemporaryDirectory(prefix="penguin-ipm-") as scratch:
        frames: dict[str, str] = {}
        for name, section in file_sections(raw):
            if isinstance(frame := section["file"], pd.DataFrame):
                path = Path(scratch, f"{len(frames)}", name + "_simulated" * bool(section.get("simulated")) + ".csv")
                files.write_csv(path, frame.reset_index() if any(frame.index.names) else frame)
                section.update(file=path, decimal=".", sheet=None, encoding=None)
                frames[str(path)] = f"The DataFrame for {name} (its header counts as row 1)"
        try:
            checked = to_config(raw, place, lines)
            for source in (own for own in checked.sources().values() if str(own.file) in frames):
                source.model_fields_set.discard("decimal")  # it is ours, so it cannot be the user's idle key
            try:
                study = build_study(checked, allow_python=allow_python)
            except InputError as error:  # a message that begins with a key is about the config
                key = str(error).split(":")[0].split(" ")[0].split(".")[0]
                raise InputError(f"{place}, {error}" if key in type(checked).model_fields else str(error)) from None
            warnings = [*study.warnings, *_override_warnings(config, overrides or {}, checked, study)]
            yield checked, replace(study, warnings=[_naming(frames, line) for line in warnings])
        except InputError as error:
            raise InputError(_naming(frames, str(error))) from None


def copy_inputs(raw: dict[str, Any], folder: Path, subfolder: str = "data") -> None:
    """Copy the files that a config names into the folder, and point the config at the copies."""
    copies: dict[Path, str] = {}
    for name, section in file_sections(raw):
        path = Path(section["file"]).resolve()
        if path not in copies:
            own = Path(section["file"]).name
            taken = f"{subfolder}/{own}".lower() in map(str.lower, copies.values())
            copies[path] = f"{subfolder}/{name}_{own}" if taken else f"{subfolder}/{own}"
            (folder / subfolder).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / copies[path])
        section["file"] = copies[path]


def save_config(config: Config, folder: Path) -> None:
    """Write the config with every default filled in, so that later releases fit the same model from it."""
    raw = config.model_dump(mode="json", by_alias=True)
    for name, source in config.sources().items():
        raw["data"][name]["simulated"] = source.is_simulated
    copy_inputs(raw, folder)
    files.write(folder / "config.yaml", dump_yaml(raw))
