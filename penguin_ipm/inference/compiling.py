"""Compiles a function once for each shape of its arguments, and returns NumPy results."""

import functools
import hashlib
import re
import secrets
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from penguin_ipm.inference import cache

KEPT = 32
# JAX 0.10's older emitters compile these programs in half the time. Later versions have no such choice.
OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
_recent: OrderedDict[str, Any] = OrderedDict()  # programs by cache key, for models that are built again and again
_compiling: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
_lock = threading.Lock()


def shapes_of(*arguments: Any) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(arguments)
    return structure, tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)


def _constants(lowered: Any) -> str:
    """A digest of the constant arrays that newer versions of JAX leave out of the text, but keep in the program.

    JAX has no public way to read them. If they cannot be found, the function is like no other.
    """
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", None)
    if not constants:
        return secrets.token_hex()
    digest = hashlib.sha256()
    for constant in constants:
        is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.hexdigest()


def _describe(lowered: Any) -> str:
    """A text that differs whenever two lowered functions could give different results.

    A call back to Python leaves no trace of what is called, so such a function is like no other.
    """
    text = lowered.as_text()
    if "jax.const" in text:
        text += _constants(lowered)
    return text + repr([lowered.in_tree, lowered.out_tree]) + (secrets.token_hex() if "callback" in text else "")


def _trace(function: Callable[..., Any], *arguments: Any) -> Any:
    """Unused arguments are kept. Dropped, functions that read different ones would lower to the same text.

    The function is wrapped anew, or JAX would reuse its trace from before a global that it reads was changed.
    """
    return jax.jit(lambda *own: function(*own), keep_unused=True).trace(*arguments)


def code_of(function: Callable[..., Any], *arguments: Any) -> str:
    """Stands for a function and its derivatives. Only the trace shows where a gradient is stopped."""
    traced = _trace(function, *arguments)
    return _describe(traced.lower()) + re.sub(r"0x[0-9a-f]+", "", str(traced.jaxpr))


def _find(name: str, compile_afresh: Callable[[], Any]) -> Any:
    """From memory, from disk or from the compiler. Threads that want one program wait for one compilation."""
    with _lock:
        turn = _compiling[name]
    with turn:
        if (program := _recent.get(name) or cache.load(name)) is None:
            cache.store(name, program := compile_afresh())
        with _lock:
            _recent[name] = program
            _recent.move_to_end(name)
            if len(_recent) > KEPT:
                _compiling.pop(_recent.popitem(last=False)[0], None)
    return program


class Compiled:
    """A compiled function that several threads may call at once.

    The cache knows a function by its traced code. Where tracing is itself slow, `identity(*arguments)` gives a
    text that changes whenever that code would.
    """

    def __init__(self, function: Callable[..., Any], identity: Callable[..., str] | None = None) -> None:
        self.function = function
        self._identity = identity
        self._programs: dict[Any, Any] = {}
        self._lock = threading.Lock()
        self.is_traced = threading.Event()  # tracing needs Python to itself, and compiling leaves it free

    def _compile(self, lowered: Any) -> Any:
        self.is_traced.set()
        return lowered.compile(OPTIONS)

    def prepare(self, *arguments: Any) -> Any:
        """Compile for arguments of these shapes, unless that is already done."""
        shapes = (shapes_of(*arguments), str(jax.config.values["jax_default_device"]))
        with self._lock:
            if shapes not in self._programs:
                lower = functools.cache(lambda: _trace(self.function, *arguments).lower())
                identity = self._identity(*arguments) if self._identity else _describe(lower())
                self._programs[shapes] = _find(cache.key(identity, repr(shapes)), lambda: self._compile(lower()))
        return self._programs[shapes]

    def __call__(self, *arguments: Any) -> Any:
        return jax.tree.map(np.asarray, self.prepare(*arguments)(*arguments))
