"""A formula's terms and its design matrix. formulaic sees only placeholders, never a user's text."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError
from penguin_ipm.parts.rates.expressions import Expression

_NAME = r"[^\W\d]\w*"
_RANDOM = re.compile(rf"\s*(?:1|0\s*\+(.+?))\s*\|(?:\s*([a-z]\w*)\s*\|)?\s*({_NAME}(?:\s*:\s*{_NAME})*)\s*", re.DOTALL)
PROCESSES = ("", "rw", "ar1")
_MOST_PRODUCTS = 8
_MOST_FACTORS = 40


def _call_end(text: str, at: int) -> int:
    """The end of the brackets that open at `at`."""
    depth = np.cumsum([(character == "(") - (character == ")") for character in text[at:]])
    if depth.min() > 0:
        raise InputError(f"A bracket in '{text[at:][:40]}' is not closed. Close it.")
    return at + int(np.argmax(depth == 0)) + 1


class RandomTerm(NamedTuple):
    """`process(0 + slope | shared | groups)`. Only the groups are always there."""

    text: str
    process: str
    slope: Expression | None
    shared: str
    groups: tuple[str, ...]


def _random_term(text: str, process: str, inside: str) -> RandomTerm:
    if not (parts := _RANDOM.fullmatch(inside)):
        raise InputError(
            f"'{text[:60]}' is not a random effect. Write (1 | time), (1 | site:time) or (0 + CONDITION | time), and "
            "put a name in the middle of those that are correlated: (1 | weather | time)."
        )
    groups = sorted(dict.fromkeys(re.findall(_NAME, parts[3].lower())), key=lambda name: name == "time")
    return RandomTerm(text, process, Expression(parts[1]) if parts[1] else None, parts[2] or "", tuple(groups))


def _random_terms(text: str) -> tuple[str, list[RandomTerm]]:
    """The text with RANDOM in place of each, and the terms."""
    found, at = {}, 0
    while opening := re.compile(rf"(?:({_NAME}) *)?\(").search(text, at):
        end, process = _call_end(text, opening.end() - 1), opening[1] or ""
        inside = bare = text[opening.end() : end - 1]
        while "(" in bare:
            bare = bare[: bare.index("(")] + bare[_call_end(bare, bare.index("(")) :]
        if process in PROCESSES and (process or "|" in bare):
            term = _random_term(text[opening.start() : end], process, inside)
            found[re.sub(r"\s", "", term.text).lower()] = term
            text, at = text[: opening.start()] + "RANDOM" + text[end:], opening.start()
        else:
            at = end if process else opening.end()
    return text, list(found.values())


class Columns(NamedTuple):
    """A design matrix [row, coefficient], with each coefficient's name and the term that it comes from."""

    matrix: np.ndarray
    labels: list[str]
    terms: list[str]


class Formula:
    """`factors` are the variables and function calls in it; `random` are the variables that group its random terms."""

    def __init__(self, text: str) -> None:
        from formulaic import Formula as Terms

        if len(text) > limits.FORMULA_CHARACTERS:
            raise InputError(f"The formula is over {limits.FORMULA_CHARACTERS:,} characters. Shorten it.")
        if not text.strip().startswith("~") or not text.strip()[1:].strip():
            raise InputError(f"'{text[:60]}' is not a formula. Start with ~, as in ~ 1 or ~ sex + time.")
        self.text = text.strip()
        rest, self.random_terms = _random_terms(self.text[1:])
        self.random = list(dict.fromkeys(name for term in self.random_terms for name in term.groups))
        skeleton, found = "", dict[str, str]()
        while name := re.search(r"[^\W\d]\w*( *\()?", rest):
            end = _call_end(rest, name.end() - 1) if name[1] else name.end()
            part = rest[name.start() : end]
            skeleton += rest[: name.start()] + ("r" if part == "RANDOM" else found.setdefault(part, f"v{len(found)}"))
            rest = rest[end:]
        skeleton = re.sub(r"\s+", " ", skeleton + rest)
        if stray := re.search(r"\*\*|[^-+*:() 01r]", re.sub(r"v\d+", "", skeleton)):
            raise InputError(
                f"'{stray[0]}' cannot stand there in '{self.text[:60]}'. Join terms with + * or :, put arithmetic "
                "inside I(), as in I(weight^2), and write a random effect as (1 | time)."
            )
        if skeleton.count("*") > _MOST_PRODUCTS or len(found) > _MOST_FACTORS:
            raise InputError(f"'{self.text[:60]}' has too many terms. Simplify it.")
        self.factors = [Expression(part) for part in found]
        try:
            terms = [str(term).split(":") for term in Terms(skeleton)]  # type: ignore[attr-defined]
        except Exception:  # formulaic's parser raises several kinds, and would quote the placeholders
            raise InputError(f"'{self.text[:60]}' cannot be read. Check its brackets and operators.") from None
        if any(term != ["1"] and not all(part in found.values() for part in term) for term in terms if term != ["r"]):
            raise InputError(f"'{self.text[:60]}' multiplies a term by a number or a random effect. Add those with +.")
        self._terms = [term for term in terms if term != ["r"]]
        self.expressions = [*self.factors, *map(Expression, self.random)]
        self.expressions += [term.slope for term in self.random_terms if term.slope]
        self.variables = list(dict.fromkeys(name for own in self.expressions for name in own.variables))

    @property
    def terms(self) -> list[str]:
        """As they were written, less the intercept and the random effects."""
        return [self._spelt(term) for term in self._terms if term != ["1"]]

    def _spelt(self, term: list[str]) -> str:
        return ":".join(part if part == "1" else self.factors[int(part[1:])].text for part in term)

    def design(self, columns: Mapping[str, Any], size: int) -> tuple[np.ndarray, list[str]]:
        """The matrix [row, coefficient], and the coefficients' names."""
        return self.by_term(columns, size)[:2]

    def by_term(self, columns: Mapping[str, Any], size: int) -> Columns:
        """The first category is the reference."""
        from formulaic import model_matrix

        frame, names, widths = pd.DataFrame(index=range(size)), {}, {"1": 1}
        for i, factor in enumerate(self.factors):
            value, text = factor(columns, size), re.sub(r"\s+", "", factor.text)
            names[f"v{i}"] = "_".join(factor.variables) if text.startswith("steps(") else text
            if isinstance(value, pd.Categorical):
                value = value.remove_unused_categories()
                names |= {f"v{i}c{j}": level for j, level in enumerate(value.categories)}
                frame[f"v{i}"] = value.rename_categories([f"v{i}c{j}" for j in range(len(value.categories))])
            elif np.all(np.abs(value * 1.0) < 1e100):
                frame[f"v{i}"] = value * 1.0
            else:
                raise InputError(f"{factor.text} is not finite for some animals or years. Check its range.")
            widths[f"v{i}"] = len(value.categories) if isinstance(value, pd.Categorical) else 1
        width = sum(np.prod([widths[part] for part in term], dtype=float) for term in self._terms)
        if width > 4 * limits.PARAMETERS or width * size > limits.CELLS:
            raise InputError(
                f"'{self.text[:60]}' needs about {width:,.0f} coefficients for {size:,} kinds of animal and year, "
                "which is over the limit. Simplify it, or round its covariates."
            )
        matrix = model_matrix(" + ".join(["0", *map(":".join, self._terms)]), frame, context={})
        labels = [re.sub(r"(?:T\.)?(v\d+(?:c\d+)?)", lambda at: names[at[1]], name) for name in matrix.columns]
        spans = matrix.model_spec.term_indices.items()
        terms = {i: self._spelt(str(term).split(":")) for term, span in spans for i in span}
        return Columns(
            matrix.to_numpy(dtype=float).reshape(size, len(labels)), labels, [terms[i] for i in sorted(terms)]
        )


def independent_columns(matrix: np.ndarray) -> np.ndarray:
    """Marks each column that is not a combination of those before it."""
    norms = np.linalg.norm(matrix, axis=0)
    columns = np.transpose(np.linalg.qr(matrix / np.where(norms > 0, norms, 1.0), mode="r"))
    basis, kept = np.zeros_like(columns), np.zeros(len(columns), dtype=bool)
    for i, column in enumerate(columns):
        for _ in range(2):  # twice, to keep the basis orthogonal to rounding error
            column = column - (basis[:i] @ column) @ basis[:i]
        if (left := np.linalg.norm(column)) > 1e-9:
            basis[i], kept[i] = column / left, True
    return kept
