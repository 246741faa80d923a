"""A logit-linear rate: its parameters, its value in each cell, its prior and its labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import logit

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.model import Array, Data, Parameter, Quantity, Scale, Values
from penguin_ipm.parts.rates import review
from penguin_ipm.parts.rates.config import RateConfig
from penguin_ipm.parts.rates.density import SIZE, DensityDependence
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.formula import Columns, Formula, independent_columns
from penguin_ipm.parts.rates.random_effects import Effect, Family, Loading, spread
from penguin_ipm.parts.rates.rows import Lookup, find_rows, pool_rows, where
from penguin_ipm.study.abilities import Prior

_UNNAMED = ("time", "state", "to_state")  # their values speak for themselves in a label


class Choice(NamedTuple):
    """The outcomes of a multinomial rate. From each level of `origin`, `reference` is the outcome with logit 0."""

    origin: str
    outcome: str  # the name of the variable that formulas know the outcome by
    levels: list[str]
    allowed: np.ndarray  # [origin, outcome]
    reference: np.ndarray


class Design(NamedTuple):
    """A rate's arrays, which are part of the model's data."""

    matrix: Array  # [logit, coefficient]
    effects: list[Loading]  # for each random term
    options: Array  # [row, outcome]: its logit; the two places after the last are for 0 and −∞
    constants: Array  # rows that follow the free ones: fixed values
    prior: Array  # [row, outcome]: the power of each probability in the prior


@contextmanager
def about(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def known_values(name: str, config: RateConfig, lookup: Lookup, cells: np.ndarray) -> np.ndarray:
    """The values that the config fixes, and NaN elsewhere."""
    known = np.full(cells.shape, np.nan)
    review.check_spelling(name, config)
    with about(name):
        for text, value in config.fixed.items():
            known[where(Expression(text), lookup, cells)] = value
    return known


def label_of(row: dict[str, str]) -> str:
    """Such as `male:age=2-5:1990`."""
    plain = [name in _UNNAMED or (not text[:1].isdigit() and text[:1] != "-") for name, text in row.items()]
    return ":".join(text if bare else f"{name}={text}" for (name, text), bare in zip(row.items(), plain))


class Rate:
    """Coefficients exist only for the `active` cells that are not `known`. `index` gives each cell's row of `table`."""

    scale: Scale = "logit"
    link = staticmethod(logit)

    def __init__(
        self, name: str, config: RateConfig, lookup: Lookup, active: np.ndarray, *, about_it: str, start: float,
        known: np.ndarray | None = None, choice: Choice | None = None,
    ) -> None:  # fmt: skip
        self.name, self.description, self.choice = name, about_it, choice
        self.config, self.lookup, self.active, self.variables = config, lookup, active, config.variables
        known = np.full(active.shape, np.nan) if known is None else known
        review.check_spelling(name, config)
        if not choice:
            review.check_fixed(name, config, lookup, active)
        with about(name):
            self.formula = Formula(config.formula)
            self._build(config, lookup, active & np.isnan(known), start)
        values = np.where(active & ~np.isnan(known), known, 0.0)
        constants = np.unique(np.append(values, 0.0))
        at, self.zero = np.searchsorted(constants, values), np.int32(self.rows.size)  # the row that is fixed at 0
        self.index = np.where(self.rows.index >= 0, self.rows.index, self.rows.size + at).astype(np.int32)
        self.design: Design = self.design._replace(constants=constants)

    def _build(self, config: RateConfig, lookup: Lookup, free: np.ndarray, start: float) -> None:
        formula, choice = self.formula, self.choice
        fixing = [Expression(text) for text in config.fixed]
        if choice and any(config.fixed.values()):
            raise InputError("A move can be fixed only at 0, which rules it out. Remove the other values.")
        expressions = [*formula.factors, *(fixing if choice else []), *(Expression(p.when) for p in config.prior)]
        expressions += formula.expressions[len(formula.factors) :]
        self.expressions = [*expressions, *fixing]
        if choice:
            self.variables = [name for name in [choice.origin, *self.variables] if name != choice.outcome]
        names = [*([choice.origin] if choice else []), *(name for e in expressions for name in e.variables)]
        self.rows = rows = find_rows(
            [n for n in dict.fromkeys(names) if not choice or n != choice.outcome], expressions, lookup, free
        )

        reference, row, outcome = self._outcomes(fixing)
        options = np.full(self.allowed.shape, len(row) + 1, dtype=np.int32)
        options[np.arange(rows.size), reference] = len(row)
        options[row, outcome] = np.arange(len(row))
        self.columns = columns = self._columns(row, outcome)

        whole = formula.by_term(columns, len(row)) if len(row) else Columns(np.zeros((0, 0)), [], [])
        fitted = row < rows.fitted
        self.kept = (
            independent_columns(whole.matrix[fitted]) if whole.matrix.size else np.zeros(len(whole.labels), bool)
        )
        self.redundant = [
            label for label, column, keep in zip(whole.labels, whole.matrix.T, self.kept) if not keep and column.any()
        ]
        matrix, labels = whole.matrix[:, self.kept], [label for label, keep in zip(whole.labels, self.kept) if keep]
        self.parameters = [self._coefficients(matrix, fitted, labels, start)] if labels else []
        self.effects = [Effect(self.name, term, columns, len(row)) for term in formula.random_terms if len(row)]
        self.families = self._add_families()
        self.density = self._density([term for term, keep in zip(whole.terms, self.kept) if keep])
        effects = [effect.loading for effect in self.effects]
        self.design = Design(matrix, effects, options, np.zeros(0), self._prior(config, matrix, options, reference))

        if not (choice and config.formula == f"~ 0 + {choice.origin}:{choice.outcome}"):  # which is the default
            review.check_terms(self.name, formula, whole._replace(matrix=whole.matrix[fitted]), self.kept, lookup)
        for own in self.effects:
            review.check_random(
                self.name, own.term, own.loading.place[fitted], own.loading.weight[fitted], matrix[fitted]
            )
        review.check_priors(self.name, config, lookup, rows.columns, rows.size)

    def _columns(self, row: np.ndarray, outcome: np.ndarray) -> dict[str, Array]:
        """The variables of these outcomes of these rows."""
        columns = {name: values[row] for name, values in self.rows.columns.items()}
        if self.choice:
            columns[self.choice.outcome] = pd.Categorical.from_codes(outcome, self.choice.levels)
        return columns

    def _outcomes(self, bans: list[Expression]) -> tuple[np.ndarray, ...]:
        """Each row's reference outcome, and the row and outcome of each logit. Sets which outcomes are `allowed`."""
        size, choice = self.rows.size, self.choice
        self.allowed, reference = np.ones((size, 2), dtype=bool), np.ones(size, dtype=int)
        if choice:
            origin = self.rows.columns[choice.origin].codes
            self.allowed, reference = choice.allowed[origin], choice.reference[origin]
        staying = np.arange(self.allowed.shape[1]) == reference[:, None]
        moves, every = self.allowed & ~staying, self._columns(*np.indices(staying.shape).reshape(2, -1))
        for ban in bans if choice else ():
            holds = ban.holds(every, staying.size).reshape(staying.shape)
            review.check_ban(self.name, ban, holds, staying, moves, self.lookup)
            self.allowed &= staying | ~holds
        return reference, *np.nonzero(self.allowed & ~staying)

    def _coefficients(self, matrix: np.ndarray, fitted: np.ndarray, labels: list[str], start: float) -> Parameter:
        if len(labels) > limits.PARAMETERS:
            raise InputError(f"It has {len(labels):,} coefficients; the limit is {limits.PARAMETERS:,}. Simplify it.")
        scale = np.linalg.norm(matrix, axis=0)
        starts = np.linalg.lstsq(matrix / scale, np.full(len(matrix), self.link(start)))[0] / scale
        # Rounding must not move the logits, however large a covariate is.
        starts = np.round(starts, 8) if np.abs(matrix).max() < 1e4 else starts
        return Parameter(
            f"{self.name}_coef", starts + 0.0, labels=labels,
            description=f"Coefficients of {self.formula.text}, on the {self.scale} scale",
            design=np.linalg.qr(matrix[fitted], mode="r") / np.sqrt(fitted.sum()),
        )  # fmt: skip

    def _add_families(self) -> list[Family]:
        """Terms that are correlated with others get their family from `Rates`."""
        families = []
        for name in dict.fromkeys(effect.name for effect in self.effects):
            alike = [effect for effect in self.effects if effect.name == name]
            self.parameters.append(spread(alike, self.scale))
            if alone := [effect for effect in alike if not effect.term.shared]:
                families.append(Family(alone))
                self.parameters += families[-1].parameters
        return families

    def _density(self, terms: list[str]) -> DensityDependence | None:
        named = [own for own in self.expressions if SIZE in own.variables]
        if not named or (size := self.lookup(SIZE)).kind != "size":
            return None
        for own in (own for own in named if own not in self.formula.factors):
            raise InputError(f"`size` is estimated, so '{own.text}' cannot name it. Put it among the fixed terms.")
        return DensityDependence(self.formula.factors, terms, size, self.columns[SIZE]) if terms else None

    def _shares(self, matrix: np.ndarray, options: np.ndarray) -> np.ndarray:
        """The weight of each row's prior. Together they count once a coefficient."""
        rows, kinds = self.rows, np.append(pool_rows(matrix + 0.0)[1], [-1, -2])[options[: self.rows.fitted]]
        _, kind = pool_rows(kinds)
        share = np.pad(1 / np.bincount(kind)[kind], (0, rows.size - rows.fitted))
        return np.asarray(share[:, None] * matrix.shape[1] / (share @ (self.allowed.sum(axis=1) - 1)))

    def _prior(self, config: RateConfig, matrix: np.ndarray, options: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """Each distinct row has a beta or Dirichlet prior, and all are tempered to count once a coefficient."""
        rows, powers = self.rows, np.ones(options.shape)
        for prior in config.prior:
            if (self.choice is None) != (prior.dirichlet is None) or (
                self.choice and self.choice.outcome in Expression(prior.when).variables
            ):
                raise InputError(
                    "A move takes a dirichlet prior by its origin, and other rates a beta prior. Change the prior."
                )
            at_reference, elsewhere = prior.dirichlet or (prior.beta or (1, 1))[::-1]
            chosen = np.where(np.arange(options.shape[1]) == reference[:, None], at_reference, elsewhere)
            powers = np.where(Expression(prior.when).holds(rows.columns, rows.size)[:, None], chosen, powers)
        self._powers = powers * self.allowed
        return self._powers * self._shares(matrix, options) if matrix.size else 0 * powers

    def _fixed_part(self, p: Values, design: Design) -> Array:
        return design.matrix @ p.get(f"{self.name}_coef", jnp.zeros(0))

    def _predictors(self, p: Values, data: Data, *, typical: bool) -> Array:
        design = data["rates"][self.name]
        logits = self._fixed_part(p, design)
        if self.density:
            logits = logits + self.density.correction(design.matrix, p[f"{self.name}_coef"], data[SIZE])
        for effect, (place, weight) in zip(self.effects, design.effects):
            if not typical or effect.term.process == "rw":
                logits = logits + weight * effect.values(p)[place]
        return logits

    def _log_probabilities(self, logits: Array, design: Design) -> Array:
        return jax.nn.log_softmax(jnp.concatenate([logits, jnp.array([0.0, -1e300])])[design.options], axis=1)

    def table(self, p: Values, data: Data, *, typical: bool = False) -> Array:
        """A probability for each row, or for a choice one for each row and outcome.

        `typical` leaves out the random effects, except for walks, which have no mean to return to.
        """
        design, logits = data["rates"][self.name], self._predictors(p, data, typical=typical)
        if self.choice:
            return jnp.pad(jnp.exp(self._log_probabilities(logits, design)), ((0, 1), (0, 0)))
        return jnp.concatenate([jax.nn.sigmoid(logits), design.constants])

    @property
    def stand_in(self) -> np.ndarray:
        """A `table` that is 0 or 1 only where the true one always is."""
        if self.choice:
            return np.pad(self.allowed / self.allowed.sum(axis=1, keepdims=True), ((0, 1), (0, 0)))
        return np.append(np.full(self.rows.size, 0.5), self.design.constants)

    def sampling_prior(self, p: Values, data: Data) -> Array:
        design = data["rates"][self.name]
        return -jnp.sum(design.prior * self._log_probabilities(self._fixed_part(p, design), design))

    def _shown(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.allowed[self.rows.shown]) if self.choice else (np.arange(len(self.rows.shown)),)

    @property
    def labels(self) -> pd.DataFrame:
        """What each reported value is of, with a column for each variable."""
        at = self._shown()
        frame = self.rows.labels.iloc[at[0]].reset_index(drop=True)
        if self.choice:
            frame.insert(1, self.choice.outcome, np.array(self.choice.levels, dtype=object)[at[1]])
        return frame

    @property
    def reported_rows(self) -> np.ndarray:
        """The row of `table` behind each reported value."""
        return self.rows.shown[self._shown()[0]]

    @property
    def prior_of_reported(self) -> Prior:
        """The beta prior of each reported value, before it is tempered."""
        row, *outcome = self._shown()
        powers = self._powers[self.rows.shown[row]]
        own = powers[np.arange(len(row)), outcome[0] if outcome else 0]
        return Prior(shapes=(own, powers.sum(axis=1) - own))

    def reported(self, p: Values, data: Data, *, typical: bool = False) -> Array:
        row, *outcome = self._shown()
        return self.table(p, data, typical=typical)[(self.rows.shown[row], *outcome)]

    @property
    def quantity(self) -> Quantity:
        labels = self.labels
        return Quantity([label_of(dict(zip(labels, row))) for row in labels.to_numpy()], self.scale, self.description)

    @property
    def fixed_in_words(self) -> list[str]:
        return [f"{self.description} is fixed at {value:g} where {text}." for text, value in self.config.fixed.items()]

    @property
    def notes(self) -> list[str]:
        dropped = f" Left out, as sums of other terms: {listing(self.redundant, 6)}." if self.redundant else ""
        return [f"{self.name} {self.formula.text}.{dropped}", *self.fixed_in_words]
