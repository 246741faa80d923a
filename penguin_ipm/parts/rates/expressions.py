"""Arithmetic and conditions on known variables, interpreted node by node."""

import ast
import operator
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from penguin_ipm.core import limits
from penguin_ipm.core.errors import InputError, listing, suggest

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not, ast.And: np.logical_and,
    ast.Or: np.logical_or, ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_MATCHES = {ast.Eq: True, ast.In: True, ast.NotEq: False, ast.NotIn: False}
_NUMERIC = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "min": np.minimum, "max": np.maximum}
_ARGUMENTS = dict.fromkeys(["I", "factor", "C", *_NUMERIC], (1,)) | {"min": (2,), "max": (2,), "steps": range(3, 200)}
_MOST_NODES = 200


def _constant(node: ast.AST) -> float | str:
    if (
        isinstance(node, ast.UnaryOp)
        and isinstance(node.op, ast.USub)
        and not isinstance(value := _constant(node.operand), str)
    ):
        return -value
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return node.value
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and abs(node.value) < 1e300:
        return float(node.value)
    raise InputError(f"'{ast.unparse(node)[:60]}' must be a number or quoted text.")


def _names(node: ast.AST) -> list[str]:
    """The variables in an expression. Anything that is not plain arithmetic is refused."""
    parts: list[ast.expr]
    match node:
        case ast.Name():
            return [node.id.lower()]
        case ast.Constant():
            _constant(node)
            return []
        case ast.BinOp() if type(node.op) in _OPERATORS:
            parts = [node.left, node.right]
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            parts = [node.operand]
        case ast.BoolOp():
            parts = node.values
        case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[ast.List(elts=values) | ast.Tuple(elts=values)]):
            list(map(_constant, values))
            parts = [node.left]
        case ast.Compare() if all(type(op) in (*_OPERATORS, ast.Eq, ast.NotEq) for op in node.ops):
            parts = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), keywords=[]) if len(node.args) in _ARGUMENTS.get(name, ()):
            parts = node.args
        case _:
            raise InputError(
                f"'{ast.unparse(node)[:60]}' is not allowed. Use variables, numbers, + - * / ^, comparisons, and, "
                f"or, not, in [...], and the functions {listing(_ARGUMENTS)}."
            )
    return [name for part in parts for name in _names(part)]


def _numbers(value: Any) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float)
    except ValueError:
        shown = value if isinstance(value, str) else listing(value.categories, 4)
        raise InputError(f"Categories such as '{shown}' cannot be used as numbers. Compare them with ==.") from None


def as_text(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value + 0.0:.10g}"


def _matching(value: Any, options: list[Any]) -> np.ndarray:
    if not isinstance(value, pd.Categorical):
        return reduce(np.logical_or, [_numbers(value) == _numbers(option) for option in options], np.array(False))
    found = np.zeros(len(value), dtype=bool)
    for option in options:
        if isinstance(option, str | float):
            if (option := as_text(option)) not in value.categories:
                raise InputError(f"There is no category '{option}'. {suggest(option, value.categories)}")
        elif not isinstance(option, pd.Categorical):
            found |= _numbers(value) == option
            continue
        found |= np.asarray(value, dtype=object) == np.asarray(option, dtype=object)
    return found


def span(low: float, high: float | None) -> str:
    """`2-5`, `1` or `15+`."""
    return f"{low:g}+" if high is None else f"{low:g}" if low == high else f"{low:g}-{high:g}"


def _steps(values: np.ndarray, starts: list[Any]) -> pd.Categorical:
    if not all(isinstance(start, float) for start in starts) or any(a >= b for a, b in pairwise(starts)):
        raise InputError(
            "steps takes a variable and then the rising numbers at which steps start: steps(age, 0, 2, 6)."
        )
    whole = all(start.is_integer() for start in starts)
    names = [f"<{starts[0]:g}", *(span(a, b - whole) for a, b in pairwise(starts)), span(starts[-1], None)]
    if len(set(names)) < len(names):
        raise InputError("The steps are too close together to tell apart. Rescale the variable.")
    return pd.Categorical.from_codes(np.atleast_1d(np.searchsorted(starts, values, side="right")), names)


def _evaluate(node: Any, columns: Mapping[str, Any]) -> Any:
    def numbers(parts: list[ast.expr]) -> list[np.ndarray]:
        return [_numbers(_evaluate(part, columns)) for part in parts]

    match node:
        case ast.Name():
            return columns[node.id.lower()]
        case ast.BinOp():
            return _OPERATORS[type(node.op)](*numbers([node.left, node.right]))
        case ast.UnaryOp():
            return _OPERATORS[type(node.op)](*numbers([node.operand]))
        case ast.BoolOp():
            return reduce(_OPERATORS[type(node.op)], numbers(node.values))
        case ast.Compare():
            result = np.array(True)
            for (left, right), op in zip(pairwise([node.left, *node.comparators]), map(type, node.ops)):
                if op in _MATCHES:
                    options = (
                        map(_constant, right.elts)
                        if isinstance(right, ast.List | ast.Tuple)
                        else [_evaluate(right, columns)]
                    )
                    result = result & (_matching(_evaluate(left, columns), list(options)) == _MATCHES[op])
                else:
                    result = result & _OPERATORS[op](*numbers([left, right]))
            return result
        case ast.Call(func=ast.Name(id="steps")):
            return _steps(numbers(node.args[:1])[0], list(map(_constant, node.args[1:])))
        case ast.Call(func=ast.Name(id=name)) if name in _NUMERIC:
            return _NUMERIC[name](*numbers(node.args))  # type: ignore[operator]
        case ast.Call(func=ast.Name(id=name)):
            value = _evaluate(node.args[0], columns)
            if name == "I" or isinstance(value, pd.Categorical):
                return value
            levels, codes = np.unique(np.nan_to_num(np.atleast_1d(_numbers(value)).round(9)), return_inverse=True)
            return pd.Categorical(
                np.array(list(map(as_text, levels)))[codes], list(dict.fromkeys(map(as_text, levels)))
            )
    return _constant(node)


class Expression:
    """R's `^`, `&` and `|` mean what they do there. Variable names ignore case."""

    def __init__(self, text: str) -> None:
        self.text = text.strip()
        if len(text) > limits.FORMULA_CHARACTERS:
            raise InputError(f"'{text[:30]}…' is over {limits.FORMULA_CHARACTERS:,} characters. Shorten it.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.tree = ast.parse(
                    self.text.replace("^", "**").replace("&", " and ").replace("|", " or "), mode="eval"
                ).body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"'{self.text[:60]}' cannot be read. Check its brackets, and write == for equality."
            ) from None
        if sum(isinstance(node, ast.expr) for node in ast.walk(self.tree)) > _MOST_NODES:
            raise InputError(f"'{self.text[:30]}…' has over {_MOST_NODES} parts. Shorten it.")
        self.variables = list(dict.fromkeys(_names(self.tree)))

    @property
    def bare_constant(self) -> str | None:
        """A number or text that stands where a test should, as in `2012` or `year == 2011 or 2012`. It always holds."""
        parts = [part for node in ast.walk(self.tree) if isinstance(node, ast.BoolOp) for part in node.values]
        parts += [self.tree] * (self.text not in ("1", "True"))
        return next((ast.unparse(part) for part in parts if not _names(part)), None)

    def __call__(self, columns: Mapping[str, Any], size: int) -> Any:
        """Numbers, truth values or a Categorical, one for each of `size` rows."""
        with np.errstate(all="ignore"):
            value = _evaluate(self.tree, columns)
        if isinstance(value, pd.Categorical):
            return value if len(value) == size else value.repeat(size)
        return np.broadcast_to(_numbers(value) if isinstance(value, str) else value, size)

    def holds(self, columns: Mapping[str, Any], size: int) -> np.ndarray:
        return _numbers(self(columns, size)) != 0
