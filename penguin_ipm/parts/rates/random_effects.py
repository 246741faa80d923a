"""Random terms of formulas: independent, random walks or autoregressions, and correlated between rates.

The parameters are standardised: a term adds its SD times a value that has unit variance, or unit steps. They are the
series themselves and not their steps, so each is tied only to its neighbours.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax

from penguin_ipm.core.densities import normal
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.model import Array, Parameter, Quantity, Values
from penguin_ipm.parts.rates.formula import RandomTerm
from penguin_ipm.parts.rates.rows import NOBODY, as_factor, distinct, variable

Level = tuple[str, ...]  # one value of each grouping variable
NEARLY_ONE = 0.99


class Loading(NamedTuple):
    """For each linear predictor: its place among a term's values [class, level], and what that is multiplied by."""

    place: Array
    weight: Array


def _categories(values: Array) -> pd.Categorical:
    if isinstance(values, pd.Categorical):
        return values
    numbers = as_factor(variable(values))
    return pd.Categorical.from_codes(numbers.codes, numbers.levels)


class Effect:
    """One random term of one rate. Each of its `classes` has an SD and a series of its own."""

    def __init__(self, rate: str, term: RandomTerm, columns: Mapping[str, Array], size: int) -> None:
        self.rate, self.term = rate, term
        self.name = "_".join(filter(None, [rate, *term.groups, term.process]))
        slope, own = term.slope(columns, size) if term.slope else np.ones(size), np.zeros(size, dtype=int)
        self.classes = [re.sub(r"^I\((.*)\)$", r"\1", term.slope.text).replace(" ", "") if term.slope else ""]
        if isinstance(slope, pd.Categorical):
            used = slope.remove_unused_categories()
            slope, own, self.classes = np.ones(size), np.asarray(used.codes, dtype=int), list(used.categories)
        groups = [_categories(columns[name]) for name in term.groups]
        weight = slope * np.all([group != NOBODY for group in groups], axis=0) * 1.0
        if not np.isfinite(weight).all() or not weight.any():
            raise InputError(f"{term.text} applies to no animal in any year, or is not finite. Correct it.")
        at, level = np.flatnonzero(weight), np.zeros(size, dtype=int)
        level[at], example = distinct([group.codes[at].astype(int) for group in groups], len(at))
        self.levels: list[Level] = list(zip(*(np.asarray(group[at[example]], dtype=object) for group in groups)))
        self.loading = Loading(own * len(self.levels) + level, weight)
        self.spreads = slice(0)  # its entries of the parameter NAME_sd

    def join(self, family: "Family", first_row: int) -> None:
        self.family, self._rows = family, slice(first_row, first_row + len(self.classes))
        self._levels = np.array([family.position[level] for level in self.levels])

    def values(self, p: Values) -> Array:
        spreads = jnp.ravel(p[f"{self.name}_sd"])[self.spreads]
        standardised = self.family.standardised(p)[self._rows]
        if len(self._levels) < len(self.family.levels) or np.any(np.diff(self._levels) < 0):
            standardised = standardised[:, self._levels]
        return jnp.ravel(spreads[:, None] * standardised)


def spread(effects: Sequence[Effect], scale: str) -> Parameter:
    """The SDs of one rate's terms that have the same process and groups."""
    first, labels = effects[0], list[str]()
    for effect in effects:
        effect.spreads = slice(len(labels), len(labels) + len(effect.classes))
        labels += effect.classes
    if len(set(labels)) < len(labels):
        raise InputError(f"{listing(own.term.text for own in effects)} say the same thing twice. Remove one.")
    what = "steps" if first.term.process == "rw" else "values"
    return Parameter(
        f"{first.name}_sd", 0.3, bounds=(0, 5), limits=(0, 100), variance=True,
        labels=None if labels == [""] else [label or "all" for label in labels],
        description=f"The SD of {first.rate}'s {scale} between {what} of {':'.join(first.term.groups)}",
    )  # fmt: skip


class Family:
    """Series [row, level] that share a process and their levels. A family with a name of its own is correlated."""

    def __init__(self, effects: Sequence[Effect]) -> None:
        self.term = term = effects[0].term
        self.name, self.process = term.shared or effects[0].name, term.process
        if any((own.term.process, own.term.groups) != (term.process, term.groups) for own in effects):
            raise InputError(
                f"{effects[0].rate}: the effects named {self.name} differ in their groups or their kind, so they "
                "cannot be correlated. Make them alike."
            )
        self.rows = [f"{own.rate * bool(term.shared)}:{label}".strip(":") for own in effects for label in own.classes]
        if term.shared and len(self.rows) == 1:
            raise InputError(
                f"{effects[0].rate}: only {term.text} has the name {self.name}, so it is correlated with nothing. "
                "Give a second term that name, or remove it."
            )
        self._order(list(dict.fromkeys(level for own in effects for level in own.levels)))
        for own, first_row in zip(effects, np.cumsum([0, *(len(own.classes) for own in effects)])):
            own.join(self, int(first_row))
        self._pairs = np.tril_indices(len(self.rows) if term.shared else 0, -1)

    def _order(self, levels: list[Level]) -> None:
        """A `chain` is the levels that differ only in the last group, which for a process is a number."""
        self.chain = pd.factorize(np.array([":".join(level[:-1]) for level in levels]))[0]
        along = pd.to_numeric(np.array([level[-1] for level in levels]), errors="coerce").astype(float)
        if self.process and not np.all(along == np.round(along)):
            raise InputError(f"{self.term.text} needs whole numbers, such as years, to run along. Use (1 | ...).")
        order = np.lexsort([along, self.chain]) if self.process or self.is_yearly else np.arange(len(levels))
        self.levels, self.chain = [levels[i] for i in order], self.chain[order]
        self.position = {level: i for i, level in enumerate(self.levels)}
        self._is_first = np.diff(self.chain, prepend=-1) != 0
        self._gap = np.where(self._is_first, 1, np.nan_to_num(np.diff(along[order], prepend=0))).astype(int)

    @property
    def is_yearly(self) -> bool:
        return self.term.groups[-1] == "time"

    @property
    def _pair_labels(self) -> list[str]:
        return [f"{self.rows[j]}~{self.rows[i]}" for i, j in zip(*self._pairs)]

    @property
    def parameters(self) -> list[Parameter]:
        """A random walk starts from 0, so the formula's other terms give its first value."""

        def correlation(name: str, labels: list[str] | None, meaning: str) -> Parameter:
            return Parameter(
                f"{self.name}_{name}", 0.0, bounds=(-NEARLY_ONE, NEARLY_ONE), labels=labels, variance=True,
                description=meaning, is_correlation=True,
            )  # fmt: skip

        labels = [":".join([row, *level] if row else level) for row in self.rows for level in self.levels]
        fixed, meaning = np.tile(self._is_first & (self.process == "rw"), len(self.rows)), "Standardised random effects"
        found = [Parameter(f"{self.name}_effect", labels=labels, random=True, fixed=fixed, description=meaning)]
        if self.process == "ar1":
            each = self.rows if len(self.rows) > 1 and not self.term.shared else None
            found.append(correlation("autocorrelation", each, f"The correlation of {self.name} with the value before"))
        if self.term.shared:
            found.append(correlation("partial", self._pair_labels, "Correlations, given the effects listed earlier"))
        return found

    def _independent(self, p: Values) -> Array:
        return p[f"{self.name}_effect"].reshape(len(self.rows), -1)

    def _root(self, p: Values) -> Array:
        """The Cholesky factor of the correlations, from partial ones (Lewandowski et al. 2009)."""
        partial = jnp.zeros((len(self.rows),) * 2).at[self._pairs].set(p[f"{self.name}_partial"])
        left = jnp.cumprod(jnp.pad(jnp.sqrt(1 - partial**2), ((0, 0), (1, 0)), constant_values=1), axis=1)[:, :-1]
        return (partial + jnp.eye(len(self.rows))) * left

    def standardised(self, p: Values) -> Array:
        return self._root(p) @ self._independent(p) if self.term.shared else self._independent(p)

    def _memory(self, p: Values, gap: np.ndarray) -> tuple[Array, Array]:
        """The share of the value before that is kept after each gap, and the SD of what is added."""
        if self.process != "ar1":
            return np.full(len(gap), 1.0 * bool(self.process)), np.sqrt(gap if self.process else 1.0)
        rho = jnp.reshape(p[f"{self.name}_autocorrelation"], (-1, 1))
        kept = sum(rho ** int(length) * (gap == length) for length in np.unique(gap))
        return kept, jnp.sqrt(1 - kept**2)

    def _steps(self, p: Values) -> tuple[Array, Array]:
        kept, sd = self._memory(p, self._gap)
        return kept * ~self._is_first, jnp.where(self._is_first, 1.0, sd)

    def energy(self, p: Values) -> Array:
        series = self._independent(p)
        if not self.process:
            return jnp.sum(normal(series, 0.0, 1.0))
        kept, sd = self._steps(p)
        is_free = ~self._is_first | (self.process == "ar1")
        return jnp.sum(is_free * normal(series, kept * jnp.roll(series, 1, axis=1), sd))

    def sampling_prior(self, p: Values) -> Array:
        """Every correlation matrix is equally likely."""
        if not self.term.shared:
            return 0.0
        return -jnp.sum((len(self.rows) - 2 - self._pairs[1]) / 2 * jnp.log1p(-(p[f"{self.name}_partial"] ** 2)))

    def draw(self, rng: np.random.Generator, p: Values) -> Values:
        series = rng.normal(size=(len(self.rows), len(self.levels)))
        if self.process:
            kept, sd = (np.broadcast_to(part, series.shape) for part in self._steps(p))
            series *= sd * (~self._is_first | (self.process == "ar1"))
            for i in np.flatnonzero(~self._is_first):
                series[:, i] += kept[:, i] * series[:, i - 1]
        return {f"{self.name}_effect": series.ravel()}

    @property
    def yearly_shape(self) -> tuple[int, int]:
        return len(self.rows), int(self.chain.max()) + 1

    def onward(self, p: Values, z: Array) -> Values:
        """For each later year, parameters that give every level that year's effects. `z` is [year, row, chain]."""
        kept, sd = self._memory(p, np.ones(1, dtype=int))
        last = self._independent(p)[:, np.flatnonzero(np.roll(self._is_first, -1))]
        later = lax.scan(lambda now, new: (kept * now + sd * new,) * 2, last, z)[1]
        return {f"{self.name}_effect": later[..., self.chain].reshape(len(z), -1)}

    def derived(self, p: Values) -> Values:
        return {f"{self.name}_correlation": (self._root(p) @ self._root(p).T)[self._pairs]} if self.term.shared else {}

    @property
    def quantities(self) -> dict[str, Quantity]:
        meaning = f"The correlation between the effects named {self.name}"
        return (
            {f"{self.name}_correlation": Quantity(self._pair_labels, "correlation", meaning)}
            if self.term.shared
            else {}
        )
