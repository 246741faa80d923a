"""A user's own Python, named in a config. `runs.inputs.build_study` refuses it unless it is allowed."""

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from penguin_ipm.core.errors import InputError, suggest
from penguin_ipm.core.model import Model
from penguin_ipm.core.schema import Section
from penguin_ipm.readers.source import read_bytes


class Code(Section):
    """A function in a Python file. It runs only with --allow-python."""

    file: Path
    """The file, relative to the config."""
    function: str
    """The function's name."""


def load_function(code: Code) -> Callable[..., Any]:
    read_bytes(code.file)  # for its messages
    functions = {name: value for name, value in runpy.run_path(str(code.file)).items() if callable(value)}
    if code.function not in functions:
        raise InputError(f"{code.file} has no function '{code.function}'. {suggest(code.function, functions)}")
    found: Callable[..., Any] = functions[code.function]
    return found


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
