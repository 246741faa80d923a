"""A study: a config with its data read. It is all that the rest of the package knows of a kind of model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.core.display import Chapter, Figure, Table
from penguin_ipm.core.errors import NotApplicable
from penguin_ipm.core.model import Data, Model, T, Values
from penguin_ipm.study.abilities import FreshEffects
from penguin_ipm.study.results import Results

Axes = Sequence[tuple[str, Any]]  # each dimension's name, and its labels or None


class Labelled(NamedTuple):
    values: np.ndarray
    axes: Axes = ()


class Evidence(NamedTuple):
    """What was read. Two runs can be compared only if what they observed, and its weights, are the same."""

    overview: list[str]  # a line for each input
    tables: list[Table]
    observed: Mapping[str, Labelled]
    weights: tuple[object, ...]  # such as ĉ
    likelihood_weights: tuple[object, ...]  # those of them that matter to LOO


class Findings(NamedTuple):
    """What a kind makes of a fit."""

    chapters: list[Chapter]
    warnings: Sequence[str] = ()  # about the estimates
    cautions: Sequence[str] = ()  # about the method, for the verdict
    files: Mapping[str, pd.DataFrame] = {}  # further tables, by file name


@dataclass(frozen=True, eq=False)
class Study:
    """A kind gives the first four fields. `abilities` are found by their types, and any that is None is passed over.

    The last two are filled from the account that is kept while the study is built.
    """

    model: Model
    evidence: Evidence
    findings: Callable[[Results], Findings]
    abilities: Sequence[object]
    warnings: Sequence[str] = ()
    unused: Sequence[str] = ()

    def can(self, ability: Callable[..., T]) -> T | None:
        """The study's ability of this type, if it has one."""
        return next((own for own in self.abilities if isinstance(own, ability)), None)  # type: ignore[arg-type, return-value]

    def need(self, ability: Callable[..., T]) -> T:
        """The same, or else a refusal in the words of the type's `lacking`."""
        if (found := self.can(ability)) is None:
            raise NotApplicable(ability.lacking)  # type: ignore[attr-defined]
        return found

    def fresh_effects(self, rng: np.random.Generator, params: Values, data: Data) -> Values:
        """The parameters with new random effects from their prior. Fixed entries stay."""
        effects = self.can(FreshEffects)
        drawn = effects.draw(rng, params, data) if effects else params
        fixed = {p.name: p.is_fixed.reshape(p.shape) for p in self.model.parameters}
        return {name: np.where(is_fixed, params[name], drawn[name]) for name, is_fixed in fixed.items()}


def two_chapters(findings: list[str], figures: list[Figure], details: list[Figure]) -> list[Chapter]:
    """What was found, and then the fit in detail."""
    return [
        Chapter(name="findings", title="Findings", findings=findings, figures=figures),
        Chapter(name="fit", title="The fit in detail", figures=details),
    ]
