"""The base of every config section."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A mapping in a config. Unknown keys and NaN are errors; docstrings under fields describe them."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def with_defaults(self, defaults: Mapping[str, Any]) -> Self:
        """A copy with other values for the keys that the user left out. They still count as left out."""
        changed = self.model_copy()
        vars(changed).update({key: value for key, value in defaults.items() if key not in self.model_fields_set})
        return changed
