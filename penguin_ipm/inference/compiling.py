"""Compiles a function once for each shape of its arguments, and returns NumPy results."""

import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from penguin_ipm.inference import cache


class Compiled:
    """A compiled function that several threads may call at once.

    The disk cache knows a function by its traced code. Where tracing is itself slow, `identity(*arguments)`
    gives a text that changes whenever that code would.
    """

    def __init__(self, function: Callable[..., Any], identity: Callable[..., str] | None = None) -> None:
        self.function = function
        self._identity = identity
        self._programs: dict[Any, Any] = {}
        self._lock = threading.Lock()

    def prepare(self, *arguments: Any) -> Any:
        """Compile for arguments of these shapes, unless that is already done."""
        leaves, structure = jax.tree.flatten(arguments)
        shapes = (structure, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves))
        with self._lock:
            if shapes not in self._programs:
                self._programs[shapes] = self._compile(arguments, repr(shapes))
        return self._programs[shapes]

    def _compile(self, arguments: tuple[Any, ...], shapes: str) -> Any:
        lowered = None
        if self._identity:
            identity = self._identity(*arguments)
        else:
            lowered = jax.jit(self.function).lower(*arguments)
            identity = lowered.as_text() + str(lowered.out_tree)
        name = cache.key(identity, shapes)
        if (program := cache.load(name)) is None:
            program = (lowered or jax.jit(self.function).lower(*arguments)).compile()
            cache.store(name, program)
        return program

    def __call__(self, *arguments: Any) -> Any:
        return jax.device_get(self.prepare(*arguments)(*arguments))
