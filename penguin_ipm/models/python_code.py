"""A user's own Python, named in a config. `runs.inputs.build_study` refuses it unless it is allowed."""

import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

from penguin_ipm.core.errors import InputError, suggest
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
