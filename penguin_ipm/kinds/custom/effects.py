"""Fresh random effects for a user's model."""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array, Data, Model, Values
from penguin_ipm.inference.compiling import Compiled
from penguin_ipm.inference.laplace.sparse import Sparse, if_worthwhile
from penguin_ipm.inference.layout import Layout


class EffectsPrior:
    """The terms that do not change when the data are simulated. They are taken as normal, as they usually are."""

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def _layout(self) -> Layout:
        model, scores = self.model, Compiled(self.model.terms)
        assert model.simulate
        other = model.simulate(np.zeros(2, np.uint32), model.start(), model.data)
        before, after = (scores(model.start(), data) for data in (model.data, other))

        def terms(p: Values, data: Data) -> Values:
            return {name: value for name, value in model.terms(p, data).items() if before[name] == after[name]}

        return Layout(replace(model, terms=terms))

    @cached_property
    def _sparse(self) -> Sparse | None:
        return if_worthwhile(self._layout)

    @cached_property
    def _second_order(self) -> Compiled:
        layout = self._layout

        def energy(u: Array, theta: Array) -> Array:
            return layout.objective(theta, layout.inputs, u)

        return Compiled(lambda u, theta: (jax.grad(energy)(u, theta), jax.hessian(energy)(u, theta)))

    def _dense_draw(self, rng: np.random.Generator, theta: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        gradient, hessian = self._second_order(u, theta)
        try:
            root = np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            return None
        return u - np.linalg.solve(hessian, gradient) + np.linalg.solve(root.T, rng.normal(size=len(u)))

    def draw(self, rng: np.random.Generator, params: Values, data: Data) -> Values:
        layout = self._layout
        theta, u = np.split(layout.pack(params), [layout.n_outer])
        drawn = self._sparse.draw(rng, theta, u, layout.inputs) if self._sparse else self._dense_draw(rng, theta, u)
        if drawn is None:
            raise InputError("Fresh random effects need their prior as a term of its own, apart from the data's.")
        return layout.named(np.concatenate([theta, drawn]), params)
