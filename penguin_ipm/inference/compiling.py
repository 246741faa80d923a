"""Compiles a function once for each shape of its arguments, and returns NumPy results."""

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np


class Compiled:
    """A compiled function that several threads may call at once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._programs: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def prepare(self, *arguments: Any) -> Any:
        """Compile for arguments of these shapes, unless that is already done."""
        leaves, structure = jax.tree.flatten(arguments)
        shapes = (structure, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves))
        with self._lock:
            if shapes not in self._programs:
                self._programs[shapes] = jax.jit(self._function).lower(*arguments).compile()
        return self._programs[shapes]

    def __call__(self, *arguments: Any) -> Any:
        return jax.device_get(self.prepare(*arguments)(*arguments))
