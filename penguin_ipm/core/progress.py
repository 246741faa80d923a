"""Timing of long stages, with hooks for a display."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class Progress:
    """Records the seconds spent in each stage. Shows nothing; the command line subclasses it."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, description: str, total: int | None = None) -> Iterator[None]:
        """Time a stage. `total` is its number of steps, where that is known."""
        self.begin(description, total)
        started = time.perf_counter()
        try:
            yield
        finally:
            elapsed = time.perf_counter() - started
            self.seconds[name] = self.seconds.get(name, 0.0) + elapsed
            self.end(description, elapsed)

    def begin(self, description: str, total: int | None) -> None:
        """A stage has begun."""

    def advance(self, steps: int = 1) -> None:
        """Steps of the current stage are done. May be called from several threads."""

    def end(self, description: str, seconds: float) -> None:
        """The current stage is over."""

    def note(self, text: str) -> None:
        """Something that the user should read before the work ends."""


_display: ContextVar[Progress | None] = ContextVar("display", default=None)


def current() -> Progress:
    """The display that the command line has set, or a silent one."""
    return _display.get() or Progress()


@contextmanager
def showing(progress: Progress) -> Iterator[None]:
    token = _display.set(progress)
    try:
        yield
    finally:
        _display.reset(token)
