"""The error that a user can put right, and help with wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A bad config, file or argument. The message names the place and the remedy."""


class NotApplicable(InputError):
    """The model lacks what an analysis needs."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def suggest(word: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = [str(name) for name in known]
    near = get_close_matches(str(word), names, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {listing(names, 24)}." if names else "There are none to choose from."


def check_range(name: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise InputError(f"{name} is {value:g}. It must be from {low:,g} to {high:,.0f}.")
