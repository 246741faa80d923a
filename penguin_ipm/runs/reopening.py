"""A run's model and estimates again, for analyses that go on from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from penguin_ipm.config.shared import Config
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Data, Model, Values
from penguin_ipm.inference.aids import Reweighting
from penguin_ipm.inference.estimate import Estimate
from penguin_ipm.inference.fitter import Fitter
from penguin_ipm.runs import fitting, inputs, record
from penguin_ipm.runs.config import load_config, read_raw
from penguin_ipm.runs.record import Record
from penguin_ipm.study.study import Study


@dataclass(frozen=True, eq=False)
class Fitted:
    """`own_model` is a model that was made in Python, which the config cannot rebuild."""

    record: Record
    config: Config
    study: Study
    own_model: Model | None = None
    allow_python: bool = False

    @property
    def model(self) -> Model:
        return self.study.model

    @cached_property
    def params(self) -> Values:
        """The saved estimates."""
        found = {}
        for p in self.model.parameters:
            rows = self.record.estimates[self.record.estimates["parameter"] == p.name]
            if tuple(rows["index"]) != p.index:
                raise InputError(
                    f"{self.record.folder}: the estimates of {p.name} do not match the run's model. Fit it again."
                )
            found[p.name] = rows["estimate"].to_numpy().reshape(p.shape)
        return found

    @cached_property
    def fitter(self) -> Fitter:
        return fitting.fitter_for(self.study, self.config)

    @cached_property
    def estimate(self) -> Estimate:
        """The fit with its curvature, found again from the saved estimates."""
        x = self.fitter.layout.pack(self.params)
        if self.record.summary["method"] == "evaluate":
            return self.fitter.evaluate(x)
        self.fitter.prepare()
        return self.fitter.fit(self.fitter.task(start=x, scan=False), escape=False)

    @property
    def data(self) -> Data:
        """The model's data, with any weights that the fit estimated."""
        return self.estimate.inputs.data if self.model.aid(Reweighting) else self.model.data

    def draws(self, n: int, rng: np.random.Generator) -> Values:
        """n sets of parameters [draw, ...]: from the posterior if there is one, else the estimates each time."""
        if (posterior := record.draws(self.record)) is None:
            return {name: np.broadcast_to(value, (n, *value.shape)) for name, value in self.params.items()}
        chosen = np.resize(rng.permutation(len(next(iter(posterior.values())))), n)
        return {name: posterior[name][chosen].reshape(n, *value.shape) for name, value in self.params.items()}


def reopen(run: Record, model: Model | None = None, *, allow_python: bool = False) -> Fitted:
    path = run.folder / "config.yaml"
    if model:
        config, study = inputs.from_model(model, read_raw(path)[0])
    else:
        config = load_config(path)
        study = inputs.build_study(config, allow_python=allow_python, is_saved=True)
    if fitting.data_digest(study) != run.summary["data_digest"]:
        raise InputError(f"{run.folder}: the data are no longer those that were fitted. Restore them, or fit again.")
    return Fitted(run, config, study, model, allow_python)
