"""The base of every config section."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from penguin_ipm.core import account


class Section(BaseModel):
    """A mapping in a config. Unknown keys and NaN are errors; docstrings under fields describe them.

    While an account is kept, a section notes each key that is read, so that the others can be named as idle. So read
    a key only where it takes effect.
    """

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )
    needs: ClassVar[dict[str, str]] = {}  # for a key that can be idle, the end of "It applies only ..."

    if not TYPE_CHECKING:  # or any attribute would pass the type check

        def __getattribute__(self, name: str) -> Any:
            if name[0] != "_" and (kept := account.current()) and name in vars(self):
                kept.keys_read.add(self.trace_of(name))
            return super().__getattribute__(name)

    def aside(self, key: str) -> Any:
        """A key's value, for a purpose that does not count as its taking effect."""
        return vars(self)[key]

    def is_changed(self, key: str) -> bool:
        """Whether a key's value differs from its default."""
        found, default = vars(self)[key], type(self).model_fields[key].default
        return bool(found.model_dump() != default.model_dump() if isinstance(default, Section) else found != default)

    def trace_of(self, key: str) -> object:
        """What reading a key leaves in the account. A copy of the section leaves the same."""
        return type(self), str(vars(self).get("file")), key

    def with_defaults(self, defaults: Mapping[str, Any]) -> Self:
        """A copy with other values for the keys that the user left out. They still count as left out."""
        changed = self.model_copy()
        vars(changed).update({key: value for key, value in defaults.items() if key not in self.model_fields_set})
        return changed
