"""The CJS model's config."""

from penguin_ipm.parts.marked.config import MarkedConfig


class CjsConfig(MarkedConfig):
    """Apparent survival and resighting from live encounters."""
