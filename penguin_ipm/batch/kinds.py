"""The jobs that `batch` runs: variants of a config, and replicates simulated from a fit."""

import copy
import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from penguin_ipm.batch.jobs import Entry, Job, Spec, generator, result_rows
from penguin_ipm.batch.refits import Refit
from penguin_ipm.config.shared import LATER_KEYS, Config
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Model
from penguin_ipm.core.progress import Progress
from penguin_ipm.inference.aids import Reweighting, StartSearch
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.layout import Inputs
from penguin_ipm.parts.likelihoods.yearly import OF_POPULATIONS
from penguin_ipm.readers.source import read_bytes
from penguin_ipm.runs import fitting, inputs, sampling
from penguin_ipm.runs.config import file_sections, load_config
from penguin_ipm.runs.reopening import Fitted
from penguin_ipm.study.abilities import Simulation
from penguin_ipm.study.study import Study

FIRST_DATA = {"counts", "age_composition"}


def pack(config: Config, contents: dict[str, bytes]) -> dict[str, Any]:
    """A config as plain values, with its files moved into `contents`. How it is spread is no part of it."""
    raw = config.model_dump(mode="json", by_alias=True, exclude={"cluster", "title"})
    for parent, key, default in LATER_KEYS:
        if key in (owner := raw[parent] if parent else raw) and owner[key] == default:
            del owner[key]
    for key in OF_POPULATIONS.keys() - FIRST_DATA:
        if raw["data"].get(key, True) is None:
            del raw["data"][key]
    for _, section in file_sections(raw):
        content = read_bytes(path := Path(section["file"]))
        section["file"] = f"{hashlib.sha256(content).hexdigest()[:12]}/{path.name}"
        contents[section["file"]] = content
    return raw


def names_to_keep(model: Model, keep: Sequence[str]) -> list[str]:
    """By default the parameters and the model's main derived quantities."""
    derived = list(jax.eval_shape(model.derived, model.start(), model.data)) if model.derived else []
    known = [*(p.name for p in model.parameters), *derived]
    for name in set(keep) - set(known):
        raise InputError(f"--keep {name}: the model has no such quantity. {suggest(name, known)}")
    return list(keep) or [name for name in known if name not in derived or name in (model.headline or derived)]


class _OfConfigs(Job):
    def _open(self, packed: dict[str, Any], *, is_saved: bool = False) -> tuple[Config, Study]:
        raw = copy.deepcopy(packed)
        for _, section in file_sections(raw):
            section["file"] = self.folder / section["file"]
        if self.spec.model:
            return inputs.from_model(self.spec.model, raw)
        config = load_config(raw)
        return config, inputs.build_study(config, allow_python=self.spec.allow_python, is_saved=is_saved)

    def _results(self, estimate: Estimate, config: Config, entry: Entry) -> dict[str, list[Any]]:
        """With NUTS, the rows gain the posterior's summary and the entry its verdict."""
        rows = result_rows(estimate, self.spec.settings["keep"] or names_to_keep(estimate.layout.model, []))
        if config.inference.method != "nuts":
            return rows
        judged = fitting.judge(estimate, config.inference)
        seed = int(generator(config.inference.seed, entry["number"]).integers(2**31))
        if sampled := sampling.sample(estimate, config.inference.model_copy(update={"seed": seed}), judged, Progress()):
            wanted = list(zip(rows["parameter"], rows["index"]))
            rows |= sampled.table.set_index(["parameter", "index"]).reindex(wanted).to_dict("list")
        entry |= {"converged": judged.converged, "problem": " ".join(judged.failures)}
        return rows


class Variants(_OfConfigs):
    """Each number is a config of its own: a point of a grid, or another data set."""

    def prepare(self, number: int) -> Refit:
        config, study = self._open(self.spec.settings["configs"][number])
        fitter = fitting.fitter_for(study, config)
        return Refit(fitter, fitter.task(), (config, study.warnings))

    def describe(self, number: int) -> Mapping[str, Any]:
        return dict(self.spec.settings["labels"][number])

    def rows(self, estimate: Estimate, context: Any, entry: Entry) -> dict[str, list[Any]]:
        config, warnings = context
        if warnings:
            entry["warnings"] = re.sub(rf"{re.escape(str(self.folder))}.\w+.", "", " ".join(warnings))
        return self._results(estimate, config, entry)


class Replicates(_OfConfigs):
    """Each number is a data set simulated from one fit, with fresh random effects, and fitted from that fit's
    values.
    """

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.config, self.study = self._open(spec.settings["config"], is_saved=True)
        study = self.study
        self.fitter, self.data = fitting.fitter_for(study, self.config), study.model.data
        self.truth = {name: np.array(value, dtype=float) for name, value in spec.guide["truth"].items()}
        if study.model.aid(Reweighting):
            self.data = self.fitter.fit(self.fitter.task(start=self.fitter.layout.pack(self.truth))).inputs.data
        self.fitter.prepare()

    def prepare(self, number: int) -> Refit:
        layout = self.fitter.layout
        rng = generator(self.spec.settings["seed"], number)
        truth = self.study.fresh_effects(rng, self.truth, self.data)
        own = Inputs(layout.inputs.held, self.study.need(Simulation).new_data(rng, truth, self.data))
        start = None if layout.model.aid(StartSearch) else layout.pack(truth)
        return Refit(self.fitter, self.fitter.task(start=start, inputs=own), truth)

    def describe(self, number: int) -> Mapping[str, Any]:
        return {"simulated": True}

    def rows(self, estimate: Estimate, context: Any, entry: Entry) -> dict[str, list[Any]]:
        rows, true = (
            self._results(estimate, self.config, entry),
            self.fitter.evaluate(estimate.layout.pack(context), estimate.inputs),
        )
        return rows | {
            "truth": [v for name in dict.fromkeys(rows["parameter"]) for v in true.reported[name].value.tolist()]
        }


def replicates_spec(fitted: Fitted, n: int, seed: int, keep: Sequence[str], method: str | None = None) -> Spec:
    fitted.study.need(Simulation)
    contents: dict[str, bytes] = {}
    config = pack(fitted.config, contents)
    config["inference"]["method"] = method or ("mode" if fitted.record.summary["method"] == "mode" else "laplace")
    settings = {
        "config": config,
        "seed": seed,
        "keep": names_to_keep(fitted.model, keep),
        "data": fitted.record.summary["data_digest"],
    }
    settings["fitted"] = fitted.record.summary["method"] != "evaluate"
    settings["code"] = fitting.code_digest(fitted.model) if fitted.own_model else None
    truth = {name: value.tolist() for name, value in fitted.params.items()}
    return Spec(Replicates, n, settings, contents, {"truth": truth}, fitted.own_model, fitted.allow_python)
