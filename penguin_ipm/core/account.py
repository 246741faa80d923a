"""The account that is kept while a config and its files are read: what was used, and what the user must be told.

Any reader or model can add to it from where it finds something out, so nothing has to be handed up by every caller.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from penguin_ipm.core.errors import InputError


@dataclass
class Account:
    """A `lenient` account is of a saved run, which must open even if its inputs would now be refused."""

    lenient: bool = False
    keys_read: set[object] = field(default_factory=set)
    tables: list[Any] = field(default_factory=list)
    sheets: dict[Path, list[str]] = field(default_factory=dict)  # those with data, in each workbook
    unused: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


_current: ContextVar[Account | None] = ContextVar("account", default=None)
current = _current.get


@contextmanager
def keeping(*, lenient: bool = False) -> Iterator[Account]:
    token = _current.set(account := Account(lenient))
    try:
        yield account
    finally:
        _current.reset(token)


def unused(text: str) -> None:
    """Something that was given and left out, for a reason that needs no action."""
    if (account := current()) and text not in account.unused:
        account.unused.append(text)


def warn(text: str) -> None:
    if (account := current()) and text not in account.warnings:
        account.warnings.append(text)


def refuse(problem: str | InputError) -> None:
    """Stop at an input that the first release accepted. For a saved run this is only a warning."""
    if not (account := current()) or not account.lenient:
        raise InputError(str(problem))
    warn(str(problem))
