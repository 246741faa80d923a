"""A user's own `Model` as a study."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np
import pandas as pd

from penguin_ipm.config.parameters import apply_settings
from penguin_ipm.config.python_code import check_outputs, load_function
from penguin_ipm.config.shared import Config
from penguin_ipm.core.densities import PRIORS
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Data, Model, Quantity, Values
from penguin_ipm.core.runtime import configure_jax
from penguin_ipm.kinds.custom.config import CustomConfig
from penguin_ipm.kinds.custom.effects import EffectsPrior
from penguin_ipm.kinds.custom.findings import findings
from penguin_ipm.readers.layout import read_table
from penguin_ipm.study.abilities import FreshEffects, Peeling, Simulation
from penguin_ipm.study.study import Evidence, Labelled, Study


def _year_labels(model: Model, names: Iterable[tuple[str, int]]) -> Model:
    """Label by year whatever derived quantity has one entry a year."""
    yearly = {
        name: Quantity(model.years) for name, size in names if model.years is not None and size == len(model.years)
    }
    return replace(model, quantities=yearly | dict(model.quantities))


def _by_name(data: Data) -> dict[str, np.ndarray]:
    leaves = jax.tree.leaves_with_path(data)
    return {jax.tree_util.keystr(path, simple=True, separator="_") or "data": leaf for path, leaf in leaves}


@dataclass(frozen=True)
class OwnSimulation(Simulation):
    model: Model

    def simulate(self, key: np.ndarray, params: Values, data: Data) -> Data:
        assert self.model.simulate
        return self.model.simulate(key, params, data)

    def series(self, data: Data, simulated: Data) -> dict[str, pd.Series]:
        """The arrays that simulating changes. One with a row a year gives each row's mean."""
        years, found = self.model.years, {}
        for (name, values), *others in zip(_by_name(data).items(), *map(jax.tree.leaves, (self.model.data, simulated))):
            if np.array_equal(others[0], others[1], equal_nan=True):
                continue
            found[name] = pd.Series(np.ravel(values))
            if years is not None and np.shape(values)[:1] == (len(years),):
                found[name] = pd.Series(np.reshape(values, (len(years), -1)).mean(axis=1), list(years))
        return found


@dataclass(frozen=True)
class OwnPeeling(Peeling):
    function: Callable[[Data, int], Data]

    def peel(self, data: Data, years: int) -> Data:
        return self.function(data, years)


def study_of(model: Model, config: Config) -> Study:
    configure_jax()
    data = jax.tree.map(np.asarray, model.data)
    for p in model.parameters:
        if p.prior and (p.prior[0] not in PRIORS or len(p.prior[1]) != len(PRIORS[p.prior[0]].arguments)):
            raise InputError(
                f"The prior of {p.name} should be a name and its arguments, as ('normal', (0, 1)). "
                f"{suggest(p.prior[0], PRIORS)}"
            )
    for path, leaf in jax.tree.leaves_with_path(data):
        if leaf.dtype.kind not in "biuf":
            raise InputError(
                f"The model's data{jax.tree_util.keystr(path)} is not numbers. Give arrays of numbers only."
            )
    model = replace(model, parameters=apply_settings(model.parameters, config.parameters), data=data)
    check_outputs(model)
    if model.derived:
        shapes = jax.eval_shape(model.derived, model.start(), data)
        model = _year_labels(model, ((name, shape.size) for name, shape in shapes.items()))
    abilities: list[object] = [OwnSimulation(model)] if model.simulate else []
    if model.simulate and any(p.random and not p.is_fixed.all() for p in model.parameters):
        abilities.append(FreshEffects(EffectsPrior(model).draw))
    if model.peel and model.years is not None:
        abilities.append(OwnPeeling(model.peel))
    observed = {name: Labelled(leaf) for name, leaf in _by_name(data).items()}
    overview = [f"{name}: {own.values.size:,} values." for name, own in observed.items()]
    return Study(model, Evidence(overview, [], observed, (), ()), partial(findings, model), abilities)


def build(config: CustomConfig) -> Study:
    if config.python is None:
        raise InputError(
            "python: a custom model needs `python: {file: model.py, function: NAME}`. For a run that was fitted "
            "from a Model in Python, give that model again: load_run(folder, model=model)."
        )
    tables = {name: read_table(source, ["year", *source.columns]).frame() for name, source in config.data.items()}
    model = load_function(config.python)(**tables)
    if not isinstance(model, Model):
        raise InputError(f"{config.python.file}: {config.python.function} must return a penguin_ipm.Model.")
    return study_of(model, config)
