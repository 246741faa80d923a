"""A custom model's config."""

from penguin_ipm.config.python_code import Code
from penguin_ipm.config.shared import Config
from penguin_ipm.readers.source import Source


class CustomConfig(Config):
    """A model of your own."""

    data: dict[str, Source] = {}  # type: ignore[assignment]
    """Tables under names of your choice. The function gets each as a DataFrame, by keyword."""
    python: Code | None = None
    """The function that returns the `Model`."""

    def sources(self) -> dict[str, Source]:
        return self.data
