"""A user's additions to the colony model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from penguin_ipm.config.python_code import Code, load_function
from penguin_ipm.core.errors import InputError, listing
from penguin_ipm.core.model import Array, Parameter, Values


class Extension(NamedTuple):
    """`prey_curve(params, biomass)` replaces f. `terms(params, colony)` adds to the objective."""

    parameters: Sequence[Parameter] = ()
    prey_curve: Callable[[Values, Array], Array] | None = None
    terms: Callable[[Values, Mapping[str, Any]], Mapping[str, Array]] | None = None


def load_extension(code: Code | None) -> Extension:
    parts = load_function(code)() if code else {}
    if code and not (isinstance(parts, dict) and parts and set(parts) <= set(Extension._fields)):
        raise InputError(
            f"{code.file}: {code.function} must return a dictionary with any of: {listing(Extension._fields)}."
        )
    return Extension(**parts)
