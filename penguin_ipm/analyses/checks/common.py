"""What the checks share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.batch.refits import Outcome, Refit, fit_many
from penguin_ipm.batch.running import Spread
from penguin_ipm.core.display import Figure
from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Data, Model
from penguin_ipm.core.progress import current

MOST_PANELS = 8


class Options(NamedTuple):
    parameters: Sequence[str] = ()
    replicates: int | None = None
    peels: int = 5
    seed: int = 1
    spread: Spread = Spread()


class Check(NamedTuple):
    """`passed` is None if the check could not decide."""

    passed: bool | None
    findings: list[str]
    table: pd.DataFrame
    figures: Sequence[Figure] = ()


class NotApplicable(InputError):
    """The model lacks what this check needs."""


def refit_all(makers: Sequence[Callable[[], Refit]], options: Options, description: str) -> list[Outcome]:
    progress, outcomes = current(), []
    with progress.stage("refits", description, len(makers)):
        for outcome in fit_many(makers, vectorise=options.spread.vectorise):
            outcomes.append(outcome)
            progress.advance()
    return outcomes


def failures(outcomes: Sequence[Outcome]) -> list[str]:
    failed = sum(not outcome.converged for outcome in outcomes)
    return [f"{failed} of {len(outcomes)} refits did not converge, and are left out."] * bool(failed)


def observer(model: Model, data: Data, simulated: Data) -> Callable[[Data], dict[str, pd.Series]]:
    """How to see a data set as series. For a user's model, they are the arrays that simulating changes."""
    import jax

    if model.hooks.observe:
        return lambda own: dict(model.hooks.observe(own))  # type: ignore[misc]
    names = [
        jax.tree_util.keystr(path, simple=True, separator="_") or "data" for path, _ in jax.tree.leaves_with_path(data)
    ]
    changed = [
        not np.array_equal(a, b, equal_nan=True) for a, b in zip(jax.tree.leaves(data), jax.tree.leaves(simulated))
    ]

    def series(values: np.ndarray) -> pd.Series:
        if model.years is not None and np.shape(values)[:1] == (len(model.years),):
            return pd.Series(np.reshape(values, (len(model.years), -1)).mean(axis=1), list(model.years))
        return pd.Series(np.ravel(values))

    return lambda own: {name: series(leaf) for name, leaf, use in zip(names, jax.tree.leaves(own), changed) if use}
