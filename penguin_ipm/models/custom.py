"""A user's own `Model`, given in Python or made by a function that a config names."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core.display import Chapter, Figure, Panel
from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Array, Data, Model, Quantity, Values
from penguin_ipm.core.runtime import configure_jax
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.layout import Layout
from penguin_ipm.maths.densities import PRIORS
from penguin_ipm.models.python_code import Code, load_function
from penguin_ipm.models.results import Results
from penguin_ipm.models.schema import Config, apply_settings
from penguin_ipm.models.study import Kind, Study
from penguin_ipm.readers.layout import read_table
from penguin_ipm.readers.source import Source


class CustomConfig(Config):
    """A model of your own."""

    data: dict[str, Source] = {}  # type: ignore[assignment]
    """Tables under names of your choice. The function gets each as a DataFrame, by keyword."""
    python: Code | None = None
    """The function that returns the `Model`."""

    def sources(self) -> dict[str, Source]:
        return self.data


def _present(model: Model, results: Results) -> list[Chapter]:
    names = list(dict.fromkeys(results.estimates["parameter"]))
    meanings = {p.name: f" ({p.description})" for p in model.parameters if p.description}
    findings = [
        f"{name}{meanings.get(name, '')}: {results.in_words(name, results[name].index[0])}."
        for name in names
        if len(results[name]) == 1
    ]
    figures = []
    for name in names:
        if 1 < len(rows := results[name]) <= 2000:
            x = pd.to_numeric(rows.index, errors="coerce").to_numpy()
            if np.all(np.diff(x) > 0):
                panel = Panel(y_label=name, layers=results.trend(name, x))
            else:
                panel = Panel(
                    y_label=name,
                    layers=results.intervals(rows, np.arange(len(rows))),
                    categories=list(rows.index),
                )
            figures.append(Figure(name=name, title=name, panels=[panel]))
    return [Chapter(name="findings", title="Findings", findings=findings, figures=figures)]


def check_outputs(model: Model) -> None:
    """Refuse, before any compiling, functions whose results the engine could not use."""
    terms = jax.eval_shape(model.terms, model.start(), model.data)
    if not isinstance(terms, dict) or not terms:
        raise InputError("The model's `terms` must return a dictionary of named scalars, such as {'counts': value}.")
    for name, term in terms.items():
        if term.shape != ():
            raise InputError(f"The term '{name}' has shape {term.shape}, and must be a scalar. Sum it.")
    derived = jax.eval_shape(model.derived, model.start(), model.data) if model.derived else {}
    for name, value in derived.items():
        labels = model.quantities[name].labels if name in model.quantities else None
        if name in model.start() or not (name.isidentifier() and name.isascii()):
            raise InputError(
                f"The derived quantity '{name}' needs a name of letters, digits and _ that no parameter has."
            )
        if labels is not None and len(labels) != value.size:
            raise InputError(
                f"The derived quantity '{name}' has {value.size} entries and {len(labels)} labels. Make them agree."
            )


def _year_labels(model: Model, names: Iterable[tuple[str, int]]) -> Model:
    """Label by year whatever derived quantity has one entry a year."""
    yearly = {
        name: Quantity(model.years) for name, size in names if model.years is not None and size == len(model.years)
    }
    return replace(model, quantities=yearly | dict(model.quantities))


def _draw_effects(model: Model) -> Callable[[np.random.Generator, Values, Data], Values]:
    """Fresh random effects for a user's model, from the terms that do not change when its data are simulated.

    Those terms are taken as the effects' prior, and as normal, which is exact for the usual kind.
    """
    layout = Layout(model)
    scores = Compiled(model.terms)

    @functools.cache
    def prior() -> Compiled:
        assert model.simulate
        other = model.simulate(np.zeros(2, np.uint32), model.start(), model.data)
        before, after = (scores(model.start(), data) for data in (model.data, other))

        def energy(u: Array, theta: Array) -> Array:
            terms = model.terms(layout.unpack(jnp.concatenate([theta, u]), layout.inputs.held), model.data)
            return sum((terms[name] for name in terms if before[name] == after[name]), jnp.zeros(()))

        return Compiled(lambda u, theta: (jax.grad(energy)(u, theta), jax.hessian(energy)(u, theta)))

    def draw(rng: np.random.Generator, params: Values, data: Data) -> Values:
        theta, u = np.split(layout.pack(params), [layout.n_outer])
        gradient, hessian = prior()(u, theta)
        try:
            root = np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            raise InputError(
                "Fresh random effects need their prior as a term of its own, apart from the data's."
            ) from None
        u = u - np.linalg.solve(hessian, gradient) + np.linalg.solve(root.T, rng.normal(size=len(u)))
        return layout.named(np.concatenate([theta, u]), params)

    return draw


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
    if model.simulate and any(p.random and not p.is_fixed.all() for p in model.parameters):
        model = replace(model, hooks=replace(model.hooks, draw_effects=_draw_effects(model)))
    observed = {
        jax.tree_util.keystr(path, simple=True, separator="_") or "data": leaf
        for path, leaf in jax.tree.leaves_with_path(data)
    }
    overview = [f"{name}: {leaf.size:,} values." for name, leaf in observed.items()]
    return Study(model, partial(_present, model), overview=overview, observed=observed)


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


KIND = Kind(CustomConfig, build)
