"""Density dependence: the terms of a formula that name the population's `size`.

A design matrix is built from a rough guess at each size. These terms are then rescaled to the model's own sizes.
"""

import ast
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from penguin_ipm.core.errors import InputError
from penguin_ipm.core.model import Array
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.rows import Variable

SIZE = "size"
_ARITHMETIC: dict[Any, Callable[..., Array]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, "I": operator.pos, "log": jnp.log, "exp": jnp.exp, "sqrt": jnp.sqrt,
}  # fmt: skip


def _smooth(node: ast.expr, size: Array) -> Array:
    match node:
        case ast.Name() if node.id.lower() == SIZE:
            return size
        case ast.Constant(value=int() | float()):
            return node.value
        case ast.BinOp():
            return _ARITHMETIC[type(node.op)](_smooth(node.left, size), _smooth(node.right, size))
        case ast.UnaryOp(op=ast.USub()):
            return -_smooth(node.operand, size)
        case ast.Call(func=ast.Name(id=name)) if name in _ARITHMETIC:
            return _ARITHMETIC[name](_smooth(node.args[0], size))
    raise InputError(
        f"'{ast.unparse(node)[:60]}' cannot go with `size`, which takes only numbers, + - * / ^, log, exp and sqrt. "
        "Join other variables to it with a colon, as in log(size):I(age == 0)."
    )


class DensityDependence:
    """`terms` are those of the coefficients, and `guesses` are the guessed size of each linear predictor."""

    def __init__(self, factors: Sequence[Expression], terms: Sequence[str], size: Variable, guesses: Array) -> None:
        self._at, self._terms = pd.Index(size.levels).get_indexer(guesses), []
        for term in dict.fromkeys(terms):
            if sized := [own for own in factors if SIZE in own.variables and own.text in term.split(":")]:
                self._terms.append((sized, np.array(terms) == term, np.asarray(self._value(sized, guesses))))

    @staticmethod
    def _value(factors: Sequence[Expression], size: Array) -> Array:
        return reduce(operator.mul, [_smooth(own.tree, size) for own in factors])

    def correction(self, matrix: Array, coefficients: Array, sizes: Array) -> Array:
        """What the linear predictors gain when `sizes` [site, year] take the place of the guesses."""
        size = jnp.ravel(sizes)[self._at]
        return sum(
            (matrix @ (coefficients * columns)) * (self._value(factors, size) / guessed - 1)
            for factors, columns, guessed in self._terms
        )
