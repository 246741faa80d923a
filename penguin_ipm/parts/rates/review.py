"""Names the parts of a rate's config that change nothing, or that do not mean what they seem to."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from penguin_ipm.core import account
from penguin_ipm.parts.rates.config import RateConfig
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.formula import Columns, Formula, RandomTerm
from penguin_ipm.parts.rates.rows import Lookup, where

_YEARS = {"year", "time", "cohort"}
_RMARK = {"Time": "`~ year`", "Cohort": "`~ I(year - since_marking)`"}


def _idle(name: str, text: str, what: str, lookup: Lookup) -> None:
    """Calendar years in a study whose occasions are only numbered are surely a slip. Anything else may be meant."""
    levels = lookup("time").levels
    is_about_years = bool(_YEARS & set(re.findall(r"\w+", text.lower())))
    problem = f"{name}: {what}" + f" Its years are {levels[0]}–{levels[-1]}." * is_about_years
    if is_about_years and float(levels[0]) <= 2 and re.search(r"\b(19|20)\d\d\b", text):
        account.refuse(f"{problem} Give the year of the first occasion as `first_year`.")
    else:
        account.warn(f"{problem} Correct it, or remove it.")


def check_condition(name: str, condition: Expression) -> None:
    if (bare := condition.bare_constant) is not None:
        example = f"year == {bare}" if re.fullmatch(r"\d{1,4}", bare) else "year in [2011, 2012]"
        account.refuse(
            f"{name}: {bare} in the condition '{condition.text}' tests nothing, so it would hold for every animal and "
            f"year. Write a comparison, such as `{example}`."
        )


def check_spelling(name: str, config: RateConfig) -> None:
    for text in [*config.fixed, *(prior.when for prior in config.prior)]:
        check_condition(name, Expression(text))
    for factor in Formula(config.formula).factors:
        for word in _RMARK.keys() & {factor.text}:
            account.warn(
                f"{name}: `{word}` is fitted as `{word.lower()}`, a free rate for each year, since names ignore case. "
                f"For RMark's linear trend write {_RMARK[word]}; to confirm, write `{word.lower()}`."
            )


def _check_in_turn(name: str, kind: str, holding: Sequence[tuple[str, np.ndarray]], lookup: Lookup) -> None:
    """Of several conditions, the last that holds is used."""
    taken = np.array(False)
    for text, holds in reversed(holding):
        if not holds.any():
            _idle(name, text, f"the {kind} '{text}' holds for no animal in any year, so it changes nothing.", lookup)
        elif not np.any(holds & ~taken):
            account.warn(f"{name}: the {kind} '{text}' changes nothing, since later ones cover it. Put it after them.")
        taken = taken | holds


def check_fixed(name: str, config: RateConfig, lookup: Lookup, cells: np.ndarray) -> None:
    holding = [(text, where(Expression(text), lookup, cells)) for text in config.fixed]
    _check_in_turn(name, "condition under `fixed`", holding, lookup)


def check_priors(name: str, config: RateConfig, lookup: Lookup, columns: Mapping[str, Any], size: int) -> None:
    holding = [(prior.when, Expression(prior.when).holds(columns, size)) for prior in config.prior]
    _check_in_turn(name, "prior's `when`", holding, lookup)


def check_ban(
    name: str, ban: Expression, holds: np.ndarray, staying: np.ndarray, moves: np.ndarray, lookup: Lookup
) -> None:
    """Arrays are [row, outcome]. The reference outcome takes whatever the others leave, so it cannot be ruled out."""
    problem = (
        f"{name}: '{ban.text}' would rule out staying, which is the reference of a move and cannot be fixed. Use a "
        "`change` step under `cycle`, whose rate can be fixed at 1."
    )
    is_partial = (holds & staying).any(axis=1) & (moves & ~holds).any(axis=1)
    if not np.any(holds & moves) and np.any(holds & staying):
        account.refuse(problem)
    elif not np.any(holds & moves):
        _idle(
            name,
            ban.text,
            f"the condition under `fixed` '{ban.text}' holds for no move, so it changes nothing.",
            lookup,
        )
    elif is_partial.any() and len(ban.variables) > 1:
        account.warn(f"{problem} Only the moves to other levels are ruled out.")
    elif is_partial.any():
        account.unused(f"{name}: '{ban.text}' rules out moving there from elsewhere, but not staying there.")


def check_terms(name: str, formula: Formula, design: Columns, kept: np.ndarray, lookup: Lookup) -> None:
    """`design` is of the rows that occur in the data."""
    for term in formula.terms:
        own = np.array([sorted(other.split(":")) == sorted(term.split(":")) for other in design.terms], dtype=bool)
        if np.any(own & kept):
            continue
        if not len(design.matrix):
            why = "every value of the rate is fixed"
        elif own.any() and not design.matrix[:, own].any():
            why = "it is 0 for every animal and year"
        elif not own.any() or not np.ptp(design.matrix[:, own], axis=0).any():
            why = "it is the same for every animal and year"
        else:
            why = "the terms before it can already give the same rates"
        _idle(name, term, f"the term {term} changes nothing, since {why}.", lookup)


def check_random(name: str, term: RandomTerm, groups: np.ndarray, weights: np.ndarray, matrix: np.ndarray) -> None:
    """If the fixed terms can match any pattern of the effects, they can match one that is drawn at random."""
    pattern = np.random.default_rng(0).normal(size=groups.max() + 1)[groups] * weights
    scaled = matrix / np.linalg.norm(matrix, axis=0)
    if matrix.size and np.allclose(scaled @ np.linalg.lstsq(scaled, pattern)[0], pattern, atol=1e-6):
        account.warn(
            f"{name}: {term.text} changes nothing, since the other terms already give each {':'.join(term.groups)} "
            "its own rate. Remove one or the other."
        )
