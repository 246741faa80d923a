"""Integrated population models for seabirds and seals.

Only the names in `__all__` are public. They load on first use, so importing the package starts nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from penguin_ipm.core.version import __version__ as __version__

if TYPE_CHECKING:
    from penguin_ipm.api.analyses import compare, diagnose, explain, export, gof, project, simulate
    from penguin_ipm.api.batches import power, run_batch
    from penguin_ipm.api.run import Run, fit, load_run
    from penguin_ipm.core.model import Model, Parameter

__all__ = [
    "Model", "Parameter", "Run", "compare", "diagnose", "explain", "export", "fit", "gof", "load_run", "power",
    "project", "run_batch", "simulate",
]  # fmt: skip

_HOMES = {
    "core.model": ("Model", "Parameter"),
    "api.run": ("Run", "fit", "load_run"),
    "api.analyses": ("compare", "diagnose", "explain", "export", "gof", "project", "simulate"),
    "api.batches": ("power", "run_batch"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
